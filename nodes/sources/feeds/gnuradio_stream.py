"""GNU Radio's messages as blocks of one stream, through loss, retunes and restarts."""

import math
from collections import Counter
from typing import NamedTuple

import structlog

from nodes.samples.blocks import later
from nodes.samples.encoding import Encoding
from nodes.sources.feeds.arrival import Lag, RateMeter
from nodes.sources.feeds.gnuradio_tags import Tag, TagHeader, has_tag_header, parse_tag_header
from pipeline.errors import InputError
from pipeline.types import Block, Samples

log = structlog.get_logger()

_MAX_JUMP = 1 << 36  # samples; with no rate to judge by, a larger step is a new stream
_MAX_LEAD_S = 60.0  # a loss that would put the stream further ahead of the clock is not one
_TAG_ROUNDING = 1.5  # samples by which a decimating block may move two tags apart
_SAME_RATE = 1e-3  # relative: a rate that the user gives is the radio's, rounded
_YEAR_2000_NS = 946_684_800 * 10**9  # an earlier rx_time counts from the radio's power-up
_SUSPICIOUS_STREAK = 16


class _Clock(NamedTuple):
    """The last rx_time."""

    sample: int  # its index in our stream
    time_ns: int
    rate_hz: float | None


class GnuRadioStream:
    """The first sample received has index 0, and indices never go back.

    `rate_hz` is the user's. In a `replay`, samples may arrive at any rate.
    """

    def __init__(
        self,
        encoding: Encoding,
        channels: int,
        rate_hz: float | None,
        counters: Counter[str],
        replay: bool = False,
    ) -> None:
        self.tagged_rate_hz: float | None = None
        self.centre_hz: float | None = None
        self._encoding, self._channels, self._rate_hz = encoding, channels, rate_hz
        self._counters, self._replay = counters, replay
        self._end = self._run_start = 0  # of the samples so far, and of those since the last gap
        self._last: tuple[int, int] | None = None  # the last header's offset, and its items
        self._last_seen_s = 0.0
        self._tagged = False  # this connection has shown that it passes tags
        self._interrupted = False
        self._clock: _Clock | None = None
        self._lag, self._meter = Lag(), RateMeter()
        self._wrong_rate = False
        self._implied, self._streak = 0.0, 0

    @property
    def rate_hz(self) -> float | None:
        return self._rate_hz or self.tagged_rate_hz

    def interrupt(self) -> None:
        """The connection was lost, and the next may be to a flowgraph set up differently."""
        self._interrupted, self._tagged = True, False

    def blocks(self, message: bytes, now_s: float) -> list[Block]:
        """One block, or more where tags fall inside it. Raises InputError on a bad message."""
        header = parse_tag_header(message) if has_tag_header(message) else None
        if header is None and self._tagged:
            raise InputError("it lacks the tag header that the others have")
        items = memoryview(message)[header.size if header else 0 :]
        if len(items) % (self._channels * self._encoding.sample_bytes):
            raise InputError(
                f"its {len(items)} bytes are not whole vectors of {self._channels} samples: "
                "check --channels and --format"
            )
        if not items:
            return []
        samples = self._encoding.decode(items, self._channels)
        before = self._end
        self._skip(self._gap(header, len(samples), now_s))
        self._measure_rate(self._end - before + len(samples), now_s)
        self._last = (header.offset, len(samples)) if header else None
        self._tagged, self._interrupted, self._last_seen_s = header is not None, False, now_s
        blocks, done = [], 0
        for tag in header.tags if header else ():
            assert header is not None
            at = min(max(tag.offset - header.offset, 0), len(samples))
            if at > done:
                blocks.append(self._block(samples[done:at]))
                done = at
            self._apply(tag, now_s)
        if done < len(samples):
            blocks.append(self._block(samples[done:]))
        self._lag.advance(self._end - before, self.rate_hz, now_s)
        return blocks

    def _block(self, samples: Samples) -> Block:
        start, clock, utc_ns = self._end, self._clock, None
        if clock is not None and clock.time_ns >= _YEAR_2000_NS:
            utc_ns = later(clock.time_ns, start - clock.sample, self.rate_hz)
        self._end += len(samples)
        return Block(start, samples, self.centre_hz, utc_ns, ("wrong-rate",) * self._wrong_rate)

    def _skip(self, samples: int) -> None:
        if samples:
            self._end = self._run_start = self._end + samples

    def _gap(self, header: TagHeader | None, items: int, now_s: float) -> int:
        """How many samples are missing before a message: by its offset, else by the clock."""
        if header and self._last:
            step = header.offset - self._last[0]
            self._check_width(step, self._last[1])
            if 0 <= (lost := step - self._last[1]) <= self._most_lost(now_s):
                self._counters["missed_samples"] += lost
                return lost
        elif not (self._interrupted and self._end):
            return 0
        self._counters["restarts"] += 1
        self._clock, self._meter = None, RateMeter()
        return max(round((now_s - self._last_seen_s) * (self.rate_hz or 0)) - items, 1)

    def _most_lost(self, now_s: float) -> float:
        if self.rate_hz is None or self._replay:
            return _MAX_JUMP
        return min((self._lag.seconds(now_s) + _MAX_LEAD_S) * self.rate_hz, _MAX_JUMP)

    def _measure_rate(self, items: int, now_s: float) -> None:
        """A decimating block passes rx_rate on unchanged, so only arrival shows that it is off."""
        if self._rate_hz is not None or self._replay:
            return
        self._meter.add(items, now_s)
        wrong = self._meter.contradicts(self.tagged_rate_hz)
        if wrong and not self._wrong_rate:
            rates = {"rx_rate": self.tagged_rate_hz, "arriving_hz": self._meter.rate_hz}
            log.warning("rx_rate disagrees with the rate at which samples arrive", **rates)
        self._wrong_rate = wrong

    def _check_width(self, step: int, items: int) -> None:
        """Offsets that keep advancing by one wrong ratio betray a wrong vector length."""
        implied = items * self._channels / step if step > 0 else 0.0
        self._streak = self._streak + 1 if implied == self._implied else 0
        self._implied = implied
        wrong = implied.is_integer() and implied not in (0, self._channels)
        if wrong and self._streak == _SUSPICIOUS_STREAK:
            log.warning(f"the tag offsets suggest vectors of {implied:g}: check --channels")

    def _apply(self, tag: Tag, now_s: float) -> None:
        """A tag of the next sample."""
        if tag.key == "rx_freq":
            self.centre_hz = tag.value
        elif tag.key == "rx_rate":
            if self.tagged_rate_hz not in (None, tag.value):
                self._counters["rate_changes"] += 1
                log.warning("the flowgraph changed its rate: restart to follow it", hz=tag.value)
            self.tagged_rate_hz = tag.value
        elif self._clock is None or self._clock.sample != self._end:  # else a further channel's
            if lost := self._overflow(int(tag.value), now_s):
                self._counters.update(overflows=1, missed_samples=lost)
                log.warning("rx_time shows a gap: the radio may have overflowed", samples=lost)
                self._skip(lost)
            tagged_hz = self.tagged_rate_hz
            exact = tagged_hz and math.isclose(self.rate_hz or 0, tagged_hz, rel_tol=_SAME_RATE)
            self._clock = _Clock(self._end, int(tag.value), tagged_hz if exact else self.rate_hz)

    def _overflow(self, time_ns: int, now_s: float) -> int:
        """How many samples the radio dropped before the next, whose rx_time is `time_ns`.

        Its offsets do not show them. It sends a new rx_time after an overflow and after a retune,
        so one that cannot be compared with the last counts as a gap of one sample. A time that
        goes back is a clock that was set.
        """
        clock = self._clock
        if clock is None or clock.rate_hz is None or self._wrong_rate:
            return int(self._end > self._run_start)
        lost = (time_ns - clock.time_ns) * clock.rate_hz / 1e9 - (self._end - clock.sample)
        if lost < _TAG_ROUNDING:
            return 0
        return round(lost) if lost <= self._most_lost(now_s) else 1
