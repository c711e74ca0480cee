"""The paper's problem on a grid, checked once for every method, and the form of its answer."""

import math
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pipeline.errors import InputError
from pipeline.kernels.manifold import Manifold, build_manifold
from pipeline.solvers.newton.certificate import greatest
from pipeline.solvers.newton.snapshots import frobenius_norm, toeplitz_of
from pipeline.solvers.newton.step import Step
from pipeline.solvers.omega import as_numbers, checked_omega
from pipeline.types import Complex, Indices, Real

COLD = Step(np.empty(0, complex), np.empty(0), 0.0)


class Grid(NamedTuple):
    omega: Indices
    size: int  # N
    centre: float  # of omega
    manifold: Manifold

    def atoms(self, frequencies: ArrayLike) -> Complex:
        """A_Ω(f), shape (M, K)."""
        return np.exp(2j * np.pi * np.multiply.outer(self.omega, frequencies))


class Problem(NamedTuple):
    y: Complex  # (M, L)
    grid: Grid
    norm: float  # ‖Y‖
    eta: float  # η/‖Y‖

    def unit_rows(self) -> Complex:
        """Rows (1, min(M, L), M) with the covariance of Y/‖Y‖, found without squaring Y."""
        rows = self.y.T / self.norm
        if len(rows) > rows.shape[1]:
            rows = np.asarray(np.linalg.qr(rows, mode="r"))
        return np.ascontiguousarray(rows)[None]


class State(NamedTuple):
    """What a solve leaves for the next one and for the dual polynomial, for data of unit norm."""

    grid: Grid
    eta: float
    atoms: Step
    residual: Complex  # (1, r, M): τ times a factor of the dual variable's V·Vᴴ
    iterate: Any = None  # SCS's own


@dataclass(frozen=True, eq=False)
class AnmResult:
    """The solution is exp(2πi·outer(omega, frequencies)) @ amplitudes.

    `status` is "solved" only when `gap` and the constraint are within the tolerance asked for.
    Otherwise it is "iteration_limit", "inaccurate" (rounding stopped progress) or "failed".
    """

    frequencies: Real  # (K,), ascending in [0, 1)
    amplitudes: Complex  # (K, L)
    objective: float  # the atomic norm, Σ_k ‖amplitudes[k]‖
    toeplitz: Complex  # (N,): the first row u of the paper's T(u), with N = max(omega) + 1
    gap: float  # the objective's relative distance from a proven lower bound
    iterations: int
    status: str
    _state: State = field(repr=False)

    def __post_init__(self) -> None:
        self.frequencies.setflags(write=False)
        self.amplitudes.setflags(write=False)
        self.toeplitz.setflags(write=False)

    def completed(self, size: int | None = None) -> Complex:
        """The solution on the whole grid, missing rows included: shape (size or N, L)."""
        indices = np.arange(len(self.toeplitz) if size is None else size)
        return np.exp(2j * np.pi * np.outer(indices, self.frequencies)) @ self.amplitudes


def checked_problem(y: ArrayLike, omega: ArrayLike, eta: float) -> Problem:
    try:
        data = np.ascontiguousarray(y, np.complex128)
    except (TypeError, ValueError):
        raise InputError("y is not a matrix of numbers: give shape (sensors, snapshots)") from None
    if data.ndim == 1:
        data = data[:, None]
    indices = as_numbers(omega)
    grid = _grid(indices.tobytes(), indices.dtype)
    if data.ndim != 2 or len(data) != len(indices) or data.size == 0:
        raise InputError(
            f"y has shape {data.shape} and omega has {len(indices)} indices: "
            "give y one row per index and one column per snapshot"
        )
    if not 0 <= eta < math.inf:
        raise InputError(f"eta is {eta}: give a finite bound, or 0 for the noiseless problem")
    if not data.flags.writeable:  # Numba would compile everything again for a read-only array
        data = data.copy()
    norm = frobenius_norm(data)
    if not math.isfinite(norm):
        raise InputError("y holds NaN or infinity: leave out those snapshots or sensors")
    return Problem(data, grid, norm, float(eta) / norm if norm else math.inf)


@lru_cache(maxsize=32)
def _grid(raw: bytes, dtype: np.dtype[Any]) -> Grid:
    omega = checked_omega(np.frombuffer(raw, dtype))
    manifold = build_manifold(omega, [1.0], 0.0, 1.0, periodic=True)
    return Grid(omega, int(omega.max()) + 1, float(omega.mean()), manifold)


def result_from(
    frequencies: Real, amplitudes: Complex, gap: float, iterations: int, status: str, state: State
) -> AnmResult:
    """A result whose objective and T(u) are those of the given atoms."""
    order = np.argsort(frequencies)
    frequencies, amplitudes = frequencies[order], np.ascontiguousarray(amplitudes[order], complex)
    row, objective = toeplitz_of(frequencies, amplitudes, state.grid.size)
    return AnmResult(frequencies, amplitudes, objective, row, gap, iterations, status, state)


def empty_result(problem: Problem, status: str = "solved") -> AnmResult:
    """No atoms: the answer when the data lies within η of zero."""
    sensors, snapshots = problem.y.shape
    state = State(problem.grid, 0.0, COLD._replace(tau=1.0), np.zeros((1, 1, sensors), complex))
    gap = 0.0 if status == "solved" else 1.0
    return result_from(np.empty(0), np.empty((0, snapshots), complex), gap, 0, status, state)


def lower_bound(manifold: Manifold, rows: Complex, dual: Complex, eta: float) -> float:
    """(Re⟨V, Y⟩ − η‖V‖)/√(max q): no Y within η of the data has a lower atomic norm.

    It holds for any V. `rows` and `dual` are Y and V, each of shape (1, r, M).
    """
    size = float(np.linalg.norm(dual))
    if size == 0:
        return 0.0
    ceiling = greatest(manifold, dual, size)
    return max((float(np.vdot(dual, rows).real) / size - eta) / math.sqrt(ceiling), 0.0)
