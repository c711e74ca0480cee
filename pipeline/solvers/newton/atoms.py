"""Which atoms to add: those at the dual polynomial's peaks above 1."""

import math

import numpy as np

from pipeline.kernels.jit import kernel, lean
from pipeline.kernels.linalg import energy, power, real_dot
from pipeline.kernels.manifold import Manifold
from pipeline.kernels.places import concave_part, offset, room
from pipeline.kernels.polynomial import Peaks
from pipeline.kernels.scan import NO_PROOF
from pipeline.kernels.steering import cost_at
from pipeline.solvers.newton.certificate import dual_peaks, greatest, highest
from pipeline.solvers.newton.objective import Point, curvature_at, evaluate, slope_at
from pipeline.solvers.newton.step import Goal, Step, no_atoms
from pipeline.types import Complex

# In two angles a source can have hundreds of high sidelobes, so a scan may only double the atoms.
_FEWEST_ADDED = 8


@lean
def _climb_left(manifold: Manifold, point: Point, k: int) -> float:
    """How far q rises from atom k: by a parabola along its slope, and within a tenth of a beam."""
    slope, (least, most) = slope_at(point, k), room(manifold, point.directions[k])
    along = slope.real * ((most.real if slope.real > 0 else least.real) != 0)
    across = slope.imag * ((most.imag if slope.imag > 0 else least.imag) != 0)
    square, (k11, k12, k22) = along**2 + across**2, concave_part(curvature_at(point, k))
    bend = k11 * along**2 + 2 * k12 * along * across + k22 * across**2
    return min(math.sqrt(square) * 0.1 * manifold.beam, square * square / max(2 * bend, 1e-300))


@lean
def miss(manifold: Manifold, point: Point) -> float:
    """How far the atoms are from lying on summits of q at height 1."""
    worst = 0.0
    for k in range(len(point.powers)):
        worst = max(worst, abs(point.q[0, k] - 1) + _climb_left(manifold, point, k))
    return worst


@lean
def _is_covered(manifold: Manifold, point: Point, direction: complex, height: float) -> bool:
    """Whether a present atom stands on this peak's own concave slope, and so will climb it."""
    for k in range(len(point.powers)):
        step, (c11, c12, c22) = (
            offset(manifold, direction, point.directions[k]),
            curvature_at(point, k),
        )
        bend = c11 * step.real**2 + 2 * c12 * step.real * step.imag + c22 * step.imag**2
        near = power(step) < (0.3 * manifold.beam) ** 2 and bend <= 0
        if near and height - point.q[0, k] <= real_dot(step, slope_at(point, k)):
            return True
    return False


@kernel
def grow(
    manifold: Manifold, point: Point, peaks: Peaks, least: float, tau: float, most: int
) -> Step:
    """Add atoms at the highest uncovered peaks above `least`, up to `most` in all. Move to `tau`.

    Its power (‖aᴴE‖ − τ)/‖a‖² is the best one for an atom orthogonal to the others.
    """
    count = len(point.powers)
    powers = np.empty(count + len(peaks.heights))
    directions = np.empty(len(powers), np.complex128)
    for k in range(count):
        directions[k], powers[k] = point.directions[k], point.powers[k]
    if manifold.axes == 2:
        most = min(most, count + max(count, _FEWEST_ADDED))
    heights = peaks.heights.copy()
    for _ in range(len(heights)):
        j = heights.argmax()
        direction, height, heights[j] = peaks.directions[j], heights[j], 0.0
        excess = math.sqrt(height) * point.tau - tau
        if count >= most or not (height > least and excess > 0):
            break
        if not _is_covered(manifold, point, direction, height - peaks.error):
            directions[count] = direction
            powers[count] = excess * cost_at(manifold, direction)[0] / len(manifold.gains)
            count += 1
    return Step(directions[:count], powers[:count], tau)


@kernel
def first_atoms(manifold: Manifold, rows: Complex, goal: Goal, above: float) -> Step:
    """Enter the path below the τ at which the first atom appears, and above τ = `above`."""
    total = energy(rows)
    empty = evaluate(manifold, rows, np.empty(0, np.complex128), np.empty(0), math.sqrt(total))
    floor = greatest(manifold, rows, empty.tau) / 2 if len(manifold.cost) else 0.0
    peaks = dual_peaks(manifold, rows, empty.tau, floor, NO_PROOF)
    entry = math.sqrt(highest(peaks, 0.0) - peaks.error) * empty.tau
    tau = entry / 2
    sensors = len(manifold.gains)
    if len(manifold.cost) == 0 and goal.mu == 0:  # where one atom alone would meet the goal
        tau = math.sqrt(max(entry * entry - sensors * (total - goal.eta**2), tau * tau))
    elif len(manifold.cost) == 0:
        whole = total + goal.eta**2
        if (goal.mu * entry) ** 2 <= whole:  # no atom is worth its price
            return no_atoms(math.sqrt(whole) / goal.mu)
        alone = (sensors * whole - entry * entry) / (sensors * goal.mu**2 - 1)
        tau = math.sqrt(max(alone, tau * tau))
    if above < entry:
        tau = max(tau, (above + entry) / 2)
    return grow(
        manifold, empty, peaks, ((tau + entry) / (2 * empty.tau)) ** 2, tau, goal.most_atoms
    )
