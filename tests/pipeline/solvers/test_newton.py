"""The pieces of the Newton solver, against the dense formulas and finite differences."""

import numpy as np
import pytest

from benchmarks.scenes.noise import noise
from pipeline.kernels.linalg import covariance_rows
from pipeline.kernels.manifold import build_manifold
from pipeline.solvers.newton.objective import evaluate
from pipeline.solvers.newton.path import SOLVED, STATUS, minimise
from pipeline.solvers.newton.step import Goal
from pipeline.solvers.problem import COLD

MANIFOLD = build_manifold([0.0, 0.4, 0.5, 1.3, 2.0, 2.2], [0.6, 1.0, 1.3], -1, 1, False)


def atoms(directions):
    """(B, M, K)"""
    rates = np.multiply.outer(MANIFOLD.wavenumbers, MANIFOLD.positions[0])
    return np.exp(1j * np.multiply.outer(rates, directions.real))


def scene(seed):
    rng = np.random.default_rng(seed)
    y = atoms(np.array([-0.4, 0.3])) @ noise(rng, 3, 2, 9) + 0.2 * noise(rng, 3, 6, 9)
    covariance = y @ y.conj().mT / np.linalg.norm(y) ** 2
    return covariance, covariance_rows(covariance, 6, 1.0)


def dense_value(covariance, variables, tau):
    powers, directions = np.split(variables, 2)
    a = atoms(directions)
    model = (a * powers) @ a.conj().mT + tau * np.eye(6)
    return (powers.sum() + np.einsum("bmm->", np.linalg.solve(model, covariance)).real) / 2


def test_the_objective_and_its_gradient_are_the_dense_ones():
    covariance, rows = scene(0)
    directions, powers, tau = np.array([-0.45, 0.1, 0.33]), np.array([0.2, 0.01, 0.1]), 0.3
    point = evaluate(MANIFOLD, rows, directions + 0j, powers, tau)
    variables = np.r_[powers, directions]

    def gradient(at_tau):
        moves = 1e-6 * np.eye(6)
        sides = [
            [dense_value(covariance, variables + s * m, at_tau) for m in moves] for s in (1, -1)
        ]
        return np.subtract(*sides) / 2e-6

    assert point.value == pytest.approx(dense_value(covariance, variables, tau))
    ours = np.r_[(1 - point.q[0]) / 2, -powers * point.q[1] / 2]
    np.testing.assert_allclose(ours, gradient(tau), atol=1e-7)
    drift = (gradient(tau + 1e-4) - gradient(tau - 1e-4)) / 2e-4
    np.testing.assert_allclose(point.drift, drift, atol=1e-4)


@pytest.mark.parametrize("goal", [Goal(0.2, 0.0), Goal(0.0, 0.7)], ids=["bound", "price"])
@pytest.mark.parametrize("seed", range(5))
def test_a_joint_solution_over_bins_meets_the_optimality_conditions(goal, seed):
    covariance, rows = scene(seed)
    found = minimise(MANIFOLD, rows, goal, COLD, 1e-8, 500)
    (directions, powers, tau), a = found.atoms, atoms(found.atoms.directions)
    w = np.linalg.inv((a * powers) @ a.conj().mT + tau * np.eye(6))
    g = w @ covariance @ w

    def q(at):
        return np.einsum("bmk,bmn,bnk->k", atoms(at).conj(), g, atoms(at)).real

    assert found.outcome == SOLVED
    assert q(np.linspace(-1, 1, 4001)).max() < 1 + 1e-6
    assert q(directions) == pytest.approx(1, abs=1e-6)
    residual = tau * np.sqrt(np.einsum("bmm->", g).real)
    assert residual == pytest.approx(goal.eta + goal.mu * tau, rel=1e-3 if goal.mu else 1e-6)


def test_a_solve_that_is_cut_short_says_so():
    found = minimise(MANIFOLD, scene(0)[1], Goal(0.2, 0.0), COLD, 1e-8, 2)
    assert STATUS[found.outcome] == "iteration_limit"
    assert found.gap > 1e-8
