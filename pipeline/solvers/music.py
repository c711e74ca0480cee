"""Spectral MUSIC, the paper's baseline: the directions most nearly in R̂'s leading eigenspace."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from pipeline.errors import InputError
from pipeline.kernels.manifold import Manifold
from pipeline.kernels.scan import beam_peaks
from pipeline.solvers.problem import Grid, checked_problem
from pipeline.types import Complex, Real

_ROUNDING = 1e-12  # eigenvalues below this share of the largest are all alike


@dataclass(frozen=True, eq=False)
class MusicResult:
    """MUSIC minimises nothing, so there is no gap and no status."""

    frequencies: Real  # (K,), ascending in [0, 1); fewer than `sources` if peaks have merged
    sources: int  # the dimension of the signal space
    _grid: Grid = field(repr=False)
    _noise_space: Complex = field(repr=False)  # (M − K, M)

    def __post_init__(self) -> None:
        self.frequencies.setflags(write=False)

    def spectrum(self, frequencies: ArrayLike) -> Real:
        """The pseudospectrum M/‖E_noiseᴴ·a(f)‖², which is 1 or more."""
        parts = np.tensordot(self._noise_space.conj(), self._grid.atoms(frequencies), axes=1)
        return len(self._grid.omega) / np.maximum((np.abs(parts) ** 2).sum(axis=0), 1e-300)


def solve_music(y: ArrayLike, omega: ArrayLike, sources: int | None = None) -> MusicResult:
    """The pseudospectrum's highest peaks for `y` (M, L): `sources`, or as many as MDL counts."""
    problem = checked_problem(y, omega, 0.0)
    sensors, snapshots = problem.y.shape
    if sources is not None and not (
        isinstance(sources, int | np.integer) and 0 <= sources < sensors
    ):
        raise InputError(
            f"sources is {sources!r}: give MUSIC a whole number from 0 to {sensors - 1}, or None"
        )
    if problem.norm == 0:
        return MusicResult(np.empty(0), 0, problem.grid, np.eye(sensors, dtype=complex))
    values, vectors = eigenspaces(problem.unit_rows())
    count = count_by_mdl(values, snapshots) if sources is None else int(sources)
    frequencies = music_peaks(problem.grid.manifold, vectors[:count]).real.astype(float)
    return MusicResult(frequencies, count, problem.grid, vectors[count:])


def eigenspaces(rows: Complex) -> tuple[Real, Complex]:
    """Descending eigenvalues of the covariance of `rows` (1, r, M), and eigenvectors as rows."""
    _, singular, vectors = np.linalg.svd(rows[0])
    return np.pad(singular**2, (0, len(vectors) - len(singular))), vectors


def unevenness(values: Real, snapshots: float) -> Real:
    """For each K, the deviance of the hypothesis that all but the K largest values are equal.

    It is then χ² with (M − K)² − 1 degrees of freedom. Bartlett's factor stands in place of L, or
    the small eigenvalues that L ≈ M snapshots give would pass for structure.
    """
    rising = np.maximum(values, _ROUNDING * values[0])[::-1]
    sizes = np.arange(1, len(values) + 1)
    spread = sizes * np.log(np.cumsum(rising) / sizes) - np.cumsum(np.log(rising))
    return (2 * (snapshots - len(values) + 2 * sizes / 3) * spread)[::-1]


def count_by_mdl(values: Real, snapshots: float) -> int:
    """The count of least description length (Wax and Kailath, 1985), from descending eigenvalues.

    With L < M only L eigenvalues are not zero, and sensors and snapshots change roles.
    """
    size, samples = min(len(values), max(int(snapshots), 1)), max(len(values), snapshots)
    counts = np.arange(size)
    penalty = counts * (2 * size - counts) * np.log(samples)
    return int(np.argmin(unevenness(values[:size], samples) + penalty))


def music_peaks(manifold: Manifold, signal_space: Complex) -> Complex:
    """The K highest peaks of ‖E_signalᴴ·a(u)‖², which are the pseudospectrum's, ascending."""
    if len(signal_space) == 0:
        return np.empty(0, complex)
    rows = np.ascontiguousarray(signal_space)[None]
    peaks = beam_peaks(manifold, rows, 1 / rows.shape[2], 0.0, 0.0)
    return np.sort(peaks.directions[np.argsort(-peaks.heights)[: len(signal_space)]])
