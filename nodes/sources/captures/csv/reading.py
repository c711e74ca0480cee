"""A table as a capture. It is parsed once, into a temporary file, so memory stays flat."""

import io
import itertools
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import IO

import numpy as np

from nodes.files.text import open_text
from nodes.logs import printable, tell
from nodes.samples.blocks import later
from nodes.samples.encoding import join_parts
from nodes.sources.base import InputOptions
from nodes.sources.captures.capture import Capture
from nodes.sources.captures.csv.cells import Dialect, is_comment, sniff
from nodes.sources.captures.csv.clock import Clock, Timing
from nodes.sources.captures.csv.columns import Columns, find_columns, trimmed
from nodes.sources.captures.csv.stamps import Stamps
from nodes.sources.captures.csv.titles import may_be_time, misnumbered, without_unit
from nodes.sources.captures.matrix import MatrixCapture, StoredMatrix
from nodes.sources.captures.spool import spool
from pipeline.errors import InputError
from pipeline.problems import Notice
from pipeline.types import Block

MAX_LINE_CHARACTERS = 8 << 20
_HEAD_LINES, _HEAD_CHARACTERS = 200, 1 << 20
_BATCH_CELLS = 1 << 15
_MAX_FOOTER_LINES = 20
_SUMMARIES = {"total", "sum", "summe", "mean", "average", "mittelwert", "min", "max", "std"}


