"""Files and publishers, fed to a survey, with a line of fixes from time to time."""

import heapq
import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from itertools import chain
from math import inf
from pathlib import Path
from typing import Any

import msgspec

from nodes.fixing.records import Clock, Record
from nodes.fixing.survey import NO_PLACE, Line, Survey
from nodes.limits import MAX_STREAMS
from nodes.logs import tell
from nodes.reports.table import read_values
from nodes.subscriber import Subscriber
from pipeline.errors import InputError

Given = str | Sequence[Mapping[str, Any]]  # a file, an address, or records

_USUAL_EVERY_S = 1.0
_SPARSEST = 0.01  # of the time so far, between the lines of files: a day then has about 1,300
_LONGEST_S = 100.0  # between them, in which a drive forgets no sight
_MOST_MESSAGES = 2000  # from one publisher, before the others have a turn
_NAP_S = 0.02
_LOST = ("stalled", "no data", "failed")
_KIND = "the results of `doastream run`"


def _is_address(given: Given) -> bool:
    return isinstance(given, str) and "://" in given


def lines_of(
    survey: Survey,
    inputs: Sequence[Given],
    every_s: float | None = None,
    keys: tuple[str | None, str | None] = (None, None),
    stopped: Callable[[], bool] = lambda: False,
) -> Iterator[Line]:
    """Files first, and then publishers until they have all ended. There is always a last line."""
    if not inputs:
        raise InputError(f"there is no input: give {_KIND}, or a publisher's address")
    if every_s is not None and not every_s > 0:
        raise InputError(f"--every is {every_s}: give seconds above 0")
    texts = [each for each in inputs if isinstance(each, str)]
    same = [text if _is_address(text) else Path(text).resolve() for text in texts]
    if twice := [text for text, each in zip(texts, same, strict=True) if same.count(each) > 1]:
        raise InputError(f"{twice[-1]} is given twice: give each station once")
    with ExitStack() as stack:
        kinds = "results", "health"
        publishers = {
            address: stack.enter_context(Subscriber(address, None, kinds, *keys))
            for address in filter(_is_address, texts)
        }
        stored = {
            each if isinstance(each, str) else f"input {number}": each
            for number, each in enumerate(inputs, 1)
            if not _is_address(each)
        }
        yield from _from_files(survey, stored, every_s, stopped)
        if publishers:
            yield from _from_publishers(survey, publishers, every_s or _USUAL_EVERY_S, stopped)
    for name, count in survey.unplaced.items():
        windows = f"{count} of {survey.windows[name]}"
        tell("warning", "some windows had no place or no heading", station=name, windows=windows)
    yield survey.line(last=True)


def _name(source: str, stream: str) -> str:
    return source if stream == "default" else f"{source}#{stream}"


def _records(path: str, given: Given) -> Iterator[Record]:
    for number, value in (
        read_values(_path(given)) if isinstance(given, str) else enumerate(given, 1)
    ):
        if "fixes" in value or ("sources" in value and "tracks" not in value):
            held = "fixes" if "fixes" in value else "truth"
            raise InputError(f"{path} holds {held}: give {_KIND} in its place")
        try:
            if "tracks" in value or "seq" in value:
                yield msgspec.convert(value, Record)
        except msgspec.ValidationError as error:
            raise InputError(f"{path}, line {number}: {error}; this should be {_KIND}") from None


def _path(text: str) -> Path:
    return Path("/dev/stdin" if text == "-" else text)


def _streams(path: str, given: Given) -> dict[str, Iterator[Record]]:
    """A replay's streams keep no pace with each other, so a file is read once for each."""
    if isinstance(given, str) and (
        given == "-" or not Path(given).is_file()
    ):  # a pipe can be read only once
        return {"": _records(path, given)}
    placed: dict[str, bool] = {}
    for record in _records(path, given):
        at = record.station
        here = at is not None and (at.latitude_deg is not None or at.x_m is not None)
        placed[record.stream] = here or placed.get(record.stream, False)
        if len(placed) > MAX_STREAMS:
            raise InputError(f"{path} holds more than {MAX_STREAMS} streams: give fewer")
    if placed and not any(placed.values()):
        raise InputError(f"{path} does not say where its station was: {NO_PLACE}")

    def only(stream: str) -> Iterator[Record]:
        return (record for record in _records(path, given) if record.stream == stream)

    return {stream: only(stream) for stream in placed}


def _timed(
    clock: Clock, path: str, records: Iterator[Record]
) -> Iterator[tuple[float, str, Record]]:
    for record in records:
        name = _name(path, record.stream)
        yield clock.seconds(name, record), name, record


def _from_files(
    survey: Survey, stored: dict[str, Given], every_s: float | None, stopped: Callable[[], bool]
) -> Iterator[Line]:
    readers, starts = [], []
    for path, given in stored.items():
        begun = [(next(records, None), records) for records in _streams(path, given).values()]
        if not any(first for first, _ in begun):
            tell("warning", "this input holds no windows", station=path)
        for first, records in begun:
            if first is not None:
                readers.append(_timed(survey.clock, path, chain([first], records)))
                starts += [] if first.unix_s is None else [first.unix_s - first.time]
    if stored and not readers:
        raise InputError(f"{next(iter(stored))} holds no windows: give {_KIND}")
    survey.clock.start_unix_s = min(starts, default=None)
    first_s = due_s = inf
    for time_s, name, record in heapq.merge(*readers, key=lambda each: each[0]):
        if time_s >= due_s:
            yield survey.line()
            if stopped():
                return
        if time_s >= due_s or due_s == inf:
            first_s = min(first_s, time_s)
            sparse_s = _SPARSEST * (time_s - first_s)
            due_s = time_s + (every_s or max(_USUAL_EVERY_S, min(sparse_s, _LONGEST_S)))
        survey.add(name, record, time_s)


def _from_publishers(
    survey: Survey, publishers: dict[str, Subscriber], every_s: float, stopped: Callable[[], bool]
) -> Iterator[Line]:
    """Each is taken as it comes, so one that falls silent holds up no other."""
    said: deque[tuple[str, str]] = deque(maxlen=4 * MAX_STREAMS)

    def warn(station: str, event: str) -> None:
        if (station, event) not in said:
            said.append((station, event))
            tell("warning", event, station=station)

    began, due = time.monotonic(), time.monotonic() + every_s
    while not (stopped() or all(each.ended for each in publishers.values())):
        busy = False
        for address, publisher in publishers.items():
            for _ in range(_MOST_MESSAGES):
                if (message := publisher.receive(0)) is None:
                    break
                busy, name = True, _name(address, message.body["stream"])
                if message.kind != "results":
                    continue
                try:
                    survey.add(name, record := msgspec.convert(message.body, Record))
                except msgspec.ValidationError:
                    warn(name, "some records are malformed, and are left out")
                    continue
                if record.station is None:
                    warn(name, f"this station does not say where it is: {NO_PLACE}")
        if (now := time.monotonic()) >= due:
            due = now + every_s
            for address, publisher in publishers.items():
                if not publisher.health and now > began + 5:
                    warn(address, "nothing has come from this publisher yet")
                for stream, health in publisher.health.items():
                    lost = _name(address, stream), "this station has dropped out"
                    if health["state"] in _LOST:
                        warn(*lost)
                    elif lost in said:
                        said.remove(lost)
            if survey.windows:
                yield survey.line()
        if not busy:
            time.sleep(_NAP_S)
