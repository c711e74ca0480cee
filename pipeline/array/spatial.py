"""Arrays that are not a line: circles, planes and solids, in the frame of `directions`."""

import math
from dataclasses import dataclass
from numbers import Real as Number

import numpy as np
from numpy.typing import ArrayLike

from pipeline.array.directions import unit_vectors
from pipeline.array.geometry import MAX_SENSORS, LinearArray, check_speed
from pipeline.array.region import Region, one_side, principal_axes, region_of
from pipeline.errors import InputError
from pipeline.types import Complex, Real

# A search in two angles takes time as the square of the width.
MAX_WIDTH_WAVELENGTHS = 128.0

_STRAIGHT = 2e-3  # rms width over length; a line typed with three digits is as crooked as this
_SAME_POINT = 1e-6  # of the array's width
_STEEPEST_RING_DEG = 85.0  # above it, all angles are nearly one direction

Elevation = float | tuple[float, float] | None


@dataclass(frozen=True)
class SpatialArray:
    """Element positions (x, y, z), in channel order. With z left out they lie level.

    They are in wavelengths, or in metres when `speed_m_s` is given. `elevation_deg` is the range
    that is searched, or one elevation for all sources. By default it is all that the array can
    tell apart: above a level plane, ahead of an upright one, and everywhere for a solid.
    """

    positions: tuple[tuple[float, float, float], ...]
    speed_m_s: float | None = None
    elevation_deg: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        points = _checked_points(self.positions)
        object.__setattr__(self, "positions", tuple(map(tuple, points.tolist())))
        object.__setattr__(self, "elevation_deg", checked_elevation(self.elevation_deg))
        check_speed(self.speed_m_s)
        self._check_shape(points)

    def _check_shape(self, points: Real) -> None:
        if on_a_line(points):
            raise InputError("the elements lie on one line: give a LinearArray, or use array_of")
        apart = np.where(np.tri(len(points), dtype=bool), np.inf, _distances(points))
        first, second = np.unravel_index(apart.argmin(), apart.shape)
        if apart[first, second] < _SAME_POINT * self.aperture:
            place = ", ".join(f"{x:g}" for x in points[first])
            raise InputError(
                f"elements {first} and {second}, counted from 0, are both at ({place}): "
                "give each its own position, or leave one out with --select"
            )

    @classmethod
    def circle(
        cls,
        sensors: int,
        radius: float,
        speed_m_s: float | None = None,
        elevation_deg: Elevation = None,
    ) -> "SpatialArray":
        """A level circle. Channel 0 is ahead, and the rest follow clockwise seen from above."""
        if sensors < 3:
            raise InputError(f"a circle of {sensors} elements is a line: give 3 or more")
        if not 0 < radius < math.inf:
            raise InputError(f"the circle's radius is {radius}: give a positive number")
        points = radius * unit_vectors(np.arange(sensors) * (360 / sensors)).round(15)
        return cls(tuple(points.tolist()), speed_m_s, checked_elevation(elevation_deg))

    @property
    def sensors(self) -> int:
        return len(self.positions)

    @property
    def points(self) -> Real:
        """The positions, shape (M, 3)."""
        return np.array(self.positions)

    @property
    def aperture(self) -> float:
        """The distance between the elements that are furthest apart, in the positions' unit."""
        return float(_distances(self.points).max())

    @property
    def gaps(self) -> Real:
        """From each element to its nearest neighbour."""
        return np.sort(_distances(self.points), axis=1)[:, 1]

    def steering(
        self, angles_deg: ArrayLike, wavenumber: float = 1.0, elevations_deg: ArrayLike = 0.0
    ) -> Complex:
        """exp(2πi·wavenumber·r_m·d), shape (M, *angles.shape).

        `wavenumber` is wavelengths per unit of position: 1, or frequency over speed for metres.
        """
        paths = np.tensordot(self.points, unit_vectors(angles_deg, elevations_deg), (1, -1))
        return np.exp(2j * np.pi * wavenumber * paths)

    def mirror(self, wavenumber: float = 1.0) -> Real | None:
        """The normal of a plane whose two sides look alike to it, if there is one."""
        return None if on_a_line(self.points) else one_side(self.points * wavenumber)

    def region(self, wavenumber: float = 1.0) -> Region:
        """The directions searched, where this is the highest wavenumber."""
        if (width := self.aperture * wavenumber) > MAX_WIDTH_WAVELENGTHS:
            raise InputError(
                f"the array is {width:.4g} wavelengths wide, above the limit of "
                f"{MAX_WIDTH_WAVELENGTHS:g}: check that the positions are in metres and not "
                "millimetres, and check the frequency, or lower --band"
            )
        return region_of(self.points * wavenumber, self.elevation_deg)


