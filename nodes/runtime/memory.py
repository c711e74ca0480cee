"""A few integers for each stream, which outlive a node when a supervisor holds them for it."""

import mmap
from collections.abc import Sequence

ROW_BYTES = 64
PULSE = 7  # in the node's own row: when its loop last turned, or 0 while it may take any time


class Memory:
    """Rows of eight integers, all 0 at first. The name "" has a row for the node itself."""

    def __init__(self, fd: int | None = None, streams: Sequence[str] = ()) -> None:
        self._rows: dict[str, memoryview] = {}
        if fd is not None:
            shared = memoryview(mmap.mmap(fd, 0))
            for index, name in enumerate(["", *streams]):
                self._rows[name] = shared[index * ROW_BYTES :][:ROW_BYTES].cast("q")

    def row(self, name: str) -> memoryview:
        if name not in self._rows:
            self._rows[name] = memoryview(bytearray(ROW_BYTES)).cast("q")
        return self._rows[name]

    def forget(self, name: str) -> None:
        self._rows.pop(name, None)
