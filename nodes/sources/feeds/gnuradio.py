"""A reader of GNU Radio's ZeroMQ PUB and PUSH sinks, whose items are vectors of one snapshot."""

import itertools
import time
from collections import deque
from dataclasses import replace

import numpy as np
import structlog
import zmq

from nodes.samples.blocks import BLOCK_BYTES, later
from nodes.samples.encoding import Encoding
from nodes.samples.info import SourceInfo
from nodes.sources.base import InputOptions, Source
from nodes.sources.captures.raw import interleaved_channels
from nodes.sources.feeds.address import host_and_port
from nodes.sources.feeds.gnuradio_stream import GnuRadioStream
from nodes.sources.feeds.hint import Hint
from nodes.transport.ports import ipv6_choices
from pipeline.errors import InputError
from pipeline.types import Block

log = structlog.get_logger()

MAX_MESSAGE_BYTES = 16 << 20
_QUEUED_MESSAGES = 256
_RETRY_S = 0.1
_REMEDY = "check that the flowgraph runs, that its sink binds, and that --format and --topic fit it"
_SOCKET_TYPES = {"gnuradio-pub": zmq.SUB, "gnuradio-push": zmq.PULL}
_SOCKET_OPTIONS = {
    zmq.LINGER: 0,
    zmq.RECONNECT_IVL: 3_600_000,  # we replace the socket instead
    zmq.RCVHWM: _QUEUED_MESSAGES,
    zmq.MAXMSGSIZE: MAX_MESSAGE_BYTES,
    zmq.TCP_KEEPALIVE: 1,  # a pulled cable is otherwise never noticed, as we send nothing
    zmq.TCP_KEEPALIVE_IDLE: 5,
    zmq.TCP_KEEPALIVE_INTVL: 2,
    zmq.TCP_KEEPALIVE_CNT: 3,
}


class GnuRadioFeed(Source):
    """Connects to a sink that binds, as sinks do by default.

    Each connection gets a socket of its own. That marks exactly where in the samples a flowgraph
    was restarted, and gets past an oversized message, after which ZeroMQ would not reconnect.
    """

    live = True

    def __init__(self, address: str, options: InputOptions) -> None:
        super().__init__()
        kind, _, item = (options.format or "").lower().partition(":")
        encoding = Encoding.named(item or "cf32")
        if kind not in _SOCKET_TYPES or encoding is None:
            raise InputError(
                f"{options.format!r} is not a format of feeds: give --format gnuradio-pub or "
                "gnuradio-push, then :f32, :ci16 or the like if the items are not complex floats"
            )
        if options.topic and kind != "gnuradio-pub":
            raise InputError("only a PUB sink has a key: leave out --topic, or use gnuradio-pub")
        host = None if address.startswith("ipc://") else host_and_port(address)[0]
        self._ipv6 = itertools.cycle(ipv6_choices(host))
        self._address, self._type, self._topic = address, _SOCKET_TYPES[kind], options.topic
        self._bare = SourceInfo(interleaved_channels(address, options), encoding.real)
        self._stream = GnuRadioStream(
            encoding, self._bare.channels, options.sample_rate_hz, self.counters, options.replay
        )
        self._info: SourceInfo | None = None
        self._blocks: deque[Block] = deque()
        self._hint = Hint(address, _REMEDY)
        self._context = zmq.Context()
        self._retry_at: float | None = None  # set once the connection is lost
        try:
            self._connect()
        except zmq.ZMQError as error:
            self.close()
            raise InputError(f"cannot use {address} ({error}): give tcp://HOST:PORT") from error

    def describe(self, timeout_s: float) -> SourceInfo | None:
        """Waits for the first samples, whose tags may give the rate and the frequency."""
        if self._info is None and self._fill(timeout_s):
            rate_hz, centre_hz = self._stream.tagged_rate_hz, self._blocks[0].centre_hz
            self._info = replace(self._bare, sample_rate_hz=rate_hz, centre_hz=centre_hz)
        if self._info is None:
            self._hint.give_if_due()
        return self._info

    def read(self, timeout_s: float) -> Block | None:
        """Messages that are already waiting are joined, as a flowgraph's are often tiny."""
        if not self._fill(timeout_s):
            return None
        joined = [self._blocks.popleft()]
        size = joined[0].samples.nbytes
        while len(joined) < _QUEUED_MESSAGES and self._fill(0.0):
            size += self._blocks[0].samples.nbytes
            if size > BLOCK_BYTES or not self._continues(joined[0], joined[-1], self._blocks[0]):
                break
            joined.append(self._blocks.popleft())
        return replace(joined[0], samples=np.concatenate([block.samples for block in joined]))

    def close(self) -> None:
        self._context.destroy(linger=0)

    def _continues(self, first: Block, last: Block, block: Block) -> bool:
        if (block.start, block.centre_hz, block.flags) != (last.end, first.centre_hz, first.flags):
            return False
        due_ns = later(first.utc_ns, block.start - first.start, self._stream.rate_hz)
        return abs((block.utc_ns or 0) - (due_ns or 0)) <= 1

    def _connect(self) -> None:
        self._socket = self._context.socket(self._type)
        for option, value in _SOCKET_OPTIONS.items():
            self._socket.set(option, value)
        self._socket.set(zmq.IPV6, next(self._ipv6))
        if self._type == zmq.SUB:
            self._socket.subscribe((self._topic or "").encode())
        self._monitor = self._socket.get_monitor_socket(
            zmq.EVENT_DISCONNECTED | zmq.EVENT_CONNECT_RETRIED,
            f"inproc://monitor-{time.monotonic_ns()}",
        )
        self._poller = zmq.Poller()
        self._poller.register(self._socket, zmq.POLLIN)
        self._poller.register(self._monitor, zmq.POLLIN)
        self._socket.connect(self._address)

    def _fill(self, timeout_s: float) -> bool:
        """Receive until there is a block, or the time is up."""
        deadline = time.monotonic() + timeout_s
        while not self._blocks:
            self._step(max(deadline - time.monotonic(), 0.0))
            if time.monotonic() >= deadline:
                break
        return bool(self._blocks)

    def _step(self, wait_s: float) -> None:
        if self._retry_at is not None:
            wait_s = min(wait_s, max(self._retry_at - time.monotonic(), 0.0))
        ready = dict(self._poller.poll(np.ceil(wait_s * 1000)))
        if self._socket in ready:
            self._take(self._socket.recv_multipart())
        elif self._monitor in ready:
            self._monitor.recv_multipart()
            self._retry_at = time.monotonic() + _RETRY_S
        elif self._retry_at is not None and time.monotonic() >= self._retry_at:
            self._retry_at = None
            self._stream.interrupt()
            self._socket.disable_monitor()
            self._monitor.close(linger=0)
            self._socket.close()
            self._connect()

    def _take(self, parts: list[bytes]) -> None:
        if self._topic and (len(parts) != 2 or parts[0] != self._topic.encode()):
            self.counters["other_topic_messages"] += 1  # subscriptions match by prefix
            return
        try:
            if len(parts) > 2:
                raise InputError(f"it has {len(parts)} parts")
            self._blocks += self._stream.blocks(parts[-1], time.monotonic())
        except InputError as error:
            self.counters["malformed_messages"] += 1
            if self.counters["malformed_messages"].bit_count() == 1:
                log.warning(f"dropped a GNU Radio message: {error}", **self.counters)
