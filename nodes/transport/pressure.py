"""When an overloaded node asks those before it to make no more windows for a moment."""

import time

from nodes.transport.backlog import Backlog


class Pressure:
    """A window that is shed from a queue has cost nearly as much as one that is published.

    So once a queue has begun to shed, it is kept to what its node serves in a quarter to a half of
    `max_wait_s`. A stream that has lost nothing lately is never held back.
    """

    def __init__(self, backlog: Backlog, max_wait_s: float) -> None:
        self._backlog, self._max_wait_s = backlog, max_wait_s
        self._high = False
        self._overloaded_until = 0.0
        self._stale_windows = 0
        self._counted = time.monotonic(), 0  # when, and how many items had been served
        self._room = 0.0  # items

    def high(self) -> bool:
        backlog, now, span_s = self._backlog, time.monotonic(), self._max_wait_s / 2
        if now >= self._counted[0] + span_s:
            then, before = self._counted
            served = backlog.removed - backlog.stale_windows
            self._room, self._counted = (served - before) * span_s / (now - then), (now, served)
        if self._high or backlog.stale_windows > self._stale_windows:
            self._stale_windows = backlog.stale_windows
            self._overloaded_until = now + 2 * self._max_wait_s
        limit = self._room / 2 if self._high else self._room
        self._high = now < self._overloaded_until and len(backlog) > max(limit, 1)
        return self._high
