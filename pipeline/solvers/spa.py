"""SPA, the sparse and parametric approach, as an atomic norm problem (arXiv 1405.6585, III-B).

SPA fits R = Σ p_k·a_k·a_kᴴ + σ²I to the sample covariance R̂, with no parameter to choose:

    L ≥ M:  min tr(R⁻¹·R̂) + tr(R̂⁻¹·R)           L < M:  min tr(R̂·R⁻¹·R̂) + tr R

Both read tr(Zᴴ·R⁻¹·Z) + tr(Q·R), with (Z, Q) = (R̂^½, R̂⁻¹) or (R̂, I). The least value of that is
twice the least Σ √(a_kᴴ·Q·a_k)·‖s_k‖ + √(tr Q)·‖Z − A·S‖: an atomic norm and a priced residual.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pipeline.errors import InputError
from pipeline.kernels.manifold import Manifold, weighted
from pipeline.solvers.newton.path import MAX_ITERATIONS, STATUS, minimise
from pipeline.solvers.newton.step import Goal
from pipeline.solvers.problem import COLD, checked_problem
from pipeline.solvers.responses import covariance_of, prices, responses
from pipeline.solvers.vandermonde import toeplitz_matrix, vandermonde
from pipeline.types import Complex, Real, SolverReport

_SINGULAR = 1e-9  # R̂ with eigenvalues further apart than this is not inverted
_BOUNDS = (1e-3, 1e-5, 1e-6, 1e-7, 1e-8)  # on the residual, on the way to a fit with no noise


@dataclass(frozen=True, eq=False)
class SpaResult:
    """The fit Σ_k powers[k]·a(f_k)·a(f_k)ᴴ + noise_var·I. `gap` and `status` are as for ANM."""

    frequencies: Real  # (K,), ascending in [0, 1); K < N
    powers: Real  # (K,), per sensor and snapshot
    noise_var: float
    gap: float
    iterations: int
    status: str

    def __post_init__(self) -> None:
        self.frequencies.setflags(write=False)
        self.powers.setflags(write=False)


class Spectrum(NamedTuple):
    """R = Σ powers_k·a_k·a_kᴴ + noise·I"""

    directions: Complex
    powers: Real
    noise: float


def solve_spa(y: ArrayLike, omega: ArrayLike, tol: float = 1e-6) -> SpaResult:
    """Fit uncorrelated sources and white noise to the covariance of `y` (M, L).

    On a sparse `omega` it can find more sources than sensors. It does not count them: the weak
    atoms that it returns are noise. Where R̂ is singular, the criterion for L < M is used.
    """
    problem = checked_problem(y, omega, 0.0)
    if not 0 < tol < 1:
        raise InputError(f"tol is {tol}: give a relative gap between 0 and 1")
    if problem.norm == 0:
        return SpaResult(np.empty(0), np.empty(0), 0.0, 0.0, 0, "solved")
    fit, report = fit_spa(problem.grid.manifold, problem.unit_rows(), float(tol))
    # White noise is itself a sum of atoms. All that T holds of it is moved to σ².
    frequencies, powers = fit.directions.real.astype(float), fit.powers
    turns = np.exp(-2j * np.pi * np.outer(np.arange(problem.grid.size), frequencies))
    row = np.asarray(turns @ powers, complex)
    floor = max(float(np.linalg.eigvalsh(toeplitz_matrix(row))[0]), 0.0)
    if len(powers) >= len(row):
        row[0] = max(row[0].real - floor, 0.0)
        frequencies, powers = vandermonde(row, tol=1e-12)
    order, unit = np.argsort(frequencies), problem.norm**2 / problem.y.shape[1]
    return SpaResult(
        frequencies[order],
        powers[order] * unit,
        (fit.noise + floor) * unit,
        report.gap,
        report.iterations,
        report.status,
    )


def fit_spa(
    manifold: Manifold, rows: Complex, tol: float, expired: Callable[[], bool] = lambda: False
) -> tuple[Spectrum, SolverReport]:
    """SPA's fit to the covariance of `rows` (1, r, M), which have unit norm."""
    covariance = covariance_of(rows)
    sensors, values = len(covariance), np.linalg.eigvalsh(covariance)
    if values[0] > _SINGULAR * values[-1]:
        unit = math.sqrt(values[-1] / sensors)  # scales Q so that no price is below 1
        weight = np.asarray(np.linalg.inv(covariance) * unit**2, complex)
        priced = weighted(manifold, weight[None])
    else:
        unit = float(np.linalg.norm(covariance)) / math.sqrt(sensors)
        weight, priced = np.eye(sensors, dtype=complex) / sensors, manifold
        _, singular, right = np.linalg.svd(rows[0], full_matrices=False)
        rows = (singular[:, None] ** 2 * right)[None] / np.linalg.norm(singular**2)

    goal = Goal(0.0, math.sqrt(np.trace(weight).real))
    best = minimise(priced, rows, goal, COLD, tol, MAX_ITERATIONS // 6)
    iterations, atoms, late = best.iterations, COLD, False
    for eta in _BOUNDS:  # Where σ² = 0 is best, τ falls faster than the atoms can follow.
        if best.gap <= tol or (late := expired()):
            break
        bounded = minimise(priced, rows, Goal(eta, 0.0), atoms, tol / 4, MAX_ITERATIONS // 6)
        atoms, iterations = bounded.atoms, iterations + bounded.iterations
        best = min(best, minimise(priced, rows, goal, atoms, tol, 1), key=lambda one: one.gap)

    directions, powers, tau = best.atoms
    powers = powers / prices(weight, responses(manifold, directions)) ** 2
    report = SolverReport("time_limit" if late else STATUS[best.outcome], best.gap, iterations)
    return Spectrum(directions, powers * unit, tau * unit), report
