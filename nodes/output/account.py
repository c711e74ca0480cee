"""A stream's published windows: each as its record, and all together as figures."""

import time
import zlib
from collections import Counter, deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from nodes.output.empty import Untracked
from nodes.output.formats import Record, extensions_of, station_columns, utc_text
from nodes.output.problems import StreamProblems
from nodes.wire.headers import Description
from nodes.wire.items import Item
from pipeline.array.geometry import LinearArray
from pipeline.array.spatial import Array
from pipeline.problems import Notice, Problem, flagged
from pipeline.records import RANGE_FIELDS, SPEED_FIELDS, to_record, usual_echoes
from pipeline.spec import StreamSpec
from pipeline.station.route import Pose
from pipeline.types import AnyTrack

# Places in the publisher's row of memory.
_SESSION, _TRACKER, _NEXT, _WINDOWS, _LOST = range(5)

_MOST_TRACKS = 200  # in the summary; the shortest make way
_RATE_SPAN_S = 2.0
_NEAR_DEG = 5.0  # or three standard deviations: a detection this near a track is of its source
_ROUND = 0.02  # of its radius, by which a level circle may be uneven


@dataclass(slots=True)
class _Life:
    """A track as it was first and last seen, not coasting."""

    first_time: float
    first: Record
    last_time: float
    last: Record
    windows: int = 0
    echo_of: Counter[int | None] = field(default_factory=Counter)  # its windows

    def summary(self) -> dict[str, float]:
        first, last = self.first, self.last
        ends = {
            f"{end}_{name}": track[name]
            for name in ("angle_deg", "elevation_deg")
            for end, track in (("first", first), ("last", last))
            if name in track
        }
        names: tuple[str, ...] = "id", "std_deg", "bearing_deg", "frequency_hz", "bandwidth_hz"
        names += RANGE_FIELDS + SPEED_FIELDS
        latest = {name: last[name] for name in names if name in last}
        times = {"first_time": self.first_time, "last_time": self.last_time}
        return latest | times | ends | {"windows": self.windows}


