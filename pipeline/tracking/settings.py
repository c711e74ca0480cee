"""What a user can tell the tracker. None of it is required."""

from dataclasses import dataclass


@dataclass(frozen=True)
class TrackerSettings:
    confirm_windows: int | None = None  # detections before a track is published; None: automatic
    coast_s: float | None = None  # how long a track outlives its detections; None: automatic
