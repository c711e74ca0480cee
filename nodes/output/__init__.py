"""Results as users get them: records, files, and a stream's account of itself."""
