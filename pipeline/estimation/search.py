"""A stream's atomic norm minimisations, each started from the last."""

import math
from collections.abc import Callable

import numpy as np

from pipeline.array.geometry import grid_pitch
from pipeline.errors import InputError
from pipeline.kernels.jit import either
from pipeline.kernels.manifold import LINE, Manifold
from pipeline.settings.estimator import EstimatorSettings
from pipeline.solvers.anm import solve_anm
from pipeline.solvers.newton.path import MAX_ITERATIONS, STATUS, Solution, minimise
from pipeline.solvers.newton.step import NO_LIMIT, Goal, Step, following
from pipeline.solvers.omega import MAX_SDP_GRID
from pipeline.solvers.problem import COLD, AnmResult
from pipeline.types import Complex, Real, SolverReport

TOL = 1e-6

_SLICE = 12  # iterations between looks at the time budget
_MOST_ATOMS = 64  # beyond the sensors, in two angles; a step takes time as their fourth power
_LARGEST_FALLBACK = 64  # grid points; beyond this SCS would hold up a replay for minutes


@either
def most_atoms(manifold: Manifold) -> int:
    return _MOST_ATOMS + len(manifold.gains) if manifold.axes == 2 else NO_LIMIT


class AtomSearch:
    """Solves on rows (B, r, M) of unit norm, and keeps the warm start and its η."""

    def __init__(self, settings: EstimatorSettings, expired: Callable[[], bool] | None) -> None:
        self._settings = settings
        self._expired = expired
        self.warm, self.eta = COLD, 1.0
        # Whether `solve` begins with Newton's method on the plain problem, as a kernel also can.
        self.plain = type(self) is AtomSearch and settings.solver == "newton"
        self.first_allowance = MAX_ITERATIONS if expired is None else _SLICE
        self._warm_sdp: AnmResult | None = None

    def solve(self, manifold: Manifold, rows: Complex, eta: float) -> tuple[Step, SolverReport]:
        """The atoms of min ‖Y‖_A subject to ‖E‖ ≤ η."""
        if self._settings.solver == "scs":
            pitch = _pitch(manifold, MAX_SDP_GRID)
            if pitch is None:
                raise InputError(
                    "the scs solver needs narrowband data and elements on a grid of under "
                    f"{MAX_SDP_GRID} points: use --solver newton"
                )
            return self._solve_sdp(manifold, rows, eta, pitch)
        warm = following(self.warm, eta / self.eta)
        found, report = self.minimise(manifold, rows, Goal(eta, 0.0), warm)
        self.warm, self.eta = found.atoms, eta
        if report.status in ("solved", "time_limit"):
            return found.atoms, report
        self.warm = COLD
        if self._settings.fallback and (pitch := _pitch(manifold, _LARGEST_FALLBACK)):
            atoms, second = self._solve_sdp(manifold, rows, eta, pitch)
            if second.gap < report.gap:
                return atoms, second._replace(iterations=report.iterations + second.iterations)
        return found.atoms, report

    def minimise(
        self, manifold: Manifold, rows: Complex, goal: Goal, warm: Step
    ) -> tuple[Solution, SolverReport]:
        """Newton's method to the end, or until the time budget has run out.

        The first look at the clock comes late enough that a usual window is solved in one piece.
        Each later look starts over with a larger allowance, so that a window that finishes in
        time gives the very numbers that it gives with no budget.
        """
        if manifold.axes == 2 and goal.most_atoms == NO_LIMIT:
            goal = goal._replace(most_atoms=most_atoms(manifold))
        allowance = self.first_allowance
        while True:
            found = minimise(manifold, rows, goal, warm, TOL, allowance)
            status = STATUS[found.outcome]
            if status == "iteration_limit" and allowance < MAX_ITERATIONS:
                if not self.expired():
                    allowance = min(3 * allowance, MAX_ITERATIONS)
                    continue
                status = "time_limit"
            return found, SolverReport(status, found.gap, found.iterations)

    def expired(self) -> bool:
        return self._expired is not None and self._expired()

    def _solve_sdp(
        self, manifold: Manifold, rows: Complex, eta: float, pitch: float
    ) -> tuple[Step, SolverReport]:
        offsets = _wavelengths(manifold)
        omega = np.round(offsets / pitch).astype(int)
        # The programme's atoms have unit modulus, so it gets the data as it was before whitening.
        y, eta = (rows[0] / manifold.gains).T, eta * math.sqrt(np.mean(manifold.gains**-2))
        result = self._warm_sdp = solve_anm(y, omega, eta, self._warm_sdp, "scs", TOL)
        middle = (manifold.low + manifold.high) / 2
        sines = middle + ((result.frequencies - middle * pitch + 0.5) % 1 - 0.5) / pitch
        visible = np.abs(sines - middle) <= manifold.high - middle + manifold.beam / 2
        powers = np.linalg.norm(result.amplitudes, axis=1)
        directions = np.clip(sines[visible], manifold.low, manifold.high) + 0j
        atoms = Step(directions, powers[visible], 0.0)
        return atoms, SolverReport(result.status, result.gap, result.iterations)


def _wavelengths(manifold: Manifold) -> Real:
    offsets = manifold.positions[0] - manifold.positions[0].min()
    return offsets * manifold.wavenumbers[0] / (2 * math.pi)


def _pitch(manifold: Manifold, most_points: int) -> float | None:
    """The pitch in wavelengths of the grid that the SDP needs, if there is one."""
    offsets = _wavelengths(manifold)
    if manifold.shape != LINE or len(manifold.wavenumbers) > 1:
        return None
    if len(np.unique(offsets)) < len(offsets):
        return None
    return grid_pitch(offsets, smallest=offsets.max() / (most_points - 1))
