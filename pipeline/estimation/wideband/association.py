"""Associating bins with candidates: each bin is assigned to the few atoms that explain it best.

A bin goes first to the atom with the highest likelihood ratio. All that is correlated with that
atom's waveform is then cancelled, R ← R − R·a·aᴴ·R/(aᴴRa), and the next atom is chosen on the
rest. A reflection is a copy of its source, so it gets no support from the bins of the direct wave.
A second talker has bins of its own. A candidate's support is the sum of its log likelihood ratios.

A faint, steady source is assigned no bin. It is found by a second test, on what the assigned atoms
leave, whose log likelihood ratios of either sign are summed over all the bins.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pipeline.estimation.wideband.bins import Beams, Bins
from pipeline.kernels.jit import kernel, lean
from pipeline.kernels.linalg import copy, power
from pipeline.types import Complex, Real

_MOST_ATOMS = 3  # in one bin
_LEAST_DISTINCT = 0.4  # of an atom's energy must lie outside the span of those assigned before
_LEAST_LEFT = 0.003  # of a bin's power; array error leaves this much
_LEAST_NOISE_LEFT = 0.05  # of the noise's power; in less, no further atom can be tested
_PUREST = 0.98  # a share above this is no further evidence
_SEARCH_COST = 2.0  # in log likelihood: what the best of several directions gets from noise
_SNAPSHOTS_PER_ATOM = 0.7  # that taking out a waveform uses up
_SATURATION = 10.0  # so that no few bins outweigh the rest
_NEIGHBOURS, _CONFIRMING = 3, 10.0  # bins on each side, and support in them that noise seldom has
_FAINT = 1.6  # the share of the faint source that is sought, over the share by chance
_FAINT_OVERLAP = 0.2  # the squared correlation above which two atoms would count one source twice


class Statistics(NamedTuple):
    """The sufficient statistics of K candidates."""

    gram: Complex  # (B, K, K): AᴴA
    cross: Complex  # (B, K, K): AᴴRA, with tr R = 1
    square: Complex  # (B, K, K): AᴴR²A
    chance: Real  # (B, K)
    trust: Real  # (B,)
    risen: Real  # (B,): 1 where a bin holds something new, and else 0
    snapshots: float  # independent ones, in each bin


def statistics_of(bins: Bins, beams: Beams, trust: Real) -> Statistics:
    square = beams.outputs.conj().mT @ beams.outputs
    return Statistics(
        beams.gram, beams.cross, square, beams.chance, trust, bins.risen, bins.snapshots
    )


@lean
def _log_likelihood_ratio(share: float, chance: float, snapshots: float) -> float:
    """The log likelihood ratio of a source to noise, where an atom holds `share` of the power.

    The rest of the noise is taken as white over as many dimensions as `chance` implies, and at
    least one.
    """
    share = min(share, _PUREST)
    if share <= chance:
        return 0.0
    others = max(1 / chance - 1, 1.0)
    ratio = share * (1 - chance) / (chance * (1 - share))
    return snapshots * ((1 + others) * math.log((ratio + others) / (1 + others)) - math.log(ratio))


@lean
def _deflate(gram: Complex, cross: Complex, square: Complex, w: int) -> None:
    """Take atom w's waveform out of R, and that atom out of the others."""
    for j in range(len(gram)):
        for k in range(len(gram)):
            if j != w and k != w:
                left, right = cross[j, w] / cross[w, w].real, cross[w, k] / cross[w, w].real
                square[j, k] += left * (square[w, w] * right - square[w, k]) - square[j, w] * right
                cross[j, k] -= left * cross[w, k]
                gram[j, k] -= gram[j, w] * gram[w, k] / gram[w, w].real


@lean
def _overlaps_stronger(gram: Complex, active: NDArray[np.bool_], k: int) -> bool:
    """Whether a stronger candidate's atom is much like atom k."""
    for j in range(k):
        if active[j] and power(gram[j, k]) > _FAINT_OVERLAP * (gram[j, j] * gram[k, k]).real:
            return True
    return False


