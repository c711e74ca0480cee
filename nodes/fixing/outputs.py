"""Where lines of fixes go: JSON Lines as they come, GeoJSON or a picture, and subscribers."""

import secrets
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import BinaryIO, Self

import orjson

from nodes.extras import require
from nodes.files.guard import cannot_write, check_output, write_atomically
from nodes.fixing.geojson import collection
from nodes.fixing.survey import Line, Survey
from nodes.output.formats import as_json_lines, utc_text
from nodes.transport.broadcast import Broadcast
from nodes.transport.security import Keys
from nodes.transport.sockets import wait_for
from nodes.wire.topics import topic
from pipeline.errors import InputError

PICTURES = (".png", ".svg", ".pdf")
_LINES = ("", ".jsonl", ".json", ".ndjson", ".txt", ".log")
_REWRITE_S = 5.0  # between versions of a file that holds only the latest fixes
_QUEUE = 1024  # lines, for each subscriber


class FixFile:
    """Its name gives its format. It is left alone until the first line comes."""

    def __init__(self, name: str, inputs: Sequence[str], survey: Survey) -> None:
        self._name, self._survey = name, survey
        self._suffix = Path(name).suffix.lower()
        self._file: BinaryIO | None = sys.stdout.buffer if name == "-" else None
        self._unwritten: Line | None = None
        self._due = time.monotonic() + _REWRITE_S
        check_output(name, inputs)
        if self._suffix not in (*_LINES, ".geojson", *PICTURES):
            raise InputError(
                f"{name} names no format of fixes: end it with .jsonl, .geojson, .png, .svg or .pdf"
            )
        if self._suffix in PICTURES:
            require("matplotlib", "plot")
        if not Path(name).parent.is_dir():
            raise cannot_write(name, FileNotFoundError("there is no such folder"))

    def write(self, line: Line) -> None:
        if self._suffix in _LINES:
            try:
                self._file = self._file or Path(self._name).open("wb")  # noqa: SIM115
            except OSError as error:
                raise cannot_write(self._name, error) from None
            self._file.write(as_json_lines([line]))
            self._file.flush()
            return
        self._unwritten = line
        if time.monotonic() >= self._due:
            self._replace()
            self._due = time.monotonic() + _REWRITE_S

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error: object, *_: object) -> None:
        if self._file is not None and self._name != "-":
            self._file.close()
        if error is None:
            self._replace()

    def _replace(self) -> None:
        line, self._unwritten = self._unwritten, None
        if line is not None and self._suffix in PICTURES:
            from nodes.reports.mapping import save_map

            save_map(collection(self._survey, line), Path(self._name))
        elif line is not None:
            write_atomically(self._name, orjson.dumps(collection(self._survey, line)) + b"\n")


class FixPublisher:
    """Each line as `fixes`, and a heartbeat by which a subscriber knows the end."""

    def __init__(self, address: str, keys: Keys, subscribers: int) -> None:
        self._broadcast = Broadcast(address, keys, _QUEUE)
        self.address, self._awaited = self._broadcast.address, subscribers
        session = secrets.token_hex(8)
        self._shared = {"v": 1, "stream": "default", "session": session, "tracker_session": session}

    def ready(self, timeout_s: float) -> bool:
        """Whether the subscribers that are waited for have come."""
        if self._broadcast.subscribers(topic("fixes", None)) < self._awaited:
            wait_for([self._broadcast.socket], timeout_s)
            self._broadcast.refresh()
        return self._broadcast.subscribers(topic("fixes", None)) >= self._awaited

    def write(self, line: Line) -> None:
        self._send("fixes", line)
        self._beat("ok")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _kind: object, error: object, *_: object) -> None:
        self._beat("ended" if error is None else "failed", error)
        self._broadcast.close(2.0)

    def _beat(self, state: str, error: object = None) -> None:
        health = {"state": state, "error": error and str(error), "all_ended": state != "ok"}
        self._send("health", health | {"next_seq": 0, "utc": utc_text(time.time_ns())})

    def _send(self, kind: str, body: Line) -> None:
        self._broadcast.refresh()
        self._broadcast.publish([topic(kind, "default"), orjson.dumps(body | self._shared)])
