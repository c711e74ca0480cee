"""Which candidates are sources: backward elimination, by the support that is lost without each.

With S for that support, S₀ for what noise gives, and T for the support of the other candidates,
whose reflections give some too, a candidate is reported if

    (S − S₀ − 0.04·T)/2 ≥ −ln(false-alarm rate),

counted over all the bins or over the risen ones alone. The tracker asks more, since a reflection
comes back in every window and an impulse's reverberation can look like a wave: see `_evidence`.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pipeline.estimation.wideband.association import Statistics, associate
from pipeline.settings.estimator import EstimatorSettings
from pipeline.types import Real

Mask = NDArray[np.bool_]

# Support is a sum of log likelihood ratios, but of a model that noise fits only roughly. These were
# measured in white and diffuse noise on 2 to 16 microphones. Those by the bin grow as √M.
_SCALE, _BINS_PER_SCALE = 2.0, 20  # of the exponential tail of the noise's support; 1 in few bins
_PER_BIN, _LEAST_PER_BIN, _OFFSET = 0.025, 0.06, 1.0  # S₀ in all the bins
_PER_RISEN_BIN = 0.05  # S₀ in the risen ones
_RISEN_WEIGHT = np.array([1.0, 2.0])  # steady noise seldom has any, so their margin counts twice
_PER_IMPULSE_BIN = 0.17  # what a diffuse impulse gives, for each risen bin left unassigned
# And these in simulated rooms, as shares of T.
_REFLECTED = 0.04  # what reflections give
_REFLECTED_SPREAD = 0.004  # and how much that varies, over the noise's variation
_FAINT = 1.0  # the least evidence that is worth adding up over windows


class Criterion(NamedTuple):
    """The constants of one window's test."""

    by_chance: Real  # (2,): S₀, in all the bins and in the risen ones
    scale: float
    per_impulse_bin: float
    threshold: float
    sources: int | None  # the user's

    @classmethod
    def of(
        cls, settings: EstimatorSettings, sensors: int, bins: float, risen: float
    ) -> "Criterion":
        root = math.sqrt(sensors)
        by_chance = (
            max(_PER_BIN * root, _LEAST_PER_BIN) * bins + _OFFSET,
            _PER_RISEN_BIN * root * risen,
        )
        threshold = -math.log(settings.false_alarm)
        scale = min(max(bins / _BINS_PER_SCALE, 1.0), _SCALE)
        return cls(np.array(by_chance), scale, _PER_IMPULSE_BIN * root, threshold, settings.sources)

    def margins(self, support: Real, others: Real) -> Real:
        """The left side of the test, from S and T, each (..., 2)."""
        return (support - self.by_chance - _REFLECTED * others) / self.scale

    def passes(self, larger: Real, smaller: Real) -> bool:
        """Whether a set of atoms with this total support (2,) has a source more than that one."""
        return bool(
            (self.margins(larger - smaller, smaller) * _RISEN_WEIGHT).max() >= self.threshold
        )


class Outcome(NamedTuple):
    active: Mask  # (K,)
    faint: Mask  # (K,): active only for the tracker to add up
    shares: Real  # (B, K)
    support: Real  # (K,): S
    evidence: Real  # (K,)


class _Round(NamedTuple):
    """One round of the elimination. The last axis is all the bins, then the risen ones."""

    shares: Real  # (B, K)
    support: Real  # (K, 2): S
    others: Real  # (K, 2): T
    margins: Real  # (K, 2): the left side of the test


def _round(stats: Statistics, criterion: Criterion, active: Mask) -> _Round:
    totals, shares = associate(stats, active)
    others = np.empty((len(active), 2))
    others[:] = totals
    for k in np.flatnonzero(active):
        active[k] = False
        others[k] = associate(stats, active)[0]
        active[k] = True
    support = totals - others
    return _Round(shares, support, others, criterion.margins(support, others))


def detect(stats: Statistics, criterion: Criterion) -> Outcome:
    """Drop the weakest candidate, until all pass or `sources` are left. The last to go stays on as
    faint, if it has any evidence."""
    active, weakest, before = np.ones(stats.chance.shape[1], bool), 0, None
    while True:
        now = _round(stats, criterion, active)
        scores = np.where(active, (now.margins * _RISEN_WEIGHT).max(axis=1), np.inf)
        enough = criterion.sources is None and scores.min(initial=np.inf) >= criterion.threshold
        if enough or active.sum() <= (criterion.sources or 0):
            break
        # Of equals, the later goes: candidates come strongest first.
        weakest = len(scores) - 1 - int(scores[::-1].argmin())
        active[weakest] = False
        if criterion.sources is None:  # a candidate with no bins goes too
            active &= now.shares.any(axis=0)
            before = now

    faint, shares, support = np.zeros_like(active), now.shares, now.support[:, 0]
    evidence = _evidence(stats, criterion, now)
    if before is not None and (weight := _evidence(stats, criterion, before)[weakest]) > _FAINT:
        faint[weakest], evidence[weakest] = True, weight
        shares, support[weakest] = before.shares, before.support[weakest, 0]
    return Outcome(active | faint, faint, shares, support, evidence)


def _evidence(stats: Statistics, criterion: Criterion, tested: _Round) -> Real:
    """(K,): that each is a source of its own. A count that the user gave is evidence enough."""
    unassigned = (stats.trust * stats.risen) @ ~tested.shares.any(axis=1)
    left = tested.margins - criterion.per_impulse_bin * unassigned / criterion.scale
    # A steady source's reflection is in every window and would add up, so it is taken off twice.
    left[:, 0] -= _REFLECTED * tested.others[:, 0] / criterion.scale
    least = 0.0 if criterion.sources is None else criterion.threshold
    return np.maximum(left / (1 + _REFLECTED_SPREAD * tested.others), least).max(axis=1)
