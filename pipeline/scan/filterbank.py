"""A window's samples as frames of N narrow bins, in single precision.

A frame is 2N samples under Nuttall's taper, whose sidelobes are 93 dB down. Its main lobe is so
wide that every other bin of its transform says all there is, and those N are the transform of the
frame's two halves added together. Frames start every N samples, so each bin is critically sampled:
white noise gives it values that are correlated by 4% from one frame to the next.
"""

import math

import numpy as np
from numpy.typing import NDArray

from pipeline.types import Complex, Real, Samples

Spectra = NDArray[np.complex64]  # (N, L, M): bins in the transform's order, frames, channels

_NUTTALL = (0.355768, -0.487396, 0.144232, -0.012604)
_GROUP = 4  # frames that are transformed together: they fill SIMD lanes, and stay in the cache


def _taper(length: int) -> Real:
    phases = 2 * np.pi * np.arange(length) / length
    return np.cos(np.outer(phases, range(len(_NUTTALL)))) @ _NUTTALL


# The correlation of white noise in neighbouring bins.
_NEIGHBOURS = float(np.abs(np.fft.fft(_taper(64) ** 2))[2] / (_taper(64) ** 2).sum())


def independent_bins(count: int) -> float:
    """What this many neighbouring bins are worth: (tr C)²/tr C²."""
    return count**2 / (count + 2 * (count - 1) * _NEIGHBOURS**2)


class FilterBank:
    """Scaled so that the bins' powers sum to that of the samples."""

    def __init__(self, bins: int, sensors: int) -> None:
        taps = _taper(2 * bins)
        taps /= math.sqrt(bins * (taps @ taps))
        self._bins, self._sensors = bins, sensors
        self._halves = np.repeat(taps.astype(np.float32), 2 * sensors).reshape(2, -1)

    def __call__(self, samples: Samples, gain: float) -> Spectra:
        """From ((L + 1)·N, M) complex128, times `gain`. A NaN spoils its own frames and channel."""
        from scipy.fft import fft  # a stream that is not scanned is spared its import

        halves = samples.view(np.float64).reshape(-1, self._halves.shape[1])
        spectra = np.empty((self._bins, len(halves) - 1, self._sensors), np.complex64)
        snapshot = f"V{spectra.strides[1]}"  # which NumPy copies whole, and so faster
        for first in range(0, spectra.shape[1], _GROUP):
            given = halves[first : first + _GROUP + 1]
            group = (given if gain == 1 else given * gain).astype(np.float32)
            folded = group[:-1] * self._halves[0]
            folded += group[1:] * self._halves[1]
            frames = folded.view(np.complex64).reshape(len(folded), self._bins, -1)
            frames = fft(frames, axis=1, overwrite_x=True)
            spectra.view(snapshot)[:, first : first + _GROUP] = frames.view(snapshot).swapaxes(0, 1)
        return spectra


def covariances(spectra: Spectra) -> Complex:
    """Σ_l x_l·x_lᴴ in each bin, shape (N, M, M). NumPy is quickest with real matrices."""
    parts = spectra.view(np.float32)
    products = parts.swapaxes(1, 2) @ parts
    sums = np.empty((len(spectra), spectra.shape[2], spectra.shape[2]), np.complex64)
    np.add(products[:, ::2, ::2], products[:, 1::2, 1::2], out=sums.real)
    np.subtract(products[:, 1::2, ::2], products[:, ::2, 1::2], out=sums.imag)
    return sums
