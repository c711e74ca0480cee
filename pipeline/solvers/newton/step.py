"""One damped Newton step on the atoms and τ together, kept inside the bounds on p and u."""

import math
from typing import NamedTuple

import numpy as np

from pipeline.kernels.jit import either, kernel, lean
from pipeline.kernels.linalg import cholesky, solve
from pipeline.kernels.manifold import Manifold
from pipeline.kernels.places import concave_part, moved, room
from pipeline.kernels.signals import HEEDFUL_WORK, heed_signals
from pipeline.kernels.steering import atom_of
from pipeline.solvers.newton.objective import Point, curvature_at
from pipeline.solvers.newton.pairs import (
    Pair,
    close_pairs,
    curvature_in_moments,
    keep_spread,
    moved_pair,
    step_of,
)
from pipeline.types import Complex, Real

NO_LIMIT = 1 << 20  # atoms

_LONGEST_MOVE = 0.3  # of an atom in one step, in beams
_LEAST_CURVATURE = 1e-10  # in a flat array's own plane, an atom has no slope across it


class Goal(NamedTuple):
    """Where on the solution path to stop.

    If μ is 0, that is at ‖E‖ = η, which solves min ‖Y‖_A subject to ‖E‖ ≤ η.
    Otherwise it is at ‖E‖² + η² = (μτ)², which solves min ‖Y‖_A + μ·√(‖E‖² + η²).
    """

    eta: float  # the bound on the residual, or with a price its floor
    mu: float  # its price
    most_atoms: int = NO_LIMIT  # with so many, give up rather than add more


class Step(NamedTuple):
    directions: Complex  # without the atoms whose power reached zero
    powers: Real
    tau: float


@kernel
def no_atoms(tau: float) -> Step:
    return Step(np.empty(0, np.complex128), np.empty(0), tau)


@either
def following(atoms: Step, eta_ratio: float) -> Step:
    """The start for a window whose η has changed by this ratio. τ moves with a modest change."""
    return Step(atoms.directions, atoms.powers, atoms.tau * min(max(eta_ratio, 0.5), 2.0))


@kernel
def _add_curvature(point: Point, pairs: list[Pair], k: int, hessian: Real) -> None:
    """Add −½·p·q″ between the axes of atom k, as far as q bends down."""
    curvature = curvature_at(point, k)
    for pair in pairs:
        if k == pair.host or k == pair.guest:
            curvature = curvature_in_moments(point, pair, k == pair.host)
    (k11, k12, k22), half = concave_part(curvature), point.powers[k] / 2
    first, second = len(point.powers) + k, 2 * len(point.powers) + k
    hessian[first, first] += half * (k11 + _LEAST_CURVATURE)
    if second < len(hessian):
        hessian[first, second] += half * k12
        hessian[second, first] += half * k12
        hessian[second, second] += half * (k22 + _LEAST_CURVATURE)


@kernel
def _model(point: Point, pairs: list[Pair]) -> tuple[Real, Real, Real]:
    """The gradient, its drift with τ, and a Hessian that is positive and exact at the optimum.

    It leaves out −½q′ between an atom's own p and u, and any upward curvature of q: both vanish
    at the optimum. And since F goes as p + 1/p, each power's curvature is the secant one that
    takes a lone atom to q = 1 in a single step.
    """
    count, size = len(point.powers), len(point.drift)
    gradient, secant = np.empty(size), np.ones(size)
    for k in range(count):
        q = min(max(point.q[0, k], 0.01), 100.0)
        gradient[k] = (1 - point.q[0, k]) / 2
        secant[k] = math.sqrt((math.sqrt(q) + 1) / (2 * q))
    for i in range(count, size):
        k = atom_of(i, count)
        gradient[i] = -point.powers[k] * point.q[1 + (i >= 2 * count), k] / 2
    hessian, drift = np.empty((size, size)), point.drift.copy()
    for i in range(size):
        for j in range(size):
            hessian[i, j] = point.hessian[i, j] * secant[i] * secant[j]
    for k in range(count):
        _add_curvature(point, pairs, k, hessian)
    for pair in pairs:
        keep_spread(point, pair, gradient)
        keep_spread(point, pair, drift)
        for i in range(size):
            keep_spread(point, pair, hessian[i])
        for i in range(size):
            keep_spread(point, pair, hessian[:, i])
    return gradient, drift, hessian


@kernel
def _bounds(manifold: Manifold, point: Point) -> tuple[Real, Real]:
    """The least and the greatest change of each variable."""
    count = len(point.powers)
    least, most = np.empty(len(point.drift)), np.empty(len(point.drift))
    reach = _LONGEST_MOVE * manifold.beam
    for k in range(count):
        least[k], most[k] = -point.powers[k], np.inf
        back, forth = room(manifold, point.directions[k])
        least[count + k], most[count + k] = max(back.real, -reach), min(forth.real, reach)
        if manifold.axes == 2:
            second = 2 * count + k
            least[second], most[second] = max(back.imag, -reach), min(forth.imag, reach)
    return least, most


@kernel
def _solve_free(
    hessian: Real, gradient: Real, drift: Real, held: Real, damping: float, moves: Real
) -> bool:
    """Fill `moves` (n, 2) with the step at fixed τ, and its change per unit of τ.

    `held` is NaN for a free variable, and otherwise the change at which the variable is held.
    """
    size = len(gradient)
    system = np.zeros((size, size))
    for i in range(size):
        if math.isnan(held[i]):
            moves[i, 0], moves[i, 1] = -gradient[i], -drift[i]
            for j in range(size):
                if math.isnan(held[j]):
                    system[i, j] = hessian[i, j]
                else:
                    moves[i, 0] -= hessian[i, j] * held[j]
            system[i, i] = system[i, i] * (1 + damping) + 1e-300
        else:
            moves[i, 0], moves[i, 1], system[i, i] = held[i], 0.0, 1.0
    if not cholesky(system):
        return False
    solve(system, moves)
    return True


