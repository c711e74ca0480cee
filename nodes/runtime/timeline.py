"""One numbering of a live stream's samples, through restarts of its feed and of its reader."""

import time
import zlib

from nodes.samples.blocks import after_outage, later, placed
from nodes.samples.info import SourceInfo
from pipeline.types import Block

# Places in the ingest node's row of memory.
SESSION, FIRST, END, SEEN_NS, OFFSET, EPOCH, OVER = range(7)

_MOST_DRIFT_NS = 10**9


class Timeline:
    """Places a feed's blocks after those that an earlier life of this node has read."""

    def __init__(self, memory: memoryview, info: SourceInfo) -> None:
        self._memory, self._rate_hz = memory, info.sample_rate_hz
        self._epoch = 1 + zlib.crc32(info.epoch.encode()) if info.epoch else 0
        self._placed = False
        self._clock: tuple[int, int] | None = None  # a sample, and its Unix time

    def place(self, block: Block) -> Block:
        memory, now_ns = self._memory, time.time_ns()
        if not self._placed and memory[END]:
            counted_on = self._epoch and self._epoch == memory[EPOCH]
            if not (counted_on and block.start + memory[OFFSET] >= memory[END]):
                outage_s = (now_ns - memory[SEEN_NS]) / 1e9
                start = after_outage(memory[END], outage_s, len(block.samples), self._rate_hz)
                memory[OFFSET] = start - block.start
        self._placed, memory[EPOCH] = True, self._epoch
        start = block.start + memory[OFFSET]
        utc_ns = self._time(start, block, now_ns) if block.utc_ns is None else block.utc_ns
        return placed(block, start, utc_ns)

    def _time(self, start: int, block: Block, now_ns: int) -> int | None:
        """Count time in samples from this machine's clock, and set it again once it has drifted."""
        if self._rate_hz is None:
            return None if start == self._memory[END] else now_ns
        by_clock = now_ns - round(len(block.samples) * 1e9 / self._rate_hz)
        counted = self._clock and later(self._clock[1], start - self._clock[0], self._rate_hz)
        if not counted or abs(counted - by_clock) > _MOST_DRIFT_NS:
            self._clock, counted = (start, by_clock), by_clock
        return counted if counted > 0 else None
