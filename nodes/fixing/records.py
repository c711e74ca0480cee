"""What `fix` reads of a record, and the one clock on which it puts the records of all stations."""

from datetime import UTC, datetime
from typing import Annotated

from msgspec import Meta, Struct

from nodes.limits import MAX_CHANNELS

Angle = Annotated[float, Meta(ge=-360, le=360)]
Metres = Annotated[float, Meta(ge=-1e8, le=1e8)]


class Whereabouts(Struct):
    latitude_deg: Annotated[float, Meta(ge=-90, le=90)] | None = None
    longitude_deg: Angle | None = None
    x_m: Metres | None = None
    y_m: Metres | None = None
    z_m: Metres = 0.0
    heading_deg: Angle | None = None


class Track(Struct):
    id: Annotated[int, Meta(ge=0, lt=2**62)]
    angle_deg: Angle
    std_deg: Annotated[float, Meta(ge=0, le=1e300)] = 0.0
    bearing_deg: Angle | None = None
    elevation_deg: Annotated[float, Meta(ge=-90, le=90)] | None = None
    speed_m_s: float | None = None
    frequency_hz: Annotated[float, Meta(ge=-1e18, le=1e18)] | None = None
    bandwidth_hz: Annotated[float, Meta(ge=0, le=1e18)] = 0.0
    coasting: bool = False
    echo_of: int | None = None


class Record(Struct):
    time: Annotated[float, Meta(ge=-1e15, le=1e15)]
    tracks: Annotated[list[Track], Meta(max_length=16 * MAX_CHANNELS)]
    stream: str = "default"
    utc: datetime | None = None
    station: Whereabouts | None = None
    tracker_session: str | None = None
    restart: bool = False

    @property
    def unix_s(self) -> float | None:
        utc = self.utc
        return utc and (utc if utc.tzinfo else utc.replace(tzinfo=UTC)).timestamp()  # type: ignore[return-value]


class Clock:
    """Seconds from the first start. Stations without `utc` are taken to start then."""

    def __init__(self) -> None:
        self.start_unix_s: float | None = None
        self._last: dict[str, tuple[float, float]] = {}  # a station's own time, and its offset

    def seconds(self, station: str, record: Record) -> float:
        if (unix_s := record.unix_s) is not None:
            if self.start_unix_s is None:
                self.start_unix_s = unix_s - record.time
            return unix_s - self.start_unix_s
        last, offset = self._last.get(station, (record.time, 0.0))
        offset += last if record.time < last else 0  # it began again
        self._last[station] = record.time, offset
        return record.time + offset
