"""The first frame of a published message. Its closing NUL makes a prefix match exact."""

PUBLISHED = ("results", "health", "spectrum", "truth", "fixes")
END = "end"  # a stream's last heartbeat once more, for a connection that has no backlog


def topic(kind: str, stream: str | None) -> bytes:
    """With no stream, the prefix that matches them all."""
    return f"{kind}/".encode() if stream is None else f"{kind}/{stream}\0".encode()
