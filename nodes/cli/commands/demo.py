"""`doastream demo`: a moving scene through the nodes, beside its truth."""

from typing import Annotated

import typer

from nodes.cli.flags import with_settings
from nodes.settings.model import Logging, Settings, Viewing


@with_settings(Viewing, Logging)
def demo(
    settings: Settings,
    scenario: Annotated[str, typer.Argument(help="A built-in scenario, or a TOML file.")] = "demo",
    speed: Annotated[
        float, typer.Option("--pace", metavar="X", help="Play at X times real time.")
    ] = 1.0,
    insecure: Annotated[
        bool, typer.Option("--insecure", help="Allow a dashboard address beyond loopback.")
    ] = False,
) -> None:
    """Track a simulated scene, and show the estimates beside the truth."""
    from nodes.cli.signals import ending_on_signals
    from nodes.dashboard.launch import Dashboard
    from nodes.runtime.supervisor import Supervisor
    from nodes.settings.loading import load_settings
    from nodes.transport.ports import ANY_PORT

    played = load_settings(
        input=f"sim:{scenario}",
        pace=speed,
        publish=ANY_PORT,
        subscribers=1,
        log_level=settings.log_level,
        insecure=insecure or settings.insecure,
        **settings.model_dump(include=set(Viewing.model_fields)),
    )
    with ending_on_signals(), Dashboard(played) as dashboard, Supervisor(played) as run:
        from nodes.cli.demo_view import show_demo

        dashboard.watch(run.address)
        show_demo(run, scenario)
