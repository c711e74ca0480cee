"""The spherical wave that fits best, and how its power falls along the array."""

import math

import numpy as np

from pipeline.diagnosis.geometry import Geometry, phasors
from pipeline.diagnosis.wavefront import Wave, Wavefronts
from pipeline.types import Real

MOST_CURVATURES = 32
_MOST_WEIGHTS = 2**21  # ranges × directions × channels, of an exact scan


def near_wave(fronts: Wavefronts) -> Wave:
    """From a scan of ranges down to half a diameter. Its power is 0 if none curves that way."""
    geometry = fronts.geometry
    count = min(math.ceil(fronts.wavenumbers.max() * geometry.diameter) + 2, MOST_CURVATURES)
    bends = np.linspace(0, 2 / geometry.diameter, count)
    affordable = len(fronts.wavenumbers) == 1 and count * fronts.weights.size <= _MOST_WEIGHTS
    exact = geometry.dimensions > 1 and affordable
    wave = fronts.polish((_exact_scan if exact else _fresnel_scan)(fronts, bends), curved=True)
    return wave if wave.curvature > 0 else wave._replace(power=0.0)


def _fresnel_scan(fronts: Wavefronts, bends: Real) -> Wave:
    """Quick, since a sag of |x|²/2r is the same for all directions. A circle has no such sag."""
    geometry = fronts.geometry
    sags = np.outer(bends / 2, (geometry.places**2).sum(axis=1))
    powers = fronts.powers_of(fronts.rows[:, None] * phasors(fronts.wavenumbers, sags))
    at, bend = np.unravel_index(powers.argmax(), powers.shape)
    direction = fronts.directions[at]
    foreshortening = max(1 - direction @ direction / geometry.dimensions, 0.1)
    return Wave(0.0, direction, float(bends[bend] / foreshortening))


def _exact_scan(fronts: Wavefronts, bends: Real) -> Wave:
    waves = []
    for bend in bends.tolist():
        weights = phasors(-fronts.wavenumbers, fronts.geometry.paths(fronts.directions, bend))
        waves.append(fronts._replace(weights=weights).scan()._replace(curvature=bend))
    return max(waves, key=lambda wave: wave.power)


def spreading(geometry: Geometry, wave: Wave) -> Real:
    """Each element's squared distance from the source, (M,), over that of the centre."""
    return (1 - wave.curvature * geometry.paths(wave.direction, wave.curvature)) ** 2


def likeliest_spreading(geometry: Geometry, powers: Real) -> Real:
    """The same up to a factor, from the channels' powers alone: a quadric in x fits 1/power."""
    places = geometry.places
    terms = np.column_stack([np.ones(len(places)), places, (places**2).sum(axis=1)])
    return terms @ np.linalg.lstsq(terms * powers[:, None], np.ones(len(places)))[0]
