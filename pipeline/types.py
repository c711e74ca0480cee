"""The values that pass between stages: Block → Window → Estimate → Result.

Angles are degrees clockwise from ahead (see `array.directions`). A line's are in [−90, 90].
Time is counted in input samples, and turned into seconds once, in `Window.time_s`.
"""

from dataclasses import dataclass
from typing import Any, Generic, NamedTuple

import numpy as np
from numpy.typing import NDArray
from typing_extensions import TypeVar

Real = NDArray[np.float64]
Complex = NDArray[np.complexfloating[Any, Any]]  # complex128
Indices = NDArray[np.int64]
Samples = NDArray[Any]  # float32, float64, complex64 or complex128

# A detection needs evidence of −ln(false-alarm rate). This many times as much makes a track.
DECISIVE = 3.0


@dataclass(frozen=True, slots=True)
class Block:
    """Consecutive samples of every sensor. A `start` beyond the last block's end marks a gap."""

    start: int  # index in the stream of samples[0]
    samples: Samples  # (samples, sensors)
    centre_hz: float | None = None  # IQ centre frequency where known; a change is a retune
    utc_ns: int | None = None  # Unix time of samples[0] where known
    flags: tuple[str, ...] = ()  # conditions that the source reports, such as "overdrive"
    mean_of: int | None = None  # `samples` is covariances (T, M, M), each of this many snapshots

    @property
    def length(self) -> int:
        """How many of the stream's samples it stands for."""
        return len(self.samples) * (self.mean_of or 1)

    @property
    def end(self) -> int:
        return self.start + len(self.samples) * (self.mean_of or 1)


class Span(NamedTuple):
    """Which stretch of the stream a window covers, and what was wrong with it."""

    seq: int  # place on the stream's grid of hops; a window lost to a gap leaves its number out
    start: int  # first input sample
    end: int  # one past the last input sample
    time_s: float  # centre, from the stream's start; in samples where the rate is unknown
    utc_ns: int | None = None  # Unix time of the centre
    invalid_samples: int = 0  # input snapshots in the span left out for NaN or infinity
    dead_channels: tuple[int, ...] = ()  # left out of the estimate
    flags: tuple[str, ...] = ()


class Window(NamedTuple):
    """All that the estimator needs of L snapshots, in B frequency bins (one when narrowband)."""

    span: Span
    covariance: Complex  # (B, M, M): R_b = Y_b·Y_bᴴ, a sum over snapshots and not a mean
    snapshots: int  # how many snapshots the sum holds; 0 if none was valid
    independent: float  # how many independent ones they are worth; fewer when frames overlap
    wavenumbers: Real  # (B,): wavelengths per unit of the array's positions, in each bin


class IqWindow(Window):
    """A narrowband window in which a mixer's image of each source would lie too."""

    pseudo: Complex  # (M, M): Y·Yᵀ, which shows a waveform that is another's conjugate

    @classmethod
    def of(cls, window: Window, pseudo: Complex) -> "IqWindow":
        both = cls(*window)
        both.pseudo = pseudo
        return both


class Burst(NamedTuple):
    """When a scan's transmitter was on, as shares of its window, and on how many frequencies."""

    begin: float
    end: float
    frequencies: int  # 0 for sparks, which fill the band


class Channel(NamedTuple):
    """An occupied part of a scanned band, as a narrowband window."""

    frequency_hz: float  # absolute where the centre is known
    bandwidth_hz: float
    wavenumber: float
    covariance: Complex  # (M, M), with `snapshots` and `independent` as in a `Window`
    snapshots: int
    independent: float
    # Where other transmitters reach into it, orthonormal rows (k, M) that tell its own from theirs:
    own: Complex  # what its own waveforms add to the span of `beneath`; no rows if it is alone
    beneath: Complex
    doubtful: bool = False  # it may be a stronger one's skirt, so one window cannot confirm it
    burst: Burst | None = None  # None if it stayed on one frequency throughout


class Scan(NamedTuple):
    channels: tuple[Channel, ...]  # by frequency
    noise_var: float  # the floor, summed over all that the samples hold


class ScanWindow(Window):
    """The window of a scan: that of the samples as they are, with the channels found in them."""

    scan: Scan

    @classmethod
    def of(cls, window: Window, scan: Scan) -> "ScanWindow":
        scanned = cls(*window)
        scanned.scan = scan
        return scanned


class Wave(NamedTuple):
    """A source's range or its speed, where the stream searches one of them."""

    range_m: float | None = None  # from the mean of the elements' positions
    range_std_m: float | None = None
    beyond_m: float | None = None  # in place of a range: it is far, and at least this far
    speed_m_s: float | None = None  # across a level array
    speed_std_m_s: float | None = None


class _Seen:
    """Programs unpack detections and tracks, so what is newer is an attribute and not an item.

    `noted` sets them. Each is None where it does not apply.
    """

    __slots__ = ()
    wave: Wave | None = None

    @property
    def range_m(self) -> float | None:
        return self.wave.range_m if self.wave else None

    @property
    def range_std_m(self) -> float | None:
        return self.wave.range_std_m if self.wave else None

    @property
    def far(self) -> bool | None:
        """Whether its wavefront is too flat to give a range."""
        return None if self.range_m is self.beyond_m is None else self.range_m is None

    @property
    def beyond_m(self) -> float | None:
        return self.wave.beyond_m if self.wave else None

    @property
    def speed_m_s(self) -> float | None:
        return self.wave.speed_m_s if self.wave else None

    @property
    def speed_std_m_s(self) -> float | None:
        return self.wave.speed_std_m_s if self.wave else None


