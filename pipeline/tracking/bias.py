"""The part of a track's error that no smoothing removes: the array's, the room's, or that of
detections which cannot pass the edge of the search."""

import math
from dataclasses import dataclass

from pipeline.tracking.space import WIDEST_VAR
from pipeline.types import Candidate

_MEMORY, _EDGE_MEMORY = 100, 20  # windows
_PLAIN = 2.5**2  # variances of the mean
_LEAST_RANDOM = 0.25  # of a detection's variance: a bias changes with the place, and with the pitch


def random_std_deg(candidate: Candidate) -> float:
    """The part of its error that differs from window to window."""
    std_deg, bias_var = candidate.detection.std_deg, candidate.bias_var
    stated_var = std_deg * std_deg
    if not 0 < bias_var <= stated_var:  # more than was stated is the chance of one window
        return std_deg
    return math.sqrt(max(stated_var - bias_var, _LEAST_RANDOM * stated_var))


@dataclass(slots=True)
class Bias:
    """The mean of the detections' `bias_var`, each of which may be too noisy to show any."""

    count: int = 0
    mean: float = 0.0
    mean_square: float = 0.0
    edge_share: float = 0.0  # of the recent detections

    def add(self, bias_var: float, on_edge: bool) -> None:
        if on_edge or self.edge_share:
            self.edge_share += (on_edge - self.edge_share) / min(self.count + 1, _EDGE_MEMORY)
        if abs(bias_var) < WIDEST_VAR:  # and so not NaN
            self.count += self.count < _MEMORY
            self.mean += (bias_var - self.mean) / self.count
            self.mean_square += (bias_var * bias_var - self.mean_square) / self.count

    @property
    def variance(self) -> float:
        """In square degrees; 0 unless the mean is plainly above that."""
        mean = self.mean
        plain = mean > 0 and self.count * mean * mean > _PLAIN * (self.mean_square - mean * mean)
        return mean if plain else 0.0

    def edge_variance(self, to_edge_deg: float) -> float:
        """A source on the edge has half of its detections there, and the rest all to one side.
        All of its track's distance from the edge is then error."""
        return (min(2 * self.edge_share, 1.0) * to_edge_deg) ** 2
