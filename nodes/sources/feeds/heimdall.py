"""Heimdall's frames, of either version, as a live feed, through outages and restarts."""

import queue
import threading
import time
from collections import deque
from contextlib import suppress

import structlog

from nodes.limits import HANG_UP_S
from nodes.samples.info import SourceInfo
from nodes.sources.base import Source
from nodes.sources.captures.heimdall_frames import Header, Timeline
from nodes.sources.feeds.address import host_and_port
from nodes.sources.feeds.arrival import RateMeter
from nodes.sources.feeds.heimdall_2 import USUAL_RATE_HZ, WHY_SKIPPED, Framer, PushedStream
from nodes.sources.feeds.heimdall_connection import Connection, Frame
from pipeline.errors import InputError
from pipeline.types import Block

log = structlog.get_logger()

DEFAULT_PORTS = 5000, 8091  # of the first version, and of v2

_WAITING_FRAMES = 2  # which Heimdall keeps, however old, while no client is connected
_USUAL_FRAME_S = 0.437
_LATE_S = 1.5  # what a busy host or network may add to the time between frames
_MOST_CONNECTIONS = 4  # that are open at once, because a silent server may yet answer on any


class HeimdallFeed(Source):
    """A thread receives the next frame while the last is used, and connects again for ever.

    Each block is a whole frame. A server that is silent for `stall_s`, and for three frames, is
    called again on a new connection, while the old one waits for its frame. `rate_hz` is that of
    v2, whose frames do not give it.
    """

    live = True

    def __init__(
        self,
        address: str,
        retry_s: float = 0.5,
        stall_s: float = 10.0,
        rate_hz: float | None = None,
    ) -> None:
        super().__init__()
        self._address = address
        self._peers = deque(dict.fromkeys(host_and_port(address, port) for port in DEFAULT_PORTS))
        self._retry_s, self._stall_s, self._frame_s = retry_s, stall_s, _USUAL_FRAME_S
        self._timeline = Timeline(self.counters)
        self._rate_hz = rate_hz or USUAL_RATE_HZ
        self._pushed = PushedStream(self.counters, self._rate_hz)
        # All counters exist from the start, as another thread may be listing them.
        for kind in (*WHY_SKIPPED, "dummy", "overdrive", "lost"):
            self.counters[f"{kind}_frames"] = 0
        self.counters.update(stale_frames=0, malformed_messages=0, disconnects=0, restarts=0)
        self._info: SourceInfo | None = None
        self._described, self._closed = threading.Event(), threading.Event()
        self._frames: queue.Queue[Block] = queue.Queue(maxsize=1)
        self._connections: set[Connection] = set()
        self._changed = threading.Condition()  # guards the connections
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

    def hang_up(self) -> None:
        """Waits for the requested frame, unless the server has been silent for too long."""
        self._closed.set()
        deadline = time.monotonic() + HANG_UP_S
        with self._changed:
            for connection in self._connections:
                if connection.pushed:
                    connection.abort()
            while self._connections:
                active_at = max(connection.active_at for connection in self._connections)
                due = min(active_at + 2 * self._frame_s + _LATE_S, deadline)
                if (left_s := due - time.monotonic()) <= 0:
                    log.warning(
                        "left Heimdall before its frame came: its server may need a restart",
                        address=self._address,
                    )
                    while self._connections:
                        self._connections.pop().abort()
                else:
                    self._changed.wait(left_s)

    def close(self) -> None:
        self.hang_up()

    def _run(self) -> None:
        while not self._closed.is_set():
            if len(self._connections) < _MOST_CONNECTIONS:
                self._call()
            self._closed.wait(self._retry_s)

    def _call(self) -> None:
        connection = None
        try:
            connection = Connection(self._peers[0], self._stall_s)
            with self._changed:
                self._connections.add(connection)
            connection.recognise(max(self._stall_s, 3 * self._frame_s))
            if self._info and connection.pushed != (self._pushed.info is not None):
                raise InputError("Heimdall changed its version: restart to follow it")
            (self._receive_pushed if connection.pushed else self._receive_frames)(connection)
        except InputError as error:
            self.counters["malformed_messages"] += 1
            self._report(f"{error}; connecting again")
        except OSError as error:
            self.counters["disconnects"] += connection is not None
            self._peers.rotate(connection is None and self._info is None)
            self._report(f"no Heimdall server ({error.strerror or error}); trying on")
        if connection is not None:
            threading.Thread(target=self._leave, args=[connection], daemon=True).start()
        self._timeline.interrupt()
        self._pushed.interrupt()

    def _leave(self, connection: Connection) -> None:
        connection.leave()
        with self._changed:
            self._connections.discard(connection)
            self._changed.notify_all()

    def _receive_pushed(self, connection: Connection) -> None:
        framer, meter, doubted = Framer(), RateMeter(), False
        while not self._closed.is_set():
            if (frame := framer.next_frame()) is None:
                if framer.lost_place:
                    self._report("there is no Heimdall header where one is due: looking for one")
                framer.add(connection.receive(self._stall_s))
                continue
            if framer.lost_place:
                framer.lost_place = False
                self.counters["malformed_messages"] += 1
                self._pushed.interrupt()
            meter.add(frame.header.samples, time.monotonic())
            if not doubted and (doubted := meter.contradicts(self._rate_hz)):
                log.warning(
                    f"Heimdall sends {meter.rate_hz:.3g} samples/s, not {self._rate_hz:g}: give "
                    "its rate with --sample-rate, unless frames are lost to a slow link",
                    address=self._address,
                )
            if isinstance(placed := self._pushed.place(frame), str):
                self._report(WHY_SKIPPED[placed])
            else:
                self._deliver(placed, self._pushed.info)

    def _receive_frames(self, connection: Connection) -> None:
        first: list[Frame] = []
        try:
            while len(first) <= _WAITING_FRAMES and not self._closed.is_set():
                first.append(self._next_frame(connection))
        finally:
            fresh = _fresh(first)
            self.counters["stale_frames"] += len(first) - len(fresh)
            first.clear()
            while fresh:
                self._take(fresh.pop(0))
        while not self._closed.is_set():
            self._take(self._next_frame(connection))

    def _next_frame(self, connection: Connection) -> Frame:
        frame = connection.next_frame(max(self._stall_s, 3 * self._frame_s))
        if frame.header.unfit is None:
            self._frame_s = _duration_s(frame.header)
        return frame

    def _take(self, frame: Frame) -> None:
        header, mismatched = frame.header, self.counters["mismatched_frames"]
        if (start := self._timeline.place(header)) is not None:
            samples = header.encoding.decode(frame.payload, header.samples).T
            self._deliver(header.block(start, samples, header.start_utc_ns), header.info())
        elif self.counters["mismatched_frames"] > mismatched:
            self._report(WHY_SKIPPED["mismatched"])
        else:
            self._report(WHY_SKIPPED["calibration"])

    def _deliver(self, block: Block, info: SourceInfo | None) -> None:
        self._info, self._reported = self._info or info, None
        self._described.set()
        while not self._closed.is_set():
            with suppress(queue.Full):
                return self._frames.put(block, timeout=0.1)
        return None

    def _report(self, state: str) -> None:
        """Log a state when it begins, and not for as long as it lasts."""
        if state != self._reported and not self._closed.is_set():
            log.warning(state, address=self._address)
        self._reported = state


def _fresh(first: list[Frame]) -> list[Frame]:
    """Those of a connection's first frames that did not lie waiting for it.

    The third is always new, and so are those that lead up to it with no break. That needs no
    agreement between the two machines' clocks. Ours is the judge only if no third frame came.
    """
    if len(first) <= _WAITING_FRAMES:
        return [each for each in first if _soon_after(each.header, each.received_ms)]
    at = len(first) - 1
    while at and _follows(first[at - 1].header, first[at].header):
        at -= 1
    return first[at:]


def _follows(earlier: Header, later: Header) -> bool:
    return (later.number - earlier.number) % (1 << 32) == 1 and _soon_after(earlier, later.end_ms)


def _soon_after(header: Header, time_ms: int) -> bool:
    return abs(time_ms - header.end_ms) / 1000 <= _duration_s(header) + _LATE_S


def _duration_s(header: Header) -> float:
    return min(header.samples / max(header.sample_rate_hz, 1), 100.0)
