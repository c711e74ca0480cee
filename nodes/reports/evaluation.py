"""Scoring a results file, and holding the score against limits."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict
from pathlib import Path

from nodes.reports.results import Followed, Record, read_results
from nodes.reports.truth import read_truth
from pipeline.errors import InputError
from pipeline.metrics.distance import direction_of, distances_deg
from pipeline.metrics.gospa import gospa_of
from pipeline.metrics.scoring import Observation, Score, score
from pipeline.metrics.truth import Sources, Truth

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
    known = read_truth(truth)
    return score(_observations(results, stream, known, cutoff_deg), known, cutoff_deg)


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


def _scored(record: Record, truth: Truth, cutoff_deg: float) -> list[Followed]:
    """An echo claims no source, so it is never false. It can stand for a path that has no track."""
    own = [track for track in record.tracks if track.echo_of is None]
    echoes = [track for track in record.tracks if track.echo_of is not None]
    if not (echoes and truth.covers(record.time)):
        return own

    def pairs(sources: Sources, tracks: list[Followed]) -> dict[int, int]:
        distances = distances_deg([*map(direction_of, sources)], [*map(direction_of, tracks)])
        return dict(gospa_of(distances, cutoff_deg).pairs)

    sources = truth.at(record.time)
    taken = pairs(sources, own)
    paths = tuple(s for at, s in enumerate(sources) if at not in taken and _may_echo(s.id, truth))
    return own + [echoes[place] for place in pairs(paths, echoes).values()]


def _may_echo(source_id: int, truth: Truth) -> bool:
    """Whether another source carries its waveform, as far as the truth tells."""
    if truth.scenario is None:
        return True
    copied = [source.copy_of for source in truth.scenario.sources]
    place = (source_id - 1) % len(copied)  # a scene that repeats numbers its sources anew
    return copied[place] is not None or place + 1 in copied


def _observations(
    path: Path, stream: str | None, truth: Truth, cutoff_deg: float
) -> Iterator[Observation]:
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
            {track.id: direction_of(track) for track in _scored(record, truth, cutoff_deg)},
        )
    if first is None:
        raise InputError(f"{path} holds no windows: give the results of `doastream run`")
