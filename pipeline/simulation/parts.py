"""What a scenario is made of. Each part checks itself, and names the key that is wrong."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from pipeline.array.directions import wrapped_deg
from pipeline.errors import InputError
from pipeline.types import Real

__all__ = ["Course", "Emitter", "Failure", "Interval", "Mismatch"]

MAX_LEVEL_DB = 300.0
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


@dataclass(frozen=True, kw_only=True)
class Interval:
    start_s: float = 0.0
    stop_s: float = math.inf

    def __post_init__(self) -> None:
        require(self.start_s >= 0, "start_s", "a time of 0 or more")
        require(self.stop_s > self.start_s, "stop_s", "a time after start_s")


@dataclass(frozen=True)
class Emitter(Interval):
    """A far source, or with `copy_of` a second path from another: coherent multipath.

    Its angles are not wrapped. An angle from 170 to 190 passes behind the array, and an elevation
    from 60 to 120 passes overhead.
    """

    angle_deg: Course
    snr_db: Course = 10.0  # per element, over noise of 0 dB
    band_hz: tuple[float, float] | None = None  # wideband; None: all frequencies
    copy_of: int | None = None  # the number, from 1, of the source whose signal this carries
    phase_deg: float = 0.0
    delay_s: float = 0.0  # wideband
    elevation_deg: Course = 0.0  # for an array that is not a line

    def __post_init__(self) -> None:
        super().__post_init__()
        check_course(self.angle_deg, "angle_deg", MAX_TURN_DEG)
        check_course(self.elevation_deg, "elevation_deg", MAX_TURN_DEG)
        check_course(self.snr_db, "snr_db", MAX_LEVEL_DB)
        require(math.isfinite(self.phase_deg), "phase_deg", "a finite angle")

    def direction_at(self, time_s: ArrayLike) -> tuple[Real, Real]:
        """The angle, in (−180, 180], and the elevation, in [−90, 90]."""
        angle = value_at(self.angle_deg, time_s)
        elevation = wrapped_deg(value_at(self.elevation_deg, time_s))
        over = np.abs(elevation) > 90
        back = np.copysign(180, elevation) - elevation
        return wrapped_deg(angle + 180 * over), np.where(over, back, elevation)


@dataclass(frozen=True)
class Failure(Interval):
    """A sensor that gives zeros ("dead"), its own noise only ("deaf"), or NaN."""

    sensor: int
    mode: Literal["dead", "deaf", "nan"] = "dead"


@dataclass(frozen=True)
class Mismatch:
    """Standard deviations of each element's fixed gain and phase error, drawn from the seed."""

    gain_db: float = 0.0
    phase_deg: float = 0.0

    def __post_init__(self) -> None:
        require(0 <= self.gain_db <= 20, "gain_db", "0 to 20 dB")
        require(0 <= self.phase_deg <= 360, "phase_deg", "0 to 360°")
