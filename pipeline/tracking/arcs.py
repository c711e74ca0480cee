"""Spaces of one axis: the angles of a line, and those of any array at one elevation."""

import math
from collections.abc import Sequence

from pipeline.array.region import Region
from pipeline.tracking.kalman import Filter
from pipeline.tracking.space import Measurement, Space, variance
from pipeline.tracking.sphere import Vector, facing_deg, in_one_beam, wrapped
from pipeline.types import Candidate, ExtendedTrack, Track

_WIDEST_BEAM = 0.3  # the least cosine by which a line's beam is taken to widen


class Line(Space):
    facing_deg = 0.0

    def __init__(self, beamwidth_deg: float) -> None:
        super().__init__([180.0], beamwidth_deg)

    def measurement(self, candidate: Candidate, std_deg: float) -> Measurement:
        seen = candidate.detection
        return Measurement(seen.angle_deg, (variance(std_deg),), seen.power_db, seen.snr_db)

    def offsets(self, direction: complex, origin: complex) -> tuple[float]:
        return (direction.real - origin.real,)

    def moved(self, origin: complex, axes: Sequence[Filter]) -> float:
        angle = origin.real + axes[0].step
        return angle if -90 <= angle <= 90 else _stopped(angle, 90.0, axes[0])

    def unresolved(self, first: complex, second: complex) -> bool:
        foreshortening = max(math.cos(math.radians(first.real)), _WIDEST_BEAM)
        return abs(second - first) <= self.beamwidth_deg / foreshortening

    def track(
        self, track_id: int, direction: complex, rate_deg_s: float, std_deg: float, coasting: bool
    ) -> Track:
        return Track(track_id, direction.real, rate_deg_s, std_deg, coasting)


class Ring(Space):
    """`normal` is that of an array which sees one side of its plane, or else None."""

    def __init__(
        self, region: Region, elevation_deg: float, normal: Vector | None, beamwidth_deg: float
    ) -> None:
        self._elevation_deg, self._normal = elevation_deg, normal
        self.facing_deg = facing_deg(normal)
        self._girth = math.cos(math.radians(elevation_deg))  # degrees of arc in one of angle
        self._middle_deg = math.degrees(region.low + region.high) / 2
        width_deg = math.degrees(region.high - region.low)
        self._half_deg = math.inf if region.periodic else width_deg / 2
        super().__init__([width_deg * self._girth], beamwidth_deg)

    def measurement(self, candidate: Candidate, std_deg: float) -> Measurement:
        seen = candidate.detection
        direction = complex(seen.angle_deg, self._elevation_deg)
        return Measurement(direction, (variance(std_deg),), seen.power_db, seen.snr_db)

    def offsets(self, direction: complex, origin: complex) -> tuple[float]:
        return (math.remainder(direction.real - origin.real, 360) * self._girth,)

    def moved(self, origin: complex, axes: Sequence[Filter]) -> complex:
        angle = math.remainder(origin.real - self._middle_deg, 360) + axes[0].step / self._girth
        if abs(angle) > self._half_deg:
            angle = _stopped(angle, self._half_deg, axes[0])
        return complex(angle + self._middle_deg, self._elevation_deg)

    def unresolved(self, first: complex, second: complex) -> bool:
        return in_one_beam(first, second, self._normal, self.beamwidth_deg)

    def track(
        self, track_id: int, direction: complex, rate_deg_s: float, std_deg: float, coasting: bool
    ) -> ExtendedTrack:
        angle_deg, rate_deg_s = wrapped(direction.real), rate_deg_s / self._girth
        return ExtendedTrack(track_id, angle_deg, rate_deg_s, std_deg, coasting, direction.imag)


def _stopped(angle_deg: float, half_deg: float, axis: Filter) -> float:
    """The end of ±`half_deg` that this angle has passed. A course that leads further ends."""
    if axis.rate * angle_deg > 0:
        axis.rate = 0.0
    return math.copysign(half_deg, angle_deg)
