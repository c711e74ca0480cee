"""`doastream record`: an input to SigMF, with no estimation."""

from typing import Annotated

import typer

from nodes.cli.flags import with_settings
from nodes.settings import model
from pipeline.errors import InputError


@with_settings(
    model.Input,
    model.Geometry,
    model.Whereabouts,
    model.Timing,
    model.Naming,
    model.Recording,
    model.Operation,
    model.Logging,
    model.Security,
    inputs=True,
)
def record(
    settings: model.Settings,
    base: Annotated[
        str | None, typer.Option("--out", metavar="BASE", help="The same as --record.")
    ] = None,
) -> None:
    """Record a live feed as SigMF, with its geometry, times and gaps."""
    import structlog

    from nodes.cli.progress import log_addresses
    from nodes.cli.signals import ending_on_signals
    from nodes.runtime.supervisor import Supervisor

    if not (base := base or settings.record):
        raise InputError("the recording has no name: give --out BASE")
    if any(each.covariance for each in settings.each_stream().values()):
        raise InputError(model.NO_SAMPLES)
    supervisor = Supervisor(settings.model_copy(update={"record": base, "out": None}), False)
    with ending_on_signals(supervisor.stop), supervisor:
        log_addresses(supervisor)
        while not supervisor.wait(0.2):
            pass
        for stream, counts in supervisor.recorded.items():
            structlog.get_logger().info("finished", stream=stream, **counts)
