"""Where sources move: the directions that are searched, with one axis or with two.

A direction is the number angle + i·elevation, in degrees, and so a plain float on a line. From
any direction, the first axis runs across, toward greater angles, and the second up the meridian.
Offsets, steps and variances have one entry for each axis, in degrees of a great circle.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

from pipeline.tracking.kalman import Filter
from pipeline.types import AnyTrack, Candidate, Curvature

WIDEST_VAR = 90.0**2  # that of a direction of which nothing is known

_DOUBT_SIGMAS = 3.0


class Measurement(NamedTuple):
    """A detection as the filters take it."""

    direction: complex
    variances: tuple[float, ...]  # of the error that differs from window to window
    power_db: float
    snr_db: float
    on_edge: bool = False  # its elevation is a limit of the search
    curvature: Curvature | None = None  # where range is searched


def variance(std_deg: float) -> float:
    """In square degrees, kept within what the arithmetic can bear."""
    return std_deg * std_deg + 1e-20 if std_deg < 90 else WIDEST_VAR


class Space(ABC):
    """`extents_deg` is the mean length of the region along each axis."""

    facing_deg: float | None = None  # the middle of the side seen, if the other is its mirror image

    def __init__(self, extents_deg: Sequence[float], beamwidth_deg: float) -> None:
        self.beamwidth_deg = beamwidth_deg
        # The cost of a direction that says nothing, and ln of the number of beams.
        self.anywhere = sum(math.log(each / math.sqrt(2 * math.pi)) for each in extents_deg)
        self.log_beams = sum(math.log(max(each / beamwidth_deg, 1.0)) for each in extents_deg)

    @abstractmethod
    def measurement(self, candidate: Candidate, std_deg: float) -> Measurement:
        """The candidate, of whose error `std_deg` is random."""

    @abstractmethod
    def offsets(self, direction: complex, origin: complex) -> tuple[float, ...]:
        """The steps that lead from `origin` to `direction`."""

    @abstractmethod
    def moved(self, origin: complex, axes: Sequence[Filter]) -> complex:
        """Where the filters' steps lead, within the region. Their rates are carried there."""

    @abstractmethod
    def unresolved(self, first: complex, second: complex) -> bool:
        """Whether two sources are within a beamwidth, and so may give one detection."""

    @abstractmethod
    def track(
        self, track_id: int, direction: complex, rate_deg_s: float, std_deg: float, coasting: bool
    ) -> AnyTrack:
        """`rate_deg_s` is that along the first axis."""

    def to_edge_deg(self, direction: complex) -> float:
        """From a direction to the edge at which measurements may be `on_edge`."""
        return math.inf

    def gaps(self, direction: complex, origin: complex, variances: Sequence[float]) -> list[float]:
        """The offsets' sizes, less what a poor axis adds to the error of the best.

        A level array may see a source within 0.3° across, and only within 8° in elevation.
        """
        best = math.sqrt(min(variances))
        return [
            max(abs(offset) - _DOUBT_SIGMAS * (math.sqrt(var) - best), 0.0)
            for offset, var in zip(self.offsets(direction, origin), variances, strict=True)
        ]

    def distance(self, direction: complex, origin: complex, variances: Sequence[float]) -> float:
        """The length of the `gaps`."""
        return math.hypot(*self.gaps(direction, origin, variances))
