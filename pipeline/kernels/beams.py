"""The power of a beam, q(u) = Σ_b Σ_l |a_b(u)ᴴ·rows[b, l]|², on a disc or a sphere.

It is sampled in many directions at once, bounded in its derivatives, and climbed to a summit.
"""

import math

import numpy as np

from pipeline.kernels.jit import kernel, lean
from pipeline.kernels.linalg import inner, power, real_dot
from pipeline.kernels.manifold import DISC, Manifold
from pipeline.kernels.places import Form, concave_part, moved, uphill
from pipeline.kernels.series import harmonics_at, steer_series
from pipeline.kernels.signals import HEEDFUL_WORK, heed_signals
from pipeline.kernels.steering import steer
from pipeline.types import Complex, Real

ROUNDING = 1e-10  # of a sample, as a share of the most that the beam could be

_BATCH = 256  # directions, whose atoms then stay in the processor's cache
_BATCH_TERMS = 1024  # directions × sensors, where the atoms are used again for the next bin
_SAME, _FRESH_EVERY = 2e-15, 8  # of a wavenumber, and bins: their errors stay within ROUNDING
_SINE = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(8, -1, -1))
_COSINE = tuple((-1) ** n / math.factorial(2 * n) for n in range(8, -1, -1))
_MOST_STEPS = 30


@lean
def sincos(phases: Real, scale: float, sines: Real, cosines: Real) -> None:
    """Of scale·phases, to 2e-12, by series in the half angle. Unlike libm's, they vectorise."""
    for n in range(len(phases)):
        turns = phases[n] * (scale / (2 * math.pi))
        half = math.pi * (turns - np.rint(turns))
        square, sine, cosine = half * half, 0.0, 0.0
        for term in range(len(_SINE)):
            sine, cosine = sine * square + _SINE[term], cosine * square + _COSINE[term]
        sine *= half
        sines[n], cosines[n] = 2 * sine * cosine, 1 - 2 * sine * sine


@kernel
def real_form(manifold: Manifold, rows: Complex) -> Real:
    """(B, 2r, 2M): what takes an atom's cosines and sines to its beams' two parts."""
    bins, rank, sensors = rows.shape
    form = np.empty((bins, 2 * rank, 2 * sensors))
    for b in range(bins):
        for row in range(rank):
            for m in range(sensors):
                z = rows[b, row, m] * manifold.gains[m]
                form[b, row, m], form[b, row, sensors + m] = z.real, z.imag
                form[b, rank + row, m], form[b, rank + row, sensors + m] = z.imag, -z.real
    return form


@kernel
def path_lengths(manifold: Manifold, azimuths: Real, distances: Real) -> Real:
    """r·d, shape (M, n)."""
    parts = np.empty((4, len(azimuths)))
    sines, cosines, girths, heights = parts[0], parts[1], parts[2], parts[3]
    sincos(azimuths, 1.0, sines, cosines)
    sincos(distances, 1.0, girths, heights)
    if manifold.shape == DISC:  # whose sensors have no height
        girths = distances
    lengths = np.empty((len(manifold.gains), len(azimuths)))
    for m in range(len(lengths)):
        x, y, z = manifold.positions[0, m], manifold.positions[1, m], manifold.positions[2, m]
        for n in range(len(azimuths)):
            lengths[m, n] = girths[n] * (x * sines[n] + y * cosines[n]) + z * heights[n]
    return lengths


@lean
def _usual_pitch(wavenumbers: Real) -> float:
    """The first step between bins that the next one repeats, or else 0."""
    for b in range(2, len(wavenumbers)):
        pitch = wavenumbers[b] - wavenumbers[b - 1]
        if abs(wavenumbers[b - 1] - wavenumbers[b - 2] - pitch) < _SAME * wavenumbers[b]:
            return pitch
    return 0.0


@lean
def _turn(cosines: Real, sines: Real, by_cosines: Real, by_sines: Real) -> None:
    for n in range(len(cosines)):
        cosine, sine = cosines[n], sines[n]
        cosines[n] = cosine * by_cosines[n] - sine * by_sines[n]
        sines[n] = sine * by_cosines[n] + cosine * by_sines[n]


