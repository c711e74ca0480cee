"""The parts of a publisher's messages that the bridges use. Decoding checks their ranges."""

from typing import Annotated, Any, Protocol

from msgspec import Meta, Struct, convert

from nodes.limits import MAX_INDEX, check_stream_name

Angle = Annotated[float, Meta(ge=-360, le=360)]
Hertz = Annotated[float, Meta(ge=-1e18, le=1e18)]
Cosine = Annotated[float, Meta(ge=-1, le=1)]
Index = Annotated[int, Meta(ge=0, le=MAX_INDEX)]


class Source(Struct, kw_only=True):
    angle_deg: Angle
    std_deg: Annotated[float, Meta(ge=0, le=1e18)]
    elevation_deg: Annotated[float, Meta(ge=-90, le=90)] = 0.0
    bearing_deg: Angle | None = None
    frequency_hz: Hertz | None = None
    bandwidth_hz: Annotated[float, Meta(ge=0, le=1e18)] = 0.0


class Detection(Source):
    power_db: Annotated[float, Meta(ge=-1e4, le=1e4)]
    snr_db: Annotated[float, Meta(ge=-1e4, le=1e4)]


class Track(Source):
    id: Annotated[int, Meta(ge=1, le=MAX_INDEX)]
    coasting: bool
    echo_of: int | None = None


class Station(Struct, frozen=True):
    latitude_deg: Annotated[float, Meta(ge=-90, le=90)] | None = None
    longitude_deg: Angle | None = None
    heading_deg: Angle | None = None

    @property
    def location(self) -> tuple[float, float] | None:
        if self.latitude_deg is None or self.longitude_deg is None:
            return None
        return self.latitude_deg, self.longitude_deg


class Record(Struct):
    stream: str
    seq: Index
    start: Index
    end: Index
    noise_var: Annotated[float, Meta(ge=0)]
    detections: list[Detection]
    tracks: list[Track]
    utc: str | None = None
    flags: list[str] = []
    restart: bool = False
    station: Station = Station()
    line_axis: tuple[Cosine, Cosine, Cosine] = (1.0, 0.0, 0.0)

    def __post_init__(self) -> None:
        """The other tools would take an echo for one more source."""
        self.tracks = [track for track in self.tracks if track.echo_of is None]


class Health(Struct):
    stream: str
    state: str
    heading_deg: Angle | None = None
    frequency_hz: Hertz | None = None
    shape: str | None = None
    sample_rate_hz: Annotated[float, Meta(ge=1e-9)] | None = None
    latency_p50_s: Annotated[float, Meta(ge=-1e12, le=1e12)] | None = None


def decoded(kind: str, body: dict[str, Any]) -> Record | Health:
    """Raises msgspec.ValidationError or InputError for a message that cannot be passed on."""
    check_stream_name(body["stream"])
    return convert(body, Record) if kind == "results" else convert(body, Health)


class Bridge(Protocol):
    def take(self, message: Record | Health) -> None:
        """It never waits for the other tool."""

    def close(self) -> None: ...
