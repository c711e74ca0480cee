"""`doastream run`: all the nodes, from an input to tracks."""

import sys

from nodes.cli.flags import with_settings
from nodes.settings import model


@with_settings(*model.RUN_GROUPS, inputs=True)
def run(settings: model.Settings) -> None:
    """Find and track the sources in a capture or a live feed."""
    from nodes.bridges.launch import Bridges
    from nodes.cli.signals import ending_on_signals
    from nodes.dashboard.launch import Dashboard
    from nodes.runtime.supervisor import Supervisor

    unsaid = settings.out is None and settings.publish is None
    if unsaid and settings.audio != "-" and not sys.stdout.isatty():
        settings = settings.model_copy(update={"out": "-"})
    bridges = Bridges(settings)
    dashboard = Dashboard(bridges.settings, stays=True)
    supervisor = Supervisor(dashboard.settings)
    with dashboard, bridges, ending_on_signals(supervisor.stop), supervisor:
        dashboard.watch(supervisor.address)
        bridges.watch(supervisor.address)
        import structlog
        from rich.console import Console

        from nodes.cli.progress import log_addresses, log_summary, show_progress, show_summary

        log_addresses(supervisor)
        console = Console(stderr=settings.out == "-" or not sys.stdout.isatty())
        watched = console.file.isatty() and settings.log_format != "json"
        if watched and settings.out != "-":  # records, or what reads them, need the screen
            show_progress(supervisor, console)
        while not supervisor.wait(0.2):
            pass
        if watched:
            show_summary(supervisor.progress, console)
        if not (watched and sys.stderr.isatty()):  # a log in a file gets it too
            log_summary(supervisor.progress)
        for stream, counts in supervisor.separated.items():
            where = {"folder": settings.separate} if settings.separate else {}
            structlog.get_logger().info("separated", stream=stream, **where, **counts)
