"""A client of gpsd, which waits for the daemon and outlasts its restarts."""

import socket
import threading
import time
from collections import deque
from contextlib import suppress
from datetime import UTC, datetime
from urllib.parse import urlsplit

import msgspec
import structlog

from nodes.navigation.readings import checked
from pipeline.errors import InputError
from pipeline.station.logbook import Logbook, Reading
from pipeline.station.route import Pose

log = structlog.get_logger()

_PORT = 2947
_WATCH = b'?WATCH={"enable":true,"json":true};\n'
_RETRY_S = 0.5
_SILENCE_S = 10.0  # after which a connection is made anew, as its other end may be gone
_LONGEST_LINE = 1 << 16
_KEPT = 256  # readings of each kind
_LATEST_S = 1.0  # a report that seems older, or early, shows that this machine's clock is not set


class _Report(msgspec.Struct):
    kind: str = msgspec.field(name="class")
    device: str = ""
    mode: int = 0  # 2 or 3 with a fix
    time: datetime | None = None
    lat: float | None = None
    lon: float | None = None
    track: float | None = None
    speed: float | None = None
    heading: float | None = None


_decode = msgspec.json.Decoder(_Report).decode


class Gpsd:
    """Its readings are timed by `time.monotonic`."""

    def __init__(self, address: str) -> None:
        self._address, self._peer = address, _peer(address)
        self._places: deque[Reading] = deque(maxlen=_KEPT)
        self._headings: deque[Reading] = deque(maxlen=_KEPT)
        self._fixed_at: datetime | None = None  # the receiver's own time of the last place
        self._receiver = ""
        self._logbook: Logbook | None = None
        self._lock, self._closed = threading.Lock(), threading.Event()
        self._socket: socket.socket | None = None
        self._lost = False
        threading.Thread(target=self._run, name="gpsd", daemon=True).start()

    def pose(self, time_s: float) -> Pose:
        with self._lock:
            if self._logbook is None and (readings := [*self._places, *self._headings]):
                self._logbook = Logbook.of(readings)
            return self._logbook.pose(time_s) if self._logbook else Pose()

    def close(self) -> None:
        self._closed.set()
        if self._socket is not None:
            with suppress(OSError):
                self._socket.shutdown(socket.SHUT_RDWR)

    def _run(self) -> None:
        while not self._closed.is_set():
            cause = "it closed the connection"
            try:
                self._listen()
            except OSError as error:
                cause = error.strerror or "it is silent"
            if not (self._lost or self._closed.is_set()):
                log.warning(f"nothing comes from {self._address} ({cause}): trying on")
            self._lost = True
            self._closed.wait(_RETRY_S)

    def _listen(self) -> None:
        self._socket = connection = socket.create_connection(self._peer, _SILENCE_S)
        with connection, connection.makefile("rb") as lines:
            connection.sendall(_WATCH)
            while not self._closed.is_set() and (line := lines.readline(_LONGEST_LINE)):
                with suppress(ValueError, RecursionError), self._lock:
                    self._take(_decode(line), time.monotonic())

    def _take(self, report: _Report, now_s: float) -> None:
        if report.kind == "ATT" and report.heading is not None:
            self._headings.append(checked(Reading(now_s, None, report.heading)))
        elif report.kind != "TPV":
            return
        elif report.mode < 2 or report.lat is None or report.lon is None:
            if report.device != self._receiver:  # a compass beside it never has a place
                return
            self._places.append(Reading(now_s))
        else:
            self._fix(report, (report.lat, report.lon), now_s)
        if self._lost:
            log.info(f"{self._address} is heard")
        self._logbook, self._lost = None, False

    def _fix(self, report: _Report, place: tuple[float, float], now_s: float) -> None:
        """Each sentence of one fix may bring a report. A receiver that hangs repeats its last."""
        reading = checked(Reading(now_s, place, None, report.track, report.speed))
        if (fixed_at := report.time) is not None:
            if fixed_at == self._fixed_at:
                if self._places[-1].place and report.speed is not None:
                    self._places[-1] = reading._replace(time_s=self._places[-1].time_s)
                return
            age_s = time.time() - fixed_at.replace(tzinfo=fixed_at.tzinfo or UTC).timestamp()
            reading = reading._replace(time_s=now_s - age_s * (0 < age_s < _LATEST_S))
        self._fixed_at, self._receiver = fixed_at, report.device
        self._places.append(reading)


def _peer(address: str) -> tuple[str, int]:
    with suppress(ValueError):
        parts = urlsplit(address)
        if parts.scheme == "gpsd" and parts.path in ("", "/"):
            host = parts.hostname or "127.0.0.1"
            host.encode("idna")
            return host, parts.port or _PORT
    raise InputError(f"cannot navigate by {address}: give --navigation a file or gpsd://HOST:PORT")
