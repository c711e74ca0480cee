"""One connection to Heimdall's TCP data server.

That of v2 pushes its frames. The first sends one for each request, and has no guard against
SIGPIPE, so a client that leaves with a frame requested kills it.
"""

import socket
import time
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from nodes.sources.captures.heimdall_frames import HEADER_BYTES, Header, parse_header
from nodes.sources.feeds.heimdall_2 import MAGIC
from pipeline.errors import InputError

_QUIET_S = 0.5  # without a byte, after which a frame of unknown length is taken to be over
_LISTEN_S = 0.2  # for a frame that comes unasked; v2 sends one every 7 ms
_KEEPALIVE = {"TCP_KEEPIDLE": 5, "TCP_KEEPINTVL": 2, "TCP_KEEPCNT": 3}  # finds a host that is gone


class Frame(NamedTuple):
    header: Header
    payload: memoryview
    received_ms: int  # Unix time, by this machine's clock


class Connection:
    def __init__(self, peer: tuple[str, int], timeout_s: float) -> None:
        self._socket = socket.create_connection(peer, timeout_s)
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        for name, value in _KEEPALIVE.items():
            if hasattr(socket, name):
                self._socket.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)
        self.active_at = time.monotonic()  # when a byte last went either way
        self.pushed = False  # whether the server is v2's
        self._command = b"streaming"
        self._requested = self._garbled = False
        self._header: Header | None = None
        self._expect(HEADER_BYTES)

    def recognise(self, timeout_s: float) -> None:
        """Set `pushed`. Nothing is said to a server that speaks first."""
        try:
            self._peek(_LISTEN_S)
            self.pushed = True
        except TimeoutError:
            self._request()
            self.pushed = self._peek(timeout_s) == MAGIC[:1]

    def receive(self, timeout_s: float) -> bytes:
        """What a server that pushes has sent."""
        self._socket.settimeout(timeout_s)
        if not (data := self._socket.recv(1 << 18)):
            raise ConnectionError("it closed the connection")
        return data

    def next_frame(self, timeout_s: float | None) -> Frame:
        """After a TimeoutError, a further call goes on with the same frame."""
        self._socket.settimeout(timeout_s)
        self._request()
        if self._header is None:
            try:
                self._header = parse_header(bytes(self._fill()))
            except InputError:  # a byte stream cannot be picked up again in the middle
                self._garbled = True
                raise
            self._expect(self._header.payload_bytes)
        frame = Frame(self._header, self._fill(), time.time_ns() // 10**6)
        self._header, self._requested = None, False
        self._expect(HEADER_BYTES)
        return frame

    def leave(self) -> None:
        """Read the requested frame to its end, however long that takes, send `q`, and close.

        A frame that is garbled, or has stopped midway, has no known end. The server reads `q` once
        it has sent the rest, so all is read until it closes.
        """
        with self._socket, suppress(OSError):
            if self.pushed:
                return
            if self._requested and self._header is None and not self._garbled:
                with suppress(InputError):
                    self.next_frame(None)
            if self._requested:
                self._discard(_QUIET_S)
            self._send(b"q")
            self._discard(None if self._requested else _QUIET_S)

    def abort(self) -> None:
        """Make any wait end, in whichever thread it is."""
        with suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)

    def _peek(self, timeout_s: float) -> bytes:
        self._socket.settimeout(timeout_s)
        if not (first := self._socket.recv(1, socket.MSG_PEEK)):
            raise ConnectionError("it closed the connection")
        return first

    def _request(self) -> None:
        if not self._requested:
            self._send(self._command)
            self._command, self._requested = b"IQDownload", True

    def _send(self, command: bytes) -> None:
        self._socket.sendall(command)
        self.active_at = time.monotonic()

    def _expect(self, size: int) -> None:
        self._data = self._rest = np.empty(size, np.uint8).data  # only touched as the bytes come

    def _fill(self) -> memoryview:
        while self._rest:
            if (count := self._socket.recv_into(self._rest)) == 0:
                raise ConnectionError("it closed the connection")
            self._rest, self.active_at = self._rest[count:], time.monotonic()
        return self._data

    def _discard(self, quiet_s: float | None) -> None:
        self._socket.settimeout(quiet_s)
        with suppress(TimeoutError):
            while self._socket.recv(1 << 16):
                self.active_at = time.monotonic()
