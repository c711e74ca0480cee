"""The messages that pass between processes, as docs/wire.md specifies them."""
