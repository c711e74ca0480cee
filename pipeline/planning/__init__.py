"""What a stream's settings leave open, resolved: its band, its sizes and its frequency bins."""
