"""The noiseless problem, as the end of the noisy one's path.

η shrinks by steps. At each, the leading atoms are polished to fit the data exactly, and are
accepted only if that step's dual variable proves them optimal. Where the minimiser is not that
sparse, the path goes on until its own point is feasible and optimal to the tolerance.
"""

import numpy as np

from pipeline.kernels.least_squares import fit_at, polish
from pipeline.kernels.manifold import Manifold
from pipeline.kernels.places import closest_pair, toward
from pipeline.kernels.steering import cost_at
from pipeline.solvers.newton.path import MAX_ITERATIONS, minimise
from pipeline.solvers.newton.snapshots import amplitudes_of
from pipeline.solvers.newton.step import Goal, Step
from pipeline.solvers.problem import AnmResult, Problem, State, lower_bound, result_from
from pipeline.types import Complex, Real

# Below this η/‖Y‖ the residual is too near rounding error to be held to η within the tolerance.
NOISELESS_BELOW = 1e-8

_STAGES = (1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8)
_EXACT = 1e-11  # a relative residual that counts as none
_SPLIT, _NEGLIGIBLE = 0.05, 1e-4  # a distance in beams, and a share of the largest atom


def solve_noiseless(problem: Problem, warm: Step, tol: float) -> AnmResult:
    """min ‖Y‖_A subject to Y_Ω = Y°, where the constraint holds to `tol`·‖Y°‖ or better."""
    grid, rows = problem.grid, problem.unit_rows()
    atoms, bound, iterations = warm, 0.0, 0
    results = []
    for eta in _STAGES:
        accuracy = max(min(tol / 4, 1e-4), 1e-14 / eta)
        found = minimise(grid.manifold, rows, Goal(eta, 0.0), atoms, accuracy, MAX_ITERATIONS // 6)
        atoms, iterations = found.atoms, iterations + found.iterations
        bound = max(bound, lower_bound(grid.manifold, rows, found.residual, problem.eta))
        state = State(grid, eta, atoms, found.residual)

        exact = _exact_fit(grid.manifold, rows[0], atoms, eta)
        if exact is not None:
            amplitudes = np.linalg.lstsq(grid.atoms(exact), problem.y)[0]
            results.append(_judged(problem, exact, amplitudes, bound, iterations, tol, state))
            if results[-1].status == "solved":
                return results[-1]
        if eta <= 10 * tol or eta == _STAGES[-1]:
            amplitudes = amplitudes_of(grid.manifold, grid.centre, problem.y, atoms)
            results.append(
                _judged(
                    problem,
                    atoms.directions.real.astype(float),
                    amplitudes,
                    bound,
                    iterations,
                    tol,
                    state,
                )
            )
            if results[-1].gap <= tol / 4:
                break
    return min(results, key=lambda result: result.gap)


def _judged(
    problem: Problem,
    frequencies: Real,
    amplitudes: Complex,
    bound: float,
    iterations: int,
    tol: float,
    state: State,
) -> AnmResult:
    unit = amplitudes / problem.norm
    prices = np.sqrt([cost_at(problem.grid.manifold, f + 0j)[0] for f in frequencies])
    objective = float(prices @ np.linalg.norm(unit, axis=1))
    misfit = np.linalg.norm(problem.y / problem.norm - problem.grid.atoms(frequencies) @ unit)
    gap = float(max(abs(objective - bound) / max(objective, bound), float(misfit) - problem.eta))
    status = "solved" if gap <= tol else "inaccurate"
    return result_from(frequencies, amplitudes, gap, iterations, status, state)


def _exact_fit(manifold: Manifold, rows: Complex, atoms: Step, eta: float) -> Real | None:
    """Frequencies near the leading atoms that leave no residual, if fewer than M do so.

    Along the path a true atom may split in two, and stray ones have powers of the order of η.
    Both faults fade as η falls, and so do the thresholds that mend them here.
    """
    directions = _leading(manifold, atoms.directions, atoms.powers, np.sqrt(eta), eta**0.75)
    exact = None
    while 0 < len(directions) < rows.shape[1]:
        fit = polish(manifold, rows, fit_at(manifold, rows, directions), 1e-3, 1e-4)
        sizes = np.linalg.norm(fit.amplitudes, axis=1)
        if fit.misfit < _EXACT**2:
            exact = fit.directions[sizes > 100 * _EXACT * sizes.max()].real
        # Polishing shrinks the stray atoms that were left. An exact fit without them is preferred.
        directions = _leading(manifold, fit.directions, sizes, _SPLIT, _NEGLIGIBLE)
        if len(directions) == len(sizes):
            break
    return exact


def _leading(
    manifold: Manifold, directions: Complex, sizes: Real, apart: float, share: float
) -> Complex:
    """Merge atoms less than `apart` beams apart, and drop those under `share` of the largest."""
    directions, sizes = directions.copy(), sizes.copy()
    while (pair := closest_pair(manifold, directions))[2] < apart:
        first, second, _ = pair
        sizes[first] += sizes[second]
        pull = sizes[second] / sizes[first]
        directions[first] = toward(manifold, directions[first], directions[second], pull)
        directions, sizes = np.delete(directions, second), np.delete(sizes, second)
    return directions[sizes > share * sizes.max(initial=0.0)]
