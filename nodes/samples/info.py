"""What a stream of samples says of itself."""

from dataclasses import dataclass

from pipeline.array.geometry import MAX_SENSORS
from pipeline.errors import InputError

SPEED_OF_LIGHT_M_S = 299_792_458.0

# For each channel, its place along a line or else its point (x, y, z).
Positions = tuple[float | tuple[float, ...], ...]


@dataclass(frozen=True)
class SourceInfo:
    """What an input says of itself, after channel selection."""

    channels: int
    real: bool
    sample_rate_hz: float | None = None
    centre_hz: float | None = None
    positions_m: Positions | None = None
    speed_m_s: float | None = None
    positions_wavelengths: Positions | None = None
    samples: int | None = None  # how many will come; None for a feed or a pipe
    epoch: str | None = None  # names a feed's own numbering of samples, which outlives its readers
    elevation_deg: tuple[float, float] | None = None  # the range to search
    mean_of: int | None = None  # the input is covariances, each of this many snapshots
    heading_deg: float | None = None  # the compass bearing of 0°
    line_axis: tuple[float, float, float] | None = None  # that positions run along, if it is not x
    why_no_rate: str | None = None  # and what to do, where the input has times but no rate
    elements: str | None = None  # their kind, as --elements names it, or "ambix" or "fuma"
    range_m: tuple[float, float] | None = None  # the distances to search
    speeds_m_s: tuple[float, float] | None = None  # the speeds to search
    calibration: str | None = None  # the file of the response that a scenario plays
    place: tuple[float, ...] | None = None  # a still station's, as in a `Pose`
    moving: bool = False  # its pose comes along with the samples


# Among a SourceInfo's fields.
GEOMETRY = ("positions_m", "speed_m_s", "positions_wavelengths", "elevation_deg")


def check_channels(channels: int, name: str) -> None:
    """Refuse a channel count before anything is allocated for it."""
    if not 1 <= channels <= MAX_SENSORS:
        raise InputError(f"{name} has {channels} channels: the limit is 1 to {MAX_SENSORS}")
