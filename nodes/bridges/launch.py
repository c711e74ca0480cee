"""Starting the bridges, beside a run or alone. While they are off, nothing more is imported."""

import threading
from contextlib import ExitStack, closing
from typing import TYPE_CHECKING, Self

import structlog

from nodes.dashboard.address import reachable
from nodes.dashboard.launch import watchable
from nodes.settings.model import Settings
from pipeline.errors import InputError

if TYPE_CHECKING:
    from nodes.bridges.messages import Bridge
    from nodes.subscriber import Subscriber

log = structlog.get_logger()

USUAL = {"kraken": "127.0.0.1:8081", "odas": "127.0.0.1:9000"}  # those of the tools themselves

_QUIET_S = 0.2  # without a message, after which nothing more of a finished run is on its way


class Bridges:
    """Those of a run, if `settings` ask for any. Start the run with this object's `settings`.

    They share one subscriber, in a thread of the supervising process.
    """

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self._stop, self._resources = threading.Event(), ExitStack()
        self._bridges: list[Bridge] = []
        if roles := [role for role in USUAL if getattr(settings, role) is not None]:
            first = next(iter(settings.each_stream()))
            with ExitStack() as opened:
                self._bridges = [opened.enter_context(_open(r, settings, first)) for r in roles]
                self._resources = opened.pop_all()
            self.settings = watchable(settings)
            if settings.subscribers or settings.publish is None:  # ours is awaited besides those
                awaited = {"subscribers": settings.subscribers + 1}
                self.settings = self.settings.model_copy(update=awaited)

    def watch(self, publisher: str | None) -> None:
        """Begin to pass on the run that publishes at this address."""
        if not self._bridges or publisher is None:
            return
        from nodes.subscriber import Subscriber

        key = self.settings.key if self.settings.allow else None
        subscriber = Subscriber(reachable(publisher), key=key, server_key=key)
        work = subscriber, self._bridges, self._stop, True
        thread = threading.Thread(target=_pass_on, args=work, name="bridges")
        thread.start()
        self._resources.callback(thread.join)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        self._resources.close()


def bridge_alone(role: str, settings: Settings, publisher: str, stop: threading.Event) -> None:
    """Pass on any publisher's tracks, until `stop` is set."""
    from nodes.subscriber import Subscriber

    settings = settings.model_copy(update={role: getattr(settings, role) or USUAL[role]})
    named = settings.streams or "stream" in settings.model_fields_set
    with _open(role, settings, next(iter(settings.each_stream())) if named else None) as bridge:
        key, server_key = settings.key, settings.server_key
        subscriber = Subscriber(reachable(publisher), key=key, server_key=server_key)
        _pass_on(subscriber, [bridge], stop, drain=False)


def _open(role: str, settings: Settings, stream: str | None) -> "closing[Bridge]":
    """With no `stream`, a bridge takes the first that it hears of."""
    if role == "kraken":
        from nodes.bridges.kraken import KrakenServer

        return closing(KrakenServer(settings, stream, USUAL[role]))
    from nodes.bridges.odas import OdasClient

    return closing(OdasClient(settings.odas or "", stream, USUAL[role]))


def _pass_on(
    subscriber: "Subscriber", bridges: "list[Bridge]", stop: threading.Event, drain: bool
) -> None:
    """With `drain`, what is still on its way when `stop` is set is passed on too."""
    import msgspec

    from nodes.bridges.messages import decoded

    with subscriber:
        while True:
            stopping, message = stop.is_set(), subscriber.receive(_QUIET_S)
            if stopping and not (drain and message):
                return
            if message is None:
                continue
            try:
                checked = decoded(*message)
            except (msgspec.ValidationError, InputError) as error:
                log.warning("a message was not passed on", cause=str(error))
                continue
            for bridge in bridges:
                bridge.take(checked)
