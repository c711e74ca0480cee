"""Reweighted ANM and SPA as a stream's source of atoms. Counting and polishing stay the same."""

import numpy as np

from pipeline.estimation.search import TOL, AtomSearch
from pipeline.kernels.manifold import Manifold
from pipeline.solvers.newton.step import Goal, Step
from pipeline.solvers.reweighted import ROUNDS, USABLE, reweigh
from pipeline.solvers.spa import fit_spa
from pipeline.types import Complex, SolverReport


class _Variant(AtomSearch):
    """A search with the settings and the time budget of a plain one."""

    def __init__(self, plain: AtomSearch) -> None:
        super().__init__(plain._settings, plain._expired)


class ReweightedSearch(_Variant):
    def solve(self, manifold: Manifold, rows: Complex, eta: float) -> tuple[Step, SolverReport]:
        """The report is that of the round whose atoms are returned, with every round's work."""

        def solve(priced: Manifold, warm: Step) -> tuple[Step, SolverReport]:
            found, report = self.minimise(priced, rows, Goal(eta, 0.0), warm)
            return found.atoms, report

        atoms, report = super().solve(manifold, rows, eta)
        iterations = report.iterations
        for found, latest in reweigh(manifold, atoms, solve, ROUNDS):
            iterations += latest.iterations
            if latest.gap <= USABLE:
                atoms, report = found, latest
            if self.expired():
                report = report._replace(status="time_limit")
            if self.expired() or latest.status != "solved":
                break
        return atoms, report._replace(iterations=iterations)


class SpaSearch(_Variant):
    _last: tuple[Complex, Step, SolverReport] | None = None

    def solve(self, manifold: Manifold, rows: Complex, eta: float) -> tuple[Step, SolverReport]:
        """SPA's strongest atoms, fewer than M. It needs no η, so a window is solved only once."""
        if self._last is not None and rows is self._last[0]:
            return self._last[1], self._last[2]._replace(iterations=0)
        (directions, powers, noise), report = fit_spa(manifold, rows, TOL, self.expired)
        kept = np.argsort(-powers)[: rows.shape[2] - 1]
        self._last = rows, Step(directions[kept], powers[kept], noise), report
        return self._last[1:]
