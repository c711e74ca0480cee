"""The set of atoms: an array's steering vectors, over the directions that are searched.

A direction u is one complex number, of which `places` knows the geometry:

    LINE     u = sin θ for an array, or the paper's frequency f for a grid    d = (u, 0, 0)
    DISC     u = φ + i·v, the polar coordinates of `array.region`             d = (v·sin φ, …, 0)
    SPHERE   the same. A ring is a sphere on which v is fixed                 d is a unit vector

In bin b its atom is

    a_b(u)[m] = g_m·exp(i·κ_b·r_m·d) / √c(u),

where the gains g are 1 unless the data is whitened, and the cost c is 1 unless the atoms are
weighted, as only a line's can be. Elements that are not ideal points have a series in its place:

    a_b(u)[m] = g_m·Σ_j C_b[m, j]·Y_j(d),

with Y the harmonics of `array.harmonics`. Such a manifold is never a LINE.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pipeline.array.region import Region
from pipeline.array.tabulation import Tabulation, quadrature
from pipeline.kernels.jit import either, lean
from pipeline.types import Complex, Indices, Real

LINE, DISC, SPHERE = range(3)
WAVENUMBER, ORDER, BEAM, ERROR = range(4)  # the columns of `Series.bins`

# An ideal array's beam, times the rms turn of its unit atom for a radian: 1.81 for a long line, and
# 1.85 for a ring of six.
_BEAM_TURN = 1.85
_WIDEST_BEAM = 1.5  # radians, of a series


class Manifold(NamedTuple):
    positions: Real  # (3, M): r in the region's axes, centred so that a and a′ are orthogonal
    gains: Real  # (M,): g, of unit mean square
    wavenumbers: Real  # (B,): κ, in radians per unit of position
    lags: Real  # (D,): the distinct distances between sensors, ascending from 0
    beam: float  # from a beam's peak to its first null, at the highest wavenumber
    shape: int
    axes: int  # the unknowns in a direction: 1 or 2
    low: float  # the bounds on Re u
    high: float
    periodic: bool  # low and high are one direction
    near: float  # the bounds on Im u
    far: float
    # What makes a line fast.
    pairs: Indices  # (P, 3): sensors m and n with x_m ≥ x_n, and the index of their lag
    pitch: float  # x_m − x_(m−1) where that is the same for all m, and else 0
    cost: Complex  # (B·D,): c(u) as a polynomial (see `polynomial`); empty when c = 1
    # A `Series`, or empty where the elements are ideal. It is packed, since every array here costs
    # each kernel's call a little: three more made an ideal array's window 12% slower.
    series: Real

    @property
    def patterned(self) -> bool:
        """For Python. A kernel asks for the length of `series`."""
        return len(self.series) > 0

    @property
    def series_bins(self) -> Real:
        return unpacked(self.series).bins


class Series(NamedTuple):
    bins: Real  # (T, 4): each one's κ, ascending; its order; its beam; its relative error
    coefficients: Real  # (T, terms, 2M): Cᵀ, with real and imaginary parts in turn
    quadrature: Real  # see `array.tabulation`; up to twice the highest order


@either
def unpacked(series: Real) -> Series:
    """The first four numbers are T, terms, 2M and the quadrature's rows."""
    count, terms, parts, rows = int(series[0]), int(series[1]), int(series[2]), int(series[3])
    first = 4 + 4 * count
    last = first + count * terms * parts
    return Series(
        series[4:first].reshape(count, 4),
        series[first:last].reshape(count, terms, parts),
        series[last:].reshape(rows, (len(series) - last) // rows),
    )


def build_manifold(
    positions: ArrayLike, wavenumbers: ArrayLike, low: float, high: float, periodic: bool
) -> Manifold:
    """A line's atoms exp(2πi·wavenumber·position·u), for u in [low, high]."""
    points = np.outer(np.asarray(positions, float), (1.0, 0.0, 0.0))
    line = _unbounded(points, wavenumbers)
    x, aperture = line.positions[0], float(line.lags[-1]) or 1.0
    pitch = float(x[-1] - x[0]) / max(len(x) - 1, 1)
    pitch *= bool(np.all(np.abs(np.diff(x) - pitch) < 1e-15 * aperture))
    return line._replace(low=float(low), high=float(high), periodic=periodic, pitch=pitch)


def manifold_over(region: Region, points: Real, wavenumbers: ArrayLike) -> Manifold:
    """The atoms of sensors at `points` (M, 3), for the directions in `region`."""
    own = points @ region.frame.T * (1.0, 1.0, 0.0 if region.disc else 1.0)
    return _unbounded(own, wavenumbers)._replace(
        shape=DISC if region.disc else SPHERE,
        axes=region.axes,
        low=float(region.low),
        high=float(region.high),
        periodic=region.periodic,
        near=float(region.near),
        far=float(region.far),
    )


def with_series(manifold: Manifold, table: Tabulation) -> Manifold:
    """The same directions and bins, with the atoms of this table."""
    beams = np.minimum(_BEAM_TURN / table.sharpness, _WIDEST_BEAM)
    bins = np.column_stack([manifold.wavenumbers, table.orders, beams, table.errors])
    coefficients = np.ascontiguousarray(table.series.mT).view(np.float64)
    rows = quadrature(manifold.axes, 2 * int(table.orders.max()), manifold.shape == DISC)
    packed = np.concatenate([coefficients.shape, len(rows), bins, coefficients, rows], axis=None)
    return manifold._replace(beam=float(beams.min()), series=packed)


def _unbounded(points: Real, wavenumbers: ArrayLike) -> Manifold:
    """All that follows from the sensors alone."""
    points, sensors = points - points.mean(axis=0), len(points)
    kappa = 2 * np.pi * np.asarray(wavenumbers, float)
    order = np.argsort(points[:, 0], kind="stable")
    later, earlier = (order[index] for index in np.tril_indices(sensors))
    distances = np.linalg.norm(points[later] - points[earlier], axis=1)
    aperture = float(distances.max()) or 1.0
    _, first, lag_index = np.unique(
        np.round(distances / aperture, 13), return_index=True, return_inverse=True
    )
    return Manifold(
        positions=np.ascontiguousarray(points.T),
        gains=np.ones(sensors),
        wavenumbers=kappa,
        lags=distances[first],
        beam=float(2 * np.pi / (np.abs(kappa).max() * aperture) * max(1 - 1 / sensors, 0.5)),
        shape=LINE,
        axes=1,
        low=0.0,
        high=0.0,
        periodic=False,
        near=0.0,
        far=0.0,
        pairs=np.ascontiguousarray(np.stack([later, earlier, lag_index], axis=1), np.int64),
        pitch=0.0,
        cost=np.empty(0, complex),
        series=np.empty(0),
    )


def distances_between(manifold: Manifold) -> Real:
    """‖r_m − r_n‖, shape (M, M)."""
    return np.linalg.norm(manifold.positions[:, :, None] - manifold.positions[:, None], axis=0)


def weighted(manifold: Manifold, weight: Complex) -> Manifold:
    """A line's atoms at cost c(u) = Σ_b a_b(u)ᴴ·weight_b·a_b(u); `weight` is (B, M, M)."""
    cost = np.zeros((len(weight), len(manifold.lags)), complex)
    for matrix, coefficients in zip(weight, cost, strict=True):
        add_lag_sums(manifold, np.ascontiguousarray(matrix, complex), coefficients)
    return manifold._replace(cost=cost.ravel())


@lean
def add_lag_sums(manifold: Manifold, matrix: Complex, coefficients: Complex) -> None:
    """Add to z the terms with which a(u)ᴴ·matrix·a(u) = Re Σ_d z_d·exp(−i·κ·lag_d·u) on a line."""
    pairs, gains = manifold.pairs, manifold.gains
    for pair in range(len(pairs)):
        m, n = pairs[pair, 0], pairs[pair, 1]
        coefficients[pairs[pair, 2]] += matrix[m, n] * (gains[m] * gains[n] * (1 + (m != n)))
