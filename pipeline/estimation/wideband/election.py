"""Which candidates are sources, by the support that the bins would lose without each.

With S for that support, S₀ for what noise gives, and T for the support of the other candidates,
whose reflections give some too, a candidate is reported if

    (S − S₀ − 0.04·T)/2 ≥ −ln(false-alarm rate),

counted over all the bins or over the risen ones alone. The tracker asks more, since a reflection
comes back in every window and the reverberation of one bang can look like a wave: see `_evidence`.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pipeline.estimation.wideband.claims import Ballot, claim
from pipeline.settings.estimator import EstimatorSettings
from pipeline.types import Real

Mask = NDArray[np.bool_]

# Support is a sum of log likelihood ratios, but of a model that noise fits only roughly. These were
# measured in white and diffuse noise on 2 to 16 microphones. Those by the bin grow as √M.
_SCALE, _BINS_PER_SCALE = 2.0, 20  # of the exponential tail of the noise's support; 1 in few bins
_PER_BIN, _LEAST_PER_BIN, _OFFSET = 0.025, 0.06, 1.0  # S₀ in all the bins
_PER_RISEN_BIN = 0.05  # S₀ in the risen ones
_RISEN_WORTH = np.array([1.0, 2.0])  # steady noise seldom has any, so their margin counts twice
_PER_BANG_BIN = 0.17  # what a diffuse bang gives, for each risen bin that no source wins
# And these in simulated rooms, as shares of T.
_REFLECTED = 0.04  # what reflections give
_REFLECTED_SPREAD = 0.004  # and how much that varies, over the noise's variation
_FAINT = 1.0  # the least evidence that is worth adding up over windows


class Terms(NamedTuple):
    by_chance: Real  # (2,): S₀, in all the bins and in the risen ones
    scale: float
    per_bang_bin: float
    threshold: float
    sources: int | None  # the user's

    @classmethod
    def of(cls, settings: EstimatorSettings, sensors: int, bins: float, risen: float) -> "Terms":
        root = math.sqrt(sensors)
        by_chance = (
            max(_PER_BIN * root, _LEAST_PER_BIN) * bins + _OFFSET,
            _PER_RISEN_BIN * root * risen,
        )
        threshold = -math.log(settings.false_alarm)
        scale = min(max(bins / _BINS_PER_SCALE, 1.0), _SCALE)
        return cls(np.array(by_chance), scale, _PER_BANG_BIN * root, threshold, settings.sources)


class Outcome(NamedTuple):
    standing: Mask  # (K,)
    faint: Mask  # (K,): it stands only for the tracker to add up
    shares: Real  # (B, K)
    support: Real  # (K,): S
    evidence: Real  # (K,)


class _Count(NamedTuple):
    """One round of the election. The last axis is all the bins, then the risen ones."""

    shares: Real  # (B, K)
    support: Real  # (K, 2): S
    others: Real  # (K, 2): T
    margins: Real  # (K, 2): the left side of the test


def _count(ballot: Ballot, terms: Terms, standing: Mask) -> _Count:
    totals, shares = claim(ballot, standing)
    others = np.empty((len(standing), 2))
    others[:] = totals
    for k in np.flatnonzero(standing):
        standing[k] = False
        others[k] = claim(ballot, standing)[0]
        standing[k] = True
    support = totals - others
    margins = (support - terms.by_chance - _REFLECTED * others) / terms.scale
    return _Count(shares, support, others, margins)


def elect(ballot: Ballot, terms: Terms) -> Outcome:
    """Drop the weakest candidate, until all pass or `sources` are left. The last to go stays on as
    faint, if it has any evidence."""
    standing, weakest, before = np.ones(ballot.chance.shape[1], bool), 0, None
    while True:
        now = _count(ballot, terms, standing)
        scores = np.where(standing, (now.margins * _RISEN_WORTH).max(axis=1), np.inf)
        enough = terms.sources is None and scores.min(initial=np.inf) >= terms.threshold
        if enough or standing.sum() <= (terms.sources or 0):
            break
        # Of equals, the later goes: candidates come strongest first.
        weakest = len(scores) - 1 - int(scores[::-1].argmin())
        standing[weakest] = False
        if terms.sources is None:  # nor is a candidate that has won nothing worth another round
            standing &= now.shares.any(axis=0)
            before = now

    faint, shares, support = np.zeros_like(standing), now.shares, now.support[:, 0]
    evidence = _evidence(ballot, terms, now)
    if before is not None and (weight := _evidence(ballot, terms, before)[weakest]) > _FAINT:
        faint[weakest], evidence[weakest] = True, weight
        shares, support[weakest] = before.shares, before.support[weakest, 0]
    return Outcome(standing | faint, faint, shares, support, evidence)


def _evidence(ballot: Ballot, terms: Terms, count: _Count) -> Real:
    """(K,): that each is a source of its own. A count that the user gave is evidence enough."""
    unclaimed = (ballot.trust * ballot.risen) @ ~count.shares.any(axis=1)
    left = count.margins - terms.per_bang_bin * unclaimed / terms.scale
    # A steady source's reflection never misses a window, so it would add up: it pays twice.
    left[:, 0] -= _REFLECTED * count.others[:, 0] / terms.scale
    least = 0.0 if terms.sources is None else terms.threshold
    return np.maximum(left / (1 + _REFLECTED_SPREAD * count.others), least).max(axis=1)
