"""The two ends of a ZeroMQ connection: one that listens, and one that dials until it is closed."""

import itertools
import math
import os
import time
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import ExitStack, suppress
from typing import Any

import structlog
import zmq

from nodes.limits import MAX_PAYLOAD_BYTES
from nodes.transport.ports import ipv6_choices, open_port
from nodes.transport.security import Keys, read_key, split_address
from pipeline.errors import InputError

log = structlog.get_logger()

IDLE_S = 0.05  # the longest sleep on one socket, after which its owner sees to everything else

_DOMAIN = "doastream"
_REDIAL_S = 0.1
_LONG_FRAME = 1 << 16  # bytes
_OPTIONS = {
    zmq.LINGER: 0,
    zmq.RCVTIMEO: round(1000 * IDLE_S),
    # A frame over this costs its sender the connection. Smaller excesses are counted and dropped.
    zmq.MAXMSGSIZE: 2 * MAX_PAYLOAD_BYTES,
    zmq.TCP_KEEPALIVE: 1,
    zmq.TCP_KEEPALIVE_IDLE: 5,
    zmq.TCP_KEEPALIVE_INTVL: 2,
    zmq.TCP_KEEPALIVE_CNT: 3,
}
# Plain integers: arithmetic on pyzmq's enums costs more than a system call.
_EVENTS, _POLLIN = int(zmq.EVENTS), int(zmq.POLLIN)
_MORE, _NOW = int(zmq.SNDMORE), int(zmq.DONTWAIT)
_ENDINGS = (
    zmq.EVENT_DISCONNECTED | zmq.EVENT_HANDSHAKE_FAILED_AUTH | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
)
_ATTEMPTS = zmq.EVENT_CONNECTED | zmq.EVENT_CONNECT_RETRIED
_monitors = itertools.count()


def receive(socket: zmq.Socket) -> list[bytes] | None:
    """The next message, if one is waiting."""
    return _read(socket) if socket.get(_EVENTS) & _POLLIN else None  # type: ignore[operator]


def await_message(socket: zmq.Socket) -> list[bytes] | None:
    """The next message, unless IDLE_S passes first. It costs far less than a poll and a read."""
    try:
        return _read(socket)
    except zmq.Again:
        return None


def _read(socket: zmq.Socket) -> list[bytes]:
    """A long frame is not copied, and comes as a view."""
    frame = socket.recv(0, False)
    frames: list[Any] = [frame.bytes]
    while frame.more:
        frame = socket.recv(0, False)
        frames.append(frame.bytes if len(frame) < _LONG_FRAME else frame.buffer)
    return frames


def send(socket: zmq.Socket, frames: Sequence[bytes], wait: bool = False) -> None:
    flags = 0 if wait else _NOW
    for frame in frames[:-1]:
        socket.send(frame, flags | _MORE)
    socket.send(frames[-1], flags)


def wait_for(sockets: Iterable[zmq.Socket | int], timeout_s: float) -> dict[Any, int]:
    """Sleep until some of them can be read, or the time is up. Those are the result's keys."""
    wanted = [(each, _POLLIN) for each in sockets]
    return dict(zmq.zmq_poll(wanted, math.ceil(1000 * timeout_s) if timeout_s > 0 else 0))


def _new_socket(context: zmq.Context, kind: int) -> zmq.Socket:
    """A context's threads start with its first socket, and inherit the caller's scheduling.

    With SCHED_BATCH they do not interrupt a sender that is about to sleep, which saves a tenth of
    a quiet node's time. ZeroMQ's own option for this aborts the process where it is not allowed.
    """
    with ExitStack() as stack:
        with suppress(AttributeError, OSError):
            if os.sched_getscheduler(0) == os.SCHED_OTHER:  # or else the user has chosen
                os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
                stack.callback(os.sched_setscheduler, 0, os.SCHED_OTHER, os.sched_param(0))
        socket: zmq.Socket = context.socket(kind)
        return socket


class _AllowList:
    def __init__(self, keys: set[bytes]) -> None:
        self._keys = keys

    def callback(self, _domain: str, key: bytes) -> bool:
        if key not in self._keys:
            log.warning("refused a peer whose key is not allowed", key=key.decode())
        return key in self._keys


