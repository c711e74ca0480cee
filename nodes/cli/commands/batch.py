"""`doastream batch`: an archive of captures, on a Dask cluster."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from nodes.cli.flags import with_settings
from nodes.extras import require
from nodes.settings import model
from pipeline.errors import InputError

_MOST_WORKERS = 1024


def _option(metavar: str, text: str, **more: Any) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="Batch", **more)


@with_settings(*(g for g in model.STREAM_GROUPS if g is not model.Timing), model.Logging)
def batch(
    settings: model.Settings,
    out: Annotated[Path, _option("FOLDER", "Where each capture's result goes.")],
    captures: Annotated[
        list[str] | None, typer.Argument(metavar="CAPTURE", help="Captures, or folders of them.")
    ] = None,
    out_format: Annotated[str | None, _option("jsonl|csv", "By default JSON Lines.")] = None,
    workers: Annotated[
        int | None, _option("N", "By default one for each core.", min=1, max=_MOST_WORKERS)
    ] = None,
    scheduler: Annotated[str | None, _option("ADDRESS", "Work on this Dask cluster.")] = None,
    segment: Annotated[
        int | None, _option("N", "Windows in a task. By default 4096, or 512 if wideband.", min=1)
    ] = None,
) -> None:
    """Process many captures, or long ones, in parallel. Run it again to resume."""
    require("distributed", "batch")
    from nodes.batch.captures import find_captures
    from nodes.batch.cluster import connected
    from nodes.batch.driver import process
    from nodes.batch.report import Report
    from nodes.batch.store import locked, make_orders
    from nodes.cli.signals import ending_on_signals

    form = out_format or settings.out_format or "jsonl"
    if form not in ("jsonl", "csv"):
        raise InputError(f"--out-format is {form!r}: give jsonl or csv")
    if str(out) == "-":
        raise InputError("a batch writes a file for each capture: give --out a folder, not -")
    if scheduler is not None and workers is not None:
        raise InputError("a scheduler brings its own workers: leave out --workers")
    found = find_captures(captures or (), settings, out)
    with ending_on_signals(), locked(out):
        orders = make_orders(found, out, form, segment)
        due = [order for order in orders if order.receipt.totals is None]
        watched = sys.stderr.isatty() and settings.log_format != "json"
        report = Report(due, len(orders) - len(due), watched)
        if due:
            with connected(scheduler, workers, settings.log_level == "debug") as client, report.bar:
                process(client, due, report)
        report.conclude()
