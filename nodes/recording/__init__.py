"""Writing streams to disk as SigMF, so that they can be replayed."""
