"""The channel filter's prototype: a Kaiser-windowed sinc, by Kaiser's design formulas."""

import math
from typing import NamedTuple

import numpy as np

from pipeline.types import Real

_STOPBAND_DB = 100.0

# Cutoff and transition as fractions of the band's width. A tone sits in the middle of its band,
# so it can do with gentler skirts, and a quarter of the length.
BAND_SHAPE = (0.45, 0.2)
TONE_SHAPE = (0.5, 0.8)


class Lowpass(NamedTuple):
    """Frequencies are in cycles per sample."""

    cutoff: float  # where the response is −6 dB
    transition: float  # from the passband's end to the stopband's start

    @property
    def stopband(self) -> float:
        return self.cutoff + self.transition / 2

    @property
    def length(self) -> int:
        return math.ceil((_STOPBAND_DB - 7.95) / (14.36 * self.transition)) + 1

    def taps(self) -> Real:
        """(length,), with unit gain at 0 Hz."""
        time = np.arange(self.length) - (self.length - 1) / 2
        taper = np.kaiser(self.length, 0.1102 * (_STOPBAND_DB - 8.7))
        taps = np.sinc(2 * self.cutoff * time) * taper
        return taps / taps.sum()
