"""Files that users write or keep: read as they were saved, and never clobbered."""
