"""Which candidates are sources: each bin is given to the few atoms that explain it best.

A bin's first claim goes to the atom whose share of the power is least likely by chance. Then
everything that carries the winner's waveform is taken out, R ← R − R·a·aᴴ·R/(aᴴRa), and the next
claim is made on the rest. A reflection is a copy of its source, so it earns nothing in the bins
that the direct wave wins. A second talker wins bins of its own.

A faint, steady source wins no bin. It is found by adding up its hints, for and against, in all.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pipeline.estimation.wideband.bins import Beams, Bins
from pipeline.kernels.jit import kernel, lean
from pipeline.kernels.linalg import copy, power
from pipeline.types import Complex, Real

_MOST_CLAIMS = 3  # in one bin
_LEAST_DISTINCT = 0.4  # of an atom's energy must lie outside the span of earlier winners
_LEAST_LEFT = 0.003  # of a bin's power; array error leaves this much
_PUREST = 0.98  # a share above this is no further evidence
_CLAIM_COST = 2.0  # in log likelihood: what the best of several directions gets from noise
_SNAPSHOTS_PER_CLAIM = 0.7  # that taking out a waveform uses up
_SATURATION = 10.0  # so that no few bins outvote the rest
_NEIGHBOURS, _GOOD_COMPANY = 3, 10.0  # bins on each side, and the support in them that is no luck
_FAINT = 1.6  # the share of the faint source that is sought, over the share by chance
_FAINT_OVERLAP = 0.2  # the squared correlation above which two atoms would count one source twice


class Ballot(NamedTuple):
    """All that the claims need of K candidates."""

    gram: Complex  # (B, K, K): AᴴA
    cross: Complex  # (B, K, K): AᴴRA, with tr R = 1
    square: Complex  # (B, K, K): AᴴR²A
    chance: Real  # (B, K)
    trust: Real  # (B,)
    risen: Real  # (B,): 1 where a bin holds something new, and else 0
    snapshots: float  # independent ones, in each bin


def ballot_of(bins: Bins, beams: Beams, trust: Real) -> Ballot:
    square = beams.outputs.conj().mT @ beams.outputs
    return Ballot(beams.gram, beams.cross, square, beams.chance, trust, bins.risen, bins.snapshots)


@lean
def _surprise(share: float, chance: float, snapshots: float) -> float:
    """The log likelihood ratio of a source to noise, where an atom holds `share` of the power.

    The rest of the noise is taken as white over as many dimensions as `chance` implies, and at
    least one.
    """
    share = min(share, _PUREST)
    if share <= chance:
        return 0.0
    others, ratio = (
        max(1 / chance - 1, 1.0),
        share * (1 - chance) / (chance * (1 - share)),
    )
    return snapshots * ((1 + others) * math.log((ratio + others) / (1 + others)) - math.log(ratio))


@lean
def _deflate(gram: Complex, cross: Complex, square: Complex, winner: int) -> None:
    """Take the winner's waveform out of R, and its atom out of the others."""
    w = winner
    for j in range(len(gram)):
        for k in range(len(gram)):
            if j != w and k != w:
                left, right = cross[j, w] / cross[w, w].real, cross[w, k] / cross[w, w].real
                square[j, k] += left * (square[w, w] * right - square[w, k]) - square[j, w] * right
                cross[j, k] -= left * cross[w, k]
                gram[j, k] -= gram[j, w] * gram[w, k] / gram[w, w].real


@lean
def _shadowed(gram: Complex, standing: NDArray[np.bool_], k: int) -> bool:
    """Whether a stronger candidate's atom is much like atom k."""
    for j in range(k):
        if standing[j] and power(gram[j, k]) > _FAINT_OVERLAP * (gram[j, j] * gram[k, k]).real:
            return True
    return False


@lean
def _share_out(
    ballot: Ballot, b: int, standing: NDArray[np.bool_], work: Complex, won: Real, hints: Real
) -> None:
    """Fill `won` and `hints`, each (2, K), with evidence and share: of claims, and of hints."""
    gram, cross, square = work[0], work[1], work[2]
    copy(ballot.gram[b], gram)
    copy(ballot.cross[b], cross)
    copy(ballot.square[b], square)
    left, room = 1.0, 1.0  # of the power, and of the power that noise alone would have
    for claims in range(_MOST_CLAIMS):
        snapshots = ballot.snapshots - claims * _SNAPSHOTS_PER_CLAIM
        winner, best, winning_share = -1, _CLAIM_COST, 0.0
        for k in range(len(standing)):
            distinct = gram[k, k].real > _LEAST_DISTINCT * ballot.gram[b, k, k].real
            if standing[k] and won[1, k] == 0 and distinct:
                share, chance = (
                    cross[k, k].real / (gram[k, k].real * left),
                    ballot.chance[b, k] / room,
                )
                surprise = _surprise(share, chance, snapshots)
                if surprise > best:
                    winner, best, winning_share = k, surprise, share
                if not _shadowed(ballot.gram[b], standing, k):
                    excess = share / chance * (1 - 1 / _FAINT)
                    hints[0, k], hints[1, k] = snapshots * (excess - math.log(_FAINT)), chance
        if winner < 0:
            return
        for k in range(len(standing)):  # hints count only in what the last claim leaves
            hints[0, k] = hints[1, k] = 0.0
        won[0, winner] = _SATURATION * math.log1p((best - _CLAIM_COST) / _SATURATION)
        won[1, winner] = winning_share
        left -= square[winner, winner].real / cross[winner, winner].real
        room -= ballot.chance[b, winner]
        if left < _LEAST_LEFT or room < 0.05:
            return
        _deflate(gram, cross, square, winner)


@lean
def _company(risen: Real, won: Real, b: int, k: int) -> float:
    """From 0 to 1. A bin holds sound if it has risen, or if steady bins beside it agree with it.
    Noise wins lone ones."""
    support = _GOOD_COMPANY * risen[b]
    for near in range(max(b - _NEIGHBOURS, 0), min(b + _NEIGHBOURS + 1, len(won))):
        support += won[near, 0, k] * (1 - risen[near])
    return min(support / _GOOD_COMPANY, 1.0) ** 2 + 1e-6


@kernel
def claim(ballot: Ballot, standing: NDArray[np.bool_]) -> tuple[Real, Real]:
    """The standing candidates' support, in all bins and in the risen ones; and shares (B, K)."""
    bins, count = ballot.chance.shape
    won, hints = np.zeros((bins, 2, count)), np.zeros((bins, 2, count))
    work = np.empty((3, count, count), np.complex128)
    for b in range(bins):
        _share_out(ballot, b, standing, work, won[b], hints[b])
    totals, shares = np.zeros(2), np.empty((bins, count))
    for k in range(count):
        claimed = hinted = risen = 0.0
        for b in range(bins):
            claimed += ballot.trust[b] * won[b, 0, k]
            hinted += ballot.trust[b] * hints[b, 0, k]
            risen += ballot.trust[b] * won[b, 0, k] * ballot.risen[b]
        totals[0] += claimed + max(hinted, 0.0)
        totals[1] += risen
        for b in range(bins):
            shares[b, k] = hints[b, 1, k] if hinted > max(claimed, 0.0) else 0.0
            if won[b, 1, k]:
                shares[b, k] += won[b, 1, k] * _company(ballot.risen, won, b, k)
    return totals, shares
