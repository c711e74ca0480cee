"""Starting the dashboard, beside a run or alone. While it is off, nothing more is imported."""

import os
import sys
import threading
from contextlib import suppress
from types import ModuleType
from typing import TYPE_CHECKING, Self

import structlog

from nodes.dashboard.address import Endpoint, reachable
from nodes.extras import require
from nodes.settings.model import Settings
from nodes.transport.ports import ANY_PORT
from pipeline.errors import InputError

if TYPE_CHECKING:
    from nodes.dashboard.board import Board, MapBoard

log = structlog.get_logger()


class Dashboard:
    """That of a run, if `settings` ask for one. Start the run with this object's `settings`.

    It is a thread of the supervising process, through which no samples or results pass, so that
    it can outlast the nodes. A replay may be over before its page is open, so one that `stays`
    waits for Ctrl-C after a good run at a terminal.
    """

    def __init__(self, settings: Settings, stays: bool = False) -> None:
        self.settings, self._stays = settings, stays
        self.url: str | None = None
        self._stop = threading.Event()
        self._thread: threading.Thread | None = None
        if not (settings.dashboard or settings.dashboard_address):
            if settings.tiles is not None:
                raise InputError("--tiles lie under the dashboard's map: give --dashboard too")
            return
        self._server = _server_for(settings)
        self._endpoint = Endpoint(settings)
        self.url = self._endpoint.url
        self.settings = watchable(settings)

    def watch(self, publisher: str | None) -> None:
        """Begin to show the run that publishes at this address."""
        if self.url is None or publisher is None:
            return
        from nodes.dashboard.board import Board

        key = self.settings.key if self.settings.allow else None
        self._serve(Board(reachable(publisher), key, key, list(self.settings.each_stream())))

    def map_alone(self) -> "MapBoard | None":
        """Begin to show only a map, which the caller keeps up."""
        if self.url is None:
            return None
        from nodes.dashboard.board import MapBoard

        self._serve(board := MapBoard())
        return board

    def _serve(self, board: "Board | MapBoard") -> None:
        given = self._endpoint, board, self._stop, self.settings.tiles
        self._thread = threading.Thread(target=self._server.serve, args=given, name="dashboard")
        self._thread.start()
        log.info("serving the dashboard", address=self.url)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error: object, *_: object) -> None:
        if self.url is None:
            return
        try:
            if self._stays and error is None and os.isatty(0) and os.isatty(1):
                with suppress(KeyboardInterrupt):
                    print(f"The dashboard stays at {self.url} until Ctrl-C.", file=sys.stderr)
                    self._stop.wait()
        finally:
            self._stop.set()
            if self._thread is not None:
                self._thread.join()
            self._endpoint.socket.close()


def _server_for(settings: Settings) -> ModuleType:
    server = require("nodes.dashboard.server", "dashboard")
    if settings.tiles is not None:
        server.tile_origin(settings.tiles)
    return server


def watchable(settings: Settings) -> Settings:
    """The same run, with a publisher to which its supervising process can subscribe."""
    changes: dict[str, object] = {}
    if settings.publish is None and not settings.subscribers:
        changes["publish"] = ANY_PORT
    if settings.allow and settings.key:  # it comes in under the publisher's own key
        changes["allow"] = (*settings.allow, settings.key)
    return settings.model_copy(update=changes)


def serve_alone(settings: Settings, publisher: str, stop: threading.Event) -> None:
    """Show any publisher, until `stop` is set."""
    server = _server_for(settings)
    from nodes.dashboard.board import Board

    endpoint = Endpoint(settings)
    board = Board(reachable(publisher), settings.key, settings.server_key)
    log.info("serving the dashboard", address=endpoint.url, publisher=publisher)
    server.serve(endpoint, board, stop, settings.tiles)
