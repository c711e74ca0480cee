"""The solver's loop: step, move τ along the solution path, add atoms, until certified."""

import math
from typing import NamedTuple

import numpy as np

from pipeline.kernels.jit import inlined, kernel, lean, two_uses
from pipeline.kernels.linalg import energy
from pipeline.kernels.manifold import LINE, Manifold
from pipeline.kernels.polynomial import Peaks
from pipeline.kernels.scan import NO_PROOF
from pipeline.kernels.signals import HEEDFUL_WORK, heed_signals
from pipeline.solvers.newton.atoms import first_atoms, grow, miss
from pipeline.solvers.newton.certificate import dual_peaks, duality_gap, highest
from pipeline.solvers.newton.objective import Point, evaluate, value_at
from pipeline.solvers.newton.step import Goal, Step, newton_step, no_atoms
from pipeline.types import Complex

SOLVED, ITERATION_LIMIT, STALLED = 0, 1, 2
STATUS = ("solved", "iteration_limit", "inaccurate")
MAX_ITERATIONS = 3000

_LEAST_DAMPING, _MOST_DAMPING = 1e-13, 1e6
_TAU_REACH = 4.0  # the greatest factor by which τ moves in one step
_PATIENCE = 150  # iterations before close atoms move the other way, which breaks a rare cycle
_MANY = 4  # atoms added at once
_TRUSTED_STEPS = 3  # without a scan, for atoms that lacked none at the last
_MOST_PROOFS = 150  # by branch and bound, which is dear where q is nearly flat; a few are usual
# A solve gives up after this much work for each sensor, in the terms of `Peaks`, plus that of so
# many of its cheapest scan. So the array's size bounds its time, and a replay depends on no clock.
_WORK_PER_SENSOR, _MOST_SCANS = 1.5e8, 40
_SETTLED = 0.5  # atoms that miss their summits by more than this say little about the path


class Solution(NamedTuple):
    atoms: Step
    residual: Complex  # (B, r, M): τ times the dual variable
    gap: float
    iterations: int  # evaluations of F and its derivatives at new atoms
    outcome: int  # an index into STATUS


@inlined
def _at(manifold: Manifold, rows: Complex, step: Step) -> Point:
    return evaluate(manifold, rows, step.directions, step.powers, step.tau)


@inlined
def _descend(
    manifold: Manifold,
    rows: Complex,
    point: Point,
    goal: Goal,
    damping: float,
    reach: float,
    paired: bool,
) -> tuple[Point, bool, int]:
    """Try one step. Returns the point reached, whether F fell, and the evaluations spent.

    Close atoms make F a narrow curved valley, and a good step along it lands on its side. So a
    step that raises F gets a few more to come down again before it is judged.
    """
    step = newton_step(manifold, point, goal, damping, reach, paired)
    rounding = 1e-14 * point.value
    target = value_at(point, step.tau) + rounding
    trial = _at(manifold, rows, step)
    if trial.value > target and abs(step.tau / point.tau - 1) > 1e-5:  # the bound may be too low
        target = evaluate(manifold, rows, point.directions, point.powers, step.tau).value + rounding
    spent, previous = 1, np.inf
    while 0 < trial.value - target < 4 * (previous - trial.value) and spent < 5:
        previous = trial.value
        trial = _at(
            manifold, rows, newton_step(manifold, trial, goal, max(10 * damping, 1e-6), 1.0, paired)
        )
        spent += 1
    return trial, trial.value <= target, spent


@inlined
def _additions(manifold: Manifold, point: Point, peaks: Peaks, missed: float, most: int) -> Step:
    """The atoms after a scan. Only the higher peaks join: the others may be their sidelobes.

    A very high peak means that the scene has changed, and sends τ back up the path.
    """
    ceiling = highest(peaks, 1.0)
    retreat = max(math.sqrt(ceiling) / _TAU_REACH, 1.0)
    if ceiling > 1.2:
        least = ((retreat + math.sqrt(ceiling)) / 2) ** 2
    else:
        least = 1 + max(missed / 3, (ceiling - 1) / 10)
    return grow(manifold, point, peaks, least, retreat * point.tau, most)


@lean
def _highest_at_atoms(point: Point) -> float:
    """The highest q at an atom, up to 1."""
    top = 0.0
    for height in point.q[0]:
        top = max(top, height)
    return min(top, 1.0)


@lean
def _work_at(manifold: Manifold, point: Point) -> float:
    """That of an evaluation and a step. One frequency on a line is bounded by iterations alone."""
    bins, rank, sensors = point.residual.shape
    count = len(point.powers)
    if manifold.shape == LINE and bins == 1:
        return 0.0
    return float(bins * count * sensors * (8 * (count + rank) + 30) + 20 * count**3)


