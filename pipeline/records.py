"""A result as the JSON object that is published for each window."""

from collections import Counter
from collections.abc import Mapping
from math import isfinite
from typing import Any

from pipeline.problems import read_flags
from pipeline.types import AnyDetection, AnyTrack, Detection, Result, Track

__all__ = ["RECORD_VERSION", "to_record"]

RECORD_VERSION = 1
EXTENSIONS = ("elevation_deg", "frequency_hz", "bandwidth_hz")
RANGE_FIELDS = ("range_m", "range_std_m", "far", "beyond_m")
SPEED_FIELDS = ("speed_m_s", "speed_std_m_s")

# JSON has no NaN or Infinity, and readers expect numbers, so these stand in for them.
_WIDEST_STD_DEG = 180.0
_LARGEST_DB = 999.0
_LARGEST = 1e300


def to_record(result: Result, stream: str = "default") -> dict[str, Any]:
    """Plain Python values, all finite. The fields for faults appear only when there is one."""
    span, noise_var, detections, solver = result.estimate
    record: dict[str, Any] = {
        "v": RECORD_VERSION,
        "stream": stream,
        "seq": int(span.seq),
        "start": int(span.start),
        "end": int(span.end),
        "time": float(span.time_s),
        "noise_var": _finite(noise_var, _LARGEST, unknown=0.0),
        "detections": [
            {
                "angle_deg": float(detection.angle_deg),
                "std_deg": _finite(detection.std_deg, _WIDEST_STD_DEG, unknown=_WIDEST_STD_DEG),
                "power_db": _finite(detection.power_db, _LARGEST_DB, unknown=-_LARGEST_DB),
                "snr_db": _finite(detection.snr_db, _LARGEST_DB, unknown=-_LARGEST_DB),
                **_extension(detection),
            }
            for detection in detections
            if isfinite(detection.angle_deg)
        ],
        "tracks": [
            {
                "id": int(track.id),
                "angle_deg": float(track.angle_deg),
                "rate_deg_s": _finite(track.rate_deg_s, _LARGEST, unknown=0.0),
                "std_deg": _finite(track.std_deg, _WIDEST_STD_DEG, unknown=_WIDEST_STD_DEG),
                "coasting": bool(track.coasting),
                **_extension(track),
                **({} if track.echo_of is None else {"echo_of": int(track.echo_of)}),
            }
            for track in result.tracks
            if isfinite(track.angle_deg)
        ],
        "solver": {
            "status": str(solver.status),
            "gap": _finite(solver.gap, 1.0, unknown=1.0),
            "iterations": int(solver.iterations),
        },
    }
    if span.invalid_samples:
        record["invalid_samples"] = int(span.invalid_samples)
    if span.dead_channels:
        record["dead_channels"] = [int(channel) for channel in span.dead_channels]
    if span.flags:
        flags, problems = read_flags(span.flags)
        record["flags"] = list(flags)
        if named := {code: list(channels) for code, channels in problems if channels}:
            record["problem_channels"] = named
    return record


def usual_echoes(heard: Mapping[int, Counter[int | None]]) -> dict[int, int]:
    """The tracks that were echoes in most of their windows, each with its source, which is none.

    `heard` counts each track's windows by its `echo_of` in them. An echo of a track that is not
    there stands for its source. So does the longest of several that were echoes of each other.
    """
    sources = {}
    for track, windows in heard.items():
        named = {
            of: n for of, n in windows.items() if of is not None and of != track and of in heard
        }
        if 2 * sum(named.values()) > windows.total():
            sources[track] = max(named, key=named.__getitem__)

    def last(track: int) -> int:
        """Where the chain from it ends, or first comes back on itself."""
        passed = set()
        while track in sources and track not in passed:
            passed.add(track)
            track = sources[track]
        return track

    for track in sorted(sources, key=lambda each: -heard[each].total()):
        if last(track) == track:
            del sources[track]
    return {track: last(track) for track in sources}


def _extension(item: AnyDetection | AnyTrack) -> dict[str, float]:
    """The fields that only some streams have."""
    if item.wave is None and isinstance(item, (Detection, Track)):
        return {}
    values = {name: getattr(item, name) for name in EXTENSIONS}
    values |= item.wave._asdict() if item.wave else ()
    given = {name: _finite(x, _LARGEST, unknown=0.0) for name, x in values.items() if x is not None}
    return given | {"far": True} if "beyond_m" in given else given


def _finite(value: float, infinite: float, unknown: float) -> float:
    """`value`, or ±`infinite` for ±∞, or `unknown` for NaN."""
    if isfinite(value):
        return float(value)
    return infinite if value > 0 else -infinite if value < 0 else unknown
