"""The strong part of what an array receives, and the one wave that fits it best."""

import math
from functools import cache
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from pipeline.diagnosis.geometry import Geometry, phasors
from pipeline.types import Complex, Real

PHASE_ERROR = math.radians(20)  # root mean square, in a channel of an ordinary array
_ORDINARY_ARRAYS_FLAGGED = 0.005  # of those with the whole of that error
_POLISH_STEPS = 3


class Wave(NamedTuple):
    power: float  # that a beam steered to it gathers
    direction: Real
    curvature: float = 0.0  # 1/range


class Wavefronts(NamedTuple):
    """Rows y_r of the channels' responses: one for each waveform, or for each frequency bin.

    A beam with the response a_r gathers the power Σ_r |a_rᴴ·y_r|².
    """

    rows: Complex  # (R, M)
    wavenumbers: Real  # (R,); or (1,), if all rows share it
    geometry: Geometry
    directions: Real  # (G, dimensions)
    weights: Complex  # (R or 1, G, M): the conjugate response to each direction

    def beams(self) -> Complex:
        """aᴴ·y for every row and direction, (R, G)."""
        rows = self.rows.astype(np.complex64)
        if len(self.weights) == 1:
            return rows @ self.weights[0].T
        return (self.weights @ rows[:, :, None])[:, :, 0]

    def powers_of(self, trials: Complex) -> Real:
        """The power (G, T) from each direction, for T versions (R, T, M) of the rows."""
        return squared(self.weights @ trials.astype(np.complex64).swapaxes(1, 2)).sum(axis=0)

    def aligned(self, paths: Real) -> Complex:
        """The rows, with the phases of these paths (M,) taken out."""
        return self.rows * phasors(-self.wavenumbers, paths)

    def agreements(self, wave: Wave) -> Real:
        """How far each channel is in step with the others, (M,), when steered to `wave`."""
        aligned = self.aligned(self.geometry.paths(wave.direction, wave.curvature))
        return np.asarray(agreement(aligned).real, float)

    def scan(self) -> Wave:
        """The best plane wave of the grid."""
        powers = squared(self.beams()).sum(axis=0)
        return Wave(float(powers.max()), self.directions[powers.argmax()])

    def polish(self, wave: Wave, curved: bool = False) -> Wave:
        """Gauss-Newton steps on the phases that `wave` leaves; on its curvature too, if asked."""
        geometry, (_, direction, curvature) = self.geometry, wave
        best, nudge = wave._replace(power=0.0), 1e-4 / geometry.diameter
        for _ in range(_POLISH_STEPS * (1 + curved)):
            paths = geometry.paths(direction, curvature)
            aligned = self.aligned(paths)
            beams = aligned.sum(axis=1)
            powers = squared(beams)
            if powers.sum() <= best.power:
                break
            best = Wave(float(powers.sum()), direction, curvature)
            errors = ((self.wavenumbers * beams.conj()) @ aligned).imag
            errors *= geometry.sensors / (2 * np.pi * (self.wavenumbers**2 * powers).sum())
            slopes = geometry.places
            if curved:
                bend = (geometry.paths(direction, curvature + nudge) - paths) / nudge
                slopes = np.column_stack([slopes / (1 - curvature * paths + 1e-9)[:, None], bend])
            step = np.linalg.lstsq(slopes - slopes.mean(axis=0), errors)[0]
            direction = geometry.visible(direction + step[: geometry.dimensions])
            curvature += step[-1] if curved else 0.0
        return best

    def misfit(self, power: float, ceiling: float) -> float:
        """M·ln(ceiling/power), which is about the sum of the channels' squared phase errors.

        `ceiling` is the power of a beam that may give each channel whatever phase suits it.
        """
        return self.geometry.sensors * math.log(max(ceiling / max(power, 1e-9 * ceiling), 1.0))


def wavefronts(rows: Complex, wavenumbers: Real, geometry: Geometry) -> Wavefronts:
    directions = geometry.directions(float(wavenumbers.max()))
    weights = phasors(-wavenumbers, directions @ geometry.places.T)
    return Wavefronts(rows, wavenumbers, geometry, directions, weights)


def ordinary_misfit(geometry: Geometry, scatter: float) -> float:
    """The most misfit that phase errors explain, where noise adds the variance `scatter`."""
    return (PHASE_ERROR**2 + scatter) * _quantile(
        max(geometry.sensors - 1 - geometry.dimensions, 1)
    )


@cache
def _quantile(freedom: int) -> float:
    """That of χ², by Wilson and Hilferty's cube: within 1%, and no node need load SciPy for it."""
    variance, normal = 2 / (9 * freedom), NormalDist().inv_cdf(1 - _ORDINARY_ARRAYS_FLAGGED)
    return float(freedom * (1 - variance + normal * variance**0.5) ** 3)


def agreement(aligned: Complex) -> Complex:
    """Each channel's correlation with the sum of the others, (M,), from aligned rows (R, M)."""
    return aligned.sum(axis=1).conj() @ aligned - squared(aligned).sum(axis=0)


def squared(values: Complex) -> Real:
    return (values * values.conj()).real


def unit(values: Complex) -> Complex:
    """The phases alone; 0 stays 0."""
    return values / (np.abs(values) + 1e-30)
