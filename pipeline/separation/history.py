"""A stream's recent samples, with its gaps, retunes and clock."""

import bisect
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pipeline.errors import InputError
from pipeline.separation.beams import Mask
from pipeline.spec import StreamSpec
from pipeline.types import Block, Samples

_CLOCK_TOLERANCE_NS = 1000


@dataclass
class _Run:
    """Samples with no gap, at one tuning."""

    start: int
    end: int
    centre_hz: float


class History:
    """Holds samples in pages of `page` each, in single precision. Larger ones become infinite."""

    def __init__(self, spec: StreamSpec, page: int) -> None:
        self.end = 0  # of the last block
        self._spec = spec
        self._dtype = np.float32 if spec.real else np.complex64
        self._centre_hz = spec.baseband_origin_hz
        self._page = page
        self._pages: dict[int, Samples] = {}  # (M, page), by number
        self._runs: deque[_Run] = deque()
        self._clocks: list[tuple[int, int]] = []  # a sample and its Unix time, at each step

    def append(self, block: Block) -> None:
        sensors = self._spec.array.sensors
        if block.samples.shape[1:] != (sensors,) or block.start < self.end:
            raise InputError(
                f"a block of shape {block.samples.shape} at sample {block.start} does not continue "
                f"{sensors} channels at {self.end}: give blocks in order and without overlap"
            )
        if not len(block.samples):
            return
        if not self._spec.real:
            self._centre_hz = block.centre_hz or self._centre_hz
        runs, start = self._runs, int(block.start)
        if not runs or (runs[-1].end, runs[-1].centre_hz) != (start, self._centre_hz):
            runs.append(_Run(start, start, self._centre_hz))
        self.end = runs[-1].end = start + len(block.samples)
        for number, inside, place in self._parts(start, self.end, start):
            if number not in self._pages:
                self._pages[number] = np.empty((sensors, self._page), self._dtype)
            with np.errstate(over="ignore"):
                self._pages[number][:, inside] = block.samples[place].T
        if block.utc_ns is not None and self._spec.sample_rate_hz:
            due_ns = self.utc_ns(start)
            if due_ns is None or abs(block.utc_ns - due_ns) > _CLOCK_TOLERANCE_NS:
                self._clocks.append((start, int(block.utc_ns)))

    def utc_ns(self, index: int) -> int | None:
        """The Unix time of a sample, by the last reading of the clock before it."""
        if not (self._clocks and self._spec.sample_rate_hz):
            return None
        read_at, utc_ns = self._clocks[self._clock_of(index)]
        return utc_ns + round((index - read_at) * 1e9 / self._spec.sample_rate_hz)

    def stretches(self, start: int, end: int) -> Iterator[tuple[int, int, float]]:
        """The start, end and centre frequency of each unbroken part of [start, end)."""
        for run in self._runs:
            if (first := max(run.start, start)) < (last := min(run.end, end)):
                yield first, last, run.centre_hz

    def read(self, start: int, end: int, centre_hz: float) -> tuple[Samples, Mask]:
        """The samples (M, end − start) at one tuning, with 0 for any missing; and which are not."""
        samples = np.zeros((self._spec.array.sensors, end - start), self._dtype)
        present = np.zeros(end - start, bool)
        for first, last, tuned_hz in self.stretches(start, end):
            for number, inside, place in self._parts(first, last, start):
                if tuned_hz == centre_hz:
                    samples[:, place], present[place] = self._pages[number][:, inside], True
        return samples, present

    def first_window(self, seq: int) -> int | None:
        """The start of the first window, from number `seq` on, that these samples hold whole."""
        plan = self._spec.plan
        for run in self._runs:
            start = max(seq, -(-run.start // plan.hop_samples)) * plan.hop_samples
            if start + plan.window_samples <= run.end:
                return start
        return None

    def discard_before(self, index: int) -> None:
        while self._runs and self._runs[0].end <= index:
            self._runs.popleft()
        if self._runs:
            self._runs[0].start = max(self._runs[0].start, index)
        for number in [number for number in self._pages if number < index // self._page]:
            del self._pages[number]
        del self._clocks[: self._clock_of(index)]

    def _parts(self, start: int, end: int, origin: int) -> Iterator[tuple[int, slice, slice]]:
        """Each page of [start, end): its number, its part, and that part counted from `origin`."""
        for number in range(start // self._page, -(-end // self._page)):
            top = number * self._page
            first, last = max(start, top), min(end, top + self._page)
            yield number, slice(first - top, last - top), slice(first - origin, last - origin)

    def _clock_of(self, index: int) -> int:
        return max(bisect.bisect_right(self._clocks, index, key=lambda clock: clock[0]) - 1, 0)