class _Table:
    """Parses rows, and keeps what is only known at the end."""

    def __init__(self, name: str, dialect: Dialect, columns: Columns) -> None:
        self.rows, self.real = 0, not columns.imaginary
        self.faults = list(columns.notes)
        self._name, self._dialect, self._columns = name, dialect, columns
        self.unit_s = columns.clock[1] if columns.clock else 1.0 if columns.stamps else None
        self.clock = Clock(name, self.unit_s) if columns.clock or columns.stamps else None
        self._stamps = Stamps()
        self._offset_s: float | None = None  # of the stamps from the clock, in the first row

    def pieces(self, lines: Iterable[tuple[int, str]]) -> Iterator[bytes]:
        rows, count = self._parse(lines), len(self._columns.values)
        while batch := list(itertools.islice(rows, max(_BATCH_CELLS // count, 1))):
            values = np.array(batch, np.complex128)
            if self._columns.imaginary:
                if values.imag.any():
                    raise InputError(f"{self._name} has complex I and Q columns: use --format csv")
                values = join_parts(values[:, :count].real, values[:, count:].real)
            self.real = self.real and not values.imag.any()
            yield values.tobytes()

    def _parse(self, lines: Iterable[tuple[int, str]]) -> Iterator[list[complex]]:
        """A bad row is an error, unless no good one follows: then it is a footer, or cut off."""
        columns, bad = self._columns, list[str]()
        for number, line in lines:
            cells = [] if is_comment(line) else self._dialect.split(line)
            if not cells or tuple(trimmed(cells[:])) == columns.header:
                continue
            try:
                row = self._row(cells)
            except ValueError as error:
                bad.append(f"line {number + 1} of {self._name} {error}")
                if len(bad) <= _MAX_FOOTER_LINES:
                    continue
            if bad:
                raise InputError(f"{bad[0]}: correct or remove that line")
            if self.clock:
                with suppress(ValueError):  # a row without a time still has its samples
                    self.clock.add(self.rows, number + 1, self._time(cells))
            self.rows += 1
            yield row
        if bad:
            self.faults.append(f"{bad[0]}: the table is taken as truncated there")

    def starts_utc_ns(self, timing: Timing) -> list[int | None]:
        """When each run begins. Another column's time counts on from the first stamp."""
        stamps, offset_s = self._stamps, self._offset_s
        if offset_s is None or not timing.starts:
            return [None] * len(timing.runs)
        titles = " ".join(
            self._columns.header[c] for c in self._columns.stamps if self._columns.header
        )
        if stamps.dated and not stamps.zoned and not re.search("utc|gmt", titles.lower()):
            tell("info", "the times name no zone, so they are taken for UTC", input=self._name)
        return [stamps.utc_ns(offset_s + time * (self.unit_s or 1)) for time in timing.starts]

    def why_no_rate(self) -> str | None:
        columns = self._columns
        if columns.clock and self.unit_s is None:
            title = columns.header[columns.clock[0]] if columns.header else ""
            named = f"the column {printable(title[:40])!r}" if title else "the first column"
            return f"{named} has no unit: if it is a time, title it time_s, time_ms or time_us"
        if self.clock:
            return "its times never advance: save them with more digits"
        if unread := [each for each in columns.header if may_be_time(each)]:
            return f"the column {printable(unread[0][:40])!r} holds neither numbers nor ISO times"
        return None

    def _time(self, cells: list[str]) -> float:
        """In the clock's unit."""
        clock, stamp = self._columns.clock, " ".join(cells[c] for c in self._columns.stamps)
        if clock is None:
            self._offset_s = 0.0
            return self._stamps.seconds(stamp)
        time = self._dialect.number(without_unit(cells[clock[0]], clock[1])).real
        if stamp and self._offset_s is None and math.isfinite(time):
            with suppress(ValueError):
                self._offset_s = self._stamps.seconds(stamp) - time * (clock[1] or 1)
        return time

    def _row(self, cells: list[str]) -> list[complex]:
        columns = self._columns
        if len(cells) < columns.width or any(cells[columns.width :]):
            raise ValueError(f"has {len(trimmed(cells))} values where others have {columns.width}")
        if cells[0].lower().rstrip(":") in _SUMMARIES:
            raise ValueError(f"begins with {cells[0]!r}, and so holds no samples")
        wanted = [cells[column] for column in columns.values + columns.imaginary]
        try:
            return list(map(self._dialect.number, wanted))
        except ValueError:
            cell = next(cell for cell in wanted if not self._dialect.is_number(cell))
            mark = "comma" if self._dialect.decimal_comma else "point"
            raise ValueError(f"has {cell[:40]!r}, not a number with a decimal {mark}") from None


class _TableCapture(Capture):
    """The rows of `matrix`, each in its place in the stream."""

    def __init__(
        self, matrix: MatrixCapture, table: _Table, timing: Timing, rate_hz: float | None
    ) -> None:
        """`rate_hz` is the user's, which wins."""
        info = replace(matrix.info, real=table.real, sample_rate_hz=timing.rate_hz)
        if timing.rate_hz is None:
            info = replace(info, why_no_rate=table.why_no_rate())
        super().__init__(matrix.name, info)
        self._matrix, self._runs, self._rate_hz = matrix, timing.runs, rate_hz or timing.rate_hz
        self._starts_ns = table.starts_utc_ns(timing)
        self.faults += table.faults + timing.faults

    @property
    def runs(self) -> Sequence[range]:
        return [run for _, run in self._runs]

    def blocks(self, start: int, size: int) -> Iterator[Block]:
        for (first_row, run), start_ns in zip(self._runs, self._starts_ns, strict=True):
            for first in range(max(start, run.start), run.stop, size):
                row = first_row + first - run.start
                samples = self._matrix.take(row, row + min(size, run.stop - first))
                utc_ns = later(start_ns, first - run.start, self._rate_hz)
                yield Block(first, samples.real if self.info.real else samples, utc_ns=utc_ns)


def open_csv(path: Path, options: InputOptions, files: ExitStack) -> Capture:
    name = str(path)
    with open_text(path) as file:
        assert isinstance(file, io.TextIOWrapper)
        file.reconfigure(errors="replace")  # digits are the same in every code page
        lines = _lines(name, file)
        head = _head(lines)
        dialect = sniff(head)
        columns = find_columns(name, head, dialect, options)
        table = _Table(name, dialect, columns)
        numbered = enumerate(itertools.chain(head, lines))
        values = spool(table.pieces(itertools.islice(numbered, columns.first_line, None)), files)
    shape, dtype = (table.rows, len(columns.values)), np.dtype(np.complex128)
    size = math.prod(shape) * dtype.itemsize
    matrix = StoredMatrix(
        name, shape, dtype, fortran=False, open_file=lambda: values, offset=0, size=size
    )
    if (columns.imaginary or table.unit_s) and options.sensor_axis is None:
        options = replace(options, sensor_axis=1)
    samples = MatrixCapture(matrix, options)
    upright = (samples.info.samples, samples.info.channels) == shape
    if table.clock and upright:
        timing = table.clock.timing(table.rows)
    else:
        timing = Timing(None, [(0, samples.runs[0])], [])
    capture = _TableCapture(samples, table, timing, options.sample_rate_hz)
    if upright and columns.header:
        capture.notices += _doubt_order([columns.header[c] for c in columns.values], options.select)
    return capture


def _doubt_order(titles: list[str], select: Sequence[int] | None) -> Iterator[Notice]:
    """A selection of every column, or in an order of its own, says that the order is meant."""
    if select and (len(select) >= len(titles) or list(select) != sorted(select)):
        return
    kept = [column for column in select or range(len(titles)) if 0 <= column < len(titles)]
    if order := misnumbered([titles[column] for column in kept]):
        shown = printable(", ".join(titles[column] for column in kept))[:100]
        listed = ",".join(str(kept[place]) for place in order)[:200]
        yield Notice(
            "column-order",
            seen=f"the columns are titled {shown}, and were taken as they stand, where their "
            f"numbers give the order {listed}",
        )


def _lines(name: str, file: IO[str]) -> Iterator[str]:
    while line := file.readline(MAX_LINE_CHARACTERS):
        if len(line) == MAX_LINE_CHARACTERS:
            raise InputError(
                f"{name} has a line above the limit of {MAX_LINE_CHARACTERS} characters: "
                "save it with one snapshot a line"
            )
        if "\0" in line:
            raise InputError(f"{name} is binary, not text: name its type with --format")
        yield line.strip("\r\n\ufeff\x1a")


def _head(lines: Iterator[str]) -> list[str]:
    """Enough lines to tell the layout from."""
    head, size = [], 0
    for line in lines:
        head.append(line)
        size += len(line)
        if len(head) >= _HEAD_LINES or (size > _HEAD_CHARACTERS and len(head) >= 4):
            break
    return head
