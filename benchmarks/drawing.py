"""What the benchmarks that draw have in common."""

import argparse
from collections.abc import Iterable, Mapping, Sequence
from io import BytesIO
from pathlib import Path
from typing import TypeVar

from matplotlib.figure import Figure
from PIL import Image
from rich.console import Console
from rich.progress import track

Item = TypeVar("Item")


def parser_for(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="few trials, to see that it runs")
    parser.add_argument(
        "--out", type=Path, default=Path("build/figures"), metavar="DIR", help="%(default)s"
    )
    return parser


def progress(items: Sequence[Item], label: str) -> Iterable[Item]:
    """A bar on standard error, which leaves standard output to the tables."""
    return track(items, label, console=Console(stderr=True))


def sweep_figure(
    label: str,
    values: Sequence[float],
    rmse_deg: Sequence[Mapping[str, float]],
    right: Sequence[Mapping[str, float]],
    ylabels: tuple[str, str],
    colours: Mapping[str, str],
    markers: str,
    bound: str | None = None,
) -> Figure:
    """Two panels over `values`: each method's error, and its share of right runs.

    Methods take the `markers` in order. The one named `bound` is dashed.
    """
    figure = Figure((10, 3.5), layout="constrained")
    panels = figure.subplots(1, 2)
    for axes, points in zip(panels, (rmse_deg, right), strict=True):
        for name, marker in zip(points[0], markers, strict=False):
            style = {"color": colours.get(name, "black"), "ls": "--" if name == bound else "-"}
            style |= {"lw": 2.2, "zorder": 3} if name == "doastream" else {"lw": 1.1}
            axes.plot([point[name] for point in points], marker=marker, ms=4, label=name, **style)
        axes.set_xticks(range(len(values)), [f"{value:g}" for value in values])
        axes.set_xlabel(label)
        axes.grid(alpha=0.3)
        axes.legend(fontsize=8, ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False)
    panels[0].set(yscale="log", ylabel=ylabels[0])
    panels[1].set(ylim=(-0.03, 1.03), ylabel=ylabels[1])
    return figure


def save(figure: Figure, path: Path) -> None:
    """As a PNG with a palette, which is a third of the size."""
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(buffer := BytesIO(), dpi=90)
    Image.open(buffer).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE).save(path)