@kernel
def sample_beam(manifold: Manifold, form: Real, azimuths: Real, distances: Real) -> Real:
    """q at each direction φ + i·v, from the `real_form` of its rows.

    Where bins are evenly spaced, each one's atoms are the last one's times a fixed turn.
    """
    values, kappas = np.zeros(len(azimuths)), manifold.wavenumbers
    pitch, work = _usual_pitch(kappas), 0
    size = min(max(_BATCH_TERMS // len(manifold.gains), 32), _BATCH) if pitch else _BATCH
    for first in range(0, len(values), size):
        work += size * form.size
        if work > 10 * HEEDFUL_WORK:  # BLAS does ten at a time
            work = 0
            heed_signals()
        batch = slice(first, first + size)
        lengths, sums = path_lengths(manifold, azimuths[batch], distances[batch]), values[batch]
        atoms, beams = np.empty((2, lengths.size)), np.empty((form.shape[1], len(sums)))
        flat, turns = lengths.reshape(lengths.size), np.empty((2, lengths.size if pitch else 0))
        if pitch:
            sincos(flat, pitch, turns[1], turns[0])
        for b in range(len(form)):
            follows = pitch != 0 and abs(kappas[b] - kappas[b - 1] - pitch) < _SAME * kappas[b]
            if follows and b % _FRESH_EVERY:
                _turn(atoms[0], atoms[1], turns[0], turns[1])
            else:
                sincos(flat, kappas[b], atoms[1], atoms[0])
            np.dot(form[b], atoms.reshape(form.shape[2], len(sums)), beams)
            for row in range(len(beams)):
                for n in range(len(sums)):
                    sums[n] += beams[row, n] * beams[row, n]
    return values


@lean
def largest_row_sum(xx: float, xy: float, xz: float, yy: float, yz: float, zz: float) -> float:
    """A bound on the eigenvalues of the symmetric matrix with these entries."""
    return max(xx + abs(xy) + abs(xz), yy + abs(xy) + abs(yz), zz + abs(xz) + abs(yz))


@kernel
def derivative_bounds(manifold: Manifold, rows: Complex) -> tuple[float, float, float]:
    """Bounds on q, and on its first two derivatives by d along any straight line in space.

    q is a constant plus Re Σ g·exp(−i·ω·d), over bins and pairs of sensors, with ω = κ·(r_m − r_n).
    Along a unit vector e its second derivative is at most eᵀ·(Σ|g|·ω·ωᵀ)·e, and so at most that
    matrix's largest absolute row sum. The first follows by the Cauchy-Schwarz inequality.
    """
    sensors, positions = len(manifold.gains), manifold.positions
    columns = np.empty((sensors, rows.shape[1]), np.complex128)
    outer = np.empty((sensors, sensors), np.complex128)
    constant = swing = xx = xy = xz = yy = yz = zz = 0.0
    for b, kappa in enumerate(manifold.wavenumbers):
        for m in range(sensors):
            for row in range(rows.shape[1]):
                columns[m, row] = rows[b, row, m] * manifold.gains[m]
        inner(columns, columns, outer)
        for m in range(sensors):
            constant += outer[m, m].real
            for n in range(m):
                size = 2 * math.sqrt(power(outer[m, n]))
                x = kappa * (positions[0, m] - positions[0, n])
                y = kappa * (positions[1, m] - positions[1, n])
                z = kappa * (positions[2, m] - positions[2, n])
                swing += size
                xx, yy, zz = xx + size * x * x, yy + size * y * y, zz + size * z * z
                xy, xz, yz = xy + size * x * y, xz + size * x * z, yz + size * y * z
    bend = largest_row_sum(xx, xy, xz, yy, yz, zz)
    return constant + swing, math.sqrt(swing * bend), bend


@lean
def _beam_at(
    manifold: Manifold,
    rows: Complex,
    directions: Complex,
    harmonics: Real,
    basis: Complex,
    beams: Complex,
) -> tuple[float, complex, Form]:
    """q, its slope and its curvature in one direction. The last two arrays are room to work."""
    value = along = across = c11 = c12 = c22 = 0.0
    for b in range(len(rows)):
        if len(harmonics):
            steer_series(manifold, b, harmonics, basis)
        else:
            steer(manifold, b, directions, basis)
        inner(basis, rows[b], beams)
        for row in range(rows.shape[1]):
            beam, first = beams[0, row], beams[1, row]
            value, along = value + power(beam), along + 2 * real_dot(first, beam)
            c11 += 2 * (power(first) + real_dot(beams[1 + manifold.axes, row], beam))
            if manifold.axes == 2:
                second = beams[2, row]
                across += 2 * real_dot(second, beam)
                c12 += 2 * (real_dot(first, second) + real_dot(beams[4, row], beam))
                c22 += 2 * (power(second) + real_dot(beams[5, row], beam))
    return value, complex(along, across), (c11, c12, c22)


@kernel
def climb(
    manifold: Manifold, rows: Complex, u: complex, reach: float, precision: float
) -> tuple[complex, float]:
    """The summit above u, and its height.

    It is Newton's method, in steps up to `reach`, until one promises less than `precision`.
    """
    basis = np.empty((3 * manifold.axes, len(manifold.gains)), np.complex128)
    beams, there = np.empty((len(basis), rows.shape[1]), np.complex128), np.full(1, u)
    tabulated = len(manifold.series) > 0
    harmonics = harmonics_at(manifold, there) if tabulated else manifold.positions[:0]
    value, slope, curvature = _beam_at(manifold, rows, there, harmonics, basis, beams)
    for _ in range(_MOST_STEPS):
        step = uphill(manifold, u, slope, concave_part(curvature), reach)
        if not real_dot(step, slope) > precision:
            break
        there[0] = moved(manifold, u, step)
        if tabulated:
            harmonics = harmonics_at(manifold, there)
        trial = _beam_at(manifold, rows, there, harmonics, basis, beams)
        if trial[0] > value:
            u, (value, slope, curvature) = there[0], trial
        else:
            reach = math.sqrt(power(step)) / 4
    return u, value
