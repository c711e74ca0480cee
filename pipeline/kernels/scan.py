"""The peaks of a beam's power q over any manifold, and a proven bound on the highest.

A line has its own, faster way: see `polynomial`. Elsewhere the directions are divided into cells,
each with one sample. Samples that top their neighbours are climbed to the peaks.

The proof is by branch and bound. At the highest point q has no slope, or none along the edge on
which that point lies. Cells at an edge have their samples on it. So the sample in that point's
cell is lower by at most ½·(a bound on q″)·(the cell's radius)². A cell that could pass the best
peak by that reckoning is split in three on each axis, until none is left.

With many bins, the first rounds read their samples from `correlations`, and allow for its error.
Where the atoms are a series, so is q: see `expansion`. The first rounds leave out its last terms.
"""

import math
from typing import NamedTuple

import numpy as np

from pipeline.kernels.beams import ROUNDING, climb, derivative_bounds, real_form, sample_beam
from pipeline.kernels.correlations import (
    Correlations,
    correlations,
    look_up_beam,
    no_correlations,
)
from pipeline.kernels.expansion import (
    degree_sizes,
    expansion_bounds,
    expansion_of,
    sum_expansion,
    truncated,
)
from pipeline.kernels.jit import kernel, lean, two_uses
from pipeline.kernels.linalg import energy
from pipeline.kernels.manifold import DISC, LINE, SPHERE, Manifold
from pipeline.kernels.places import distance, edges, girth
from pipeline.kernels.polynomial import Peaks, beam_polynomial, find_peaks
from pipeline.types import Complex, Indices, Real

NO_PROOF = math.inf  # as a precision

_PHASE_STEP = math.pi / 3  # of the fastest sinusoid in q, from one sample to the next
_CURVED = 2.5  # radians of phase per radian, which stand for the sphere's and the edges' bending
_SAME_PEAK = 0.1  # beams
_ROUGH = 1e-3  # of the beam's swing: how near its summit a peak is taken to be
# Work is counted in terms, of one sensor in one bin or of one pair, which take about a nanosecond.
# A round may take this much, or twice the first's. A proof that needs more is left rough.
_WORK_PER_SENSOR, _MOST_CELLS = 3e7, 4e6
_CELL_WORK = 40  # of making a cell and judging it
_CLIMB_WORK = 100  # times that of a sample
_CLIMBED_TERMS, _FEWEST_CLIMBS, _MOST_CLIMBS = 50_000, 16, 256  # the rest are left to a proof
_WORTH_TABLES, _FEWEST_BINS = 3e5, 4  # terms of the first samples, and bins
_MANY_CELLS = 100_000  # a sphere of 12 wavelengths, or a disc of 21
_LONGEST_STEP = 3.0  # times the usual: two samples in the shortest period
_RIPPLE = 0.05  # of an expansion's swing: its last degrees, up to this, are not sampled finely


class Beam(NamedTuple):
    """q, in each of the forms in which it can be sampled."""

    form: Real  # the `real_form` of its rows
    tables: Correlations
    expansion: Real  # empty where the elements are ideal
    sizes: Real  # of the expansion's degrees
    most: float  # a bound on q
    derivatives: tuple[float, float]  # and on its first two
    step: float  # between the first samples


class Cells(NamedTuple):
    azimuths: Real  # φ of each one's sample
    distances: Real  # its v
    widths: Real  # half its extent in φ
    girths: Real  # at least the length of a radian of φ, anywhere in it
    height: float  # half their extent in v


