"""What the times at which a feed's samples arrive say of its numbering and its rate."""

import math

_INTERVAL_S = 1.5  # over which a rate is measured; long beside the bursts of a flowgraph
_RATE_TOLERANCE = 1.2  # as a ratio; a resampler changes the rate by more, and jitter by less


class Lag:
    """How far a stream is behind the clock, which bounds the samples that it can have lost.

    lag ← max(0, lag + elapsed − samples/rate). It grows in an outage, and while we are held up.
    """

    def __init__(self) -> None:
        self._lag_s = 0.0
        self._at_s: float | None = None

    def seconds(self, now_s: float) -> float:
        return 0.0 if self._at_s is None else self._lag_s + now_s - self._at_s

    def advance(self, samples: int, rate_hz: float | None, now_s: float) -> None:
        """The stream's index has moved on by `samples`, lost ones included."""
        self._lag_s = max(self.seconds(now_s) - samples / rate_hz, 0.0) if rate_hz else 0.0
        self._at_s = now_s


class RateMeter:
    """The rate at which samples arrive, known once two intervals in a row agree on it.

    A pause, or a backlog that is caught up on, upsets one interval and not two alike.
    """

    def __init__(self) -> None:
        self.rate_hz: float | None = None
        self._began_s: float | None = None
        self._samples = 0
        self._last_hz: float | None = None

    def add(self, samples: int, now_s: float) -> None:
        if self._began_s is None:
            self._began_s = now_s
            return
        self._samples += samples
        if now_s - self._began_s >= _INTERVAL_S:
            rate_hz = self._samples / (now_s - self._began_s)
            if self._last_hz and _agree(rate_hz, self._last_hz):
                self.rate_hz = (rate_hz + self._last_hz) / 2
            self._began_s, self._samples, self._last_hz = now_s, 0, rate_hz

    def contradicts(self, rate_hz: float | None) -> bool:
        return bool(self.rate_hz and rate_hz and not _agree(self.rate_hz, rate_hz))


def _agree(one_hz: float, other_hz: float) -> bool:
    return abs(math.log(one_hz / other_hz)) <= math.log(_RATE_TOLERANCE)
