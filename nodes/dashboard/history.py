"""What the dashboard remembers of one stream, in the form in which pages get it."""

import time
from collections import deque
from itertools import count, islice
from typing import Annotated, Any

import msgspec
import numpy as np
from msgspec import Meta, Struct
from numpy.typing import ArrayLike

from nodes.limits import MAX_CHANNELS
from nodes.runtime.health import SILENCE_S

_ROWS = 600

_STEPS_PER_DB = 4
_UNWELL = {"no data": "the feed has stopped", "stalled": "a node is not answering"}
_epochs = count()

Angle = Annotated[float, Meta(ge=-360, le=360)]
Elevation = Annotated[float, Meta(ge=-90, le=90)]
Hertz = Annotated[float, Meta(ge=-1e18, le=1e18)]
Positive = Annotated[float, Meta(ge=0, le=1e300)]
Decibels = Annotated[float, Meta(ge=-1000, le=1000)]
Levels = Annotated[list[Decibels], Meta(min_length=2, max_length=2048)]
Few = Meta(max_length=MAX_CHANNELS)


class Source(Struct, omit_defaults=True, kw_only=True):
    angle_deg: Angle
    elevation_deg: Elevation | None = None
    frequency_hz: Hertz | None = None
    bandwidth_hz: Hertz | None = None
    bearing_deg: Angle | None = None


class Detection(Source):
    snr_db: float


class Track(Source):
    id: int
    std_deg: Annotated[float, Meta(ge=0)]
    rate_deg_s: float
    coasting: bool
    range_m: Positive | None = None
    beyond_m: Positive | None = None
    speed_m_s: Positive | None = None
    echo_of: int | None = None


class TrueSource(Source):
    id: int


class Sky(Struct):
    """A row of levels for each elevation."""

    first_deg: Elevation
    last_deg: Elevation
    power_db: Annotated[list[Levels], Meta(min_length=2, max_length=256)]

    def __post_init__(self) -> None:
        if self.first_deg >= self.last_deg or len(set(map(len, self.power_db))) > 1:
            raise ValueError("the sky is not a grid")


class Spectrum(Struct):
    """The part of a published spectrum message that is drawn."""

    time: Annotated[float, Meta(ge=-1e19, le=1e19)]
    tracker_session: str
    lost_windows: int  # so far
    power_db: Levels
    detections: Annotated[list[Detection], Few]
    tracks: Annotated[list[Track], Few]
    truth: Annotated[list[TrueSource], Few] | None = None
    last_deg: Annotated[float, Meta(ge=90, le=180)] = 90.0  # the first is its negative
    heading_deg: Angle | None = None
    sky: Sky | None = None


class Problem(Struct):
    problem: Annotated[str, Meta(max_length=64)]
    message: Annotated[str, Meta(max_length=8000)]
    windows: int
    current: bool


class Health(Struct):
    """The part of a heartbeat that is shown."""

    state: str
    error: str | None = None
    sample_age_s: float | None = None
    sample_rate_hz: float | None = None
    windows: int = 0
    windows_per_s: float = 0.0
    latency_p50_s: float | None = None
    latency_p99_s: float | None = None
    lost_windows: int = 0
    lost_samples: int = 0
    gap: float | None = None
    solver: dict[str, int] = {}
    problems: Annotated[list[Problem], Meta(max_length=64)] = []


class History:
    """The latest heartbeat, and the latest rows of the waterfall, each encoded once."""

    def __init__(self) -> None:
        self.heard_at = time.monotonic()
        self._health = Health("waiting")
        self._session: str | None = None
        self.clear()

    def clear(self) -> None:
        self.epoch = next(_epochs)  # names one run of rows
        self.count = 0  # of the rows in this epoch
        self._rows: deque[msgspec.Raw] = deque(maxlen=_ROWS)
        self._last: Spectrum | None = None
        self._added_at = 0.0

    def take(self, kind: str, body: dict[str, Any]) -> None:
        """Raises msgspec.ValidationError for a message that cannot be shown."""
        message = msgspec.convert(body, Health if kind == "health" else Spectrum)
        if body["session"] != self._session:
            self._session = body["session"]
            self.clear()
        self.heard_at = time.monotonic()
        if isinstance(message, Health):
            self._health = message
        elif isinstance(message, Spectrum) and (not self._last or message.time > self._last.time):
            self._add(message)

    def _add(self, spectrum: Spectrum) -> None:
        last = self._last
        row = {
            "time": spectrum.time,
            "levels": _levels(spectrum.power_db),
            "detections": spectrum.detections,
            "tracks": spectrum.tracks,
            "truth": spectrum.truth,
            "new_ids": last is None or last.tracker_session != spectrum.tracker_session,
            "after_loss": last is None
            or last.lost_windows != spectrum.lost_windows
            or self.heard_at > self._added_at + SILENCE_S,
        }
        self._rows.append(msgspec.Raw(msgspec.json.encode(row)))
        self._last, self._added_at, self.count = spectrum, self.heard_at, self.count + 1

    def rows_since(self, seen: int) -> list[msgspec.Raw]:
        """Those after the first `seen`, as far as they are still here."""
        return list(islice(self._rows, max(len(self._rows) - (self.count - seen), 0), None))

    def view(self) -> dict[str, Any]:
        """What only the latest row needs: the extent of the axes, and the sky."""
        assert self._last is not None
        view: dict[str, Any] = {"edge": self._last.last_deg, "heading": self._last.heading_deg}
        if sky := self._last.sky:
            ends = {"low": sky.first_deg, "high": sky.last_deg, "rows": len(sky.power_db)}
            view["sky"] = ends | {"levels": _levels(sky.power_db)}
        return view

    def condition(self) -> tuple[str, str]:
        """One of waiting, live, stale, ended and failed, and its cause in words."""
        health, silence_s = self._health, time.monotonic() - self.heard_at
        if health.state in ("ended", "failed"):
            return health.state, health.error or ""
        if self._session is None:
            return "waiting", "the nodes are starting"
        if silence_s > SILENCE_S:
            return "stale", f"the publisher has been silent for {silence_s:.0f} s"
        if health.state == "ok":
            return "live", ""
        if health.state == "waiting":
            return "waiting", "no samples have come yet"
        age = f", with no samples for {health.sample_age_s:.0f} s" if health.sample_age_s else ""
        return "stale", _UNWELL.get(health.state, health.state) + age

    def status(self) -> dict[str, Any]:
        state, cause = self.condition()
        return msgspec.structs.asdict(self._health) | {"state": state, "cause": cause}


def _levels(power_db: ArrayLike) -> bytes:
    """A byte for each, in steps over the lowest."""
    steps = (np.asarray(power_db) - np.min(power_db)) * _STEPS_PER_DB
    return steps.round().clip(max=255).astype(np.uint8).tobytes()
