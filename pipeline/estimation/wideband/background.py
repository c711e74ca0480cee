"""The steady sound in each bin, learned from the windows in which that bin is at its quietest.

A bin that rises above it holds something new, such as a syllable. Whitening that bin against the
steady sound uncovers a talker behind a fan, while the bins that do not rise still show the fan.
"""

from typing import NamedTuple

import numpy as np

from pipeline.kernels.jit import lean
from pipeline.types import Complex, Indices, Real

_WINDOWS = 24  # over which the floor is found; under 3 s, in which any talker leaves each bin alone
_FEWEST_WINDOWS = 4
_FLOOR_QUANTILE = 0.2
_FLOOR_TO_MEAN = 1.3  # of a steady sound's power in one window
_RISE = 2.0  # over that mean, which chance gives to one bin in a hundred
_QUIET = 1.5  # over that mean, up to which a window is taken for the steady sound alone
_KEPT = 0.9  # of what has been learned, from one window to the next


class Rise(NamedTuple):
    """The n bins that hold something new."""

    bins: Indices
    steady: Complex  # (n, M, M): their steady sound's covariance, as a share of their power
    windows: Real  # (n,): how many it was learned from


class Background:
    def __init__(self, bins: int, sensors: int) -> None:
        self._powers, self._seen = np.empty((_WINDOWS, bins)), 0
        self._shapes = np.zeros((bins, sensors, sensors), np.complex128)  # Σ R/tr R
        self._windows = np.zeros(bins)

    def rise(self, covariance: Complex, powers: Real) -> Rise:
        """Take in a window (B, M, M) with these traces, and say what is new in it."""
        self._powers[self._seen % _WINDOWS] = powers
        self._seen += 1
        recent = self._powers[: self._seen]
        rank = int(_FLOOR_QUANTILE * len(recent))
        mean = _FLOOR_TO_MEAN * np.partition(recent, rank, axis=0)[rank]

        learned = (self._windows > 0.5) & (self._seen > _FEWEST_WINDOWS)
        risen = np.flatnonzero((powers > _RISE * mean) & learned)
        windows = self._windows[risen]
        shares = mean[risen] / (powers[risen] * windows)
        rise = Rise(risen, self._shapes[risen] * shares[:, None, None], windows)

        quiet = powers < _QUIET * mean
        _blend(self._shapes, covariance, quiet / powers)
        self._windows = _KEPT * self._windows + quiet
        return rise


@lean
def _blend(shapes: Complex, covariance: Complex, weights: Real) -> None:
    for b, weight in enumerate(weights):
        for m in range(shapes.shape[1]):
            for n in range(shapes.shape[2]):
                shapes[b, m, n] = _KEPT * shapes[b, m, n] + weight * covariance[b, m, n]
