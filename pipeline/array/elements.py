"""Arrays of elements whose response follows from a model. With b(d) for the ideal plane wave:

    cardioid       a_m = ½·(1 + n_m·d)·b_m, where n_m points away from the array's centre
    sphere         a_m = Σ_l (2l + 1)·i^(l−1)·P_l(n_m·d) / (x²·h_l′(x)),  x = 2π·radius/λ
    dipole, whip   a = (Z_self + Z_load)·(Z + Z_load·I)⁻¹·b, with Z the mutual impedances
    ambix, fuma    a = W and the three figures of eight, in that format's order

h_l = j_l − i·y_l is the spherical Hankel function, and P_l Legendre's polynomial.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from pipeline.array.geometry import LinearArray
from pipeline.array.patterned import PatternedArray
from pipeline.array.region import Region
from pipeline.array.spatial import Array, Elevation, SpatialArray, checked_elevation, on_a_line
from pipeline.errors import InputError
from pipeline.types import Complex, Real

ELEMENTS = ("omni", "cardioid", "sphere", "dipole", "whip")
# Each channel's weights of (1, right, ahead, up).
B_FORMATS = {
    "ambix": ((1, 0, 0, 0), (0, -1, 0, 0), (0, 0, 0, 1), (0, 0, 1, 0)),
    "fuma": ((math.sqrt(0.5), 0, 0, 0), (0, 0, 1, 0), (0, -1, 0, 0), (0, 0, 0, 1)),
}

_ANTENNAS = ("dipole", "whip")
_DIPOLE_OHMS, _LOAD_OHMS = 73.0, 50.0
_WIRE = 2e-3  # wavelengths: antennas in one upright line are taken to be this far apart
_SLOWEST_RADIO_M_S = 1e7
_ROUND = 0.05  # of a ball's radius: how far off it an element may be
_AT_CENTRE = 1e-3  # of the width: an element so near the centre faces nowhere
# B-format has no size. These, of a usual microphone's capsules, set its default band and frame.
_CAPSULES_M = 0.0085 * np.array([(1, 1, 1), (1, -1, -1), (-1, 1, -1), (-1, -1, 1)])


@dataclass(frozen=True)
class ModelledArray(PatternedArray):
    """Elements on a line lie along x, and are searched ahead of it, at elevation 0."""

    elements: str = "cardioid"
    sector_centre_deg: float = 0.0  # as a `LinearArray` has

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.elements not in (*ELEMENTS[1:], *B_FORMATS):
            raise InputError(
                f"unknown elements {self.elements!r}: choose from {', '.join(ELEMENTS)}"
            )
        if self.elements in B_FORMATS and self.sensors != 4:
            raise InputError(f"first-order B-format has 4 channels, and not {self.sensors}")
        if self.elements in _ANTENNAS and (self.speed_m_s or math.inf) < _SLOWEST_RADIO_M_S:
            raise InputError(
                f"--elements {self.elements} are antennas, and these waves travel at "
                f"{self.speed_m_s:g} m/s: leave it out, or give IQ samples of radio"
            )
        if self.elements == "sphere" and _equidistant(self.points) is None:
            raise InputError(
                "--elements sphere needs every element at one distance from the array's centre: "
                "check the positions, or give them from the ball's centre, or leave it out"
            )
        if on_a_line(self.points):
            if np.ptp(self.points[:, 1:], axis=0).any() or self.elevation_deg not in (None, (0, 0)):
                raise InputError(
                    "elements on one line must lie along x, and cannot tell elevation: "
                    "give their places along the line, and leave out --elevation"
                )
            object.__setattr__(self, "elevation_deg", (0.0, 0.0))

    @property
    def line(self) -> LinearArray | None:
        """The line whose aliases it shares. Coupling parts none of them, but patterns do."""
        if self.elements in _ANTENNAS and on_a_line(self.points):
            return LinearArray(tuple(self.points[:, 0]), self.speed_m_s, self.sector_centre_deg)
        return None

    def region(self, wavenumber: float = 1.0) -> Region:
        if not on_a_line(self.points):
            return super().region(wavenumber)
        edges_deg = line.sector(wavenumber).edges_deg if (line := self.line) else (-90.0, 90.0)
        low, high = map(math.radians, edges_deg)
        return Region(np.eye(3), False, low, high, math.pi / 2, math.pi / 2)

    def responses(self, vectors: Real, wavenumbers: Real) -> Complex:
        if self.elements in B_FORMATS:
            weights = np.array(B_FORMATS[self.elements], complex)
            patterns = weights[:, :1] + weights[:, 1:] @ vectors.T
            return np.repeat(patterns[np.newaxis], len(wavenumbers), axis=0)
        centre = _equidistant(self.points)
        points = self.points - (self.points.mean(axis=0) if centre is None else centre)
        if self.elements == "sphere":
            return _on_a_ball(points, vectors, wavenumbers)
        waves = np.exp(2j * np.pi * np.multiply.outer(wavenumbers, points @ vectors.T))
        if self.elements in _ANTENNAS:
            return np.array([coupling(k * points, self.elements) for k in wavenumbers]) @ waves
        lengths = np.linalg.norm(points, axis=1, keepdims=True)
        outward = points / np.where(lengths > _AT_CENTRE * self.aperture, lengths, np.inf)
        return waves * np.where(
            outward.any(axis=1, keepdims=True), (1 + outward @ vectors.T) / 2, 1.0
        )


def with_elements(array: Array, kind: str) -> Array:
    """`array`, with elements of one of the `ELEMENTS` at its positions."""
    if kind == "omni":
        return array
    positions = tuple(map(tuple, array.points.tolist()))
    if isinstance(array, SpatialArray):
        return ModelledArray(positions, array.speed_m_s, array.elevation_deg, kind)
    return ModelledArray(positions, array.speed_m_s, None, kind, array.sector_centre_deg)


def b_format(kind: str, speed_m_s: float = 343.0, elevation_deg: Elevation = None) -> ModelledArray:
    """The four channels of one of the `B_FORMATS`."""
    positions = tuple(map(tuple, _CAPSULES_M.tolist()))
    return ModelledArray(positions, speed_m_s, checked_elevation(elevation_deg), kind)


def coupling(points: Real, kind: str) -> Complex:
    """(M, M): what 50 Ω receivers get of the voltages that each antenna would give alone.

    `points` (M, 3) are in wavelengths. A whip on a ground plane is half a dipole, and has half its
    impedances.
    """
    share = 0.5 if kind == "whip" else 1.0
    impedances = share * _mutual_impedances(points)
    np.fill_diagonal(impedances, share * _DIPOLE_OHMS + _LOAD_OHMS)
    return impedances[0, 0] * np.linalg.inv(impedances)


def _mutual_impedances(points: Real) -> Complex:
    """Of upright half-wave dipoles, by the induced EMF: Z = −∫ E_z(z)·cos(2πz) dz along one of
    them, where the other's field is −30i·Σ exp(−2πi·R)/R over the distances R to its two tips."""
    apart = points[:, None] - points
    level = np.maximum(np.linalg.norm(apart[..., :2], axis=2), _WIRE)
    nodes, weights = np.polynomial.legendre.leggauss(48)
    total = np.zeros(level.shape, complex)
    for height, weight in zip(nodes / 4, weights / 4, strict=True):
        tips = np.hypot(level, np.add.outer((-0.25, 0.25), apart[..., 2] + height))
        total += (
            weight * math.cos(math.tau * height) * (np.exp(-1j * math.tau * tips) / tips).sum(0)
        )
    return 30j * total


