"""The fixed grid on which a stream is separated. All lengths count input samples.

    ├────────────────── context ──────────────────┤
    ├── lead ──┼───── segment ─────┼─ fade ─┤

Each segment has beams of its own, made from its context. Its output runs on for `fade` samples,
over which the next segment's takes over.
"""

import math
from typing import NamedTuple

from pipeline.spec import StreamSpec

MAX_CONTEXT_BYTES = 2**26
MAX_LOOK_BACK_BYTES = 2**26

_UNITS = 16  # in a context
_FRAME_S, _LONGEST_FRAME = 0.064, 8192  # a frame of sound should hold a room's early reflections
_FRAMES = 64  # end to end in a context: 4 s of sound
_WINDOWS, _SNAPSHOTS = 8, 1024  # the least in a narrowband context
_LOOK_BACK_WINDOWS = 16, 64  # when wideband, and else


class Grid(NamedTuple):
    context: int  # a power of two
    segment: int
    fade: int
    frame: int  # of the short-time transform; 0 when narrowband
    look_back: int  # how long before its track a source may have begun

    @classmethod
    def of(cls, spec: StreamSpec) -> "Grid":
        plan = spec.plan
        row_bytes = spec.array.sensors * (4 if spec.real else 8)
        affordable = _power_of_two(MAX_CONTEXT_BYTES / row_bytes / math.sqrt(2))
        windows = _LOOK_BACK_WINDOWS[not plan.wideband]
        look_back = min(windows * plan.window_samples, MAX_LOOK_BACK_BYTES // row_bytes)
        if plan.wideband:
            frame = _power_of_two(2 * plan.frame)
            if spec.real and plan.sample_rate_hz:
                frame = max(
                    frame, _power_of_two(min(_FRAME_S * plan.sample_rate_hz, _LONGEST_FRAME))
                )
            unit = min(_FRAMES * frame, affordable) // _UNITS
            return cls(_UNITS * unit, 2 * unit, 2 * unit, min(frame, unit), look_back)
        wanted = max(_WINDOWS * plan.window_samples, _SNAPSHOTS * plan.decimation)
        unit = min(_power_of_two(wanted), affordable) // _UNITS
        return cls(_UNITS * unit, 12 * unit, 2 * unit, 0, look_back)

    @property
    def lead(self) -> int:
        return (self.context - self.segment - self.fade) // 2

    @property
    def horizon(self) -> int:
        """How far past a segment's start the tracks must be known before it is made."""
        return max(self.context - self.lead, self.segment + self.look_back)


def _power_of_two(about: float) -> int:
    return 1 << max(round(math.log2(about)), 0)
