"""From a window's snapshots to their covariance, and what they are worth as evidence."""

import numpy as np
from numpy.typing import NDArray

from pipeline.types import Complex, Real, Samples

HERMITIAN_TOLERANCE = 1e-3  # of the largest entry, as when it was printed with four digits


def sum_covariance(snapshots: Complex) -> Complex:
    """R_b = Σ_l y_lb·y_lbᴴ, from (..., L, B, M) to (..., B, M, M). The last axis is contiguous."""
    return from_products(sum_products(snapshots))


def sum_products(snapshots: Complex) -> Real:
    """(..., B, 2M, 2M): those of the real and imaginary parts, at half a complex product's work."""
    parts = snapshots.view(np.float64).swapaxes(-3, -2)
    return parts.swapaxes(-1, -2) @ parts


def from_products(products: Real) -> Complex:
    """R (..., M, M), from the summed products (..., 2M, 2M) of the real and imaginary parts."""
    sensors = products.shape[-1] // 2
    covariance = np.empty((*products.shape[:-2], sensors, sensors), np.complex128)
    np.add(products[..., ::2, ::2], products[..., 1::2, 1::2], out=covariance.real)
    np.subtract(products[..., 1::2, ::2], products[..., ::2, 1::2], out=covariance.imag)
    return covariance


def pseudo_from_products(products: Real) -> Complex:
    """Σ_l y_l·y_lᵀ (..., M, M), from the same."""
    rows = products.view(np.complex128)  # each part times y
    return rows[..., ::2, :] + 1j * rows[..., 1::2, :]


def without_mean(snapshots: Complex) -> Complex:
    """(..., L, B, M) less its mean over L, which a product finds many times as fast as a sum."""
    parts = snapshots.view(np.float64).swapaxes(-3, -2)
    sums = (np.ones(parts.shape[-2]) @ parts).view(np.complex128)
    return snapshots - sums[..., np.newaxis, :, :] / parts.shape[-2]


def noise_correlation(taps: Samples, step: int) -> Samples:
    """The correlation of snapshots 0, 1, 2, … apart, when white noise passes through `taps`."""
    sums = [np.vdot(taps[: len(taps) - lag], taps[lag:]) for lag in range(0, len(taps), step)]
    return np.array(sums) / sums[0].real


def independent_snapshots(valid: NDArray[np.bool_], correlation: Samples, centred: bool) -> float:
    """(tr C)²/tr C², where C is the covariance of the noise across a window's `valid` snapshots.

    That many independent snapshots would estimate the noise's power with the same variance.
    `centred` says that the snapshots' mean is taken out, which makes C into P·C·P.
    """
    count = int(valid.sum())
    if count <= centred:
        return 0.0
    kernel = np.concatenate([correlation[:0:-1].conj(), correlation])
    inside = np.flatnonzero(valid) + len(correlation) - 1
    trace, squares = float(count), np.convolve(valid, np.abs(kernel) ** 2)[inside].sum()
    if centred:
        row_sums = np.convolve(valid, kernel)[inside]
        mean = row_sums.sum().real / count
        trace -= mean
        squares += mean**2 - 2 * np.vdot(row_sums, row_sums).real / count
    return float(trace**2 / squares)


def is_covariance(samples: Samples) -> bool:
    """Whether a whole input is square and Hermitian, with the positive diagonal of powers.

    A matrix of one number is not: that is also a constant source at broadside.
    """
    if samples.ndim != 2 or not 2 <= len(samples) == samples.shape[1]:
        return False
    if samples.dtype.kind not in "iufc" or not np.isfinite(samples).all():
        return False
    matrix = samples.astype(np.complex128)
    tolerance = HERMITIAN_TOLERANCE * np.abs(matrix).max()
    powers = matrix.diagonal().real
    return bool(
        np.abs(matrix - matrix.conj().T).max() <= tolerance
        and powers.min() >= 0
        and powers.max() >= np.abs(matrix).max() - tolerance
        and np.abs(matrix - matrix[0, 0]).max() > tolerance
    )
