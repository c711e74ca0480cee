"""A reader of our own feed format, as `nodes.sender.Sender` and docs/wire.md give it."""

import time
from dataclasses import replace

import structlog
import zmq

from nodes.sources.base import InputOptions, Source, SourceInfo
from nodes.sources.feeds.hint import Hint
from nodes.sources.samples import after_outage
from nodes.transport.security import Keys
from nodes.transport.sockets import Dialer
from nodes.wire.cargo import unpack_samples
from nodes.wire.codec import Frames, MalformedError, decode
from nodes.wire.headers import End, Samples
from nodes.wire.topics import topic
from pipeline.types import Block

log = structlog.get_logger()

_QUEUED_MESSAGES = 256
_LONGEST_GAP = 1 << 40  # samples; a larger jump is a new numbering
_STRAGGLER_S = 1.0  # for so long after a good block, one from the past is dropped
_REMEDY = "if this is a GNU Radio sink, give --format gnuradio-pub or gnuradio-push"


class NativeFeed(Source):
    """Follows the stream that `options.topic` names, or else the first that it hears."""

    live = True

    def __init__(self, address: str, options: InputOptions) -> None:
        super().__init__()
        keys = Keys(options.key, server_key=options.feed_key)
        topics = [topic("samples", options.topic)]
        self._dialer = Dialer(zmq.SUB, address, keys, {zmq.RCVHWM: _QUEUED_MESSAGES}, topics)
        self._dialer.counters = self.counters
        self._stream, self._rate_hz = options.topic, options.sample_rate_hz
        self._info: SourceInfo | None = None
        self._held: Block | None = None
        self._last: Samples | None = None
        self._offset = self._end = 0
        self._heard_at = time.monotonic()
        self._hint = Hint(address, _REMEDY)

    def describe(self, timeout_s: float) -> SourceInfo | None:
        if self._info is None:
            self._held = self.read(timeout_s)
        if self._info is None:
            self._hint.give_if_due()
        return self._info

    def read(self, timeout_s: float) -> Block | None:
        block, self._held = self._held, None
        deadline = time.monotonic() + timeout_s
        while block is None and (frames := self._dialer.next_message(deadline)) is not None:
            block = self.take(frames)
            if time.monotonic() >= deadline:
                break
        return block

    def close(self) -> None:
        self._dialer.close()

    def take(self, frames: Frames) -> Block | None:
        """The block in a message, if it holds a good one. Raises EOFError at the stream's end."""
        try:
            header = decode(frames[1:])
            if not isinstance(header, Samples | End) or frames[0] != topic(
                "samples", header.stream
            ):
                raise MalformedError("it is no message of a feed")
            if self._stream not in (None, header.stream):
                self.counters["other_topic_messages"] += 1
                log.warning("the feed has several streams: choose with --topic", using=self._stream)
            elif isinstance(header, Samples):
                return self._place(header, self._check(header, frames[2:]))
            elif self._info is not None:
                raise EOFError
        except MalformedError as error:
            self.counters["malformed_messages"] += 1
            log.warning("dropped a malformed message of the feed", cause=str(error))
        return None

    def _check(self, header: Samples, payload: Frames) -> Block:
        block = unpack_samples(header, payload)
        if any(
            p and len(p) != header.channels
            for p in (header.positions_m, header.positions_wavelengths)
        ):
            raise MalformedError("it does not give one position for each channel")
        info = SourceInfo(
            header.channels,
            block.samples.dtype.kind == "f",
            header.sample_rate_hz,
            header.centre_hz,
            header.positions_m,
            header.speed_m_s,
            header.positions_wavelengths,
            epoch=header.session,
        )
        if self._info is None:
            self.scenario = header.scenario
        known = self._info = self._info or info
        self._stream = header.stream
        if (info.channels, info.real) != (known.channels, known.real) or (
            info.sample_rate_hz not in (None, known.sample_rate_hz)
        ):
            raise MalformedError("its channels, type or rate have changed: restart to follow them")
        return block

    def _place(self, header: Samples, block: Block) -> Block | None:
        """A sender that starts its count again is placed after a gap as long as its absence."""
        last, now = self._last, time.monotonic()
        gap = block.start + self._offset - self._end
        if last is None:
            self._offset = -block.start if block.start > 1 << 60 else 0
        elif header.session == last.session and 0 <= gap <= _LONGEST_GAP:
            self.counters["lost_messages"] += min(max(header.seq - last.seq - 1, 0), gap)
        elif header.session == last.session and block.start and now < self._heard_at + _STRAGGLER_S:
            self.counters["unordered_messages"] += 1
            return None
        else:
            self.counters["restarts"] += 1
            rate_hz = self._rate_hz or header.sample_rate_hz
            start = after_outage(self._end, now - self._heard_at, len(block.samples), rate_hz)
            self._offset = start - block.start
        self._last, self._heard_at, self._end = header, now, block.end + self._offset
        return replace(block, start=block.start + self._offset)
