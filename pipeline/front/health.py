"""Which channels of a window are dead, judged from that window alone."""

import math

import numpy as np
from numpy.typing import NDArray

from pipeline.array.channels import WEAK, channel_powers
from pipeline.array.elements import B_FORMATS, ModelledArray
from pipeline.array.geometry import grid_pitch
from pipeline.array.patterned import PatternedArray
from pipeline.array.spatial import Array
from pipeline.diagnosis.geometry import Geometry
from pipeline.diagnosis.wavefront import wavefronts
from pipeline.types import Complex, Real, Samples

Mask = NDArray[np.bool_]
Elements = Real | PatternedArray  # ideal ones are points (M, 3), in wavelengths

_FEWEST_SAMPLES = 4  # in fewer, a live channel can fade or repeat itself by chance
_MOST_ROWS = 256  # samples enough to tell how finely a window is quantised
_ONE_WAVEFRONT = 0.9  # share of the power
_NOISE_MARGIN = 1 / 30  # a live channel has at least this share of the others' noise
_ROUNDING = 1e-13  # noise this far below the signal is that of single precision


def all_alive(samples: Samples, powers: list[float]) -> bool:
    """The quickest screen, of clean windows (W, n, M) and all their channels' powers at once."""
    moving = not np.count_nonzero(samples[:, 0] == samples[:, -1])
    return moving and min(powers) >= WEAK * max(powers)


def suspect_windows(samples: Samples, covariances: Complex) -> Mask:
    """A quick screen, from (W, n, M) and (W, B, M, M): which windows may have a dead channel."""
    length = samples.shape[1]
    if length < _FEWEST_SAMPLES:
        return np.zeros(len(samples), bool)
    powers = channel_powers(covariances)
    first = samples[:, 0]
    still = (first == samples[:, length // 2]) & (first == samples[:, -1])
    return (still | (powers < WEAK * powers.max(axis=1, keepdims=True))).any(axis=1)


def missing_channels(invalid: Mask, spoilt: Mask) -> Mask:
    """The channels that lack most of the samples that another has, or that spoil every snapshot.

    `invalid` (n, M) marks the NaNs among the samples, and `spoilt` (L, M) among the snapshots.
    """
    present = len(invalid) - np.array([np.count_nonzero(column) for column in invalid.T])
    useless = spoilt.all(axis=0)
    return (2 * present < present.max()) | (useless & ~useless.all())


def constant_channels(samples: Samples) -> Mask:
    """The channels whose samples (n, M) are all one number."""
    constant = samples[0] == samples[-1]
    for channel in np.flatnonzero(constant):
        constant[channel] = (samples[:, channel] == samples[0, channel]).all()
    return constant


def silent_channels(
    samples: Samples, covariance: Complex, points: Elements, constant: Mask, skip: Mask
) -> Mask:
    """The channels, bar `skip`, that are stuck or far weaker than the rest.

    `samples` is (n, M) and finite outside `skip`.
    """
    dead = np.zeros_like(skip)
    varying = ~constant & ~skip
    if len(samples) < _FEWEST_SAMPLES or not varying.any():
        return dead
    powers = channel_powers(covariance)
    weak = (powers < WEAK * np.sort(powers[varying])[varying.sum() // 2]) & ~skip
    strong = varying & ~weak
    rows = samples[:: math.ceil(len(samples) / _MOST_ROWS)]
    if not (constant | weak).any() or not _above_quantisation(rows[:, strong]):
        return dead
    if weak.any():
        weak &= ~_may_be_alive(covariance, points, strong, weak)
    return weak | (constant & (samples[0] != 0))


def weak_channels(covariance: Complex, snapshots: int, points: Elements, skip: Mask) -> Mask:
    """The channels, bar `skip`, that are far weaker than the rest, by a covariance (M, M) alone."""
    powers = covariance.diagonal().real
    if snapshots < _FEWEST_SAMPLES or not (heard := powers[powers > _ROUNDING * powers.max()]).size:
        return (powers == 0) & ~skip & powers.any()
    weak = (powers < WEAK * np.sort(heard)[len(heard) // 2]) & ~skip
    if weak.any():
        weak &= ~_may_be_alive(covariance[np.newaxis], points, ~weak & ~skip, weak)
    return weak


def elements_of(array: Array, wavenumber: float) -> Elements:
    return array if isinstance(array, PatternedArray) else array.points * wavenumber


def _may_be_alive(covariance: Complex, points: Elements, strong: Mask, weak: Mask) -> Mask:
    """Which `weak` channels may be in a null, by the covariance (B, M, M).

    No null of a field lasts across the bins of a wide band. That of a pattern can, but leaves the
    channel its noise. B-format is mixed from all its capsules, or panned with no noise at all.
    """
    if not isinstance(points, PatternedArray):
        narrow = len(covariance) == 1
        return _in_nulls(covariance[0], points, strong, weak) if narrow else np.zeros_like(weak)
    if isinstance(points, ModelledArray) and points.elements in B_FORMATS:
        return weak
    if strong.sum() < 2:  # one channel cannot tell its noise from its signal
        return weak & (channel_powers(covariance) > 0)
    noise = np.linalg.eigvalsh(covariance[:, strong][:, :, strong])[:, 0].sum()
    return weak & (channel_powers(covariance) > _NOISE_MARGIN * max(noise, 0.0))


def _above_quantisation(samples: Samples) -> bool:
    """Whether these channels move by so many steps that no live one would stand still."""
    parts = np.sort(np.ascontiguousarray(samples).view(np.float64), axis=0)
    gaps = parts[1:] - parts[:-1]
    step = gaps.min(where=gaps > 0, initial=math.inf)
    spread = np.sort(parts.std(axis=0))[parts.shape[1] // 2]
    return bool(spread > step * max(0.6, 6 / math.sqrt(len(samples))))


def _in_nulls(covariance: Complex, points: Real, strong: Mask, weak: Mask) -> Mask:
    """Which `weak` channels may be alive, in a null of the field that the `strong` ones see.

    Only coherent sources cancel, and they make a field of rank one that is not a plane wave.
    The noise does not cancel, so a channel in their null still has about the others' noise.
    """
    field, none = covariance[strong][:, strong], np.zeros_like(weak)
    # The norm bounds the largest eigenvalue.
    if len(field) < 2 or np.linalg.norm(field / field.trace().real) < _ONE_WAVEFRONT:
        return none
    values, vectors = np.linalg.eigh(field)
    noise = values[:-1].mean()
    floor = _NOISE_MARGIN * noise if noise > _ROUNDING * values[-1] else 0.0
    noisy = weak & (covariance.diagonal().real >= floor)
    if not noisy.any():
        return none
    # Two waves that null every other element look like one wave to the rest.
    thinned = (_pitches(points[strong]) > 1.5 * _pitches(points[strong | noisy])).any()
    return noisy if thinned or not _is_plane_wave(vectors[:, -1], points[strong]) else none


def _pitches(points: Real) -> Real:
    """The grid's pitch in wavelengths along x, y and z; a half where it is finer, or no grid."""
    offsets = (points - points.min(axis=0)).T
    return np.array([(grid_pitch(x, smallest=0.5) if x.any() else None) or 0.5 for x in offsets])


def _is_plane_wave(unit_vector: Complex, points: Real) -> bool:
    if not (geometry := Geometry(points)).dimensions:
        return abs(unit_vector.sum()) ** 2 > _ONE_WAVEFRONT * len(points)
    fronts = wavefronts(unit_vector[np.newaxis], np.ones(1), geometry)
    return fronts.polish(fronts.scan()).power > _ONE_WAVEFRONT * len(points)
