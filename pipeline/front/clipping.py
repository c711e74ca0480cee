"""Whether samples pile up at a limit, judged from one window alone and at any scale.

A limit is a channel's largest or smallest value, in I or in Q. Of all sound signals a sinusoid
dwells longest at its peak. Quantised in steps of q, it has the share √(q/w) of its values within w
of the peak at the peak itself. A channel is clipped when far more than that lie at its limits.
"""

import math

import numpy as np
from numpy.typing import NDArray

from pipeline.front.queue import in_double
from pipeline.types import Indices, Real, Samples

MOST_ROWS = 2048  # of a longer window, so many are taken at even steps

_FEW_VALUES = 2**13  # so few take longer to pass through NumPy's calls than to sort
_NEAR_LEVELS, _FEWEST_LEVELS = 8, 3  # the distinct values just inside a limit, which span w
_PILE_UP = 5  # times their mean count; a periodic signal repeats each of its values alike
_EVIDENCE = 20.0  # −ln of the chance of such counts, over all of a channel's limits
_MOST_AT_ONE_LIMIT = 0.6  # of the values; more than that is a signal's level of rest
_FLAT_TOP = 0.15  # of real values at each end of full scale, which is proof enough
_FULL_SCALES = 2.0 ** np.array([0, 15, 23, 31])
_ROUNDING = 1e-9  # of the range: values closer than this are one level
_PURE = 0.007  # the RMS misfit, over the peak, within which a waveform is a tone or of one modulus
_PIECE, _LAGS = 192, (1, 7, 23)  # samples over which a tone keeps its frequency, and spans in them


def clipped_values(samples: Samples) -> Indices:
    """How many of the values examined are clipped: from windows (W, n, M) to (W, M)."""
    windows, length, sensors = samples.shape
    if not may_be_clipped(samples):
        return np.zeros((windows, sensors), np.int64)
    stride = math.ceil(length / MOST_ROWS)
    return _count(samples, in_double(samples[:, ::stride]).view(np.float64), stride)


def may_be_clipped(samples: Samples) -> bool:
    """A quick screen of windows (W, n, M): whether some limit occurs often enough to count."""
    if (length := samples.shape[1]) < _PILE_UP + _FEWEST_LEVELS:
        return False
    rows = samples[:, :: math.ceil(length / MOST_ROWS)].view(samples.real.dtype)
    columns = rows.swapaxes(1, 2).copy()
    if columns.size <= _FEW_VALUES:
        columns.sort()
        lowest = columns[..., 0] == columns[..., _PILE_UP - 1]
        return bool(np.count_nonzero(lowest | (columns[..., -1] == columns[..., -_PILE_UP])))
    limits = columns.min(axis=2, keepdims=True), columns.max(axis=2, keepdims=True)
    once = np.count_nonzero(limits[0] == limits[0])  # each column has its limit, unless that is NaN
    return any(np.count_nonzero(columns == each) >= once + _PILE_UP - 1 for each in limits)


