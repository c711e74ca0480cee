"""A stream's records, summed up as the sources that were in it."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from statistics import median
from typing import Any, NamedTuple

import numpy as np

from nodes.output.formats import Record
from pipeline.array.directions import apart_deg, unit_vectors
from pipeline.records import SPEED_FIELDS, usual_echoes
from pipeline.types import Real

# A source lasts if it was heard this share as often as the commonest one, or in this many windows.
_LASTING_SHARE, _LASTING_WINDOWS = 0.1, 50
# Two tracks are at one place within three of their standard errors, kept between these limits.
_SAME_PLACE_DEG = 3.0, 10.0
_SAME_SPEED = 0.1, 0.3  # likewise, as shares of the speed


class _Items(NamedTuple):
    angle_deg: float
    std_deg: float  # its stated error, or its rms distance from there if that is more
    elevation_deg: float | None
    bearing_deg: float | None
    frequency_hz: float | None
    bandwidth_hz: float | None
    snr_db: float | None
    first_time: float
    last_time: float
    first_angle_deg: float
    last_angle_deg: float
    windows: int  # in which it was heard
    track_ids: tuple[int, ...]


class FoundSource(_Items):
    """One source, where it usually was. What does not apply to its stream is None.

    Programs unpack it, so what follows are attributes and not items.
    """

    echo_of: int | None = None  # one of the `track_ids` of the source whose waveform it carries
    range_m: float | None = None
    range_std_m: float | None = None
    far: bool | None = None  # it has no range, and is at least `beyond_m` away
    beyond_m: float | None = None
    speed_m_s: float | None = None
    speed_std_m_s: float | None = None

    def __repr__(self) -> str:
        notes = {"echo_of": self.echo_of} | vars(self)
        return super().__repr__()[:-1] + "".join(f", {k}={x}" for k, x in notes.items()) + ")"


class _Observation(NamedTuple):
    window: int  # its place among the records
    life: int  # of the tracker, since an id may be given again after a restart
    time: float
    seen: dict[str, Any]  # a track or a detection
    snr_db: float | None


class _Cluster:
    """The observations of one source, in order of time."""

    def __init__(self, observations: list[_Observation], turns: bool = False) -> None:
        """If the array `turns`, it is placed by its bearings, where it has any."""
        self.observations = sorted(observations, key=lambda each: each.window)
        self.windows = {each.window for each in observations}
        seen = [each.seen for each in self.observations]
        borne = [each for each in seen if "bearing_deg" in each] if turns else []
        seen, self.turns, self.angle = borne or seen, turns, "bearing_deg" if borne else "angle_deg"
        self.vectors = _vectors(seen, self.angle)
        # The observation that is nearest the median, which is on the path even of one that circles.
        middle = np.linalg.norm(self.vectors - np.median(self.vectors, axis=0), axis=1).argmin()
        self.usual, self.vector = seen[middle], self.vectors[middle]
        self.std_deg = median(each.seen.get("std_deg", 0.0) for each in observations)

    def resumes(self, other: "_Cluster") -> bool:
        """Whether this is the other source, heard at another time."""
        reach_deg = np.clip(3 * np.hypot(self.std_deg, other.std_deg), *_SAME_PLACE_DEG)
        return (
            _same_channel(self.usual, other.usual)
            and self.angle == other.angle
            and _speeds_apart(self.usual, other.usual) <= 1
            and self.windows.isdisjoint(other.windows)
            and bool(apart_deg(self.vector, other.vector) <= reach_deg)
        )

    def source(self) -> FoundSource:
        first, last, usual = self.observations[0], self.observations[-1], self.usual
        spread_deg = float(np.sqrt(np.mean(apart_deg(self.vectors, self.vector) ** 2)))
        levels_db = [each.snr_db for each in self.observations if each.snr_db is not None]
        source = FoundSource(
            usual["angle_deg"],
            max(self.std_deg, spread_deg),
            usual.get("elevation_deg"),
            usual.get("bearing_deg"),
            usual.get("frequency_hz"),
            usual.get("bandwidth_hz"),
            median(levels_db) if levels_db else None,
            first.time,
            last.time,
            first.seen["angle_deg"],
            last.seen["angle_deg"],
            len(self.windows),
            tuple(sorted({each.seen["id"] for each in self.observations if "id" in each.seen})),
        )
        vars(source).update(_wave([each.seen for each in self.observations]))
        return source


def _wave(seen: list[dict[str, Any]]) -> dict[str, Any]:
    """The usual range or speed, with its stated error or its spread, whichever is more."""
    beyond_m = [each["beyond_m"] for each in seen if "beyond_m" in each]
    if 2 * len(beyond_m) > len(seen):
        return {"far": True, "beyond_m": median(beyond_m)}
    for name, error in ("range_m", "range_std_m"), SPEED_FIELDS:
        if own := [each for each in seen if name in each]:
            usual = median(each[name] for each in own)
            spread = float(np.sqrt(np.mean([(each[name] - usual) ** 2 for each in own])))
            std = max(median(each.get(error, 0.0) for each in own), spread)
            return {name: usual, error: std} | ({"far": False} if name == "range_m" else {})
    return {}


def _speeds_apart(a: dict[str, Any], b: dict[str, Any]) -> float:
    """Above 1 for two kinds of wave."""
    if "speed_m_s" not in a or "speed_m_s" not in b:
        return 0.0
    errors = [each.get("speed_std_m_s", 0.0) / each["speed_m_s"] for each in (a, b)]
    reach = np.clip(3 * np.hypot(*errors), *_SAME_SPEED)
    return float(abs(np.log(a["speed_m_s"] / b["speed_m_s"])) / reach)


def sources_of(records: Sequence[Record]) -> tuple[list[FoundSource], list[FoundSource]]:
    """The lasting sources and the brief ones. A single window's detections all count as lasting."""
    clusters = _detections(records[0]) if len(records) == 1 else _joined(_tracks(records))
    clusters.sort(key=lambda each: (each.usual.get("frequency_hz") or 0, each.usual["angle_deg"]))
    most = max((len(each.windows) for each in clusters), default=0)
    least = min(_LASTING_SHARE * most, _LASTING_WINDOWS)
    lasting = [each for each in clusters if len(each.windows) >= least]
    brief = [each for each in clusters if len(each.windows) < least]
    # What lasts is no echo of what does not: it is then the best that is known of its source.
    return _marked(lasting), _marked(lasting + brief)[len(lasting) :]


