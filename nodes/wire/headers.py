"""The header of each kind of message. Decoding checks every type and range declared here."""

from typing import TYPE_CHECKING, Annotated, Any, Literal

from msgspec import Meta, Struct
from msgspec.structs import force_setattr

from nodes.limits import MAX_BATCH, MAX_CHANNELS, MAX_INDEX, MAX_NAME_CHARACTERS
from nodes.samples.info import SourceInfo
from nodes.wire.arrays import holding_array
from nodes.wire.echoes import AngleMarks, BurstMarks, BurstRow, CurvatureMarks, Marks, WaveMarks
from pipeline.problems import Notice
from pipeline.settings.stream import MAX_HOP
from pipeline.simulation.scenario import Scenario
from pipeline.spec import StreamSpec
from pipeline.types import (
    Candidate,
    Detection,
    Estimate,
    ExtendedDetection,
    ExtendedTrack,
    Span,
    Track,
)

VERSION = 1

if TYPE_CHECKING:
    SpecField = StreamSpec | None
    ScenarioField = Scenario | None
else:  # they come as maps, which `holding_array` then reads
    SpecField = ScenarioField = Any

Index = Annotated[int, Meta(ge=0, le=MAX_INDEX)]
Nanoseconds = Annotated[int, Meta(ge=-(2**63), le=2**63 - 1)]
Word = Annotated[str, Meta(max_length=MAX_NAME_CHARACTERS)]
Sentence = Annotated[str, Meta(max_length=2000)]
Hertz = Annotated[float, Meta(ge=1e-9, le=1e18)]
Figure = Annotated[float, Meta(ge=-1e300, le=1e300)]
# Not a tuple of three: in a union with a bounded float, that crashes msgspec 0.23.
Point = Annotated[tuple[Figure, ...], Meta(min_length=3, max_length=3)]
Positions = Annotated[tuple[Figure | Point, ...], Meta(max_length=MAX_CHANNELS)]
Place = Annotated[
    tuple[Annotated[float, Meta(ge=-1e9, le=1e9)], ...], Meta(min_length=2, max_length=3)
]
PoseRow = tuple[Place | None, Annotated[float, Meta(ge=0, le=360)] | None]
Content = Literal["samples", "windows", "estimates", "tracks"]
Report = Annotated[dict[Word, Index | Figure], Meta(max_length=64)]
Reports = Annotated[dict[Word, Report], Meta(max_length=8)]  # by role


def _read_field(header: Struct, name: str, kind: type) -> None:
    value = getattr(header, name)
    if value is not None and not isinstance(value, kind):
        force_setattr(header, name, holding_array(kind, value))


class Description(Struct, frozen=True):
    """All that a node must know of a stream. A feed that has sent nothing yet has no `info`."""

    session: Word  # names one numbering of samples and windows
    shard: Index = 0  # picks one of several next nodes
    max_wait_s: Annotated[float, Meta(gt=0)] | None = None  # None: a replay, which sheds nothing
    time_budget_s: Figure | None = None
    heading_deg: Figure | None = None
    max_windows: Index | None = None
    start: Index = 0  # the first sample
    info: SourceInfo | None = None
    spec: SpecField = None
    scenario: ScenarioField = None
    tracker_session: Word = ""  # names one life of the tracker
    # The problems of the input as a whole. The ingest node logs these, and those of `spec`.
    notices: Annotated[tuple[Notice, ...], Meta(max_length=64)] = ()

    def __post_init__(self) -> None:
        _read_field(self, "spec", StreamSpec)
        _read_field(self, "scenario", Scenario)

    @property
    def live(self) -> bool:
        return self.max_wait_s is not None


class Header(Struct, frozen=True, kw_only=True, tag_field="kind"):
    stream: Word
    seq: Index  # counts a stream's messages on one link


class Open(Header, frozen=True, tag="open"):
    cargo: Content
    description: Description
    unsettled: Annotated[int, Meta(ge=8, le=1024)] | None = None  # if it may send more than eight