@np.errstate(over="ignore", invalid="ignore")
def _count(samples: Samples, rows: Real, stride: int) -> Indices:
    """`rows` (W, n, columns) are the real values of each `stride`th sample."""
    windows, _, sensors = samples.shape
    counts = np.zeros((windows, sensors), np.int64)
    length, parts = rows.shape[1], rows.shape[2] // sensors
    # NumPy is quick along the axis that is contiguous, so that should be the longer one.
    if length > counts.size * parts:
        columns = np.ascontiguousarray(rows.transpose(0, 2, 1)).reshape(-1, length).T
    else:
        columns = np.ascontiguousarray(rows.transpose(1, 0, 2)).reshape(length, -1)
    limits = np.array([columns.max(axis=0), columns.min(axis=0)])
    at_limit = np.array([(columns == each).sum(axis=0, dtype=np.int16) for each in limits])
    piled = (at_limit >= _PILE_UP) & (at_limit <= _MOST_AT_ONE_LIMIT * length)
    if not piled.any():
        return counts
    side, column = np.nonzero(piled & (limits != 0))  # 0 is digital silence
    evidence = _evidence(np.abs(columns.T[column] - limits[side, column, np.newaxis]))
    if parts == 1:  # a clipped test tone that is free of noise has too few levels to tell by
        flat = (at_limit >= _FLAT_TOP * length) & _at_full_scale(limits)
        evidence[flat.all(axis=0)[column]] = _EVIDENCE
    at_limit = at_limit[side, column] * (evidence > 0)
    certain = np.bincount(column // parts, evidence, counts.size) >= _EVIDENCE
    counts[...] = (np.bincount(column // parts, at_limit, counts.size) * certain).reshape(
        -1, sensors
    )
    for w, m in np.argwhere(counts).tolist():
        peak = stride * int(np.abs(in_double(samples[w, ::stride, m])).argmax())
        around = in_double(samples[w, max(peak - MOST_ROWS // 4, 0) :, m][:MOST_ROWS])
        counts[w, m] *= not is_pure(np.where(np.isfinite(around), around, 0))
    return counts


def _at_full_scale(limits: Real) -> NDArray[np.bool_]:
    """Of sound in 16 bits or more, as counts or scaled to ±1."""
    shares = np.abs(limits)[..., np.newaxis] / _FULL_SCALES
    return np.any((shares >= 1 - 2.0**-15) & (shares <= 1), axis=-1)


def _evidence(depth: Real) -> Real:
    """From distances to a limit (R, n), Chernoff's exponent (R,) for so many being at it."""
    depth = np.sort(depth, axis=1)
    gaps = np.diff(depth, axis=1)
    distinct = gaps > _ROUNDING * depth[:, -1:]
    level = distinct.cumsum(axis=1, dtype=np.int32)  # of all values but the first
    near = np.minimum(level[:, -1:] - 1, _NEAR_LEVELS)  # the last level is the other limit
    at_limit = 1 + np.count_nonzero(level == 0, axis=1)
    within = 1 + np.count_nonzero(level <= near, axis=1)
    near = near[:, 0]
    piled = (near >= _FEWEST_LEVELS) & (at_limit * near >= _PILE_UP * (within - at_limit))
    step = gaps.min(axis=1, where=distinct, initial=np.inf)[piled]
    width = depth[piled, within[piled] - 1] + step
    share, expected = at_limit[piled] / within[piled], np.sqrt(step / width)
    divergence = share * np.log(share / expected)
    divergence += (1 - share) * np.log((1 - share) / (1 - expected))
    evidence = np.zeros(len(depth))
    evidence[piled] = within[piled] * divergence * (share > expected)
    return evidence


def is_pure(signal: Samples) -> bool:
    """Whether (n,) has one modulus, is made of held symbols, or is a sinusoid around its peaks.

    Without noise, such a signal can return to its very peak as often as it likes.
    """
    signal = signal / np.abs(signal).max()
    moves = signal[1:] != signal[:-1]
    if np.abs(signal).std() < _PURE or not (moves[1:] & moves[:-1]).any():
        return True
    count = max(len(signal) // _PIECE, 1)
    pieces = signal[: len(signal) // count * count].reshape(count, -1)
    peaks = np.abs(pieces).max(axis=1)
    pieces = pieces[peaks >= peaks.max() - _PURE]
    pure = (pieces != pieces[:, :1]).any(axis=1)
    for lag in _LAGS:
        if 8 * lag <= pieces.shape[1] and pure.mean() >= 0.5:
            pure &= _tone_misfit(pieces, lag) < _PURE
    return bool(pure.mean() >= 0.5)


def _tone_misfit(pieces: Samples, lag: int) -> Real:
    """For each row, the RMS by which it departs from a sinusoid's x[k − lag] + x[k + lag] = c·x[k].

    A slow waveform of any shape nearly obeys this at a short lag, but not at a long one.
    """
    middle, around = pieces[:, lag:-lag], pieces[:, : -2 * lag] + pieces[:, 2 * lag :]
    middle, around = (each - each.mean(axis=1, keepdims=True) for each in (middle, around))
    factor = np.vecdot(middle, around) / np.maximum(np.vecdot(middle, middle).real, _ROUNDING)
    residual = around - factor[:, np.newaxis] * middle
    return residual.std(axis=1) / math.sqrt(6)  # an error in a sample counts up to 6 times
