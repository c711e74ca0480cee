"""The set of atoms: a steering vector and its two derivatives, over an interval of directions.

The direction u is sin θ for an array and the paper's frequency f for a grid. In bin b,

    a_b(u)[m] = g_m·exp(i·κ_b·x_m·u) / √c(u),

where the gains g are 1 unless the data is whitened, and the cost c is 1 unless the atoms are
weighted.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pipeline.kernels.jit import kernel
from pipeline.types import Complex, Indices, Real

_FRESH_EVERY = 32  # on a uniform array, atoms are products of one turn for this many elements


class Manifold(NamedTuple):
    positions: Real  # (M,): x, centred so that a and a′ are orthogonal
    gains: Real  # (M,): g, of unit mean square
    wavenumbers: Real  # (B,): κ, in radians per unit of x·u
    pairs: Indices  # (P, 3): sensors m and n with x_m ≥ x_n, and the index of their lag
    lags: Real  # (D,): the distinct x_m − x_n, ascending from 0
    cost: Complex  # (B·D,): c(u) as a polynomial (see `polynomial`); empty when c = 1
    low: float
    high: float
    periodic: bool  # low and high are one direction
    pitch: float  # x_m − x_(m−1) where that is the same for all m, and else 0
    beam: float  # from a beam's peak to its first null, in u at the highest wavenumber


def build_manifold(
    positions: ArrayLike, wavenumbers: ArrayLike, low: float, high: float, periodic: bool
) -> Manifold:
    """Atoms exp(2πi·wavenumber·position·u) for u in [low, high]."""
    x = np.asarray(positions, float)
    x = x - x.mean()
    kappa = 2 * np.pi * np.asarray(wavenumbers, float)
    order = np.argsort(x, kind="stable")
    later, earlier = (order[index] for index in np.tril_indices(len(x)))
    distances = x[later] - x[earlier]
    aperture = float(distances.max()) or 1.0
    _, first, lag_index = np.unique(
        np.round(distances / aperture, 13), return_index=True, return_inverse=True
    )
    pairs = np.ascontiguousarray(np.stack([later, earlier, lag_index], axis=1), np.int64)
    beam = float(2 * np.pi / (np.abs(kappa).max() * aperture) * max(1 - 1 / len(x), 0.5))
    unweighted = np.empty(0, complex)
    pitch = float(x[-1] - x[0]) / max(len(x) - 1, 1)
    pitch *= bool(np.all(np.abs(np.diff(x) - pitch) < 1e-15 * aperture))
    interval = float(low), float(high), periodic
    lags = distances[first]
    return Manifold(x, np.ones(len(x)), kappa, pairs, lags, unweighted, *interval, pitch, beam)


def weighted(manifold: Manifold, weight: Complex) -> Manifold:
    """The same atoms at cost c(u) = Σ_b a_b(u)ᴴ·weight_b·a_b(u); `weight` is (B, M, M)."""
    cost = np.zeros((len(weight), len(manifold.lags)), complex)
    for matrix, coefficients in zip(weight, cost, strict=True):
        add_lag_sums(manifold, np.ascontiguousarray(matrix, complex), coefficients)
    return manifold._replace(cost=cost.ravel())


@kernel
def phasor(phase: float) -> complex:
    """exp(i·phase)"""
    return complex(math.cos(phase), math.sin(phase))


@kernel
def add_lag_sums(manifold: Manifold, matrix: Complex, coefficients: Complex) -> None:
    """Add to z the terms with which a(u)ᴴ·matrix·a(u) = Re Σ_d z_d·exp(−i·κ·lag_d·u)."""
    pairs, gains = manifold.pairs, manifold.gains
    for pair in range(len(pairs)):
        m, n = pairs[pair, 0], pairs[pair, 1]
        coefficients[pairs[pair, 2]] += matrix[m, n] * (gains[m] * gains[n] * (1 + (m != n)))


@kernel
def cost_at(manifold: Manifold, u: float) -> tuple[float, float, float]:
    """c(u), c′(u) and c″(u)."""
    if len(manifold.cost) == 0:
        return 1.0, 0.0, 0.0
    value = slope = curvature = 0.0
    count = len(manifold.lags)
    for term in range(len(manifold.cost)):
        rate = manifold.wavenumbers[term // count] * manifold.lags[term % count]
        z = manifold.cost[term] * phasor(-rate * u)
        value += z.real
        slope += rate * z.imag
        curvature -= rate * rate * z.real
    return value, slope, curvature


@kernel
def steer(manifold: Manifold, b: int, directions: Real, basis: Complex) -> None:
    """Fill `basis` (3K, M) with the K atoms of bin b, their slopes a′, and their curvatures a″."""
    count = len(directions)
    positions, wavenumber = manifold.positions, manifold.wavenumbers[b]
    for k in range(count):
        cost, cost_slope, cost_curvature = cost_at(manifold, directions[k])
        gain = 1 / math.sqrt(cost)
        log_slope = -0.5 * cost_slope / cost
        log_curvature = 2 * log_slope * log_slope - 0.5 * cost_curvature / cost
        atom = turn = 0j
        for m in range(len(positions)):
            if m % _FRESH_EVERY and manifold.pitch:
                atom *= turn
            else:
                atom = gain * phasor(wavenumber * positions[m] * directions[k])
            if m == 0 and manifold.pitch:
                turn = phasor(wavenumber * manifold.pitch * directions[k])
            growth = complex(log_slope, wavenumber * positions[m])
            response = atom * manifold.gains[m]
            basis[k, m] = response
            basis[count + k, m] = growth * response
            basis[2 * count + k, m] = (growth * growth + log_curvature) * response


@kernel
def confine(manifold: Manifold, u: float) -> float:
    """The direction inside the interval that stands for u."""
    if manifold.periodic:
        width = manifold.high - manifold.low
        u -= width * math.floor((u - manifold.low) / width)
        return u if manifold.low <= u < manifold.high else manifold.low
    return min(max(u, manifold.low), manifold.high)


@kernel
def offset(manifold: Manifold, u: float, origin: float) -> float:
    """u − origin, by the shorter way round where the interval is a circle."""
    if manifold.periodic:
        width = manifold.high - manifold.low
        return u - origin - width * math.floor((u - origin) / width + 0.5)
    return u - origin
