"""Where a station is, and which way it faces."""
