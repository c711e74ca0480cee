"""What one look at a few windows shows."""

from typing import NamedTuple

import numpy as np

from pipeline.problems import Problem
from pipeline.types import Complex, Indices, Real

CHANNEL_FAULTS = ("inverted-channel", "unrelated-channel")  # whose channels are left out


class Observation(NamedTuple):
    """With no problem and no channel cleared, it says nothing: a pause, say."""

    problems: tuple[Problem, ...] = ()
    cleared: tuple[int, ...] = ()  # the channels seen to be in step with the array
    fits: bool = False  # a strong signal was seen to fit directions

    @classmethod
    def naming(cls, problem: Problem, sensors: int) -> "Observation":
        """That of a fault which explains all. With its channels left out, the signal fits."""
        others = tuple(channel for channel in range(sensors) if channel not in problem.channels)
        return cls((problem,), others, fits=problem.code in CHANNEL_FAULTS)

    def among(self, channels: Indices) -> "Observation":
        """The same of a larger array, where this one's channels have these numbers."""
        problems = tuple(
            Problem(code, tuple(channels[list(own)].tolist())) for code, own in self.problems
        )
        return Observation(problems, tuple(channels[list(self.cleared)].tolist()), self.fits)

    def without(self, related: Indices, sensors: int) -> "Observation":
        """The same of an array whose channels, but for the `related` ones, are unrelated."""
        whole = self.among(related)
        unrelated = Problem(
            "unrelated-channel", tuple(sorted({*range(sensors)} - {*related.tolist()}))
        )
        return whole._replace(problems=(unrelated, *whole.problems))


# Two groups of channels, each coherent in itself, and neither the larger.
SPLIT = Observation((Problem("coherence-lost"),))


def coherence_of(covariance: Complex) -> tuple[Complex, Real]:
    """R_ij/√(R_ii·R_jj), which the channels' gains do not change, and R_ii. From (..., M, M)."""
    powers = np.maximum(covariance.diagonal(axis1=-2, axis2=-1).real, 0.0, dtype=float)
    scales = np.sqrt(powers) / (powers + 1e-300)
    return covariance * (scales[..., :, None] * scales[..., None, :]), powers
