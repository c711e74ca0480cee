"""A small HTTP server that only reads, in threads of its own."""

import socket
import threading
from collections.abc import Callable
from email.message import Message
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any

import structlog

log = structlog.get_logger()

Answer = tuple[int, str, bytes]  # status, content type and body


def serve_http(
    port: socket.socket, answer: Callable[[str, Message], Answer], name: str
) -> ThreadingHTTPServer:
    """`answer` gets each GET's path, with its query, and its headers."""

    class Handler(BaseHTTPRequestHandler):
        timeout = 5

        def do_GET(self) -> None:
            status, kind, body = answer(self.path, self.headers)
            self.send_response(status)
            self.send_header("Content-Type", kind)
            self.send_header("Content-Length", str(len(body)))
            self.send_header("X-Content-Type-Options", "nosniff")
            self.send_header("Cache-Control", "no-store")
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_: Any) -> None:
            """Polls are not news."""

    class Server(ThreadingHTTPServer):
        def handle_error(self, *_: Any) -> None:
            log.debug(f"a request for {name} failed", exc_info=True)

    server = Server(("127.0.0.1", 0), Handler, bind_and_activate=False)
    server.socket.close()
    server.socket = port
    threading.Thread(target=server.serve_forever, name=name, daemon=True).start()
    return server
