"""How many waveforms each bin holds, above its own noise.

Noise differs from element to element and a transmitter does not, so a bin's smallest eigenvalues
measure the floor at that very frequency, under a signal too. No other bin is consulted for its
level: a slope, a ripple, a filter's edge and a full band change nothing. Only the noise's shape
across the elements, their unequal levels and any mild correlation, is taken from the whole band.
"""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pipeline.kernels.jit import kernel, lean
from pipeline.scan.thresholds import gamma_limit, quartile, share_limits
from pipeline.types import Complex, Indices, Real

# What single precision leaves of a bin's power, and the taper's sidelobes of the strongest bin's.
_ROUNDING, _LEAKAGE = 1e-6, 1e-9
_MISFIT = 1e-3  # the chance that a free bin is taken not to fit the noise's shape
_SHAPE_BINS, _SHAPE_ROUNDS = 512, 3
_DOMINANT, _ITERATIONS = 10.0, 3  # λ₁/λ₂, at which so many leave an error of −80 dB
_LEAST_FREE = 0.125  # of the bins: half of the quarter that are first taken to be free
# A floor whose eigenvalues spread further is a signal: on five elements, one 5 dB above the noise.
_WIDEST_SPREAD = 16.0
# Unless it is noise from all round, with one of these shares of the power, which leaves this much:
_AMBIENT_SHARES, _AMBIENT_SPREAD = (0.9, 0.97, 0.99, 0.997), 6.0


class Bins(NamedTuple):
    """Mean covariances over `frames`, whitened by the noise's shape, and their eigenvalues."""

    covariance: Complex  # (N, M, M)
    colouring: Complex  # (M, M): C, where the input's covariance is C·R·Cᴴ
    frames: int
    rank: Indices  # (N,): the waveforms in each
    noise: Real  # (N,): σ²
    values: Real  # (N, M), descending; 0 where the rank is
    vectors: Complex  # (N, M, M), in columns
    limit: float  # λ/σ² at which a lone waveform is accepted

    def indices(self, where: slice | Indices) -> Indices:
        if isinstance(where, slice):
            return np.arange(*where.indices(len(self.rank)))
        return np.ascontiguousarray(where)


