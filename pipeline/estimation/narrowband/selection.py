"""From candidate directions to sources: drop, merge and add atoms one at a time."""

import math

import numpy as np

from pipeline.estimation.narrowband.evidence import (
    Noise,
    Rules,
    colour,
    evidence,
    log_chance,
    plainly_source,
    white_noise,
)
from pipeline.kernels.jit import inlined, kernel
from pipeline.kernels.least_squares import Fit, closest_pair, fit_at, polish
from pipeline.kernels.linalg import copy, energy, solve_lower
from pipeline.kernels.manifold import Manifold, confine, offset
from pipeline.kernels.polynomial import beam_polynomial, find_peaks
from pipeline.types import Complex, Real

# Atoms closer than this, in beams, are one source that moves or spreads a little.
RESOLUTION = 0.04
_LOOK_AHEAD = 3  # unconvincing atoms tried in a row, in case several sources hide one another


@kernel
def _without(values: Real, index: int) -> Real:
    rest = np.empty(len(values) - 1)
    for k in range(len(rest)):
        rest[k] = values[k + (k >= index)]
    return rest


@kernel
def _gain(fit: Fit, k: int) -> float:
    """The rise in misfit if atom k is dropped and the others stay where they are."""
    return energy(fit.amplitudes[k : k + 1]) / fit.spread[k]


@kernel
def _weakest(fit: Fit) -> int:
    weakest = 0
    for k in range(len(fit.directions)):
        if _gain(fit, k) < _gain(fit, weakest):
            weakest = k
    return weakest


@kernel
def _neighbour(manifold: Manifold, fit: Fit, k: int) -> int:
    """The nearest other atom within a beam of atom k, or −1."""
    nearest, distance = -1, manifold.beam
    for j in range(len(fit.directions)):
        apart = abs(offset(manifold, fit.directions[j], fit.directions[k]))
        if j != k and apart < distance:
            nearest, distance = j, apart
    return nearest


@kernel
def _merged(manifold: Manifold, fit: Fit, k: int, into: int) -> Real:
    """The directions with atom k gone and atom `into`, if any, moved to their centre of mass."""
    directions = fit.directions.copy()
    if into >= 0:
        mass = math.sqrt(energy(fit.amplitudes[k : k + 1]))
        share = mass / (mass + math.sqrt(energy(fit.amplitudes[into : into + 1])) + 1e-300)
        pull = share * offset(manifold, directions[k], directions[into])
        directions[into] = confine(manifold, directions[into] + pull)
    return _without(directions, k)


@kernel
def settle(manifold: Manifold, rows: Complex, rules: Rules, fit: Fit) -> Fit:
    """Polish to a small part of a standard deviation, merging atoms that meet."""
    precision = 0.01 / (rows.shape[1] * rules.snapshots)
    while True:
        fit = polish(manifold, rows, fit, precision, RESOLUTION)
        first, second, distance = closest_pair(manifold, fit.directions)
        if distance >= RESOLUTION:
            return fit
        fit = fit_at(manifold, rows, _merged(manifold, fit, second, first))


@inlined
def settle_at(manifold: Manifold, rows: Complex, rules: Rules, directions: Real) -> Fit:
    return settle(manifold, rows, rules, fit_at(manifold, rows, directions))


@inlined
def _drop(manifold: Manifold, rows: Complex, rules: Rules, fit: Fit, k: int) -> Fit:
    return settle_at(manifold, rows, rules, _merged(manifold, fit, k, _neighbour(manifold, fit, k)))


@inlined
def _thin(manifold: Manifold, rows: Complex, rules: Rules, directions: Real) -> Fit:
    """Drop, before any polishing, the candidates that white noise plainly explains."""
    fit = fit_at(manifold, rows, directions)
    while len(fit.directions):
        k = _weakest(fit)
        chance = log_chance(rules, _gain(fit, k), white_noise(rules, fit))
        if chance < rules.log_false_alarm / 2 and len(fit.directions) <= rules.most_sources:
            break
        twin = closest_pair(manifold, fit.directions)[2] < 0.25
        into = _neighbour(manifold, fit, k) if twin else -1
        fit = fit_at(manifold, rows, _merged(manifold, fit, k, into))
    return fit


@kernel
def prune(manifold: Manifold, rows: Complex, rules: Rules, fit: Fit) -> Fit:
    """Drop atoms, weakest first, until every one left is a source."""
    tested = np.zeros(len(fit.directions), np.bool_)
    while True:
        k = -1
        for j in range(len(fit.directions)):
            if not tested[j] and (k < 0 or _gain(fit, j) < _gain(fit, k)):
                k = j
        if k < 0:
            return fit
        tested[k] = True
        alone = _neighbour(manifold, fit, k) < 0
        if alone and plainly_source(rules, fit, _gain(fit, k)):
            continue
        if alone and len(fit.directions) > 8:  # so many would be slow to polish again
            fewer = fit_at(manifold, rows, _without(fit.directions, k))
        else:
            fewer = _drop(manifold, rows, rules, fit, k)
        if evidence(rules, fewer, fit) > rules.log_false_alarm:
            fit = settle(manifold, rows, rules, fewer)
            tested = np.zeros(len(fit.directions), np.bool_)


