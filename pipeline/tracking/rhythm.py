"""Where tracks have ended lately. A source that comes back to such a place has shown its rhythm."""

import math
from collections import deque
from typing import NamedTuple

from pipeline.tracking.target import Target

_MOST_PLACES = 32


class _Place(NamedTuple):
    angle_deg: float
    angle_var: float
    seen_s: float  # the time of its last detection


class Places:
    def __init__(self) -> None:
        self._places: deque[_Place] = deque(maxlen=_MOST_PLACES)

    def remember(self, ended: Target, time_s: float) -> None:
        seen_s = time_s - ended.unseen * ended.rules.hop_s
        self._places.append(_Place(ended.fixed_angle, ended.stated_var, seen_s))

    def silence(self, target: Target, time_s: float) -> float:
        """The hops between a track that ended at this place and this target; or else 0."""
        rules = target.rules
        for place in reversed(self._places):
            reach_deg = rules.jump_deg + 2 * math.sqrt(place.angle_var + target.stated_var)
            hops = (time_s - place.seen_s) / rules.hop_s - target.age
            if abs(target.filter.angle - place.angle_deg) < reach_deg and hops < rules.rhythm_hops:
                self._places.remove(place)
                return max(hops, 0.0)
        return 0.0
