"""From ANM's atoms to one whitened window's sources: count waveforms, then choose directions."""

import math
from typing import NamedTuple

import numpy as np

from pipeline.estimation.aperture import POWER
from pipeline.estimation.narrowband.distinct import are_distinct
from pipeline.estimation.narrowband.forcing import force_count
from pipeline.estimation.narrowband.levels import read_levels
from pipeline.estimation.narrowband.measures import measure, without_leaks
from pipeline.estimation.narrowband.moves import next_candidate, settle_at, with_another
from pipeline.estimation.narrowband.noise import (
    leaves_white_noise,
    plainly_white,
    pooled,
    split,
    white_noise,
)
from pipeline.estimation.narrowband.rules import Rules
from pipeline.estimation.narrowband.selection import Selection, placed, select, thinned
from pipeline.estimation.narrowband.waveforms import (
    Data,
    as_given,
    counted,
    tempered,
    usual_errors,
)
from pipeline.kernels.jit import inlined, kernel, two_uses
from pipeline.kernels.least_squares import Fit, fit_at, stepped
from pipeline.kernels.linalg import energy
from pipeline.kernels.manifold import LINE, Manifold
from pipeline.solvers.newton.path import minimise
from pipeline.solvers.newton.step import NO_LIMIT, Goal, no_atoms
from pipeline.types import Complex, Real

_UNFIT = 0.5  # of the strongest waveform, left unexplained
_TELLING_DIMENSIONS = 3  # in fewer, a faint source looks like dispersion
# An exploring solve is rough, and leaves the first share of the misfit. Its sources are taken if
# they leave under the second, which a few atoms of noise do not.
_LEFT_BY_EXPLORING, _LEFT_BY_SOURCES = 0.1, 0.25
_ROUGH_GAP, _ROUGH_ITERATIONS = 0.02, 30


class Start(NamedTuple):
    """Directions that are known already, fitted to the window in hand."""

    directions: Complex
    misfit: float
    level: float  # σ² for η
    white: bool  # they leave nothing but white noise


class Found(NamedTuple):
    """A window's sources, in whitened data of unit norm."""

    table: Real  # of `Sources`
    noise_var: float
    freedom: float  # behind it
    dispersion: float  # the noise's, where the residual can tell
    strongest: float  # source's power, over the input's
    faintest: float  # source's power in its beam, over the noise's
    distinct: bool  # each atom is plainly a source of its own
    unfit: bool  # the strongest waveform fits no few directions, and has been given its best
    reading: Real  # of the channels' levels
    start: Start


@kernel
def _start(manifold: Manifold, rules: Rules, fit: Fit, white: bool) -> Start:
    level = white_noise(rules, fit).variance
    # Unless they are all that a grid has, atoms cannot meet a bound far below the noise.
    if not (manifold.periodic and manifold.shape == LINE):
        level = max(level, fit.misfit / (fit.atoms.shape[1] * rules.snapshots))
    return Start(fit.directions, fit.misfit, level, white)


@kernel
@two_uses
def refit(manifold: Manifold, rows: Complex, rules: Rules, known: Complex) -> Start:
    """The known directions, polished on new data."""
    fit = settle_at(manifold, rows, rules, known)
    return _start(manifold, rules, fit, leaves_white_noise(rules, fit))


@kernel
def _is_perfect(rules: Rules, data: Data, fit: Fit) -> bool:
    """Whether the fit leaves no array error, though it had the freedom to show some."""
    count, sensors = fit.atoms.shape
    freedom = data.strong * (sensors - count) - count * rules.per_atom
    return (freedom >= 1 or count <= data.strong) and not np.any(split(rules, data, fit).errors)


@kernel
def _likelier(rules: Rules, one: Selection, other: Selection) -> Selection:
    """The better fit, once each atom has paid for what it could take from noise alone.

    Several atoms that share a waveform can stand in for a source, and each then seems needed.
    """
    variance = min(one.parts.noise.variance, other.parts.noise.variance)
    price = variance * rules.snapshots * (1 + math.sqrt(rules.threshold / rules.independent)) ** 2
    more = len(other.evidence) - len(one.evidence)
    return other if other.fit.misfit + more * price < one.fit.misfit else one


@kernel
def _select_among(manifold: Manifold, data: Data, rules: Rules, candidates: Complex) -> Selection:
    return select(manifold, data, rules, thinned(manifold, data.guide, rules, candidates))


