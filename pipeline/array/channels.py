"""The power in each channel, and how little of it marks a dead one."""

from typing import Any

from pipeline.types import Complex, Real

WEAK = 1e-3  # a channel with less than this share of the median channel's power is dead


def channel_powers(covariance: Complex) -> Real:
    """The diagonal, summed over bins: from (..., B, M, M) to (..., M)."""
    powers: Any = covariance.real.diagonal(0, -2, -1)
    return powers[..., 0, :] if powers.shape[-2] == 1 else powers.sum(axis=-2)
