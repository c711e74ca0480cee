"""What the user asks of any input: which channels, which stretch of time, and how fast."""

import math
import sys
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import structlog

from nodes.samples.blocks import BLOCK_BYTES, cut
from nodes.samples.info import GEOMETRY, Positions, SourceInfo
from nodes.sources.base import InputOptions, Source
from nodes.sources.captures.capture import Replay
from nodes.sources.geometry.layout import Layout, doubt_line
from pipeline.errors import InputError
from pipeline.types import Block

log = structlog.get_logger()

_PACED_BLOCK_S = 0.01


class Shaped(Source):
    """A source with `InputOptions` applied. Blocks keep their index in the whole stream.

    A `layout` replaces the source's own geometry, and may leave out some of its channels.
    """

    def __init__(self, source: Source, options: InputOptions, layout: Layout | None = None) -> None:
        self.live, self.counters, self.notices = source.live, source.counters, source.notices
        self.faults = source.capture.faults if isinstance(source, Replay) else []
        self.poses = getattr(source.capture, "poses", None) if isinstance(source, Replay) else None
        self.logs_faults = True  # each once, as reading comes to it
        self._source, self._options = source, options
        self._layout, self._kept = layout, options.select
        self._info: SourceInfo | None = None
        self._told: SourceInfo | None = None  # what the source last said of itself
        self._next, self._stop = 0, sys.maxsize  # stream indices still wanted
        self._centre_shift_hz = 0.0
        self._held: Block | None = None
        self._origin: tuple[float, int] | None = None  # clock and index at which pacing began
        self._faults_logged = 0

    def describe(self, timeout_s: float) -> SourceInfo | None:
        if self._info is None and (info := self._source.describe(timeout_s)):
            self._info = self._limit(self._override(self._placed(info)))
            self.faults += self._doubts(info.channels, self._info)
            self.scenario, self._told = self._source.scenario, info
        elif self._info and self.live and (info := self._source.describe(0.0)) is not self._told:
            assert info is not None
            self._told, info = info, self._placed(info)
            self._info = replace(self._info, **{name: getattr(info, name) for name in GEOMETRY})
        return self._info

    def read(self, timeout_s: float) -> Block | None:
        deadline = time.monotonic() + timeout_s
        info = self.describe(timeout_s)
        if info is None or (held := self._fetch(deadline)) is None:
            return None
        start, stop = max(self._next, held.start), min(held.end, self._stop)
        if self._options.pace or held.samples.nbytes > BLOCK_BYTES:
            stop = min(start + self._block_samples(held, info), stop)
        if not self._wait(start, stop, info, deadline):
            return None
        self._next, self._held = stop, held if stop < held.end else None
        return self._shape(cut(held, start, stop, info.sample_rate_hz))

    def runs(self) -> list[range]:
        """The unbroken stretches of a described capture that are yet to be read."""
        assert isinstance(self._source, Replay)
        return self._wanted(self._source.capture.runs)

    def hang_up(self) -> None:
        self._source.hang_up()

    def close(self) -> None:
        self._source.close()

    def _placed(self, info: SourceInfo) -> SourceInfo:
        """The channels that are kept, and where they are."""
        selected = _select(info, self._options)
        if self._layout is None:
            return selected
        self._kept, positions_m = self._layout.fitted(info.channels, self._options.select)
        return replace(
            selected,
            channels=len(self._kept or range(info.channels)),
            positions_m=positions_m,
            positions_wavelengths=None,
            elevation_deg=None,
        )

    def _doubts(self, channels: int, kept: SourceInfo) -> Iterator[str]:
        yield from self._layout.doubts if self._layout else ()
        yield from doubt_line(kept.positions_m or ())
        if self._options.circle and kept.channels < channels:
            yield (
                f"the {kept.channels} selected channels are taken to be spread evenly round the "
                f"circle: if they are part of a circle of {channels}, give --geometry instead"
            )

    def _override(self, info: SourceInfo) -> SourceInfo:
        """The user's rate and centre frequency win over the input's."""
        rate_hz, centre_hz = self._options.sample_rate_hz, self._options.centre_hz
        if rate_hz is not None:
            if info.sample_rate_hz not in (None, rate_hz):
                self.faults.append(
                    f"the input says {info.sample_rate_hz:g} samples/s, "
                    f"but --sample-rate {rate_hz:g} is used"
                )
            info = replace(info, sample_rate_hz=rate_hz)
        if centre_hz is not None:
            if info.centre_hz is not None:
                self._centre_shift_hz = centre_hz - info.centre_hz
            info = replace(info, centre_hz=centre_hz)
        if self._options.pace is not None and info.sample_rate_hz is None:
            raise InputError("--pace needs to know real time: give --sample-rate")
        return info

    def _limit(self, info: SourceInfo) -> SourceInfo:
        """Go to the start of the time range, and count what lies within it."""
        options, rate_hz = self._options, info.sample_rate_hz or 1.0
        if options.start_s is None and options.stop_s is None:
            return info
        self._next = round(min((options.start_s or 0) * rate_hz, sys.maxsize))
        if options.stop_s is not None:
            self._stop = round(min(options.stop_s * rate_hz, sys.maxsize))
        if step := info.mean_of:  # whole matrices only
            self._next, self._stop = self._next + -self._next % step, self._stop // step * step
        if info.samples is None:
            return info
        runs = [range(info.samples)]
        if isinstance(self._source, Replay):
            self._source.seek(self._next)
            runs = list(self._source.capture.runs)
        count = sum(map(len, self._wanted(runs)))
        if count == 0:
            raise InputError(
                f"no samples lie between --start and --stop: the input runs from "
                f"{runs[0].start / rate_hz:g} to {runs[-1].stop / rate_hz:g} "
                + ("s" if info.sample_rate_hz else "samples")
            )
        return replace(info, samples=count)

    def _wanted(self, runs: Sequence[range]) -> list[range]:
        parts = (range(max(run.start, self._next), min(run.stop, self._stop)) for run in runs)
        return [part for part in parts if part]

    def _fetch(self, deadline: float) -> Block | None:
        """The block that holds the next sample wanted."""
        while self._held is None and self._next < self._stop:
            try:
                block = self._source.read(max(deadline - time.monotonic(), 0.0))
            finally:
                if len(self.faults) > self._faults_logged:
                    self._log_faults()
            if block is not None and block.end > self._next and len(block.samples):
                self._held = block
            elif block is None or time.monotonic() >= deadline:
                return None
        if self._held is None or max(self._next, self._held.start) >= self._stop:
            raise EOFError
        return self._held

    def _log_faults(self) -> None:
        for fault in self.faults[self._faults_logged :] if self.logs_faults else ():
            log.warning(fault)
        self._faults_logged = len(self.faults)

    def _block_samples(self, block: Block, info: SourceInfo) -> int:
        step = block.mean_of or 1
        row_bytes = info.channels ** (block.samples.ndim - 1) * block.samples.itemsize
        size = step * BLOCK_BYTES / row_bytes
        if self._options.pace and info.sample_rate_hz:
            size = min(size, _PACED_BLOCK_S * self._options.pace * info.sample_rate_hz)
        return max(int(size / step), 1) * step

    def _wait(self, start: int, stop: int, info: SourceInfo, deadline: float) -> bool:
        """Sleep until sample `stop` is due, unless the deadline comes first."""
        if not (self._options.pace and info.sample_rate_hz):
            return True
        self._origin = began, first = self._origin or (time.monotonic(), start)
        due = began + (stop - first) / (info.sample_rate_hz * self._options.pace)
        time.sleep(max(min(due, deadline) - time.monotonic(), 0.0))
        return due <= max(deadline, time.monotonic())

    def _shape(self, block: Block) -> Block:
        samples = block.samples
        if self._kept:
            samples = samples[..., list(self._kept)]
            samples = samples[:, list(self._kept)] if block.mean_of else samples
        if self._options.conjugate:
            samples = samples.conj()
        centre_hz = block.centre_hz
        if centre_hz is not None:
            centre_hz += self._centre_shift_hz
        if samples is block.samples and centre_hz == block.centre_hz and samples.flags.c_contiguous:
            return block
        return replace(block, samples=np.ascontiguousarray(samples), centre_hz=centre_hz)


