"""The space of two axes. Sources move along great circles, so the zenith is an ordinary place.

A tangent vector is the number across + i·up. The arithmetic is that of plain floats, which for
single vectors is many times quicker than NumPy's.
"""

import math
from collections.abc import Sequence

from pipeline.array.region import Region
from pipeline.tracking.kalman import Filter, turn_axes
from pipeline.tracking.space import Measurement, Space, variance
from pipeline.types import Candidate, ExtendedTrack

Vector = Sequence[float]  # x, y and z

_ON_EDGE = 0.01  # standard deviations
_UPRIGHT = math.sin(math.radians(3))  # a plane that leans further mirrors elevations too
_LEAST_GIRTH = math.sin(math.radians(1))  # nearer the zenith, an angle's rate grows no further


class Sphere(Space):
    """`normal` is that of an array which sees one side of its plane, or else None."""

    def __init__(
        self,
        region: Region,
        elevations_deg: tuple[float, float],
        normal: Vector | None,
        beamwidth_deg: float,
    ) -> None:
        self._region, self._frame = region, region.frame.tolist()
        self._elevations_deg, self._normal = elevations_deg, normal
        self.facing_deg = facing_deg(normal)
        polar = math.asin if region.disc else float
        self._near, self._far = near, far = polar(region.near), polar(region.far)
        girth = (math.cos(near) - math.cos(far)) / (far - near) if far > near + 1e-6 else 1.0
        height_deg = max(math.degrees(far - near), 1e-6)
        self._widest_up_var = variance(height_deg / 2)
        width_deg = math.degrees(region.high - region.low) * girth
        super().__init__([width_deg, height_deg], beamwidth_deg)

    def measurement(self, candidate: Candidate, std_deg: float) -> Measurement:
        """An error whose parts are not stated is taken to be round."""
        seen, upward = candidate.detection, 0.5
        if 0 < candidate.elevation_std_deg < seen.std_deg < math.inf:
            upward = (candidate.elevation_std_deg / seen.std_deg) ** 2
        variances = (
            variance(std_deg * math.sqrt(1 - upward)),
            min(variance(std_deg * math.sqrt(upward)), self._widest_up_var),
        )
        direction = complex(seen.angle_deg, seen.elevation_deg or 0.0)
        on_edge = self.to_edge_deg(direction) < _ON_EDGE * math.sqrt(sum(variances))
        return Measurement(direction, variances, seen.power_db, seen.snr_db, on_edge)

    def to_edge_deg(self, direction: complex) -> float:
        polar = math.acos(min(max(_dot(self._frame[2], _vector(direction)), -1.0), 1.0))
        below = polar - self._near if self._near > 0 else math.inf
        above = self._far - polar if self._far < math.pi else math.inf
        return math.degrees(min(below, above))

    def offsets(self, direction: complex, origin: complex) -> tuple[float, float]:
        offset = _offset(direction, origin)
        return offset.real, offset.imag

    def moved(self, origin: complex, axes: Sequence[Filter]) -> complex:
        across, up = axes
        direction, turn = _travel(origin, complex(across.step, up.step))
        turn_axes(across, up, turn)
        if (edge := self._edge(direction)) is None:
            return direction
        turn_axes(across, up, _travel(direction, _offset(edge, direction))[1])
        outward = _offset(direction, edge)
        rate = complex(across.rate, up.rate)
        if outward and (leaving := (rate / outward).real) > 0:
            rate -= leaving * outward
            across.rate, up.rate = rate.real, rate.imag
        return edge

    def _edge(self, direction: complex) -> complex | None:
        """The place on the region's edge that is next to a direction outside; None for one in."""
        region, vector = self._region, _vector(direction)
        x, y, z = (_dot(axis, vector) for axis in self._frame)
        middle, half = (region.high + region.low) / 2, (region.high - region.low) / 2
        azimuth = math.remainder(math.atan2(x, y) - middle, math.tau)
        polar = math.atan2(math.hypot(x, y), z)
        if self._near <= polar <= self._far and abs(azimuth) <= half:
            return None
        azimuth = middle + min(max(azimuth, -half), half)
        polar = min(max(polar, self._near), self._far)
        own = _vector(complex(math.degrees(azimuth), 90 - math.degrees(polar)))
        x, y, z = (_dot(column, own) for column in zip(*self._frame, strict=True))
        return _direction(x, y, z)

    def unresolved(self, first: complex, second: complex) -> bool:
        return in_one_beam(first, second, self._normal, self.beamwidth_deg)

    def track(
        self, track_id: int, direction: complex, rate_deg_s: float, std_deg: float, coasting: bool
    ) -> ExtendedTrack:
        lowest, highest = self._elevations_deg
        elevation_deg = min(max(direction.imag, lowest), highest)  # against rounding
        rate_deg_s /= max(math.cos(math.radians(elevation_deg)), _LEAST_GIRTH)
        angle_deg = wrapped(direction.real)
        return ExtendedTrack(track_id, angle_deg, rate_deg_s, std_deg, coasting, elevation_deg)


