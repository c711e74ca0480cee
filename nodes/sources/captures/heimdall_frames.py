"""Frames of Heimdall, the KrakenSDR's acquisition firmware, as they are sent and as they are saved.

A frame is a header of 1024 bytes, then all of channel 0, then all of channel 1, and so on.
"""

import struct
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

from nodes.samples.encoding import Encoding
from nodes.samples.info import SourceInfo
from pipeline.errors import InputError
from pipeline.types import Block, Samples

HEADER_BYTES = 1024
SYNC = b"\x5a\xb9\xf7\x2b"
MAX_FRAME_BYTES = 256 << 20
MAX_CHANNELS = 32  # the header has room for no more gains

_LAYOUT = struct.Struct("<4xI20xI8xQ8xQI4xQ4xI12xII128sII4xI768xI")
_VERSION = 7
_FORMATS = {32: "cf32", 8: "cu8"}
_DATA, _CALIBRATION = 0, 3
_MAX_GAP_MS = 30 * 86_400_000
_MAX_GAP_FRAMES = 1 << 24


class Header(NamedTuple):
    frame_type: int
    channels: int
    centre_hz: int
    sample_rate_hz: int
    samples: int
    end_ms: int  # Unix time of the frame's end, by the host's clock
    number: int  # cpi_index
    bits: int
    overdrive: int  # bit m: channel m reached full scale
    gains: bytes  # four for each channel, in tenths of a dB
    delay_sync: int
    iq_sync: int
    noise_source: int
    version: int

    @property
    def channel_bytes(self) -> int:
        return self.samples * self.bits // 4

    @property
    def payload_bytes(self) -> int:
        return self.channels * self.channel_bytes

    @property
    def encoding(self) -> Encoding:
        encoding = Encoding.named(_FORMATS[self.bits])
        assert encoding is not None
        return encoding

    @property
    def unfit(self) -> str | None:
        """Why the frame gives no bearings, if it does not."""
        if self.frame_type == _CALIBRATION or self.noise_source:
            return "calibration"
        if self.frame_type != _DATA or not self.payload_bytes:
            return "dummy"
        return None if self.delay_sync and self.iq_sync else "unsynchronised"

    @property
    def start_utc_ns(self) -> int | None:
        start_ns = self.end_ms * 10**6 - self.samples * 10**9 // self.sample_rate_hz
        return start_ns if 0 < start_ns < 1 << 62 else None

    def info(self) -> SourceInfo:
        centre_hz = float(self.centre_hz) or None
        return SourceInfo(self.channels, False, float(self.sample_rate_hz), centre_hz)

    def block(self, start: int, samples: Samples, utc_ns: int | None) -> Block:
        flags = receiver_flags(bool(self.overdrive), self.gains[: 4 * self.channels])
        return Block(start, samples, float(self.centre_hz) or None, utc_ns, flags)


def receiver_flags(overdriven: bool, gains: Iterable[float]) -> tuple[str, ...]:
    return ("overdrive",) * overdriven + ("zero-gain",) * (not any(gains))


def parse_header(data: bytes) -> Header:
    """Every size is checked here, before any payload is read."""
    if len(data) != HEADER_BYTES or not data.startswith(SYNC):
        raise InputError("there is no Heimdall header where one is due")
    header = Header(*_LAYOUT.unpack(data))
    if header.version != _VERSION:
        raise InputError(f"a Heimdall header has version {header.version}, not {_VERSION}")
    if header.channels > MAX_CHANNELS or header.payload_bytes > MAX_FRAME_BYTES:
        raise InputError(
            f"a Heimdall header claims {header.channels} channels of {header.samples} samples, "
            f"above the limits of {MAX_CHANNELS} channels and {MAX_FRAME_BYTES >> 20} MiB"
        )
    if header.unfit is None and not (header.bits in _FORMATS and 0 < header.sample_rate_hz < 1e10):
        raise InputError(
            f"a Heimdall header claims {header.bits} bits at {header.sample_rate_hz} samples/s"
        )
    return header


class Timeline:
    """Gives each usable frame its place in the stream. Skipped and lost frames leave gaps."""

    def __init__(self, counters: Counter[str]) -> None:
        self._counters = counters
        self._last: Header | None = None  # the last usable frame
        self._end = 0
        self._skipped = 0
        self._interrupted = False

    def interrupt(self) -> None:
        """The next frame does not follow the last, whatever its number."""
        self._interrupted = True

    def place(self, header: Header) -> int | None:
        """The index of the frame's first sample, or None for a frame to skip."""
        last, reason = self._last, header.unfit
        stream = (header.channels, header.sample_rate_hz)
        if reason is None and last and stream != (last.channels, last.sample_rate_hz):
            reason = "mismatched"
        if reason is not None:
            self._counters[f"{reason}_frames"] += 1
            self._skipped += 1
            return None
        start = self._end + (self._gap(last, header) if last else 0)
        self._last, self._end = header, start + header.samples
        self._skipped, self._interrupted = 0, False
        self._counters["overdrive_frames"] += bool(header.overdrive)
        return start

    def _gap(self, last: Header, header: Header) -> int:
        """Frames are counted, unless the clock disagrees by more than one of them.

        It does after a restart, and over calibration frames, which have another duration.
        """
        missing = (header.number - last.number - 1) % (1 << 32)
        if missing > _MAX_GAP_FRAMES:
            self._counters["restarts"] += 1
            missing = 1
        else:
            self._counters["lost_frames"] += max(missing - self._skipped, 0)
        counted = max(missing, self._skipped, self._interrupted) * last.samples
        elapsed_ms = header.end_ms - last.end_ms
        timed = elapsed_ms * header.sample_rate_hz // 1000 - header.samples
        trusted = timed > 0 and elapsed_ms < _MAX_GAP_MS
        return timed if counted and trusted and abs(timed - counted) > last.samples else counted
