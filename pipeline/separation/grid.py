"""The fixed grid on which a stream is separated. All lengths count input samples.

    ├────────────────── context ──────────────────┤
    ├── lead ──┼───── segment ─────┼─ fade ─┼ ahead ┤

Each segment has beams of its own, made from its context. Its output runs on for `fade` samples,
over which the next segment's takes over. A *prompt* grid, for listening, has short segments near
the end of their contexts, and several in a row may share what was learnt from the samples.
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
_PROMPT_S = 0.3  # from a segment's start to its context's end, which leaves 0.2 s for the work
# Samples times sensors in a wideband context, and how long it may take to learn from so many.
_PROMPT_VALUES, _LEARNING_S = 2**20, 0.2
_PROMPT_SEGMENTS = 4  # about so many span that time
_PROMPT_RENEWALS = 8  # in a context, as often as the usual grid of sound has
_LEAST_UNITS = 128  # in a context, of the shortest segment: its fade is one decimated sample


class Grid(NamedTuple):
    context: int  # a power of two
    segment: int
    fade: int
    frame: int  # of the short-time transform; 0 when narrowband
    look_back: int  # how long before its track a source may have begun
    lead: int
    horizon: int  # how far past a segment's start the windows must be known before it is made
    renewal: int  # for how long what was learnt from the samples may serve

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
            return cls._centred(unit, 2 * unit, min(frame, unit), look_back)
        wanted = max(_WINDOWS * plan.window_samples, _SNAPSHOTS * plan.decimation)
        unit = min(_power_of_two(wanted), affordable) // _UNITS
        return cls._centred(unit, 12 * unit, 0, look_back)

    @classmethod
    def prompt(cls, spec: StreamSpec) -> "Grid":
        """It looks `_PROMPT_S` ahead: less if learning takes long, and more if a filter must."""
        usual, plan, ahead_s = cls.of(spec), spec.plan, _PROMPT_S
        if plan.wideband:
            context = max(_power_of_two(_PROMPT_VALUES / spec.array.sensors), _UNITS * plan.frame)
            unit = min(context, usual.context) // _UNITS
            frame = min(usual.frame, max(_UNITS * unit // _FRAMES, plan.frame))
            usual = cls._centred(unit, 2 * unit, frame, usual.look_back)
            load = min(usual.context * spec.array.sensors / _PROMPT_VALUES, 1)
            ahead_s = _PROMPT_S - _LEARNING_S * max(load - 0.5, 0)
        allowed = ahead_s * (plan.sample_rate_hz or math.inf)
        if (reach := usual.context - usual.lead) <= allowed:
            return usual._replace(horizon=reach - plan.window_samples)
        filtered = plan.band is not None and not (spec.real and plan.wideband)
        segment = min(_power_of_two(allowed / _PROMPT_SEGMENTS), usual.segment)
        segment = max(segment, usual.frame, usual.context // _LEAST_UNITS, 2)
        fade, ahead = segment // 2, max(usual.frame, filtered * usual.context // _UNITS)
        reach = max(int(allowed / fade), -(-(segment + fade + ahead) // fade)) * fade
        reach = min(reach, usual.context - usual.lead)
        return usual._replace(
            segment=segment,
            fade=fade,
            lead=usual.context - reach,
            horizon=reach - plan.window_samples,
            renewal=usual.context // _PROMPT_RENEWALS,
        )

    @classmethod
    def _centred(cls, unit: int, segment: int, frame: int, look_back: int) -> "Grid":
        context, fade = _UNITS * unit, 2 * unit
        lead = (context - segment - fade) // 2
        horizon = max(context - lead, segment + look_back)
        return cls(context, segment, fade, frame, look_back, lead, horizon, segment)


def _power_of_two(about: float) -> int:
    return 1 << max(round(math.log2(about)), 0)
