"""Where samples come from: captures, live feeds and simulated scenes."""
