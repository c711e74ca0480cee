"""Whether a source's bins settle its direction.

Above the aliasing limit each bin has several directions that fit alike. They fall elsewhere in
each bin, so a sound that spans a band has only one. A whistle does not.
"""

import numpy as np

from pipeline.estimation.wideband.association import associate, statistics_of
from pipeline.estimation.wideband.bins import Bins
from pipeline.kernels.manifold import Manifold
from pipeline.kernels.places import distance
from pipeline.kernels.scan import NO_PROOF, beam_peaks
from pipeline.solvers.responses import responses
from pipeline.types import Complex, Real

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
    manifold: Manifold, bins: Bins, trust: Real, loudest: int, direction: complex, margin: float
) -> Complex:
    """`direction`, and those of its aliases in bin `loudest` whose support is within `margin` of
    its own. `trust` (B,) is 0 outside the source's bins."""
    alone = manifold._replace(wavenumbers=manifold.wavenumbers[[loudest]])
    atom = responses(alone, np.array([direction])).reshape(1, 1, -1)
    peaks = beam_peaks(alone, atom, atom.size**-2, _ALIAS, NO_PROOF).directions
    apart = [distance(alone, peak, direction) for peak in peaks]
    aliases = peaks[np.argsort(apart)[1 : _MOST_ALIASES + 1]]
    if len(aliases) == 0:
        return np.array([direction])
    directions = np.append(direction, aliases)
    stats = statistics_of(bins, bins.beams(directions), trust)
    support = np.array(
        [associate(stats, only)[0][0] for only in np.eye(len(directions), dtype=bool)]
    )
    return directions[support >= max(support[0] - margin, _COMPARABLE * support[0])]
