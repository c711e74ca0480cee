"""The reference solver: the paper's semidefinite programme, through CVXPY and SCS.

    min (tr W + tr T(u))/(2√N)  subject to  [[W, Yᴴ], [Y, T(u)]] ⪰ 0,  ‖Y_Ω − Y°‖ ≤ η

It shares no iteration with `newton`, only the scan that turns a dual variable into a bound.
"""

import math
import threading
import warnings
from functools import lru_cache
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from scipy.optimize import brentq

from pipeline.errors import InputError
from pipeline.solvers.newton.step import Step
from pipeline.solvers.omega import MAX_SDP_GRID
from pipeline.solvers.problem import (
    AnmResult,
    Problem,
    State,
    empty_result,
    lower_bound,
    result_from,
)
from pipeline.solvers.vandermonde import vandermonde
from pipeline.types import Complex, Real

_MAX_ITERATIONS = 20_000


class Iterate(NamedTuple):
    """One SCS solution, for data of unit norm."""

    toeplitz: Complex  # (N,)
    dual: Complex  # (1, r, M): V, up to scale
    objective: float
    iterations: int
    programme: "Programme"
    cache: dict[str, Any]  # SCS's variables, for a warm start


class Programme:
    """The SDP for one grid and r data columns, built once with the data as parameters."""

    def __init__(self, omega: tuple[int, ...], rank: int) -> None:
        size = max(omega) + 1
        self._block = cp.Variable((rank + size, rank + size), hermitian=True)
        self._real = cp.Parameter((len(omega), rank))
        self._imag = cp.Parameter((len(omega), rank))
        self._eta = cp.Parameter(nonneg=True)
        self._rank = rank
        self._lock = threading.Lock()  # the parameters are shared by all who solve this shape
        toeplitz = self._block[rank:, rank:]
        observed = self._block[rank + np.array(omega), :rank]
        error = cp.Variable((2 * len(omega), rank))
        self._fit = error == cp.vstack(
            [self._real - cp.real(observed), self._imag - cp.imag(observed)]
        )
        constraints = [self._block >> 0, self._fit, cp.norm(error, "fro") <= self._eta]
        if size > 1:
            rows, columns = np.triu_indices(size - 1)
            constraints.append(toeplitz[rows, columns] == toeplitz[rows + 1, columns + 1])
        trace = cp.real(cp.trace(self._block)) / (2 * math.sqrt(size))
        self._problem = cp.Problem(cp.Minimize(trace), constraints)

    def solve(self, rows: Complex, eta: float, eps: float, warm: Iterate | None) -> Iterate | None:
        """One run of SCS on `rows` (1, r, M); None if it returns no point."""
        cache = dict(warm.cache) if warm is not None and warm.programme is self else {}
        options = {"eps_abs": eps, "eps_rel": eps, "max_iters": _MAX_ITERATIONS}
        with self._lock, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # accuracy is judged by the certificate instead
            self._real.value, self._imag.value = rows[0].real.T, rows[0].imag.T
            self._eta.value = eta
            data, chain, inverse = self._problem.get_problem_data(cp.SCS)
            try:
                raw = chain.solver.solve_via_data(data, True, False, options, cache)
                self._problem.unpack_results(raw, chain, inverse)
            except cp.SolverError:
                return None
            if self._block.value is None:
                return None
            toeplitz = self._block.value[self._rank :, self._rank :]
            real, imag = np.split(self._fit.dual_value, 2)
            objective = float(self._problem.value)
        row = np.array([np.diagonal(toeplitz, lag).mean() for lag in range(len(toeplitz))])
        dual = np.ascontiguousarray((real + 1j * imag).T)[None]
        dual *= np.sign(np.vdot(dual, rows).real)
        return Iterate(row, dual, objective, raw["info"]["iter"], self, {cp.SCS: raw})


@lru_cache(maxsize=16)
def programme(omega: tuple[int, ...], rank: int) -> Programme:
    if max(omega) >= MAX_SDP_GRID:
        raise InputError(
            f"the grid has {max(omega) + 1} points, and the SDP is limited to {MAX_SDP_GRID}: "
            "use the newton solver"
        )
    return Programme(omega, rank)


def solve_sdp(problem: Problem, warm: Iterate | None, tol: float) -> AnmResult:
    """SCS's own accuracy is tightened until the atoms of its T(u) are certified to `tol`."""
    rows = problem.unit_rows()
    shaped = programme(tuple(problem.grid.omega.tolist()), rows.shape[1])
    best, iterations = empty_result(problem, "failed"), 0
    for eps in (tol, tol / 30, tol / 1000):
        warm = shaped.solve(rows, problem.eta, max(eps, 1e-12), warm)
        if warm is None:
            break
        iterations += warm.iterations
        result = _result(problem, rows, warm, iterations, eps, tol)
        best = min(result, best, key=lambda either: either.gap)
        if best.status == "solved" or warm.iterations >= _MAX_ITERATIONS:
            break
    return best


def _result(
    problem: Problem, rows: Complex, iterate: Iterate, iterations: int, eps: float, tol: float
) -> AnmResult:
    grid, unit = problem.grid, problem.y / problem.norm
    frequencies, powers = vandermonde(iterate.toeplitz, tol=min(3 * eps, 0.01))
    if len(powers) == 0:
        return empty_result(problem, "failed")
    powers = powers * math.sqrt(grid.size)
    atoms = grid.atoms(frequencies)
    amplitudes, tau = _amplitudes(atoms, powers, unit, problem.eta)

    objective = float(np.linalg.norm(amplitudes, axis=1).sum())
    bound = lower_bound(grid.manifold, rows, iterate.dual, problem.eta)
    excess = float(np.linalg.norm(unit - atoms @ amplitudes)) - problem.eta
    gap = max(abs(objective - bound) / objective, excess / (problem.eta or 1.0))
    status = "iteration_limit" if iterate.iterations >= _MAX_ITERATIONS else "inaccurate"
    state = State(
        grid, problem.eta, Step(frequencies + 0j, powers, tau), iterate.dual * tau, iterate
    )
    return result_from(
        frequencies,
        amplitudes * problem.norm,
        gap,
        iterations,
        "solved" if gap <= tol else status,
        state,
    )


def _amplitudes(atoms: Complex, powers: Real, y: Complex, eta: float) -> tuple[Complex, float]:
    """S = diag(p)·Aᴴ·(A·diag(p)·Aᴴ + τI)⁻¹·Y, at the τ that leaves a residual of η."""
    left, singular, right = np.linalg.svd(atoms * np.sqrt(powers), full_matrices=False)
    inside = left.conj().T @ y
    outside = np.linalg.norm(y - left @ inside) ** 2
    energies = np.linalg.norm(inside, axis=1) ** 2

    def excess(log_tau: float) -> float:
        return outside + energies @ (1 + singular**2 / math.exp(log_tau)) ** -2.0 - eta**2

    least, most = -35.0, 35.0
    tau = math.exp(brentq(excess, least, most) if excess(least) < 0 < excess(most) else least)
    gains = singular / (singular**2 + tau)
    return np.sqrt(powers)[:, None] * (right.conj().T @ (gains[:, None] * inside)), tau
