"""The one model behind flags and TOML, and what it means for a stream."""
