"""Taking out the image that a receiver's unequal I and Q paths put at each mirror frequency.

The image in bin k is ε·x*(−k), with an ε for each channel and frequency, so it is the part of x(k)
that x*(−k) predicts. With z_j for the mirror's waveforms, made uncorrelated and of unit energy,

    R(k) − Σ_j g_j·g_jᴴ,     g_j = Σ_l x_l(k)·z_lj*,

is free of it. Each term costs one of the L frames, and leaves another transmitter in bin k as it
was. A term is left out if it is too strong for an image, since z_j is then the image of bin k.
"""

import numpy as np

from pipeline.scan.filterbank import Spectra, products
from pipeline.types import Complex, Real

STRONGEST_IMAGE = 10**-1.8  # |ε|² of a receiver whose paths differ by 1.5 dB and 10°

_FAINTEST = 0.1  # of the noise: an image that cannot reach this is left in
_BY_CHANCE = 6.0  # times 1/L, the share of a bin that an unrelated waveform seldom predicts
_CLEAR = 30.0  # times the noise: what is left of a bin then still shows its signature
_LOADING = 1e-6  # of the mirror's power, which is rounding in single precision


def without_images(covariance: Complex, spectra: Spectra) -> Complex:
    """`covariance` (N, M, M), the sum over the frames of `spectra`, amended in place."""
    bins, frames, sensors = spectra.shape
    power = np.einsum("kmm->k", covariance).real
    noise = np.minimum(power, np.quantile(power, 0.25))  # or less than it, in a busy bin
    mirror = -np.arange(bins) % bins
    at = np.flatnonzero(STRONGEST_IMAGE * power[mirror] > _FAINTEST * noise)
    own, theirs, noise = power[at, None], power[mirror[at], None], noise[at, None]
    mirrored = covariance[mirror[at]].conj().astype(np.complex128)
    lower = np.linalg.cholesky(mirrored + _LOADING * theirs[..., None] * np.eye(sensors))
    cross = products(spectra[at], spectra[mirror[at]].conj())
    terms = _forward(lower, cross.conj().swapaxes(1, 2)).conj()  # g_j in rows
    removed, strengths = _energy(terms), _energy(lower.swapaxes(1, 2))
    excess = removed - STRONGEST_IMAGE * theirs
    taken = (excess <= _BY_CHANCE / frames * own) & (
        STRONGEST_IMAGE * strengths > _FAINTEST * noise
    )
    # Two transmitters whose carriers mirror each other share a waveform, besides their images.
    shared = (excess[:, :1] > 0) & ~taken[:, :1] & (own - removed[:, :1] > _CLEAR * noise)
    shared &= (theirs > STRONGEST_IMAGE * own) | (2 * removed[:, :1] < own)
    taken[:, :1] |= shared
    used = terms * taken[..., None]
    rest = covariance[at] - used.swapaxes(1, 2) @ used.conj()
    rest *= (frames / (frames - taken.sum(axis=1)))[:, None, None]
    # That power is the bin's own, and goes back along the signature that is left.
    back = np.flatnonzero(shared)
    along = np.einsum("kmn,kn->km", rest[back], terms[back, 0])
    along *= np.sqrt(excess[back, :1] / _energy(along)[:, None])
    rest[back] += along[:, :, None] * along[:, None].conj()
    covariance[at] = rest
    return covariance


def _energy(rows: Complex) -> Real:
    energy: Real = np.vecdot(rows, rows).real
    return energy


def _forward(lower: Complex, right: Complex) -> Complex:
    """L⁻¹·B for stacks of small triangular matrices, a row of all of them at a time."""
    solved = right.astype(np.complex128)
    for row in range(lower.shape[1]):
        solved[:, row] /= lower[:, row, row, None]
        solved[:, row + 1 :] -= lower[:, row + 1 :, row, None] * solved[:, None, row]
    return solved
