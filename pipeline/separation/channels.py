"""One band of a context, moved to baseband and decimated by way of the context's spectrum.

Frequencies are in cycles per input sample.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft

from pipeline.types import Complex, Real

_SKIRT = 0.05  # of a band's width
_LEAST_SKIRT_BINS = 48  # so that the filter's ringing dies away within a context's lead
_FEWEST_SAMPLES = 256  # in a context, after decimation


class Passband(NamedTuple):
    """A gain of 1 from `low` to `high`, which falls to 0 over a `skirt` on each side."""

    low: float
    high: float
    skirt: float

    @classmethod
    def of(cls, low: float, high: float, context: int) -> "Passband":
        return cls(low, high, max(_SKIRT * (high - low), _LEAST_SKIRT_BINS / context))

    @property
    def middle(self) -> float:
        return (self.low + self.high) / 2

    @property
    def reach(self) -> float:
        """From the middle to where nothing passes."""
        return (self.high - self.low) / 2 + self.skirt

    def gain(self, frequencies: Real) -> Real:
        inside = np.clip((self.reach - np.abs(frequencies - self.middle)) / self.skirt, 0, 1)
        return np.sin(np.pi / 2 * inside) ** 2


class Channel(NamedTuple):
    """Output sample j is input sample j·decimation, turned by exp(−2πi·shift·j·decimation)."""

    shift: float = 0.0  # a whole number of a context's bins
    decimation: int = 1  # a power of two

    @classmethod
    def around(cls, band: Passband, context: int, room: float = 1.0) -> "Channel":
        """The slowest that holds `room` times the band."""
        most = min(1 / (2 * room * band.reach + 2 / context), context / _FEWEST_SAMPLES)
        decimation = 1 << max(math.floor(math.log2(most)), 0)
        return cls(round(band.middle * context) / context, decimation)

    def holds(self, band: Passband) -> bool:
        reach = abs(band.middle - self.shift) + band.reach
        return self.decimation == 1 or reach <= 0.5 / self.decimation

    def extract(self, spectrum: Complex, band: Passband, start: int) -> Complex:
        """Samples (M, N/decimation), from the spectrum (M, N) of a context that is at `start`."""
        context = spectrum.shape[1]
        size, middle = context // self.decimation, round(self.shift * context)
        bins = middle + fft.ifftshift(np.arange(size) - size // 2)
        turn = np.exp(-2j * np.pi * (middle * start % context) / context)
        gain = band.gain(bins / context) * (turn / self.decimation)
        return fft.ifft(spectrum[:, bins % context] * gain.astype(spectrum.dtype), overwrite_x=True)
