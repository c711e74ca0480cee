"""Scoring a results file, and holding the score against limits."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict
from itertools import chain
from math import sqrt
from pathlib import Path

from pydantic import BaseModel

from nodes.reports.lines import parse
from nodes.reports.results import Followed, Placed, Positive, Record, Time, records_of
from nodes.reports.table import Numbered, read_values
from nodes.reports.truth import read_truth
from pipeline.errors import InputError
from pipeline.metrics.distance import direction_of, distances_deg
from pipeline.metrics.gospa import gospa_of
from pipeline.metrics.places import score_places
from pipeline.metrics.scoring import Observation, score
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
    "range_rmse_m": "Range RMSE (m)",
    "speed_rmse_m_s": "Speed RMSE (m/s)",
    "sources": "Sources with a place",
    "fixes": "Fixes in the last line",
    "false_fixes": "False fixes in the last line",
    "error_m": "Fix RMSE (m)",
    "within_two_stds": "Share within two std_m",
    "first_fix_s": "Time until each had a fix (s)",
    "false_share": "False share of all lines' fixes",
}
_MEASURED = {"range_m": "range_rmse_m", "speed_m_s": "speed_rmse_m_s"}

Figures = Mapping[str, float | None]
Limits = Mapping[str, float | None]


class _Fix(Placed):
    std_m: Positive
    seen: Time | None = None


class _Line(BaseModel):
    time: Time
    fixes: list[_Fix]

    def fields(self) -> list[dict[str, float]]:
        return [{"seen": self.time} | fix.model_dump(exclude_none=True) for fix in self.fixes]


class _Measures:
    """The squared errors of ranges and speeds, against the likest source in a track's direction."""

    def __init__(self) -> None:
        self._sums: dict[str, tuple[float, int]] = {}

    def add(self, sources: Sources, tracks: list[Followed], cutoff_deg: float) -> None:
        for name in _MEASURED:
            known = [source for source in sources if name in source.details]
            for track in (t for t in tracks if known and getattr(t, name) is not None):
                offs = distances_deg([*map(direction_of, known)], [direction_of(track)])[:, 0]
                near = (s for s, off in zip(known, offs, strict=True) if off < cutoff_deg)
                if squares := [(s.details[name] - getattr(track, name)) ** 2 for s in near]:
                    total, count = self._sums.get(name, (0.0, 0))
                    self._sums[name] = total + min(squares), count + 1

    def figures(self) -> Figures:
        return {_MEASURED[name]: sqrt(total / n) for name, (total, n) in self._sums.items()}


def evaluate(
    results: Path, truth: Path, stream: str | None = None, cutoff_deg: float = 5.0
) -> Figures:
    """Score one stream of a results file, or the lines of `fix`, against a truth file."""
    known, values, measures = read_truth(truth), read_values(results), _Measures()
    head = [first] if (first := next(values, None)) else []
    values = chain(head, values)
    if first and "fixes" in first[1]:
        kind = "the lines of `doastream fix`"
        lines = (parse(_Line, value, results, number, kind) for number, value in values)
        return score_places(((line.time, line.fields()) for line in lines), known)._asdict()
    observations = _observations(results, values, stream, known, cutoff_deg, measures)
    return {**asdict(score(observations, known, cutoff_deg)), **measures.figures()}


def exceeded(figures: Figures, limits: Limits) -> list[str]:
    """The figures above their limits. One that could not be measured meets no limit."""
    return [
        key
        for key, limit in limits.items()
        if limit is not None and ((value := figures.get(key)) is None or not value <= limit)
    ]


def table(figures: Figures, limits: Limits) -> str:
    failed = exceeded(figures, limits)
    lines = []
    for key, value in figures.items():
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
    path: Path,
    values: Numbered,
    stream: str | None,
    truth: Truth,
    cutoff_deg: float,
    measures: _Measures,
) -> Iterator[Observation]:
    first = None
    for record in records_of(Record, values, path, stream):
        first = record.stream if first is None else first
        if record.stream != first:
            raise InputError(
                f"{path} holds several streams, such as {first!r} and {record.stream!r}: "
                "choose one with --stream"
            )
        if truth.covers(record.time) and any(t.range_m or t.speed_m_s for t in record.tracks):
            measures.add(truth.at(record.time), record.tracks, cutoff_deg)
        yield Observation(
            record.time,
            record.end - record.start,
            [direction_of(detection) for detection in record.detections],
            {track.id: direction_of(track) for track in _scored(record, truth, cutoff_deg)},
        )
    if first is None:
        raise InputError(f"{path} holds no windows: give the results of `doastream run`")