@kernel
def _first_cells(manifold: Manifold, step: float) -> tuple[Cells, Indices]:
    """Rows of fixed v that cover the manifold, and the index at which each row starts."""
    near, far = edges(manifold)
    inset, outset = 0.5 * math.isinf(near), 0.5 * math.isinf(far)  # a pole is a cell's border
    span, width = manifold.far - manifold.near, manifold.high - manifold.low
    rows = math.ceil(span / step - inset - outset) + 1
    pitch = span / max(rows - 1 + inset + outset, 0.5)
    levels, starts = np.empty(rows), np.zeros(rows + 1, np.int64)
    for row in range(rows):
        levels[row] = (
            far if row == rows - 1 and not outset else manifold.near + (row + inset) * pitch
        )
        widest = min(girth(manifold, levels[row]) + pitch / 2, 1.0)
        starts[row + 1] = starts[row] + max(math.ceil(width * widest / step), 4)
        starts[row + 1] += not manifold.periodic
    table = np.empty((4, starts[rows]))
    for row in range(rows):
        first, columns = starts[row], starts[row + 1] - starts[row]
        widest = min(girth(manifold, levels[row]) + pitch / 2, 1.0)
        apart = width / (columns - (not manifold.periodic))
        for column in range(columns):
            table[0, first + column] = min(manifold.low + column * apart, manifold.high)
            table[1, first + column], table[2, first + column] = levels[row], apart / 2
            table[3, first + column] = widest
    return Cells(table[0], table[1], table[2], table[3], pitch / 2), starts


@lean
def _is_top(
    manifold: Manifold, cells: Cells, starts: Indices, values: Real, row: int, cell: int
) -> bool:
    """Whether no sample beside this one, in its own row or the next on either side, is higher."""
    for other in range(max(row - 1, 0), min(row + 2, len(starts) - 1)):
        first, columns = starts[other], starts[other + 1] - starts[other]
        nearest = round((cells.azimuths[cell] - manifold.low) / (2 * cells.widths[first]))
        for column in range(nearest - 1, nearest + 2):
            inside = manifold.periodic or 0 <= column < columns
            if inside and values[first + column % columns] > values[cell]:
                return False
    return True


@lean
def _slack(manifold: Manifold, cells: Cells, cell: int, slope: float, bend: float) -> float:
    """How far below the highest point the sample can be, if that point is in this cell.

    The path from one to the other bends with the sphere, or with the edge that it follows.
    """
    v, arc = cells.distances[cell], cells.girths[cell] * cells.widths[cell]
    radius_squared = arc * arc + cells.height**2
    curving = 0.0 if manifold.shape == DISC else radius_squared
    if v == manifold.near or v == manifold.far:
        curving = max(curving, arc * cells.widths[cell])
    return (bend * radius_squared + slope * curving) / 2


@kernel
def _split(manifold: Manifold, cells: Cells, chosen: Indices) -> Cells:
    """The parts of the chosen cells. One that is narrow, as beside a pole, is split in v alone."""
    table, count = np.empty((4, 9 * len(chosen))), 0
    height, rows = cells.height / 3, manifold.axes - 1
    for cell in chosen:
        columns = int(2 * cells.girths[cell] * cells.widths[cell] > cells.height)
        width = cells.widths[cell] / (1 + 2 * columns)
        for row in range(-rows, rows + 1):
            v = cells.distances[cell] + 2 * row * height
            widest = min(cells.girths[cell], v + height, math.pi - v + height)
            for column in range(-columns, columns + 1):
                azimuth = cells.azimuths[cell] + 2 * column * width
                inside = manifold.periodic or manifold.low <= azimuth <= manifold.high
                if inside and manifold.near <= v <= manifold.far:
                    table[0, count], table[1, count] = azimuth, v
                    table[2, count], table[3, count] = width, widest
                    count += 1
    return Cells(table[0, :count], table[1, :count], table[2, :count], table[3, :count], height)


@lean
def _choose(
    manifold: Manifold,
    cells: Cells,
    values: Real,
    derivatives: tuple[float, float],
    level: float,
    chosen: Indices,
) -> tuple[int, float]:
    """List the cells whose bound on q is above `level`. Returns their number, and the highest."""
    count, ceiling = 0, level
    for cell in range(len(values)):
        bound = values[cell] + _slack(manifold, cells, cell, *derivatives)
        chosen[count], ceiling = cell, max(ceiling, bound)
        count += bound > level
    return count, ceiling


@kernel
def _note(
    manifold: Manifold, found: list[tuple[complex, float]], u: complex, height: float
) -> float:
    """Add a peak, unless it is there already. Returns its height."""
    for index, (other, known) in enumerate(found):
        if distance(manifold, u, other) < _SAME_PEAK * manifold.beam:
            if height > known:
                found[index] = u, height
            return height
    found.append((u, height))
    return height


