"""The frames of Heimdall v2, which its server pushes to every client, and their place in a stream.

A frame is a header, each tuner's frequency and gain, and then each channel's bytes in turn. It
has no rate, number or time, so only the frames that we skip can be counted.
"""

import math
import struct
import time
from collections import Counter
from typing import NamedTuple

import numpy as np

from nodes.samples.blocks import after_outage
from nodes.samples.encoding import Encoding
from nodes.samples.info import SourceInfo
from nodes.sources.captures.heimdall_frames import receiver_flags
from pipeline.types import Block, Samples

MAGIC = b"MCHQ"
USUAL_RATE_HZ = 2.4e6

_HEADER = struct.Struct(">4x5I4xI")
_MOST_CHANNELS, _MOST_SAMPLES = 16, 1 << 16
_CONVERGED, _STALE, _NO_ARRAY = 4, 0x200, 0x400 | 0x800 | 0x1000  # in the header's state
# The phases settle for so long after these, by the account of Heimdall's own client.
_SETTLING_S = {"calibration": 0.75, "retune": 4.0}
_OFFSET_S = 1.0  # over which the converters' offsets are averaged
_BYTES = Encoding(False, "u", 1)  # whose offset from 127.5 goes with the converters'

WHY_SKIPPED = {
    "calibration": "waiting for Heimdall to calibrate",
    "unsynchronised": "waiting for Heimdall to calibrate",
    "retune": "waiting for Heimdall to settle after a retune",
    "incoherent": "Heimdall's tuners are scanning or independent: put it in its coherent mode",
    "mismatched": "Heimdall changed its channels or rate: restart to follow it",
}


class Header(NamedTuple):
    channels: int
    samples: int
    state: int
    noise_source: int
    retunes: int  # so far
    retuning: int

    @property
    def frame_bytes(self) -> int:
        return _HEADER.size + self.channels * (8 + 2 * self.samples)


class PushedFrame(NamedTuple):
    header: Header
    tuners: Samples  # (channels, 2): frequency in Hz, and gain in dB
    payload: bytes


class Framer:
    """Cuts bytes into frames, and finds the next one after any that are no frame."""

    def __init__(self) -> None:
        self.lost_place = False  # between the last frame given and the one before
        self._bytes = bytearray()

    def add(self, data: bytes) -> None:
        self._bytes += data

    def next_frame(self) -> PushedFrame | None:
        """None until a whole one has come."""
        held = self._bytes
        while len(held) >= _HEADER.size:
            header = self._header(0)
            if header and len(held) < header.frame_bytes:
                return None
            end = header.frame_bytes if header else len(held) - _HEADER.size + 1
            start = self._next_start(end)
            if header and start is None:  # or else it was cut short by the next
                first = _HEADER.size + 8 * header.channels
                tuners = np.frombuffer(bytes(held[_HEADER.size : first]), "<f4").reshape(-1, 2)
                frame = PushedFrame(header, tuners, bytes(held[first:end]))
                del held[:end]
                return frame
            del held[: start or end]
            self.lost_place = True
        return None

    def _header(self, at: int) -> Header | None:
        if not self._bytes.startswith(MAGIC, at) or len(self._bytes) < at + _HEADER.size:
            return None
        header = Header(*_HEADER.unpack_from(self._bytes, at))
        sound = 0 < header.channels <= _MOST_CHANNELS and 0 < header.samples <= _MOST_SAMPLES
        return header if sound else None

    def _next_start(self, end: int) -> int | None:
        at = 0
        while (at := self._bytes.find(MAGIC, at + 1, end + len(MAGIC) - 1)) > 0:
            if self._header(at):
                return at
        return None


class PushedStream:
    """Gives each usable frame its place. Those that are skipped leave a gap of their length."""

    def __init__(self, counters: Counter[str], rate_hz: float) -> None:
        self.info: SourceInfo | None = None
        self._counters, self._rate_hz = counters, rate_hz
        self._end = 0
        self._heard_at, self._interrupted = time.monotonic(), False
        self._tuning: tuple[int, bytes] | None = None
        self._settling: dict[str, float] = dict.fromkeys(_SETTLING_S, 0.0)  # samples yet to skip
        self._tuners = b""  # as they were for the frames that `_offsets` is the mean of
        self._offsets: Samples | float = 0.0
        self._averaged = 0

    def interrupt(self) -> None:
        """The next frame does not follow the last."""
        self._interrupted = True

    def place(self, frame: PushedFrame) -> Block | str:
        """The frame as a block, or else why it is skipped: a key of `WHY_SKIPPED`."""
        header, start, now = frame.header, self._end, time.monotonic()
        if self._interrupted:
            start = after_outage(start, now - self._heard_at, header.samples, self._rate_hz)
        self._heard_at, self._interrupted = now, False
        start = start if self.info else 0
        self._end = start + header.samples
        if reason := self._unfit(frame):
            self._counters[f"{reason}_frames"] += 1
            return reason
        centre_hz = (
            float(str(frame.tuners[0, 0])) or None
        )  # the roundest that single precision fits
        self.info = self.info or SourceInfo(header.channels, False, self._rate_hz, centre_hz)
        codes = np.frombuffer(frame.payload, np.uint8)
        overdriven = bool(codes.max() == 255)
        self._counters["overdrive_frames"] += overdriven
        flags = receiver_flags(overdriven, frame.tuners[:, 1].tolist())
        return Block(start, self._centred(frame).T, centre_hz, None, flags)

    def _unfit(self, frame: PushedFrame) -> str | None:
        header, frequencies_hz = frame.header, frame.tuners[:, 0]
        tuning, before = (header.retunes, frequencies_hz[0].tobytes()), self._tuning
        self._tuning, settling = tuning, None
        retuned = header.retuning or before not in (None, tuning)
        for reason, now in ("retune", retuned), ("calibration", header.noise_source):
            left = self._settling[reason]
            settling = reason if now or left > 0 else settling
            self._settling[reason] = (
                _SETTLING_S[reason] * self._rate_hz if now else left - header.samples
            )
        if header.state & _NO_ARRAY:
            return "incoherent"
        if settling:
            return settling
        if header.state & 0xFF != _CONVERGED or header.state & _STALE:
            return "unsynchronised"
        if not 0 <= frequencies_hz.min() == frequencies_hz.max() < math.inf:
            return "incoherent"
        return "mismatched" if self.info and header.channels != self.info.channels else None

    def _centred(self, frame: PushedFrame) -> Samples:
        """(channels, samples), less the converters' offsets, which would pass for a source."""
        count = frame.header.samples
        samples = _BYTES.decode(frame.payload, count)
        if frame.tuners.tobytes() != self._tuners:
            self._tuners, self._averaged = frame.tuners.tobytes(), 0
        self._averaged = max(min(self._averaged + count, round(_OFFSET_S * self._rate_hz)), count)
        change = samples.mean(axis=1, keepdims=True) - self._offsets
        self._offsets = self._offsets + change * (count / self._averaged)
        samples -= self._offsets
        return samples
