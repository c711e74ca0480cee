"""The power in each channel, and how little of it marks a dead one."""

from pipeline.types import Complex, Real

WEAK = 1e-3  # a channel with less than this share of the median channel's power is dead


def channel_powers(covariance: Complex) -> Real:
    """The diagonal, summed over bins: from (..., B, M, M) to (..., M)."""
    return covariance.diagonal(axis1=-2, axis2=-1).real.sum(axis=-2)
