"""Which directions a sweep covers, how finely, and how finely an array needs them."""

import math
from typing import NamedTuple

import numpy as np

from pipeline.array.directions import angles_of, wrapped_deg
from pipeline.array.measured import best_run, covered_region
from pipeline.types import Indices, Real

_ONE_ELEVATION_DEG = 3.0  # Elevations that span less are one ring's.
# The widest gap between angles is the open side of an arc, if it is this wide and so many times
# the next widest. Otherwise it is a step like the others.
_LEAST_OPENING_DEG, _OPENING = 30.5, 2.5
_POLAR_DEG = 80.0  # above it, an angle says little
_WIDEST_HOLE_DEG = 22.0  # from a direction searched to one measured, as in a grid of 30°
_PROBE_DEG = 2.5


class Cover(NamedTuple):
    sector_deg: tuple[float, float] | None  # clockwise from the first; None is all round
    elevation_deg: tuple[float, float]
    on_sphere: bool  # it was measured at several elevations
    step_deg: float  # the widest
    widest_at_deg: float  # the angle at which that is
    usual_step_deg: float
    inner: Real  # (K,): 0 at the ends of an arc, which the others could only extrapolate; else 1


def cover_of(vectors: Real, narrowing: bool = False) -> Cover:
    """Of distinct unit `vectors` (K, 3). With `narrowing`, elevations with holes are given up."""
    angles, elevations = angles_of(vectors)
    on_sphere = bool(np.ptp(elevations) >= _ONE_ELEVATION_DEG)
    level = np.abs(elevations) < _POLAR_DEG
    sector, gaps, middles = _sector(angles[level] if on_sphere and level.any() else angles)
    inner = np.ones(len(vectors))
    if not on_sphere:
        for end in sector or ():
            inner[np.abs(wrapped_deg(angles - end)) < 1e-3] = 0
        ring, widest = round(float(elevations.mean()), 6) + 0.0, gaps.argmax()
        return Cover(sector, (ring, ring), False, gaps[widest], middles[widest], gaps.mean(), inner)

    closeness = vectors @ vectors.T
    usual = float(np.median(_degrees(np.sort(closeness, axis=1)[:, -min(4, len(vectors))])))
    lowest, highest = (round(float(each), 6) for each in (elevations.min(), elevations.max()))
    if sector is None:  # a pole within a step is surrounded
        lowest, highest = (
            math.copysign(90, each) if 90 - abs(each) <= min(1.01 * usual, 15) else each
            for each in (lowest, highest)
        )
    region = covered_region(sector, (lowest, highest))
    places = region.lattice(math.radians(_PROBE_DEG))
    holes = np.array([_degrees((region.vectors(row) @ vectors.T).max(axis=1)) for row in places])
    rows = best_run(holes.max(axis=1) <= _WIDEST_HOLE_DEG)
    if narrowing and rows.stop > rows.start:
        places, holes = places[rows], holes[rows]
        highest, lowest = (90 - np.degrees(places[[0, -1], 0].imag)).round(6).tolist()
    widest_at = float(wrapped_deg(np.degrees(places.ravel()[holes.argmax()].real)))
    step = math.sqrt(2) * float(holes.max())  # of a square grid with such holes
    return Cover(sector, (lowest, highest), True, step, widest_at, usual, inner)


def needed_step_deg(points: Real, wavenumbers: Real) -> Real:
    """360°/(2N + 1) at each wavenumber. A plane wave over an array of radius R has harmonics up to
    the order 2π·k·R and a little beyond, and an element's own pattern adds one: N = 2π·k·R + 2."""
    radius = np.linalg.norm(points - points.mean(axis=0), axis=1).max()
    return 360 / (2 * (2 * np.pi * wavenumbers * radius + 2) + 1)


def spread_evenly(vectors: Real, most: int) -> Indices:
    """The indices of at most so many `vectors` (K, 3), each the furthest from those before it."""
    if len(vectors) <= most:
        return np.arange(len(vectors))
    chosen, closeness = [0], np.full(len(vectors), -1.0)
    while len(chosen) < most:
        closeness = np.maximum(closeness, vectors @ vectors[chosen[-1]])
        chosen.append(int(closeness.argmin()))
    return np.unique(chosen)


def _sector(angles_deg: Real) -> tuple[tuple[float, float] | None, Real, Real]:
    """The arc that the angles cover, if not all; and the steps within it, with their middles."""
    angles = np.unique(wrapped_deg(angles_deg.round(6)))
    gaps = np.diff(angles, append=angles[0] + 360)
    middles, widest = wrapped_deg(angles + gaps / 2), gaps.argmax()
    others = np.delete(gaps, widest)
    if not len(others) or gaps[widest] <= max(_LEAST_OPENING_DEG, _OPENING * others.max()):
        return None, gaps, middles
    first = float(angles[(widest + 1) % len(angles)])
    return (first, round(float(first + others.sum()), 6)), others, np.delete(middles, widest)


def _degrees(cosines: Real) -> Real:
    return np.degrees(np.arccos(np.clip(cosines, -1, 1)))
