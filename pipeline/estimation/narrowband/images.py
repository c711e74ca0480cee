"""A mixer's image: with IQ imbalance a channel gives x + ε·conj(x).

Each source then has a copy from the mirrored direction, whose waveform is the conjugate of its own.
A real source there has a waveform that is not. Y·Yᴴ cannot tell the two apart, but Y·Yᵀ can, and
the image is taken out of the window by regression on the conjugate waveform.
"""

import math

import numpy as np

from pipeline.kernels.jit import kernel
from pipeline.kernels.linalg import cholesky, energy, mix, solve_lower
from pipeline.solvers.responses import across
from pipeline.types import Complex

_STRONGEST = 0.03  # of its source's power: the poorest mixers reject an image by some 20 dB
# Of an image's power lies along the mirrored wavefront, where mixers are alike. Two carriers at
# opposite offsets have conjugate waveforms too, so an image that fits no better is left in.
_MIRRORED = 0.4
_ROUNDING = 1e-12


def without_images(covariance: Complex, pseudo: Complex, snapshots: float) -> Complex:
    """`covariance` (1, M, M) itself, or less its images. `snapshots` is what it is worth."""
    sensors = len(pseudo)
    by_chance = (sensors + 4 * math.sqrt(sensors) + 4) / snapshots
    if by_chance > 0.7 or not _conjugate_share(covariance[0], pseudo) > by_chance:
        return covariance
    samples = _equivalent_samples(covariance[0], pseudo)
    values, vectors = np.linalg.eigh(covariance[0])
    waveforms, cleaned = samples @ vectors.conj() / np.sqrt(np.abs(values) + 1e-300), samples
    for j in np.flatnonzero(_STRONGEST * values > values[0] / 4)[::-1]:
        peers = values > _STRONGEST * values[j]  # the waveforms too strong to be its image
        conjugate = across(waveforms[:, peers], waveforms[:, j].conj())
        if (size := np.linalg.norm(conjugate)) < 0.1:  # a real waveform is its own image
            continue
        image = conjugate.conj() @ cleaned / size
        mirrored = across(vectors[:, peers], vectors[:, j].conj())
        if abs(np.vdot(mirrored, image)) ** 2 > _MIRRORED * _energy(mirrored) * _energy(image):
            cleaned = cleaned - np.outer(conjugate / size, image)
    return covariance if cleaned is samples else (cleaned.T @ cleaned.conj())[np.newaxis]


def _energy(vector: Complex) -> float:
    return float(np.vdot(vector, vector).real)


def _equivalent_samples(covariance: Complex, pseudo: Complex) -> Complex:
    """Y (2M, M) with these Yᵀ·conj(Y) and Yᵀ·Y, from the moments of its two parts."""
    plus, minus = (pseudo + covariance) / 2, (pseudo - covariance) / 2
    values, vectors = np.linalg.eigh(np.block([[plus.real, minus.imag], [plus.imag, -minus.real]]))
    parts = (vectors * np.sqrt(np.maximum(values, 0.0))).T
    return parts[:, : len(pseudo)] + 1j * parts[:, len(pseudo) :]


@kernel
def _conjugate_share(covariance: Complex, pseudo: Complex) -> float:
    """The share of the strongest waveform's conjugate that the channels predict: gᴴ·R⁻¹·g.

    By chance it is M/L. The waveform is z = wᴴ·x, with w from one step of the power method.
    """
    sensors, loudest = len(pseudo), 0
    for m in range(sensors):
        loudest = m if covariance[m, m].real > covariance[loudest, loudest].real else loudest
    weights, heard = np.empty((sensors, 1), np.complex128), np.empty((1, sensors), np.complex128)
    lower = np.empty_like(pseudo)
    for m in range(sensors):
        weights[m, 0] = covariance[loudest, m] / covariance[loudest, loudest].real  # conj(w)
        for n in range(sensors):
            lower[m, n] = covariance[m, n] * (1 + _ROUNDING * (m == n))
    mix(weights, covariance, heard)
    power = 0.0
    for m in range(sensors):
        power += (heard[0, m] * np.conj(weights[m, 0])).real
    mix(weights, pseudo, heard)
    if not cholesky(lower):
        return 0.0
    solve_lower(lower, heard.reshape(sensors, 1))
    return energy(heard) / power
