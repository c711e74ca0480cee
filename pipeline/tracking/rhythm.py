"""Where tracks have ended lately, to recognise an intermittent source when it comes back.

The length of its silence is its `rhythm`, which says how long its next track is to wait for it.
"""

import math
from collections import deque
from typing import NamedTuple

from pipeline.tracking.target import Target

_MOST_PLACES = 32


class _Place(NamedTuple):
    direction: complex
    variances: tuple[float, ...]
    seen_s: float  # the time of its last detection


class Places:
    def __init__(self) -> None:
        self._places: deque[_Place] = deque(maxlen=_MOST_PLACES)

    def remember(self, ended: Target, time_s: float) -> None:
        seen_s = time_s - ended.unseen * ended.rules.hop_s
        self._places.append(_Place(ended.fixed_direction, ended.stated_vars, seen_s))

    def carry(self, step_deg: float) -> None:
        moved = [place._replace(direction=place.direction + step_deg) for place in self._places]
        self._places = deque(moved, _MOST_PLACES)

    def silence(self, target: Target, time_s: float) -> float:
        """The hops between a track that ended at this place and this target; or else 0."""
        rules = target.rules
        for place in reversed(self._places):
            variances = [a + b for a, b in zip(place.variances, target.stated_vars, strict=True)]
            reach_deg = rules.jump_deg + 2 * math.sqrt(min(variances))
            apart_deg = rules.space.distance(target.direction, place.direction, variances)
            hops = (time_s - place.seen_s) / rules.hop_s - target.age
            if apart_deg < reach_deg and hops < rules.rhythm_hops:
                self._places.remove(place)
                return max(hops, 0.0)
        return 0.0
