"""`doastream demo`: a moving scene through the nodes, beside its truth."""

from typing import Annotated

import typer

from nodes.cli.flags import with_settings
from nodes.settings.model import Logging, Settings


@with_settings(Logging)
def demo(
    settings: Settings,
    scenario: Annotated[str, typer.Argument(help="A built-in scenario, or a TOML file.")] = "demo",
    speed: Annotated[
        float, typer.Option("--pace", metavar="X", help="Play at X times real time.")
    ] = 1.0,
) -> None:
    """Track a simulated scene for 20 seconds, and show the estimates beside the truth."""
    from nodes.cli.signals import ending_on_signals
    from nodes.runtime.supervisor import Supervisor
    from nodes.settings.loading import load_settings
    from nodes.transport.ports import ANY_PORT

    played = load_settings(
        input=f"sim:{scenario}",
        pace=speed,
        publish=ANY_PORT,
        subscribers=1,
        log_level=settings.log_level,
    )
    with ending_on_signals(), Supervisor(played) as run:
        from nodes.cli.demo_view import show_demo

        show_demo(run, scenario)