@lean
def _next_stride(stride: float, move: float, last_move: float) -> float:
    """The bound on |Δ log τ|. It shrinks when τ swings back, as atoms enter and leave in turn."""
    if move * last_move < 0 and abs(move) > 0.7 * abs(last_move):
        return max(abs(move) / 3, 1e-9)
    if abs(move) > 0.9 * stride:
        return min(1.5 * stride, math.log(_TAU_REACH))
    return stride


@kernel
@two_uses
def minimise(
    manifold: Manifold, rows: Complex, goal: Goal, warm: Step, tol: float, max_iterations: int
) -> Solution:
    """min Σ‖s_k‖ subject to ‖Y − A·S‖ ≤ η, for `rows` (B, r, M) of about unit norm."""
    if energy(rows) <= (0.0 if goal.mu > 0 else goal.eta**2):
        return Solution(no_atoms(1.0), np.zeros_like(rows), 0.0, 0, SOLVED)
    cold = len(warm.powers) == 0
    point = _at(manifold, rows, first_atoms(manifold, rows, goal, 0.0) if cold else warm)
    if not math.isfinite(point.value):
        point = _at(manifold, rows, first_atoms(manifold, rows, goal, 0.0))

    iterations, unscanned = 1, 0 if cold else -_TRUSTED_STEPS
    proofs, work, cheapest, before, added = 0, 0.0, math.inf, 0, 0
    damping, stride, last_move = _LEAST_DAMPING, math.log(_TAU_REACH), 0.0
    while True:
        missed = miss(manifold, point)
        reach = math.exp(min(stride, 0.01 / damping)) if missed < _SETTLED else 1.0
        stalled = damping > _MOST_DAMPING
        ending = stalled or iterations >= max_iterations or len(point.powers) >= goal.most_atoms
        allowed = _WORK_PER_SENSOR * len(manifold.gains) + _MOST_SCANS * cheapest
        ending = ending or proofs >= _MOST_PROOFS or work > allowed
        # After a warm start, or a scan that added nothing, the next can wait for convergence.
        converged = duality_gap(point, goal, 1 + missed) <= tol
        if ending or converged or unscanned >= 3 or (missed < _SETTLED and unscanned >= 0):
            precision = tol if ending or converged else NO_PROOF
            # Where q stays under 1, its true height shows an objective that is below the optimum.
            floor = _highest_at_atoms(point) if len(point.powers) or goal.mu == 0 else 1.0
            peaks = dual_peaks(manifold, point.residual, point.tau, floor, precision)
            ceiling = highest(peaks, floor)
            gap = duality_gap(point, goal, ceiling + peaks.margin)
            if gap <= tol or ending:
                outcome = SOLVED if gap <= tol else STALLED if stalled else ITERATION_LIMIT
                atoms = Step(point.directions, point.powers, point.tau)
                return Solution(atoms, point.residual, gap, iterations, outcome)
            work, cheapest = work + peaks.work, min(cheapest, peaks.work)
            unscanned, proofs = 0, proofs + (converged and peaks.margin > 0)
            if ceiling - 1 > 2 * missed or missed >= _SETTLED:
                count, most = len(point.powers), goal.most_atoms
                # Many atoms that are much alike overshoot together, and are then all dropped.
                if added > _MANY and count <= before:
                    most = min(most, count + added // _MANY)
                step = _additions(manifold, point, peaks, missed, most)
                before, added = count, len(step.powers) - count
                if added:
                    trial = _at(manifold, rows, step)
                    point = trial if math.isfinite(trial.value) else point
                    iterations += 1
            elif missed < 0.02 and abs(last_move) < 0.05:
                unscanned = -_TRUSTED_STEPS
            reach = reach if ceiling < 2 else 1.0
        unscanned += 1

        paired = iterations // _PATIENCE % 2 == 0
        trial, fell, spent = _descend(manifold, rows, point, goal, damping, reach, paired)
        iterations, work = iterations + spent, work + spent * _work_at(manifold, point)
        if work > HEEDFUL_WORK or iterations > _PATIENCE:
            heed_signals()
        if not fell:
            damping = max(30 * damping, 1e-4)
        elif len(trial.powers) == 0:
            point = _at(manifold, rows, first_atoms(manifold, rows, goal, point.tau))
        else:
            move = math.log(trial.tau / point.tau)
            stride = _next_stride(stride, move, last_move)
            last_move = move if move != 0 else last_move
            point, damping = trial, max(damping / 10, _LEAST_DAMPING)
