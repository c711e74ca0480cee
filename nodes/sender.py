"""Feeding samples to doastream from Python."""

import math
import secrets
import time
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from nodes.limits import check_stream_name
from nodes.samples.blocks import cut
from nodes.samples.encoding import is_numeric, to_samples
from nodes.samples.info import check_channels
from nodes.transport.broadcast import Broadcast
from nodes.transport.security import Keys
from nodes.transport.sockets import wait_for
from nodes.wire.codec import MalformedError, decode, encode
from nodes.wire.headers import End, Ending
from nodes.wire.items import pack_samples
from nodes.wire.topics import topic
from pipeline.array.spatial import Elevation, checked_elevation
from pipeline.errors import InputError
from pipeline.simulation.scenario import Scenario
from pipeline.types import Block

__all__ = ["Sender"]

_MESSAGE_BYTES = 1 << 18
_QUEUE = 1000  # messages kept for a receiver that lags


def _listed(positions: ArrayLike | None) -> list[Any] | None:
    if positions is None:
        return None
    try:
        places = np.array(positions, float)
    except (TypeError, ValueError):
        places = np.empty(())
    if places.shape[1:] == (2,):
        places = np.pad(places, ((0, 0), (0, 1)))
    if places.ndim == 0 or places.shape[1:] not in ((), (3,)):
        raise InputError(
            "the positions are neither numbers nor points: give (M,), (M, 2) or (M, 3)"
        )
    return list(places.tolist())


class Sender:
    """A live feed at `address`, which `doastream run ADDRESS` reads. It never waits for a reader.

    Beyond loopback it needs `key` and `allow`, which name key files, or `insecure`. Leaving a
    `with` block without an error ends the stream. A simulator names its `scenario`, from which
    the publisher tells the truth. Positions are numbers along a line, or points (M, 2) or (M, 3).
    """

    def __init__(
        self,
        address: str = "tcp://127.0.0.1:0",
        *,
        stream: str = "default",
        sample_rate_hz: float | None = None,
        positions_wavelengths: ArrayLike | None = None,
        positions_m: ArrayLike | None = None,
        speed_m_s: float | None = None,
        scenario: Scenario | None = None,
        key: str | None = None,
        allow: Sequence[str] = (),
        insecure: bool = False,
        elevation_deg: Elevation = None,
    ) -> None:
        self._stream, self._topic = check_stream_name(stream), topic("samples", stream)
        self._rate_hz = sample_rate_hz
        self._fields = {
            "stream": stream,
            "session": secrets.token_hex(6),
            "sample_rate_hz": sample_rate_hz,
            "positions_wavelengths": _listed(positions_wavelengths),
            "positions_m": _listed(positions_m),
            "elevation_deg": checked_elevation(elevation_deg),
            "speed_m_s": speed_m_s,
            "scenario": scenario,
        }
        self._seq = self._end = 0
        allowed = (allow,) if isinstance(allow, str) else tuple(allow)
        self._broadcast = Broadcast(address, Keys(key, allowed, None, insecure), _QUEUE)
        self.address = self._broadcast.address  # with the port that it got

    def wait_for_receiver(self, timeout_s: float = math.inf, count: int = 1) -> bool:
        """Whether `count` receivers have connected. Samples sent before then reach no one."""
        deadline = time.monotonic() + timeout_s
        while True:
            self._broadcast.refresh()
            if self._broadcast.subscribers(self._topic) >= count:
                return True
            if (left_s := deadline - time.monotonic()) <= 0:
                return False
            wait_for([self._broadcast.socket], min(left_s, 1.0))

    def send(
        self,
        samples: ArrayLike,
        start: int | None = None,
        centre_hz: float | None = None,
        utc_ns: int | None = None,
        flags: Sequence[str] = (),
    ) -> None:
        """Send (samples, channels). A `start` past the last call's end says that some were lost."""
        values = np.asarray(samples)
        if values.ndim != 2 or not is_numeric(values.dtype):
            raise InputError(
                f"the samples are {values.dtype} of shape {values.shape}: "
                "give numbers of shape (samples, channels)"
            )
        check_channels(values.shape[1], "the block")
        if start is not None and start < self._end:
            raise InputError(f"sample {start} was sent already: give a start from {self._end} on")
        first = self._end if start is None else start
        block = Block(first, to_samples(values), centre_hz, utc_ns, tuple(flags))
        size = _MESSAGE_BYTES // (block.samples.itemsize * values.shape[1])
        self._broadcast.refresh()
        for at in range(block.start, block.end, size):
            piece = cut(block, at, min(at + size, block.end), self._rate_hz)
            try:
                frames = pack_samples([piece], seq=self._seq, **self._fields)
                decode(frames)
            except MalformedError as error:
                raise InputError(f"no receiver would accept this block: {error}") from None
            self._broadcast.publish([self._topic, *frames])
            self._seq += 1
        self._end = block.end

    def end(self) -> None:
        """Say that the stream is over, which ends a run that reads it, and close."""
        header = End(Ending(self._end), stream=self._stream, seq=self._seq)
        self._broadcast.publish([self._topic, encode(header)])
        self._broadcast.close(linger_s=5.0)

    def close(self) -> None:
        """Go away. Receivers wait for a sender to come back."""
        self._broadcast.close(linger_s=1.0)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error: object, *_: object) -> None:
        if error is None and not self._broadcast.socket.closed:
            self.end()
        self.close()
