"""A stream's signals as interleaved samples on a pipe: 16-bit integers for sound, and cf32 for IQ.

Each beam has a channel. Otherwise tracks take turns in a fixed number of channels, which are silent
while they have none.
"""

import math
import os
import select
import threading
from collections import Counter, deque
from collections.abc import Callable

import numpy as np
import structlog

from nodes.separated.track import LONGEST_SILENCE_S, Origin
from pipeline.separation.separator import Progress, Stretch
from pipeline.types import Real, Samples

log = structlog.get_logger()

TRACK_CHANNELS = 4  # unless the number of sources is given

_WAITING_S = 0.5  # of samples, that may wait for the reader beyond what the pipe itself holds
_LEAST_WAITING_SEGMENTS = 2
_LOOK_S = 0.1
_LEAVING_S = 1.0  # without a byte read, after which a reader that is not waited for is left
_SAME_PLACE = math.cos(math.radians(15))
_PEAK_HOLD_S = 10.0
_FULL_SCALE = 32767


class Outflow:
    """Bytes to a descriptor, from a thread, so that a stuck reader holds up nothing else.

    Whole frames are written atomically, so a writer that is killed leaves the channels in step.
    """

    def __init__(self, fd: int) -> None:
        self.error: OSError | None = None  # that ended the writing
        self._fd = fd
        self._waiting: deque[tuple[memoryview, int]] = deque()  # with the size of a frame
        self._writes = self._busy = 0  # so far; and the bytes of the one under way
        self._changed = threading.Condition()
        threading.Thread(target=self._write, name="audio", daemon=True).start()

    def put(self, data: bytes, frame_bytes: int) -> None:
        with self._changed:
            self._waiting.append((memoryview(data), frame_bytes))
            self._changed.notify_all()

    def shed(self, most_bytes: float) -> int:
        """Drop the oldest, until no more than this waits. Gives the bytes dropped."""
        with self._changed:
            waiting = before = sum(len(data) for data, _ in self._waiting)
            while waiting > most_bytes:
                waiting -= len(self._waiting.popleft()[0])
            return before - waiting

    def drain(self, patient: Callable[[], bool]) -> int:
        """Wait until all is written. Unless `patient`, only while the reader keeps reading.

        Gives the bytes that are left.
        """
        idle_s = 0.0
        with self._changed:
            while (self._waiting or self._busy) and self.error is None:
                if idle_s >= _LEAVING_S and not patient():
                    break
                writes = self._writes
                self._changed.wait(_LOOK_S)
                idle_s = 0.0 if self._writes > writes else idle_s + _LOOK_S
            return self._busy + sum(len(data) for data, _ in self._waiting)

    def _write(self) -> None:
        while self.error is None:
            with self._changed:
                self._changed.wait_for(lambda: self._waiting)
                data, frame_bytes = self._waiting.popleft()
                size = max(select.PIPE_BUF // frame_bytes, 1) * frame_bytes
                if len(data) > size:
                    self._waiting.appendleft((data[size:], frame_bytes))
                rest, self._busy = data[:size], min(size, len(data))
            try:
                while rest:
                    select.select([], [self._fd], [])  # a parent may have made it non-blocking
                    rest = rest[os.write(self._fd, rest) :]
            except OSError as error:
                self.error = error
            with self._changed:
                self._writes, self._busy = self._writes + 1, 0
                if not self._waiting or self.error is not None:
                    self._changed.notify_all()


class Interleaver:
    """Counts `audio_samples` of each channel, `unheard_samples` of them that a slow reader lost,
    and `unplaced_samples` of tracks that found no free channel.

    A replay waits for the reader while it is `patient`, and keeps time across its gaps.
    """

    def __init__(
        self,
        outflow: Outflow,
        origin: Origin,
        channels: int,
        beams: bool,
        counters: Counter[str],
        patient: Callable[[], bool],
    ) -> None:
        self._outflow, self._origin, self._counters = outflow, origin, counters
        self._beams, self._patient = beams, patient
        self._holders: list[int | None] = [None] * channels  # each channel's track
        self._rays: list[Real | None] = [None] * channels  # where its last track was
        self._frame_bytes = channels * (2 if origin.real else 8)
        self._peaks: deque[tuple[int, float]] = deque()  # that are above full scale, and where
        self._end: int | None = None
        self._log = log.bind(stream=origin.stream)
        self._said: set[str] = set()

    def take(self, progress: Progress) -> None:
        if self._beams:
            placed = [(piece.track_id - 1, piece) for piece in progress.beams]
        else:
            places = {k: self._channel_of(k, ray) for k, ray in progress.directions.items()}
            placed = [(c, p) for p in progress.pieces if (c := places[p.track_id]) is not None]
            unplaced = [p for p in progress.pieces if places[p.track_id] is None]
            self._counters["unplaced_samples"] += sum(len(piece.samples) for piece in unplaced)
        for stretch in progress.covered:
            shape = stretch.end - stretch.start, len(self._holders)
            frames = np.zeros(shape, np.float32 if self._origin.real else "<c8")
            for channel, piece in placed:
                if stretch.start <= piece.start < stretch.end:
                    frames[piece.start - stretch.start :, channel][: len(piece.samples)] = (
                        piece.samples
                    )
            self._send(stretch, frames)
        self._holders = [None if each in progress.ended else each for each in self._holders]

    def release(self) -> None:
        """The tracks are over, and their ids may come again."""
        self._holders = [None] * len(self._holders)

    def close(self) -> None:
        self._lose(self._outflow.drain(self._patient))
        self._outflow.shed(0)

    def _channel_of(self, track_id: int, ray: Real) -> int | None:
        """A new track takes a free channel: one that last held its direction, or else a new one."""
        if track_id not in self._holders:
            free = [c for c, holder in enumerate(self._holders) if holder is None]
            if not free:
                self._say_once("a track has no channel in the audio: give more --sources or --beam")
                return None
            used = {c: float(ray[:3] @ r[:3]) for c in free if (r := self._rays[c]) is not None}
            same = [c for c in used if used[c] > _SAME_PLACE]
            channel = max(same, key=used.__getitem__) if same else min(free, key=used.__contains__)
            self._holders[channel] = track_id
            self._log.info("a track is in the audio", track=track_id, channel=channel)
        channel = self._holders.index(track_id)
        self._rays[channel] = ray
        return channel

    def _send(self, stretch: Stretch, frames: Samples) -> None:
        rate_hz = (self._origin.sample_rate_hz or 1.0) / stretch.decimation
        if self._end is None:
            form = "s16_le" if self._origin.real else "cf32_le"
            known_hz = self._origin.sample_rate_hz and rate_hz
            self._log.info("audio", format=form, channels=frames.shape[1], sample_rate_hz=known_hz)
        data = (self._integers(frames, stretch.end, rate_hz) if self._origin.real else frames).data
        gap, self._end = stretch.start - (self._end or stretch.start), stretch.end
        if self._patient():
            self._outflow.drain(self._patient)
            for at in range(0, gap if gap <= LONGEST_SILENCE_S * rate_hz else 0, 2**16):
                self._put(bytes(min(gap - at, 2**16) * self._frame_bytes))
                self._outflow.drain(self._patient)
        elif self._origin.live:
            waiting = max(_WAITING_S * rate_hz, _LEAST_WAITING_SEGMENTS * len(frames))
            self._lose(self._outflow.shed(waiting * self._frame_bytes))
        self._put(data.tobytes())

    def _put(self, data: bytes) -> None:
        if self._outflow.error is None and data:
            self._outflow.put(data, self._frame_bytes)
            self._counters["audio_samples"] += len(data) // self._frame_bytes

    def _integers(self, frames: Samples, end: int, rate_hz: float) -> Samples:
        """Full scale is 1. Louder samples are turned down by a power of two, and never clipped."""
        if (peak := float(np.abs(frames).max(initial=0))) > 1:
            self._peaks.append((end, peak))
            self._say_once("the audio is louder than 16 bits hold, so it is turned down meanwhile")
        while self._peaks and self._peaks[0][0] < end - _PEAK_HOLD_S * rate_hz:
            self._peaks.popleft()
        halvings = math.ceil(math.log2(max((peak for _, peak in self._peaks), default=1.0)))
        return np.rint(frames * (_FULL_SCALE * 0.5**halvings)).astype("<i2")

    def _lose(self, size_bytes: int) -> None:
        if size_bytes and self._outflow.error is None:
            self._counters["unheard_samples"] += size_bytes // self._frame_bytes
            self._say_once("the audio's reader is too slow, and loses samples")

    def _say_once(self, message: str) -> None:
        if message not in self._said:
            self._said.add(message)
            self._log.warning(message)
