"""Close atoms move as pairs, in the moments m_j = Σ p·u^j for j = 0 … 3.

Where η is tight, the optimum splits a strong atom in two. The data then fixes the pair's spread
p·d², so in (p, u) the way there is a narrow curved valley, and Newton's method crawls along it.
T is nearly linear in the pair's four moments, so in them the valley is straight.
"""

import math
from typing import NamedTuple

import numpy as np

from pipeline.kernels.jit import kernel
from pipeline.kernels.manifold import Manifold, offset
from pipeline.solvers.newton.objective import Point
from pipeline.types import Real

_CLOSE = 0.7  # beams


class Pair(NamedTuple):
    host: int  # the stronger atom
    guest: int
    apart: float  # u_guest − u_host


@kernel
def close_pairs(manifold: Manifold, point: Point) -> list[Pair]:
    """Pairs that share no atom. The strongest and closest are formed first."""
    directions, powers = point.directions, point.powers
    free = np.empty(len(powers), np.bool_)
    for k in range(len(powers)):
        free[k] = manifold.periodic or manifold.low < directions[k] < manifold.high
    pairs: list[Pair] = []
    while True:
        best, strongest = Pair(0, 0, 0.0), 0.0
        for host in range(len(powers)):
            for guest in range(len(powers)):
                if free[host] and free[guest] and powers[guest] < powers[host]:
                    apart = offset(manifold, directions[guest], directions[host])
                    bond = (powers[host] + powers[guest]) / abs(apart)
                    if 1e-4 < abs(apart) / manifold.beam < _CLOSE and bond > strongest:
                        best, strongest = Pair(host, guest, apart), bond
        if strongest == 0:
            return pairs
        free[best.host] = free[best.guest] = False
        pairs.append(best)


@kernel
def cubic_curvature(point: Point, k: int, other: int, apart: float) -> float:
    """q″ at atom k of the cubic that has q's values and slopes there and at u_k + `apart`.

    A cubic in q is linear in the moments, so it adds no curvature to F in them.
    """
    rise = point.q[0, other] - point.q[0, k]
    return (6 * rise / apart - 4 * point.q[1, k] - 2 * point.q[1, other]) / apart


@kernel
def keep_spread(point: Point, pair: Pair, derivatives: Real) -> None:
    """Redefine the guest's move to trade power with its host, so that p·d² stays as it is.

    The guest's own power then reaches its bound only when the spread really vanishes.
    """
    trade = 2 * point.powers[pair.guest] / pair.apart
    derivatives[len(point.powers) + pair.guest] += trade * (
        derivatives[pair.host] - derivatives[pair.guest]
    )


@kernel
def moved_pair(point: Point, pair: Pair, change: Real) -> tuple[float, float, float, float]:
    """Offset from the host's old place, and power, of host and guest after the step."""
    count, d = len(point.powers), pair.apart
    mass = point.powers[pair.guest] + change[pair.guest]
    pull = point.powers[pair.guest] * change[count + pair.guest]
    return _two_atoms(
        mass + point.powers[pair.host] + change[pair.host],
        mass * d - pull + point.powers[pair.host] * change[count + pair.host],
        mass * d * d,
        (mass * d + pull) * d * d,
    )


@kernel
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
