"""Every peak of q(u) = Σ_b ‖a_b(u)ᴴ·V_b‖² on a line, found to within a known error.

q is a sum of sinusoids, Re Σ g·exp(−i·κ_b·lag_d·u), so it is band-limited. It is sampled at four
times the Nyquist rate or more, and between two samples it equals the polynomial through the
twenty nearest. Finding a peak therefore costs the same for any geometry and any number of bins.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial as power_series

from pipeline.kernels.jit import kernel, lean
from pipeline.kernels.linalg import mix
from pipeline.kernels.manifold import Manifold, add_lag_sums
from pipeline.kernels.places import confine
from pipeline.kernels.steering import phasor
from pipeline.types import Complex, Real

_TAPS = 20
_DEGREE = 9
_PROBES = 16  # slopes checked in each cell, to separate close peaks
_PHASE_STEP = math.pi / 4  # of the fastest sinusoid, from one sample to the next
_ERROR = 4e-9  # of the interpolation at that step, per unit of Σ|g|


def _interpolator() -> Real:
    """Maps samples at t = −9.5, …, 9.5 to the low powers of t in the polynomial through them."""
    nodes = np.arange(_TAPS) - (_TAPS - 1) / 2
    columns = []
    for tap, node in enumerate(nodes):
        others = np.delete(nodes, tap)
        columns.append(power_series.polyfromroots(others)[: _DEGREE + 1] / np.prod(node - others))
    return np.ascontiguousarray(np.transpose(columns))


_INTERPOLATOR = _interpolator()


class Peaks(NamedTuple):
    directions: Complex
    heights: Real
    error: float  # no height is off by more than this
    margin: float  # nor does q pass both them and the floor by more than this besides
    work: float  # terms summed to find them, which take about a nanosecond each; 0 on a line


@kernel
def beam_polynomial(manifold: Manifold, rows: Complex, scale: float) -> Complex:
    """The coefficients g, shape (B·D,), of scale·Σ_b Σ_l |a_b(u)ᴴ·rows[b, l]|² at unit cost."""
    bins, _, sensors = rows.shape
    count = len(manifold.lags)
    coefficients = np.zeros(bins * count, np.complex128)
    outer = np.empty((sensors, sensors), np.complex128)
    for b in range(bins):
        mix(rows[b], np.conj(rows[b]), outer)
        add_lag_sums(manifold, outer, coefficients[b * count : (b + 1) * count])
    for term in range(len(coefficients)):
        coefficients[term] *= scale
    return coefficients


@kernel
def sample(manifold: Manifold, coefficients: Complex, first: float, step: float, n: int) -> Real:
    """The polynomial at first + j·step for j < n, by the recurrence of a sampled sinusoid.

    With x_j = Re(g·exp(−iω·u_j)), the second difference is −4·sin²(ω·step/2)·x_j. Carrying the
    first difference, and not two values, keeps slow sinusoids accurate.
    """
    terms, count = len(coefficients), len(manifold.lags)
    value, rise, spring = np.empty(terms), np.empty(terms), np.empty(terms)
    for term in range(terms):
        rate = manifold.wavenumbers[term // count] * manifold.lags[term % count]
        z = coefficients[term] * phasor(-rate * first)
        sine, cosine = math.sin(rate * step / 2), math.cos(rate * step / 2)
        value[term] = z.real
        rise[term] = 2 * sine * (cosine * z.imag - sine * z.real)
        spring[term] = 4 * sine * sine
    samples = np.empty(n)
    for j in range(n):
        total = 0.0
        for term in range(terms):
            total += value[term]
            value[term] += rise[term]
            rise[term] -= spring[term] * value[term]
        samples[j] = total
    return samples


@lean
def _interpolate(samples: Real, cell: int, series: Real) -> None:
    """The power series on one cell, in t from −½ to ½."""
    for degree in range(_DEGREE + 1):
        total = 0.0
        for tap in range(_TAPS):
            total += _INTERPOLATOR[degree, tap] * samples[cell + tap]
        series[degree] = total


@lean
def _horner(series: Real, t: float) -> tuple[float, float, float]:
    value = slope = curvature = 0.0
    for degree in range(_DEGREE, -1, -1):
        curvature = curvature * t + 2 * slope
        slope = slope * t + value
        value = value * t + series[degree]
    return value, slope, curvature


@lean
def _summit(series: Real, rising: float, falling: float) -> float:
    """Where the slope changes sign between two points: Newton's method, kept in the bracket."""
    t = (rising + falling) / 2
    for _ in range(30):
        _, slope, curvature = _horner(series, t)
        if slope > 0:
            rising = t
        else:
            falling = t
        if curvature < 0 and rising <= t - slope / curvature <= falling:
            t -= slope / curvature
            if abs(slope) < -1e-6 * curvature:
                break
        else:
            t = (rising + falling) / 2
    return t


@kernel
def find_peaks(manifold: Manifold, coefficients: Complex, floor: float) -> Peaks:
    """The local maxima of the polynomial that reach `floor`, an interval's ends included."""
    count = len(manifold.lags)
    size = bend = fastest = 0.0  # Σ|g| bounds the polynomial, and Σ|g|·ω² its second derivative
    for term in range(len(coefficients)):
        rate = abs(manifold.wavenumbers[term // count]) * manifold.lags[term % count]
        magnitude = abs(coefficients[term].real) + abs(coefficients[term].imag)
        size += magnitude
        bend += magnitude * rate * rate
        fastest = max(fastest, rate)
    # The polynomial can be far larger outside the interval than in it. Then sample finer.
    finer = min(max(size / 8, 1.0) ** 0.1, 4.0)
    cells = int((manifold.high - manifold.low) * fastest * finer / _PHASE_STEP) + 1
    step = (manifold.high - manifold.low) / cells
    margin = _TAPS // 2 - 1
    samples = sample(manifold, coefficients, manifold.low - margin * step, step, cells + _TAPS - 1)

    directions, heights = np.empty(cells + 2, np.complex128), np.empty(cells + 2)
    series = np.empty(_DEGREE + 1)
    found = 0
    rising = True  # so that a fall from the interval's start is a peak
    if manifold.periodic:
        _interpolate(samples, cells - 1, series)
        rising = _horner(series, 0.5)[1] > 0
    for cell in range(cells):
        if max(samples[cell + margin], samples[cell + margin + 1]) + bend * step**2 / 8 < floor:
            rising = False
            continue
        _interpolate(samples, cell, series)
        for probe in range(_PROBES + 1):
            t = probe / _PROBES - 0.5
            was_rising, rising = rising, _horner(series, t)[1] > 0
            at_end = cell == cells - 1 and probe == _PROBES
            if was_rising and not rising:
                t = _summit(series, t - 1 / _PROBES, t) if probe else t
            elif not (at_end and rising and not manifold.periodic):
                continue
            height = _horner(series, t)[0]
            if height >= floor and found < len(heights):
                directions[found] = confine(manifold, manifold.low + (cell + 0.5 + t) * step + 0j)
                heights[found] = height
                found += 1
    if found == 0:  # a constant has no summit, and its height still counts
        directions[0], heights[0] = manifold.low, samples[margin]
        found = int(heights[0] >= floor)
    error = size * (_ERROR / finer**10 + 1e-14)
    return Peaks(directions[:found], heights[:found], error, 0.0, 0.0)
