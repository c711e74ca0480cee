"""What an array hears of a source, in the scale and phase to which its signal is referred.

A *ray* is four numbers: the unit vector d toward a source, and the curvature 1/ρ of its wave at the
array's centre. Every response has the phase of the wave at that centre, and an rms of 1 over the
elements. So a signal is as loud as its source is at the average element.
"""

import math
from collections.abc import Hashable, Sequence
from functools import lru_cache

import numpy as np

from pipeline.array.directions import unit_vectors
from pipeline.array.patterned import PatternedArray
from pipeline.array.referred import referred
from pipeline.array.spatial import Array, on_a_line
from pipeline.spec import StreamSpec
from pipeline.types import AnyDetection, AnyTrack, Complex, Indices, Real
from pipeline.waves import searched

Seen = AnyDetection | AnyTrack

_MOST = 0.8  # of a track's directions; the rest may be outliers
_CELL_RAD = 0.02  # of a response at the highest frequency, which then errs by under −45 dB
_MOST_REMEMBERED = 2**20  # values
_TINY = 1e-12


def rays_of(seen: Sequence[Seen], spec: StreamSpec) -> Real:
    """Shape (n, 4). A wave faster than the lowest speed searched comes as if from above."""
    inner = [searched(each, spec.speeds_m_s) for each in seen]
    elevations_deg = [each.elevation_deg or 0.0 for each in inner]
    rays = np.empty((len(seen), 4))
    rays[:, :3] = unit_vectors([each.angle_deg for each in inner], elevations_deg)
    rays[:, 3] = [1 / (each.range_m or math.inf) for each in seen]
    return rays


class Sight:
    """How far apart directions are to an array.

    A move that it barely sees, as in elevation near its own plane, counts for as little.
    """

    def __init__(self, array: Array) -> None:
        centred = array.points - array.points.mean(axis=0)
        self._axes = centred.T / np.linalg.norm(centred, 2)
        if isinstance(array, PatternedArray) and on_a_line(centred):
            self._axes = np.eye(3)

    def apart_deg(self, these: Real, those: Real) -> Real:
        """Between rays (..., 4), which broadcast. It is a chord, and so holds for small angles."""
        return np.degrees(np.linalg.norm((these - those)[..., :3] @ self._axes, axis=-1))

    def spread_deg(self, rays: Real) -> float:
        """How far most of the rays (n, 4) are from their median."""
        return float(np.quantile(self.apart_deg(rays, np.median(rays, axis=0)), _MOST))


class Wavefronts:
    """Those at the `live` elements of an array, in bins of these `wavenumbers` (B,)."""

    def __init__(self, array: Array, live: Indices, wavenumbers: Real) -> None:
        self._array, self._live, self._wavenumbers = array, live, wavenumbers
        # With the phases of the array's centroid, a source's motion adds no shift in frequency.
        self._points = (array.points - array.points.mean(axis=0))[live]

    def __call__(self, rays: Real) -> Complex:
        """The responses (B, M, K) to rays (K, 4), in single precision."""
        if isinstance(self._array, PatternedArray):
            return self._patterned(self._array, rays[:, :3])
        leads, gains = self._paths(rays)
        phases = (self._wavenumbers[:, None, None] * (2 * np.pi * leads)).astype(np.float32)
        waves = np.stack([np.cos(phases), np.sin(phases)], axis=-1).view(np.complex64)[..., 0]
        return waves * (gains / _rms(gains)).astype(np.float32) if rays[:, 3].any() else waves

    def along(self, paths: Real, knots: Sequence[int]) -> list[Complex]:
        """The responses (B, M, K) at each of these knots of `paths` (K, KNOTS, 4)."""
        together = self(paths[:, knots].swapaxes(0, 1).reshape(-1, 4))
        return [np.ascontiguousarray(each) for each in np.split(together, len(knots), axis=2)]

    def phases(self, rays: Real) -> Real:
        """What changes as much as the responses do at the mean frequency: (..., n, K) radians,
        for rays (..., K, 4). A pattern is taken to change as a figure of eight does."""
        phases = 2 * np.pi * np.abs(self._wavenumbers).mean() * self._paths(rays)[0]
        if isinstance(self._array, PatternedArray):
            return np.concatenate([phases, rays[..., :3].swapaxes(-1, -2)], axis=-2)
        return phases

    def _patterned(self, array: PatternedArray, vectors: Real) -> Complex:
        """A pattern is slow to work out, so it is taken on a fine lattice, and remembered."""
        cell = _CELL_RAD / (1 + np.pi * array.aperture * np.abs(self._wavenumbers).max())
        cells = list(map(tuple, np.rint(vectors / cell).tolist()))
        known = _remembered(array, self._live.tobytes(), self._wavenumbers.tobytes())
        if len(known) * len(self._live) * len(self._wavenumbers) > _MOST_REMEMBERED:
            known.clear()
        if new := [each for each in dict.fromkeys(cells) if each not in known]:
            centres = new / np.maximum(np.linalg.norm(new, axis=1, keepdims=True), _TINY)
            heard = referred(array, centres, self._wavenumbers)[:, self._live]
            known.update(zip(new, (heard / _rms(heard)).astype(np.complex64).T, strict=True))
        return np.stack([known[each].T for each in cells], axis=-1)

    def _paths(self, rays: Real) -> tuple[Real, Real]:
        """ρ − |ρ·d − r| and ρ/|ρ·d − r|, each (..., M, K), in a form that holds for 1/ρ = 0."""
        along, curvatures = self._points @ rays[..., :3].swapaxes(-1, -2), rays[..., None, :, 3]
        shortfall = 2 * along - curvatures * (self._points**2).sum(axis=1, keepdims=True)
        shares = np.sqrt(np.maximum(1 - curvatures * shortfall, _TINY))
        return shortfall / (1 + shares), 1 / shares


@lru_cache(maxsize=4)
def _remembered(*_conditions: Hashable) -> dict[tuple[float, ...], Complex]:
    return {}


def _rms(responses: Complex | Real) -> Real:
    return np.sqrt(np.mean(np.abs(responses) ** 2, axis=-2, keepdims=True)) + _TINY
