"""`doastream fix`: from the bearings of stations to the places of sources."""

import sys
import threading
import time
from contextlib import ExitStack
from math import inf
from typing import Annotated

import typer

from nodes.cli.flags import with_settings
from nodes.settings.model import Logging, Publishing, Security, Settings, Viewing
from pipeline.errors import InputError

_INPUT_HELP = "Results of stations that know their place: files, or publishers' addresses."
_OUT_HELP = "A .jsonl, .geojson, .png, .svg or .pdf file; - is JSON Lines on standard output."
_EVERY_HELP = "Seconds between lines. By default 1, or for files 1% of the time so far if more."


@with_settings(Publishing, Viewing, Logging, Security)
def fix(
    settings: Settings,
    inputs: Annotated[list[str], typer.Argument(metavar="INPUT...", help=_INPUT_HELP)],
    out: Annotated[str | None, typer.Option(metavar="FILE", help=_OUT_HELP)] = None,
    bias: Annotated[
        float, typer.Option(metavar="DEG", help="The usual error of a station's bearings.")
    ] = 2.0,
    ahead: Annotated[
        bool, typer.Option("--ahead", help="No source lies behind a station that is a line.")
    ] = False,
    every: Annotated[float | None, typer.Option(metavar="S", help=_EVERY_HELP)] = None,
    duration: Annotated[
        float | None, typer.Option(metavar="S", min=0, help="Stop after so many seconds.")
    ] = None,
) -> None:
    """Find where the sources are, from one moving station or several still ones."""
    import structlog

    from nodes.cli.signals import ending_on_signals
    from nodes.dashboard.launch import Dashboard
    from nodes.fixing import summary, warn_of_unfixed
    from nodes.fixing.geojson import collection
    from nodes.fixing.inputs import lines_of
    from nodes.fixing.outputs import FixFile, FixPublisher
    from nodes.fixing.survey import Survey
    from nodes.transport.security import Keys

    # A station's own configuration names the station's outputs, which are not ours to write.
    if settings.config is not None:
        raise InputError("fix takes no --config: give the addresses and keys as flags")
    survey, stop, deadline = Survey(bias, ahead), threading.Event(), inf
    watched = settings.dashboard or settings.dashboard_address
    if out is None and not (sys.stdout.isatty() or settings.publish or watched):
        out = "-"
    follows = out != "-" and sys.stdout.isatty() and any("://" in each for each in inputs)
    with Dashboard(settings, stays=True) as dashboard:
        with ending_on_signals(stop.set), ExitStack() as stack:
            outputs: list[FixFile | FixPublisher] = []
            if out is not None:
                outputs.append(stack.enter_context(FixFile(out, inputs, survey)))
            board = dashboard.map_alone()
            if settings.publish is not None:
                keys = Keys(settings.key, settings.allow, None, settings.insecure)
                publisher = FixPublisher(settings.publish, keys, settings.subscribers)
                outputs.append(stack.enter_context(publisher))
                structlog.get_logger().info("publishing", address=publisher.address)
                while not (stop.is_set() or publisher.ready(0.2)):
                    pass
            if duration is not None:
                deadline = time.monotonic() + duration

            def stopped() -> bool:
                return stop.is_set() or time.monotonic() >= deadline

            ours = settings.key if settings.server_key else None, settings.server_key
            shown: list[str] = []
            for line in lines_of(survey, inputs, every, ours, stopped):
                for output in outputs:
                    output.write(line)
                if board is not None:
                    board.show(collection(survey, line))
                if follows and summary(line) != shown:
                    print(f"{line['time']:6.0f} s ", " | ".join(shown := summary(line)), flush=True)
            warn_of_unfixed(line)
            if out != "-":
                print(*summary(line), sep="\n", flush=True)
        if board is not None:
            board.state = "ended"
