"""Scoring a results file, and holding the score against limits."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict
from pathlib import Path

from nodes.reports.results import read_results
from nodes.reports.truth import read_truth
from pipeline.errors import InputError
from pipeline.metrics.distance import direction_of
from pipeline.metrics.scoring import Observation, Score, score

_LABELS = {
    "windows": "Windows scored",
    "rmse_deg": "Track RMSE (°)",
    "detection_rmse_deg": "Detection RMSE (°)",
    "crb_ratio": "Detection error over Cramér-Rao bound",
    "misses": "Misses (source-windows)",
    "miss_rate": "Miss rate",
    "false_tracks": "False tracks",
    "false_track_windows": "False track-windows",
    "id_switches": "Id switches",
    "gospa": "GOSPA (°)",
}

Limits = Mapping[str, float | None]


def evaluate(
    results: Path, truth: Path, stream: str | None = None, cutoff_deg: float = 5.0
) -> Score:
    """Score one stream of a results file against a truth file."""
    return score(_observations(results, stream), read_truth(truth), cutoff_deg)


def exceeded(figures: Score, limits: Limits) -> list[str]:
    """The figures above their limits. One that could not be measured meets no limit."""
    values = asdict(figures)
    return [
        key
        for key, limit in limits.items()
        if limit is not None and (values[key] is None or not values[key] <= limit)
    ]


def table(figures: Score, limits: Limits) -> str:
    failed = exceeded(figures, limits)
    lines = []
    for key, value in asdict(figures).items():
        shown = "n/a" if value is None else f"{value:.3g}" if isinstance(value, float) else value
        line = f"{_LABELS[key]:38} {shown:>9}"
        if limits.get(key) is not None:
            line += f"   {'FAIL' if key in failed else 'ok  '} (limit {limits[key]:g})"
        lines.append(line)
    return "\n".join(lines)


def _observations(path: Path, stream: str | None) -> Iterator[Observation]:
    first = None
    for record in read_results(path, stream):
        first = record.stream if first is None else first
        if record.stream != first:
            raise InputError(
                f"{path} holds several streams, such as {first!r} and {record.stream!r}: "
                "choose one with --stream"
            )
        yield Observation(
            record.time,
            record.end - record.start,
            [direction_of(detection) for detection in record.detections],
            {track.id: direction_of(track) for track in record.tracks},
        )
    if first is None:
        raise InputError(f"{path} holds no windows: give the results of `doastream run`")
