"""Every stream of one publisher, and what each open page has yet to be told."""

import time
from collections.abc import Sequence
from typing import Any

import msgspec
import structlog

from nodes.dashboard.history import History
from nodes.dashboard.mapping import Map, OwnMap
from nodes.limits import MAX_STREAMS, check_stream_name
from nodes.subscriber import Subscriber
from pipeline.errors import InputError

log = structlog.get_logger()

_KEPT = 4  # streams whose history is kept while no page shows them
_MOST_MESSAGES = 1000  # from one subscriber in one poll
_STATUS_S = 0.25


class Viewer:
    """One open page. It shows the stream that it names, or else the first."""

    def __init__(self, stream: str | None) -> None:
        self.stream = stream
        self.epoch: int | None = None
        self.seen = 0  # rows
        self.status_at = 0.0
        self._map: msgspec.Raw | None = None

    def news_of(self, shown: Map) -> dict[str, Any]:
        if (latest := shown.latest) is self._map:
            return {}
        self._map = latest
        return {"map": latest}


class MapBoard(Map):
    """A map alone, which its owner shows anew from time to time."""

    def __init__(self) -> None:
        super().__init__()
        self.viewers: set[Viewer] = set()
        self.state = "live"

    def poll(self) -> None: ...

    def close(self) -> None: ...

    def news(self, viewer: Viewer, last: bool = False) -> dict[str, Any]:
        news = viewer.news_of(self)
        if last or time.monotonic() >= viewer.status_at:
            viewer.status_at = time.monotonic() + _STATUS_S
            status = {"state": "ended" if last else self.state, "cause": ""}
            if self.latest is None and not last:
                status = {"state": "waiting", "cause": "no station has sent a window yet"}
            news |= {"stream": None, "streams": [], "status": status}
        return news


class Board:
    """Subscribes to heartbeats and to the spectra of a few streams, and never to results.

    So its work does not grow with the rate of windows, and no run waits for it or counts it among
    its `--subscribers`. `streams` are those that are known to be coming.
    """

    def __init__(
        self, address: str, key: str | None, server_key: str | None, streams: Sequence[str] = ()
    ) -> None:
        self.viewers: set[Viewer] = set()
        self._address, self._keys = address, (key, server_key)
        self._histories = {name: History() for name in streams}
        self._heartbeats = Subscriber(address, None, ["health"], *self._keys)
        self._spectra: dict[str, Subscriber] = {}
        self._map = OwnMap()
        self._subscribe()

    def poll(self) -> None:
        """Take in what has come, without waiting."""
        for subscriber in (self._heartbeats, *self._spectra.values()):
            for _ in range(_MOST_MESSAGES):
                if (message := subscriber.receive(0)) is None:
                    break
                try:
                    self._history(message.body["stream"]).take(*message)
                    if message.kind == "spectrum":
                        self._map.take(message.body)
                except (msgspec.ValidationError, InputError) as error:
                    log.warning("the dashboard dropped a message", cause=str(error))
        self._subscribe()

    def news(self, viewer: Viewer, last: bool = False) -> dict[str, Any]:
        """What has changed since the viewer was last told. One that lags skips rows."""
        self._map.refresh(
            last or all(h.condition()[0] == "ended" for h in self._histories.values())
        )
        news = viewer.news_of(self._map)
        name = self._shown(viewer)
        history = self._histories[name] if name is not None else None
        if history is not None:
            if viewer.epoch != history.epoch:
                viewer.epoch, viewer.seen, viewer.status_at = history.epoch, 0, 0.0
                news["reset"] = True
            if rows := history.rows_since(viewer.seen):
                news["rows"], viewer.seen = rows, history.count
                news["view"] = history.view()
        if last or time.monotonic() >= viewer.status_at:
            viewer.status_at = time.monotonic() + _STATUS_S
            waiting = {"state": "waiting", "cause": self._why_nothing(viewer)}
            news["stream"] = name
            news["status"] = history.status() if history else waiting
            news["streams"] = [(n, h.condition()[0]) for n, h in self._histories.items()]
        return news

    def close(self) -> None:
        for subscriber in (self._heartbeats, *self._spectra.values()):
            subscriber.close()

    def _shown(self, viewer: Viewer) -> str | None:
        if not viewer.stream:
            return next(iter(self._histories), None)
        return viewer.stream if viewer.stream in self._histories else None

    def _why_nothing(self, viewer: Viewer) -> str:
        if not (viewer.stream and self._histories):
            return f"nothing has come from {self._address} yet"
        return f"there is no stream {viewer.stream[:70]!r}: choose one from the list"

    def _history(self, name: str) -> History:
        histories = self._histories
        if name not in histories:
            if len(histories) >= MAX_STREAMS:
                del histories[min(histories, key=lambda each: histories[each].heard_at)]
            histories[check_stream_name(name)] = History()
        return histories[name]

    def _subscribe(self) -> None:
        shown = filter(None, map(self._shown, self.viewers))
        wanted = {*list(self._histories)[:_KEPT], *shown}
        for name in self._spectra.keys() - wanted:
            self._spectra.pop(name).close()
            if name in self._histories:
                self._histories[name].clear()
        for name in wanted - self._spectra.keys():
            self._spectra[name] = Subscriber(self._address, name, ["spectrum"], *self._keys)
