"""The solver on circles, planes and solids, against a dense scan in NumPy and a grid in CVXPY."""

import numpy as np
import pytest

from benchmarks.scenes.skies import TOL, checked, on_a_grid, random_sky, solved_windows
from pipeline.solvers.newton.path import SOLVED, STATUS, minimise
from pipeline.solvers.newton.step import Goal
from pipeline.solvers.problem import COLD


@pytest.mark.parametrize("first", range(0, 48, 12))
def test_cold_and_warm_windows_are_certified_and_the_claim_is_true(first):
    for seed in range(first, first + 12):
        for array, rows, eta, found in solved_windows(seed, 2, 12):
            assert found.outcome == SOLVED
            assert checked(array, rows, eta, found)[1] <= 1.001 * TOL


def test_the_check_can_tell_a_solve_that_stopped_early():
    rng = np.random.default_rng(5)
    sky = random_sky(rng, 12)
    rows, eta = sky.window(rng)
    found = minimise(sky.manifold, rows[None], Goal(eta, 0.0), COLD, TOL, 1)
    assert STATUS[found.outcome] == "iteration_limit"
    assert TOL < checked(sky.array, rows, eta, found)[1] <= 1.01 * found.gap


@pytest.mark.parametrize("seed", range(3))
def test_a_fine_grid_in_cvxpy_does_no_better_and_hardly_worse(seed):
    array, rows, eta, found = next(solved_windows(seed, 1, 5))
    objective = checked(array, rows, eta, found)[0]
    assert -2 * TOL < on_a_grid(array, rows, eta, found.atoms.directions) / objective - 1 < 1e-4
