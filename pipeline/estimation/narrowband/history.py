"""What earlier windows say that one cannot. Medians, so that a passing event leaves no trace."""

import math
from collections import deque

from pipeline.kernels.manifold import Manifold
from pipeline.kernels.places import distance

_WINDOWS = 24
_MEDIAN_WORTH = 0.3  # of the degrees of freedom behind a median of small residuals
_SAME_PLACE = 0.2  # beams


class History:
    """`overlap` is window ÷ hop."""

    def __init__(self, overlap: float) -> None:
        self.dispersion = 0.0
        self.variance = self.freedom = 0.0  # in the input's units; kept for tiny windows alone
        self._dispersions: deque[float] = deque(maxlen=_WINDOWS)
        self._variances: deque[tuple[float, float]] = deque(maxlen=_WINDOWS)
        self._unfit = 0, -2, 0j  # the first and the last window of a run, and its direction
        self._lasting = min(2 * overlap, _WINDOWS)

    def add_dispersion(self, dispersion: float) -> None:
        self._dispersions.append(dispersion)
        if dispersion or self.dispersion:
            self.dispersion = sorted(self._dispersions)[(len(self._dispersions) - 1) // 2]

    def add_variance(self, variance: float, freedom: float) -> None:
        median_share = math.exp(-1 / (2.8 * freedom))  # of a gamma variable's mean
        self._variances.append((variance / median_share, freedom))
        self.variance = sorted(self._variances)[len(self._variances) // 2][0]
        self.freedom = _MEDIAN_WORTH * sum(freedom for _, freedom in self._variances)

    def lasts(self, seq: int, manifold: Manifold, direction: complex) -> bool:
        """Whether a waveform that fits no direction was there in earlier samples too, as an impulse
        of noise is not. In a stream's first window it is assumed to be."""
        since, last, place = self._unfit
        if seq - last > 1 or distance(manifold, direction, place) > _SAME_PLACE * manifold.beam:
            since = seq
        self._unfit = since, seq, direction
        return seq == 0 or seq - since >= self._lasting