def wrapped(angle_deg: float) -> float:
    """The same angle, in (−180, 180]."""
    angle_deg = math.remainder(angle_deg, 360)
    return 180.0 if angle_deg == -180 else angle_deg


def facing_deg(normal: Vector | None) -> float | None:
    """The angle of an upright plane's normal. None for any other array."""
    upright = normal and abs(normal[2]) < _UPRIGHT
    return math.degrees(math.atan2(normal[0], normal[1])) if normal and upright else None


def in_one_beam(first: complex, second: complex, normal: Vector | None, beam_deg: float) -> bool:
    """A plane array sees only the part of the chord between two directions that lies in it."""
    chord = [a - b for a, b in zip(_vector(first), _vector(second), strict=True)]
    unseen = _dot(chord, normal) if normal else 0.0
    return _dot(chord, chord) - unseen**2 <= math.radians(beam_deg) ** 2


def _dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def _vector(direction: complex) -> Vector:
    angle, elevation = math.radians(direction.real), math.radians(direction.imag)
    girth = math.cos(elevation)
    return math.sin(angle) * girth, math.cos(angle) * girth, math.sin(elevation)


def _direction(x: float, y: float, z: float) -> complex:
    return complex(math.atan2(x, y), math.atan2(z, math.hypot(x, y))) * math.degrees(1)


def _offset(direction: complex, origin: complex) -> complex:
    """The tangent at `origin` that points to `direction`, as long as the great circle to it."""
    x, y, z = _vector(direction - origin.real)
    sine, cosine = math.sin(math.radians(origin.imag)), math.cos(math.radians(origin.imag))
    tangent = complex(x, z * cosine - y * sine)
    length_deg = math.degrees(math.atan2(abs(tangent), y * cosine + z * sine))
    return tangent * (length_deg / abs(tangent)) if tangent else complex(length_deg)


def _travel(origin: complex, step: complex) -> tuple[complex, complex]:
    """Where a tangent leads, and the unit factor that turns tangents carried along with it."""
    if not step:
        return origin, 1
    length, heading = math.radians(abs(step)), step / abs(step)
    sine, cosine = math.sin(math.radians(origin.imag)), math.cos(math.radians(origin.imag))
    # Both in axes that put the origin at angle 0.
    start, tangent = (
        (0.0, cosine, sine),
        (heading.real, -sine * heading.imag, cosine * heading.imag),
    )
    along, aside = math.cos(length), math.sin(length)
    end = _direction(*(along * s + aside * t for s, t in zip(start, tangent, strict=True)))
    x, y, z = (along * t - aside * s for s, t in zip(start, tangent, strict=True))
    angle, elevation = math.radians(end.real), math.radians(end.imag)
    level = complex(x, y) * complex(math.cos(angle), math.sin(angle))  # across + i·outward
    arrival = complex(level.real, z * math.cos(elevation) - level.imag * math.sin(elevation))
    return complex(wrapped(end.real + origin.real), end.imag), arrival / heading
