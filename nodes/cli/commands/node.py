"""`doastream node ROLE`: one node alone."""

import threading
from functools import partial
from importlib import import_module
from typing import Annotated, Any

import typer

from nodes.cli.flags import with_settings
from nodes.settings import model
from pipeline.errors import InputError

# Each role's port by default, and the role that it sends to.
_ROLES: dict[str, tuple[int | None, str | None]] = {
    "ingest": (None, "window"),
    "window": (5601, "estimate"),
    "estimate": (5602, "track"),
    "track": (5603, "publish"),
    "publish": (5604, None),
    "record": (5605, None),
    "separate": (5606, None),
    "dashboard": (None, None),
    "kraken": (None, None),
    "odas": (None, None),
}
# The roles that subscribe to a publisher, and the flag of each one's own address.
_SUBSCRIBERS = {"dashboard": "--dashboard-address", "kraken": "--kraken", "odas": "--odas"}
_FEED_SEPARATE = ("ingest", "track")
_PANEL = "Node"


def _option(metavar: str, text: str, *names: str, **more: Any) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, rich_help_panel=_PANEL, **more)


@with_settings(*model.RUN_GROUPS, inputs=True)
def node(
    settings: model.Settings,
    role: Annotated[str, typer.Argument(metavar="ROLE", help=", ".join(_ROLES) + ".")],
    listen: Annotated[
        str | None, _option("ADDRESS", "Where earlier nodes connect. By default, on loopback.")
    ] = None,
    to: Annotated[
        list[str] | None, _option("ADDRESS", "The next node. Repeat it to spread streams.")
    ] = None,
    record_to: Annotated[str | None, _option("ADDRESS", "ingest: a record node.")] = None,
    separate_to: Annotated[
        str | None, _option("ADDRESS", "ingest and track: a separate node.")
    ] = None,
    publisher: Annotated[
        str | None,
        _option(
            "ADDRESS",
            f"{', '.join(_SUBSCRIBERS)}: the publisher. Default: {model.USUAL_ADDRESS}.",
            "--from",
        ),
    ] = None,
    exit_after: Annotated[
        int | None, _option("N", "Exit once N streams have ended. By default, stay.", min=1)
    ] = None,
) -> None:
    """Run one node. Only ingest takes an input and its settings: they travel with the stream."""
    from nodes.cli.signals import ending_on_signals
    from nodes.runtime.control import Control
    from nodes.runtime.job import Job
    from nodes.runtime.layout import keys_of, metrics_address, separates

    if role not in _ROLES:
        raise InputError(f"there is no role {role!r}: choose from {', '.join(_ROLES)}")
    port, following = _ROLES[role]
    for flag, misplaced in (
        ("--listen", listen and not port),
        ("--to", to and not following),
        ("--record-to", record_to and role != "ingest"),
        ("--from", publisher and role not in _SUBSCRIBERS),
        ("--separate-to", separate_to and role not in _FEED_SEPARATE),
        ("INPUT", settings.input and role != "ingest" and not settings.config),
    ):
        if misplaced:
            remedy = "leave it out"
            if own := _SUBSCRIBERS.get(role):
                remedy = f"give the publisher with --from, and the node's own address with {own}"
            raise InputError(f"the {role} node takes no {flag}: {remedy}")
    if role in _SUBSCRIBERS:
        from nodes.bridges.launch import bridge_alone
        from nodes.dashboard.launch import serve_alone

        serve = serve_alone if role == "dashboard" else partial(bridge_alone, role)
        stop = threading.Event()
        with ending_on_signals(stop.set):
            serve(settings, publisher or settings.publish or model.USUAL_ADDRESS, stop)
        return
    if role in _FEED_SEPARATE and separates(settings):
        separate_to = separate_to or _loopback("separate")
    job = Job(
        role,
        listen or _loopback(role),
        tuple(to or filter(None, [following and _loopback(following)])),
        keys_of(settings),
        len(settings.each_stream()) if role == "ingest" else exit_after,
        metrics_address(settings),
        _options(role, settings, record_to),
        separate_to=separate_to,
    )
    if job.listen is not None:
        job.keys.check_bind(job.listen)
    with ending_on_signals():
        import_module(f"nodes.roles.{role}").serve(job, Control())


def _loopback(role: str) -> str | None:
    port = _ROLES[role][0]
    return f"tcp://127.0.0.1:{port}" if port else None


def _options(role: str, settings: model.Settings, record_to: str | None) -> dict[str, Any]:
    from nodes.output.destination import check_destinations
    from nodes.runtime import layout

    if role == "ingest":
        return layout.ingest_options(
            settings, record_to or (settings.record and _loopback("record"))
        )
    if role == "publish":
        if settings.publish is None and settings.out is None:
            settings = settings.model_copy(update={"publish": model.USUAL_ADDRESS})
        check_destinations(settings)
        return layout.publish_options(settings)
    if role == "record":
        if settings.record is None:
            raise InputError("the recording has no name: give --record BASE")
        check_destinations(settings)
        return layout.record_options(settings)
    if role == "separate":
        check_destinations(settings)
        return layout.separate_options(settings)
    return {}
