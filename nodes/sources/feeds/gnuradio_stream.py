"""GNU Radio's messages as blocks of one stream, through loss, retunes and restarts."""

from collections import Counter

import structlog

from nodes.sources.feeds.gnuradio_tags import Tag, TagHeader, has_tag_header, parse_tag_header
from nodes.sources.samples import Encoding, later
from pipeline.errors import InputError
from pipeline.types import Block

log = structlog.get_logger()

_MAX_JUMP = 1 << 36  # a larger step in the offsets is a new stream and not a loss
_SUSPICIOUS_STREAK = 16


class GnuRadioStream:
    """The first sample received has index 0, and indices never go back."""

    def __init__(
        self, encoding: Encoding, channels: int, rate_hz: float | None, counters: Counter[str]
    ) -> None:
        self.tagged_rate_hz: float | None = None
        self.centre_hz: float | None = None
        self._encoding, self._channels, self._rate_hz = encoding, channels, rate_hz
        self._counters = counters
        self._end = 0
        self._last: tuple[int, int] | None = None  # the last header's offset, and its items
        self._last_seen_s = 0.0
        self._tagged = False  # this connection has shown that it passes tags
        self._interrupted = False
        self._clock: tuple[int, int] | None = None  # a stream index and its Unix time
        self._implied, self._streak = 0.0, 0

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
        start = self._end + self._gap(header, len(samples), now_s)
        self._end, self._last_seen_s = start + len(samples), now_s
        self._last = (header.offset, len(samples)) if header else None
        self._tagged, self._interrupted = header is not None, False
        blocks, done = [], 0
        for tag in header.tags if header else ():
            assert header is not None
            at = min(max(tag.offset - header.offset, 0), len(samples))
            if at > done:
                blocks.append(Block(start + done, samples[done:at], *self._state(start + done)))
                done = at
            self._apply(tag, start + at)
        if done < len(samples):
            blocks.append(Block(start + done, samples[done:], *self._state(start + done)))
        return blocks

    def _gap(self, header: TagHeader | None, items: int, now_s: float) -> int:
        """How many samples are missing before a message: by its offset, else by the clock."""
        if header and self._last:
            step = header.offset - self._last[0]
            self._check_width(step, self._last[1])
            if 0 <= (lost := step - self._last[1]) < _MAX_JUMP:
                self._counters["missed_samples"] += lost
                return lost
        elif not (self._interrupted and self._end):
            return 0
        self._counters["restarts"] += 1
        self._clock = None
        elapsed = (now_s - self._last_seen_s) * (self._rate_hz or self.tagged_rate_hz or 0)
        return max(round(elapsed) - items, 1)

    def _check_width(self, step: int, items: int) -> None:
        """Offsets that keep advancing by one wrong ratio betray a wrong vector length."""
        implied = items * self._channels / step if step > 0 else 0.0
        self._streak = self._streak + 1 if implied == self._implied else 0
        self._implied = implied
        wrong = implied.is_integer() and implied not in (0, self._channels)
        if wrong and self._streak == _SUSPICIOUS_STREAK:
            log.warning(f"the tag offsets suggest vectors of {implied:g}: check --channels")

    def _apply(self, tag: Tag, index: int) -> None:
        if tag.key == "rx_freq":
            self.centre_hz = tag.value
        elif tag.key == "rx_rate":
            if self.tagged_rate_hz not in (None, tag.value):
                self._counters["rate_changes"] += 1
                log.warning("the flowgraph changed its rate: restart to follow it", hz=tag.value)
            self.tagged_rate_hz = tag.value
        else:
            self._clock = (index, int(tag.value)) if tag.value else None

    def _state(self, index: int) -> tuple[float | None, int | None]:
        """The centre frequency and the time at a stream index."""
        if self._clock is None:
            return self.centre_hz, None
        rate_hz = self._rate_hz or self.tagged_rate_hz
        return self.centre_hz, later(self._clock[1], index - self._clock[0], rate_hz)
