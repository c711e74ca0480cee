"""A number that changes with time, and how a scenario's keys are checked."""

import math
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from pipeline.errors import InputError
from pipeline.types import Real

MAX_TURN_DEG = 36_000.0

# A constant, or (time_s, value) waypoints joined by straight lines and held beyond the ends.
Course = float | tuple[tuple[float, float], ...]
COURSE_FORM = "a number, or [time_s, value] waypoints at increasing times"


def require(holds: bool, key: str, expected: str) -> None:
    if not holds:
        raise InputError(f"{key}: expected {expected}")


def waypoints(course: Course) -> tuple[tuple[float, float], ...]:
    return ((0.0, course),) if isinstance(course, int | float) else course


def value_at(course: Course, time_s: ArrayLike) -> Real:
    times, values = zip(*waypoints(course), strict=True)
    return np.asarray(np.interp(np.asarray(time_s, float), times, values))


def check_course(course: Course, key: str, limit: float) -> None:
    points = waypoints(course)
    times = [-math.inf, *(time_s for time_s, _ in points), math.inf]
    ordered = bool(points) and all(a < b for a, b in pairwise(times))
    require(ordered, key, COURSE_FORM)
    require(all(abs(value) <= limit for _, value in points), key, f"values within ±{limit:g}")
