"""The power of a beam on a manifold that has a series, as a series of its own.

Atoms of order n make q a sum of harmonics up to the degree 2n, however many bins there are. Its
values on a Gaussian grid give their coefficients exactly. With s_l for the norm of those of degree
l, that degree's part of q is at most s_l, and by Bernstein's inequality its first two derivatives
along any great circle are at most l·s_l and l²·s_l.
"""

import math

import numpy as np

from pipeline.kernels.beams import sincos
from pipeline.kernels.jit import kernel, lean
from pipeline.kernels.manifold import ORDER, Manifold, unpacked
from pipeline.kernels.series import entry_of, first_polynomial, recurrence, term_count
from pipeline.types import Complex, Indices, Real

_BATCH = 256  # directions, whose recurrences then stay in the processor's cache


@lean
def _first_of(manifold: Manifold, degree: int) -> int:
    """The index of a degree's first harmonic."""
    return term_count(manifold, degree - 1) if degree else 0


@kernel
def _beam_series(manifold: Manifold, rows: Complex) -> tuple[Real, Indices]:
    """U (terms, B·2r), with which q = ‖Uᵀ·Y‖²; and each degree's first column that is not 0."""
    (bins, rank, sensors), order = rows.shape, 0
    tabled, coefficients, _ = unpacked(manifold.series)
    for kappa in manifold.wavenumbers:
        order = max(order, int(tabled[entry_of(tabled, kappa), ORDER]))
    beams = np.zeros((term_count(manifold, order), bins * 2 * rank))
    firsts, form = np.full(order + 1, beams.shape[1]), np.empty((2 * rank, sensors), np.complex128)
    for b in range(bins):
        entry = entry_of(tabled, manifold.wavenumbers[b])
        own = int(tabled[entry, ORDER])
        for row in range(rank):
            for m in range(sensors):
                form[row, m] = rows[b, row, m] * manifold.gains[m]
                form[rank + row, m] = 1j * form[row, m]
        block = coefficients[entry, : term_count(manifold, own)] @ form.view(np.float64).T
        for n in range(len(block)):
            for row in range(2 * rank):
                beams[n, 2 * rank * b + row] = block[n, row]
        for degree in range(own + 1):
            firsts[degree] = min(firsts[degree], 2 * rank * b)
    return beams, firsts


@kernel
def _turns(order: int) -> Real:
    """The circular harmonics up to `order`, at as many even angles as there are of them."""
    count = 2 * order + 1
    steps, parts, table = np.empty(count), np.empty((2, count)), np.ones((count, count))
    for j in range(count):
        steps[j] = j
    sincos(steps, 2 * math.pi / count, parts[1], parts[0])
    for j in range(count):
        at = 0
        for m in range(1, order + 1):
            at += j - count * (at + j >= count)
            table[j, 2 * m - 1], table[j, 2 * m] = parts[0, at], parts[1, at]
    return table


@lean
def _fold(manifold: Manifold, beams: Real, firsts: Indices, level: Real, folded: Real) -> None:
    """The beams' circular series along one row of the grid, where `level` holds each P."""
    for kind in range(len(folded)):
        for column in range(folded.shape[1]):
            folded[kind, column] = 0.0
    for degree, first in enumerate(firsts):
        for n in range(_first_of(manifold, degree), term_count(manifold, degree)):
            sums, own = folded[n - degree * degree * (manifold.axes - 1), first:], beams[n, first:]
            height = level[n]
            for column in range(len(sums) if height else 0):
                sums[column] += height * own[column]


@kernel
def _powers(turns: Real, folded: Real) -> Real:
    """‖t·folded‖² for each row t of `turns`, through the Gram matrix if that is the smaller."""
    by_gram = folded.shape[1] > 3 * len(folded)
    left = turns @ (folded @ folded.T if by_gram else folded)
    right, powers = turns if by_gram else left, np.empty(len(turns))
    for j in range(len(turns)):
        total = 0.0
        for column in range(left.shape[1]):
            total += left[j, column] * right[j, column]
        powers[j] = total
    return powers


