"""The channels' own gains, as against those that a source's direction or nearness gives them.

A channel's gain scales all that it holds. An element's pattern scales a source and leaves the
noise, so to level such channels would raise the noise of one until it passed for a source.
"""

import numpy as np

from pipeline.types import Complex, Real

_MOST_BINS = 16  # in which the noise is measured
_EVEN = 0.5  # in ln power, so about 2 dB: so little is levelled whatever its cause
_LEAST = 1e-4  # of the mean channel's power
_LOADING = 1e-6  # of a channel's own power, so that noiseless input can be inverted


def channel_scales(covariance: Complex, powers: Real) -> Real:
    """(M,): what undoes the part of each channel's level on which its sound and its noise agree.

    Both are read in the loudest quarter of the bins (B, M, M), whose traces are `powers`. The
    noise is what the other channels cannot predict, 1/(R⁻¹)_mm.
    """
    sensors, loudest = covariance.shape[1], np.sort(np.argsort(powers)[-len(powers) // 4 :])
    shares = np.einsum("bmm->bm", covariance).real[loudest] / powers[loudest, None]
    sound = np.log(shares.mean(axis=0) * sensors + _LEAST)
    if np.ptp(sound) < _EVEN:
        return np.exp(-sound / 2)
    step = -(-len(loudest) // _MOST_BINS)
    loaded = covariance[loudest[::step]] / powers[loudest[::step], None, None]
    np.einsum("bmm->bm", loaded)[...] += _LOADING * (shares[::step] + _LEAST)
    noise = -np.log(np.abs(np.einsum("bmm->bm", np.linalg.inv(loaded)))).mean(axis=0)
    sound, noise = sound - sound.mean(), noise - noise.mean()
    scales = np.exp(-np.clip(noise, np.minimum(sound, 0), np.maximum(sound, 0)) / 2)
    return scales / np.sqrt(shares.mean(axis=0) @ scales**2)