@kernel
def _tops(
    manifold: Manifold,
    cells: Cells,
    starts: Indices,
    values: Real,
    derivatives: tuple[float, float],
    floor: float,
    most: int,
) -> Indices:
    """The highest `most` of the samples that top their neighbours and may lead up to `floor`."""
    tops, count = np.empty(most + 1, np.int64), 0
    for row in range(len(starts) - 1):
        lowest = floor - _slack(manifold, cells, starts[row], *derivatives)
        for cell in range(starts[row], starts[row + 1]):
            if values[cell] < lowest or (count == most and values[cell] <= values[tops[most - 1]]):
                continue
            if _is_top(manifold, cells, starts, values, row, cell):
                place, count = count, min(count + 1, most)
                while place and values[tops[place - 1]] < values[cell]:
                    tops[place], place = tops[place - 1], place - 1
                tops[place] = cell
    return tops[:count]


@kernel
def _first_step(
    manifold: Manifold, rows: Complex, floor: float, bounds: tuple[float, float], proving: bool
) -> tuple[float, Correlations]:
    """How far apart the first samples are, and the tables for them if those repay their making.

    `bounds` are those on q and q″. A large scan is as coarse as the latter allows. A proof's
    slack is half the way from q's mean up to `floor`, so that few cells are left.
    """
    (bins, _, sensors), (most, bend), highest = rows.shape, bounds, 0.0
    for kappa in manifold.wavenumbers:
        highest = max(highest, kappa)
    step = _PHASE_STEP / math.hypot(highest * manifold.lags[-1], _CURVED)
    cells = (manifold.high - manifold.low) / step * ((manifold.far - manifold.near) / step + 1)
    tabulated = bins >= max(sensors / 4, _FEWEST_BINS) and cells * sensors * bins > _WORTH_TABLES
    tables = correlations(manifold, rows, highest) if tabulated else no_correlations()
    if not (tabulated or cells > _MANY_CELLS):
        return step, tables
    if tabulated and not proving:  # the lower bins make every peak broad
        return _LONGEST_STEP * step, tables
    slack = (floor - energy(rows)) / 2 if proving else (most - energy(rows)) / 4
    fitting = math.sqrt(4 * max(slack, 0.0) / (min(bend, tables.bend) + 1e-300))
    return min(max(fitting, step), _LONGEST_STEP * step), tables


@lean
def _way(manifold: Manifold, tables: Correlations, spacing: float) -> tuple[bool, int]:
    """Whether the tables are exact enough for samples so far apart, and the work of each."""
    if math.isfinite(tables.error) and tables.error < tables.bend * spacing**2 / 2:
        return True, len(manifold.pairs) + _CELL_WORK
    return False, len(manifold.wavenumbers) * len(manifold.gains) + _CELL_WORK


@kernel
def _beam_of(manifold: Manifold, rows: Complex, floor: float, proving: bool) -> Beam:
    form = real_form(manifold, rows)
    if len(manifold.series) == 0:
        most, slope, bend = derivative_bounds(manifold, rows)
        step, tables = _first_step(manifold, rows, floor, (most, bend), proving)
        none = np.empty(0)
        return Beam(form, tables, none, none, most, (slope, min(bend, tables.bend)), step)
    expansion = expansion_of(manifold, rows)
    sizes = degree_sizes(manifold, expansion)
    most, slope, bend = expansion_bounds(manifold, sizes)
    step = _PHASE_STEP / math.hypot(truncated(sizes, _RIPPLE * (most - sizes[0]))[0], _CURVED)
    step *= 1.0 if manifold.axes == 2 else math.sin(manifold.far)
    return Beam(form, no_correlations(), expansion, sizes, most, (slope, bend), step)


@kernel
def _sample(
    manifold: Manifold, beam: Beam, cells: Cells, spacing: float
) -> tuple[Real, float, float]:
    """q in each cell, the error that a quicker way has added to it, and the work."""
    (by_tables, each), tables = _way(manifold, beam.tables, spacing), beam.tables
    work, azimuths, distances = float(each * len(cells.azimuths)), cells.azimuths, cells.distances
    if len(beam.expansion):
        last, error = truncated(beam.sizes, beam.derivatives[1] * spacing**2 / 16)
        return sum_expansion(manifold, beam.expansion, last, azimuths, distances), error, work
    if by_tables:
        return look_up_beam(manifold, tables, azimuths, distances), tables.error, work
    return sample_beam(manifold, beam.form, azimuths, distances), 0.0, work