@kernel
def _next_candidate(manifold: Manifold, rules: Rules, fit: Fit) -> tuple[float, float]:
    """The direction of the residual's highest beam, and a generous guess at an atom's gain there.

    The fit has taken the noise out of its atoms' span. That is put back, or the hole would hide
    a source beside one already found.
    """
    (count, sensors), rank = fit.atoms.shape, len(fit.residual)
    floor = fit.misfit / (sensors - count)
    filled = np.empty((1, rank + count, sensors), np.complex128)
    copy(fit.residual, filled[0, :rank])
    for k in range(count):
        for m in range(sensors):
            filled[0, rank + k, m] = fit.atoms[k, m] * math.sqrt(floor)
    solve_lower(fit.lower, filled[0, rank:])
    peaks = find_peaks(manifold, beam_polynomial(manifold, filled, 1 / sensors), floor)
    direction, gain = manifold.low, 0.0
    for j in range(len(peaks.heights)):
        distance = np.inf
        for k in range(count):
            distance = min(distance, abs(offset(manifold, peaks.directions[j], fit.directions[k])))
        excess = (peaks.heights[j] - floor) * (1.7 if distance < 1.2 * manifold.beam else 1.1)
        if floor + excess > gain and distance > RESOLUTION * manifold.beam:
            direction, gain = peaks.directions[j], floor + excess
    return direction, gain


@kernel
def _with(directions: Real, direction: float) -> Real:
    more = np.full(len(directions) + 1, direction)
    for k in range(len(directions)):
        more[k] = directions[k]
    return more


@kernel
def plainly_white(rules: Rules, fit: Fit) -> bool:
    """Whether the residual's eigenvalues show that no source hides in it."""
    dimensions = fit.atoms.shape[1] - len(fit.directions)
    if fit.misfit < rules.least_noise_var * dimensions * rules.snapshots or rules.noise_var >= 0:
        return True
    enough = rules.independent >= max(min(dimensions / 2, math.sqrt(2 * dimensions)), 6)
    return enough and colour(fit.residual, dimensions, rules.independent) == 0


@kernel
def extend(manifold: Manifold, rows: Complex, rules: Rules, fit: Fit) -> Fit:
    """Add atoms while they prove to be sources, looking a little past those that do not."""
    trial, doubts = fit, 0
    for _ in range(2 * rules.most_sources):
        if len(trial.directions) >= rules.most_sources or doubts >= _LOOK_AHEAD:
            break
        direction, gain = _next_candidate(manifold, rules, trial)
        noise = white_noise(rules, trial)
        if gain == 0 or plainly_white(rules, trial):
            left = trial.misfit - gain * (1 - 1 / max(trial.atoms.shape[1] - len(trial.atoms), 2))
            shrunk = noise.variance * (
                max(left, 0.0) / trial.misfit if rules.noise_var < 0 else 1.0
            )
            hopeful = Noise(max(shrunk, rules.least_noise_var), noise.freedom, noise.snapshots)
            if gain == 0 or log_chance(rules, gain, hopeful) > rules.log_false_alarm:
                break
        more = settle_at(manifold, rows, rules, _with(trial.directions, direction))
        if len(more.directions) <= len(trial.directions):  # it fell into another atom
            if more.misfit > 0.99 * trial.misfit:
                break
            trial = more
            continue
        chance = evidence(rules, trial, more)
        if chance < rules.log_false_alarm * (1 + doubts / 2):
            if len(trial.directions) > len(fit.directions):
                fit = prune(manifold, rows, rules, more)
            else:
                fit = more
            doubts = 0
        elif log_chance(rules, trial.misfit - more.misfit, white_noise(rules, more)) > -3:
            doubts += 1
        trial = more
    return fit


@inlined
def select(manifold: Manifold, rows: Complex, rules: Rules, candidates: Real) -> Fit:
    """The sources in `rows` (r, M), starting from the candidate directions."""
    fit = settle(manifold, rows, rules, _thin(manifold, rows, rules, candidates))
    fit = prune(manifold, rows, rules, fit)
    extended = extend(manifold, rows, rules, fit)
    if len(extended.directions) > len(fit.directions):
        return prune(manifold, rows, rules, extended)
    return extended


@kernel
def _split(manifold: Manifold, fit: Fit) -> Real:
    """The directions, with the strongest atom as two."""
    k = 0
    for j in range(len(fit.directions)):
        k = j if _gain(fit, j) > _gain(fit, k) else k
    directions = _with(fit.directions, confine(manifold, fit.directions[k] + 0.1 * manifold.beam))
    directions[k] = confine(manifold, directions[k] - 0.1 * manifold.beam)
    return directions


@inlined
def _keeping_count(manifold: Manifold, rows: Complex, rules: Rules, directions: Real) -> Fit:
    """The polished fit, unless polishing merges two atoms."""
    rough = fit_at(manifold, rows, directions)
    fit = settle(manifold, rows, rules, rough)
    return fit if len(fit.directions) == len(directions) else rough


@inlined
def force_count(manifold: Manifold, rows: Complex, rules: Rules, fit: Fit, count: int) -> Fit:
    """Exactly `count` atoms: the weakest go; or the next best joins, or the strongest splits."""
    while len(fit.directions) > count:
        fit = _drop(manifold, rows, rules, fit, _weakest(fit))
    while len(fit.directions) < count:
        direction, gain = _next_candidate(manifold, rules, fit)
        if gain == 0:  # nothing stands out, so any direction apart from the others will do
            direction = confine(manifold, manifold.low + len(fit.directions) * manifold.beam / 2)
        more = _keeping_count(manifold, rows, rules, _with(fit.directions, direction))
        if len(fit.directions):
            split = _keeping_count(manifold, rows, rules, _split(manifold, fit))
            # A distant noise peak has had many directions to choose from, and the split one.
            luck = white_noise(rules, more).variance * math.sqrt(2 * rules.snapshots)
            more = split if split.misfit < more.misfit + luck else more
        fit = more
    return fit