class Samples(Header, frozen=True, tag="samples"):
    """One frame follows: (samples, channels) of `dtype`, or with `mean_of` covariances."""

    start: Index
    dtype: Literal["cf32", "cf64", "f32", "f64"]
    channels: Annotated[int, Meta(ge=1, le=MAX_CHANNELS)]
    centre_hz: Annotated[float, Meta(ge=0, le=1e18)] | None = None
    utc_ns: Nanoseconds | None = None
    flags: Annotated[tuple[Word, ...], Meta(max_length=16)] = ()
    born_ns: Nanoseconds = 0
    # A feed describes itself in every message, so that a receiver can join at any time.
    session: Word = ""
    sample_rate_hz: Hertz | None = None
    positions_wavelengths: Positions | None = None
    positions_m: Positions | None = None
    speed_m_s: Hertz | None = None
    scenario: ScenarioField = None  # what a simulated feed plays, from sample 0
    elevation_deg: tuple[Figure, Figure] | None = None  # the range to search
    mean_of: Annotated[int, Meta(ge=1, le=MAX_HOP)] | None = None
    route: list[tuple[Index, PoseRow]] | None = None  # a moving station's, across these samples

    def __post_init__(self) -> None:
        _read_field(self, "scenario", Scenario)


WindowRow = tuple[Span, Index, Annotated[float, Meta(ge=0, le=1e18)], Nanoseconds]
Measure = Annotated[float, Meta(ge=0, le=1e300)]
Wavenumber = Annotated[float, Meta(gt=0, le=1e18)]
Rows = Annotated[int, Meta(ge=0, le=MAX_CHANNELS)]
ChannelRow = tuple[Figure, Hertz, Wavenumber, Index, Measure, Rows, Rows, bool]
ScanRow = tuple[Measure, Annotated[list[ChannelRow], Meta(max_length=MAX_CHANNELS)]]
Spectrum = tuple[Figure, ...] | None
ResultRow = tuple[Estimate[Detection], tuple[Track, ...], Nanoseconds, Spectrum]
ExtendedRow = tuple[Estimate[ExtendedDetection], tuple[ExtendedTrack, ...], Nanoseconds, Spectrum]


class Windows(Header, frozen=True, tag="windows"):
    """Two frames follow: B wavenumbers, and covariances (windows, B, M, M)."""

    rows: Annotated[list[WindowRow], Meta(min_length=1, max_length=MAX_BATCH)]
    scan: ScanRow | None = None  # of the only window; its arrays follow in a third frame
    pseudo: bytes | None = None  # (windows, M, M); no frame, which a released node would refuse
    bursts: list[BurstRow | None] | None = None  # for each channel of the scan
    poses: list[PoseRow] | None = None  # for each row


class Results(Header, frozen=True, tag="results", omit_defaults=True):
    rows: Annotated[list[ResultRow], Meta(min_length=1, max_length=MAX_BATCH)]
    candidates: list[tuple[Candidate[Detection], ...] | None] | None = None  # for each row
    waveforms: Marks | None = None  # of candidates
    echoes: Marks | None = None  # of tracks
    bursts: BurstMarks | None = None  # of candidates
    curvatures: CurvatureMarks | None = None  # of candidates
    detection_waves: WaveMarks | None = None
    track_waves: WaveMarks | None = None
    behind: AngleMarks | None = None  # of tracks
    poses: list[PoseRow] | None = None  # for each row


class ExtendedResults(Header, frozen=True, tag="results", omit_defaults=True):
    """The same message, with longer tuples."""

    rows: Annotated[list[ExtendedRow], Meta(min_length=1, max_length=MAX_BATCH)]
    candidates: list[tuple[Candidate[ExtendedDetection], ...] | None] | None = None
    waveforms: Marks | None = None
    echoes: Marks | None = None
    bursts: BurstMarks | None = None
    curvatures: CurvatureMarks | None = None
    detection_waves: WaveMarks | None = None
    track_waves: WaveMarks | None = None
    behind: AngleMarks | None = None
    poses: list[PoseRow] | None = None


class Status(Header, frozen=True, tag="status"):
    reports: Reports


class Ending(Struct, frozen=True):
    """How a stream ended."""

    end: Index | None = None  # one past its last sample; None if it was cut short
    error: Sentence | None = None
    bad_input: bool = False


class End(Header, frozen=True, tag="end"):
    ending: Ending = Ending()
    reports: Reports = {}


class Credit(Header, frozen=True, tag="credit"):
    """The one message that goes upstream: all messages up to `seq` have been dealt with."""

    session: Word
    spectrum: bool = False  # someone downstream wants spectra
    stop: bool = False  # send no more of this stream
    refusal: Sentence | None = None
    behind: bool | None = None  # further windows would only be shed, so need not be made


AnyResults = Results | ExtendedResults
PlainHeader = Open | Samples | Windows | Results | Status | End | Credit
AnyHeader = PlainHeader | ExtendedResults
