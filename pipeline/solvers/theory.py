"""What the theorems of Yang and Xie (arXiv 1405.6585) promise for a geometry, without noise.

A geometry is the paper's index set Ω, or a `LinearArray` with its `wavenumber` in wavelengths
per unit of position. An array's directions are those of its sector, which holds no aliases.
"""

import math
from numbers import Integral
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pipeline.array.geometry import LinearArray, grid_pitch
from pipeline.errors import InputError
from pipeline.solvers.omega import checked_omega
from pipeline.types import Indices

_FINEST_PITCH = 1 / 16  # wavelengths; any positions lie near some finer grid

Geometry = LinearArray | ArrayLike


class Bounds(NamedTuple):
    """A whole number known to lie from `least` to `most`."""

    least: int
    most: int

    @property
    def exact(self) -> bool:
        return self.least == self.most

    def __str__(self) -> str:
        return str(self.least) if self.exact else f"between {self.least} and {self.most}"


class _Layout(NamedTuple):
    sensors: int  # at distinct positions
    indices: Indices | None  # ascending from 0; None off any grid
    pitch: float  # wavelengths per index; 1 for Ω
    whole_circle: bool  # every frequency in [0, 1) is a direction


def _layout(geometry: Geometry, wavenumber: float) -> _Layout:
    if not isinstance(geometry, LinearArray):
        indices = np.sort(checked_omega(geometry))
        return _Layout(len(indices), indices - indices[0], 1.0, True)
    geometry.sector(wavenumber)  # refuses an array too long to search
    offsets = wavenumber * (np.unique(geometry.positions) - min(geometry.positions))
    pitch = grid_pitch(offsets, min(_FINEST_PITCH, offsets.max() / len(offsets)))
    if pitch is None:
        return _Layout(len(offsets), None, 0.0, False)
    indices = np.unique(np.round(offsets / pitch).astype(np.int64))
    return _Layout(len(indices), indices, pitch, pitch >= 0.5 - 1e-9)


def _longest_run(indices: Indices) -> int:
    breaks = np.flatnonzero(np.diff(indices) > 1)
    return int(np.diff([-1, *breaks, len(indices) - 1]).max())


def spark(geometry: Geometry, wavenumber: float = 1.0) -> Bounds:
    """The least number of linearly dependent atoms: M + 1 for a uniform array, else bounded.

    From below: n consecutive indices make a Vandermonde matrix, so any n atoms are independent.
    From above: if Ω has r < p residues modulo p, the atoms at f = k/p span only r dimensions.
    """
    sensors, indices, _, whole_circle = _layout(geometry, wavenumber)
    if indices is None:
        return Bounds(3, sensors + 1)
    if np.gcd.reduce(indices) != 1:  # two frequencies share one atom
        return Bounds(2, 2)
    least, most = max(_longest_run(indices), 2) + 1, sensors + 1
    for modulus in range(2, int(indices[-1]) + 1) if whole_circle else ():
        residues = len(np.unique(indices % modulus))
        if residues < modulus:
            most = min(most, residues + 1)
    return Bounds(least, most)


def recoverable_sources(geometry: Geometry, rank: int, wavenumber: float = 1.0) -> Bounds:
    """Theorem 1: the largest K < (spark − 1 + rank Y)/2, up to which the sparsest fit is the truth.

    `rank` is the number of snapshots for independent sources, and 1 for coherent ones. It counts
    only up to K. Where the spark is only bounded, the theorem promises `least`.
    """
    if not isinstance(rank, Integral) or rank < 1:
        raise InputError(f"the rank is {rank!r}: give the number of independent snapshots")
    return Bounds(*(min(n - 2, (n - 2 + int(rank)) // 2) for n in spark(geometry, wavenumber)))


def coarray_sources(geometry: Geometry, wavenumber: float = 1.0) -> Bounds:
    """How many uncorrelated sources the covariance determines, which can be more than M.

    The lags 1, 2, …, `least` are all present, so that many are certain. There are `most` distinct
    lags, and more sources than that have more unknowns than the covariance has values.
    """
    sensors, indices, _, _ = _layout(geometry, wavenumber)
    if indices is None:
        assert isinstance(geometry, LinearArray)
        distances = np.abs(np.subtract.outer(geometry.positions, geometry.positions))
        return Bounds(
            1, max(len(np.unique(np.round(distances / geometry.aperture, 6))), sensors) - 1
        )
    lags = np.unique(np.abs(np.subtract.outer(indices, indices)))
    return Bounds(int(np.sum(lags == np.arange(len(lags)))) - 1, len(lags) - 1)


def required_separation(geometry: Geometry, wavenumber: float = 1.0) -> float:
    """The separation 1/⌊(N − 1)/4⌋ of Theorems 4 and 5: in f for Ω, and in sin θ for an array.

    It is sufficient and far from necessary, and for a sparse Ω it is only one of Theorem 5's
    conditions. Infinite where the theorems say nothing: off a grid, or for N < 5.
    """
    _, indices, pitch, _ = _layout(geometry, wavenumber)
    if indices is None or indices[-1] < 4:
        return math.inf
    return 1 / (int(indices[-1]) // 4 * pitch)


def minimum_separation(frequencies: ArrayLike) -> float:
    """The paper's Δ: the least distance round the circle between two frequencies; 1 for fewer."""
    ordered = np.sort(np.ravel(frequencies) % 1.0)
    return float(np.diff(ordered, append=ordered[:1] + 1).min(initial=1.0))
