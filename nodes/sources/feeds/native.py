"""A reader of our own feed format, as `nodes.sender.Sender` and docs/wire.md give it."""

import time
from collections import deque
from dataclasses import replace
from typing import NamedTuple

import structlog
import zmq

from nodes.samples.blocks import after_outage, placed
from nodes.samples.info import SourceInfo
from nodes.sources.base import InputOptions, Source
from nodes.sources.feeds.arrival import Lag
from nodes.sources.feeds.hint import Hint
from nodes.sources.feeds.simulated import searched_in
from nodes.transport.security import Keys
from nodes.transport.sockets import Dialer
from nodes.wire.codec import Frames, MalformedError, decode
from nodes.wire.headers import End, Samples
from nodes.wire.items import unpack_samples
from nodes.wire.topics import topic
from pipeline.types import Block

log = structlog.get_logger()

_QUEUED_MESSAGES = 256
_LONGEST_GAP = 1 << 40  # samples; a larger jump is a new numbering
_LONGEST_LEAD_S = 3600.0  # and so is one that puts the stream this far ahead of the clock
_STRAGGLER_S = 1.0  # for so long after a good block, one from the past is dropped
# A jump of this size is taken on trust: were it false, the stream would catch up with it before
# its messages ceased to count as stragglers.
_TRUSTED_S, _TRUSTED_SAMPLES = _STRAGGLER_S / 2, 4096
_REMEDY = "if this is a GNU Radio sink, give --format gnuradio-pub or gnuradio-push"


class _Message(NamedTuple):
    header: Samples
    block: Block


