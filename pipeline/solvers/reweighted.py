"""Reweighted ANM: a local method for the atomic ℓ0 norm (Yang and Xie, arXiv 1408.5750).

The number of atoms is the rank of T, for which ln det(T + εI) is a smooth stand-in. Each round
minimises that function's tangent, which is an atomic norm with the price of direction u set to

    √(a(u)ᴴ·(T + εI)⁻¹·a(u)),

and then halves ε. A round is convex and certified. The whole is not: it descends from ANM's
answer to a local minimum. T is taken on the sensors alone, so that any geometry will do.
"""

import dataclasses
from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from pipeline.errors import InputError
from pipeline.kernels.manifold import Manifold, weighted
from pipeline.kernels.places import offset
from pipeline.solvers.anm import solve_anm, solve_newton
from pipeline.solvers.newton.step import Step
from pipeline.solvers.problem import AnmResult, checked_problem
from pipeline.solvers.responses import prices, responses

ROUNDS = 20
TOL = 1e-4  # late rounds have prices so unequal that rounding can hide a gap of 1e-6
USABLE = 1e-2  # the gap above which a round is discarded

_HALVINGS = 10  # of ε, from the mean eigenvalue of the data's covariance
_SETTLED = 1e-3  # a move in beams, or a relative change in power

Report = TypeVar("Report")


def solve_reweighted(
    y: ArrayLike, omega: ArrayLike, eta: float, rounds: int = ROUNDS, tol: float = TOL
) -> AnmResult:
    """Few atoms with ‖Y_Ω − y‖_F ≤ η: ANM, then up to `rounds` weighted ANMs.

    The arguments are those of `solve_anm`. The result's `gap` and `status` certify the last
    weighted problem only, and not that no sparser answer exists. `objective` is Σ‖s_k‖.
    """
    if not isinstance(rounds, int | np.integer) or rounds < 0:
        raise InputError(f"rounds is {rounds!r}: give a whole number, 0 or more")
    first, problem = solve_anm(y, omega, eta, tol=tol), checked_problem(y, omega, eta)

    def solve(manifold: Manifold, warm: Step) -> tuple[Step, AnmResult]:
        priced = problem._replace(grid=problem.grid._replace(manifold=manifold))
        result = solve_newton(priced, first._state._replace(atoms=warm), float(tol))
        return result._state.atoms, result

    results = [first]
    for _, result in reweigh(problem.grid.manifold, first._state.atoms, solve, rounds):
        results.append(result)
    last = next((result for result in results[::-1] if result.gap <= max(tol, USABLE)), first)
    return dataclasses.replace(last, iterations=sum(result.iterations for result in results))


def reweigh(
    manifold: Manifold,
    atoms: Step,
    solve: Callable[[Manifold, Step], tuple[Step, Report]],
    rounds: int,
) -> Iterator[tuple[Step, Report]]:
    """Each round's atoms and report, from ANM's `atoms` for data of unit norm, until they settle.

    `solve` minimises the atomic norm of a weighted manifold from a warm start.
    """
    sensors = len(manifold.gains)
    sizes = atoms.powers  # ‖s_k‖
    variances = sizes / sensors  # T = Σ variance_k·a_k·a_kᴴ
    for done in range(rounds if len(sizes) else 0):
        epsilon = 0.5 ** min(done + 1, _HALVINGS) / sensors
        steering = responses(manifold, atoms.directions)
        toeplitz = steering * variances @ steering.conj().T
        inverse = np.linalg.inv(toeplitz + epsilon * np.eye(sensors)).astype(complex)
        # Only ratios of prices matter, and the certificate is sharpest with the least near 1.
        cheapest = prices(inverse, steering).min()
        weight = inverse / cheapest**2
        start = Step(atoms.directions.copy(), sizes * prices(weight, steering), atoms.tau)
        found, report = solve(weighted(manifold, weight[None]), start)
        yield found, report
        if len(found.powers) == 0 or (done >= _HALVINGS and _settled(manifold, start, found)):
            return
        atoms = found
        paid = prices(weight, responses(manifold, atoms.directions))
        sizes = atoms.powers / paid
        variances = sizes / (paid * cheapest)


def _settled(manifold: Manifold, before: Step, after: Step) -> bool:
    if len(before.powers) != len(after.powers):
        return False
    moves = [
        offset(manifold, *pair) for pair in zip(after.directions, before.directions, strict=True)
    ]
    growth = np.abs(after.powers - before.powers).max() / after.powers.max()
    return bool(max(np.abs(moves).max() / manifold.beam, growth) < _SETTLED)