@lean
def _next_tau(
    point: Point, gradient: Real, drift: Real, moves: Real, goal: Goal, reach: float
) -> float:
    """The τ, within a factor `reach`, at which the misfit after the step meets the goal.

    The misfit is taken as linear in τ², which is exact for orthogonal atoms.
    """
    tau = point.tau
    misfit, slope, decrease = point.misfit, point.yielding, 0.0
    for i in range(len(gradient)):
        misfit -= 2 * tau * tau * drift[i] * moves[i, 0]
        slope -= tau * drift[i] * moves[i, 1]
        if i >= len(point.powers):
            decrease -= gradient[i] * moves[i, 0]
    # A move in u lowers the misfit along a parabola, so by half of what its slope promises.
    misfit += tau * max(decrease, 0.0)
    excess = misfit + (goal.eta**2 - (goal.mu * tau) ** 2 if goal.mu > 0 else -(goal.eta**2))
    slope = min(slope - goal.mu**2, -1e-300) if goal.mu > 0 else max(slope, 1e-300)
    ratio = 1 - excess / (slope * tau * tau)
    return tau * min(max(math.sqrt(max(ratio, 0.0)), 1 / reach), reach)


@lean
def _step_alone(manifold: Manifold, point: Point, change: Real, k: int) -> complex:
    """Atom k's move.

    T is linear in p and in the moment p·Δu. An atom that the data holds in place, rather than the
    curvature of q, keeps that moment as its power changes. One that is to reach a bound does.
    """
    count, (c11, _, c22) = len(point.powers), curvature_at(point, k)
    step, by_data = step_of(change, count, k), 0.0
    for axis in range(1, manifold.axes + 1):
        by_data += point.hessian[axis * count + k, axis * count + k]
    by_data /= by_data + point.powers[k] * (abs(c11) + abs(c22)) / 2 + 1e-300
    kept = step * (1 / max(1 + by_data * change[k] / point.powers[k], 0.5))
    least, most = room(manifold, point.directions[k])
    return complex(
        kept.real if least.real < step.real < most.real else step.real,
        kept.imag if least.imag < step.imag < most.imag else step.imag,
    )


@kernel
def _apply(manifold: Manifold, point: Point, pairs: list[Pair], change: Real, tau: float) -> Step:
    """Move the atoms, and drop those whose power has gone."""
    count = len(point.powers)
    directions, powers = np.empty_like(point.directions), np.empty(count)
    for k in range(count):
        directions[k] = moved(
            manifold, point.directions[k], _step_alone(manifold, point, change, k)
        )
        powers[k] = point.powers[k] + change[k] if change[k] / point.powers[k] > 1e-12 - 1 else 0.0
    for pair in pairs:
        host, guest, limit = pair.host, pair.guest, pair.apart + _LONGEST_MOVE * manifold.beam
        if powers[host] > 0 and powers[guest] > 0:
            near, powers[host], far, powers[guest] = moved_pair(point, pair, change, limit)
            directions[host] = moved(manifold, point.directions[host], near)
            directions[guest] = moved(manifold, point.directions[guest], far)
    kept = 0
    for k in range(count):
        if powers[k] > 0:
            directions[kept], powers[kept] = directions[k], powers[k]
            kept += 1
    return Step(directions[:kept], powers[:kept], tau)


@kernel
def newton_step(
    manifold: Manifold, point: Point, goal: Goal, damping: float, reach: float, paired: bool
) -> Step:
    """Minimise the quadratic model. A variable that meets its bound is held there."""
    count, size = len(point.powers), len(point.drift)
    pairs = close_pairs(manifold, point)
    if not paired:
        pairs.clear()
    gradient, drift, hessian = _model(point, pairs)
    least, most = _bounds(manifold, point)
    held = np.full(size, np.nan)
    for i in range(count, size):
        if (least[i] == 0 and gradient[i] > 0) or (most[i] == 0 and gradient[i] < 0):
            held[i] = 0.0
    change, moves = np.zeros(size), np.empty((size, 2))
    tau = point.tau
    while True:
        if size**3 > HEEDFUL_WORK:
            heed_signals()
        if not _solve_free(hessian, gradient, drift, held, damping, moves):
            if damping > 1:
                break
            damping = max(100 * damping, 1e-12)
            continue
        tau = _next_tau(point, gradient, drift, moves, goal, reach)
        # Walk toward the model's minimum until the first bound.
        share, blocked, bound = 1.0, -1, 0.0
        for i in range(size):
            moves[i, 0] += (tau - point.tau) * moves[i, 1]
            inside = min(max(moves[i, 0], least[i]), most[i])
            if math.isnan(held[i]) and (moves[i, 0] < least[i] or moves[i, 0] > most[i]):
                allowed = (inside - change[i]) / (moves[i, 0] - change[i])
                if allowed <= share:
                    share, blocked, bound = allowed, i, inside
        for i in range(size):
            change[i] += share * (moves[i, 0] - change[i])
        if blocked < 0:
            break
        held[blocked] = change[blocked] = bound
        for axis in range(1, manifold.axes + 1 if blocked < count else 0):
            held[axis * count + blocked] = change[axis * count + blocked] = 0.0
    return _apply(manifold, point, pairs, change, tau)
