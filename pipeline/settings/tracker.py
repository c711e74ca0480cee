"""What a user can tell the tracker. None of it is required."""

import math
from dataclasses import dataclass

from pipeline.errors import InputError


@dataclass(frozen=True)
class TrackerSettings:
    confirm_windows: int | None = None  # detections before a track is published; None: automatic
    coast_s: float | None = None  # how long a track outlives its detections; None: automatic

    def __post_init__(self) -> None:
        if self.confirm_windows is not None and self.confirm_windows < 1:
            raise InputError(
                f"a track is to be confirmed after {self.confirm_windows} windows: give 1 or more"
            )
        if self.coast_s is not None and not 0 <= self.coast_s < math.inf:
            raise InputError(
                f"a track is to coast for {self.coast_s} s: give a finite time of 0 or more"
            )
