"""One stream's queue, from which a live stream sheds what has waited too long."""

import time
from collections import Counter, deque
from collections.abc import Iterable

from nodes.limits import MAX_QUEUE_BYTES
from nodes.wire.items import Item
from pipeline.types import Block


class Backlog:
    """Counts `shed_samples` or `shed_windows` in `counters`."""

    def __init__(self, max_wait_s: float | None, counters: Counter[str]) -> None:
        self.size = 0  # bytes, of which every item has some
        self.removed = self.stale_windows = 0  # items so far, and those of them that were shed
        self._max_wait_s, self._counters = max_wait_s, counters
        self._entries: deque[tuple[Item, int, float, int]] = deque()

    def __len__(self) -> int:
        return len(self._entries)

    def put(self, items: Iterable[Item], seq: int = 0) -> None:
        """`seq` is the message that brought them."""
        now = time.monotonic()
        for item in items:
            size = item.size
            self._entries.append((item, size, now, seq))
            self.size += size
        if len(self._entries) > 1:
            self.shed()

    def peek(self) -> Item:
        return self._entries[0][0]

    def oldest_seq(self) -> int:
        return self._entries[0][3]

    def pop(self) -> Item:
        item, size, _, _ = self._entries.popleft()
        self.size -= size
        self.removed += 1
        return item

    def clear(self) -> None:
        self._entries.clear()
        self.size = 0

    def shed_all(self) -> None:
        while self._entries:
            if type(value := self.pop().value) is Block:
                self._counters["shed_samples"] += value.length
            else:
                self._counters["shed_windows"] += 1

    def shed(self) -> None:
        """Windows go one at a time, oldest first.

        Samples go all at once: a stream thinned block by block might never hold a whole window.
        """
        if self._max_wait_s is None or not self._entries:
            return
        entries, stale = self._entries, time.monotonic() - self._max_wait_s
        while entries and (
            entries[0][2] < stale or (self.size > MAX_QUEUE_BYTES and len(self) > 1)
        ):
            if type(self.peek().value) is not Block:
                self.pop()
                self.stale_windows += 1
                self._counters["shed_windows"] += 1
                continue
            for _ in range(max(len(entries) - 1, 1)):
                self._counters["shed_samples"] += self.pop().value.length
