"""`doastream listen`: a publisher's results, printed or saved."""

from collections import defaultdict
from contextlib import suppress
from typing import Annotated

import typer

from nodes.cli.flags import with_settings
from nodes.settings.model import USUAL_ADDRESS, Logging, Output, Security, Settings
from pipeline.errors import InputError

_TOPIC_HELP = "Also print health, spectrum or truth messages, each as {KIND: {…}}."


@with_settings(Output, Logging, Security)
def listen(
    settings: Settings,
    address: Annotated[str, typer.Argument(help="The publisher.")] = USUAL_ADDRESS,
    name: Annotated[
        str | None, typer.Option("--stream", metavar="NAME", help="Only this stream.")
    ] = None,
    also: Annotated[list[str] | None, typer.Option(metavar="KIND", help=_TOPIC_HELP)] = None,
    count: Annotated[
        int | None, typer.Option("--max-windows", min=1, metavar="N", help="Stop after N windows.")
    ] = None,
    follow: Annotated[bool, typer.Option("--follow", help="Stay when the streams end.")] = False,
) -> None:
    """Print the results that a run publishes, as JSON Lines."""
    import structlog

    from nodes.cli.signals import ending_on_signals
    from nodes.output.destination import check_destinations
    from nodes.output.problems import StreamProblems, log_problems
    from nodes.output.writer import ResultWriter
    from nodes.runtime.memory import Memory
    from nodes.subscriber import Subscriber

    # A station's own configuration names the station's output, which is not ours to write.
    if settings.config is not None:
        raise InputError("listen takes no --config: give the address and keys as flags")
    check_destinations(settings)
    writer = ResultWriter(settings.out or "-", settings.out_format, Memory().row(""))
    if also and writer.csv:
        raise InputError("CSV holds only results: leave out --also, or write JSON Lines")
    kinds = {"results", "health", *(also or ())}
    states: dict[str, str] = {}
    problems: defaultdict[str, StreamProblems] = defaultdict(StreamProblems)
    log, windows = structlog.get_logger(), 0
    with (
        ending_on_signals(),
        Subscriber(address, name, [*kinds], settings.key, settings.server_key) as subscriber,
    ):
        while windows != count and (follow or not subscriber.ended):
            kind, body = subscriber.receive(1.0) or ("", {})
            if kind == "results":
                # A malformed record is written too.
                with suppress(KeyError, TypeError, AttributeError):
                    log_problems(log, problems[body["stream"]].read(body), stream=body["stream"])
                extensions = body.pop("extensions", None)
                body.pop("line_axis", None)
                writer.write([body], extensions if isinstance(extensions, list) else ())
                windows += 1
                continue
            if kind in (also or ()):
                writer.write([{kind: body}])
            for stream, health in subscriber.health.items():
                if states.get(stream, "ok") != health["state"]:
                    states[stream] = health["state"]
                    log.info("state", stream=stream, state=health["state"])
        if lost := subscriber.counters["lost_windows"]:
            log.warning("some windows were lost", lost_windows=lost)
        subscriber.raise_failure()
