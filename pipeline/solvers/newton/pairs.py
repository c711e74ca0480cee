"""Close atoms move as pairs, in the moments m_j = Σ p·u^j for j = 0 … 3.

Where η is tight, the optimum splits a strong atom in two. The data then fixes the pair's spread
p·d², so in (p, u) the way there is a narrow curved valley, and Newton's method crawls along it.
T is nearly linear in the pair's four moments, so in them the valley is straight.

With two axes, u is measured along the line through the pair. Across it the moments are Σ p·y and
Σ p·u·y.
"""

import math
from typing import NamedTuple

import numpy as np

from pipeline.kernels.jit import kernel, lean
from pipeline.kernels.linalg import power
from pipeline.kernels.manifold import Manifold
from pipeline.kernels.places import Form, offset, on_edge
from pipeline.solvers.newton.objective import Point, curvature_at, slope_at
from pipeline.types import Real

_CLOSE = 0.7  # beams


class Pair(NamedTuple):
    host: int  # the stronger atom
    guest: int
    apart: float
    at_host: complex  # the unit step from host to guest, in the axes of each
    at_guest: complex


@kernel
def close_pairs(manifold: Manifold, point: Point) -> list[Pair]:
    """Pairs that share no atom. The strongest and closest are formed first.

    An edge holds an atom, so it pairs only with another on that edge.
    """
    directions, powers = point.directions, point.powers
    free = np.empty(len(powers), np.bool_)
    for k in range(len(powers)):
        free[k] = manifold.periodic or manifold.low < directions[k].real < manifold.high
    pairs: list[Pair] = []
    while True:
        best, strongest = Pair(0, 0, 0.0, 0j, 0j), 0.0
        for host, here in enumerate(directions):
            for guest, there in enumerate(directions):
                if not (free[host] and free[guest] and powers[guest] < powers[host]):
                    continue
                if here.imag != there.imag and (
                    on_edge(manifold, here) or on_edge(manifold, there)
                ):
                    continue
                step = offset(manifold, there, here)
                apart = math.sqrt(power(step))
                bond = (powers[host] + powers[guest]) / apart
                if 1e-4 < apart / manifold.beam < _CLOSE and bond > strongest:
                    back = offset(manifold, here, there)
                    best = Pair(host, guest, apart, step * (1 / apart), back * (-1 / apart))
                    strongest = bond
        if strongest == 0:
            return pairs
        free[best.host] = free[best.guest] = False
        pairs.append(best)


@lean
def curvature_in_moments(point: Point, pair: Pair, of_host: bool) -> Form:
    """q″ at one of the pair, less that of the cubic with q's values and slopes at both.

    A cubic in q is linear in the moments, so it adds no curvature to F in them.
    """
    first = slope_at(point, pair.host) * pair.at_host.conjugate()
    last = slope_at(point, pair.guest) * pair.at_guest.conjugate()
    rise = (point.q[0, pair.guest] - point.q[0, pair.host]) / pair.apart
    if of_host:
        k, unit, along = pair.host, pair.at_host, 6 * rise - 4 * first.real - 2 * last.real
    else:
        k, unit, along = pair.guest, pair.at_guest, 4 * last.real + 2 * first.real - 6 * rise
    along, twist = along / pair.apart, (last.imag - first.imag) / pair.apart
    x, y, (c11, c12, c22) = unit.real, unit.imag, curvature_at(point, k)
    return (
        c11 - along * x * x + 2 * twist * x * y,
        c12 - along * x * y - twist * (x * x - y * y),
        c22 - along * y * y - 2 * twist * x * y,
    )


@lean
def keep_spread(point: Point, pair: Pair, derivatives: Real) -> None:
    """Redefine the guest's move to trade power with its host, so that p·d² stays as it is.

    The guest's own power then reaches its bound only when the spread really vanishes.
    """
    count, trade = len(point.powers), 2 * point.powers[pair.guest] / pair.apart
    trade *= derivatives[pair.host] - derivatives[pair.guest]
    derivatives[count + pair.guest] += trade * pair.at_guest.real
    if len(derivatives) > 2 * count:
        derivatives[2 * count + pair.guest] += trade * pair.at_guest.imag


@lean
def step_of(change: Real, count: int, k: int) -> complex:
    """Atom k's move, from the change in all the variables."""
    return complex(change[count + k], change[2 * count + k] if len(change) > 2 * count else 0.0)


@lean
def moved_pair(
    point: Point, pair: Pair, change: Real, limit: float
) -> tuple[complex, float, complex, float]:
    """The step and the new power of host and guest, which ends within `limit` of the host."""
    count, (host, guest, d, at_host, at_guest) = len(point.powers), pair
    mass = point.powers[guest] + change[guest]
    pull = point.powers[guest] * step_of(change, count, guest) * at_guest.conjugate()
    push = point.powers[host] * step_of(change, count, host) * at_host.conjugate()
    near, strong, far, weak = _two_atoms(
        mass + point.powers[host] + change[host],
        mass * d - pull.real + push.real,
        mass * d * d,
        (mass * d + pull.real) * d * d,
    )
    sideways = pull.imag + push.imag
    aside = (pull.imag * d - near * sideways) / (weak * (far - near)) if weak > 0 else 0.0
    far, aside = min(max(far, -limit), limit), min(max(aside, -limit), limit)
    beside = (sideways - weak * aside) / strong
    return complex(near, beside) * at_host, strong, complex(far - d, aside) * at_guest, weak


@lean
def _two_atoms(m0: float, m1: float, m2: float, m3: float) -> tuple[float, float, float, float]:
    """Place and power of the two atoms with these moments, by Gaussian quadrature.

    Where the spread has fallen to zero they have merged, and the second power is zero.
    """
    mean = m1 / m0
    variance = m2 / m0 - mean * mean
    if not variance > 0:
        return mean, m0, mean, 0.0
    lean = (m3 / m0 - mean * (3 * variance + mean * mean)) / (2 * variance)
    far = lean + math.copysign(math.sqrt(lean * lean + variance), lean)
    near = -variance / far
    return mean + near, m0 * far / (far - near), mean + far, m0 * near / (near - far)
