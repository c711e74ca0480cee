"""Every setting, in groups. The key `sample_rate` in TOML is the flag `--sample-rate`."""

from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from nodes.limits import MAX_CHANNELS, MAX_STREAMS
from nodes.settings.values import (
    Band,
    Beams,
    Channels,
    Count,
    Degrees,
    Device,
    Duration,
    Elevation,
    Hertz,
    LineAngle,
    Location,
    Metres,
    Names,
    NotNegative,
    Place,
    Positions,
    PositionsInMetres,
    Positive,
    Range,
    Seconds,
    Sectors,
    Size,
    Speeds,
    StreamName,
    Wavelengths,
    one_of,
)
from nodes.sources.geometry.devices import DEVICES
from pipeline.settings.estimator import METHODS, SOLVERS
from pipeline.settings.stream import MAX_HOP

GEOMETRIES: tuple[str, ...] = ("spacing", "positions", "spacing_m", "positions_m")
GEOMETRIES += ("circle", "circle_m", "geometry", "array")
PLACES: tuple[str, ...] = ("location", "place", "navigation")
ELEMENTS = ("omni", "cardioid", "sphere", "dipole", "whip")
NO_SAMPLES = "a recording holds samples, and --covariance has none: keep the matrices' own file"
USUAL_ADDRESS = "tcp://127.0.0.1:5600"  # of a publisher
USUAL_DASHBOARD = "127.0.0.1:8600"


def _flag(metavar: str, description: str, default: Any = None) -> Any:
    return Field(default, title=metavar, description=description)


