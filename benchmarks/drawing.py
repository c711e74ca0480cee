"""What the benchmarks that draw have in common."""

import argparse
from collections.abc import Iterable, Sequence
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


def save(figure: Figure, path: Path) -> None:
    """As a PNG with a palette, which is a third of the size."""
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(buffer := BytesIO(), dpi=90)
    Image.open(buffer).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE).save(path)
