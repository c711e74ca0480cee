"""Traces with their own starts, gaps and rates, put on one grid of times."""

import math
from collections import Counter
from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np

from nodes.sources.captures.capture import merged
from pipeline.types import Real

_ON_GRID = 0.01  # samples, which is 2° of phase at half the rate
_LOBES = 20  # on each side, of the windowed sinc that interpolates and that filters
_RAGGED = 0.1  # of a run: a channel that is this late at an end is waited for


class Piece(NamedTuple):
    start: int
    values: Real

    @property
    def stop(self) -> int:
        return self.start + len(self.values)


def on_grid(trace: Any, origin_ns: int, rate_hz: float) -> Piece:
    """Its values at origin + n/rate, where `rate_hz` is no higher than its own.

    A start between two samples is interpolated, since half a sample is a large error of speed.
    """
    first = (trace.stats.starttime.ns - origin_ns) * 1e-9 * rate_hz
    values, ratio = np.asarray(trace.data, float), trace.stats.sampling_rate / rate_hz
    drift = len(values) * abs(1 - 1 / ratio)
    if abs(first - round(first)) + drift < _ON_GRID:
        return Piece(round(first), values)

    from obspy.signal.interpolation import lanczos_interpolation
    from scipy.signal import firwin, oaconvolve

    start = math.ceil(first)
    offset = (start - first) * ratio
    count = math.floor((len(values) - 1 - offset) / ratio - 1e-9) + 1
    if count < 1:
        return Piece(start, values[:0])
    level = float(np.median(values))  # a digitiser's offset would ring at the ends
    values = values - level
    if ratio > 1.01:
        taps = firwin(2 * round(_LOBES * ratio) + 1, 0.92 / ratio)
        values = np.ascontiguousarray(oaconvolve(values, taps, "same"))
    return Piece(start, level + lanczos_interpolation(values, 0, 1, offset, ratio, count, _LOBES))


def runs_of(channels: Sequence[Sequence[Piece]]) -> list[range]:
    """Where over half the channels have samples, less the ragged ends of each such stretch."""
    changes: Counter[int] = Counter()
    for pieces in channels:
        reached = min((piece.start for piece in pieces), default=0)
        for piece in sorted(pieces, key=lambda each: each.start):  # they may overlap
            changes[max(piece.start, reached)] += 1
            changes[reached := max(piece.stop, reached)] -= 1
    edges = sorted(changes)
    counts = accumulate(changes[edge] for edge in edges)
    parts = [(range(*ends), count) for ends, count in zip(pairwise(edges), counts, strict=False)]
    parts = [(part, count) for part, count in parts if 2 * count > len(channels)]
    runs = []
    for run in merged(part for part, _ in parts):
        slack, own = _RAGGED * len(run), [each for each in parts if each[0].start in run]
        first = max((x for x in own if x[0].start <= run.start + slack), key=lambda x: x[1])
        last = max((x for x in own[::-1] if x[0].stop >= run.stop - slack), key=lambda x: x[1])
        runs.append(range(first[0].start, last[0].stop))
    return runs
