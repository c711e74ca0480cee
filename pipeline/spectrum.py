"""A window's spatial spectrum, for people to look at. No estimate depends on it."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pipeline.array.directions import angles_of, unit_vectors
from pipeline.array.geometry import LinearArray
from pipeline.array.patterned import PatternedArray
from pipeline.array.region import Region, principal_axes
from pipeline.array.spatial import Array
from pipeline.types import Complex, Indices, Real, ScanWindow, Window

FLOOR_DB = -60.0

_LOADING = 0.05  # of the mean power, which keeps a line's peaks wide enough for its grid to see
_MOST_BINS = 32
_MOST_DIRECTIONS = 4500  # which leaves steps of 3° on half the sphere, and of 4° on all of it
_MOST_STEERING = 2_000_000  # numbers, over all bins
_ROUNDING = 1e-6


class Grid(NamedTuple):
    """The directions of a spectrum. Both axes are evenly spaced, and include their ends."""

    angles_deg: Real  # (A,)
    elevations_deg: Real  # (E,); just one where elevation is not searched
    searched: Indices  # places in the flattened (E, A) grid


def grid_of(array: Array, wavenumber: float = 1.0) -> Grid:
    """A grid over all that the array searches, where this is the highest wavenumber."""
    if isinstance(array, LinearArray):
        return Grid(np.linspace(-90.0, 90.0, 181), np.zeros(1), np.arange(181))
    region = array.region(wavenumber)
    vectors = region.vectors(region.lattice(math.radians(1)))
    edge = 90 if vectors[..., 1].min() > -_ROUNDING else 180
    heights = angles_of(vectors)[1].round(4)
    low, high = heights.min(), heights.max()
    if low < high:
        low, high = math.floor(low), math.ceil(high)
    step = max(math.ceil(math.sqrt(2 * edge * (high - low) / _MOST_DIRECTIONS)), 1)
    angles = np.linspace(-edge, edge, 2 * edge // step + 1)
    elevations = np.linspace(low, high, math.ceil((high - low) / step) + 1)
    inside = _inside(region, unit_vectors(angles, elevations[:, None]), math.radians(step) / 2)
    return Grid(angles, elevations, np.flatnonzero(inside))


def _inside(region: Region, vectors: Real, margin: float) -> Real:
    places = region.places(vectors)
    facing = (vectors @ region.frame[2] > -margin) | (not region.disc)
    around = (region.low - margin <= places.real) & (places.real <= region.high + margin)
    return (
        facing
        & around
        & (region.near - margin <= places.imag)
        & (places.imag <= region.far + margin)
    )


class SpatialSpectrum:
    """Capon's 1/(aᴴ(R + δI)⁻¹a) on a grid, in dB below its peak. Silence is FLOOR_DB.

    Each of up to 32 evenly spread bins is scaled to unit power, and their spectra are summed.
    A scan shows the highest of the spectra of its strongest channels. Directions that are not
    searched have the level of the lowest that is.
    """

    def __init__(self, array: Array, grid: Grid) -> None:
        self._array, self._grid = array, grid
        self._spread = float(principal_axes(array.points)[0][0])
        size = array.sensors * len(grid.searched)
        self._most_bins = min(max(_MOST_STEERING // size, 1), _MOST_BINS)
        rows, columns = np.divmod(grid.searched, len(grid.angles_deg))
        angles, elevations = grid.angles_deg[columns], grid.elevations_deg[rows]
        self._steering = lru_cache(self._most_bins)(lambda k: array.steering(angles, k, elevations))

    def of(self, window: Window) -> Real:
        """Shape (E, A)."""
        grid = self._grid
        live = np.delete(np.arange(self._array.sensors), window.span.dead_channels or [])
        spectra = [self._capon(*each, live) for each in self._bins(window)]
        power = (
            np.max(spectra, axis=0) if isinstance(window, ScanWindow) else np.sum(spectra, axis=0)
        )
        power_db = np.full((len(grid.elevations_deg), len(grid.angles_deg)), FLOOR_DB)
        if power.any():
            levels_db = 10 * np.log10(np.maximum(power / power.max(), 10 ** (FLOOR_DB / 10)))
            power_db[:] = levels_db.min()
            power_db.flat[grid.searched] = levels_db
        return power_db

    def _bins(self, window: Window) -> list[tuple[Complex, float]]:
        """Covariances and their wavenumbers, of which a scan's are rounded so that they recur."""
        if isinstance(window, ScanWindow) and window.scan.channels:
            channels = sorted(window.scan.channels, key=lambda c: -np.trace(c.covariance).real)
            return [
                (c.covariance, float(f"{c.wavenumber:.4g}")) for c in channels[: self._most_bins]
            ]
        step = -(-len(window.wavenumbers) // self._most_bins)
        return list(zip(window.covariance[::step], window.wavenumbers[::step], strict=True))

    def _capon(self, covariance: Complex, wavenumber: float, live: Indices) -> Real:
        covariance = covariance[live[:, None], live]
        if not (power := np.trace(covariance).real / max(len(live), 1)) > 1e-290:
            return np.zeros(len(self._grid.searched))
        loaded = covariance / power + self._loading(wavenumber) * np.eye(len(live))
        atoms = self._steering(wavenumber)[live]
        gains = 1.0
        if isinstance(self._array, PatternedArray):  # or the peaks would be where it hears least
            gains = (np.abs(atoms) ** 2).mean(axis=0)
        return gains / (atoms.conj() * (np.linalg.inv(loaded) @ atoms)).real.sum(axis=0)

    def _loading(self, wavenumber: float) -> float:
        """δ. A peak falls by half at √(δ/M)/(2πσ) radians, for elements spread by σ wavelengths.

        That must be half a step of the grid or more, or a source could fall between its points.
        """
        if isinstance(self._array, LinearArray):
            return _LOADING
        half_step = math.radians(self._grid.angles_deg[1] - self._grid.angles_deg[0]) / 2
        phase = 2 * math.pi * wavenumber * self._spread * half_step
        return max(_LOADING, self._array.sensors * phase**2)


def by_angle(power_db: Real, grid: Grid) -> Real:
    """The highest level at each angle of a spectrum (E, A), under the same peak; shape (A,).

    Power is weighted by cos e, or a source overhead would stand at every angle and hide the rest.
    """
    weights_db = 10 * np.log10(np.cos(np.radians(grid.elevations_deg)))
    highest_db = (power_db + weights_db[:, None]).max(axis=0)
    return np.maximum(highest_db - highest_db.max() + power_db.max(), FLOOR_DB)