def _marked(clusters: list[_Cluster]) -> list[FoundSource]:
    """Their sources, with `echo_of` where most of one's windows made it an echo of the others."""
    owners = {
        (each.life, each.seen["id"]): place
        for place, cluster in enumerate(clusters)
        for each in cluster.observations
        if "id" in each.seen
    }
    heard = {
        place: Counter(owners.get((x.life, x.seen.get("echo_of"))) for x in cluster.observations)
        for place, cluster in enumerate(clusters)
    }
    sources = [cluster.source() for cluster in clusters]
    for echo, source in usual_echoes(heard).items():
        sources[echo].echo_of = clusters[source].usual["id"]
    return sources


def _detections(record: Record) -> list[_Cluster]:
    """Those of an echo and of its source take their tracks' ids, by which one names the other."""
    detections = [dict(each) for each in record["detections"]]
    named = {track.get("echo_of") for track in record["tracks"]}
    for track in record["tracks"]:
        if ("echo_of" in track or track["id"] in named) and (own := _nearest(track, detections)):
            own |= {"id": track["id"], "echo_of": track.get("echo_of")}
    return [_Cluster([_Observation(0, 0, record["time"], x, x.get("snr_db"))]) for x in detections]


def _tracks(records: Sequence[Record]) -> list[_Cluster]:
    heard: dict[tuple[int, int], list[_Observation]] = defaultdict(list)
    life = 0
    for window, record in enumerate(records):
        life += bool(record.get("restart"))
        for track in record["tracks"]:
            if not track.get("coasting"):
                snr_db = _nearest(track, record["detections"]).get("snr_db")
                observation = _Observation(window, life, record["time"], track, snr_db)
                heard[life, track["id"]].append(observation)
    turns = len({record.get("station", {}).get("heading_deg") for record in records}) > 1
    return [_Cluster(observations, turns) for observations in heard.values()]


def _joined(tracks: list[_Cluster]) -> list[_Cluster]:
    """A source that falls silent and comes back has several tracks. Each joins a longer one."""
    leaders: list[tuple[_Cluster, list[_Observation]]] = []
    for track in sorted(tracks, key=lambda each: -len(each.windows)):
        for leader, observations in leaders:
            if track.resumes(leader):
                leader.windows |= track.windows
                observations += track.observations
                break
        else:
            leaders.append((track, list(track.observations)))
    return [_Cluster(observations, leader.turns) for leader, observations in leaders]


def _nearest(track: dict[str, Any], detections: list[dict[str, Any]]) -> dict[str, Any]:
    """The nearest detection, or an empty one if none is near."""
    own = [x for x in detections if _same_channel(track, x) and _speeds_apart(track, x) <= 1]
    if not own:
        return {}
    vectors = _vectors([track, *own])
    distances_deg = apart_deg(vectors[1:], vectors[0])
    near = distances_deg.min() <= _SAME_PLACE_DEG[1]
    return own[int(distances_deg.argmin())] if near else {}


def _same_channel(a: dict[str, Any], b: dict[str, Any]) -> bool:
    apart_hz = abs((a.get("frequency_hz") or 0) - (b.get("frequency_hz") or 0))
    return bool(2 * apart_hz <= max(a.get("bandwidth_hz") or 0, b.get("bandwidth_hz") or 0))


def _vectors(seen: list[dict[str, Any]], angle: str = "angle_deg") -> Real:
    elevations_deg = [each.get("elevation_deg") or 0.0 for each in seen]
    return unit_vectors([each[angle] for each in seen], elevations_deg)