@lean
def _associate_bin(
    stats: Statistics, b: int, active: NDArray[np.bool_], work: Complex, assigned: Real, faint: Real
) -> None:
    """Fill `assigned` for the atoms that bin b goes to, and `faint` for the test of the others.

    Each is (2, K): the log likelihood ratio, and the share of the bin's power.
    """
    gram, cross, square = work[0], work[1], work[2]
    copy(stats.gram[b], gram)
    copy(stats.cross[b], cross)
    copy(stats.square[b], square)
    left, noise_left = 1.0, 1.0  # of the power, and of the power that noise alone would have
    for earlier in range(_MOST_ATOMS):
        snapshots = stats.snapshots - earlier * _SNAPSHOTS_PER_ATOM
        chosen, best, its_share = -1, _SEARCH_COST, 0.0
        for k in range(len(active)):
            distinct = gram[k, k].real > _LEAST_DISTINCT * stats.gram[b, k, k].real
            if active[k] and assigned[1, k] == 0 and distinct:
                share = cross[k, k].real / (gram[k, k].real * left)
                chance = stats.chance[b, k] / noise_left
                ratio = _log_likelihood_ratio(share, chance, snapshots)
                if ratio > best:
                    chosen, best, its_share = k, ratio, share
                if not _overlaps_stronger(stats.gram[b], active, k):
                    excess = share / chance * (1 - 1 / _FAINT)
                    faint[0, k], faint[1, k] = snapshots * (excess - math.log(_FAINT)), chance
        if chosen < 0:
            return
        for k in range(len(active)):  # that test counts only in what the last atom leaves
            faint[0, k] = faint[1, k] = 0.0
        assigned[0, chosen] = _SATURATION * math.log1p((best - _SEARCH_COST) / _SATURATION)
        assigned[1, chosen] = its_share
        left -= square[chosen, chosen].real / cross[chosen, chosen].real
        noise_left -= stats.chance[b, chosen]
        if left < _LEAST_LEFT or noise_left < _LEAST_NOISE_LEFT:
            return
        _deflate(gram, cross, square, chosen)


@lean
def _confidence(risen: Real, assigned: Real, b: int, k: int) -> float:
    """From 0 to 1. A bin holds sound if it has risen, or if steady bins beside it agree with it.
    Noise gives lone assignments."""
    support = _CONFIRMING * risen[b]
    for near in range(max(b - _NEIGHBOURS, 0), min(b + _NEIGHBOURS + 1, len(assigned))):
        support += assigned[near, 0, k] * (1 - risen[near])
    return min(support / _CONFIRMING, 1.0) ** 2 + 1e-6


@kernel
def associate(stats: Statistics, active: NDArray[np.bool_]) -> tuple[Real, Real]:
    """The active candidates' support, in all bins and in the risen ones; and shares (B, K)."""
    bins, count = stats.chance.shape
    assigned, faint = np.zeros((bins, 2, count)), np.zeros((bins, 2, count))
    work = np.empty((3, count, count), np.complex128)
    for b in range(bins):
        _associate_bin(stats, b, active, work, assigned[b], faint[b])
    totals, shares = np.zeros(2), np.empty((bins, count))
    for k in range(count):
        of_assigned = of_faint = risen = 0.0
        for b in range(bins):
            of_assigned += stats.trust[b] * assigned[b, 0, k]
            of_faint += stats.trust[b] * faint[b, 0, k]
            risen += stats.trust[b] * assigned[b, 0, k] * stats.risen[b]
        totals[0] += of_assigned + max(of_faint, 0.0)
        totals[1] += risen
        for b in range(bins):
            shares[b, k] = faint[b, 1, k] if of_faint > max(of_assigned, 0.0) else 0.0
            if assigned[b, 1, k]:
                shares[b, k] += assigned[b, 1, k] * _confidence(stats.risen, assigned, b, k)
    return totals, shares
