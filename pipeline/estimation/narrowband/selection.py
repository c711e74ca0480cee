"""From candidate directions to sources, by stepwise selection.

Backward elimination drops atoms until each has enough `evidence`. Forward selection then adds
atoms while they have it. Each trial atom that has failed raises the threshold for the next.
"""

import math
from typing import NamedTuple

import numpy as np

from pipeline.estimation.narrowband.evidence import evidence, least_evidence, over_noise
from pipeline.estimation.narrowband.moves import (
    gain_of,
    merged,
    neighbour,
    next_candidate,
    settle_at,
    weakest,
    with_another,
    without,
)
from pipeline.estimation.narrowband.noise import Noise, Split, plainly_white, split, white_noise
from pipeline.estimation.narrowband.rules import WHITEST, Rules
from pipeline.estimation.narrowband.waveforms import Data
from pipeline.kernels.jit import inlined, kernel
from pipeline.kernels.least_squares import Fit, fit_at
from pipeline.kernels.linalg import energy
from pipeline.kernels.manifold import Manifold
from pipeline.kernels.places import closest_pair
from pipeline.types import DECISIVE, Complex, Real

_LOOK_AHEAD = 3  # failed atoms tried in a row, in case several sources hide one another
_PER_FAILURE = 0.5  # of the threshold, added for each of those, since each was another search
_SCREENING = 0.5  # of the threshold, for atoms that polishing has yet to improve
_STALLED = 0.99  # of the misfit; a trial that adds no atom and leaves more has changed nothing
_NOTABLE = 3.0  # evidence against white noise that keeps such a search going
_SPLIT = 0.25  # beams; ANM splits one strong source into atoms as close as this
_MOST_POLISHED = 8  # with more atoms, the rest are held in place while a lone one is tested


class Selection(NamedTuple):
    fit: Fit
    parts: Split
    evidence: Real  # (K,)


@kernel
def placed(manifold: Manifold, data: Data, rules: Rules, directions: Complex) -> Fit:
    fit = settle_at(manifold, data.guide, rules, directions)
    return fit_at(manifold, data.rows, fit.directions) if data.tempered else fit


@kernel
def thinned(manifold: Manifold, rows: Complex, rules: Rules, directions: Complex) -> Complex:
    """Drop, before any polishing, the candidates that white noise plainly explains."""
    fit = fit_at(manifold, rows, directions)
    while len(fit.directions):
        k = weakest(fit)
        weight = over_noise(rules, gain_of(fit, k), white_noise(rules, fit))
        if weight > _SCREENING * rules.threshold and len(fit.directions) <= rules.most_sources:
            break
        close = closest_pair(manifold, fit.directions)[2] < _SPLIT
        into = neighbour(manifold, fit, k) if close else -1
        fit = fit_at(manifold, rows, merged(manifold, fit, k, into))
    return fit.directions


@kernel
def _pruned(manifold: Manifold, data: Data, rules: Rules, fit: Fit) -> Selection:
    """Drop atoms, weakest first, until every one left is a source."""
    parts, weights = split(rules, data, fit), np.full(len(fit.directions), -1.0)
    while True:
        k = -1
        for j in range(len(weights)):
            if weights[j] < 0 and (k < 0 or gain_of(fit, j) < gain_of(fit, k)):
                k = j
        if k < 0:
            return Selection(fit, parts, weights)
        into = neighbour(manifold, fit, k)
        if into < 0:
            weights[k] = least_evidence(rules, fit, parts, k, gain_of(fit, k))
            if weights[k] > DECISIVE * rules.threshold:
                continue
        held = into < 0 and len(weights) > _MOST_POLISHED
        if held:
            fewer = fit_at(manifold, data.rows, without(fit.directions, k))
        else:
            fewer = placed(manifold, data, rules, merged(manifold, fit, k, into))
        weights[k] = evidence(rules, data, fewer, fit, parts)
        if not weights[k] >= rules.threshold:
            fit = placed(manifold, data, rules, fewer.directions) if held else fewer
            parts, weights = split(rules, data, fit), np.full(len(fit.directions), -1.0)


@kernel
def _too_weak(rules: Rules, fit: Fit, parts: Split, gain: float) -> bool:
    """Whether an atom of this gain needs no trial, since nothing can be hiding behind it."""
    if np.any(parts.errors) or not plainly_white(rules, fit, parts):
        return False
    variance, freedom, snapshots = parts.noise
    if rules.noise_var < 0:  # the atom would take its share out of the noise
        taken = gain * (1 - 1 / max(fit.atoms.shape[1] - len(fit.atoms), 2))
        variance *= max(1 - taken / (energy(parts.rest) + 1e-300), 0.0)
    lowest = Noise(max(variance, rules.least_noise_var), freedom, snapshots)
    return over_noise(rules, gain, lowest) < rules.threshold


@kernel
def _negligible_gain(rules: Rules, fit: Fit, parts: Split) -> float:
    """A gain that is `_too_weak`, or 0. The guess is the threshold for Gaussian beam powers."""
    noise = parts.noise
    gain = noise.variance * rules.snapshots * (1 + math.sqrt(2 * rules.threshold / noise.snapshots))
    return gain if _too_weak(rules, fit, parts, gain) else 0.0


@inlined
def _extended(manifold: Manifold, data: Data, rules: Rules, best: Selection) -> Selection:
    """Add atoms while they prove to be sources, looking a little past those that do not.

    Candidates beside a source are favoured only by turns, or a broad one would take every trial.
    """
    trial, parts, failures = best.fit, best.parts, 0
    for _ in range(2 * rules.most_sources):
        if len(trial.directions) >= rules.most_sources or failures >= _LOOK_AHEAD:
            break
        seen = fit_at(manifold, data.guide, trial.directions) if data.tempered else trial
        least = _negligible_gain(rules, trial, parts)
        direction, gain = next_candidate(manifold, seen, failures % 2 == 0, least)
        if gain == 0 or _too_weak(rules, trial, parts, gain):
            break
        more = placed(manifold, data, rules, with_another(trial.directions, direction))
        before, parts = energy(parts.rest), split(rules, data, more)
        threshold = rules.threshold * (1 + _PER_FAILURE * failures)
        if len(more.directions) <= len(trial.directions):  # it fell into another atom
            if more.misfit > _STALLED * trial.misfit:
                break
        elif evidence(rules, data, trial, more, parts) > threshold:
            best, failures = _pruned(manifold, data, rules, more), 0
        else:
            snapshots = min(rules.independent, WHITEST)
            white = Noise(parts.noise.variance, parts.noise.freedom, snapshots)
            failures += over_noise(rules, before - energy(parts.rest), white) < _NOTABLE
        trial = more
    return best


@kernel
def select(manifold: Manifold, data: Data, rules: Rules, directions: Complex) -> Selection:
    """The sources in the data, starting from these directions."""
    pruned = _pruned(manifold, data, rules, placed(manifold, data, rules, directions))
    return _extended(manifold, data, rules, pruned)
