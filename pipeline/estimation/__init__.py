"""From a window to sources: their count, directions, powers and errors."""
