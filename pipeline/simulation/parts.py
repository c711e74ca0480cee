"""What a scenario is made of. Each part checks itself, and names the key that is wrong."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from pipeline.array.directions import wrapped_deg
from pipeline.simulation.courses import (
    MAX_TURN_DEG,
    Course,
    check_course,
    require,
    value_at,
    waypoints,
)
from pipeline.simulation.places import Point, Route, check_whereabouts
from pipeline.types import Real

__all__ = ["Course", "Emitter", "Failure", "Interval", "Mismatch"]

MAX_LEVEL_DB = 300.0
MAX_RANGE_M, MAX_SPEED_M_S = 1e9, 1e9


@dataclass(frozen=True, kw_only=True)
class Interval:
    start_s: float = 0.0
    stop_s: float = math.inf

    def __post_init__(self) -> None:
        require(self.start_s >= 0, "start_s", "a time of 0 or more")
        require(self.stop_s > self.start_s, "stop_s", "a time after start_s")


@dataclass(frozen=True)
class Emitter(Interval):
    """A source, or with `copy_of` a second path from another: coherent multipath.

    Its angles are not wrapped. An angle from 170 to 190 passes behind the array, and an elevation
    from 60 to 120 passes overhead. One that has a `place` or a `route` has no angles of its own.
    """

    angle_deg: Course = ()
    snr_db: Course = 10.0  # per element, over noise of 0 dB
    band_hz: tuple[float, float] | None = None  # wideband; None: all frequencies
    copy_of: int | None = None  # the number, from 1, of the source whose signal this carries
    phase_deg: float = 0.0
    delay_s: float = 0.0  # wideband
    elevation_deg: Course = 0.0  # for an array that is not a line
    range_m: Course | None = None  # from the mean of the elements' positions; None: far
    speed_m_s: float | None = None  # at which it crosses the array; None: the array's
    place: Point | None = None
    route: Route | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_whereabouts(self.place, self.route)
        if self.placed:
            given = "none beside a place or a route"
            require(self.angle_deg == (), "angle_deg", given)
            require(self.elevation_deg == 0, "elevation_deg", given)
            require(self.range_m is None, "range_m", given)
        elif self.angle_deg != ():
            check_course(self.angle_deg, "angle_deg", MAX_TURN_DEG)
        if self.range_m is not None:
            check_course(self.range_m, "range_m", MAX_RANGE_M)
            require(all(r > 0 for _, r in waypoints(self.range_m)), "range_m", "values above 0")
        if self.speed_m_s is not None:
            require(0 < self.speed_m_s <= MAX_SPEED_M_S, "speed_m_s", "a positive speed")
        check_course(self.elevation_deg, "elevation_deg", MAX_TURN_DEG)
        check_course(self.snr_db, "snr_db", MAX_LEVEL_DB)
        require(math.isfinite(self.phase_deg), "phase_deg", "a finite angle")

    @property
    def placed(self) -> bool:
        return self.place is not None or self.route is not None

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