class Listener:
    """A bound socket, in a context of its own because each context has one list of allowed keys.

    `fd` is a port that is already open at `address`.
    """

    def __init__(
        self, kind: int, address: str, keys: Keys, options: dict, fd: int | None = None
    ) -> None:
        keys.check_bind(address)
        if fd is None:
            port, address = open_port(address)
            fd = port.detach()
        self.address = address
        self._context = zmq.Context()
        self._authenticator: Any = None
        self.socket = _new_socket(self._context, kind)
        for option, value in (_OPTIONS | options | {zmq.IPV6: "[" in address}).items():
            self.socket.set(option, value)
        if keys.allow:
            self._require_curve(keys)
        self.socket.set(zmq.USE_FD, fd)
        try:
            self.socket.bind(address)
        except zmq.ZMQError as error:
            self.close()
            raise InputError(f"cannot listen on {address} ({error}): give another") from None

    def close(self, linger_s: float = 0.0) -> None:
        """Give unsent messages this long, which may be for ever."""
        if self._authenticator is not None:
            self._authenticator.stop()
            self._authenticator = None
        self.socket.close(linger=-1 if linger_s == math.inf else round(1000 * linger_s))
        self._context.term()

    def _require_curve(self, keys: Keys) -> None:
        from zmq.auth.thread import ThreadAuthenticator

        self._authenticator = ThreadAuthenticator(self._context)
        self._authenticator.configure_curve_callback(_DOMAIN, _AllowList(keys.allowed()))
        self._authenticator.start()
        self.socket.curve_publickey, self.socket.curve_secretkey = keys.pair()
        self.socket.curve_server = True
        self.socket.zap_domain = _DOMAIN.encode()


class Dialer:
    """A connecting socket that is replaced whenever its connection ends.

    So its owner knows which messages went over which connection, and a peer that was dropped for
    an oversized frame, which ZeroMQ would never call again, is called again. A host's name is
    tried over IPv4 and IPv6 in turn, until one of them answers.
    """

    socket: zmq.Socket
    sockets: tuple[zmq.Socket, ...]  # what to wait on
    _monitor: zmq.Socket
    _ended_at: float | None
    _dialled_at: float
    _unanswered: bool

    def __init__(
        self, kind: int, address: str, keys: Keys, options: dict, topics: Sequence[bytes] = ()
    ) -> None:
        choices = ipv6_choices(None if address.startswith("ipc://") else split_address(address)[0])
        self._ipv6 = itertools.cycle(choices)
        self._events = _ENDINGS | (_ATTEMPTS if len(choices) > 1 else 0)
        self.address = address
        self.counters: Counter[str] = Counter()
        self._kind, self._topics = kind, topics
        self._options = _OPTIONS | options | {zmq.IPV6: next(self._ipv6)}
        if keys.server_key is not None:
            public, secret = keys.pair()
            self._options |= {
                zmq.CURVE_SERVERKEY: read_key(keys.server_key, "public"),
                zmq.CURVE_PUBLICKEY: public,
                zmq.CURVE_SECRETKEY: secret,
            }
        self._dial()

    def broken(self) -> bool:
        """Whether the connection has ended, all that it brought is read, and it is time to dial."""
        while message := receive(self._monitor):
            event = int.from_bytes(message[0][:2], "little")
            if event & _ATTEMPTS:
                self._unanswered = event == zmq.EVENT_CONNECT_RETRIED and self._ended_at is None
            elif event != zmq.EVENT_DISCONNECTED:
                log.warning(
                    "the handshake failed: check --key and the peer's key and --allow",
                    address=self.address,
                )
            elif self._ended_at is None:
                self._ended_at = time.monotonic()
                self.counters["disconnects"] += 1
        since = self._dialled_at if self._unanswered else self._ended_at
        if since is None or self.socket.poll(0):
            return False
        return time.monotonic() >= since + _REDIAL_S

    def redial(self) -> None:
        if self._unanswered:
            self._options[zmq.IPV6] = next(self._ipv6)
        self.close()
        self._dial()

    def next_message(self, deadline: float) -> list[bytes] | None:
        """Wait for a message until `deadline` on the monotonic clock, dialling as needed."""
        while True:
            if (left_s := deadline - time.monotonic()) >= IDLE_S:
                if (frames := await_message(self.socket)) is not None:
                    return frames
            elif self.socket in wait_for(self.sockets, left_s):
                return _read(self.socket)
            if self.broken():
                self.redial()
            if time.monotonic() >= deadline:
                return None

    def close(self) -> None:
        if not self.socket.closed:
            self.socket.disable_monitor()
            self._monitor.close(linger=0)
            self.socket.close()

    def _dial(self) -> None:
        self._ended_at, self._unanswered, self._dialled_at = None, False, time.monotonic()
        self.socket = _new_socket(zmq.Context.instance(), self._kind)
        for option, value in self._options.items():
            self.socket.set(option, value)
        for topic in self._topics:
            self.socket.subscribe(topic)
        endpoint = f"inproc://doastream-monitor-{next(_monitors)}"
        self.socket.monitor(endpoint, self._events)
        self._monitor = zmq.Context.instance().socket(zmq.PAIR)
        self._monitor.set(zmq.RCVHWM, 0)  # a full queue of events would block ZeroMQ's own thread
        self._monitor.connect(endpoint)
        self.sockets = self.socket, self._monitor
        try:
            self.socket.connect(self.address)
        except zmq.ZMQError as error:
            self.close()
            raise InputError(
                f"cannot connect to {self.address} ({error.strerror}): give tcp://HOST:PORT"
            ) from None
