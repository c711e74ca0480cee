"""The atoms of a manifold that has a series: a_b(u) = g ∘ C_b·Y(u), and their derivatives.

Y is the harmonics of `array.harmonics`: circular on a ring, and else spherical. Here each is
Q_l^m(z)·w^m, with z = cos v, w = sin v·exp(iφ) and Q a polynomial, so a pole is no special place.
"""

import math

import numpy as np

from pipeline.kernels.jit import kernel, lean
from pipeline.kernels.manifold import DISC, ORDER, WAVENUMBER, Manifold, unpacked
from pipeline.kernels.places import on_edge
from pipeline.types import Complex, Real

# A disc's series is even in z. So near its rim, derivatives by the radius are finite ratios of
# terms that vanish with z, which is kept this far from 0.
_LEAST_HEIGHT = 1e-5

# A quantity, and its derivatives 1, 2, 11 and 22 along the tangent plane's axes.
_Turn = tuple[complex, complex, complex, complex, complex]
_Height = tuple[float, float, float, float]  # which has no derivative 1


@lean
def entry_of(tabled: Real, kappa: float) -> int:
    """Which of a series' bins has the nearest wavenumber."""
    low, high = 0, len(tabled) - 1
    while low < high:
        middle = (low + high) // 2
        if 2 * kappa > tabled[middle, WAVENUMBER] + tabled[middle + 1, WAVENUMBER]:
            low = middle + 1
        else:
            high = middle
    return low


@lean
def term_count(manifold: Manifold, order: int) -> int:
    return (order + 1) ** 2 if manifold.axes == 2 else 2 * order + 1


@lean
def first_polynomial(before: float, m: int) -> float:
    """Q_m^m, from that of the order before."""
    return before * math.sqrt(1 - 0.5 / m) if m > 1 else 1.0


@lean
def recurrence(degree: int, m: int) -> tuple[float, float]:
    """The α and β of Q_l = α·z·Q_(l−1) − β·Q_(l−2)."""
    scale = 1 / math.sqrt(degree * degree - m * m)
    return (2 * degree - 1) * scale, math.sqrt((degree - 1) ** 2 - m * m) * scale


@lean
def _coordinates(manifold: Manifold, u: complex) -> tuple[_Turn, _Height]:
    """w and z, with their derivatives along straight steps, or along an edge."""
    turn, v = complex(math.cos(u.real), math.sin(u.real)), u.imag
    if manifold.axes == 1:
        rate = 1 / math.sin(v)
        return (turn, 1j * rate * turn, 0j, -rate * rate * turn, 0j), (0.0, 0.0, 0.0, 0.0)
    if manifold.shape == DISC:
        z = math.sqrt(max(1 - v * v, _LEAST_HEIGHT**2))
        girth = math.sqrt(1 - z * z) if z < 0.5 else v
        widening, bend, z_2, z_11, z_22 = 1.0, 0.0, -girth / z, -1 / z, -1 / z**3
    else:
        girth, z = math.sin(v), math.cos(v)
        widening, bend, z_2, z_11, z_22 = z, -girth, -girth, -z, -z
    if on_edge(manifold, u):
        w_11, z_11 = -turn / girth, 0.0
    else:
        w_11 = bend * turn
    return (girth * turn, 1j * turn, widening * turn, w_11, bend * turn), (z, z_2, z_11, z_22)


@lean
def _put(jets: Real, row: int, first: int, m: int, term: complex) -> None:
    """The cosine and the sine of order m, in the degree whose harmonics start at `first`."""
    jets[first + 2 * m, row] = term.imag
    jets[first + max(2 * m - 1, 0), row] = term.real


@lean
def _fill_harmonics(manifold: Manifold, u: complex, order: int, jets: Real) -> None:
    """Y and its derivatives, in the order of a basis: `jets` is (terms, 3·axes)."""
    (w, w_1, w_2, w_11, w_22), (z, z_2, z_11, z_22) = _coordinates(manifold, u)
    power, slope, curve, first = 1 + 0j, 0j, 0j, 1.0  # w^m and its derivatives by w; Q_m^m
    for m in range(order + 1):
        along, twice_along = slope * w_1, curve * w_1 * w_1 + slope * w_11
        across, twice_across = slope * w_2, curve * w_2 * w_2 + slope * w_22
        mixed, first = curve * w_1 * w_2, first_polynomial(first, m)
        if manifold.axes == 1:
            _put(jets, 0, 0, m, power)
            _put(jets, 1, 0, m, along)
            _put(jets, 2, 0, m, twice_along)
        q, dq, ddq, before, d_before, dd_before = first, 0.0, 0.0, 0.0, 0.0, 0.0
        for degree in range(m, (order + 1) * (manifold.axes - 1)):
            if degree > m:
                alpha, beta = recurrence(degree, m)
                ddq, dd_before = alpha * (2 * dq + z * ddq) - beta * dd_before, ddq
                dq, d_before = alpha * (q + z * dq) - beta * d_before, dq
                q, before = alpha * z * q - beta * before, q
            at, q_2, q_22 = degree * degree, dq * z_2, ddq * z_2 * z_2 + dq * z_22
            _put(jets, 0, at, m, q * power)
            _put(jets, 1, at, m, q * along)
            _put(jets, 2, at, m, q_2 * power + q * across)
            _put(jets, 3, at, m, dq * z_11 * power + q * twice_along)
            _put(jets, 4, at, m, q_2 * along + q * mixed)
            _put(jets, 5, at, m, q_22 * power + 2 * q_2 * across + q * twice_across)
        power, slope, curve = power * w, slope * w + power, curve * w + 2 * slope


@kernel
def harmonics_at(manifold: Manifold, directions: Complex) -> Real:
    """Y and its derivatives, which serve every bin: (terms, 3·axes·K), in the order of a basis."""
    order, terms, count = 0, unpacked(manifold.series).coefficients.shape[1], len(directions)
    while term_count(manifold, order) < terms:
        order += 1
    jets = np.empty((terms, 3 * manifold.axes, count))
    for k, u in enumerate(directions):
        _fill_harmonics(manifold, u, order, jets[:, :, k])
    return jets.reshape(terms, 3 * manifold.axes * count)


@kernel
def steer_series(manifold: Manifold, b: int, harmonics: Real, basis: Complex) -> None:
    """Fill one row of `basis` (n, M) for each column of `harmonics`, in bin b."""
    tabled, coefficients, _ = unpacked(manifold.series)
    entry = entry_of(tabled, manifold.wavenumbers[b])
    terms = term_count(manifold, int(tabled[entry, ORDER]))
    if len(basis):
        np.dot(harmonics[:terms].T, coefficients[entry, :terms], basis.view(np.float64))
    for row in range(len(basis)):
        for m, gain in enumerate(manifold.gains):
            basis[row, m] *= gain


@kernel
def series_atoms(manifold: Manifold, directions: Complex) -> Complex:
    """The atoms and their first derivatives in every bin, shape (1 + axes, B, M, K)."""
    count, sensors = len(directions), len(manifold.gains)
    found = np.empty((1 + manifold.axes, len(manifold.wavenumbers), sensors, count), np.complex128)
    basis = np.empty((len(found) * count, sensors), np.complex128)
    harmonics = np.ascontiguousarray(harmonics_at(manifold, directions)[:, : len(basis)])
    for b in range(found.shape[1]):
        steer_series(manifold, b, harmonics, basis)
        for order in range(len(found)):
            for m in range(sensors):
                for k in range(count):
                    found[order, b, m, k] = basis[order * count + k, m]
    return found