class NativeFeed(Source):
    """Follows the stream that `options.topic` names, or else the first that it hears.

    Indices never go back, so one false `start` could move the stream for good. A jump that
    neither the clock nor `seq` explains is therefore held until the next message bears it out.
    """

    live = True

    def __init__(self, address: str, options: InputOptions) -> None:
        super().__init__()
        keys = Keys(options.key, server_key=options.feed_key)
        topics = [topic("samples", options.topic)]
        self._dialer = Dialer(zmq.SUB, address, keys, {zmq.RCVHWM: _QUEUED_MESSAGES}, topics)
        self._dialer.counters = self.counters
        self._stream, self._rate_hz = options.topic, options.sample_rate_hz
        self._info: SourceInfo | None = None
        self._placed: deque[_Message] = deque()  # and not yet read
        self._last: _Message | None = None
        self._doubted: _Message | None = None
        self._ended = False
        self._offset = self._end = 0
        self._heard_at, self._lag = time.monotonic(), Lag()
        self._hint = Hint(address, _REMEDY)

    def describe(self, timeout_s: float) -> SourceInfo | None:
        if self._info is None:
            self._receive(timeout_s)
        if self._info is None:
            self._hint.give_if_due()
        return self._info

    def read(self, timeout_s: float) -> Block | None:
        self._receive(timeout_s)
        if self._placed:
            header, block = self._placed.popleft()
            self._follow_geometry(header)
            return block
        if self._ended:
            raise EOFError
        return None

    def close(self) -> None:
        self._dialer.close()

    def take(self, frames: Frames) -> None:
        """Check a message, and queue what can now be read."""
        try:
            header = decode(frames[1:])
            named = frames[0] == topic("samples", header.stream)
            if not (named and isinstance(header, (Samples, End))):
                raise MalformedError("it is no message of a feed")
            if self._stream not in (None, header.stream):
                self.counters["other_topic_messages"] += 1
                log.warning("the feed has several streams: choose with --topic", using=self._stream)
            elif isinstance(header, Samples):
                message = _Message(header, self._check(header, frames[2:]))
                self._settle(header.start)
                self._place(message)
            elif self._info is not None:
                self._settle(header.ending.end)
                self._ended = True
        except MalformedError as error:
            self.counters["malformed_messages"] += 1
            log.warning("dropped a malformed message of the feed", cause=str(error))

    def _receive(self, timeout_s: float) -> None:
        deadline = time.monotonic() + timeout_s
        while not (self._placed or self._ended):
            if (frames := self._dialer.next_message(deadline)) is not None:
                self.take(frames)
            elif self._doubted is not None and self._explained(self._doubted):  # by now
                self._settle(None)
            if time.monotonic() >= deadline:
                break

    def _check(self, header: Samples, payload: Frames) -> Block:
        block = unpack_samples(header, payload)
        if header.mean_of is not None:
            raise MalformedError("it holds covariances, and a feed carries samples")
        for positions in header.positions_m, header.positions_wavelengths:
            if positions and len(positions) != header.channels:
                raise MalformedError("it does not give one position for each channel")
        real = block.samples.dtype.kind == "f"
        if self._info is None:
            rate_hz, self.scenario = header.sample_rate_hz, header.scenario
            self._info = SourceInfo(
                header.channels, real, rate_hz, header.centre_hz, epoch=header.session
            )
            if self.scenario is not None:
                self._info = replace(self._info, **searched_in(self.scenario))
            self._stream, self._rate_hz = header.stream, self._rate_hz or rate_hz
            self._follow_geometry(header)
        if (header.channels, real) != (self._info.channels, self._info.real) or (
            header.sample_rate_hz not in (None, self._info.sample_rate_hz)
        ):
            raise MalformedError("its channels, type or rate have changed: restart to follow them")
        return block

    def _follow_geometry(self, header: Samples) -> None:
        """What a message leaves out stays as it was."""
        info = self._info
        assert info is not None
        if header.positions_m or header.positions_wavelengths:
            metres, wavelengths = header.positions_m, header.positions_wavelengths
            if (metres, wavelengths) != (info.positions_m, info.positions_wavelengths):
                info = replace(info, positions_m=metres, positions_wavelengths=wavelengths)
        if header.speed_m_s not in (None, info.speed_m_s):
            info = replace(info, speed_m_s=header.speed_m_s)
        if header.elevation_deg not in (None, info.elevation_deg):
            info = replace(info, elevation_deg=header.elevation_deg)
        self._info = info

    def _gap(self, message: _Message) -> int:
        return message.block.start + self._offset - self._end

    def _explained(self, message: _Message) -> bool:
        """Whether the time that has passed, or the messages that are missing, cover its gap."""
        assert self._last is not None
        missing = message.header.seq - self._last.header.seq - 1
        by_seq = missing * max(len(message.block.samples), len(self._last.block.samples))
        by_clock = self._samples_due(_TRUSTED_S) or _TRUSTED_SAMPLES
        return self._gap(message) <= max(by_seq, by_clock)

    def _samples_due(self, lead_s: float) -> float | None:
        """The gap that would put the stream `lead_s` ahead of the clock, if the rate is known."""
        return self._rate_hz and (self._lag.seconds(time.monotonic()) + lead_s) * self._rate_hz

    def _settle(self, next_start: int | None) -> None:
        """Keep a doubted message, unless what follows it begins before its end."""
        doubted, self._doubted = self._doubted, None
        if doubted is None:
            return
        if next_start is None or next_start >= doubted.block.end:
            self._place(doubted, borne_out=True)
        else:
            self.counters["unordered_messages"] += 1
            log.warning("dropped a message of the feed whose start lies ahead of the next one's")

    def _place(self, message: _Message, borne_out: bool = False) -> None:
        """A sender that starts its count again is placed after a gap as long as its absence."""
        (header, block), last, now = message, self._last, time.monotonic()
        gap = self._gap(message)
        same = last is not None and header.session == last.header.session
        if same and gap == 0:
            pass  # it follows on, as nearly all do
        elif last is None:
            self._offset = -block.start if block.start > 1 << 60 else 0
        elif same and gap > 0 and not (borne_out or self._explained(message)):
            self._doubted = message
            return
        elif same and 0 < gap <= min(self._samples_due(_LONGEST_LEAD_S) or gap, _LONGEST_GAP):
            self.counters["lost_messages"] += min(max(header.seq - last.header.seq - 1, 0), gap)
        elif same and gap < 0 and block.start and now < self._heard_at + _STRAGGLER_S:
            self.counters["unordered_messages"] += 1
            return
        else:
            self.counters["restarts"] += 1
            start = after_outage(self._end, now - self._heard_at, len(block.samples), self._rate_hz)
            self._offset = start - block.start
        self._lag.advance(block.end + self._offset - self._end, self._rate_hz, now)
        self._last, self._heard_at, self._end = message, now, block.end + self._offset
        if self._offset:
            message = _Message(header, placed(block, block.start + self._offset, block.utc_ns))
        self._placed.append(message)
