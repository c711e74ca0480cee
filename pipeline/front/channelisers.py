"""From input samples (n, M) to snapshots (snapshots, B, M), by a filter or a transform.

Both are free of state, and give a snapshot the same bits whichever others are computed with it.
A NaN spoils its own channel of the snapshots whose frame holds it, and nothing else.
"""

import math

import numpy as np

from pipeline.front.queue import sliding
from pipeline.planning.plan import Plan
from pipeline.planning.tuning import Tuning
from pipeline.types import Complex, Samples

_GROUP = 8  # filter outputs per matrix product
_MOST_MATRIX_ENTRIES = 2**21


class ChannelFilter:
    """y_j = Σ_t g_t·x[j·decimation + t], with g the low-pass filter moved to the band.

    The shift down to 0 Hz would turn all channels of a snapshot by one phase, which cancels in
    the covariance. It is left out, so there is no oscillator to drift, and DC stays constant.
    """

    def __init__(self, plan: Plan, middle_hz: float, real: bool) -> None:
        assert plan.lowpass is not None and plan.sample_rate_hz is not None
        turns = middle_hz / plan.sample_rate_hz * np.arange(plan.frame)
        self.taps = plan.lowpass.taps() * np.exp(-2j * np.pi * turns) * _one_sided_gain(real)
        self._step = plan.decimation
        self._group = min(max(_MOST_MATRIX_ENTRIES // (2 * plan.frame), 1), _GROUP)
        matrix = np.zeros((self._group, 2, (self._group - 1) * self._step + plan.frame))
        for j, rows in enumerate(matrix):
            rows[:, j * self._step :][:, : plan.frame] = self.taps.real, self.taps.imag
        self._matrix = matrix.reshape(2 * self._group, -1)

    def __call__(self, samples: Samples, first: int, clean: bool) -> Complex:
        """Snapshots `first` onwards, from samples that begin with that snapshot's frame."""
        if clean:
            return self._filter(samples, first)
        invalid = np.isnan(samples)
        snapshots = self._filter(np.where(invalid, 0, samples), first)
        for channel in np.flatnonzero(invalid.any(axis=0)):
            places = np.flatnonzero(invalid[:, channel])
            starts = self._step * np.arange(len(snapshots))
            spoilt = places.searchsorted(starts + len(self.taps)) > places.searchsorted(starts)
            snapshots[spoilt, 0, channel] = np.nan
        return snapshots

    def _filter(self, samples: Samples, first: int) -> Complex:
        """Products of one shape on a fixed grid: BLAS rounds differently for different shapes."""
        count = (len(samples) - len(self.taps)) // self._step + 1
        lead, stride = first % self._group, self._group * self._step
        groups = math.ceil((lead + count) / self._group)
        reach = self._matrix.shape[1]
        before = lead * self._step
        after = (groups - 1) * stride + reach - before - len(samples)
        if before or after:
            zeros = np.zeros((max(before, after), samples.shape[1]), samples.dtype)
            samples = np.concatenate([zeros[:before], samples, zeros[:after]])
        products = self._matrix @ sliding(samples.view(np.float64), reach, stride)
        parts = products.view(samples.dtype).reshape(groups * self._group, 2, -1)
        parts = parts[lead : lead + count]
        return parts[:, :1] + 1j * parts[:, 1:]


class ShortTimeTransform:
    """The chosen bins of a periodic-Hann DFT, scaled so that their powers sum to the band's."""

    def __init__(self, plan: Plan, tuning: Tuning, real: bool) -> None:
        assert plan.sample_rate_hz is not None
        hann = np.sin(np.pi * np.arange(plan.frame) / plan.frame) ** 2
        self.taps = hann * _one_sided_gain(real) / math.sqrt(plan.frame * (hann @ hann))
        self._step = plan.decimation
        self._bins = np.rint(tuning.baseband_hz * plan.frame / plan.sample_rate_hz).astype(int)
        self._real = real

    def __call__(self, samples: Samples, first: int, clean: bool) -> Complex:
        """Snapshots `first` onwards, from samples that begin with that snapshot's frame."""
        frames = sliding(samples, len(self.taps), self._step).transpose(0, 2, 1)
        tapered = np.multiply(frames, self.taps, order="C")
        spectra = np.fft.rfft(tapered) if self._real else np.fft.fft(tapered)
        return spectra.take(self._bins, axis=-1).transpose(0, 2, 1)


def _one_sided_gain(real: bool) -> float:
    """Real samples have half of their power at negative frequencies."""
    return math.sqrt(2) if real else 1.0
