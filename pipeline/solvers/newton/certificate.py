"""The dual polynomial's peaks, and the lower bound on the optimum that they give."""

import math

import numpy as np

from pipeline.kernels.jit import kernel, lean
from pipeline.kernels.manifold import Manifold
from pipeline.kernels.polynomial import Peaks, beam_polynomial, find_peaks
from pipeline.kernels.scan import beam_peaks
from pipeline.kernels.steering import cost_at
from pipeline.solvers.newton.objective import Point
from pipeline.solvers.newton.step import Goal
from pipeline.types import Complex


@kernel
def dual_peaks(
    manifold: Manifold, residual: Complex, tau: float, floor: float, precision: float
) -> Peaks:
    """The peaks above `floor` of q(u) = ‖a(u)ᴴ·E‖²/τ². See `beam_peaks` for `precision`.

    With weighted atoms q is a ratio n/c, and its excess over `floor` is sought in n − floor·c.
    """
    if len(manifold.cost) == 0:
        return beam_peaks(manifold, residual, 1 / (tau * tau), floor, precision)
    coefficients = beam_polynomial(manifold, residual, 1 / (tau * tau))
    for term in range(len(coefficients)):
        coefficients[term] -= floor * manifold.cost[term]
    peaks = find_peaks(manifold, coefficients, 0.0)
    cheapest = np.inf
    for j in range(len(peaks.heights)):
        cost = cost_at(manifold, peaks.directions[j])[0]
        peaks.heights[j] = floor + peaks.heights[j] / cost
        cheapest = min(cheapest, cost)
    return Peaks(peaks.directions, peaks.heights, peaks.error / cheapest, 0.0, 0.0)


@lean
def highest(peaks: Peaks, floor: float) -> float:
    """The highest of the peaks above `floor`. With their margin it is an upper bound on q."""
    for height in peaks.heights:
        floor = max(floor, height)
    return floor + peaks.error


@kernel
def greatest(manifold: Manifold, residual: Complex, tau: float) -> float:
    """An upper bound on a line's q, with no guess at its height."""
    ceiling = highest(dual_peaks(manifold, residual, tau, 0.0, 0.0), 0.0)
    for _ in range(6 if len(manifold.cost) else 0):  # a ratio's maximum is approached from below
        ceiling = max(
            ceiling, highest(dual_peaks(manifold, residual, tau, 0.999 * ceiling, 0.0), 0.0)
        )
    return ceiling


@lean
def duality_gap(point: Point, goal: Goal, ceiling: float) -> float:
    """The objective's relative distance from the bound, or the residual's excess over η if greater.

    Where q ≤ `ceiling`, V/√ceiling is dual feasible with value (Re⟨V, Y⟩ − η‖V‖)/√ceiling.
    Re⟨V, Y⟩ is summed as Σp·q + τ‖V‖², which has no cancellation. With a price, η is one more entry
    of Y, which no atom reaches: it stays in E and V, and is no bound.
    """
    priced = goal.mu > 0
    residual_norm = math.sqrt(point.misfit + priced * goal.eta**2)
    dual_norm = residual_norm / point.tau
    objective = goal.mu * residual_norm
    alignment = dual_norm * (residual_norm - (not priced) * goal.eta)
    for k in range(len(point.powers)):
        objective += point.powers[k] * math.sqrt(point.q[0, k])
        alignment += point.powers[k] * point.q[0, k]
    if priced:
        bound, excess = alignment / max(math.sqrt(ceiling), dual_norm / goal.mu), 0.0
    else:
        bound, excess = max(alignment / math.sqrt(ceiling), 0.0), residual_norm / goal.eta - 1
    gap = max(abs(objective - bound) / max(objective, bound, 1e-300), excess)
    return gap if math.isfinite(gap + point.value) else 1.0
