"""Where a scenario's station and sources are, in metres, with y toward heading 0."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from pipeline.simulation.courses import (
    MAX_TURN_DEG,
    Course,
    check_course,
    require,
    value_at,
)
from pipeline.types import Real

__all__ = ["Station"]

Point = tuple[float, ...]  # x, y and perhaps z
Route = tuple[tuple[float, ...], ...]  # waypoints of time_s and a point, as in a `Course`

_FARTHEST_M = 1e5
_HIGHEST_LATITUDE_DEG = 85.0
_EQUATOR_M, _ECCENTRICITY_SQ = 6_378_137.0, 6.69437999014e-3  # WGS 84


def check_whereabouts(place: Point | None, route: Route | None) -> None:
    within = f"in metres within ±{_FARTHEST_M:g}"
    if place is not None:
        require(route is None, "route", "none beside a place")
        require(_is_point(place), "place", f"[x, y] or [x, y, z], {within}")
    if route is not None:
        whole = bool(route) and all(_is_point(waypoint[1:]) for waypoint in route)
        require(whole, "route", f"waypoints [time_s, x, y] or [time_s, x, y, z], {within}")
        times = [-math.inf, *(waypoint[0] for waypoint in route), math.inf]
        require(all(a < b for a, b in pairwise(times)), "route", "waypoints at increasing times")


def _is_point(point: Point) -> bool:
    return len(point) in (2, 3) and all(abs(x) <= _FARTHEST_M for x in point)


def points_at(place: Point | None, route: Route | None, time_s: ArrayLike) -> Real:
    """Shape (*time_s.shape, 3)."""
    rows = [(*waypoint, 0.0)[:4] for waypoint in route or [(0.0, *(place or (0.0, 0.0)))]]
    times, *axes = zip(*rows, strict=True)
    return np.stack([np.interp(np.asarray(time_s, float), times, axis) for axis in axes], axis=-1)


@dataclass(frozen=True)
class Station:
    """Where the array is: at a `place`, or on a `route`. With an `origin`, x is east and y north.

    Unless its heading is given it faces along the route, and takes `turn_s` over each corner.
    """

    place: Point | None = None
    route: Route | None = None
    heading_deg: Course | None = None
    turn_s: float = 3.0
    origin: tuple[float, float] | None = None  # the latitude and longitude of x = y = 0

    def __post_init__(self) -> None:
        check_whereabouts(self.place, self.route)
        if self.heading_deg is not None:
            check_course(self.heading_deg, "heading_deg", MAX_TURN_DEG)
        require(0 < self.turn_s < math.inf, "turn_s", "a positive time")
        if self.origin is not None:
            require(
                abs(self.origin[0]) <= _HIGHEST_LATITUDE_DEG and abs(self.origin[1]) <= 180,
                "origin",
                f"[latitude, longitude], within ±{_HIGHEST_LATITUDE_DEG:g} and ±180 degrees",
            )

    def points_at(self, time_s: ArrayLike) -> Real:
        return points_at(self.place, self.route, time_s)

    def heading_at(self, time_s: ArrayLike) -> Real:
        """In degrees, and not wrapped."""
        return value_at(self._along() if self.heading_deg is None else self.heading_deg, time_s)

    def seen(self, points: Real, time_s: ArrayLike) -> Real:
        """From the array to `points` (..., 3), in the array's own frame."""
        x, y, z = np.moveaxis(points - self.points_at(time_s), -1, 0)
        turned = (x + 1j * y) * np.exp(1j * np.radians(self.heading_at(time_s)))
        return np.stack([turned.real, turned.imag, z], axis=-1)

    def named(self, point: Real) -> dict[str, float]:
        """A point (3,) under the keys that records and fixes give it."""
        x, y, z = point.tolist()
        if self.origin is None:
            return {"x_m": x, "y_m": y, "z_m": z}
        latitude = math.radians(self.origin[0])
        squash = 1 - _ECCENTRICITY_SQ * math.sin(latitude) ** 2
        parallel_m = _EQUATOR_M * math.cos(latitude) / math.sqrt(squash)  # radii of curvature
        meridian_m = _EQUATOR_M * (1 - _ECCENTRICITY_SQ) / squash**1.5
        return {
            "latitude_deg": self.origin[0] + math.degrees(y / meridian_m),
            "longitude_deg": math.remainder(self.origin[1] + math.degrees(x / parallel_m), 360),
        }

    def _along(self) -> Course:
        """Each leg's heading, between its corners. A station that waits keeps its heading."""
        legs = [(a, b) for a, b in pairwise(self.route or ()) if a[1:3] != b[1:3]]
        headings = [math.degrees(math.atan2(b[1] - a[1], b[2] - a[2])) for a, b in legs]
        course = []
        for (a, b), heading_deg in zip(legs, np.unwrap(headings, period=360), strict=True):
            turning_s = min(self.turn_s / 2, (b[0] - a[0]) / 3)
            course += [(a[0] + turning_s, heading_deg), (b[0] - turning_s, heading_deg)]
        return tuple(course) or 0.0
