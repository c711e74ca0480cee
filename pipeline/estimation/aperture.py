"""The array as one window sees it: its working elements, at that window's wavenumbers."""

import math
from typing import NamedTuple

import numpy as np

from pipeline.array.ambiguity import looks_alike
from pipeline.array.geometry import LinearArray
from pipeline.array.patterned import PatternedArray
from pipeline.array.region import Region
from pipeline.array.spatial import Array, SpatialArray, on_a_line
from pipeline.array.tabulation import Tabulation, tabulate
from pipeline.kernels.manifold import Manifold, build_manifold, manifold_over, with_series
from pipeline.kernels.places import confine
from pipeline.kernels.steering import paths
from pipeline.problems import Problem
from pipeline.solvers.responses import turning
from pipeline.types import Complex, Indices, Real

# A search in two angles has this many times more peaks for each cell, at the usual thresholds: the
# ratio of the χ² field's Euler characteristic densities is 3.3 for one snapshot and 4.7 for many.
_SECOND_AXIS = 4.0
_RICE_STEP = 0.15  # between the directions at which the array's roughness is measured
_RICE_BINS = 8


class Aperture(NamedTuple):
    live: Indices  # the channels in use
    manifold: Manifold
    frame: Real  # (3, 3): the manifold's axes, as rows
    cells: float  # Rice's factor for a search of all its directions, with 1 for their start
    centre: complex  # the direction near which an ambiguous source is reported
    mirrored: bool = False  # dead channels have left a plane, whose two sides look alike
    table: Tabulation | None = None  # where the elements are not ideal
    confusable: bool = False  # their response has far directions that a whole band hardly parts


# The rows of a table of sources. A direction and its standard deviation on each axis take two rows
# each, which `pairs_in` and `put` read and write as complex numbers. Powers are per element and
# snapshot. EVIDENCE is that of a `Candidate`, and BIAS is its `bias_var` as a share of |SPREAD|².
DIRECTION, SPREAD, POWER, EVIDENCE, BIAS = 0, 2, 4, 5, 6
ROWS = 7


def pairs_in(table: Real, row: int) -> Complex:
    return table[row] + 1j * table[row + 1]


def put(table: Real, row: int, values: Complex | complex) -> None:
    table[row], table[row + 1] = values.real, values.imag


def table_of(
    directions: Complex, spreads: Complex, powers: Real, evidence: Real, bias: Real | float = 0.0
) -> Real:
    table = np.empty((ROWS, len(directions)))
    put(table, DIRECTION, directions)
    put(table, SPREAD, spreads)
    table[POWER], table[EVIDENCE], table[BIAS] = powers, evidence, bias
    return table


class Sources(NamedTuple):
    """What one window holds, in units of the window's total energy."""

    table: Real  # (ROWS, K)
    noise_var: float
    faint: int = 0  # this many, at the table's end, are for the tracker alone
    problems: tuple[Problem, ...] = ()
    waveforms: tuple[int, ...] = ()  # each one's `Candidate.waveform`, or none

    @property
    def directions(self) -> Complex:
        return pairs_in(self.table, DIRECTION)

    def scaled(self, gain: float, noise_share: float = 1.0) -> "Sources":
        """The same, with every power `gain` times as large, and only this share of the noise."""
        table = self.table.copy()
        table[POWER] *= gain
        return self._replace(table=table, noise_var=self.noise_var * gain * noise_share)


def aperture_of(array: Array, dead: tuple[int, ...], wavenumbers: Real) -> Aperture | None:
    """None if the working elements cannot give the array's kind of direction."""
    live = np.setdiff1d(np.arange(array.sensors), dead)
    if isinstance(array, LinearArray):
        return _of_line(array, live, wavenumbers)
    if isinstance(array, PatternedArray):
        return _of_patterned(array, live, wavenumbers)
    if len(live) < 3 or on_a_line(points := array.points[live]):
        return None
    working = SpatialArray(tuple(points.tolist()), array.speed_m_s, array.elevation_deg)
    whole, region = (each.region(float(wavenumbers.max())) for each in (array, working))
    manifold = manifold_over(region, points, wavenumbers)
    return _over(region, live, manifold)._replace(mirrored=region.size < 0.9 * whole.size)


def _of_patterned(array: PatternedArray, live: Indices, wavenumbers: Real) -> Aperture | None:
    if len(live) < 2:
        return None
    region, table = array.region(float(wavenumbers.max())), tabulate(array, live, wavenumbers)
    manifold = with_series(manifold_over(region, array.points[live], wavenumbers), table)
    aperture = _over(region, live, manifold)._replace(table=table)
    if len(wavenumbers) > 1:  # most sound lies low in the band
        lower = wavenumbers[: len(wavenumbers) // 2]
        return aperture._replace(confusable=looks_alike(array, live, lower) is not None)
    if len(live) < array.sensors:  # the settings have told of what the whole array confuses
        return aperture._replace(mirrored=looks_alike(array, live, wavenumbers) is not None)
    return aperture


def _over(region: Region, live: Indices, manifold: Manifold) -> Aperture:
    ahead = confine(manifold, complex(region.places(np.array([0.0, 1.0, 0.0]))))
    return Aperture(live, manifold, region.frame, _cells(manifold, region), ahead)


def _of_line(array: LinearArray, live: Indices, wavenumbers: Real) -> Aperture | None:
    positions = np.array(array.positions)[live]
    if len(np.unique(positions)) < 2:
        return None
    working = LinearArray(tuple(positions), array.speed_m_s, array.sector_centre_deg)
    sector = working.joint_sector(wavenumbers)
    manifold = build_manifold(positions, wavenumbers, *sector)
    cells = 1 + (sector.high - sector.low) * float(positions.std()) * _roughness(manifold)
    centre = complex(math.sin(math.radians(array.sector_centre_deg)))
    return Aperture(live, manifold, np.eye(3), cells, centre)


def _roughness(manifold: Manifold) -> float:
    """Rice's count for a unit of direction, on an array of unit rms length."""
    return math.sqrt(np.mean(manifold.wavenumbers**2) / math.pi)


def _metric(manifold: Manifold, directions: Complex) -> Real:
    """(K, axes, axes): the square of Rice's count for a unit of direction, as the bins' mean."""
    if not manifold.patterned:
        slopes = paths(manifold, directions)[1:] * _roughness(manifold)
        return np.einsum("imk,jmk->kij", slopes, slopes) / len(manifold.gains)
    some = manifold.wavenumbers[:: -(-len(manifold.wavenumbers) // _RICE_BINS)].copy()
    return turning(manifold._replace(wavenumbers=some), directions).mean(axis=0) / math.pi


def _cells(manifold: Manifold, region: Region) -> float:
    """Half the edge's length and the area, each measured in the array's own beamwidths."""
    lattice = region.lattice(_RICE_STEP)
    metric = _metric(manifold, lattice.ravel())
    girths = lattice.imag if region.disc else np.sin(lattice.imag)
    lengths = (region.high - region.low) * girths  # of each row
    along = (lengths * np.sqrt(metric[:, 0, 0]).reshape(lattice.shape)).mean(axis=1)
    cells = 1 + (along[0] + along[-1]) / 2
    if region.axes == 2:
        density = np.sqrt(np.abs(np.linalg.det(metric))).reshape(lattice.shape)
        cells += _SECOND_AXIS * np.trapezoid((lengths * density).mean(axis=1), lattice[:, 0].imag)
    return float(cells)