@kernel
def expansion_of(manifold: Manifold, rows: Complex) -> Real:
    """The coefficients of q, for `rows` (B, r, M)."""
    beams, firsts = _beam_series(manifold, rows)
    order = len(firsts) - 1
    turns, coefficients = _turns(2 * order), np.zeros(term_count(manifold, 2 * order))
    lower_turns = np.ascontiguousarray(turns[:, : 2 * order + 1])
    folded = np.empty((2 * order + 1, beams.shape[1]))
    for level in unpacked(manifold.series).quadrature:
        _fold(manifold, beams, firsts, level, folded)
        along = _powers(lower_turns, folded) @ turns
        for degree in range(2 * order + 1):
            first, last = _first_of(manifold, degree), term_count(manifold, degree)
            weight = level[-1] * (last - first) / len(turns)
            offset = degree * degree * (manifold.axes - 1)
            for n in range(first, last):
                coefficients[n] += weight * level[n] * along[n - offset]
    return coefficients


@kernel
def degree_sizes(manifold: Manifold, coefficients: Real) -> Real:
    """s_l, for each degree."""
    degrees = 1
    while term_count(manifold, degrees - 1) < len(coefficients):
        degrees += 1
    sizes = np.zeros(degrees)
    for degree in range(degrees):
        for n in range(_first_of(manifold, degree), term_count(manifold, degree)):
            sizes[degree] += coefficients[n] * coefficients[n]
        sizes[degree] = math.sqrt(sizes[degree])
    return sizes


@lean
def expansion_bounds(manifold: Manifold, sizes: Real) -> tuple[float, float, float]:
    """Bounds on q, and on its first two derivatives along the sphere or the ring."""
    rate = 1.0 if manifold.axes == 2 else 1 / math.sin(manifold.far)
    most = slope = bend = 0.0
    for degree, size in enumerate(sizes):
        most, slope, bend = most + size, slope + degree * size, bend + degree * degree * size
    return most, rate * slope, rate * rate * bend


@lean
def truncated(sizes: Real, allowed: float) -> tuple[int, float]:
    """The lowest degree at which the series can end with no more than this error; and the error."""
    last, error = len(sizes) - 1, 0.0
    while last and error + sizes[last] <= allowed:
        last, error = last - 1, error + sizes[last]
    return last, error


@kernel
def sum_expansion(
    manifold: Manifold, coefficients: Real, last: int, azimuths: Real, distances: Real
) -> Real:
    """q up to the degree `last`, at each direction φ + i·v of a sphere or a ring."""
    values, work = np.zeros(len(azimuths)), np.empty((8, _BATCH))
    x, y, z, girths = work[0], work[1], work[2], work[3]
    cosines, sines, now, before = work[4], work[5], work[6], work[7]  # w^m, and Q of two degrees
    for start in range(0, len(values), _BATCH):
        sums, first = values[start : start + _BATCH], 1.0
        sincos(azimuths[start : start + _BATCH], 1.0, y, x)
        sincos(distances[start : start + _BATCH], 1.0, girths, z)
        for j in range(len(sums)):
            girth = girths[j] if manifold.axes == 2 else 1.0
            x[j], y[j], cosines[j], sines[j] = girth * x[j], girth * y[j], 1.0, 0.0
        for m in range(last + 1):
            first = first_polynomial(first, m) if manifold.axes == 2 else 1.0
            at = m * m * (manifold.axes - 1) + 2 * m
            even, odd = coefficients[at - (m > 0)], coefficients[at] * (m > 0)
            for j in range(len(sums)):
                now[j], before[j] = first, 0.0
                sums[j] += first * (even * cosines[j] + odd * sines[j])
            for degree in range(m + 1, (last + 1) * (manifold.axes - 1)):
                (alpha, beta), at = recurrence(degree, m), degree * degree + 2 * m
                even, odd = coefficients[at - (m > 0)], coefficients[at] * (m > 0)
                for j in range(len(sums)):
                    now[j], before[j] = alpha * z[j] * now[j] - beta * before[j], now[j]
                    sums[j] += now[j] * (even * cosines[j] + odd * sines[j])
            for j in range(len(sums)):
                cosine, sine = cosines[j], sines[j]
                cosines[j], sines[j] = cosine * x[j] - sine * y[j], sine * x[j] + cosine * y[j]
    return values
