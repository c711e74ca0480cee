"""Dense products and Cholesky factors for matrices too small to repay a call to LAPACK.

All arrays are C-contiguous, and results are written into arrays that the caller owns.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pipeline.kernels.jit import kernel, lean
from pipeline.types import Complex

# Multiply-adds above which BLAS beats a plain loop.
_BLAS_WORK = 1500


@lean
def power(z: complex) -> float:
    """|z|²"""
    return z.real * z.real + z.imag * z.imag


@lean
def real_dot(x: complex, y: complex) -> float:
    """Re(x·conj(y))"""
    return x.real * y.real + x.imag * y.imag


@lean
def energy(a: Complex) -> float:
    """The squared Frobenius norm."""
    total = 0.0
    for z in a.flat:
        total += power(complex(z))
    return total


@kernel
def inner(a: Complex, b: Complex, out: Complex) -> None:
    """out[i, j] = Σ_m conj(a[i, m])·b[j, m]"""
    if a.size * len(b) > _BLAS_WORK:
        np.dot(np.conj(a), b.T, out)
        return
    for i in range(a.shape[0]):
        for j in range(b.shape[0]):
            total = 0j
            for m in range(a.shape[1]):
                total += np.conj(a[i, m]) * b[j, m]
            out[i, j] = total


@kernel
def mix(a: Complex, b: Complex, out: Complex) -> None:
    """out[i, j] = Σ_k a[k, i]·b[k, j]"""
    if a.size * b.shape[1] > _BLAS_WORK:
        np.dot(a.T, b, out)
        return
    for i in range(a.shape[1]):
        for j in range(b.shape[1]):
            total = 0j
            for k in range(a.shape[0]):
                total += a[k, i] * b[k, j]
            out[i, j] = total


@lean
def copy(source: NDArray[Any], out: NDArray[Any]) -> None:
    """Fill the matrix `out` from the top left corner of `source`."""
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            out[i, j] = source[i, j]


@lean
def cholesky(a: NDArray[Any]) -> bool:
    """Overwrite the lower triangle of Hermitian `a` with L, where L·Lᴴ = a; False if none."""
    for i in range(len(a)):
        for j in range(i + 1):
            rest = a[i, j]
            for k in range(j):
                rest -= a[i, k] * np.conj(a[j, k])
            if j < i:
                a[i, j] = rest * (1 / a[j, j].real)
            elif rest.real > 0:
                a[i, i] = math.sqrt(rest.real)
            else:
                return False
    return True


@lean
def solve_lower(lower: NDArray[Any], b: NDArray[Any]) -> None:
    """b ← L⁻¹·b"""
    for i in range(len(lower)):
        for k in range(i):
            factor = lower[i, k]
            for j in range(b.shape[1]):
                b[i, j] -= factor * b[k, j]
        scale = 1 / lower[i, i].real
        for j in range(b.shape[1]):
            b[i, j] *= scale


@lean
def solve(lower: NDArray[Any], b: NDArray[Any]) -> None:
    """b ← (L·Lᴴ)⁻¹·b"""
    solve_lower(lower, b)
    for i in range(len(lower) - 1, -1, -1):
        for k in range(i + 1, len(lower)):
            factor = np.conj(lower[k, i])
            for j in range(b.shape[1]):
                b[i, j] -= factor * b[k, j]
        scale = 1 / lower[i, i].real
        for j in range(b.shape[1]):
            b[i, j] *= scale


@lean
def project_out(
    atoms: Complex, lower: Complex, rows: Complex, amplitudes: Complex, residual: Complex
) -> None:
    """S = C⁻¹AᴴY, shape (K, r), and E = Y − A·S, shape (r, M), from C's Cholesky factor."""
    inner(atoms, rows, amplitudes)
    solve(lower, amplitudes)
    mix(amplitudes, atoms, residual)
    for row in range(rows.shape[0]):
        for m in range(rows.shape[1]):
            residual[row, m] = rows[row, m] - residual[row, m]


@kernel
def covariance_rows(covariance: Complex, rank: int, scale: float) -> Complex:
    """Rows y_l, shape (B, r, M), with Σ_l y_l·y_lᴴ = scale·R_b and r ≤ `rank`.

    Cholesky with pivoting, which stops where the rest of R_b is rounding error.
    """
    bins, sensors, _ = covariance.shape
    rows = np.zeros((bins, min(rank, sensors), sensors), np.complex128)
    left = np.empty(sensors)
    for b in range(bins):
        negligible = 0.0
        for m in range(sensors):
            left[m] = scale * covariance[b, m, m].real
            negligible += 1e-15 * left[m]
        for row in range(rows.shape[1]):
            pivot = 0
            for m in range(sensors):
                if left[m] > left[pivot]:
                    pivot = m
            if not left[pivot] > negligible:
                break
            for m in range(sensors):
                rows[b, row, m] = scale * np.conj(covariance[b, pivot, m])
            for earlier in range(row):
                factor = np.conj(rows[b, earlier, pivot])
                for m in range(sensors):
                    rows[b, row, m] -= factor * rows[b, earlier, m]
            unit = 1 / math.sqrt(left[pivot])
            for m in range(sensors):
                rows[b, row, m] *= unit
                left[m] -= power(rows[b, row, m])
            left[pivot] = 0.0
    return rows
