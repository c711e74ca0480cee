"""A round: η from the known sources, ANM at that η, and the sources among its atoms."""

import math

import numpy as np

from pipeline.estimation.narrowband.rules import Rules
from pipeline.estimation.narrowband.sources import Found, refit, sources_among
from pipeline.estimation.search import TOL, most_atoms
from pipeline.kernels.jit import either, kernel, two_uses, typed_once
from pipeline.kernels.manifold import Manifold
from pipeline.solvers.newton.path import SOLVED, minimise
from pipeline.solvers.newton.step import Goal, Step, following
from pipeline.types import Complex


@either
def noise_bound(rules: Rules, sensors: int, variance: float) -> float:
    """The paper's η = √((ML + 2√(ML))·σ²), for snapshots that need not be independent."""
    values = sensors * rules.snapshots
    return math.sqrt(variance * (values * (1 + 2 / math.sqrt(sensors * rules.independent))))


@kernel
@two_uses
def leading(manifold: Manifold, atoms: Step, known: int) -> Complex:
    """The directions to choose among, where `known` sources are expected.

    In two angles, a few more than M/2 atoms can be placed to span almost any other. The choice
    could then drop a source's own atom as needless, so the faintest are left for it to find again.
    """
    most = max(len(manifold.gains) // 2, known + 1)
    if manifold.axes == 1 or len(atoms.powers) <= most:
        return atoms.directions
    kept, powers = np.empty(most, np.complex128), atoms.powers.copy()
    for place in range(most - 1, -1, -1):
        k = powers.argmax()
        kept[place], powers[k] = atoms.directions[k], -1.0
    return kept


@typed_once
@kernel
def round_at_once(
    manifold: Manifold,
    rows: Complex,
    rules: Rules,
    known: Complex,
    count: int,
    explore: bool,
    warm: Step,
    warm_eta: float,
    allowance: int,
) -> tuple[Found, float, Step, float, bool, float, int]:
    """A first round in one call, which spares its steps their passage through Python.

    Gives the sources; σ² for η; the solver's atoms and η; and whether it was certified within
    `allowance` iterations, with what gap and after how many. If not, the round is void.
    """
    start = refit(manifold, rows[0], rules, known)
    eta = noise_bound(rules, rows.shape[2], start.level)
    goal = Goal(eta, 0.0, most_atoms(manifold))
    atoms, _, gap, iterations, outcome = minimise(
        manifold, rows, goal, following(warm, eta / warm_eta), TOL, allowance
    )
    solved = outcome == SOLVED
    candidates = leading(manifold, atoms, len(start.directions)) if solved else start.directions
    found = sources_among(manifold, rows, rules, candidates, start, count, explore and solved)
    return found, start.level, atoms, eta, solved, gap, iterations
