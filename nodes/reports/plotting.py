"""A results file as a figure: for each stream, the panels that its records call for."""

import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from nodes.files.guard import atomic_path
from nodes.reports.history import History, read_histories
from nodes.reports.lettering import lettered
from nodes.reports.panels import COLOURS, DOTS, ECHO_WIDTH, INK, TRUTH, Panels
from nodes.reports.truth import read_truth
from pipeline.errors import InputError
from pipeline.metrics.truth import Truth

_SUFFIXES = (".png", ".svg", ".pdf")
STYLE: dict[Any, Any] = {
    "text.parse_math": False,  # names of streams and files are text
    "text.usetex": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": DOTS,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#eef0f2",
    "font.size": 10,
    **dict.fromkeys(["text.color", "axes.labelcolor", "xtick.color", "ytick.color"], INK),
}


class ShownFigure(Figure):
    """A notebook shows it even if pyplot has never been used."""

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.savefig(picture, format="png", dpi=100)
        return picture.getvalue()


def plot(results: Path, out: Path, truth: Path | None = None, stream: str | None = None) -> None:
    """Draw each stream of a results file."""
    if out.suffix.lower() not in _SUFFIXES:
        raise InputError(f"{out} names no picture format: end it with .png, .svg or .pdf")
    known = read_truth(truth) if truth else None
    histories = read_histories(results, stream) or {"default": History()}
    if list(histories) == ["default"]:
        histories = {results.name: histories["default"]}
    with matplotlib.rc_context(STYLE), atomic_path(out) as scratch:
        figure_of(histories, known).savefig(scratch, format=out.suffix[1:].lower())


def figure_of(histories: Mapping[str, History], truth: Truth | None = None) -> Figure:
    """The streams one above another, each under its key as a title."""
    streams = {title: Panels(history, truth) for title, history in histories.items()}
    heights = [panel.height for panels in streams.values() for panel in panels.wanted()]
    with matplotlib.rc_context(STYLE):
        figure = ShownFigure(figsize=(10, 2.6 + 2.6 * sum(heights)), dpi=150, layout="constrained")
        free = iter(figure.subplots(len(heights), squeeze=False, height_ratios=heights)[:, 0])
        for title, panels in streams.items():
            for place, (panel, axes) in enumerate(zip(panels.wanted(), free, strict=False)):
                panel.draw(axes)
                if not place:
                    text, fonts = lettered(title)
                    axes.set_title(text, loc="left", fontproperties=fonts)
        key = _key(truth, echoes=any(panels.echoes for panels in streams.values()))
        figure.legend(handles=key, loc="outside lower center", ncols=6, frameon=False)
    return figure


def _key(truth: Truth | None, echoes: bool) -> list[Line2D | Patch]:
    colour = COLOURS[0]
    return [
        Line2D([], [], color=DOTS, marker="o", markersize=2.5, ls="", label="detection"),
        Line2D([], [], color=colour, label="track, with its id"),
        *([Line2D([], [], color=colour, lw=ECHO_WIDTH, label="its echo")] if echoes else []),
        Line2D([], [], color=colour, ls=":", label="coasting"),
        Patch(color=colour, alpha=0.2, lw=0, label="±2σ"),
        *([Line2D([], [], color=TRUTH, lw=7, label="truth")] if truth else []),
    ]