def analyse(
    covariance: Complex, frames: int, false_alarm: float, ambient: Sequence[Real] = ()
) -> Bins:
    """`false_alarm` is the chance that noise gives any of the N bins a waveform too many. The
    floor may have the `ambient` coherences (M, M), however strong."""
    count, sensors, _ = covariance.shape
    covariance = covariance.astype(np.complex64, order="C")
    coherence = _loaded_coherence(covariance) * frames
    some = slice(None, None, max(count // _SHAPE_BINS, 1))
    colouring = np.linalg.cholesky(_noise_shape(covariance[some], coherence[some], frames, ambient))
    covariance = _whitened(covariance, colouring)

    limits = share_limits(sensors, frames, false_alarm / (count * (sensors - 1)))
    # Unequal noise can raise an eigenvalue but not the coherence, and correlated noise the reverse.
    pairs = sensors * (sensors - 1) / 2
    at = np.flatnonzero(coherence > gamma_limit(pairs, false_alarm / count))
    values, vectors = np.zeros((count, sensors)), np.zeros_like(covariance)
    least_limit = float((limits[1:] * np.arange(sensors - 1, 1, -1)).min(initial=np.inf))
    hard = at[~_plain_eigenpairs(covariance, at, least_limit, values, vectors)]
    exact = np.linalg.eigh(covariance[hard])
    values[hard], vectors[hard] = exact.eigenvalues[:, ::-1], exact.eigenvectors[:, :, ::-1]
    rank, noise = (
        np.zeros(count, np.int64),
        np.einsum("kmm->k", covariance).real.astype(float) / sensors,
    )
    _count(values, at, limits, frames, rank, noise)
    limit = float(limits[0] / (1 - limits[0]) * (sensors - 1))
    return Bins(covariance, colouring, frames, rank, noise, values, vectors, limit)


@lean
def _count(
    values: Real, at: Indices, limits: Real, frames: int, rank: Indices, noise: Real
) -> None:
    """For the bins `at`: the last eigenvalue that passes its limit, and the mean of the rest."""
    sensors = values.shape[1]
    for k in at:
        for j in range(sensors):
            values[k, j] = max(values[k, j], _ROUNDING / sensors * values[k, 0])
        j, rest = sensors - 1, values[k, sensors - 1]
        while j > 0 and not values[k, j - 1] > limits[j - 1] * (rest + values[k, j - 1]):
            j -= 1
            rest += values[k, j]
        # Each waveform takes one of the frames with it.
        rank[k], noise[k] = j, rest / ((sensors - j) * (1 - j / frames))


@kernel
def _plain_eigenpairs(
    covariance: Complex, at: Indices, least_limit: float, values: Real, vectors: Complex
) -> NDArray[np.bool_]:
    """Most bins plainly hold one strong waveform, which power iteration finds in a fraction of
    LAPACK's time. Their other eigenvalues are given as equal. It returns which of `at` are so."""
    sensors = covariance.shape[1]
    plain = np.zeros(len(at), np.bool_)
    first, image = np.empty(sensors, np.complex128), np.empty(sensors, np.complex128)
    for index, k in enumerate(at):
        matrix, total, pivot = covariance[k], 0.0, 0
        for m in range(sensors):
            total += matrix[m, m].real
            pivot = m if matrix[m, m].real > matrix[pivot, pivot].real else pivot
        for m in range(sensors):
            image[m] = matrix[m, pivot]
        for _ in range(_ITERATIONS + 1):
            top = _iterate(matrix, first, image)
        mean, spread = (total - top) / (sensors - 1), 0.0
        for m in range(sensors):
            for n in range(sensors):
                rest = matrix[m, n] - top * first[m] * first[n].conjugate()
                spread += rest.real**2 + rest.imag**2
        spread = max(spread - (sensors - 1) * mean**2, 0.0)
        # No eigenvalue lies further from the mean than this (Samuelson's inequality).
        second = mean + np.sqrt(spread * (sensors - 2) / (sensors - 1))
        plain[index] = second < least_limit * mean and top > _DOMINANT * second

        size = np.sqrt(first[0].real ** 2 + first[0].imag ** 2)
        first[0] += first[0] * (1 / size) if size else 1.0  # Householder's reflection completes it
        for m in range(sensors):
            values[k, m] = mean if m else top
            for n in range(sensors):
                vectors[k, m, n] = (m == n) - first[m] * first[n].conjugate() * (1 / (1 + size))
    return plain


@lean
def _iterate(matrix: Complex, vector: Complex, image: Complex) -> float:
    """v = w/‖w‖, and then w = R·v, where w is `image`. It returns vᴴ·R·v."""
    energy = quotient = 0.0
    for each in image:
        energy += each.real**2 + each.imag**2
    for m in range(len(vector)):
        vector[m] = image[m] * (1 / np.sqrt(energy))
    for m in range(len(vector)):
        total = 0j
        for n in range(len(vector)):
            total += matrix[m, n] * vector[n]
        image[m] = total
        quotient += (vector[m].conjugate() * total).real
    return quotient


@kernel
def _loaded_coherence(covariance: Complex) -> Real:
    """Σ_{m<n} |R_mn|²/(R_mm·R_nn), once the least noise that can be told is added to each R_mm.

    In uncorrelated noise, L times it has a gamma distribution.
    """
    count, sensors, _ = covariance.shape
    coherence, inverse, most = np.zeros(count), np.empty(sensors), np.zeros(sensors)
    for k in range(count):
        for m in range(sensors):
            most[m] = max(most[m], covariance[k, m, m].real)
    for k in range(count):
        for m in range(sensors):
            covariance[k, m, m] += max(_ROUNDING * covariance[k, m, m].real, _LEAKAGE * most[m])
            inverse[m] = 1 / covariance[k, m, m].real
            for n in range(m):
                each = np.complex128(covariance[k, m, n])
                coherence[k] += (each.real**2 + each.imag**2) * inverse[m] * inverse[n]
    return coherence


def _whitened(covariance: Complex, colouring: Complex) -> Complex:
    whitening = np.linalg.inv(colouring).astype(np.complex64)
    if len(colouring) > 8:
        return whitening @ covariance @ whitening.conj().T
    both = np.kron(whitening, whitening.conj())  # one large product is quicker than many small
    return (covariance.reshape(len(covariance), -1) @ both.T).reshape(covariance.shape)


def _is_floor(shape: Complex, ambient: Sequence[Real]) -> bool:
    """Whether coherences (M, M) that fill the band are those of noise."""
    values = np.linalg.eigvalsh(shape)
    if values[-1] <= _WIDEST_SPREAD * values[0]:
        return True
    for field, share in product(ambient, _AMBIENT_SHARES):
        model = share * field + (1 - share) * np.eye(len(shape))
        values = np.abs(np.linalg.eigvals(np.linalg.solve(model, shape)))
        if values.max() < _AMBIENT_SPREAD * values.min():
            return True
    return False


def _noise_shape(
    covariance: Complex, coherence: Real, frames: int, ambient: Sequence[Real]
) -> Complex:
    """The noise's covariance (M, M), with a mean diagonal of 1.

    It is the mean of the bins that fit it, starting from the least coherent. In a band that has
    no free bins, the channels' levels are those of what the other channels cannot predict.
    """
    sensors = covariance.shape[1]
    shapes = covariance * (sensors / np.einsum("kmm->k", covariance).real)[:, None, None]
    free = coherence <= quartile(coherence)
    limit = gamma_limit((sensors**2 - 1) / 2, _MISFIT)
    for _ in range(_SHAPE_ROUNDS):
        shape = shapes[free].mean(axis=0, dtype=np.complex128)
        scales = shape.diagonal().real ** -0.5
        if not _is_floor(shape * np.outer(scales, scales), ambient):
            break
        white = _whitened(shapes, np.linalg.cholesky(shape))
        spread = (np.abs(white) ** 2).sum(axis=(1, 2)) / np.einsum("kmm->k", white).real ** 2
        free = frames * sensors * (sensors * spread - 1) / 2 < limit  # John's test of sphericity
        if free.mean() < _LEAST_FREE:
            break
    else:
        return shape
    unpredicted = 1 / np.abs(np.einsum("kmm->km", np.linalg.inv(shapes.astype(np.complex128))))
    levels = np.median(unpredicted / unpredicted.mean(axis=1, keepdims=True), axis=0)
    return np.diag(levels / levels.mean()).astype(np.complex128)
