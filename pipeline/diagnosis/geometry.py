"""All that the diagnosis knows of the array: where its elements are, and what can reach them.

A direction is the part d of its unit vector that lies in the space that the elements span. For a
line that is sin θ, and for a plane a point of the unit disc. The wave from d reaches the element
at x ahead of the array's centre by a path of x·d, and so with phase 2π·wavenumber·x·d.
"""

import math
from functools import cached_property

import numpy as np

from pipeline.array.spatial import Array
from pipeline.types import Complex, Indices, Real

_REACH = 1.05  # the longest d: the speed of the waves may be this much less than was given
_FLAT = 1e-3  # an extent below this share of the longest one is no dimension of the array
_SAME_PLACE = 0.01  # of the diameter
_POINTS_PER_BEAM = 6  # the nearest point of the grid then loses under 3% of a wave's power
_FEWEST_POINTS_PER_BEAM = 3  # with fewer, a sidelobe on the grid may beat the main lobe
_MOST_DIRECTIONS, _MOST_WEIGHTS = 2**14, 2**20  # a grid's limit is whichever allows more


class Geometry:
    def __init__(self, positions: Real) -> None:
        """`positions` is (M, any number of coordinates)."""
        centred = positions - positions.mean(axis=0)
        _, extents, axes = np.linalg.svd(centred, full_matrices=False)
        self.places: Real = centred @ axes[extents > _FLAT * extents[0]].T  # (M, dimensions)
        self.sensors, self.dimensions = self.places.shape
        self._grids: dict[int, Real] = {}
        self._subarray: tuple[bytes, Geometry] | None = None

    @classmethod
    def of(cls, array: Array) -> "Geometry":
        return cls(array.points)

    def only(self, channels: Indices) -> "Geometry":
        """The array of these channels, in rising order. The last one asked for is kept."""
        if len(channels) == self.sensors:
            return self
        if self._subarray is None or self._subarray[0] != channels.tobytes():
            self._subarray = channels.tobytes(), Geometry(self.places[channels])
        return self._subarray[1]

    @cached_property
    def distances(self) -> Real:
        """Between every two elements, (M, M)."""
        return np.linalg.norm(self.places[:, None] - self.places, axis=-1)

    @cached_property
    def diameter(self) -> float:
        return float(self.distances.max())

    @cached_property
    def symmetries(self) -> Indices:
        """The orders (S, M) that turn or mirror the array into itself, the unchanged one included.

        Each is fixed by where it takes a few elements that span the array.
        """
        from scipy.linalg import qr  # slow to import, and needed only for a fault
        from scipy.spatial import KDTree

        places, within = self.places, _SAME_PLACE * self.diameter
        basis = qr(places.T, mode="r", pivoting=True)[1][: self.dimensions]
        radii = np.linalg.norm(places, axis=1)
        images = [[each] for each in np.flatnonzero(abs(radii - radii[basis[0]]) < within)]
        for known in range(1, self.dimensions):
            alike = abs(radii - radii[basis[known]]) < within
            wanted = self.distances[basis[known], basis[:known]]
            images = [
                [*image, each]
                for image in images
                for each in np.flatnonzero(
                    alike & (abs(self.distances[:, image] - wanted) < within).all(axis=1)
                )
            ]
        tree, parts = KDTree(places), places @ np.linalg.inv(places[basis])
        found = (tree.query(parts @ places[image]) for image in images)
        return np.array([order for misses, order in found if misses.max() < within])

    def step(self, wavenumber: float) -> float:
        """Between neighbours of `directions`."""
        wanted = math.ceil(_POINTS_PER_BEAM * wavenumber * self.diameter / 4) * 4
        return _REACH / min(max(wanted, 4), self._most_steps)

    @cached_property
    def _most_steps(self) -> int:
        most = max(_MOST_DIRECTIONS, _MOST_WEIGHTS / self.sensors)
        return int(most ** (1 / self.dimensions) / 2)

    @cached_property
    def highest_wavenumber(self) -> float:
        """Above it the grid is too coarse to show that no wave fits."""
        return self._most_steps / (_FEWEST_POINTS_PER_BEAM * self.diameter)

    def directions(self, wavenumber: float) -> Real:
        """A grid (G, dimensions) of all directions, fine enough up to this wavenumber."""
        half = round(_REACH / self.step(wavenumber))
        if half not in self._grids:
            grid = cube(half, self.dimensions)
            self._grids[half] = _REACH * grid[np.linalg.norm(grid, axis=1) <= 1 + 0.5 / half]
        return self._grids[half]

    def visible(self, directions: Real) -> Real:
        """The nearest directions (..., dimensions) from which a wave can come."""
        lengths = np.sqrt((directions**2).sum(axis=-1, keepdims=True))
        return directions / np.maximum(lengths / _REACH, 1.0)

    def paths(self, direction: Real, curvature: float = 0.0) -> Real:
        """How far ahead of the centre each element is, (..., M), for a source at range 1/curvature.

        That is r − |r·n − x|, in a form that holds at infinite range too.
        """
        along = direction @ self.places.T
        if not curvature:
            return along
        lead = 2 * along - curvature * (self.places**2).sum(axis=1)
        return lead / (1 + np.sqrt(np.maximum(1 - curvature * lead, 0.0)))


def cube(half: int, dimensions: int) -> Real:
    """A grid (G, dimensions) from −1 to 1, with `half` steps to each side of 0."""
    side = np.linspace(-1, 1, 2 * half + 1)
    return np.stack(np.meshgrid(*[side] * dimensions), -1).reshape(-1, dimensions)


def phasors(wavenumbers: Real, paths: Real) -> Complex:
    """exp(2πi·wavenumber·path), of shape (*wavenumbers.shape, *paths.shape).

    Single precision is ample for phases that are judged in degrees, and several times quicker.
    """
    angles = np.multiply.outer((2 * np.pi * wavenumbers).astype("f4"), paths.astype("f4"))
    result = np.empty(angles.shape, np.complex64)
    result.real, result.imag = np.cos(angles), np.sin(angles)
    return result
