"""From a table of sources to the degrees and decibels that are reported."""

import math

import numpy as np

from pipeline.estimation.aperture import BIAS, DIRECTION, EVIDENCE, POWER, SPREAD
from pipeline.kernels.jit import kernel, lean
from pipeline.kernels.manifold import DISC, LINE
from pipeline.types import Real

_CERTAIN = 1e6  # evidence; it is infinite where there is no noise


@lean
def _arcsine(sine: float, spread: float) -> tuple[float, float]:
    """The angle, and half the image of ±1σ, which is finite even where the slope is not."""
    width = math.asin(min(sine + spread, 1.0)) - math.asin(max(sine - spread, -1.0))
    return math.asin(sine), width / 2


@lean
def _turned(frame: Real, azimuth: float, girth: float, height: float) -> tuple[float, float, float]:
    """A vector of the manifold's polar coordinates, in x, y and z."""
    first, second = girth * math.sin(azimuth), girth * math.cos(azimuth)
    return (
        first * frame[0, 0] + second * frame[1, 0] + height * frame[2, 0],
        first * frame[0, 1] + second * frame[1, 1] + height * frame[2, 1],
        first * frame[0, 2] + second * frame[1, 2] + height * frame[2, 2],
    )


@lean
def _on_sphere(shape: int, frame: Real, source: Real) -> tuple[float, float, float, float]:
    """A source's angle, elevation and rms error, and that error's part along the meridian."""
    azimuth, polar = source[DIRECTION], source[DIRECTION + 1]
    along, across = source[SPREAD], source[SPREAD + 1]
    if shape == DISC:
        polar, across = _arcsine(polar, across)
    x, y, z = _turned(frame, azimuth, math.sin(polar), math.cos(polar))
    first_rise = _turned(frame, azimuth + math.pi / 2, 1.0, 0.0)[2]  # of the two axes
    second_rise = _turned(frame, azimuth, math.cos(polar), -math.sin(polar))[2]
    upright = first_rise**2 / (first_rise**2 + second_rise**2 + 1e-300)
    rising = math.sqrt(upright * along**2 + (1 - upright) * across**2)
    return math.atan2(x, y), math.atan2(z, math.hypot(x, y)), math.hypot(along, across), rising


@kernel
def in_degrees(shape: int, frame: Real, table: Real, noise_var: float, total: float) -> Real:
    """Shape (K, 8): a `Detection`'s fields, the elevation, and the rest of its `Candidate`."""
    rows = np.empty((table.shape[1], 8))
    for k in range(len(rows)):
        elevation = rising = 0.0
        if shape == LINE:
            angle, error = _arcsine(table[DIRECTION, k], table[SPREAD, k])
        else:
            angle, elevation, error, rising = _on_sphere(shape, frame, table[:, k])
        power_db = 10 * math.log10(max(table[POWER, k], 1e-300))
        rows[k, 0], rows[k, 1] = math.degrees(angle), math.degrees(error)
        if rows[k, 0] <= -180:
            rows[k, 0] = 180.0
        rows[k, 2] = power_db + 10 * math.log10(total)
        rows[k, 3] = power_db - 10 * math.log10(max(noise_var, 1e-300))
        rows[k, 4] = np.rint(math.degrees(elevation) * 1e12) / 1e12 + 0.0  # a fixed one, as given
        rows[k, 5] = min(table[EVIDENCE, k], _CERTAIN)
        rows[k, 6], rows[k, 7] = table[BIAS, k] * rows[k, 1] ** 2, math.degrees(rising)
    return rows
