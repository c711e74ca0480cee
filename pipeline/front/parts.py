"""Covariances of long windows as sums over their parts, which overlapping windows share."""

import functools
import math

import numpy as np

from pipeline.planning.plan import Plan
from pipeline.types import Real, Samples

_SHORTEST_PART = 1024  # samples; shorter ones cost more to keep than to sum again
_PIECE_VALUES = 2**14  # are widened at a time, and so stay in the cache


def has_parts(plan: Plan) -> bool:
    """Whether the samples are themselves the snapshots, and the windows' edges lie far apart."""
    return plan.band is None and math.gcd(plan.window, plan.hop) >= _SHORTEST_PART


class PartSums:
    """R = Σ_p R_p over a window's parts, each of gcd(window, hop) samples.

    Nothing is ever subtracted, so no error outlives its part. A part's sum has the same bits in
    whichever window it is first met. Samples of single precision are multiplied in double.
    """

    def __init__(self, plan: Plan) -> None:
        self._size = math.gcd(plan.window, plan.hop)
        self._step = plan.hop // self._size
        self._sums: dict[int, Real] = {}  # of the last window, by their place in the stream

    def products(self, seq: int, samples: Samples) -> Real:
        """(1, 2M, 2M) of window `seq`, from its samples (n, M)."""
        parts = enumerate(samples.reshape(-1, self._size, samples.shape[1]), seq * self._step)
        known = self._sums
        self._sums = {p: known[p] if p in known else _products(part) for p, part in parts}
        return functools.reduce(np.add, self._sums.values())[np.newaxis]


def _products(part: Samples) -> Real:
    """(2M, 2M), summed over samples (n, M)."""
    rows = max(_PIECE_VALUES // part.shape[1], _SHORTEST_PART)
    values = part.view(part.real.dtype)
    total = np.zeros((values.shape[1], values.shape[1]))
    for at in range(0, len(values), rows):
        piece = values[at : at + rows].astype(np.float64, copy=False)
        total += piece.T @ piece
    return total