class _OnLine:
    __slots__ = ()
    elevation_deg = frequency_hz = bandwidth_hz = None


class _DetectionItems(NamedTuple):
    angle_deg: float
    std_deg: float
    power_db: float  # per element and snapshot, relative to one input unit squared
    snr_db: float


class Detection(_DetectionItems, _OnLine, _Seen):
    """One source in one window of a linear array."""

    __slots__ = ()


class _ExtendedDetectionItems(NamedTuple):
    angle_deg: float
    std_deg: float
    power_db: float
    snr_db: float
    elevation_deg: float | None = None  # where the array is not a line
    frequency_hz: float | None = None  # in a scan
    bandwidth_hz: float | None = None


class ExtendedDetection(_ExtendedDetectionItems, _Seen):
    """A `Detection` with more to say. Its `std_deg` is the rms error along a great circle."""

    __slots__ = ()


AnyDetection = Detection | ExtendedDetection
# A decoder names the kind that it is to build. Other code can leave it out, which allows both.
D_co = TypeVar("D_co", bound=AnyDetection, default=AnyDetection, covariant=True)


class Curvature(NamedTuple):
    """That of a wavefront, 1/r. It is unbiased, and so may be negative for a far source."""

    per_m: float
    std_per_m: float
    lasting_per_m: float = 0.0  # the part of that error which is the same in every window


class Candidate(NamedTuple, Generic[D_co]):
    """A direction that one window gives the tracker: a detection, or one too faint to report."""

    detection: D_co
    evidence: float  # −ln of the chance that noise gives as good a one in any direction
    bias_var: float = 0.0  # the array's part of the error, in square degrees; unbiased, so signed
    elevation_std_deg: float = 0.0  # the part of `std_deg` along the meridian; the rest is across
    waveform: int = 0  # a window's candidates with one positive number carry one waveform
    burst: Burst | None = None  # that of its channel, in a scan
    curvature: Curvature | None = None  # where range is searched


class SolverReport(NamedTuple):
    """How the window's optimisation ended."""

    status: str
    gap: float  # certified relative distance from the optimum
    iterations: int


class Estimate(NamedTuple, Generic[D_co]):
    """The sources found in one window."""

    span: Span
    noise_var: float
    detections: tuple[D_co, ...]  # by increasing angle
    solver: SolverReport


class Findings(NamedTuple):
    """A window's estimate, and what the tracker is to weigh."""

    estimate: Estimate
    candidates: tuple[Candidate, ...] | None  # None: only the estimate's detections are known


class _Followed(_Seen):
    __slots__ = ()
    echo_of: int | None = None  # the id of a stronger track whose waveform this one carries
    behind_deg: float | None = None  # its source's true angle, if this is the mirror image of it


class _TrackItems(NamedTuple):
    id: int
    angle_deg: float
    rate_deg_s: float
    std_deg: float
    coasting: bool  # predicted only: this window held no detection of it


class Track(_TrackItems, _OnLine, _Followed):
    """One confirmed source, followed through time."""

    __slots__ = ()


class _ExtendedTrackItems(NamedTuple):
    id: int
    angle_deg: float
    rate_deg_s: float
    std_deg: float
    coasting: bool
    elevation_deg: float | None = None  # where the array is not a line
    frequency_hz: float | None = None  # in a scan
    bandwidth_hz: float | None = None


class ExtendedTrack(_ExtendedTrackItems, _Followed):
    """A `Track` with more to say."""

    __slots__ = ()


AnyTrack = Track | ExtendedTrack
_Item = TypeVar("_Item", bound=AnyDetection | AnyTrack)


class _Noted(tuple[Any, ...]):
    """Has attributes of its own, and keeps them."""

    def _replace(self, **items: Any) -> Any:
        return noted(super()._replace(**items), **vars(self))  # type: ignore[misc]

    def __repr__(self) -> str:
        notes = vars(self) | (vars(self).get("wave") or Wave())._asdict() | {"wave": None}
        shown = "".join(f", {name}={x!r}" for name, x in notes.items() if x is not None)
        return f"{type(self).__bases__[1](*self)!r}"[:-1] + f"{shown})"

    def __reduce__(self) -> tuple[Any, ...]:
        return noted, (type(self).__bases__[1](*self),), vars(self)


_NOTED: dict[type, Any] = {
    kind: type(kind.__name__, (_Noted, kind), {})
    for kind in (Detection, ExtendedDetection, Track, ExtendedTrack)
}


def noted(item: _Item, **attributes: Any) -> _Item:
    """A copy of a detection or a track, with these attributes besides those that it has."""
    copy = _NOTED.get(type(item), type(item))(*item)
    vars(copy).update(notes_of(item), **attributes)
    return copy


def notes_of(item: AnyDetection | AnyTrack) -> dict[str, Any]:
    return getattr(item, "__dict__", {})


def as_echo(track: AnyTrack, of: int | None) -> AnyTrack:
    """`track`, with `of` as its `echo_of`."""
    return track if of == track.echo_of else noted(track, echo_of=of)


class Result(NamedTuple):
    """A window's estimate, and the tracks after it."""

    estimate: Estimate
    tracks: tuple[AnyTrack, ...]
