"""A scan's detections or tracks as columns, to be compared all with all."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pipeline.array.directions import unit_vectors
from pipeline.types import AnyDetection, AnyTrack, Real

SAME_BEARING_DEG = 3.0  # two measurements of one transmitter in one window differ by less

_FARTHEST_DEG = 30.0


class Marks(NamedTuple):
    frequency_hz: Real
    bandwidth_hz: Real
    vectors: Real  # (K, 3)
    std_deg: Real

    @classmethod
    def of(cls, items: Sequence[AnyDetection | AnyTrack]) -> "Marks":
        rows = [
            (x.frequency_hz, x.bandwidth_hz, x.angle_deg, x.elevation_deg or 0.0, x.std_deg)
            for x in items
        ]
        frequency, bandwidth, angle, elevation, std = np.array(rows, float).reshape(-1, 5).T
        return cls(frequency, bandwidth, unit_vectors(angle, elevation), std)

    def on_bearings_of(self, others: "Marks", least_deg: float, sigmas: float) -> NDArray[np.bool_]:
        """Which pairs are within so many of their errors of each other, or within `least_deg`."""
        gate_deg = sigmas * np.hypot(self.std_deg[:, None], others.std_deg)
        limit = np.cos(np.radians(np.clip(gate_deg, least_deg, _FARTHEST_DEG)))
        return self.vectors @ others.vectors.T > limit