@inlined
def _explored(manifold: Manifold, data: Data, rules: Rules, best: Selection) -> Selection:
    """Many sources of like power pass for noise. A solve that explains most of it shows them."""
    cold, fit = no_atoms(0.0), best.fit
    # In two angles it would go on to take an atom in every beam of a large array.
    most = len(manifold.gains) + 2 if manifold.axes == 2 else NO_LIMIT
    rows = data.rows.reshape((1, *data.rows.shape))
    goal = Goal(math.sqrt(_LEFT_BY_EXPLORING * fit.misfit), 0.0, most)
    deep = minimise(manifold, rows, goal, cold, _ROUGH_GAP, _ROUGH_ITERATIONS)
    other = _select_among(manifold, data, rules, deep.atoms.directions)
    more = len(other.fit.directions) > len(fit.directions)
    return other if more and other.fit.misfit < _LEFT_BY_SOURCES * fit.misfit else best


@inlined
def _chosen(
    manifold: Manifold, exact: Data, rules: Rules, candidates: Complex, known: Start, explore: bool
) -> tuple[Selection, bool]:
    """From ANM's `candidates`, or from the `known` directions if they do better.

    Unless those show the array to be perfect, the choice is made on tempered data. It is then made
    again as for a perfect array, which resolves more, and that stands if it leaves no error. The
    flag says that it did not.
    """
    data = exact
    if exact.strong:
        last = fit_at(manifold, exact.rows, known.directions)
        if not _is_perfect(rules, exact, last):
            data = tempered(rules, exact, usual_errors(exact))
    best = _select_among(manifold, data, rules, candidates)
    closer = known.misfit < best.fit.misfit * (1 - 1e-3) and not data.tempered
    if closer or 0 < len(known.directions) != len(best.fit.directions):
        best = _likelier(rules, best, _select_among(manifold, data, rules, known.directions))
    unexplained = np.any(best.parts.errors) and len(best.fit.atoms) < data.strong
    if unexplained or (explore and not plainly_white(rules, best.fit, best.parts)):
        best = _explored(manifold, data, rules, best)
    imperfect = data.tempered
    if imperfect:
        other = select(manifold, exact, rules, best.fit.directions)
        if _is_perfect(rules, exact, other.fit):
            best, imperfect = other, False
    return best, imperfect


@kernel
def _with_marginal(rules: Rules, evidence: Real) -> Real:
    """One more, for a direction that is only the best of poor ones."""
    more = np.full(len(evidence) + 1, rules.threshold / 2)
    for k, each in enumerate(evidence):
        more[k] = each
    return more


@kernel
@two_uses
def sources_among(
    manifold: Manifold,
    rows: Complex,
    rules: Rules,
    candidates: Complex,
    known: Start,
    count: int,
    explore: bool,
) -> Found:
    """The sources in `rows` (1, r, M). `count` is the user's, or −1."""
    sensors = rows.shape[2]
    data = as_given(rows[0]) if known.white and not explore else counted(rules, rows[0])
    (fit, parts, evidence), imperfect = _chosen(manifold, data, rules, candidates, known, explore)
    if 0 <= count != len(fit.atoms):
        fit = settle_at(manifold, data.rows, rules, fit.directions)
        fit, imperfect = (
            force_count(manifold, data.rows, rules, fit, min(count, sensors - 1)),
            False,
        )
        parts, evidence = split(rules, data, fit), np.full(len(fit.atoms), rules.threshold)
    variance = pooled(rules, parts.noise).variance
    dispersion = parts.dispersion if sensors - len(fit.atoms) >= _TELLING_DIMENSIONS else 0.0
    reading, start = (
        read_levels(rules, data, fit, variance),
        _start(manifold, rules, fit, False),
    )

    directions = fit.directions if imperfect else stepped(manifold, fit, 1.0)
    unfit = data.strong > 0 and count < 0 and len(directions) < rules.most_sources
    unfit = unfit and energy(fit.residual[:1]) > _UNFIT * data.energies[0]
    if unfit:
        directions = with_another(directions, next_candidate(manifold, fit, True, 0.0)[0])
        evidence = _with_marginal(rules, evidence)
        fit = fit_at(manifold, data.rows, directions)
    elif np.any(parts.errors):  # each waveform is weighed by the error that is really there
        again = placed(manifold, tempered(rules, data, parts.errors), rules, directions)
        if len(again.directions) == len(directions):
            directions = again.directions
            cleaner = without_leaks(rules, data.rows, again, parts.errors, variance)
            fit = fit_at(manifold, cleaner, directions)

    table = measure(manifold, rules, fit, directions, evidence, variance)
    strongest, faintest = 0.0, np.inf
    for power in table[POWER]:
        strongest = max(strongest, power * sensors * rules.snapshots)
        faintest = min(faintest, power * sensors / variance)
    exact = parts.dispersion == 0 and not np.any(parts.errors)
    distinct = are_distinct(manifold, rules, fit, variance, exact)
    freedom = parts.noise.freedom
    return Found(
        table, variance, freedom, dispersion, strongest, faintest, distinct, unfit, reading, start
    )
