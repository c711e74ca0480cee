"""What every reader of navigation gives."""

import math
from enum import Enum, auto
from typing import NamedTuple

from pipeline.station.logbook import Reading
from pipeline.station.route import Place

_FARTHEST_M = 1e9


class Clock(Enum):
    """What a reading's seconds count from."""

    STREAM = auto()
    UNIX = auto()
    DAY = auto()  # a midnight of UTC, on no known date


class Navigation(NamedTuple):
    readings: list[Reading]
    clock: Clock
    faults: list[str]  # what was left out, and why


def checked(reading: Reading) -> Reading:
    """Raises ValueError, which says what is impossible. A place of 0°, 0° stands for none."""
    time_s, place, heading_deg, course_deg, speed_m_s = reading
    if not abs(time_s) < 2**35:
        raise ValueError(f"the time {time_s:g} is out of range")
    for name, angle_deg in ("heading", heading_deg), ("course", course_deg):
        if not math.isfinite(angle_deg or 0):
            raise ValueError(f"the {name} is {angle_deg}")
    if not 0 <= (speed_m_s or 0) < math.inf:
        raise ValueError(f"the speed is {speed_m_s:g}")
    if place is not None and not _possible(place):
        units = "decimal degrees" if len(place) == 2 else "metres"
        raise ValueError(f"{', '.join(f'{each:g}' for each in place)} is no place in {units}")
    return Reading(time_s, None, heading_deg) if place == (0, 0) else reading


def _possible(place: Place) -> bool:
    limits = (90, 360) if len(place) == 2 else (_FARTHEST_M,) * 3
    return all(abs(each) <= limit for each, limit in zip(place, limits, strict=True))
