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

from pipeline.scan.thresholds import gamma_limit, share_limits
from pipeline.types import Complex, Indices, Real

# What single precision leaves of a bin's power, and the taper's sidelobes of the strongest bin's.
_ROUNDING, _LEAKAGE = 1e-6, 1e-9
_MISFIT = 1e-3  # the chance that a free bin is taken not to fit the noise's shape
_SHAPE_BINS, _SHAPE_ROUNDS = 512, 3
_DOMINANT, _ITERATIONS = 10.0, 3  # λ₁/λ₂, at which so many leave an error of −80 dB
_QUIETEST = 0.25  # of the bins, which are taken to be free unless they are plainly not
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


def analyse(
    covariance: Complex, frames: int, false_alarm: float, ambient: Sequence[Real] = ()
) -> Bins:
    """`false_alarm` is the chance that noise gives any of the N bins a waveform too many. The
    floor may have the `ambient` coherences (M, M), however strong."""
    count, sensors, _ = covariance.shape
    powers = np.einsum("kmm->km", covariance).real
    least = np.maximum(_ROUNDING * powers, _LEAKAGE * powers.max(axis=0))
    covariance = covariance + least[:, :, None] * np.eye(sensors, dtype=np.float32)
    coherence = _coherence(covariance) * frames
    some = slice(None, None, max(count // _SHAPE_BINS, 1))
    colouring = np.linalg.cholesky(_noise_shape(covariance[some], coherence[some], frames, ambient))
    covariance = _whitened(covariance, colouring)

    limits = share_limits(sensors, frames, false_alarm / (count * (sensors - 1)))
    # Unequal noise can raise an eigenvalue but not the coherence, and correlated noise the reverse.
    pairs = sensors * (sensors - 1) / 2
    at = np.flatnonzero(coherence > gamma_limit(pairs, false_alarm / count))
    values, vectors = np.zeros((count, sensors)), np.zeros_like(covariance)
    own, vectors[at] = _eigenpairs(covariance[at], limits)
    values[at] = own = np.maximum(own, _ROUNDING / sensors * own[:, :1])
    rests = own[:, ::-1].cumsum(axis=1)[:, ::-1]
    rank = np.zeros(count, np.int64)
    rank[at] = ((own > rests * [*limits, 1.0]) * np.arange(1, sensors + 1)).max(axis=1, initial=0)
    noise = np.einsum("kmm->k", covariance).real.astype(float) / sensors
    # Each waveform takes one of the frames with it.
    freedom = (sensors - rank[at]) * (1 - rank[at] / frames)
    noise[at] = rests[np.arange(len(at)), rank[at]] / freedom
    limit = float(limits[0] / (1 - limits[0]) * (sensors - 1))
    return Bins(covariance, colouring, frames, rank, noise, values, vectors, limit)


def _eigenpairs(covariance: Complex, limits: Real) -> tuple[Real, Complex]:
    """Descending. Most bins plainly hold one strong waveform, which power iteration finds in a
    fraction of LAPACK's time. Their other eigenvalues are given as equal."""
    count, sensors, _ = covariance.shape
    powers = np.einsum("kmm->km", covariance).real
    total = powers.sum(axis=1)
    scaled = covariance / total[:, None, None]
    first = scaled[np.arange(count), :, powers.argmax(axis=1)]
    for _ in range(_ITERATIONS):
        first = np.einsum("kmn,kn->km", scaled, first)
    first /= np.sqrt(np.vecdot(first, first))[:, None]
    share = np.vecdot(first, np.einsum("kmn,kn->km", scaled, first)).real
    rest = scaled - (share[:, None] * first)[:, :, None] * first[:, None].conj()
    mean = np.einsum("kmm->k", rest).real / (sensors - 1)
    flat = rest.reshape(count, sensors**2)
    spread = np.maximum(np.vecdot(flat, flat).real - (sensors - 1) * mean**2, 0.0)
    # No eigenvalue lies further from the mean than this (Samuelson's inequality).
    second = mean + np.sqrt(spread * (sensors - 2) / (sensors - 1))
    least_limit = (limits[1:] * np.arange(sensors - 1, 1, -1)).min(initial=np.inf)
    plain = (second < least_limit * mean) & (share > _DOMINANT * second)

    values = np.column_stack([share, *[mean] * (sensors - 1)]).astype(float)
    first[:, 0] += np.exp(1j * np.angle(first[:, 0]))  # Householder's reflection completes it
    scales = (2 / np.vecdot(first, first).real)[:, None]
    vectors = (
        np.eye(sensors, dtype=np.float32) - (scales * first)[:, :, None] * first[:, None].conj()
    )
    exact = np.linalg.eigh(scaled[~plain])
    values[~plain], vectors[~plain] = exact.eigenvalues[:, ::-1], exact.eigenvectors[:, :, ::-1]
    return values * total[:, None], vectors


def _coherence(covariance: Complex) -> Real:
    """Σ_{m<n} |R_mn|²/(R_mm·R_nn). In uncorrelated noise, L times it has a gamma distribution."""
    inverse = 1 / np.einsum("kmm->km", covariance).real
    squares = np.abs(covariance) ** 2
    return (np.einsum("kmn,km,kn->k", squares, inverse, inverse) - covariance.shape[1]) / 2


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
    free = coherence <= np.quantile(coherence, _QUIETEST)
    limit = gamma_limit((sensors**2 - 1) / 2, _MISFIT)
    for _ in range(_SHAPE_ROUNDS):
        shape = shapes[free].mean(axis=0, dtype=np.complex128)
        scales = shape.diagonal().real ** -0.5
        if not _is_floor(shape * np.outer(scales, scales), ambient):
            break
        white = _whitened(shapes, np.linalg.cholesky(shape))
        spread = (np.abs(white) ** 2).sum(axis=(1, 2)) / np.einsum("kmm->k", white).real ** 2
        free = frames * sensors * (sensors * spread - 1) / 2 < limit  # John's test of sphericity
        if free.mean() < _QUIETEST / 2:
            break
    else:
        return shape
    unpredicted = 1 / np.abs(np.einsum("kmm->km", np.linalg.inv(shapes.astype(np.complex128))))
    levels = np.median(unpredicted / unpredicted.mean(axis=1, keepdims=True), axis=0)
    return np.diag(levels / levels.mean()).astype(np.complex128)
