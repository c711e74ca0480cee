"""The demo's screen: each true source, and the track that is nearest to it."""

import math
import time
from collections.abc import Sequence
from typing import NamedTuple

import msgspec
from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.table import Table
from rich.text import Text

from nodes.fixing import summary
from nodes.fixing.records import Record
from nodes.fixing.survey import Survey
from nodes.reports.results import Followed
from nodes.reports.words import direction_text
from nodes.runtime.results import results_of
from nodes.runtime.supervisor import Supervisor
from nodes.scenarios import load_scenario
from pipeline.array.geometry import LinearArray
from pipeline.metrics.distance import Directed, direction_of, distances_deg
from pipeline.metrics.gospa import gospa_of
from pipeline.simulation.scenario import AnyTrueSource

_NEAR_DEG = 5.0
_RULER = 73  # characters
_FRAME_S = 0.08


class _Pair(NamedTuple):
    source: AnyTrueSource | None
    track: Followed | None
    error_deg: float | None  # along a great circle; a line's has a sign


def show_demo(run: Supervisor, name: str) -> None:
    """Redraws a terminal, and anywhere else prints a line for each second of the scene."""
    scenario, console = load_scenario(name), Console(highlight=False)
    console.print(
        f"{scenario.array.sensors} simulated sensors → ingest → window → estimate → track → publish"
    )
    edge_deg = 90 if isinstance(scenario.array, LinearArray) else 180
    squares = found = due = windows = 0.0
    drawn_at, next_line_s, survey = 0.0, 1.0, Survey()
    with Live(console=console, auto_refresh=False) as live:
        for record in results_of(run):
            if "station" in record:
                survey.add(name, msgspec.convert(record, Record))
            tracks = [Followed(**track) for track in record["tracks"]]
            pairs = _pair(scenario.truth_at(record["time"]), tracks)
            errors = [pair.error_deg for pair in pairs if pair.error_deg is not None]
            squares, found = squares + sum(e * e for e in errors), found + len(errors)
            due, windows = due + sum(pair.source is not None for pair in pairs), windows + 1
            if console.is_terminal and time.monotonic() >= drawn_at + _FRAME_S:
                drawn_at = time.monotonic()
                live.update(_screen(record["time"], pairs, edge_deg), refresh=True)
            elif not console.is_terminal and record["time"] >= next_line_s:
                next_line_s = math.floor(record["time"]) + 1
                print(_line(record["time"], pairs), flush=True)
    console.print(
        f"{windows:,.0f} windows. Sources had a track {found / max(due, 1):.1%} of the time, "
        f"with an RMS error of {math.sqrt(squares / max(found, 1)):.2f}°."
    )
    if survey.paths:
        print(*summary(survey.line(last=True)), sep="\n")


def _pair(sources: Sequence[AnyTrueSource], tracks: Sequence[Followed]) -> list[_Pair]:
    """A source or a track with none near it stands alone."""
    distances = distances_deg([*map(direction_of, sources)], [*map(direction_of, tracks)])
    chosen = dict(gospa_of(distances, _NEAR_DEG).pairs)
    pairs = [_Pair(source, None, None) for source in sources]
    for s, t in chosen.items():
        source, track = sources[s], tracks[t]
        signed = track.elevation_deg is None
        error_deg = track.angle_deg - source.angle_deg if signed else distances[s, t]
        pairs[s] = _Pair(source, track, error_deg)
    return pairs + [_Pair(None, x, None) for t, x in enumerate(tracks) if t not in chosen.values()]


def _direction(source: Directed | None) -> str:
    return direction_text(source.angle_deg, source.elevation_deg, 2) if source else "none"


def _cells(pair: _Pair) -> list[str]:
    source, track, error_deg = pair
    sign = "+" if track and track.elevation_deg is None else ""
    return [
        _direction(source),
        _direction(track),
        f"#{track.id}{f', echo of #{track.echo_of}' * bool(track.echo_of)}" if track else "",
        f"{track.std_deg:.2f}°" if track else "",
        "" if error_deg is None else f"{error_deg:{sign}.2f}°",
    ]


def _line(time_s: float, pairs: Sequence[_Pair]) -> str:
    cells = ["truth {:>7} estimate {:>7} {:<3}".format(*_cells(pair)) for pair in pairs]
    return f"{time_s:4.0f} s  " + " | ".join(cells).rstrip()


def _screen(time_s: float, pairs: Sequence[_Pair], edge_deg: int) -> RenderableType:
    """The ruler runs from −`edge_deg` to `edge_deg`."""

    def ruler(marks: list[tuple[float, str]]) -> str:
        """A mark that would cover the one before it moves right."""
        line = ""
        for angle_deg, mark in sorted(marks):
            at = round((angle_deg + edge_deg) / (2 * edge_deg) * (_RULER - 1))
            line = line.ljust(at) + mark
        return line

    table = Table(box=None, header_style="dim")
    for heading in ("truth", "estimate", "track", "±", "error"):
        table.add_column(heading, justify="right", min_width=8)
    for pair in pairs:
        table.add_row(*_cells(pair))
    ticks = range(-edge_deg, edge_deg + 1, edge_deg // 3)
    return Group(
        Text(f"\n{time_s:.1f} s", "bold"),
        Text(ruler([(s.angle_deg, "▼") for s, _, _ in pairs if s]), "yellow"),
        Text("┼".join(["─" * 11] * 6).join("├┤"), "dim"),
        Text(ruler([(t.angle_deg, f"▲{t.id}") for _, t, _ in pairs if t]), "cyan"),
        Text(ruler([(angle, f"{angle}°") for angle in ticks]) + "\n", "dim"),
        table,
    )
