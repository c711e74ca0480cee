"""A window's samples as frames of N narrow bins, in single precision.

A frame is 2N samples under Nuttall's taper, whose sidelobes are 93 dB down. Its main lobe is so
wide that every other bin of its transform says all there is, and those N are the transform of the
frame's two halves added together. Frames start every N samples, so each bin is critically sampled:
white noise gives it values that are correlated by 4% from one frame to the next.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.fft import fft

from pipeline.kernels.jit import lean
from pipeline.types import Complex, Real, Samples

# (N, L, M): bins in the transform's order, frames, channels. In memory the frames come last.
Spectra = NDArray[np.complex64]

_NUTTALL = (0.355768, -0.487396, 0.144232, -0.012604)
_GROUP = 8  # frames that are transformed together: they stay in the cache, and fill a line of it
_LINE_BYTES = 64
_ROWS = 256  # samples whose products are summed together, in the innermost cache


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
        self._group, self._rows = _aligned(_GROUP, bins * sensors), _aligned(0, 0)

    def __call__(self, samples: Samples, gain: float) -> Spectra:
        """From ((L + 1)·N, M), times `gain`. A NaN spoils its own frames and channel.

        The next call writes over the result.
        """
        halves = samples.view(samples.real.dtype).reshape(-1, self._halves.shape[1])
        count = len(halves) - 1
        if self._rows.shape[1] != count:
            self._rows = _aligned(self._bins * self._sensors, count)
        rows, group = self._rows, self._group
        for first in range(0, count, _GROUP):
            folded = group[: count - first]
            _fold(halves[first:], float(gain), self._halves, folded.view(np.float32))
            frames = fft(folded.reshape(len(folded), self._bins, -1), axis=1, overwrite_x=True)
            _transpose(frames.reshape(folded.shape).view(np.int64), rows.view(np.int64), first)
        return rows.reshape(self._bins, -1, count).swapaxes(1, 2)


def _aligned(rows: int, columns: int) -> Spectra:
    """An empty matrix that begins with a line of the cache."""
    size = 8 * rows * columns
    room = np.empty(size + _LINE_BYTES, np.uint8)
    return room[-room.ctypes.data % _LINE_BYTES :][:size].view(np.complex64).reshape(rows, columns)


def by_channel(spectra: Spectra) -> Samples:
    """(N, M, L), for kernels whose sums over the frames are to fill SIMD lanes."""
    return np.ascontiguousarray(spectra.swapaxes(1, 2))


@lean
def _fold(halves: Samples, gain: float, taps: Samples, folded: Samples) -> None:
    """Each frame's two halves, tapered and added."""
    for frame in range(len(folded)):
        for i in range(folded.shape[1]):
            early, late = (
                np.float32(gain * halves[frame, i]),
                np.float32(gain * halves[frame + 1, i]),
            )
            folded[frame, i] = early * taps[0, i] + late * taps[1, i]


@lean
def _transpose(frames: Samples, rows: Samples, first: int) -> None:
    """(G, K) into the columns of (K, L) from `first` on. As integers, values are moved whole."""
    for k in range(len(rows)):
        row = rows[k, first:]
        for frame in range(len(frames)):
            row[frame] = frames[frame, k]


def covariances(spectra: Spectra) -> Complex:
    """Σ_l x_l·x_lᴴ in each bin, shape (N, M, M)."""
    sums = np.empty((len(spectra), spectra.shape[2], spectra.shape[2]), spectra.dtype)
    _covariances(by_channel(spectra), sums)
    return sums


@lean
def _covariances(values: Samples, sums: Complex) -> None:
    for k in range(len(values)):
        for m in range(values.shape[1]):
            for n in range(m):
                sums[k, m, n] = inner(values[k, n], values[k, m])
                sums[k, n, m] = sums[k, m, n].conjugate()
            sums[k, m, m] = inner(values[k, m], values[k, m]).real


@lean
def inner(first: Samples, second: Samples) -> complex:
    """firstᴴ·second, in their own precision."""
    total = first.dtype.type(0)
    for i in range(len(first)):
        total += first[i].conjugate() * second[i]
    return total


def whole_covariance(samples: Samples) -> Complex:
    """Σ x·xᴴ over samples (n, M), shape (1, M, M), in double precision whatever theirs is."""
    sums = np.zeros((1, samples.shape[1], samples.shape[1]), np.complex128)
    _add_products(samples, np.empty((2, samples.shape[1], _ROWS)), sums[0])
    return sums


@lean
def _add_products(samples: Samples, parts: Real, sums: Complex) -> None:
    """The samples pass through `parts`, where each channel's I and Q are rows."""
    for first in range(0, len(samples), _ROWS):
        rows = samples[first : first + _ROWS]
        for m in range(len(sums)):
            for i in range(len(rows)):
                parts[0, m, i], parts[1, m, i] = rows[i, m].real, rows[i, m].imag
            for n in range(m + 1):
                real = imag = 0.0
                for i in range(len(rows)):
                    real += parts[0, m, i] * parts[0, n, i] + parts[1, m, i] * parts[1, n, i]
                    imag += parts[1, m, i] * parts[0, n, i] - parts[0, m, i] * parts[1, n, i]
                sums[m, n] += complex(real, imag if n < m else 0.0)
                sums[n, m] = sums[m, n].conjugate()
