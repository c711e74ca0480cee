"""A track's curvature 1/r, followed by the same filter as its angle."""

from pipeline.tracking.kalman import Filter
from pipeline.types import Curvature

_UNKNOWN_RATE = 0.5  # of a detection's error in each window: the deviation of a new source's rate
# The least process noise, in variances of a detection. A steady approach makes 1/r accelerate, and
# with none the filter lags it by 1.7 times its stated error.
_AGILITY = 0.02
_OUTLIER = 3.0**2  # variances, beyond which a detection counts for less
_LEAST_RANDOM = 0.01  # of a detection's variance
_MEMORY = 20  # detections, in the mean of the error that lasts


class Distance:
    """Only the error that differs from window to window is filtered. The rest is added back."""

    def __init__(self, first: Curvature, overlap: float) -> None:
        self._overlap, self._per_m, self._count = overlap, first.per_m, 1
        self._lasting_var, var = first.lasting_per_m**2, _random_var(first)
        rate_var = var * (_UNKNOWN_RATE / overlap) ** 2
        self._filter = Filter(var, rate_var)

    def predict(self, hops: float, heard: bool) -> None:
        """A source that was not `heard` in the last window is taken to stay where it was."""
        self._filter.predict(hops)
        self._per_m += self._filter.step * heard

    def update(self, seen: Curvature) -> None:
        axis, innovation = self._filter, seen.per_m - self._per_m
        var = _random_var(seen)
        axis.process_noise = max(axis.process_noise, _AGILITY * var / self._overlap**3)
        excess = innovation**2 / (_OUTLIER * (axis.angle_var + axis.scale * var))
        axis.update(innovation, var * max(excess, 1.0), self._overlap)
        self._per_m += axis.step
        self._count += self._count < _MEMORY
        self._lasting_var += (seen.lasting_per_m**2 - self._lasting_var) / self._count

    def misfit(self, seen: Curvature) -> float:
        """The square of their difference, in variances."""
        own = self.curvature
        return (seen.per_m - own.per_m) ** 2 / (seen.std_per_m**2 + own.std_per_m**2 + 1e-30)

    @property
    def curvature(self) -> Curvature:
        std = (self._filter.angle_var + self._lasting_var) ** 0.5
        return Curvature(self._per_m, std, self._lasting_var**0.5)


def _random_var(seen: Curvature) -> float:
    whole_var = seen.std_per_m**2
    return max(whole_var - seen.lasting_per_m**2, _LEAST_RANDOM * whole_var, 1e-30)
