"""Reading a publisher from Python."""

import math
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple, Self

import orjson
import zmq

from nodes.errors import RunError
from nodes.limits import MAX_HEADER_BYTES, MAX_STREAMS, check_stream_name
from nodes.transport.security import Keys
from nodes.transport.sockets import Dialer
from nodes.wire.topics import END, PUBLISHED, topic
from pipeline.errors import InputError

__all__ = ["Message", "Subscriber"]

_OVER = ("ended", "failed")
_LOOK_S = 0.25  # between looks at the connection that brings the ends
_DRAINED_S = 1.0  # without a message, after which no more of an ended stream is on its way
_SILENCE_S = 3.0  # without a heartbeat, after which the last one no longer holds
_FIELDS: dict[str, dict[str, type]] = {
    "results": {"seq": int},
    "health": {"next_seq": int, "state": str},
}


class Message(NamedTuple):
    kind: str  # results, health, spectrum or truth
    body: dict[str, Any]


class _Place(NamedTuple):
    session: str
    tracker_session: str
    next_seq: int


class Subscriber:
    """The messages of the stream with exactly this name, or of every stream.

    In the results that it hands over, `lost_windows` counts all windows missed since the last,
    whoever dropped them, and `restart` is true where track ids no longer continue. Both are
    absent otherwise. `key` and `server_key` are key files, for a publisher that uses CURVE.

    A subscriber that is far behind loses the last heartbeat with the rest. So a second connection,
    which carries nothing else, brings each stream's end.
    """

    def __init__(
        self,
        address: str,
        stream: str | None = None,
        kinds: Sequence[str] = ("results", "health"),
        key: str | None = None,
        server_key: str | None = None,
    ) -> None:
        if unknown := set(kinds) - set(PUBLISHED):
            raise InputError(
                f"there is no topic {min(unknown)}: choose from {', '.join(PUBLISHED)}"
            )
        if stream is not None:
            check_stream_name(stream)
        self.health: dict[str, dict[str, Any]] = {}  # each stream's latest heartbeat
        self.counters: Counter[str] = Counter()  # lost_windows, restarts, malformed_messages
        self._places: dict[str, _Place] = {}
        self._one_stream = stream is not None
        # Results go last: a publisher that waits for them then knows of the others too.
        topics = [topic(kind, stream) for kind in sorted(kinds, key="results".__eq__)]
        options = {zmq.MAXMSGSIZE: MAX_HEADER_BYTES}
        dial = partial(Dialer, zmq.SUB, address, Keys(key, server_key=server_key), options)
        self._end_dialer = dial([topic(END, stream)]) if "health" in kinds else None
        self._dialer = dial(topics)
        self._ends: dict[str, dict[str, Any]] = {}  # that have come, and wait their turn
        self._heard_at = self._looked_at = time.monotonic()

    @property
    def ended(self) -> bool:
        """Whether the publisher has said that all it has for us is over."""
        health = self.health.values()
        return (
            bool(health)
            and all(each["state"] in _OVER for each in health)
            and (self._one_stream or any(each.get("all_ended") for each in health))
        )

    def receive(self, timeout_s: float = math.inf) -> Message | None:
        """The next message, or None if none comes in time. It reconnects as needed."""
        deadline = time.monotonic() + timeout_s
        while True:
            self._collect_ends()
            frames = self._dialer.next_message(min(deadline, time.monotonic() + _LOOK_S))
            if frames is None:
                message = self._in_silence()
            else:
                self._heard_at, message = time.monotonic(), _parse(frames)
                if message is None:
                    self.counters["malformed_messages"] += 1
            if message is not None:
                return self._follow(message)
            if time.monotonic() >= deadline:
                return None

    def results(self, timeout_s: float = math.inf) -> Iterator[dict[str, Any]]:
        """Each window's record, to the end.

        Raises RunError if a stream failed, and TimeoutError after `timeout_s` with no message.
        """
        while not self.ended:
            if (message := self.receive(timeout_s)) is None:
                raise TimeoutError(f"nothing came from {self._dialer.address} in {timeout_s:g} s")
            if message.kind == "results":
                yield message.body
        self.raise_failure()

    def raise_failure(self) -> None:
        for name, health in self.health.items():
            if health["state"] == "failed":
                raise RunError(f"the stream {name!r} failed: {health.get('error')}")

    def close(self) -> None:
        self._dialer.close()
        if self._end_dialer is not None:
            self._end_dialer.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _collect_ends(self) -> None:
        if self._end_dialer is None or time.monotonic() < self._looked_at + _LOOK_S:
            return
        self._looked_at = time.monotonic()
        for _ in range(MAX_STREAMS):
            if (frames := self._end_dialer.next_message(0.0)) is None:
                break
            if message := _parse([frames[0].replace(END.encode(), b"health", 1), *frames[1:]]):
                _remember(self._ends, message.body["stream"], message.body)
                self._heard_at = self._looked_at

    def _in_silence(self) -> Message | None:
        """A last heartbeat that was lost on the way. Failing that, streams come to be `stalled`."""
        silence_s = time.monotonic() - self._heard_at
        while self._ends and silence_s >= _DRAINED_S:
            name = next(iter(self._ends))
            end, known = self._ends.pop(name), self.health.get(name, {})
            if end != known and str(end.get("utc")) >= str(known.get("utc", "")):
                return Message("health", end)
        for name, health in self.health.items() if silence_s >= _SILENCE_S else ():
            if health["state"] not in _OVER:
                self.health[name] = health | {"state": "stalled"}
        return None

    def _follow(self, message: Message) -> Message:
        kind, body = message
        name, session = body["stream"], body["session"]
        place = self._places.get(name)
        continues = place is not None and place.session == session
        if kind == "health":
            _remember(self.health, name, body)
            if place is not None and continues and body["state"] in _OVER:
                self.counters["lost_windows"] += max(body["next_seq"] - place.next_seq, 0)
                self._places[name] = place._replace(next_seq=max(body["next_seq"], place.next_seq))
        elif kind == "results":
            if place is not None and continues:
                body.pop("lost_windows", None)
                if body["seq"] > place.next_seq:
                    body["lost_windows"] = body["seq"] - place.next_seq
            now = _Place(session, body["tracker_session"], body["seq"] + 1)
            if place is not None and place[:2] != now[:2]:
                body["restart"] = True
            self.counters["lost_windows"] += body.get("lost_windows", 0)
            self.counters["restarts"] += "restart" in body
            _remember(self._places, name, now)
        return message


def _remember(table: dict[str, Any], name: str, value: Any) -> None:
    table.pop(name, None)
    table[name] = value
    if len(table) > 4 * MAX_STREAMS:
        del table[next(iter(table))]


def _parse(frames: Sequence[bytes]) -> Message | None:
    try:
        name, text = frames
        kind, body = name.partition(b"/")[0].decode(), orjson.loads(text)
    except ValueError:
        return None
    if not isinstance(body, dict) or kind not in PUBLISHED or body.get("v") != 1:
        return None
    fields = {"stream": str, "session": str, "tracker_session": str} | _FIELDS.get(kind, {})
    if any(type(body.get(field)) is not wanted for field, wanted in fields.items()):
        return None
    if type(body.get("lost_windows", 0)) is not int or name != topic(kind, body["stream"]):
        return None
    return Message(kind, body)
