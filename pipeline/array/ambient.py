"""The coherence between elements of noise that comes from all round."""

import math

import numpy as np

from pipeline.array.directions import unit_vectors
from pipeline.array.patterned import PatternedArray
from pipeline.array.spatial import Array
from pipeline.types import Complex, Real

_SPARE_POINTS, _MOST_ROWS = 8, 40  # beyond the 2π·radius/λ that make a mean over directions exact


def ambient_coherences(points: Real) -> list[Real]:
    """At `points` (M, 3) in wavelengths: J₀(2π·d) for the horizon, with d the level distance, and
    sinc(2·d) for the whole sphere. Each is (M, M)."""
    apart = points[:, None] - points
    phases = 2 * np.pi * np.linalg.norm(apart[..., :2], axis=2)
    steps = int(phases.max()) + 8  # the midpoint rule is then exact, and SciPy is slow to import
    horizon = sum(np.cos(phases * math.sin(math.pi * (n + 0.5) / steps)) for n in range(steps))
    return [np.divide(horizon, steps), np.sinc(2 * np.linalg.norm(apart, axis=2))]


def ambient_of(array: PatternedArray, live: list[int], wavenumbers: Real) -> Complex:
    """(B, 2, M, M): the mean of a·aᴴ round the horizon and over the sphere, with a mean diagonal
    of 1."""
    count = int(math.pi * array.aperture * wavenumbers.max()) + _SPARE_POINTS
    angles = np.arange(2 * count) * (180 / count)
    heights, weights = np.polynomial.legendre.leggauss(min(count, _MOST_ROWS))
    elevations = np.degrees(np.arcsin(np.append(0.0, heights)))
    atoms = array.responses(unit_vectors(angles, elevations[:, None]).reshape(-1, 3), wavenumbers)
    level, rest = np.split(atoms[:, live], [len(angles)], axis=2)
    rest = rest * np.sqrt(np.repeat(weights, len(angles)))
    sums = np.stack([each @ each.conj().mT for each in (level, rest)], axis=1)
    return sums / np.einsum("bkmm->bk", sums).real[..., None, None] * len(live)


def ambient_at(array: Array, wavenumber: float) -> list[Real] | list[Complex]:
    """The two coherences of any array."""
    if isinstance(array, PatternedArray):
        return list(ambient_of(array, list(range(array.sensors)), np.array([wavenumber]))[0])
    return ambient_coherences(array.points * wavenumber)
