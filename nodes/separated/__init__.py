"""Writing each track's signal to disk, with its times and directions."""
