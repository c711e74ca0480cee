"""A table as a capture. It is parsed once, into a temporary file, so memory stays flat."""

import io
import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import IO

import numpy as np

from nodes.files.text import open_text
from nodes.samples.encoding import join_parts
from nodes.sources.base import InputOptions
from nodes.sources.captures.capture import Capture
from nodes.sources.captures.csv.cells import Dialect, is_comment, sniff
from nodes.sources.captures.csv.clock import Clock, Timing
from nodes.sources.captures.csv.columns import Columns, find_columns, trimmed
from nodes.sources.captures.csv.titles import without_unit
from nodes.sources.captures.matrix import MatrixCapture, StoredMatrix
from nodes.sources.captures.spool import spool
from pipeline.errors import InputError
from pipeline.types import Block

MAX_LINE_CHARACTERS = 8 << 20
_HEAD_LINES, _HEAD_CHARACTERS = 200, 1 << 20
_BATCH_CELLS = 1 << 15
_MAX_FOOTER_LINES = 20


class _Table:
    """Parses rows, and keeps what is only known at the end."""

    def __init__(self, name: str, dialect: Dialect, columns: Columns) -> None:
        self.rows, self.real = 0, not columns.imaginary
        self.faults = list(columns.notes)
        self._name, self._dialect, self._columns = name, dialect, columns
        self.clock = columns.clock and Clock(name, columns.clock[1])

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
            if self.clock and columns.clock:
                with suppress(ValueError):  # a row without a time still has its samples
                    cell = without_unit(cells[columns.clock[0]], columns.clock[1])
                    time = self._dialect.number(cell).real
                    self.clock.add(self.rows, number + 1, time)
            self.rows += 1
            yield row
        if bad:
            self.faults.append(f"{bad[0]}: the table is taken as truncated there")

    def _row(self, cells: list[str]) -> list[complex]:
        columns = self._columns
        if len(cells) < columns.width or any(cells[columns.width :]):
            raise ValueError(f"has {len(trimmed(cells))} values where others have {columns.width}")
        wanted = [cells[column] for column in columns.values + columns.imaginary]
        try:
            return list(map(self._dialect.number, wanted))
        except ValueError:
            cell = next(cell for cell in wanted if not self._dialect.is_number(cell))
            mark = "comma" if self._dialect.decimal_comma else "point"
            raise ValueError(f"has {cell[:40]!r}, not a number with a decimal {mark}") from None


class _TableCapture(Capture):
    """The rows of `matrix`, each in its place in the stream."""

    def __init__(self, matrix: MatrixCapture, real: bool, timing: Timing) -> None:
        super().__init__(
            matrix.name, replace(matrix.info, real=real, sample_rate_hz=timing.rate_hz)
        )
        self._matrix, self._runs = matrix, timing.runs

    @property
    def runs(self) -> Sequence[range]:
        return [run for _, run in self._runs]

    def blocks(self, start: int, size: int) -> Iterator[Block]:
        for first_row, run in self._runs:
            for first in range(max(start, run.start), run.stop, size):
                row = first_row + first - run.start
                samples = self._matrix.take(row, row + min(size, run.stop - first))
                yield Block(first, samples.real if self.info.real else samples)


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
    timed = columns.clock is not None and columns.clock[1] is not None
    if (columns.imaginary or timed) and options.sensor_axis is None:
        options = replace(options, sensor_axis=1)
    samples = MatrixCapture(matrix, options)
    if table.clock and (samples.info.samples, samples.info.channels) == shape:
        timing = table.clock.timing(table.rows)
    else:
        timing = Timing(None, [(0, samples.runs[0])], [])
    capture = _TableCapture(samples, table.real, timing)
    capture.faults += table.faults + timing.faults
    return capture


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
