"""Whether a source's bins settle its direction.

Above the aliasing limit each bin has several directions that fit alike. They fall elsewhere in
each bin, so a sound that spans a band has only one. A whistle does not.
"""

import numpy as np

from pipeline.estimation.wideband.bins import Bins
from pipeline.estimation.wideband.claims import ballot_of, claim
from pipeline.estimation.wideband.field import phasors
from pipeline.types import Real

_ALIAS = 0.9  # of a beam's peak
_COMPARABLE = 0.6  # of the source's own support
_MOST_ALIASES = 16  # that are tried, nearest first
_NARROW = 0.15  # rms bandwidth over mean frequency; with more, even two elements settle it


def is_narrow(wavenumbers: Real, weights: Real) -> bool:
    """Whether the bins that a source fills lie so close together that it may be ambiguous."""
    filled = weights**4
    if not filled.sum() > 0:
        return False
    mean = filled @ wavenumbers / filled.sum()
    return bool(filled @ (wavenumbers - mean) ** 2 < filled.sum() * (_NARROW * mean) ** 2)


def equally_good(
    bins: Bins, grid: Real, trust: Real, loudest: int, direction: float, margin: float
) -> Real:
    """`direction`, and those of its aliases in bin `loudest` whose support is within `margin` of
    its own. `trust` (B,) is 0 outside the source's bins."""
    pattern = np.abs(phasors(bins.rates[loudest] * (grid - direction)).mean(axis=0)) ** 2
    padded = np.pad(pattern, 1)
    peaks = grid[(pattern > np.maximum(padded[:-2], padded[2:])) & (pattern > _ALIAS)]
    apart = np.abs(peaks - direction)
    aliases = peaks[np.argsort(apart)[1 : _MOST_ALIASES + 1]]
    if len(aliases) == 0:
        return np.array([direction])
    directions = np.append(direction, aliases)
    ballot = ballot_of(bins, bins.beams(directions), trust)
    support = np.array(
        [claim(ballot, alone)[0][0] for alone in np.eye(len(directions), dtype=bool)]
    )
    return directions[support >= max(support[0] - margin, _COMPARABLE * support[0])]
