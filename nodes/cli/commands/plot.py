"""`doastream plot`: the bearing-time record as a picture."""

from pathlib import Path
from typing import Annotated

import typer

from nodes.extras import require
from nodes.files.guard import check_output


def plot(
    results: Annotated[Path, typer.Argument(help="JSON Lines or CSV from `doastream run`.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="A .png, .svg or .pdf file.")],
    truth: Annotated[Path | None, typer.Option(metavar="FILE", help="Truth to draw too.")] = None,
    stream: Annotated[
        str | None, typer.Option(metavar="NAME", help="Draw only this stream.")
    ] = None,
) -> None:
    """Draw detections and tracks against time."""
    require("matplotlib", "plot")
    from nodes.reports import plotting

    check_output(out, [results, truth])
    plotting.plot(results, out, truth, stream)
