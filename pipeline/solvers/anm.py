"""Atomic norm minimisation for snapshots on a grid (Yang and Xie, arXiv 1405.6585)."""

import dataclasses

import numpy as np
from numpy.typing import ArrayLike

from pipeline.errors import InputError
from pipeline.solvers.newton.path import MAX_ITERATIONS, STATUS
from pipeline.solvers.newton.snapshots import solve_snapshots
from pipeline.solvers.newton.step import Step, following
from pipeline.solvers.noiseless import NOISELESS_BELOW, solve_noiseless
from pipeline.solvers.problem import (
    COLD,
    AnmResult,
    Problem,
    State,
    checked_problem,
    empty_result,
)
from pipeline.solvers.vandermonde import vandermonde
from pipeline.types import Real


def solve_anm(
    y: ArrayLike,
    omega: ArrayLike,
    eta: float,
    warm: AnmResult | None = None,
    solver: str = "newton",
    tol: float = 1e-6,
) -> AnmResult:
    """Minimise ‖Y‖_A subject to ‖Y_Ω − y‖_F ≤ η.

    `y` is (M, L), `omega` its rows' M indices on the grid, and `eta` 0 for the noiseless
    problem. For white noise of variance σ² the paper takes η² = (ML + 2√(ML))·σ². `warm` is an
    earlier result to start from, and `tol` the relative duality gap to certify.
    """
    problem = checked_problem(y, omega, eta)
    if solver not in ("newton", "scs"):
        raise InputError(f"unknown solver {solver!r}: choose from newton, scs")
    if not 0 < tol < 1:
        raise InputError(f"tol is {tol}: give a relative gap between 0 and 1")
    if warm is not None and not isinstance(warm, AnmResult):
        raise InputError("warm is not a result: give what an earlier solve returned, or None")
    if problem.eta >= 1:
        return empty_result(problem)
    if solver == "scs":
        from pipeline.solvers.sdp import solve_sdp  # CVXPY takes a second to import

        return solve_sdp(problem, warm._state.iterate if warm else None, tol)
    result = solve_newton(problem, warm._state if warm else None, float(tol))
    if len(result.frequencies) >= problem.grid.size and result.status == "solved":
        return _canonical(problem, result, float(tol))
    return result


def solve_newton(problem: Problem, warm: State | None, tol: float) -> AnmResult:
    atoms = COLD if warm is None else warm.atoms
    if problem.eta < NOISELESS_BELOW:
        return solve_noiseless(problem, atoms, tol)
    if warm is not None and warm.eta > 0:
        atoms = following(atoms, problem.eta / warm.eta)
    grid = problem.grid
    atoms, frequencies, amplitudes, row, objective, residual, gap, iterations, outcome = (
        solve_snapshots(
            grid.manifold,
            grid.centre,
            grid.size,
            problem.y,
            problem.norm,
            problem.eta,
            atoms,
            tol,
            MAX_ITERATIONS,
        )
    )
    state = State(grid, problem.eta, atoms, residual)
    return AnmResult(
        frequencies, amplitudes, objective, row, gap, iterations, STATUS[outcome], state
    )


def _canonical(problem: Problem, result: AnmResult, tol: float) -> AnmResult:
    """With N or more atoms, other sets give the same T(u). Choose the one `vandermonde` gives."""
    frequencies, powers = vandermonde(result.toeplitz)
    powers = powers * np.sqrt(problem.grid.size) / problem.norm
    state = result._state
    start = state._replace(atoms=Step(frequencies + 0j, powers, state.atoms.tau))
    again = solve_newton(problem._replace(eta=state.eta), start, tol)
    gap = max(again.gap, result.gap + abs(again.objective / result.objective - 1))
    if gap > tol:
        return result
    return dataclasses.replace(again, gap=gap, iterations=result.iterations + again.iterations)


def atomic_norm(y: ArrayLike, tol: float = 1e-6) -> float:
    """‖Y‖_A of a full matrix (N, L): the least Σ‖s_k‖ with Y = Σ a(f_k)·s_k, to within `tol`."""
    data = np.atleast_1d(np.asarray(y))
    result = solve_anm(data, np.arange(len(data)), 0.0, tol=tol)
    if result.status != "solved":
        raise ArithmeticError(
            f"the atomic norm is certified only to {result.gap:.1g}: give a larger tol"
        )
    return result.objective


def dual_polynomial(result: AnmResult, frequencies: ArrayLike) -> Real:
    """‖a(f)ᴴ·V‖ at the given frequencies, where V is the result's dual variable.

    At the optimum it nowhere exceeds 1, and it touches 1 at every atom.
    """
    state = result._state
    beams = np.tensordot(state.residual[0], state.grid.atoms(frequencies).conj(), axes=1)
    return np.linalg.norm(beams, axis=0) / state.atoms.tau
