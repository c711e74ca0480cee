"""A manifold's atoms, and their first and second derivatives along the tangent plane's axes.

K atoms and their derivatives are rows of one `basis`, K at a time:

    one axis:  A, A₁, A₁₁          two axes:  A, A₁, A₂, A₁₁, A₁₂, A₂₂
"""

import math

import numpy as np

from pipeline.kernels.jit import kernel, lean
from pipeline.kernels.manifold import DISC, LINE, Manifold
from pipeline.kernels.places import on_edge
from pipeline.kernels.series import harmonics_at, steer_series
from pipeline.types import Complex, Real

_FRESH_EVERY = 32  # on a uniform line, atoms are products of one turn for this many elements


@lean
def phasor(phase: float) -> complex:
    """exp(i·phase)"""
    return complex(math.cos(phase), math.sin(phase))


@lean
def atom_of(row: int, count: int) -> int:
    """Whose row this is, among the atoms and first derivatives of a basis. It spares a division."""
    return row - count * ((row >= count) + (row >= 2 * count))


@lean
def cost_at(manifold: Manifold, u: complex) -> tuple[float, float, float]:
    """c(u), c′(u) and c″(u)."""
    if len(manifold.cost) == 0:
        return 1.0, 0.0, 0.0
    value = slope = curvature = 0.0
    count = len(manifold.lags)
    for term in range(len(manifold.cost)):
        rate = manifold.wavenumbers[term // count] * manifold.lags[term % count]
        z = manifold.cost[term] * phasor(-rate * u.real)
        value += z.real
        slope += rate * z.imag
        curvature -= rate * rate * z.real
    return value, slope, curvature


@lean
def _frame(manifold: Manifold, u: complex) -> tuple[complex, complex, complex]:
    """What `_paths` needs of a direction: exp(iφ), and d and its derivative by v in the meridian's
    plane, each as (away from the pole) + i·(along it)."""
    if manifold.shape == DISC:
        return phasor(u.real), complex(u.imag), 1 + 0j
    outward = phasor(-u.imag)
    return phasor(u.real), 1j * outward, outward


@lean
def _paths(
    positions: Real, m: int, turn: complex, vector: complex, outward: complex
) -> tuple[float, float, float, float]:
    """Sensor m's r·d, its derivatives along the two axes, and r's part away from the pole."""
    x, y, z = positions[0, m], positions[1, m], positions[2, m]
    radial = x * turn.imag + y * turn.real
    path, across = radial * vector.real + z * vector.imag, radial * outward.real + z * outward.imag
    return path, x * turn.real - y * turn.imag, across, radial


@kernel
def paths(manifold: Manifold, directions: Complex) -> Real:
    """r·d, and its derivative along each axis: shape (1 + axes, M, K)."""
    found = np.empty((1 + manifold.axes, len(manifold.gains), len(directions)))
    for k, u in enumerate(directions):
        turn, vector, outward = _frame(manifold, u)
        for m, x in enumerate(manifold.positions[0]):
            each = _paths(manifold.positions, m, turn, vector, outward)
            if manifold.shape == LINE:
                each = x * u.real, x, 0.0, 0.0
            for order in range(len(found)):
                found[order, m, k] = each[order]
    return found


@lean
def _steer_line(manifold: Manifold, wavenumber: float, directions: Complex, basis: Complex) -> None:
    count = len(directions)
    for k in range(count):
        cost, cost_slope, cost_curvature = cost_at(manifold, directions[k])
        gain, u = 1 / math.sqrt(cost), directions[k].real
        log_slope = -0.5 * cost_slope / cost
        log_curvature = 2 * log_slope * log_slope - 0.5 * cost_curvature / cost
        atom = turn = 0j
        for m in range(len(manifold.gains)):
            rate = wavenumber * manifold.positions[0, m]
            if m % _FRESH_EVERY and manifold.pitch:
                atom *= turn
            else:
                atom = gain * phasor(rate * u)
            if m == 0 and manifold.pitch:
                turn = phasor(wavenumber * manifold.pitch * u)
            growth, response = complex(log_slope, rate), atom * manifold.gains[m]
            basis[k, m] = response
            basis[count + k, m] = growth * response
            basis[2 * count + k, m] = (growth * growth + log_curvature) * response


@lean
def _steer_curved(manifold: Manifold, kappa: float, directions: Complex, basis: Complex) -> None:
    """With ψ = κ·r·d, a_i = i·ψ_i·a and a_ij = (i·ψ_ij − ψ_i·ψ_j)·a."""
    count = len(directions)
    for k in range(count):
        turn, vector, outward = _frame(manifold, directions[k])
        follows_edge = on_edge(manifold, directions[k])
        for m in range(len(manifold.gains)):
            path, along, across, radial = _paths(manifold.positions, m, turn, vector, outward)
            atom = manifold.gains[m] * phasor(kappa * path)
            straight = 0.0 if manifold.shape == DISC else -kappa * path  # ψ_ii of a straight step
            bend = -kappa * radial / vector.real if follows_edge else straight
            along, across = kappa * along, kappa * across
            basis[k, m], basis[count + k, m] = atom, 1j * along * atom
            basis[(1 + manifold.axes) * count + k, m] = complex(-along * along, bend) * atom
            if manifold.axes == 2:
                basis[2 * count + k, m] = 1j * across * atom
                basis[4 * count + k, m] = -along * across * atom
                basis[5 * count + k, m] = complex(-across * across, straight) * atom


@kernel
def _steer_tabulated(manifold: Manifold, b: int, directions: Complex, basis: Complex) -> None:
    steer_series(manifold, b, harmonics_at(manifold, directions), basis)


@lean
def steer(manifold: Manifold, b: int, directions: Complex, basis: Complex) -> None:
    """Fill `basis` (3·axes·K, M) for bin b."""
    if manifold.shape == LINE:
        _steer_line(manifold, manifold.wavenumbers[b], directions, basis)
    elif len(manifold.series):
        _steer_tabulated(manifold, b, directions, basis)
    else:
        _steer_curved(manifold, manifold.wavenumbers[b], directions, basis)
