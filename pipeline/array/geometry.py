"""Linear arrays, and the directions that they can tell apart.

          0°
    −θ ╲  │  ╱ +θ          An element at x wavelengths sees a source at θ
        ╲ │ ╱              with phase exp(+2πi·x·sin θ).
──●───●───●───●──▶ x
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pipeline.errors import InputError
from pipeline.types import Complex, Real

MAX_SENSORS = 1024
MAX_APERTURE_WAVELENGTHS = 4096.0

# Positions typed with three or four digits still count as lying on their grid.
_GRID_TOLERANCE = 2e-3


class Sector(NamedTuple):
    """The directions searched, as an interval of sin θ."""

    low: float
    high: float
    periodic: bool  # the array sees both ends as one direction

    @property
    def edges_deg(self) -> tuple[float, float]:
        return math.degrees(math.asin(self.low)), math.degrees(math.asin(self.high))

    @property
    def aliased(self) -> bool:
        """Whether visible directions outside the sector appear inside it."""
        return self.high - self.low < 2 - 1e-3


@dataclass(frozen=True)
class LinearArray:
    """Element positions along a line, in channel order; they may be unsorted or negative.

    Positions are in wavelengths, or in metres when `speed_m_s` is given. An array too sparse to
    tell all directions apart reports them in a sector around `sector_centre_deg`.
    """

    positions: tuple[float, ...]
    speed_m_s: float | None = None
    sector_centre_deg: float = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "positions", tuple(float(x) for x in self.positions))
        if not 2 <= self.sensors <= MAX_SENSORS:
            raise InputError(
                f"the array has {self.sensors} elements: give between 2 and {MAX_SENSORS}"
            )
        if not all(map(math.isfinite, self.positions)):
            raise InputError("an element position is not finite: give numbers")
        if self.aperture == 0:
            raise InputError("all elements are at one position: give their distinct positions")
        check_speed(self.speed_m_s)
        if not -90 <= self.sector_centre_deg <= 90:
            raise InputError(
                f"the sector's centre is {self.sector_centre_deg}°: give an angle in [-90, 90]"
            )

    @classmethod
    def uniform(
        cls,
        sensors: int,
        spacing: float = 0.5,
        speed_m_s: float | None = None,
        sector_centre_deg: float = 0.0,
    ) -> "LinearArray":
        """`sensors` elements at 0, spacing, 2·spacing, …"""
        return cls(tuple(spacing * m for m in range(sensors)), speed_m_s, sector_centre_deg)

    @property
    def sensors(self) -> int:
        return len(self.positions)

    @property
    def points(self) -> Real:
        """The positions as points on the x axis, shape (M, 3)."""
        return np.outer(self.positions, (1.0, 0.0, 0.0))

    @property
    def aperture(self) -> float:
        """The distance between the outermost elements, in the unit of `positions`."""
        return max(self.positions) - min(self.positions)

    @property
    def gaps(self) -> Real:
        """The distances between neighbours."""
        return np.diff(np.unique(self.positions))

    def steering(
        self, angles_deg: ArrayLike, wavenumber: float = 1.0, elevations_deg: ArrayLike = 0.0
    ) -> Complex:
        """exp(2πi·wavenumber·x_m·sin θ·cos e), shape (M, *angles.shape).

        `wavenumber` is wavelengths per unit of position: 1, or frequency over speed for metres.
        """
        sines = np.sin(np.radians(angles_deg)) * np.cos(np.radians(elevations_deg))
        return np.exp(2j * np.pi * wavenumber * np.multiply.outer(self.positions, sines))

    def sector(self, wavenumber: float = 1.0) -> Sector:
        """The widest interval of sin θ near the sector's centre that holds no two aliases.

        Elements on a grid of pitch d wavelengths repeat their response every 1/d in sin θ.
        """
        offsets = wavenumber * (np.array(self.positions) - min(self.positions))
        if offsets.max() > MAX_APERTURE_WAVELENGTHS:
            raise InputError(
                f"the array is {offsets.max():.4g} wavelengths long, above the limit of "
                f"{MAX_APERTURE_WAVELENGTHS:g}: check the unit of the positions and the frequency"
            )
        pitch = grid_pitch(offsets, smallest=0.5 - 1e-9)
        if pitch is None:
            return Sector(-1.0, 1.0, False)
        half = min(0.5 / pitch, 1.0)
        centre = min(max(math.sin(math.radians(self.sector_centre_deg)), half - 1), 1 - half)
        steps = offsets / pitch
        exact = bool(np.abs(steps - np.round(steps)).max() < 1e-7)
        return Sector(max(centre - half, -1.0), min(centre + half, 1.0), exact)

    def joint_sector(self, wavenumbers: Real) -> Sector:
        """The sector of several frequency bins, (B,), that share their directions.

        Aliases fall elsewhere in each bin, so a band of 10% or more settles them all.
        """
        sector = self.sector(float(wavenumbers.min()))
        if len(wavenumbers) == 1:
            return sector
        narrow = wavenumbers.max() < 1.1 * wavenumbers.min()
        return sector._replace(periodic=False) if narrow else Sector(-1.0, 1.0, False)


def check_speed(speed_m_s: float | None) -> None:
    if speed_m_s is not None and not 0 < speed_m_s < math.inf:
        raise InputError(f"the speed is {speed_m_s} m/s: give a positive speed")


def grid_pitch(offsets: Real, smallest: float) -> float | None:
    """The largest d ≥ `smallest` of which all `offsets` (≥ 0) are whole multiples, if any."""
    aperture = float(offsets.max())
    gaps = np.diff(np.unique(offsets))
    closest = gaps[gaps > _GRID_TOLERANCE * smallest].min(initial=aperture)
    for steps in range(max(round(aperture / closest) - 1, 1), int(aperture / smallest) + 1):
        multiples = offsets * (steps / aperture)
        if np.abs(multiples - np.round(multiples)).max() < _GRID_TOLERANCE:
            return aperture / steps
    return None
