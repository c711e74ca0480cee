"""Which channels of a window are dead, judged from that window alone."""

import math

import numpy as np
from numpy.typing import NDArray

from pipeline.types import Complex, Real, Samples

Mask = NDArray[np.bool_]

WEAK = 1e-3  # a channel with less than this share of the median channel's power is dead
_FEWEST_SAMPLES = 4  # in fewer, a live channel can fade or repeat itself by chance
_MOST_ROWS = 256  # samples enough to tell how finely a window is quantised
_ONE_WAVEFRONT = 0.9  # share of the power


def suspect_windows(samples: Samples, covariances: Complex) -> Mask:
    """A quick screen, from (W, n, M) and (W, B, M, M): which windows may have a dead channel."""
    length = samples.shape[1]
    if length < _FEWEST_SAMPLES:
        return np.zeros(len(samples), bool)
    powers = channel_powers(covariances)
    first = samples[:, 0]
    still = (first == samples[:, length // 2]) & (first == samples[:, -1])
    return (still | (powers < WEAK * powers.max(axis=1, keepdims=True))).any(axis=1)


def channel_powers(covariance: Complex) -> Real:
    """The diagonal, summed over bins: from (..., B, M, M) to (..., M)."""
    return covariance.diagonal(axis1=-2, axis2=-1).real.sum(axis=-2)


def missing_channels(invalid: Mask) -> Mask:
    """From a mask (n, M) of NaNs, the channels that lack most samples that the others have."""
    if len(invalid) < 2:
        # One snapshot would otherwise be estimated from whatever part of it is left.
        return np.zeros(invalid.shape[1], bool)
    present = len(invalid) - invalid.sum(axis=0)
    return 2 * present < np.sort(present)[-2]


def silent_channels(samples: Samples, covariance: Complex, positions: Real, skip: Mask) -> Mask:
    """The channels, bar `skip`, that are stuck or far weaker than the rest.

    `samples` is (n, M) and finite outside `skip`; `positions` are in wavelengths.
    """
    dead = np.zeros_like(skip)
    if len(samples) < _FEWEST_SAMPLES:
        return dead
    constant = (samples[0] == samples[-1]) & ~skip
    constant[constant] = (samples[:, constant] == samples[0, constant]).all(axis=0)
    varying = ~constant & ~skip
    if not varying.any():
        return dead
    powers = channel_powers(covariance)
    weak = (powers < WEAK * np.sort(powers[varying])[varying.sum() // 2]) & ~skip
    strong = varying & ~weak
    rows = samples[:: math.ceil(len(samples) / _MOST_ROWS)]
    if not (constant | weak).any() or not _above_quantisation(rows[:, strong]):
        return dead
    if len(covariance) == 1 and weak.any():
        floor = _standing_wave_floor(covariance[0][np.ix_(strong, strong)], positions[strong])
        dead = weak & (powers < floor)
    else:
        dead = weak
    return dead | (constant & (samples[0] != 0))


def _above_quantisation(samples: Samples) -> bool:
    """Whether these channels move by so many steps that no live one would stand still."""
    parts = np.ascontiguousarray(samples).view(np.float64)
    gaps = np.diff(np.sort(parts, axis=0), axis=0)
    step = gaps[gaps > 0].min(initial=math.inf)
    spread = math.sqrt(np.median(samples.var(axis=0)) * samples.shape[1] / parts.shape[1])
    return bool(spread > step * max(0.6, 6 / math.sqrt(len(samples))))


def _standing_wave_floor(covariance: Complex, positions: Real) -> float:
    """The least power of a live channel in a null of this field; infinite if it has no nulls.

    Only coherent sources cancel: they make a field of rank one that is not a plane wave. The
    noise does not cancel, so a channel in their null still has about the others' noise.
    """
    if len(positions) < 3:
        return math.inf
    values, vectors = np.linalg.eigh(covariance)
    if values[-1] < _ONE_WAVEFRONT * values.sum():
        return math.inf
    sines = np.linspace(-1, 1, int(32 * np.ptp(positions)) + 16)
    beam = np.abs(np.exp(-2j * np.pi * np.outer(sines, positions)) @ vectors[:, -1]) ** 2
    if beam.max() > _ONE_WAVEFRONT * len(positions):
        return math.inf
    noise = float(values[:-1].mean())
    return noise / 30 if noise > 1e-13 * values[-1] else 0.0
