"""A station's place and heading, as they go along with a stream's samples."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from typing import NamedTuple

Place = tuple[float, ...]  # latitude and longitude in degrees, or else x, y and z in metres

EARTH_FIELDS, LOCAL_FIELDS = ("latitude_deg", "longitude_deg"), ("x_m", "y_m", "z_m")


class Pose(NamedTuple):
    """What is unknown, or stale, is None."""

    place: Place | None = None
    heading_deg: float | None = None  # the compass bearing of 0°

    def fields(self) -> dict[str, float]:
        """A record's `station`."""
        place = self.place or ()
        named = dict(zip(EARTH_FIELDS if len(place) == 2 else LOCAL_FIELDS, place, strict=False))
        if self.heading_deg is not None:
            named["heading_deg"] = self.heading_deg % 360 % 360
        return named

    def rounded(self) -> "Pose":
        """To a millimetre and a ten-thousandth of a degree, with its angles in their ranges."""
        place, heading_deg = self
        if place and len(place) == 2:
            latitude_deg = min(max(place[0], -90.0), 90.0)
            place = round(latitude_deg, 8), round(math.remainder(place[1], 360), 8)
        elif place:
            place = tuple(round(each, 3) for each in place)
        return Pose(place, None if heading_deg is None else round(heading_deg % 360, 4) % 360)


Waypoint = tuple[int, Pose]  # at an index of the stream


def pose_at(waypoints: Sequence[Waypoint], index: float) -> Pose:
    """On the straight line between the waypoints before and after it, which are in order."""
    after = bisect_left(waypoints, index, key=_index)
    if after < len(waypoints) and waypoints[after][0] == index:
        return waypoints[after][1]
    if not 0 < after < len(waypoints):
        return Pose()
    (start, first), (end, last) = waypoints[after - 1 : after + 1]
    share, place, heading_deg = (index - start) / (end - start), None, None
    if first.place and last.place and len(first.place) == len(last.place):
        steps = [b - a for a, b in zip(first.place, last.place, strict=True)]
        if len(steps) == 2:
            steps[1] = math.remainder(steps[1], 360)
        place = tuple(a + share * step for a, step in zip(first.place, steps, strict=True))
    if first.heading_deg is not None and last.heading_deg is not None:
        turn_deg = math.remainder(last.heading_deg - first.heading_deg, 360)
        heading_deg = first.heading_deg + share * turn_deg
    return Pose(place, heading_deg).rounded()


def extended(earlier: Sequence[Waypoint], more: Sequence[Waypoint], since: int) -> list[Waypoint]:
    """Both, without those that no index from `since` on needs."""
    first = max(bisect_right(earlier, since, key=_index) - 1, 0)
    last = bisect_left(earlier, more[0][0], key=_index) if more else len(earlier)
    return [*earlier[first:last], *more]


def _index(waypoint: Waypoint) -> int:
    return waypoint[0]
