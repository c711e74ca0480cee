"""What is known of a narrowband window before it is looked at."""

import math
from typing import NamedTuple

from pipeline.kernels.jit import lean

# The variance of an element's complex gain on an uncalibrated array: about 1 dB and 15°.
ARRAY_ERROR = 0.08
# Real noise is white only as far as this many snapshots can tell. More show its steady colour.
WHITEST = 256.0
FEWEST_SNAPSHOTS = 8  # to tell whose waveform an atom has. With fewer, any two may look alike
REACH = 1.8  # beams, from a source to an atom that is a part of it
# The equipment's own waveforms are at most this much of the noise, or of the strongest source: a
# shared noise of 4 dB, or what delays of 0.15 samples make of a signal that fills the band.
OVER_NOISE, UNDER_STRONGEST = 2.5, 0.025


class Rules(NamedTuple):
    snapshots: float  # L
    independent: float  # what they are worth
    cells: float  # Rice's factor: about the number of independent directions searched
    threshold: float  # −ln of the false-alarm rate
    noise_var: float  # the user's, or negative
    least_noise_var: float  # rounding error
    most_sources: int
    earlier_var: float  # σ² in earlier windows, where one alone says too little of it
    earlier_freedom: float  # 0 if there are none
    earlier_dispersion: float  # the noise's, in earlier windows: enough atoms can hide this one's
    per_atom: float  # the complex degrees of freedom that a direction takes: ½ for each axis


@lean
def unit(rules: Rules, variance: float) -> float:
    """The energy that noise puts in one spatial dimension along one waveform."""
    return variance * rules.snapshots / rules.independent


@lean
def exceeds_noise(ratio: float, freedom: float) -> bool:
    """Whether a mean of `freedom` unit exponentials is as high as `ratio` under once in 500."""
    return ratio > 1 + 3 / math.sqrt(freedom) + 2 / freedom
