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

from pipeline.kernels.jit import kernel
from pipeline.kernels.linalg import copy, power
from pipeline.types import Complex, Real

_MOST_CLAIMS = 3  # in one bin
_LEAST_DISTINCT = 0.4  # of an atom's energy must lie outside the span of earlier winners
_LEAST_LEFT = 0.003  # of a bin's power; array error leaves this much
_PUREST = 0.98  # a share above this is no further evidence
_CLAIM_COST = 2.0  # in log likelihood: what the best of several directions gets from noise
_SNAPSHOTS_PER_CLAIM = 0.7  # that taking out a waveform uses up
_SATURATION = 10.0  # so that no few bins outvote the rest
_FAINT = 1.6  # the share of the faint source that is sought, over the share by chance
_FAINT_OVERLAP = 0.2  # the squared correlation above which two atoms would count one source twice


class Ballot(NamedTuple):
    """All that the claims need of K candidates."""

    gram: Complex  # (B, K, K): AᴴA
    cross: Complex  # (B, K, K): AᴴRA, with tr R = 1
    square: Complex  # (B, K, K): AᴴR²A
    chance: Real  # (B, K)
    trust: Real  # (B,)
    snapshots: float  # independent ones, in each bin


@kernel
def _surprise(share: float, chance: float, snapshots: float) -> float:
    """The log likelihood ratio of a source to noise, where an atom holds `share` of the power.

    The noise is taken as white over 1/`chance` dimensions.
    """
    share = min(share, _PUREST)
    if share <= chance:
        return 0.0
    others = 1 / chance - 1
    return snapshots * (others * math.log((1 - chance) / (1 - share)) - math.log(share / chance))


@kernel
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


@kernel
def _shadowed(gram: Complex, standing: NDArray[np.bool_], k: int) -> bool:
    """Whether a stronger candidate's atom is much like atom k."""
    for j in range(k):
        if standing[j] and power(gram[j, k]) > _FAINT_OVERLAP * (gram[j, j] * gram[k, k]).real:
            return True
    return False


@kernel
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


@kernel
def claim(ballot: Ballot, standing: NDArray[np.bool_]) -> tuple[float, Real]:
    """The evidence for all standing candidates together, and their shares (B, K) of the bins."""
    bins, count = ballot.chance.shape
    won, hints = np.zeros((bins, 2, count)), np.zeros((bins, 2, count))
    work = np.empty((3, count, count), np.complex128)
    for b in range(bins):
        _share_out(ballot, b, standing, work, won[b], hints[b])
    total, shares = 0.0, np.empty((bins, count))
    for k in range(count):
        claimed = hinted = 0.0
        for b in range(bins):
            claimed += ballot.trust[b] * won[b, 0, k]
            hinted += ballot.trust[b] * hints[b, 0, k]
        total += claimed + max(hinted, 0.0)
        for b in range(bins):
            shares[b, k] = won[b, 1, k] + (hints[b, 1, k] if hinted > claimed else 0.0)
    return total, shares


def elect(
    ballot: Ballot, least: float, relative: float, count: int | None
) -> tuple[NDArray[np.bool_], Real]:
    """Drop the candidate that the others replace best, until each one left is needed.

    Needed means that the total evidence falls by `least` without it, and by `relative` of the
    total besides. With a `count`, that many stay. Returns who stands, and their shares.
    """
    standing = np.ones(ballot.chance.shape[1], bool)
    while True:
        total, shares = claim(ballot, standing)
        if standing.sum() <= (count or 0):
            return standing, shares
        losses = np.full(len(standing), np.inf)
        for k in np.flatnonzero(standing):
            standing[k] = False
            losses[k] = total - claim(ballot, standing)[0]
            standing[k] = True
        if count is None and losses.min() > least + relative * total * (standing.sum() > 1):
            return standing, shares
        # Of equals, the later goes: candidates come strongest first.
        standing[len(losses) - 1 - losses[::-1].argmin()] = False
        if count is None:  # nor is a candidate that has won nothing worth another round
            standing &= shares.any(axis=0)
