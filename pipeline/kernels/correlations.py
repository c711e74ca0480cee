"""A wideband beam's power as a sum over pairs of sensors, each read from a table.

    q(d) = constant + Σ_(m>n) g_mn((r_m − r_n)·d),     g_mn(t) = 2·Re Σ_b G_b[m, n]·exp(−i·κ_b·t)

with G_b = Σ_l y_l·y_lᴴ. Each g is a cross-correlation, so a direction costs one look-up a pair
however many bins there are. The bins also cancel within g, which bounds the curvature of q far more
tightly than the sum of their magnitudes does.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pipeline.kernels.beams import largest_row_sum, path_lengths, sincos
from pipeline.kernels.jit import kernel, lean
from pipeline.kernels.linalg import power
from pipeline.kernels.manifold import Manifold
from pipeline.kernels.signals import heed_signals
from pipeline.types import Complex, Indices, Real

_PHASE_STEP = math.pi / 16  # of the highest bin, from one entry to the next
_BLOCK = 64  # pairs that are tabulated at once
_BATCH = 4096  # directions, for which one pair's table stays in the processor's cache
_SINGLE = 4e-7  # several roundings in single precision


class Correlations(NamedTuple):
    entries: Complex  # in single precision: g + i·(its rise to the next entry)
    starts: Indices  # (P + 1,): of the table of each of `manifold.pairs`, whose middle is t = 0
    pitch: float  # of t
    constant: float
    error: float  # of q, when it is read from straight lines between the entries
    bend: float  # a bound on q″ by d, along any straight line in space


@kernel
def no_correlations() -> Correlations:
    return Correlations(
        np.empty(0, np.complex64), np.empty(0, np.int64), 0.0, 0.0, math.inf, math.inf
    )


@lean
def _terms(
    manifold: Manifold, rows: Complex, m: int, n: int, cosines: Real, sines: Real
) -> tuple[float, float]:
    """Fill in one pair's coefficients (B,). Returns bounds on g and on its fourth derivative."""
    scale, size, fourth = (1 + (m != n)) * manifold.gains[m] * manifold.gains[n], 0.0, 0.0
    for b, kappa in enumerate(manifold.wavenumbers):
        z = 0j
        for row in range(rows.shape[1]):
            z += rows[b, row, m] * np.conj(rows[b, row, n])
        cosines[b], sines[b], magnitude = (
            scale * z.real,
            scale * z.imag,
            scale * math.sqrt(power(z)),
        )
        size, fourth = size + magnitude, fourth + magnitude * kappa**4
    return size, fourth


@lean
def _unfold(even: Real, odd: Real, whole: Real, table: Complex) -> float:
    """Fill `table` from g's two parts at t ≥ 0. Returns its largest second difference."""
    reach, sharpest = len(table) // 2, 0.0
    for j in range(reach + 1):
        whole[reach + j], whole[reach - j] = even[j] + odd[j], even[j] - odd[j]
    for j in range(2 * reach):
        table[j] = complex(whole[j], whole[j + 1] - whole[j])
    for j in range(2 * reach - 1):
        sharpest = max(sharpest, abs(whole[j] - 2 * whole[j + 1] + whole[j + 2]))
    return sharpest


