"""The front end: blocks of samples in, windows out."""

from collections import deque
from typing import NamedTuple

import numpy as np

from pipeline.errors import InputError
from pipeline.front.levels import Levels
from pipeline.front.matrices import Matrices
from pipeline.front.parts import has_parts
from pipeline.front.queue import RowQueue, in_double
from pipeline.front.scanning import ScanStretch
from pipeline.front.stretch import Content, Stretch
from pipeline.planning.plausibility import doubt_settings
from pipeline.problems import Problem, as_flags
from pipeline.spec import StreamSpec, tune
from pipeline.types import Block, IqWindow, Samples, ScanWindow, Span, Window

__all__ = ["Windower"]

_LARGEST_SAMPLE = 1e100  # larger ones count as infinite, since sums of their squares may be
_SINGLE_ENERGIES = 1e-25, 1e35  # between which a sum of squares is sound in single precision
_PIECE_VALUES = 2**16  # a block is taken in pieces of this size, so that memory stays flat


class _Note(NamedTuple):
    """What a block said of its samples."""

    start: int
    end: int
    utc_ns: int | None
    flags: tuple[str, ...]


class Windower:
    """Cuts a stream into windows on a fixed grid, to the same bits however it is chunked.

    Window `seq` is made from input samples [seq·hop_samples, seq·hop_samples + window_samples)
    and no others. One that would span a gap or a retune is left out.
    """

    def __init__(self, spec: StreamSpec) -> None:
        self.invalid_samples = 0  # input snapshots with NaN or infinity in any channel
        self.lost_samples = 0  # in gaps between blocks
        self.lost_windows = 0  # left out for a gap or a retune
        self.skipped_windows = 0
        self.levels = Levels()
        self._spec, self._plan = spec, spec.plan
        dtype = np.float64 if spec.real else np.complex128
        # A fast stream stays in single precision for as long as it comes so, to spare the cache.
        self._single = not spec.real and (spec.scan or has_parts(spec.plan))
        self._samples = RowQueue(0, (spec.array.sensors,), np.complex64 if self._single else dtype)
        self._notes: deque[_Note] = deque()
        self._seq = 0  # the next window
        self._end: int | None = None  # of the last block
        self._clean_from = 0  # no sample from here on is invalid
        self._retune(spec.baseband_origin_hz)

    def push(self, block: Block, skip: bool = False) -> list[Window]:
        """The windows that `block` completes.

        With `skip` they are only counted in `skipped_windows`. Later ones still use its samples.
        """
        self._check(block)
        if len(block.samples) == 0:
            return []
        start = int(block.start)
        centre_hz = block.centre_hz or self._centre_hz  # captures say 0 for "unknown"
        retuned = not self._spec.real and centre_hz != self._centre_hz
        if retuned:
            self._retune(centre_hz)
        if retuned or start != self._end:
            self._resume(start)
        self._end = start + block.length
        if block.flags or block.utc_ns is not None:
            self._notes.append(_Note(start, self._end, block.utc_ns, tuple(block.flags)))
        if block.mean_of is not None and skip:
            self._skip_to(self._seq + len(block.samples))
            return []
        if block.mean_of is not None:
            return [self._from_matrix(matrix) for matrix in block.samples]
        if self._single and not np.can_cast(block.samples.dtype, np.complex64):
            self._single = False
            self._samples.widen(np.complex128)
        windows = []
        size = _PIECE_VALUES // self._spec.array.sensors
        for at in range(0, len(block.samples), size):
            self._take(start + at, block.samples[at : at + size])
            windows += self._complete(skip)
        return windows

    def finish(self) -> list[Window]:
        """End the stream. No window is owed: each came out with its last sample, tails and all."""
        self._notes.clear()
        return []

    def _check(self, block: Block) -> None:
        samples, sensors = block.samples, self._spec.array.sensors
        if block.mean_of is not None or self._spec.covariance is not None:
            self._check_matrices(block)
        elif samples.ndim != 2 or samples.shape[1] != sensors:
            raise InputError(
                f"the samples have shape {samples.shape} but the array has {sensors} elements: "
                f"give (samples, {sensors}), or a geometry with one position for each channel"
            )
        if samples.dtype.kind not in ("iuf" if self._spec.real else "iufc"):
            wanted = "real numbers, or describe the stream as IQ" if self._spec.real else "numbers"
            raise InputError(f"the samples are of type {samples.dtype}: give {wanted}")
        if block.start < (self._end or 0):
            raise InputError(
                f"a block starts at sample {block.start}, before sample {self._end or 0}: "
                "give blocks in order and without overlap"
            )

    def _check_matrices(self, block: Block) -> None:
        count, sensors = self._spec.covariance, self._spec.array.sensors
        if count is None or block.mean_of != count or block.start % count:
            raise InputError(
                f"a block at sample {block.start} with mean_of={block.mean_of} does not suit a "
                f"stream with covariance={count}: give both one number, and start at a multiple"
            )
        if block.samples.shape[1:] != (sensors, sensors):
            raise InputError(
                f"the covariances have shape {block.samples.shape} but the array has {sensors} "
                f"elements: give ({sensors}, {sensors}) or (T, {sensors}, {sensors})"
            )

    def _from_matrix(self, matrix: Samples) -> Window:
        content = self._matrices.content(matrix) if self._matrices else self._nothing()
        self.invalid_samples += content.invalid_samples
        self._seq += 1
        return self._window(self._seq - 1, content)

    def _nothing(self) -> Content:
        sensors = self._spec.array.sensors
        return Content(np.zeros((len(self._wavenumbers), sensors, sensors), np.complex128), 0, 0.0)

    def _retune(self, centre_hz: float) -> None:
        self._centre_hz = centre_hz
        self._stretch: Stretch | ScanStretch | None = None
        self._matrices: Matrices | None = None
        try:
            tuning = tune(self._spec, centre_hz)
        except InputError:
            tuning = tune(self._spec)
        else:
            if self._spec.covariance is None:
                kind = ScanStretch if self._spec.scan else Stretch
                self._stretch = kind(self._spec, tuning, centre_hz, self.levels)
            else:
                self._matrices = Matrices(self._spec, tuning, self.levels)
        self._wavenumbers = tuning.wavenumbers
        self._wavenumbers.flags.writeable = False  # all windows share it
        notices = doubt_settings(self._spec, self._plan, tuning.wavenumbers)
        problems = [notice.problem for notice in notices]
        if self._stretch is None and self._matrices is None:
            problems.append(Problem("out-of-band"))
        self._standing_flags = as_flags(problems)

    def _resume(self, start: int) -> None:
        """Go on from the first window that begins at `start` or later."""
        seq = -(-start // self._plan.hop_samples)
        if self._end is not None:
            self.lost_samples += start - self._end
            self.lost_windows += seq - self._seq
        self._advance(seq)

    def _skip_to(self, seq: int) -> None:
        self.skipped_windows += seq - self._seq
        self._advance(seq)

    def _advance(self, seq: int) -> None:
        self._seq = seq
        self._samples.discard_before(seq * self._plan.hop_samples)

    @np.errstate(invalid="ignore", over="ignore")
    def _take(self, start: int, samples: Samples) -> None:
        """Queue the samples that some window needs, with NaN for each invalid value."""
        unused = self._samples.end - start
        if unused:
            self._mark_invalid(samples[:unused].astype(np.complex128, order="C"))
        if unused < len(samples) and self._mark_invalid(self._samples.append(samples[unused:])):
            self._clean_from = self._samples.end

    def _mark_invalid(self, samples: Samples) -> bool:
        energy = float(np.vdot(samples, samples).real)
        if self._single and not _SINGLE_ENERGIES[0] < energy < _SINGLE_ENERGIES[1]:
            energy = float(np.vdot(wide := in_double(samples), wide).real)
        if energy < _LARGEST_SAMPLE**2 / 2:
            self.levels.input_energy += energy
            self.levels.input_values += samples.size
            return False
        invalid = ~(np.abs(in_double(samples)) < _LARGEST_SAMPLE)
        samples[invalid] = np.nan
        self.invalid_samples += int(invalid.any(axis=1).sum())
        return True

    def _complete(self, skip: bool) -> list[Window]:
        plan, first = self._plan, self._seq
        due = plan.windows_due(self._samples.end)
        start = first * plan.hop_samples
        self._forget_notes(start)
        if due <= first:
            return []
        if skip:
            self._skip_to(due)
            return []
        if self._stretch is None:
            contents = [self._nothing()] * (due - first)
        else:
            samples = self._samples.rows(start, (due - 1) * plan.hop_samples + plan.window_samples)
            contents = self._stretch.contents(samples, first, clean=self._clean_from <= start)
        self._advance(due)
        return [self._window(seq, content) for seq, content in enumerate(contents, first)]

    def _forget_notes(self, before: int) -> None:
        while self._notes and self._notes[0].end <= before:
            self._notes.popleft()

    def _window(self, seq: int, content: Content) -> Window:
        plan = self._plan
        start = seq * plan.hop_samples
        end = start + plan.window_samples
        time_s = (start + end) / 2 / (plan.sample_rate_hz or 1.0)
        utc_ns, flags = self._annotations(start, end) if self._notes else (None, ())
        covariance, snapshots, independent, invalid, dead, problems, scan, pseudo = content
        if problems or self._standing_flags:
            flags = tuple(dict.fromkeys(flags + self._standing_flags + as_flags(problems)))
        span = Span(seq, start, end, time_s, utc_ns, invalid, dead, flags)
        window = Window(span, covariance, snapshots, independent, self._wavenumbers)
        if pseudo is not None:
            return IqWindow.of(window, pseudo)
        return window if scan is None else ScanWindow.of(window, scan)

    def _annotations(self, start: int, end: int) -> tuple[int | None, tuple[str, ...]]:
        """The Unix time of a span's centre, by the last clock reading before it, and its flags."""
        self._forget_notes(start)
        flags: set[str] = set()
        clock: tuple[int, int] | None = None
        for note in self._notes:
            if note.start >= end:
                break
            flags.update(note.flags)
            if note.utc_ns is not None and (clock is None or 2 * note.start <= start + end):
                clock = note.start, int(note.utc_ns)
        utc_ns, rate_hz = None, self._plan.sample_rate_hz
        if clock is not None and rate_hz is not None:
            utc_ns = clock[1] + round((start + end - 2 * clock[0]) * 5e8 / rate_hz)
        return utc_ns, tuple(sorted(flags))
