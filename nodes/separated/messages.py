"""Signals on a socket, as docs/separation.md gives them: their sender, and a reader for users."""

import math
import secrets
import time
from collections import Counter
from collections.abc import Iterator
from functools import partial
from typing import Annotated, Any, Literal, NamedTuple, Self

import msgspec
import numpy as np
import zmq

from nodes.errors import RunError
from nodes.limits import MAX_STREAMS, check_stream_name
from nodes.transport.broadcast import Broadcast
from nodes.transport.security import Keys
from nodes.transport.sockets import Dialer
from nodes.wire.topics import END, topic
from pipeline.types import Samples

__all__ = ["AudioSubscriber", "Clip"]

AUDIO = "audio"
QUEUE = 64  # messages kept for a subscriber that lags, at each end

_DTYPES = {"f32": "<f4", "cf32": "<c8"}
_LOOK_S = 0.25
_DRAINED_S = 0.5  # without a message, after which no more of an ended stream is on its way

_Count = Annotated[int, msgspec.Meta(ge=0)]


class _Header(msgspec.Struct, kw_only=True, tag_field="kind"):
    v: Literal[1]
    stream: str
    session: str  # names one life of the sender
    seq: _Count
    sent_samples: _Count  # before this message, in all the stream's signals


class _Audio(_Header, kw_only=True, tag=AUDIO):
    dtype: Literal["f32", "cf32"]
    start: _Count
    beam: int | None = None
    track: int | None = None
    sample_rate_hz: float | None = None
    centre_hz: float | None = None
    utc_ns: int | None = None
    angle_deg: float | None = None
    elevation_deg: float | None = None


class _End(_Header, kw_only=True, tag=END):
    error: str | None = None
    all_ended: bool = False


class Clip(NamedTuple):
    """Consecutive samples of one beam or one track."""

    stream: str
    beam: int | None  # its place among the --beam flags, from 1
    track: int | None  # its id
    start: int  # of samples[0], counted at the clip's own rate from the stream's start
    samples: Samples  # (n,), float32 for sound and complex64 for IQ, in the input's units
    sample_rate_hz: float | None
    centre_hz: float | None  # what 0 Hz stands for
    utc_ns: int | None
    angle_deg: float | None
    elevation_deg: float | None


_DESCRIBED = [name for name in Clip._fields if name != "samples"]


class ClipSender:
    """One stream's. A `patient` message waits for the slowest subscriber."""

    def __init__(self, broadcast: Broadcast, stream: str) -> None:
        self._broadcast, self._stream, self._session = broadcast, stream, secrets.token_hex(6)
        self._seq = self._sent = 0

    def send(self, clip: Clip, patient: bool) -> None:
        dtype: Any = "cf32" if np.iscomplexobj(clip.samples) else "f32"
        fields = {name: getattr(clip, name) for name in _DESCRIBED} | self._numbering()
        header = msgspec.msgpack.encode(_Audio(dtype=dtype, **fields))
        data = np.ascontiguousarray(clip.samples, _DTYPES[dtype]).tobytes()
        self._broadcast.publish([topic(AUDIO, self._stream), header, data], patient)
        self._seq, self._sent = self._seq + 1, self._sent + len(clip.samples)

    def end(self, error: str | None, all_ended: bool, patient: bool) -> None:
        """After the clips, and once more for a connection that has no backlog."""
        header = msgspec.msgpack.encode(_End(error=error, all_ended=all_ended, **self._numbering()))
        self._broadcast.publish([topic(AUDIO, self._stream), header], patient)
        if not patient:
            self._broadcast.publish([topic(END, self._stream), header])

    def _numbering(self) -> dict[str, Any]:
        names = {"v": 1, "stream": self._stream, "session": self._session}
        return names | {"seq": self._seq, "sent_samples": self._sent}


class AudioSubscriber:
    """What a run gives at `--audio ADDRESS`, of the stream with this name or of every stream.

    `counters` holds `lost_samples` that were sent since the first clip and never came, and
    `malformed_messages`. `key` and `server_key` are key files, for a run that uses CURVE.
    """

    def __init__(
        self,
        address: str,
        stream: str | None = None,
        key: str | None = None,
        server_key: str | None = None,
    ) -> None:
        if stream is not None:
            check_stream_name(stream)
        self.counters: Counter[str] = Counter()
        self.ended = False
        self._one_stream, self._failure = stream is not None, ""
        self._due: dict[str, tuple[str, int]] = {}  # by stream: its session, and `sent_samples`
        keys = Keys(key, server_key=server_key)
        dial = partial(Dialer, zmq.SUB, address, keys, {zmq.RCVHWM: QUEUE})
        self._end_dialer, self._dialer = dial([topic(END, stream)]), dial([topic(AUDIO, stream)])
        self._heard_at = time.monotonic()

    def receive(self, timeout_s: float = math.inf) -> Clip | None:
        """The next clip, or None if none comes in time or all has `ended`."""
        deadline = time.monotonic() + timeout_s
        while not self.ended:
            frames = self._dialer.next_message(min(deadline, time.monotonic() + _LOOK_S))
            if frames is not None:
                self._heard_at = time.monotonic()
            elif time.monotonic() >= self._heard_at + _DRAINED_S:
                frames = self._end_dialer.next_message(0.0)
            if frames is not None and (clip := self._take(frames)) is not None:
                return clip
            if time.monotonic() >= deadline:
                break
        return None

    def clips(self, timeout_s: float = math.inf) -> Iterator[Clip]:
        """Each clip, to the end.

        Raises RunError if a stream failed, and TimeoutError after `timeout_s` with no clip.
        """
        while (clip := self.receive(timeout_s)) is not None:
            yield clip
        if not self.ended:
            raise TimeoutError(f"nothing came from {self._dialer.address} in {timeout_s:g} s")
        if self._failure:
            raise RunError(self._failure)

    def close(self) -> None:
        self._dialer.close()
        self._end_dialer.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _take(self, frames: list[bytes]) -> Clip | None:
        try:
            header = msgspec.msgpack.decode(frames[1], type=_Audio | _End)
            dtype = _DTYPES[header.dtype] if isinstance(header, _Audio) else None
            samples = np.frombuffer(frames[2], dtype).copy() if dtype else np.empty(0)
        except (IndexError, ValueError, RecursionError, msgspec.DecodeError):
            self.counters["malformed_messages"] += 1
            return None
        session, due = self._due.pop(header.stream, (None, 0))
        if session == header.session:
            self.counters["lost_samples"] += max(header.sent_samples - due, 0)
        if len(self._due) < MAX_STREAMS:
            self._due[header.stream] = header.session, header.sent_samples + len(samples)
        if isinstance(header, _Audio):
            return Clip(samples=samples, **{name: getattr(header, name) for name in _DESCRIBED})
        if header.error:
            self._failure = f"the stream {header.stream!r} failed: {header.error}"
        self.ended = self._one_stream or header.all_ended
        return None
