"""When an overloaded node asks those before it to make no more windows for a moment."""

import math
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
        self._room = math.inf  # items
        self._last: tuple[float, int] | None = None  # the time and the items served, if any waited
        self._busy_s, self._served = 0.0, 0

    def high(self) -> bool:
        backlog, now = self._backlog, time.monotonic()
        self._measure(now)
        if self._high or backlog.stale_windows > self._stale_windows:
            self._stale_windows = backlog.stale_windows
            self._overloaded_until = now + 2 * self._max_wait_s
        limit = self._room / 2 if self._high else self._room
        self._high = now < self._overloaded_until and len(backlog) > max(limit, 1)
        return self._high

    def _measure(self, now: float) -> None:
        """Only while items wait does the rate of serving show what the node can do."""
        served, span_s = self._backlog.removed - self._backlog.stale_windows, self._max_wait_s / 2
        if self._last is not None:
            self._busy_s += now - self._last[0]
            self._served += served - self._last[1]
        self._last = (now, served) if self._backlog else None
        if self._busy_s >= span_s:
            self._room = self._served / self._busy_s * span_s
            self._busy_s, self._served = 0.0, 0
