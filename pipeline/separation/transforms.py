"""From a context's samples (M, n) to snapshots (B, M, T), and from outputs back to samples.

Each snapshot has a place in the context, from 0 to below 1.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from pipeline.separation.beams import Mask
from pipeline.separation.narrowband import BATCHES
from pipeline.types import Complex, Indices, Real, Samples

_MOST_SNAPSHOTS = 4096  # which measure a leakage of −36 dB
_GOLDEN = (5**0.5 - 1) / 2
_OVERLAP = 4  # frames that hold each output sample


class OneBin:
    """Narrowband samples are their own snapshots."""

    frequencies: Real = np.zeros(1)

    def training(self, samples: Samples, present: Mask) -> tuple[Complex, Real]:
        """Snapshots that are spread unevenly, as two tones might fall together on an even grid."""
        usable = np.flatnonzero(present) if present.any() else np.arange(len(present))
        count = min(-(-len(usable) // BATCHES) * BATCHES, _MOST_SNAPSHOTS)
        order = np.arange(count)
        chosen = usable[((order + order * _GOLDEN % 1) * (len(usable) / count)).astype(int)]
        return samples[None, :, chosen], chosen / len(present)

    def analyse(self, samples: Samples, start: int, end: int) -> tuple[Complex, Real]:
        return samples[None, :, start:end], np.arange(start, end) / samples.shape[1]

    def synthesise(self, outputs: Complex) -> Samples:
        return outputs[0]


class ShortTime:
    """A Hann window both ways, on frames that overlap by 3/4, so that their edges never click."""

    def __init__(self, frame: int, real: bool) -> None:
        self.frequencies: Real = fft.rfftfreq(frame) if real else fft.fftshift(fft.fftfreq(frame))
        self._frame, self._real = frame, real
        self._hann = np.sin(np.pi * np.arange(frame) / frame, dtype=np.float32) ** 2

    def training(self, samples: Samples, present: Mask) -> tuple[Complex, Real]:
        """Frames that overlap by half, bar those in gaps."""
        step = self._frame // 2
        starts = np.arange(0, len(present) - self._frame + 1, step)
        usable = present[starts + step]
        return self._spectra(samples, starts[usable] if usable.any() else starts)

    def analyse(self, samples: Samples, start: int, end: int) -> tuple[Complex, Real]:
        """All the frames that touch samples [start, end)."""
        step = self._frame // _OVERLAP
        return self._spectra(samples, np.arange(start - self._frame + step, end, step))

    def synthesise(self, outputs: Complex) -> Samples:
        """Samples (K, end − start), from outputs (B, K, T) of the frames that `analyse` gave."""
        spectra = outputs.transpose(1, 2, 0)
        frames = fft.irfft(spectra) if self._real else fft.ifft(fft.ifftshift(spectra, axes=-1))
        frames *= self._hann / (3 / 8 * _OVERLAP)
        parts = frames.reshape(*frames.shape[:2], _OVERLAP, -1)
        count = parts.shape[1] - _OVERLAP + 1
        summed = sum(parts[:, _OVERLAP - 1 - i :, i][:, :count] for i in range(_OVERLAP))
        return np.reshape(summed, (len(frames), -1))

    def _spectra(self, samples: Samples, starts: Indices) -> tuple[Complex, Real]:
        frames = sliding_window_view(samples, self._frame, axis=1)[:, starts] * self._hann
        spectra = fft.rfft(frames) if self._real else fft.fftshift(fft.fft(frames), axes=-1)
        places = (starts + self._frame / 2) / samples.shape[1]
        return np.ascontiguousarray(spectra.transpose(2, 0, 1)), places
