"""Which nodes a run has, and how they are joined."""

import os
import socket
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from nodes.limits import usable_cores
from nodes.runtime.job import Job
from nodes.settings.model import Settings, StreamSettings
from nodes.transport.ports import ANY_PORT, open_port, private_address
from nodes.transport.security import Keys
from pipeline.errors import InputError

_TAKE_SAMPLES = ("window", "record", "separate")  # in long messages, which need TCP's large buffers


def keys_of(settings: Any) -> Keys:
    return Keys(settings.key, settings.allow, settings.server_key, settings.insecure)


def ingest_options(settings: Settings, record_to: str | None) -> dict[str, Any]:
    def plain(stream: StreamSettings) -> dict[str, Any]:
        return stream.model_dump(mode="json", exclude_unset=True)

    streams = {name: plain(stream) for name, stream in settings.each_stream().items()}
    return {"streams": streams, "record_to": record_to}


def publish_options(settings: Settings) -> dict[str, Any]:
    if settings.subscribers and settings.publish is None and settings.audio in (None, "-"):
        raise InputError("--subscribers waits on an address: give --publish too")
    names = ("out", "out_format", "publish", "subscribers", "key", "allow", "insecure")
    return {name: getattr(settings, name) for name in names}


def record_options(settings: Settings) -> dict[str, Any]:
    return {"base": settings.record, "rotate": settings.rotate}


def separates(settings: Settings) -> bool:
    """Whether the run has a separate node."""
    return settings.separate is not None or settings.audio is not None or bool(settings.beam)


def separate_options(settings: Settings) -> dict[str, Any]:
    if settings.separate is None and settings.audio is None:
        raise InputError(
            f"the {'beams' if settings.beam else 'signals'} have nowhere to go: give --separate "
            "FOLDER, --audio - or --audio ADDRESS"
        )
    if settings.audio == "-":
        _check_pipe(settings)
    elif settings.audio is not None:
        if "://" not in settings.audio:
            raise InputError(
                f"--audio is {settings.audio!r}: give - for standard output, or an address such as "
                "tcp://127.0.0.1:5610. For files, give --separate FOLDER"
            )
        keys_of(settings).check_bind(settings.audio)
    return {
        "folder": settings.separate,
        "beams": settings.beam,
        "paced": [name for name, each in settings.each_stream().items() if each.pace],
        "subscribers": settings.subscribers if settings.publish is None else 0,
        **{name: getattr(settings, name) for name in ("audio", "key", "allow", "insecure")},
    }


def _check_pipe(settings: Settings) -> None:
    shared = settings.out == "-"
    with suppress(OSError):
        same = settings.out not in (None, os.devnull)
        shared = shared or (same and os.path.samestat(Path(str(settings.out)).stat(), os.fstat(1)))
    if shared:
        raise InputError("--audio - and --out would share standard output: give --out a file")
    if len(settings.each_stream()) > 1:
        raise InputError(
            "one pipe carries one stream: give --audio an address, or choose a --stream"
        )
    if os.isatty(1):
        raise InputError("--audio - writes samples, and this is a terminal: pipe it to a program")


def metrics_address(settings: Settings) -> str | None:
    """HTTP has no CURVE, so only --insecure lets it beyond loopback."""
    if settings.metrics is None:
        return None
    host, _, port = settings.metrics.removeprefix("http://").rstrip("/").rpartition(":")
    address = f"tcp://{host or '127.0.0.1'}:{port}"
    if not port.isdecimal():
        raise InputError(f"--metrics is {settings.metrics}: give HOST:PORT, as in 127.0.0.1:9600")
    try:
        Keys(insecure=settings.insecure).check_bind(address)
    except InputError:
        raise InputError(
            f"--metrics {settings.metrics} is plain HTTP: give a loopback address and a port, "
            "or --insecure to let other machines read it"
        ) from None
    return address


class Layout:
    """Opens every port of a run, and holds them until `ports` is closed."""

    def __init__(self, settings: Settings, ports: ExitStack, estimate: bool = True) -> None:
        self.jobs: dict[str, Job] = {}
        self.address: str | None = None  # the publisher's
        self.audio_address: str | None = None
        self._ports = ports
        self._open: dict[str, socket.socket] = {}
        self._streams = len(settings.each_stream())
        metrics = metrics_address(settings)
        self.metrics = metrics and self._port(metrics)
        self._separate_to = None
        if estimate and separates(settings):
            options = separate_options(settings)
            if options["audio"] not in (None, "-"):
                self.audio_address = options["audio"] = self._port(options["audio"])
            self._separate_to = self._add(
                "separate", self.audio_address, options=options, streams=self._streams
            )
        to = (self._estimation(settings),) if estimate else ()
        record_to = None
        if settings.record is not None:
            record_to = self._add("record", options=record_options(settings), streams=self._streams)
        own_metrics = None if estimate else self.metrics
        self.jobs["ingest"] = Job(
            "ingest",
            to=to,
            metrics=own_metrics,
            options=ingest_options(settings, record_to),
            ports=self._fds(own_metrics),
            separate_to=self._separate_to,
        )

    def _estimation(self, settings: Settings) -> str:
        options = publish_options(settings)
        if (address := settings.publish) is not None:
            keys_of(settings).check_bind(address)
            self.address = self._port(address)
        publish = self._add(
            "publish",
            self.address,
            options=options | {"publish": self.address},
            streams=self._streams,
            metrics=self.metrics,
        )
        track = self._add("track", to=(publish,), separate_to=self._separate_to)
        count = min(settings.estimators or usable_cores(), self._streams)
        names = ["estimate"] if count == 1 else [f"estimate-{n}" for n in range(count)]
        guesses = set(map(_seems_wideband, settings.each_stream().values()))
        options = {"wideband": guesses.pop() if len(guesses) == 1 else None}
        estimators = [self._add(name, to=(track,), options=options) for name in names]
        scan = any(stream.scan for stream in settings.each_stream().values())
        return self._add("window", to=tuple(estimators), options={"scan": scan})

    def _add(self, name: str, serves: str | None = None, **fields: Any) -> str:
        listen = self._port(ANY_PORT if name in _TAKE_SAMPLES else private_address())
        ports = self._fds(listen, serves, fields.get("metrics"))
        self.jobs[name] = Job(name.partition("-")[0], listen, ports=ports, **fields)
        return listen

    def _port(self, address: str) -> str:
        port, address = open_port(address)
        self._open[address] = self._ports.enter_context(port)
        return address

    def _fds(self, *addresses: str | None) -> dict[str, int]:
        return {a: self._open[a].fileno() for a in addresses if a and a in self._open}


def _seems_wideband(stream: StreamSettings) -> bool | None:
    """Which kernels to load before the input is open; None for both, if a wait would lose data."""
    in_wavelengths = stream.spacing or stream.positions or stream.circle
    tuned = stream.frequency or stream.centre_frequency or stream.covariance
    if stream.scan or ((in_wavelengths or tuned) and stream.band is None):
        return False
    in_metres = stream.spacing_m or stream.positions_m or stream.circle_m
    return (
        None if stream.sheds else bool((in_metres or stream.geometry or stream.array) and not tuned)
    )