def check_options(options: InputOptions) -> None:
    """Refuse what no input could satisfy."""
    for flag, value in (("--pace", options.pace), ("--sample-rate", options.sample_rate_hz)):
        if value is not None and not 0 < value < math.inf:
            raise InputError(f"{flag} is {value:g}: give a positive number")
    start = options.start_s or 0.0
    if not 0 <= start < math.inf:
        raise InputError(f"--start is {start:g}: give a time from the stream's start, 0 or more")
    if options.stop_s is not None and not options.stop_s > start:
        raise InputError(f"--stop is {options.stop_s:g}: give a time after the start, {start:g}")
    if options.select and len(set(options.select)) < len(options.select):
        raise InputError("--select names a channel twice: name each at most once")


def _select(info: SourceInfo, options: InputOptions) -> SourceInfo:
    if options.channels not in (None, info.channels):
        raise InputError(
            f"the input has {info.channels} channels but --channels says {options.channels}: "
            "leave it out, and use --select to keep only some"
        )
    if options.conjugate and info.real:
        raise InputError(
            "--conjugate does nothing to real samples: to mirror the angles, negate the positions"
        )
    if not (select := options.select):
        return info
    if wrong := [channel for channel in select if not 0 <= channel < info.channels]:
        raise InputError(
            f"--select names channel {wrong[0]}: give channels from 0 to {info.channels - 1}"
        )

    def pick(positions: Positions | None) -> Positions | None:
        return positions and tuple(positions[channel] for channel in select)

    return replace(
        info,
        channels=len(select),
        positions_m=pick(info.positions_m),
        positions_wavelengths=pick(info.positions_wavelengths),
    )
