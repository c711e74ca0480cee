"""The dashboard over HTTP: the page's files, and its news as server-sent events."""

import asyncio
import logging
import threading
from contextlib import suppress
from importlib.resources import files
from pathlib import PurePath

import msgspec
from aiohttp import web
from aiohttp.http import HttpProcessingError
from aiohttp.typedefs import Handler

from nodes.dashboard.address import Endpoint
from nodes.dashboard.board import Board, MapBoard, Viewer
from nodes.dashboard.mapping import tile_origin

MAX_VIEWERS = 32

_TICK_S = 0.05
_PATIENCE_S = 10.0  # for a page that takes no more
_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'{tiles}; "
    "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
    "require-trusted-types-for 'script'"
)
_HEADERS = {
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}


def serve(
    endpoint: Endpoint, board: Board | MapBoard, stop: threading.Event, tiles: str | None = None
) -> None:
    """Until `stop` is set. Open pages then get the last news."""
    # aiohttp would print a traceback among our logs for each request that is not HTTP.
    logging.getLogger("aiohttp.server").addFilter(_is_our_fault)
    try:
        asyncio.run(_Server(endpoint, board, tiles).run(stop))
    finally:
        board.close()


def _is_our_fault(record: logging.LogRecord) -> bool:
    return not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError))


class _Server:
    def __init__(self, endpoint: Endpoint, board: Board | MapBoard, tiles: str | None) -> None:
        self._endpoint, self._board = endpoint, board
        self._policy = _POLICY.format(tiles=f" {tile_origin(tiles)}" if tiles else "")
        self._setup = {"setup": {"tiles": tiles, "only_map": isinstance(board, MapBoard)}}
        self._files = {
            file.name: file.read_bytes()
            for file in (files("nodes.dashboard") / "page").iterdir()
            if PurePath(file.name).suffix in _TYPES
        }
        self._closing = False

    async def run(self, stop: threading.Event) -> None:
        app = web.Application(middlewares=[self._guard])
        app.router.add_get("/events", self._events, allow_head=False)
        app.router.add_get("/{name:.*}", self._file)
        app.on_response_prepare.append(self._add_headers)
        runner = web.AppRunner(app, access_log=None, shutdown_timeout=5 * _TICK_S)
        await runner.setup()
        try:
            await web.SockSite(runner, self._endpoint.socket).start()
            while not self._closing:
                stopping = stop.is_set()
                await asyncio.sleep(_TICK_S)
                self._board.poll()
                self._closing = stopping
        finally:
            await runner.cleanup()

    @web.middleware
    async def _guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        headers = request.headers
        if refusal := self._endpoint.refusal(headers.get("Host"), headers.get("Origin")):
            raise web.HTTPForbidden(text=refusal + "\n")
        return await handler(request)

    async def _add_headers(self, _request: web.Request, response: web.StreamResponse) -> None:
        response.headers.update(_HEADERS | {"Content-Security-Policy": self._policy})

    async def _file(self, request: web.Request) -> web.Response:
        name = request.match_info["name"] or "index.html"
        if name not in self._files:
            raise web.HTTPNotFound
        kind = _TYPES[PurePath(name).suffix]
        return web.Response(body=self._files[name], content_type=kind, charset="utf-8")

    async def _events(self, request: web.Request) -> web.StreamResponse:
        board, viewer = self._board, Viewer(request.query.get("stream"))
        if len(board.viewers) >= MAX_VIEWERS:
            raise web.HTTPServiceUnavailable(text=f"{MAX_VIEWERS} pages are open: close one\n")
        response = web.StreamResponse(
            headers={"Content-Type": "text/event-stream", "X-Accel-Buffering": "no"}
        )
        board.viewers.add(viewer)
        try:
            with suppress(ConnectionError):
                await response.prepare(request)
                last, setup = False, self._setup
                while not last:
                    if news := board.news(viewer, last := self._closing) | setup:
                        setup = {}
                        async with asyncio.timeout(_PATIENCE_S):
                            await response.write(b"data: %b\n\n" % msgspec.json.encode(news))
                    await asyncio.sleep(_TICK_S)
        except TimeoutError:
            if request.transport is not None:
                request.transport.abort()
        finally:
            board.viewers.discard(viewer)
        return response