class Group(BaseModel):
    """Settings that commands take together. A group's docstring heads it in `--help`."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _as_flags_are_spelt(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            return table
        keys = {str(key).replace("-", "_"): value for key, value in table.items()}
        if len(keys) < len(table):
            raise ValueError("a key is given twice, with - and with _: keep one")
        return keys

    def _one_of(self, names: tuple[str, ...], what: str) -> Self:
        given = [name for name in names if getattr(self, name) is not None]
        if len(given) > 1:
            flags = " and ".join("--" + name.replace("_", "-") for name in given)
            raise ValueError(f"{flags} each give {what}: keep one")
        return self


class Input(Group):
    """Input"""

    format: str | None = _flag(
        "NAME", "Where the input does not say: cf32, ci16, s16, …, gnuradio-pub, gnuradio-push."
    )
    channels: Annotated[int, Field(ge=1, le=MAX_CHANNELS)] | None = _flag(
        "M", "How many channels the input interleaves."
    )
    sample_rate: Hertz | None = _flag("HZ", "With none, time is counted in samples.")
    centre_frequency: Hertz | None = _flag("HZ", "What 0 Hz in IQ samples stands for.")
    variable: str | None = _flag(
        "NAME", "Which array in a .npz, .mat or HDF5 file, or which seismic channels."
    )
    sensor_axis: Annotated[int, Field(ge=0, le=1)] | None = _flag(
        "0|1", "Which axis of a matrix runs over the sensors."
    )
    covariance: Annotated[int, Field(ge=1, le=MAX_HOP)] | None = _flag(
        "N", "The input is (M, M) or (T, M, M) means of x·xᴴ, each over N snapshots."
    )
    select: Channels | None = _flag("0,2,4-7", "Channels to keep, in this order.")
    conjugate: bool = _flag("", "Conjugate IQ samples, which mirrors the angles.", False)
    start: Seconds | None = _flag("S", "Begin this many seconds into the input.")
    stop: Duration | None = _flag("S", "End this many seconds into the input.")
    topic: str | None = _flag("NAME", "A GNU Radio sink's key, or a native feed's stream.")
    feed_key: str | None = _flag("FILE", "The public key of a native feed that uses CURVE.")


class Geometry(Group):
    """Array"""

    spacing: Wavelengths | None = _flag("D", "Uniform spacing, in wavelengths.")
    positions: Positions | None = _flag("X0,X1,…", "Element positions, in wavelengths.")
    spacing_m: Metres | None = _flag("D", "Uniform spacing, in metres.")
    positions_m: PositionsInMetres | None = _flag("X0,X1,…", "Element positions, in metres.")
    circle: Wavelengths | None = _flag(
        "R", "A level circle's radius, in wavelengths. Channel 0 is ahead; the rest run clockwise."
    )
    circle_m: Metres | None = _flag("R", "The same circle, with its radius in metres.")
    geometry: str | None = _flag(
        "FILE", "Positions in metres: a table of x, y, z; Acoular XML, an ODAS .cfg or StationXML."
    )
    array: Device | None = _flag(
        "NAME", f"A known device: {', '.join(DEVICES)}; or B-format: ambix, fuma."
    )
    elements: Annotated[str, one_of(ELEMENTS)] | None = _flag(
        "KIND", "omni, the default; cardioid, facing outward; sphere, on a ball; dipole or whip."
    )
    elevation: Elevation | None = _flag(
        "E|LO:HI",
        "That of all sources, or the range to search. By default, all the array can tell.",
    )
    range: Range | None = _flag("LO:HI", "Search these distances, in metres: adds ranges.")
    speed: Speeds | None = _flag(
        "C|LO:HI",
        "In m/s: by default 343 for real samples, and light for IQ. LO:HI is searched in place "
        "of elevation.",
    )
    sector_centre: LineAngle = _flag(
        "DEG", "Where to look when a line's wide spacing makes directions ambiguous.", 0.0
    )
    heading: Degrees | None = _flag("DEG", "The compass bearing of 0°: adds bearings.")

    @model_validator(mode="after")
    def _one_geometry(self) -> Self:
        return self._one_of(GEOMETRIES, "the geometry")


class Whereabouts(Group):
    """Station"""

    location: Location | None = _flag("LAT,LON", "Where a still station is, in degrees.")
    place: Place | None = _flag(
        "X,Y,Z", "The same in metres, in a frame of your own whose y is heading 0."
    )
    navigation: str | None = _flag(
        "SOURCE", "A moving station's place and heading: gpsd://HOST:PORT, GPX, NMEA or a table."
    )

    @model_validator(mode="after")
    def _one_place(self) -> Self:
        return self._one_of(PLACES, "the station's place")


class Signal(Group):
    """Signal"""

    frequency: Hertz | None = _flag("HZ", "The carrier, or the tone in real samples.")
    band: Band | None = _flag("LO:HI", "The frequencies to use, in Hz.")
    window: Count | None = _flag("L", "Snapshots per window; transform frames when wideband.")
    hop: Count | None = _flag("H", "Snapshots between windows. By default half a window.")
    frame: Count | None = _flag("N", "Samples per transform frame when wideband.")
    calibration: str | None = _flag(
        "FILE", "From `doastream calibrate`: channel errors or a response. Or a SOFA file."
    )
    remove_dc: bool = _flag(
        "", "Take a receiver's DC offset out of IQ, and with it a carrier at the centre.", False
    )
    scan: bool = _flag("", "Find the occupied channels of IQ, and the bearings in each.", False)


class Estimation(Group):
    """Estimation and tracking"""

    sources: Annotated[int, Field(ge=0)] | None = _flag("K", "How many. Estimated by default.")
    noise_var: NotNegative | None = _flag("V", "The noise variance. Estimated by default.")
    solver: Annotated[str, one_of(SOLVERS)] = _flag(
        "newton|scs", "The solver of atomic norm minimisation.", "newton"
    )
    method: Annotated[str, one_of(METHODS)] = _flag("NAME", "anm, reweighted, spa or music.", "anm")
    false_alarm: Annotated[float, Field(gt=0, lt=0.5)] = _flag(
        "P", "The chance of a detection in a window of noise. It governs new tracks too.", 1e-3
    )
    ignore: Sectors = _flag(
        "LO:HI", "Leave out sources from LO clockwise to HI. It can be repeated.", ()
    )
    confirm_windows: Count | None = _flag(
        "N", "Detections before a track is published. By default its evidence decides."
    )
    coast: Seconds | None = _flag(
        "S", "How long a track outlives its detections. By default it adapts."
    )


class Labels(Group):
    """Output"""

    max_windows: Count | None = _flag("N", "Stop after N windows.")


class Timing(Group):
    """Live feeds and pace"""

    pace: Positive | None = _flag("X", "Replay at X times real time. By default, flat out.")
    live: bool = _flag(
        "", "Shed under overload, never wait. A network feed does by default.", False
    )
    max_wait: Duration = _flag("S", "Live: shed what has waited this long in a queue.", 0.5)
    time_budget: Duration | None = _flag(
        "S", "Live: the solver's time for a window. By default a hop, and at least 0.1."
    )


class Naming(Group):
    """Output"""

    stream: StreamName = _flag("NAME", "The stream's name in the output.", "default")


class Output(Group):
    """Output"""

    out: str | None = _flag("FILE", "Where results go; - is standard output.")
    out_format: Literal["jsonl", "csv"] | None = _flag(
        "jsonl|csv", "By default CSV for a name that ends in .csv, and else JSON Lines."
    )


class Publishing(Group):
    """Output"""

    publish: str | None = _flag("ADDRESS", f"Publish results, as on {USUAL_ADDRESS}.")
    subscribers: Annotated[int, Field(ge=0)] = _flag(
        "N", "Wait for N subscribers before starting. A replay then keeps to their pace.", 0
    )


class Viewing(Group):
    """Dashboard"""

    dashboard: bool = _flag("", "Show the streams on a web page, and print its address.", False)
    dashboard_address: str | None = _flag(
        "HOST:PORT", f"Where to serve it. By default {USUAL_DASHBOARD}, or else a free port."
    )
    dashboard_host: Names = _flag("NAME", "A further name for it, such as a proxy's.", ())
    tiles: str | None = _flag(
        "URL", "Draw the map over tiles from this address, with {z}, {x} and {y} in it."
    )


class Bridging(Group):
    """Other tools"""

    kraken: str | None = _flag(
        "HOST:PORT", "Serve /doa.xml and /DOA_value.html, as a KrakenSDR does."
    )
    odas: str | None = _flag("HOST:PORT", "Connect there, and send tracks as ODAS does.")


class Recording(Group):
    """Recording"""

    record: str | None = _flag("BASE", "Record the samples as SigMF.")
    rotate: Size | None = _flag("SIZE", "Begin a new part at this size, such as 2GB.")


class Separation(Group):
    """Recording"""

    separate: str | None = _flag(
        "FOLDER", "Write each track's own signal there: WAV for sound, SigMF for IQ."
    )
    beam: Beams = _flag(
        "ANGLE[,ELEVATION]", "Listen in a fixed direction, with no track. It can be repeated.", ()
    )
    audio: str | None = _flag(
        "ADDRESS", "Send the beams, or else the tracks' signals, as they come; - is a pipe."
    )


class Operation(Group):
    """Operation"""

    estimators: Annotated[int, Field(ge=1, le=MAX_STREAMS)] | None = _flag(
        "N", "Estimator processes for many streams. By default one for each core."
    )
    metrics: str | None = _flag("HOST:PORT", "Serve /metrics and /health.")


class Logging(Group):
    """Operation"""

    log_format: Literal["auto", "text", "json"] = _flag(
        "auto|text|json", "auto is text on a terminal, and else JSON.", "auto"
    )
    log_level: Literal["debug", "info", "warning", "error"] = _flag(
        "LEVEL", "debug, info, warning or error.", "info"
    )


class Security(Group):
    """Security"""

    key: str | None = _flag("FILE", "Our secret key, from `doastream keygen`.")
    allow: Names = _flag("PATH", "A public key, or a folder of them, that may connect.", ())
    server_key: str | None = _flag("FILE", "The public key of the node that we connect to.")
    insecure: bool = _flag("", "Allow listening beyond loopback without CURVE.", False)


STREAM_GROUPS = (Input, Geometry, Whereabouts, Signal, Estimation, Timing, Labels, Naming)
RUN_GROUPS = (
    *STREAM_GROUPS,
    Output,
    Publishing,
    Viewing,
    Bridging,
    Recording,
    Separation,
    Operation,
    Logging,
    Security,
)


class StreamSettings(Input, Geometry, Whereabouts, Signal, Estimation, Labels, Timing):
    """All that can differ from one array to the next."""

    input: Names = ()
    key: str | None = None  # ours, for a feed that uses CURVE

    @property
    def sheds(self) -> bool:
        """Whether it is live, which a network feed is unless the user says otherwise."""
        if "live" in self.model_fields_set:
            return self.live
        return any("://" in name for name in self.input)


class Settings(
    StreamSettings,
    Naming,
    Output,
    Publishing,
    Viewing,
    Bridging,
    Recording,
    Separation,
    Operation,
    Logging,
    Security,
):
    """A whole run. Each of `streams` overrides the stream settings at the top level."""

    v: Literal[1] = 1
    streams: Annotated[dict[StreamName, StreamSettings], Field(max_length=MAX_STREAMS)] = {}
    config: str | None = Field(None, exclude=True)  # the file that these came from

    @model_validator(mode="after")
    def _has_samples_to_write(self) -> Self:
        if self.covariance or any(x.covariance for x in self.streams.values()):
            if self.record:
                raise ValueError(NO_SAMPLES)
            for flag in ("separate", "beam", "audio"):
                if getattr(self, flag) not in (None, ()):
                    raise ValueError(
                        f"--{flag} needs samples, and --covariance has none: leave it out"
                    )
        return self

    def each_stream(self) -> dict[str, StreamSettings]:
        """Every stream by name, with all of its settings."""
        shared = self.model_dump(exclude_unset=True, include=set(StreamSettings.model_fields))
        tables = {name: own.model_dump(exclude_unset=True) for name, own in self.streams.items()}
        return {
            name: StreamSettings(**overlay(shared, own))
            for name, own in (tables or {self.stream: {}}).items()
        }

    def files_read(self) -> list[str | None]:
        """What no output may overwrite."""
        names = [self.config, self.key, self.server_key, *self.allow]
        for stream in self.each_stream().values():
            names += [name.removeprefix("sim:") for name in stream.input]
            names += [stream.calibration, stream.feed_key, stream.geometry, stream.navigation]
        return names


def overlay(under: dict[str, Any], over: dict[str, Any]) -> dict[str, Any]:
    """`over` wins, and a geometry or a place in it replaces one of any kind."""
    for kinds in GEOMETRIES, PLACES:
        if any(over.get(name) is not None for name in kinds):
            under = {key: value for key, value in under.items() if key not in kinds}
    return under | over
