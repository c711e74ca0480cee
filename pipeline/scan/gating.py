"""Angular gates between a scan's detections or tracks, each against all the others."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pipeline.array.directions import unit_vectors
from pipeline.types import AnyDetection, AnyTrack, Real

_NEAR_DEG, _GATE_SIGMAS = 10.0, 4.0  # more than a source moves in a window
_ALIKE_DEG, _ALIKE_SIGMAS = 4.0, 2.0  # the array's own errors are the same for both
_FARTHEST_DEG = 30.0  # however poor the two directions are


class Bearings(NamedTuple):
    """K detections or tracks, as columns."""

    frequency_hz: Real
    bandwidth_hz: Real
    vectors: Real  # (K, 3)
    std_deg: Real

    @classmethod
    def of(cls, items: Sequence[AnyDetection | AnyTrack]) -> "Bearings":
        rows = [
            (x.frequency_hz, x.bandwidth_hz, x.angle_deg, x.elevation_deg or 0.0, x.std_deg)
            for x in items
        ]
        frequency, bandwidth, angle, elevation, std = np.array(rows, float).reshape(-1, 5).T
        return cls(frequency, bandwidth, unit_vectors(angle, elevation), std)

    def near(self, others: "Bearings") -> NDArray[np.bool_]:
        """Which pairs may be one source, in different windows."""
        gate_deg = _GATE_SIGMAS * np.hypot(self.std_deg[:, None], others.std_deg)
        return self._within(others, np.maximum(gate_deg, _NEAR_DEG))

    def alike(self) -> NDArray[np.bool_]:
        """Which pairs are one wave, measured twice in one window."""
        gate_deg = _ALIKE_SIGMAS * np.minimum.outer(self.std_deg, self.std_deg)
        return self._within(self, np.maximum(gate_deg, _ALIKE_DEG))

    def overlap(self, others: "Bearings", drift_hz: float) -> Real:
        """The share of each pair's joint band that both fill, if each is widened by a drift."""
        apart = np.abs(self.frequency_hz[:, None] - others.frequency_hz)
        wider = np.maximum.outer(self.bandwidth_hz, others.bandwidth_hz) + 2 * drift_hz
        narrower = np.minimum.outer(self.bandwidth_hz, others.bandwidth_hz) + 2 * drift_hz
        common = np.minimum((wider + narrower) / 2 - apart, narrower)
        share: Real = common / (wider + narrower - common)
        return share

    def _within(self, others: "Bearings", gate_deg: Real) -> NDArray[np.bool_]:
        limit = np.cos(np.radians(np.minimum(gate_deg, _FARTHEST_DEG)))
        return self.vectors @ others.vectors.T > limit
