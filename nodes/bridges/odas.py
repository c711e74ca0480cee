"""Tracks as ODAS sends them: a TCP client, and one object of JSON for each window."""

import math
import socket
import threading
from collections import deque
from collections.abc import Sequence

import structlog

from nodes.bridges.messages import Health, Record, Track
from nodes.dashboard.address import tcp_address
from nodes.transport.security import split_address
from pipeline.errors import InputError

log = structlog.get_logger()

Vector = tuple[float, ...]

SLOTS = 4  # ODAS's usual number, and all that its viewer can show

_MOST_WAITING = 8192  # objects; the oldest make way
_TIMEOUT_S = 10.0  # for a connection, and for a reader that takes no more
_RETRY_S = 0.5
_LINGER_S = 2.0  # for what still waits at the end
_NEAR_Y = 0.5**0.5  # the cosine within which a line runs nearer y than across it
_SLOT = (
    '        {{ "id": {}, "tag": "{}", "x": {:z.3f}, "y": {:z.3f}, "z": {:z.3f}, '
    '"activity": {:.3f} }}'
)


def odas_object(seq: int, slots: Sequence[Track | None], right: Vector) -> bytes:
    """Its readers split on the exact braces and line ends. ODAS counts hops from 1."""
    sources = ",\n".join(_slot(track, right) for track in slots)
    return f'{{\n    "timeStamp": {seq + 1},\n    "src": [\n{sources}\n    ]\n}}\n'.encode()


def _slot(track: Track | None, right: Vector) -> str:
    """`right` is the direction of +90°: x, unless the array is a line along another axis."""
    if track is None:
        return _SLOT.format(0, "", 0, 0, 0, 0)
    angle, elevation = math.radians(track.angle_deg), math.radians(track.elevation_deg)
    x, y, z = (
        math.cos(elevation) * (math.sin(angle) * across + math.cos(angle) * ahead)
        for across, ahead in zip(right, _broadside(right), strict=True)
    )
    return _SLOT.format(track.id, "dynamic", x, y, z + math.sin(elevation), not track.coasting)


def _broadside(along: Vector) -> Vector:
    """The side of a line that is nearest +y; or +x, where the line itself runs nearer y."""
    axis = 0 if abs(along[1]) > _NEAR_Y else 1
    normal = [(each == axis) - along[axis] * part for each, part in enumerate(along)]
    return tuple(part / (math.hypot(*normal) or 1) for part in normal)


def assign_slots(slots: Sequence[Track | None], tracks: Sequence[Track]) -> list[Track | None]:
    """A track keeps its slot, unless it coasts while one that is heard has none."""
    waiting = {track.id: track for track in tracks}
    now = [waiting.pop(track.id, None) if track else None for track in slots]
    for track in sorted(waiting.values(), key=lambda each: (each.coasting, each.std_deg)):
        free = [place for place, held in enumerate(now) if held is None]
        if not track.coasting:
            free += [place for place, held in enumerate(now) if held and held.coasting]
        if free:
            now[free[0]] = track
    return now


class OdasClient:
    """Sends one stream from a thread of its own, and connects again whenever it must.

    What comes while there is no connection is dropped, since it would be out of date.
    """

    def __init__(self, address: str, stream: str | None, usual: str) -> None:
        self._address, self._stream = address, stream
        self._peer = split_address(tcp_address(address, "--odas", usual))
        if not self._peer[1]:
            raise InputError(f"--odas is {address}: give the port that listens, as in {usual}")
        self._slots: list[Track | None] = [None] * SLOTS
        self._waiting: deque[bytes] = deque(maxlen=_MOST_WAITING)
        self._news, self._closing = threading.Event(), threading.Event()
        self._made = self._sent = 0
        self._crowded = False
        self._thread = threading.Thread(target=self._keep_sending, name="odas", daemon=True)
        self._thread.start()

    def take(self, message: Record | Health) -> None:
        self._stream = self._stream or message.stream
        if isinstance(message, Health) or message.stream != self._stream:
            return
        self._slots = assign_slots(
            [None] * SLOTS if message.restart else self._slots, message.tracks
        )
        if not self._crowded and sum(not track.coasting for track in message.tracks) > SLOTS:
            self._crowded = True
            log.warning(f"--odas has {SLOTS} slots, so it leaves out some tracks: --out has all")
        self._waiting.append(odas_object(message.seq, self._slots, message.line_axis))
        self._made += 1
        self._news.set()

    def close(self) -> None:
        self._closing.set()
        self._news.set()
        self._thread.join(_LINGER_S)
        if unsent := self._made - self._sent:
            log.warning("--odas could not send some windows", address=self._address, windows=unsent)

    def _keep_sending(self) -> None:
        told = False
        while not self._closing.is_set():
            try:
                with socket.create_connection(self._peer, _TIMEOUT_S) as connection:
                    if connection.getsockname() == connection.getpeername():
                        raise ConnectionRefusedError  # TCP joins a free local port to itself
                    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    log.info("sending tracks as ODAS does", address=self._address)
                    told = False
                    self._send(connection)
            except OSError as error:
                if not told:
                    told, cause = True, error.strerror or str(error)
                    log.warning(
                        "--odas has no reader, and keeps trying", address=self._address, cause=cause
                    )
                self._closing.wait(_RETRY_S)
                self._waiting.clear()

    def _send(self, connection: socket.socket) -> None:
        last = False
        while not last:
            self._news.wait(_RETRY_S)
            self._news.clear()
            last = self._closing.is_set()
            while self._waiting:
                connection.sendall(self._waiting.popleft())
                self._sent += 1
