"""A client of Heimdall's TCP data server, which sends one frame for each request."""

import queue
import socket
import threading
from contextlib import suppress

import numpy as np
import structlog

from nodes.sources.base import Source, SourceInfo
from nodes.sources.feeds.address import host_and_port
from nodes.sources.heimdall_frames import HEADER_BYTES, Header, Timeline, parse_header
from pipeline.errors import InputError
from pipeline.types import Block

log = structlog.get_logger()

DEFAULT_PORT = 5000


class HeimdallFeed(Source):
    """A thread receives the next frame while the last is used, and connects again for ever.

    Each block is a whole frame. A server that is silent for `stall_s`, and for three frames, is
    taken for dead.
    """

    live = True

    def __init__(self, address: str, retry_s: float = 0.5, stall_s: float = 10.0) -> None:
        super().__init__()
        self._address, self._peer = address, host_and_port(address, DEFAULT_PORT)
        self._retry_s, self._stall_s = retry_s, stall_s
        self._timeline = Timeline(self.counters)
        # All counters exist from the start, as another thread may be listing them.
        for kind in ("calibration", "dummy", "unsynchronised", "mismatched", "overdrive", "lost"):
            self.counters[f"{kind}_frames"] = 0
        self.counters.update(malformed_messages=0, disconnects=0, restarts=0)
        self._info: SourceInfo | None = None
        self._described, self._closed = threading.Event(), threading.Event()
        self._frames: queue.Queue[Block] = queue.Queue(maxsize=1)
        self._connection: socket.socket | None = None
        self._reported: str | None = None
        threading.Thread(target=self._run, name="heimdall", daemon=True).start()

    def describe(self, timeout_s: float) -> SourceInfo | None:
        self._described.wait(timeout_s)
        return self._info

    def read(self, timeout_s: float) -> Block | None:
        try:
            return self._frames.get(timeout=timeout_s)
        except queue.Empty:
            return None

    def close(self) -> None:
        self._closed.set()
        if connection := self._connection:
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)

    def _run(self) -> None:
        while not self._closed.is_set():
            try:
                with socket.create_connection(self._peer, self._stall_s) as self._connection:
                    self._receive_frames(self._connection)
            except InputError as error:  # a byte stream cannot be picked up again in the middle
                self.counters["malformed_messages"] += 1
                self._report(f"{error}; connecting again")
            except OSError as error:
                self.counters["disconnects"] += self._connection is not None
                self._report(f"no Heimdall server ({error.strerror or error}); trying on")
            self._connection = None
            self._timeline.interrupt()
            self._closed.wait(self._retry_s)

    def _receive_frames(self, connection: socket.socket) -> None:
        connection.sendall(b"streaming")
        while not self._closed.is_set():
            header = parse_header(bytes(_receive(connection, HEADER_BYTES)))
            payload = _receive(connection, header.payload_bytes)
            mismatched = self.counters["mismatched_frames"]
            if (start := self._timeline.place(header)) is not None:
                connection.settimeout(max(self._stall_s, 3 * _duration_s(header)))
                self._deliver(header, start, payload)
            elif self.counters["mismatched_frames"] > mismatched:
                self._report("Heimdall changed its channels or rate: restart to follow it")
            else:
                self._report("waiting for Heimdall to calibrate")
            connection.sendall(b"IQDownload")

    def _deliver(self, header: Header, start: int, payload: memoryview) -> None:
        self._info, self._reported = self._info or header.info(), None
        self._described.set()
        samples = header.encoding.decode(payload, header.samples).T
        block = header.block(start, samples, header.start_utc_ns)
        while not self._closed.is_set():
            with suppress(queue.Full):
                return self._frames.put(block, timeout=0.1)
        return None

    def _report(self, state: str) -> None:
        """Log a state when it begins, and not for as long as it lasts."""
        if state != self._reported and not self._closed.is_set():
            log.warning(state, address=self._address)
        self._reported = state


def _duration_s(header: Header) -> float:
    return min(header.samples / header.sample_rate_hz, 100.0)


def _receive(connection: socket.socket, size: int) -> memoryview:
    """Exactly `size` bytes, in memory that is only touched as they come."""
    data = np.empty(size, np.uint8).data
    rest = data
    while rest:
        count = connection.recv_into(rest)
        if count == 0:
            raise ConnectionError("it closed the connection")
        rest = rest[count:]
    return data
