"""Taking out the image that a receiver's unequal I and Q paths put at each mirror frequency.

The image in bin k is ε·x*(−k), with an ε for each channel and frequency. It is the only part of
x(k) that x*(−k) predicts, so it is absent from the partial covariance

    R(k) − C·R*(−k)⁻¹·Cᴴ,     C = Σ_l x_l(k)·x_l(−k)ᵀ.

That costs M of the L frames, and leaves another transmitter in bin k as it was.
"""

import numpy as np

from pipeline.scan.filterbank import Spectra, products
from pipeline.types import Complex

STRONGEST_IMAGE = 10**-1.8  # |ε|² of a receiver whose paths differ by 1.5 dB and 10°

_FAINTEST = 0.1  # of a bin's power: an image that cannot reach this is left in it
_BY_CHANCE = 2.0  # times M/L, the share of a bin that an unrelated mirror predicts
_LOADING = 1e-6  # of the mirror's power, which is rounding in single precision


def without_images(covariance: Complex, spectra: Spectra) -> Complex:
    """`covariance` (N, M, M), the sum over the frames of `spectra`, amended in place."""
    bins, frames, sensors = spectra.shape
    power = np.einsum("kmm->k", covariance).real
    mirror = -np.arange(bins) % bins
    # The least that a bin's noise can be, which an image must stand above to matter.
    noise = np.minimum(power, np.quantile(power, 0.25))
    at = np.flatnonzero(STRONGEST_IMAGE * power[mirror] > _FAINTEST * noise)
    if not len(at):
        return covariance
    cross = products(spectra[at], spectra[mirror[at]].conj()).astype(np.complex128)
    theirs = covariance[mirror[at]].conj().astype(np.complex128)
    theirs += _LOADING * power[mirror[at], None, None] * np.eye(sensors)
    predicted = cross @ np.linalg.solve(theirs, cross.conj().swapaxes(1, 2))
    removed = np.einsum("kmm->k", predicted).real
    # What is too strong for an image is the original of one, or a sideband of a real signal.
    chance = _BY_CHANCE * sensors / frames * power[at]
    image = removed <= chance + STRONGEST_IMAGE * power[mirror[at]]
    at = at[image]
    covariance[at] = (covariance[at] - predicted[image]) * (frames / (frames - sensors))
    return covariance