@kernel
def _scan(manifold: Manifold, rows: Complex, floor: float, precision: float) -> Peaks:
    beam = _beam_of(manifold, rows, floor, precision < NO_PROOF)
    derivatives, step, error = beam.derivatives, beam.step, ROUNDING * beam.most
    cells, starts = _first_cells(manifold, step)
    values, blur, work = _sample(manifold, beam, cells, step)

    found, best, terms = [(0j, 0.0) for _ in range(0)], floor, rows.shape[2] * len(rows)
    rough = max(_ROUGH * (values.max() - values.min()), error) if precision else error
    climbs = min(max(_CLIMBED_TERMS // terms, _FEWEST_CLIMBS), _MOST_CLIMBS)
    for cell in _tops(manifold, cells, starts, values, derivatives, floor - blur, climbs):
        start = complex(cells.azimuths[cell], cells.distances[cell])
        u, height = climb(manifold, rows, start, step, rough)
        work += _CLIMB_WORK * (terms + _CELL_WORK + len(found))
        if height >= floor:
            best = max(best, _note(manifold, found, u, height))

    ceiling, spacing = math.inf, step
    allowed = max(_WORK_PER_SENSOR * rows.shape[2], 2 * work)
    while precision < NO_PROOF:
        top, margin = int(values.argmax()), max(precision, 4 * error, (best - floor) / 4)
        if values[top] - blur > best + margin / 2:  # the first samples missed this peak's summit
            start = complex(cells.azimuths[top], cells.distances[top])
            best = max(best, _note(manifold, found, *climb(manifold, rows, start, step, error)))
        chosen, level = np.empty(len(values), np.int64), best + margin - blur
        count, ceiling = _choose(manifold, cells, values, derivatives, level, chosen)
        ceiling += blur
        most_cells = min(allowed / _way(manifold, beam.tables, spacing / 3)[1], _MOST_CELLS)
        if count == 0 or 9 * count > most_cells:
            break
        cells, spacing = _split(manifold, cells, chosen[:count]), spacing / 3
        values, blur, more = _sample(manifold, beam, cells, spacing)
        work += more

    directions, heights = np.empty(len(found), np.complex128), np.empty(len(found))
    for index, (u, height) in enumerate(found):
        directions[index], heights[index] = u, height
    return Peaks(directions, heights, error, ceiling - best, work)


@kernel
def _scan_as_sphere(disc: Manifold, rows: Complex, floor: float, precision: float) -> Peaks:
    """An expansion's bounds hold along great circles, and not along the disc's straight lines."""
    near, far = math.asin(disc.near), math.asin(disc.far)
    sphere = Manifold(*(disc[:5] + (SPHERE,) + disc[6:10] + (near, far) + disc[12:]))  # noqa: RUF005
    peaks = _scan(sphere, rows, floor, precision)
    for k, u in enumerate(peaks.directions):
        radius = disc.far if u.imag == far else disc.near if u.imag == near else math.sin(u.imag)
        peaks.directions[k] = complex(u.real, min(max(radius, disc.near), disc.far))
    return peaks


@kernel
@two_uses
def beam_peaks(
    manifold: Manifold, rows: Complex, scale: float, floor: float, precision: float
) -> Peaks:
    """The peaks of scale·Σ_b Σ_l |a_b(u)ᴴ·rows[b, l]|², at unit cost, that reach `floor`.

    The margin is `precision`, or a quarter of the highest peak's excess over `floor` if greater.
    The peaks are near their summits, and are on them if `precision` is 0.
    """
    if manifold.shape == LINE:
        return find_peaks(manifold, beam_polynomial(manifold, rows, scale), floor)
    scaled = np.empty_like(rows)
    for index, z in enumerate(rows.flat):
        scaled.flat[index] = z * math.sqrt(scale)
    if manifold.shape == DISC and len(manifold.series):
        return _scan_as_sphere(manifold, scaled, floor, precision)
    return _scan(manifold, scaled, floor, precision)
