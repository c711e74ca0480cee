"""Taking out the image that a receiver's unequal I and Q paths put at each mirror frequency.

The image in bin k is ε·x*(−k), with an ε for each channel and frequency, so it is the part of x(k)
that x*(−k) predicts. With z_j for the mirror's waveforms, made uncorrelated and of unit energy,

    R(k) − Σ_j g_j·g_jᴴ,     g_j = Σ_l x_l(k)·z_lj*,

is free of it. Each term costs one of the L frames, and leaves another transmitter in bin k as it
was. A term is left out if it is too strong for an image, since z_j is then the image of bin k.
"""

import numpy as np

from pipeline.scan.filterbank import Spectra
from pipeline.types import Complex, Real

STRONGEST_IMAGE = 10**-1.8  # |ε|² of a receiver whose paths differ by 1.5 dB and 10°

_FAINTEST = 0.15  # of the noise: an image that cannot reach this is left in
_BY_CHANCE = 6.0  # times 1/L, the share of a bin that an unrelated waveform seldom predicts
_TINY = 1e-30
_CLEAR = 30.0  # times the noise: what is left of a bin then still shows its signature
_ROUNDING = 1e-5  # of the mirror's power: single precision can tell no weaker waveform


def without_images(covariance: Complex, spectra: Spectra) -> Complex:
    """`covariance` (N, M, M), the sum over the frames of `spectra`, amended in place."""
    bins, frames, sensors = spectra.shape
    powers = np.einsum("kmm->km", covariance).real.copy()
    power, mirror = powers.sum(axis=1), -np.arange(bins) % bins
    # The floor, roughly: what one channel cannot predict of the others, in the quieter bins.
    unpredicted = power - _energy(covariance[:, 0] / np.sqrt(powers[:, :1] + _TINY))
    noise = np.minimum(power, np.quantile(np.maximum(unpredicted, _ROUNDING * power), 0.25))
    strongest = STRONGEST_IMAGE * power[mirror]
    least = np.maximum(_FAINTEST * noise / STRONGEST_IMAGE, _ROUNDING * power[mirror])
    at = np.flatnonzero(power[mirror] > least)
    mirrored, left = spectra[mirror[at]], powers[mirror[at]]
    kept = np.full(bins, frames, np.float32)
    for turn in range(sensors - 1):
        if not len(at):
            break
        # The next z*, which is what is left in the mirror's strongest channel.
        rows, pivots = np.arange(len(at)), left.argmax(axis=1)
        waveform = mirrored[rows, :, pivots][:, None]
        waveform /= np.sqrt(_energy(waveform))[..., None]
        term = (waveform @ spectra[at])[:, 0]
        removed = _energy(term)
        excess = removed - strongest[at]
        taken = excess <= _BY_CHANCE / frames * power[at]
        # Two transmitters whose carriers mirror each other share a waveform, besides their images.
        shared = ~taken & (turn == 0) & (power[at] - removed > _CLEAR * noise[at])
        shared &= (power[mirror[at]] > STRONGEST_IMAGE * power[at]) | (4 * removed < power[at])
        taken |= shared
        covariance[at[taken]] -= _outer(term[taken])
        kept[at[taken]] -= 1
        # That power is the bin's own, and goes back along the signature that is left.
        along = np.einsum("kmn,kn->km", covariance[at[shared]].astype(complex), term[shared])
        covariance[at[shared]] += _outer(along) * (excess[shared] / _energy(along))[:, None, None]

        parts = waveform.conj() @ mirrored
        left = left - np.abs(parts[:, 0]) ** 2
        more = left.sum(axis=1) > least[at]
        mirrored = mirrored[more] - waveform[more].swapaxes(1, 2) * parts[more]
        at, left = at[more], left[more]
    covariance *= (frames / kept)[:, None, None]
    return covariance


def _energy(rows: Complex) -> Real:
    energy: Real = np.vecdot(rows, rows).real
    return energy


def _outer(rows: Complex) -> Complex:
    return rows[:, :, None] * rows[:, None].conj()