def _equidistant(points: Real) -> Real | None:
    """The mean of the positions or else, for a part of a ring or a ball, the origin; if all are at
    one distance from it."""
    for centre in points.mean(axis=0), np.zeros(3):
        radii = np.linalg.norm(points - centre, axis=1)
        if np.abs(radii - radii.mean()).max() <= _ROUND * radii.mean():
            return centre
    return None


def _on_a_ball(points: Real, vectors: Real, wavenumbers: Real) -> Complex:
    radii = np.linalg.norm(points, axis=1, keepdims=True)
    terms = _ball_terms((2 * np.pi * radii.mean() * np.asarray(wavenumbers, float)).tobytes())
    shapes = np.polynomial.legendre.legvander(points / radii @ vectors.T, terms.shape[1] - 1)
    return np.tensordot(terms, shapes, (1, 2))


@lru_cache(maxsize=4)
def _ball_terms(packed_sizes: bytes) -> Complex:
    """(B, degrees), at each x. They are most of the work, and the same in every direction."""
    from scipy.special import spherical_jn, spherical_yn  # slow to import, and seldom needed

    sizes = np.maximum(np.frombuffer(packed_sizes), 1e-6)[:, None]
    needed = sizes + 6 * sizes ** (1 / 3) + 4  # later terms are under 1e-7
    degrees = np.arange(int(needed.max()) + 1)
    summed = np.minimum(degrees, needed.astype(int))  # far beyond, y would overflow
    slopes = spherical_jn(summed, sizes, True) - 1j * spherical_yn(summed, sizes, True)
    return (degrees == summed) * (2 * degrees + 1) * 1j ** (degrees - 1.0) / (sizes**2 * slopes)
