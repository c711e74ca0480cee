"""Which atoms to add: those at the dual polynomial's peaks above 1."""

import math

import numpy as np

from pipeline.kernels.jit import kernel
from pipeline.kernels.linalg import energy
from pipeline.kernels.manifold import Manifold, cost_at, offset
from pipeline.kernels.polynomial import Peaks
from pipeline.solvers.newton.certificate import dual_peaks, greatest, highest
from pipeline.solvers.newton.objective import Point, evaluate
from pipeline.solvers.newton.step import Goal, Step
from pipeline.types import Complex


@kernel
def miss(manifold: Manifold, point: Point) -> float:
    """How far the atoms are from lying on summits of q at height 1."""
    worst = 0.0
    for k in range(len(point.powers)):
        q, slope, curvature = point.q[0, k], point.q[1, k], point.q[2, k]
        edge = manifold.high if slope > 0 else manifold.low
        if not manifold.periodic and point.directions[k] == edge:
            slope = 0.0
        climb = min(abs(slope) * 0.1 * manifold.beam, slope * slope / max(-2 * curvature, 1e-300))
        worst = max(worst, abs(q - 1) + climb)
    return worst


@kernel
def _claimed(manifold: Manifold, point: Point, direction: float, height: float) -> bool:
    """Whether a present atom stands on this peak's own concave slope, and so will climb it."""
    for k in range(len(point.powers)):
        distance = offset(manifold, direction, point.directions[k])
        near = abs(distance) < 0.3 * manifold.beam and point.q[2, k] < 0
        if near and height - point.q[0, k] <= distance * point.q[1, k]:
            return True
    return False


@kernel
def grow(manifold: Manifold, point: Point, peaks: Peaks, least: float, tau: float) -> Step:
    """Add an atom at each unclaimed peak above `least`, and move to `tau`.

    Its power (‖aᴴE‖ − τ)/‖a‖² is the best one for an atom orthogonal to the others.
    """
    count = len(point.powers)
    directions, powers = np.empty(count + len(peaks.heights)), np.empty(count + len(peaks.heights))
    for k in range(count):
        directions[k], powers[k] = point.directions[k], point.powers[k]
    size = len(manifold.positions) * len(manifold.wavenumbers)
    for j in range(len(peaks.heights)):
        direction, height = peaks.directions[j], peaks.heights[j]
        excess = math.sqrt(height) * point.tau - tau
        high = height > least and excess > 0
        if high and not _claimed(manifold, point, direction, height - peaks.error):
            directions[count] = direction
            powers[count] = excess * cost_at(manifold, direction)[0] / size
            count += 1
    return Step(directions[:count], powers[:count], tau)


@kernel
def first_atoms(manifold: Manifold, rows: Complex, goal: Goal, above: float) -> Step:
    """Enter the path below the τ at which the first atom appears, and above τ = `above`."""
    total = energy(rows)
    empty = evaluate(manifold, rows, np.empty(0), np.empty(0), math.sqrt(total))
    floor = greatest(manifold, rows, empty.tau) / 2 if len(manifold.cost) else 0.0
    peaks = dual_peaks(manifold, rows, empty.tau, floor)
    entry = math.sqrt(highest(peaks, 0.0) - peaks.error) * empty.tau
    tau = entry / 2
    if len(manifold.cost) == 0 and goal.mu == 0:  # where one atom alone would meet the goal
        size = len(manifold.positions) * len(manifold.wavenumbers)
        tau = math.sqrt(max(entry * entry - size * (total - goal.eta**2), tau * tau))
    if above < entry:
        tau = max(tau, (above + entry) / 2)
    return grow(manifold, empty, peaks, ((tau + entry) / (2 * empty.tau)) ** 2, tau)