@kernel
def correlations(manifold: Manifold, rows: Complex, highest: float) -> Correlations:
    """The tables of `rows` (B, r, M), whose highest wavenumber is given.

    With δ for the pitch, a second difference is within δ²/12·max|g⁗| of g″, and between two
    entries g″ passes the greater of them by at most δ²/8·max|g⁗|.
    """
    pairs, pitch, bins = manifold.pairs, _PHASE_STEP / highest, len(rows)
    starts = np.zeros(len(pairs) + 1, np.int64)
    for p in range(len(pairs)):
        starts[p + 1] = starts[p] + 2 * (int(manifold.lags[pairs[p, 2]] / pitch) + 3)
    steps = np.empty(int(manifold.lags[-1] / pitch) + 4)
    for j in range(len(steps)):
        steps[j] = j * pitch
    waves = np.empty((2, bins, len(steps)))
    for b in range(bins):
        sincos(steps, manifold.wavenumbers[b], waves[1, b], waves[0, b])

    entries, whole = np.empty(starts[-1], np.complex64), np.empty(2 * len(steps))
    terms, parts = np.empty((2, _BLOCK, bins)), np.empty((2, _BLOCK, len(steps)))
    sizes, fourths = np.empty(_BLOCK), np.empty(_BLOCK)
    positions = manifold.positions
    constant = error = xx = xy = xz = yy = yz = zz = 0.0
    for first in range(0, len(pairs), _BLOCK):
        if first % (16 * _BLOCK) == 15 * _BLOCK:
            heed_signals()
        count = min(_BLOCK, len(pairs) - first)
        for k in range(count):
            m, n = pairs[first + k, 0], pairs[first + k, 1]
            sizes[k], fourths[k] = _terms(manifold, rows, m, n, terms[0, k], terms[1, k])
        for part in range(2):
            np.dot(terms[part, :count], waves[part], parts[part, :count])
        for k in range(count):
            p = first + k
            m, n = pairs[p, 0], pairs[p, 1]
            if m == n:
                constant += sizes[k]
                continue
            table = entries[starts[p] : starts[p + 1]]
            bend = _unfold(parts[0, k], parts[1, k], whole, table) / pitch**2
            bend += fourths[k] * pitch**2 * (1 / 12 + 1 / 8)
            error += bend * pitch**2 / 8 + _SINGLE * sizes[k] * (1 + _PHASE_STEP * len(steps))
            x, y = positions[0, m] - positions[0, n], positions[1, m] - positions[1, n]
            z = positions[2, m] - positions[2, n]
            xx, yy, zz = xx + bend * x * x, yy + bend * y * y, zz + bend * z * z
            xy, xz, yz = xy + bend * x * y, xz + bend * x * z, yz + bend * y * z
    bend = largest_row_sum(xx, xy, xz, yy, yz, zz)
    return Correlations(entries, starts, pitch, constant, error, bend)


@lean
def _add_pair(
    table: Complex, here: Real, there: Real, below: NDArray[np.uint32], lines: Complex, sums: Real
) -> None:
    """In three passes, of which the first and last vectorise. Two arrays are room to work."""
    middle = np.float32(len(table) // 2)
    for j in range(len(sums)):
        below[j] = np.int32(here[j] - there[j] + middle)
    for j in range(len(sums)):
        lines[j] = table[below[j]]
    for j in range(len(sums)):
        beyond = here[j] - there[j] + middle - np.float32(np.int32(below[j]))
        sums[j] += lines[j].real + beyond * lines[j].imag


@kernel
def look_up_beam(manifold: Manifold, tables: Correlations, azimuths: Real, distances: Real) -> Real:
    """q at each direction φ + i·v, to within `tables.error`."""
    values, sensors = np.full(len(azimuths), tables.constant), len(manifold.gains)
    most = min(len(values), _BATCH)
    lengths = np.empty((sensors, most), np.float32)
    below, lines = np.empty(most, np.uint32), np.empty(most, np.complex64)
    for first in range(0, len(values), _BATCH):
        if first:
            heed_signals()
        batch = slice(first, first + _BATCH)
        exact, sums = path_lengths(manifold, azimuths[batch], distances[batch]), values[batch]
        for m in range(sensors):
            for j in range(len(sums)):
                lengths[m, j] = exact[m, j] * (1 / tables.pitch)
        for p in range(len(manifold.pairs)):
            m, n = manifold.pairs[p, 0], manifold.pairs[p, 1]
            if m != n:
                table = tables.entries[tables.starts[p] : tables.starts[p + 1]]
                _add_pair(table, lengths[m], lengths[n], below, lines, sums)
    return values
