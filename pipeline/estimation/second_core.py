"""Half of the compiling, for a second process: the kernels that come after the solver."""

import gc

import numpy as np

from pipeline.estimation.estimator import prepare
from pipeline.estimation.search import AtomSearch
from pipeline.kernels.manifold import Manifold
from pipeline.solvers.newton.path import SOLVED, Solution
from pipeline.solvers.newton.step import Goal, Step
from pipeline.types import Complex, SolverReport


class _Guess(AtomSearch):
    """Answers with one atom near broadside, and so needs no kernel of the solver."""

    def minimise(
        self, manifold: Manifold, rows: Complex, goal: Goal, warm: Step
    ) -> tuple[Solution, SolverReport]:
        atoms = Step(np.full(1, 0.1 + 0j), np.ones(1), 1.0)
        return Solution(atoms, rows, 0.0, 0, SOLVED), SolverReport("solved", 0.0, 0)


def prepare_the_rest(wideband: bool | None) -> None:
    """Fill the cache with what `prepare` will want once it has compiled the solver."""
    gc.disable()  # the compiler makes many objects, and this process is soon over
    prepare(wideband, _Guess)
