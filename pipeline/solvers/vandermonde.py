"""The Vandermonde decomposition of a positive semidefinite Toeplitz matrix."""

import numpy as np
from numpy.typing import ArrayLike

from pipeline.errors import InputError
from pipeline.types import Complex, Real


def toeplitz_matrix(row: Complex) -> Complex:
    """The Hermitian T(u) whose first row is u."""
    lags = np.subtract.outer(np.arange(len(row)), np.arange(len(row)))
    return np.where(lags > 0, row.conj()[np.abs(lags)], row[np.abs(lags)])


def wrap(frequencies: Real) -> Real:
    """Into [0, 1). The remainder alone takes a tiny negative number to 1."""
    wrapped = frequencies % 1.0
    return np.where(wrapped < 1, wrapped, 0.0)


def vandermonde(toeplitz: ArrayLike, tol: float | None = None) -> tuple[Real, Real]:
    """Frequencies in [0, 1), ascending, and powers with T(u) = Σ_k p_k·a(f_k)·a(f_k)ᴴ.

    `toeplitz` is the first row u, shape (N,), and a(f)[n] = exp(2πi·n·f). Eigenvalues below
    `tol` times the largest count as noise; by default the noise is judged from the spectrum.
    A matrix of full rank has many decompositions. The one returned has N atoms, one of them
    where T can hold the most power.

    With T = F·Fᴴ, a shift by one row is a unitary map of F's columns, and its eigenvalues are
    exp(2πi·f_k).
    """
    row = np.asarray(toeplitz, complex)
    if row.ndim != 1 or row.size == 0 or not np.isfinite(row).all():
        raise InputError(
            f"toeplitz has shape {row.shape} or is not finite: give the matrix's first row"
        )
    scale = np.abs(row).max()
    if scale == 0:
        return np.empty(0), np.empty(0)
    values, vectors = np.linalg.eigh(toeplitz_matrix(row / scale))
    if values[0] < -0.1 * values[-1] and tol is None:
        raise InputError(
            "T(u) is far from positive semidefinite: give the first row of a covariance, "
            "or set tol to drop its lower eigenvalues"
        )
    kept = values > (_noise_level(values) if tol is None else max(tol * values[-1], 0.0))
    factor = vectors[:, kept] * np.sqrt(values[kept])
    roots, modes = np.linalg.eig(_shift(factor))
    frequencies = wrap(np.angle(roots) / (2 * np.pi))
    atoms = np.exp(2j * np.pi * np.outer(np.arange(len(row)), frequencies))
    powers = scale * np.abs((atoms.conj() * (factor @ modes)).mean(axis=0)) ** 2
    order = np.argsort(frequencies)
    return frequencies[order], powers[order]


def _noise_level(values: Real) -> float:
    """The size of the eigenvalues (ascending) that a solver's error has moved from zero."""
    rounding = 4e-16 * len(values) * values[-1]
    if values[0] < -rounding:  # the error is of either sign, so the negative ones measure it
        rounding = min(-4 * values[0], values[-1] / 2)
    elif values[0] < rounding:
        return float(rounding)
    # A few may lie just above that, or all be positive. Then they stand far below the others.
    levels = np.maximum(values, rounding)
    steps = np.flatnonzero((levels[1:] > 1e3 * levels[:-1]) & (levels[:-1] < 1e-5 * levels[-1]))
    return float(levels[steps[0]] if len(steps) else rounding)


def _shift(factor: Complex) -> Complex:
    """The unitary U nearest to solving F[:-1]·U = F[1:]."""
    left, _, right = np.linalg.svd(factor[:-1].conj().T @ factor[1:])
    size, rank = factor.shape
    if rank < size:
        return left @ right
    # At full rank the last pair of singular vectors has a free phase, which places one atom.
    reciprocal_power = (np.abs(np.fft.fft(np.linalg.inv(factor).conj(), 64 * size)) ** 2).sum(0)
    best = np.argmax(reciprocal_power <= reciprocal_power.min() * (1 + 1e-9))
    known = left[:, :-1] @ right[:-1]
    resolvent = np.exp(2j * np.pi * best / (64 * size)) * np.eye(size) - known
    phase = 1 / (right[-1] @ np.linalg.solve(resolvent, left[:, -1]))
    return known + phase / abs(phase) * np.outer(left[:, -1], right[-1])
