"""The bearing-time record: detections as dots, tracks as lines, the truth beneath them."""

import warnings
from collections import defaultdict
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from nodes.files.guard import atomic_path
from nodes.reports.history import History, read_histories
from nodes.reports.truth import read_truth
from pipeline.errors import InputError
from pipeline.metrics.truth import Truth
from pipeline.types import Real

_SUFFIXES = (".png", ".svg", ".pdf")
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#b5519a", "#d99400", "#3a9fd8", "#6b4fbb")
_INK, _DOTS, _TRUTH = "#33383d", "#5f6870", "#d5d9dd"
_MOST_NAMED = 24  # the longest tracks get a label and a band; the rest only a line
_STYLE: dict[Any, Any] = {
    "text.parse_math": False,  # names of streams and files are text
    "text.usetex": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": _DOTS,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#eef0f2",
    "font.size": 10,
    **dict.fromkeys(["text.color", "axes.labelcolor", "xtick.color", "ytick.color"], _INK),
}


def plot(results: Path, out: Path, truth: Path | None = None, stream: str | None = None) -> None:
    """Draw each stream of a results file in a panel of its own."""
    if out.suffix.lower() not in _SUFFIXES:
        raise InputError(f"{out} names no picture format: end it with .png, .svg or .pdf")
    known = read_truth(truth) if truth else None
    histories = read_histories(results, stream) or {"default": History()}
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(figsize=(10, 2.6 + 2.6 * len(histories)), dpi=150, layout="constrained")
        panels = figure.subplots(len(histories), squeeze=False)[:, 0]
        for axes, (name, history) in zip(panels, histories.items(), strict=True):
            _draw_panel(axes, history, known)
            title = results.name if list(histories) == ["default"] else name
            axes.set_title(_printable(title), loc="left", fontweight="bold")
        figure.legend(handles=_key(known), loc="outside lower center", ncols=5, frameon=False)
        with atomic_path(out) as scratch:
            figure.savefig(scratch, format=out.suffix[1:].lower())


def _printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else "?" for letter in text[:70])


def _draw_panel(axes: Axes, history: History, truth: Truth | None) -> None:
    axes.set(xlabel=f"Time ({'samples' if history.in_samples else 's'})")
    axes.set(ylabel="Angle from broadside (°)")
    axes.yaxis.set_major_locator(MaxNLocator(9, steps=[1, 1.5, 2, 3, 5, 10]))
    detections, tracks = history.detections(), history.tracks()
    paths = _true_paths(truth) if truth else []
    axes.add_collection(LineCollection(paths, colors=_TRUTH, linewidths=7, zorder=1))
    times, seen = detections.T
    axes.scatter(times, seen, s=5, c=_DOTS, alpha=0.55, linewidths=0, zorder=2, rasterized=True)
    _draw_tracks(axes, tracks)

    angles = np.concatenate([rows[:, 1] for rows in (detections, *tracks.values(), *paths)])
    low, high = (np.nanmin(angles), np.nanmax(angles)) if len(angles) else (-90, 90)
    margin = max(0.08 * (high - low), 3)
    axes.set_ylim(max(low - margin, -92), min(high + margin, 92))
    first, last = history.span() if history.count else (0, truth.times_s[-1] if truth else 1)
    margin = 0.01 * (last - first) or max(abs(last) / 2, 1e-3)
    axes.set_xlim(first - margin, last + 3 * margin)

    thinned = f", 1 in {history.stride} shown" if history.stride > 1 else ""
    axes.set_title(f"windows: {history.count:,}{thinned}", loc="right", fontsize=9, color=_DOTS)
    if not tracks and not len(detections):
        note = "No sources" if history.count else "No windows"
        axes.text(0.5, 0.5, note, transform=axes.transAxes, ha="center", fontsize=14, color=_DOTS)


def _draw_tracks(axes: Axes, tracks: dict[int, Real]) -> None:
    colours = {track_id: _COLOURS[(track_id - 1) % len(_COLOURS)] for track_id in tracks}
    solid, dotted = [], []
    for rows in tracks.values():
        coasting = rows[:, 3] == 1
        beside = coasting | np.r_[coasting[1:], False] | np.r_[False, coasting[:-1]]
        solid.append(np.where(coasting[:, None], np.nan, rows[:, :2]))
        dotted.append(np.where(beside[:, None], rows[:, :2], np.nan))
    for lines, style in (solid, "-"), (dotted, ":"):
        axes.add_collection(
            LineCollection(lines, colors=list(colours.values()), lw=1.5, ls=style, zorder=3)
        )
    for track_id in sorted(tracks, key=lambda each: -len(tracks[each]))[:_MOST_NAMED]:
        (times, angles, stds, _), colour = tracks[track_id].T, colours[track_id]
        band = angles - 2 * stds, angles + 2 * stds
        axes.fill_between(times, *band, color=colour, alpha=0.2, lw=0, zorder=2, rasterized=True)
        axes.plot(times[-1], angles[-1], "o", color=colour, markersize=3.5, zorder=4)
        axes.annotate(
            str(track_id),
            (times[-1], angles[-1]),
            (5, 0),
            textcoords="offset points",
            va="center",
            color=colour,
            fontweight="bold",
        )


def _true_paths(truth: Truth) -> list[Real]:
    """Rows of (time, angle) for each unbroken stretch of a source's life."""
    paths: dict[tuple[int, int], list[tuple[float, float]]] = defaultdict(list)
    present: dict[int, int] = {}  # by id, the row at which its stretch began
    for index, (time_s, row) in enumerate(zip(truth.times_s, truth.rows, strict=True)):
        present = {source.id: present.get(source.id, index) for source in row}
        for source in row:
            paths[source.id, present[source.id]].append((time_s, source.angle_deg))
    return [np.array(path) for path in paths.values()]


def _key(truth: Truth | None) -> list[Line2D | Patch]:
    colour = _COLOURS[0]
    return [
        Line2D([], [], color=_DOTS, marker="o", markersize=2.5, ls="", label="detection"),
        Line2D([], [], color=colour, label="track, with its id"),
        Line2D([], [], color=colour, ls=":", label="coasting"),
        Patch(color=colour, alpha=0.2, lw=0, label="±2σ"),
        *([Line2D([], [], color=_TRUTH, lw=7, label="truth")] if truth else []),
    ]
