"""The demo's screen: each true source, and the track that is nearest to it."""

import math
import time
from collections.abc import Sequence
from typing import Any

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.table import Table
from rich.text import Text

from nodes.runtime.results import results_of
from nodes.runtime.supervisor import Supervisor
from nodes.scenarios import load_scenario
from pipeline.simulation.scenario import TrueSource

_NEAR_DEG = 5.0
_RULER = 73  # characters, from −90° to 90°
_FRAME_S = 0.08

Track = dict[str, Any]
Pairs = list[tuple[TrueSource | None, Track | None]]


def show_demo(run: Supervisor, name: str) -> None:
    """Redraws a terminal, and anywhere else prints a line for each second of the scene."""
    scenario, console = load_scenario(name), Console(highlight=False)
    console.print(
        f"{scenario.array.sensors} simulated sensors → ingest → window → estimate → track → publish"
    )
    squares = found = due = windows = 0.0
    drawn_at, next_line_s = 0.0, 1.0
    with Live(console=console, auto_refresh=False) as live:
        for record in results_of(run):
            pairs = _pair(scenario.truth_at(record["time"]), record["tracks"])
            errors = [t["angle_deg"] - s.angle_deg for s, t in pairs if s and t]
            squares, found = squares + sum(e * e for e in errors), found + len(errors)
            due, windows = due + sum(s is not None for s, _ in pairs), windows + 1
            if console.is_terminal and time.monotonic() >= drawn_at + _FRAME_S:
                drawn_at = time.monotonic()
                live.update(_screen(record["time"], pairs), refresh=True)
            elif not console.is_terminal and record["time"] >= next_line_s:
                next_line_s = math.floor(record["time"]) + 1
                print(_line(record["time"], pairs), flush=True)
    console.print(
        f"{windows:,.0f} windows. Sources had a track {found / max(due, 1):.1%} of the time, "
        f"with an RMS error of {math.sqrt(squares / max(found, 1)):.2f}°."
    )


def _pair(sources: Sequence[TrueSource], tracks: Sequence[Track]) -> Pairs:
    """The closest first. A source or a track with none near it stands alone."""
    distances = sorted(
        (abs(track["angle_deg"] - source.angle_deg), s, t)
        for s, source in enumerate(sources)
        for t, track in enumerate(tracks)
    )
    chosen: dict[int, int] = {}
    for distance, s, t in distances:
        if distance <= _NEAR_DEG and s not in chosen and t not in chosen.values():
            chosen[s] = t
    pairs: Pairs = [(x, tracks[chosen[s]] if s in chosen else None) for s, x in enumerate(sources)]
    return pairs + [(None, track) for t, track in enumerate(tracks) if t not in chosen.values()]


def _cells(source: TrueSource | None, track: Track | None) -> list[str]:
    return [
        f"{source.angle_deg:+.2f}°" if source else "none",
        f"{track['angle_deg']:+.2f}°" if track else "none",
        f"#{track['id']}" if track else "",
        f"{track['std_deg']:.2f}°" if track else "",
        f"{track['angle_deg'] - source.angle_deg:+.2f}°" if source and track else "",
    ]


def _line(time_s: float, pairs: Pairs) -> str:
    cells = ["truth {:>7} estimate {:>7} {:<3}".format(*_cells(*pair)) for pair in pairs]
    return f"{time_s:4.0f} s  " + " | ".join(cells).rstrip()


def _screen(time_s: float, pairs: Pairs) -> RenderableType:
    def ruler(marks: list[tuple[float, str]]) -> str:
        cells = [" "] * (_RULER + 3)
        for angle_deg, mark in marks:
            at = round((angle_deg + 90) / 180 * (_RULER - 1))
            cells[at : at + len(mark)] = mark
        return "".join(cells)

    table = Table(box=None, header_style="dim")
    for heading in ("truth", "estimate", "track", "±", "error"):
        table.add_column(heading, justify="right", min_width=8)
    for pair in pairs:
        table.add_row(*_cells(*pair))
    return Group(
        Text(f"\n{time_s:.1f} s", "bold"),
        Text(ruler([(s.angle_deg, "▼") for s, _ in pairs if s]), "yellow"),
        Text("┼".join(["─" * 11] * 6).join("├┤"), "dim"),
        Text(ruler([(t["angle_deg"], f"▲{t['id']}") for _, t in pairs if t]), "cyan"),
        Text(ruler([(angle, f"{angle}°") for angle in range(-90, 91, 30)]) + "\n", "dim"),
        table,
    )