Array = LinearArray | SpatialArray


def array_of(
    points: ArrayLike,
    speed_m_s: float | None = None,
    elevation_deg: Elevation = None,
    sector_centre_deg: float = 0.0,
) -> Array:
    """The array whose elements are at `points`, (M, 2) or (M, 3): a LinearArray if it is a line.

    A line measures its angles from broadside, toward whichever of +x, +y and +z it runs nearest.
    """
    places, elevation = _checked_points(points), checked_elevation(elevation_deg)
    if not on_a_line(places):
        return SpatialArray(tuple(places.tolist()), speed_m_s, elevation)
    if elevation not in (None, (0.0, 0.0)):
        raise InputError(
            "the elements lie on one line, which cannot tell elevation: leave out --elevation"
        )
    along = places @ principal_axes(places)[1][0].round(15)
    return LinearArray(tuple(along), speed_m_s, sector_centre_deg)


def as_array(given: Array | ArrayLike) -> Array:
    """An array as it is, or the one at these positions in wavelengths: (M,), (M, 2) or (M, 3)."""
    if isinstance(given, Array):
        return given
    try:
        places = np.asarray(given)
    except ValueError:  # rows of different lengths
        places = np.empty(())
    if places.dtype.kind not in "iuf" or places.ndim not in (1, 2) or places.shape[1:] > (3,):
        raise InputError(
            f"this {type(given).__name__} does not say where the elements are: give a LinearArray, "
            "a SpatialArray or positions in wavelengths. Samples go to `Pipeline.run` or `locate`"
        )
    return array_of(places) if places.shape[1:] > (1,) else LinearArray(tuple(places.ravel()))


def on_a_line(points: Real) -> bool:
    length, width, _ = principal_axes(points)[0]
    return bool(width <= _STRAIGHT * length)


def checked_elevation(elevation_deg: Elevation) -> tuple[float, float] | None:
    """One elevation or a range of them, as a range."""
    if elevation_deg is None:
        return None
    given = (elevation_deg,) * 2 if isinstance(elevation_deg, Number) else elevation_deg
    try:
        low, high = map(float, given)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        low = high = math.nan
    if not -90 <= low <= high <= 90:
        raise InputError(
            f"the elevation is {elevation_deg!r}: give --elevation E or LO:HI in degrees, "
            "from -90 to 90 and with LO below HI"
        )
    if low == high and abs(low) > _STEEPEST_RING_DEG:
        raise InputError(
            f"at an elevation of {low:g}° all angles are nearly one direction: "
            "give --elevation a range, such as 60:90"
        )
    return low, high


def _checked_points(points: ArrayLike) -> Real:
    try:
        places = np.array(points, float)
    except (TypeError, ValueError):
        places = np.empty(0)
    if places.ndim != 2 or places.shape[1] not in (2, 3):
        raise InputError("the positions are no table of points: give x, y and perhaps z of each")
    if not 2 <= len(places) <= MAX_SENSORS:
        raise InputError(f"the array has {len(places)} elements: give between 2 and {MAX_SENSORS}")
    if not np.all(np.abs(places) < 1e100):
        raise InputError("an element position is not finite: give numbers")
    return np.pad(places, ((0, 0), (0, 3 - places.shape[1]))) + 0.0  # with no −0


def _distances(points: Real) -> Real:
    return np.linalg.norm(points[:, None] - points, axis=-1)