class Account:
    """Every window due is either published or counted as lost, since each has its own `seq`.

    With `whole`, the account runs from the stream's start, and else from the first window seen.
    """

    def __init__(self, name: str, description: Description, memory: memoryview, whole: bool):
        self.name, self._memory, self._whole = name, memory, whole
        if memory[_SESSION] != (session := _digest(description.session)):
            memory[_SESSION], memory[_NEXT], memory[_WINDOWS], memory[_LOST] = session, -1, 0, 0
        self.tracker, self._next, self.windows, self.lost_windows = memory[_TRACKER : _LOST + 1]
        self.latest: Record | None = None
        self.solver: Counter[str] = Counter()
        self.problems = StreamProblems()
        self._untold: list[Notice] = []
        self._untracked = Untracked()
        self._tracks: dict[int, _Life] = {}
        self._latencies_ns: deque[int] = deque(maxlen=1000)
        self._counts: deque[tuple[float, int]] = deque([(time.monotonic(), self.windows)])
        self.describe(description)

    def describe(self, description: Description) -> None:
        self.description, info = description, description.info
        self.extensions = extensions_of(description.spec) + station_columns(info)
        self._moving = bool(info and info.moving)
        self._pose = Pose(info.place if info else None, description.heading_deg)  # the latest
        self.problems.know(description.notices)
        self.problems.know(description.spec.notices() if description.spec else ())
        self._standing = [notice.problem for notice in description.notices]
        self._described_tracker = _digest(description.session + description.tracker_session)
        if self._next < 0 and self._whole and description.spec is not None:
            self._next = -(-description.start // description.spec.plan.hop_samples)

    def record(self, item: Item) -> Record | None:
        """None for a window that was published already."""
        span, description = item.value.estimate.span, self.description
        if span.seq < self._next:
            return None
        result, problems = item.value, self._standing
        if self._moving:
            self._pose = item.pose or Pose()
            unknown = zip(self._pose, (Problem("no-place"), Problem("no-heading")), strict=True)
            problems = problems + [problem for known, problem in unknown if known is None]
        if problems:
            estimate = result.estimate._replace(span=flagged(span, problems))
            result = result._replace(estimate=estimate)
        record = to_record(result, self.name)
        if span.utc_ns is not None:
            record["utc"] = utc_text(span.utc_ns)
        if self._moving or self._pose.place:
            record["station"] = self._pose.fields()
        if self._pose.heading_deg is not None:
            _add_bearings(record, self._pose.heading_deg, result.tracks)
        if span.seq > self._next >= 0:
            record["lost_windows"] = span.seq - self._next
            self.lost_windows += span.seq - self._next
        if description.live:
            record |= self.sessions()
            if self.tracker not in (0, self._described_tracker):
                record["restart"] = True
        self.tracker, self._next = self._described_tracker, span.seq + 1
        self._note(record, item.born_ns)
        return record

    def news(self) -> list[Notice]:
        """The problems that records have shown since the last call, and that are to be logged."""
        news, self._untold = self._untold, []
        return news

    def why_empty(self, levels_db: Mapping[str, float]) -> dict[str, Any] | None:
        """None if there has been a track, or no window."""
        if self._tracks or self.latest is None or self.description.spec is None:
            return None
        return self._untracked.explain(self.description.spec, levels_db)

    def commit(self) -> None:
        """The records so far are out, and a restarted publisher must not count them as lost."""
        memory = self._memory
        memory[_TRACKER], memory[_NEXT] = self.tracker, self._next
        memory[_WINDOWS], memory[_LOST] = self.windows, self.lost_windows

    def close(self, end: int | None) -> None:
        """Count the windows that were due before sample `end` and never came."""
        if end is not None and self.description.spec is not None and self._next >= 0:
            due = max(self.description.spec.windows_due(end), self._next)
            self.lost_windows, self._next = self.lost_windows + due - self._next, due
            self.commit()

    def sessions(self) -> dict[str, str]:
        description = self.description
        return {"session": description.session, "tracker_session": description.tracker_session}

    def figures(self) -> dict[str, Any]:
        now, counts = time.monotonic(), self._counts
        while len(counts) > 1 and counts[1][0] < now - _RATE_SPAN_S:
            counts.popleft()
        rate = (self.windows - counts[0][1]) / max(now - counts[0][0], 0.1)
        counts.append((now, self.windows))
        latencies = sorted(self._latencies_ns)
        info, spec = self.description.info, self.description.spec
        return {
            "live": self.description.live,
            "windows": self.windows,
            "windows_expected": spec.windows_due(info.samples)
            if spec and info and info.samples
            else None,
            "next_seq": max(self._next, 0),
            "lost_windows": self.lost_windows,
            "windows_per_s": round(rate, 2),
            "latency_p50_s": latencies[len(latencies) // 2] / 1e9 if latencies else None,
            "latency_p99_s": latencies[len(latencies) * 99 // 100] / 1e9 if latencies else None,
            "solver": dict(self.solver),
            "gap": self.latest and self.latest["solver"]["gap"],
            "sample_rate_hz": info and info.sample_rate_hz,
            "problems": self.problems.figures(),
        }

    def receiver(self, centre_hz: float | None) -> dict[str, Any]:
        """Where the array faces, and what it listens to now that its samples have this centre."""
        spec, heading_deg = self.description.spec, self._pose.heading_deg
        return {
            "heading_deg": None if heading_deg is None else heading_deg % 360,
            "frequency_hz": spec and _frequency_hz(spec, centre_hz),
            "shape": spec and _shape(spec.array),
        }

    def summary(self) -> list[dict[str, float]]:
        """Each track's life so far."""
        echoes = usual_echoes({id_: life.echo_of for id_, life in self._tracks.items()})
        return [
            life.summary() | ({"echo_of": echoes[id_]} if id_ in echoes else {})
            for id_, life in self._tracks.items()
        ]

    def _note(self, record: Record, born_ns: int) -> None:
        self.windows += 1
        self.latest = record
        self._latencies_ns.append(time.time_ns() - born_ns)
        status = record["solver"]["status"]
        self.solver[status if status in self.solver or len(self.solver) < 16 else "other"] += 1
        self._untold += self.problems.read(record)
        if not self._tracks:
            self._untracked.read(record)
        for track in record["tracks"]:
            if track["coasting"]:
                continue
            now = record["time"], track
            if (life := self._tracks.get(track["id"])) is None:
                if len(self._tracks) >= _MOST_TRACKS:
                    del self._tracks[min(self._tracks, key=lambda id_: self._tracks[id_].windows)]
                life = self._tracks[track["id"]] = _Life(*now, *now)
            life.last_time, life.last = now
            life.windows += 1
            if (of := track.get("echo_of")) in life.echo_of or len(life.echo_of) < _MOST_TRACKS:
                life.echo_of[of] += 1


def _add_bearings(record: Record, heading_deg: float, tracks: Sequence[AnyTrack]) -> None:
    """A detection is on the same side of the array as the track that it belongs to."""
    mirrors = {t.id: t.angle_deg + t.behind_deg for t in tracks if t.behind_deg is not None}
    for source in record["detections"] + record["tracks"]:
        angle_deg = source["angle_deg"]
        if mirrors and (own := source.get("id") or _owner(source, tracks)) in mirrors:
            angle_deg = mirrors[own] - angle_deg
        source["bearing_deg"] = (heading_deg + angle_deg) % 360 % 360


def _owner(detection: Record, tracks: Sequence[AnyTrack]) -> int | None:
    hertz = detection.get("frequency_hz", 0)
    apart_deg = {
        track.id: abs(track.angle_deg - detection["angle_deg"])
        for track in tracks
        if 2 * abs((track.frequency_hz or 0) - hertz) <= (track.bandwidth_hz or 0)
    }
    nearest = min(apart_deg, key=apart_deg.__getitem__, default=None)
    near = nearest is not None and apart_deg[nearest] <= max(_NEAR_DEG, 3 * detection["std_deg"])
    return nearest if near else None


def _frequency_hz(spec: StreamSpec, centre_hz: float | None) -> float | None:
    """The carrier or the tone, or else the middle of the band used."""
    first_hz = spec.baseband_origin_hz
    now_hz = first_hz if spec.real or centre_hz is None else centre_hz
    if (band := spec.plan.band) is None or (spec.real and spec.frequency_hz):
        return (spec.frequency_hz or first_hz) + now_hz - first_hz or None
    return now_hz + band.at_baseband(now_hz).middle_hz


def _shape(array: Array) -> str:
    if isinstance(array, LinearArray):
        return "line"
    offsets = array.points - array.points.mean(axis=0)
    radii = np.linalg.norm(offsets, axis=1)
    uneven = max(np.ptp(radii), np.ptp(offsets[:, 2]))
    return "circle" if uneven < _ROUND * radii.max() else "other"


def _digest(text: str) -> int:
    return 1 + zlib.crc32(text.encode())
