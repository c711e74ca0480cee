"""Beams in fixed directions.

A source that is tracked in a beam's direction is separated as any track is. Otherwise the beam is

    w ∝ (R + p·(I + g·D·Dᴴ))⁻¹·d,    with wᴴ·d = 1,

for the direction's response d, the samples' covariance R and the tracks' responses D. It gives the
least power, so it weakens reflections and sources with no track too. p is the power that comes
from its own direction: with that much loading, an error ε in d costs a share M·ε² of the source,
however loud it is. D keeps the tracks nulled when p is large, as deeply as the array allows: g is
in proportion to 1/ε², and ε² is what d and D leave unexplained.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pipeline.array.directions import angles_of, unit_vectors
from pipeline.array.geometry import LinearArray
from pipeline.errors import InputError
from pipeline.separation.beams import adjoint, element_power, unexplained_share
from pipeline.separation.wavefronts import Sight
from pipeline.spec import StreamSpec
from pipeline.types import Complex, Real

# g·ε². At 1 the nulls let in so much noise that an empty beam on a poor array is up to 5 dB louder.
_NULL_WEIGHT = 0.1
_LEAST_ERROR_VAR, _USUAL_ERROR_VAR = 1e-4, 0.01  # the latter where no dimension is left to show it
_PASSES = 2  # of measuring p. The second gains 2 dB, and a third only takes from the beam's source
_LOADING = 1e-5  # of an element's power, against rounding


class Look(NamedTuple):
    """A beam's direction. With no elevation, it takes a track at its angle and any elevation."""

    angle_deg: float
    elevation_deg: float | None = None

    def check(self, spec: StreamSpec) -> None:
        if spec.scan:
            raise InputError(
                "--beam listens to one band, and --scan finds many: give --band in place of --scan"
            )
        line = isinstance(spec.array, LinearArray)
        if line and (abs(math.remainder(self.angle_deg, 360)) > 90 or self.elevation_deg):
            raise InputError(
                "the elements lie on one line, which cannot tell elevation or front from back: "
                "give --beam one angle from -90 to 90"
            )
        if spec.speeds_m_s is not None and self.elevation_deg is not None:
            raise InputError("--speed LO:HI stands in place of elevation: give --beam one angle")

    def ray(self, spec: StreamSpec) -> Real:
        """Shape (4,). By default it is level, or as near to that as is searched; or it has the
        middle slowness."""
        elevation_deg = self.elevation_deg
        if spec.speeds_m_s is not None:
            slowest, fastest = spec.speeds_m_s
            elevation_deg = math.degrees(math.acos((1 + slowest / fastest) / 2))
        elif elevation_deg is None:
            elevation_deg = np.clip(0, *getattr(spec.array, "elevation_deg", None) or (0, 0))
        return np.r_[unit_vectors(self.angle_deg, elevation_deg), 0.0]

    def apart_deg(self, rays: Real, sight: Sight) -> Real:
        """From each of the rays (K, 4)."""
        elevations_deg = angles_of(rays[:, :3])[1]
        if self.elevation_deg is not None:
            elevations_deg[:] = self.elevation_deg
        return sight.apart_deg(rays[:, :3], unit_vectors(self.angle_deg, elevations_deg))


def fixed_beam(covariance: Complex, own: Complex, others: Sequence[Complex]) -> Complex:
    """w (B, M, 1), from R (B, M, M) and d (B, M, 1). `others` are D (B, M, K) at a few times."""
    own = own.astype(complex)
    sensors, prior = own.shape[1], np.eye(own.shape[1]) + np.zeros_like(covariance)
    if others:
        known = np.concatenate([own, others[len(others) // 2]], axis=2)
        error_var: Real | float = _USUAL_ERROR_VAR
        if known.shape[2] < sensors:
            error_var = unexplained_share(covariance, known)[:, None, None] + _LEAST_ERROR_VAR
        nulled = np.concatenate(others, axis=2).astype(complex)
        prior += _NULL_WEIGHT / (error_var * len(others)) * (nulled @ adjoint(nulled))
    beam = _least_power(prior, own)
    least = _LOADING * element_power(covariance)[:, None, None]
    for _ in range(_PASSES):
        power = np.abs(adjoint(beam) @ covariance @ beam) + least
        beam = _least_power(covariance / power + prior, own)
    return beam


def _least_power(covariance: Complex, own: Complex) -> Complex:
    beam = np.linalg.solve(covariance, own)
    gain = (adjoint(own) @ beam).real
    return beam / np.where(gain > 0, gain, 1)  # elements may all be deaf in one direction
