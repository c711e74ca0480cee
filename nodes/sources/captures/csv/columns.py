"""Where a table's numbers begin, and which of its columns make which channel."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nodes.sources.base import InputOptions
from nodes.sources.captures.csv.cells import Dialect, is_comment
from nodes.sources.captures.csv.stamps import is_stamp, stamp_columns
from nodes.sources.captures.csv.titles import is_no_channel, may_be_time, unit_s, without_unit
from pipeline.errors import InputError

_REAL_WORDS, _IMAGINARY_WORDS = {"i", "re", "real"}, {"q", "im", "imag", "imaginary"}
_RAMP_ROWS = 8  # evenly rising values from which a nameless first column is taken for an index


@dataclass(frozen=True)
class Columns:
    first_line: int  # of the numbers, from 0
    width: int  # cells in a row, less any empty ones at its end
    values: tuple[int, ...]  # the column of each channel, or of its real part
    imaginary: tuple[int, ...] = ()
    header: tuple[str, ...] = ()
    clock: tuple[int, float | None] | None = None  # a column of times, and its unit in seconds
    notes: tuple[str, ...] = ()  # what was inferred that the user should know of
    stamps: tuple[int, ...] = ()  # those of a date and a time of day


def find_columns(
    name: str, lines: Sequence[str], dialect: Dialect, options: InputOptions
) -> Columns:
    """Work the layout out from a file's first lines."""
    first, width, header, rows = _find_table(name, lines, dialect)
    left_out = [c for c, title in enumerate(header) if is_no_channel(title) and (title or c == 0)]
    times = [
        c
        for c, title in enumerate(header)
        if may_be_time(title) and (c in left_out or _rises(rows, c, dialect))
    ]
    kept = [c for c in range(width) if c not in left_out + times]
    clocks = []
    for c in times:
        unit = (
            unit_s(header[c])
            or _unit_below(lines[:first], c, width, dialect)
            or unit_s(rows[-1][c])
        )
        if dialect.is_number(without_unit(rows[-1][c], unit)):
            clocks.append((c, unit))
    notes = []
    for end in (0, -1):  # labels or dates, then remarks
        while len(kept) > 1 and not any(dialect.is_number(row[kept[end]]) for row in rows):
            kept.pop(end)
    stamps = stamp_columns(rows, [c for c in range(width) if c not in kept])
    unexplained = len(kept) == width > 1 and width != (options.channels or options.sensors)
    if unexplained and _is_ramp(rows, 0, dialect) and not _is_ramp(rows, 1, dialect):
        notes.append(f"the first column of {name} rises evenly: it is not taken as a channel")
        clocks.append((kept.pop(0), None))
    if not kept:
        raise InputError(f"{name} has only times or indices: save a column for each sensor")
    pairs = _named_pairs(name, header, kept) if header else None
    if pairs is None and (options.format or "").lower() == "csv-iq":
        if len(kept) % 2:
            raise InputError(f"{name} has {len(kept)} columns: csv-iq needs an I and a Q for each")
        pairs = kept[::2], kept[1::2]
    elif pairs is None and _twice_the_sensors(rows, len(kept), options):
        notes.append(f"{name} has two columns a sensor: taking them as I, Q, I, Q and so on")
        pairs = kept[::2], kept[1::2]
    values, imaginary = pairs or (kept, [])
    clock = min(clocks, key=lambda each: each[1] is None, default=None)
    # Counted times are the converter's, and so better than a host's stamps, if they have a unit.
    clock = None if stamps and clock and clock[1] is None else clock
    return Columns(
        first, width, tuple(values), tuple(imaginary), header, clock, tuple(notes), stamps
    )


def trimmed(cells: list[str]) -> list[str]:
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _find_table(
    name: str, lines: Sequence[str], dialect: Dialect
) -> tuple[int, int, tuple[str, ...], list[list[str]]]:
    """The first line of numbers, the table's width, its header if any, and its full rows."""
    bare = (line.lstrip("#% ") if is_comment(line) else line for line in lines)
    split = [trimmed(dialect.split(line)) for line in bare]
    numeric = {
        index: cells
        for index, cells in enumerate(split)
        if cells and not is_comment(lines[index]) and _is_row(cells, dialect)
    }
    if not numeric:
        raise InputError(f"{name} has no row of numbers in its first {len(lines)} lines: check it")
    widths = Counter(map(len, numeric.values()))
    width = max(widths, key=lambda count: (widths[count], count))
    full = {index: cells for index, cells in numeric.items() if len(cells) == width}
    last = full[max(full)]
    text = [column for column in range(width) if not dialect.is_number(last[column])]
    first = next(
        index
        for index, cells in full.items()
        if all(dialect.is_number(cell) or column in text for column, cell in enumerate(cells))
    )
    while first and _is_faulty_row(lines[first - 1], first > 1, width, dialect):
        first -= 1
    rows = [cells for index, cells in full.items() if index >= first]
    if _is_numbering(split[first], rows[1:]):
        return first + 1, width, tuple(split[first]), rows[1:]
    # Of several rows above the numbers, such as names and then units, the first names them.
    above = [cells for index, cells in enumerate(split[:first]) if index not in numeric]
    titles = [cells for cells in above if len(cells) == width]
    if not titles and above and dialect.delimiter != " " and len(above[-1]) > width:
        titles = [above[-1][:width]]  # its last columns are empty
    named = [cells for cells in titles if len(set(cells)) == width or _part(cells[-1])]
    return first, width, tuple((named or titles or [[]])[-1]), rows


def _is_row(cells: list[str], dialect: Dialect) -> bool:
    """Numbers, perhaps after a label, a date or both, and perhaps before a remark."""
    if len(cells) > 2 and all(cell and dialect.is_number(cell) for cell in cells[-3:-1]):
        cells = cells[:-1]
    numbers = cells[min(2, len(cells) - 1) :]
    return all(map(dialect.is_number, numbers[:64]))


def _is_faulty_row(line: str, below_another: bool, width: int, dialect: Dialect) -> bool:
    """Whether the line above the first sound row is a row too, and not a title to pass over."""
    cells = [] if is_comment(line) else dialect.split(line)
    numbers = sum(dialect.is_number(cell) for cell in cells if cell)
    if len(cells) < width or not numbers:
        return False
    if is_stamp(cells[0]):
        return True
    if not dialect.is_number(cells[0]):
        return numbers > 1 and 2 * numbers > width
    return 2 * numbers >= width and (below_another or len(trimmed(cells)) > 1)


def _is_numbering(cells: list[str], rows: list[list[str]]) -> bool:
    """Whether a row is the header 0, 1, 2, … that pandas writes, and not samples."""
    numbers = cells[1:] if cells[0] == "" else cells
    counting = any(numbers == [str(n + base) for n in range(len(numbers))] for base in (0, 1))
    fractions = any(not cell.lstrip("+-").isdigit() for row in rows for cell in row)
    return counting and bool(rows) and (cells[0] == "" or (fractions and len(cells) > 1))


def _unit_below(lines: Sequence[str], column: int, width: int, dialect: Dialect) -> float | None:
    """From a row of units, which is the last one above the numbers."""
    cells = next(filter(None, map(dialect.split, reversed(lines))), [])
    return unit_s(cells[column]) if column < len(cells) <= width else None


def _rises(rows: list[list[str]], column: int, dialect: Dialect) -> bool:
    """As times do, though they may be rounded to the same, and may begin again."""
    cells = [without_unit(row[column], unit_s(rows[-1][column])) for row in rows]
    values = np.array([dialect.number(cell) for cell in cells if dialect.is_number(cell)], complex)
    steps = np.diff(values.real[np.isfinite(values)])
    return not values.imag.any() and bool((steps < 0).sum() <= 0.2 * (steps > 0).sum() < len(steps))


def _is_ramp(rows: list[list[str]], column: int, dialect: Dialect) -> bool:
    if len(rows) < _RAMP_ROWS or not all(dialect.is_number(row[column]) for row in rows):
        return False
    values = np.array([dialect.number(row[column]) for row in rows], complex)
    if values.imag.any() or not np.isfinite(values).all():
        return False
    steps = np.diff(values.real)
    return bool(steps.min() > 0 and np.ptp(steps) <= 0.05 * steps.mean())


def _twice_the_sensors(rows: list[list[str]], columns: int, options: InputOptions) -> bool:
    """Whether pairs are the only reading that fits the geometry."""
    sensors = options.channels or (None if options.select else options.sensors)
    real = not any(cell.lower().endswith(("i", "j", ")")) for row in rows for cell in row)
    return sensors is not None and columns == 2 * sensors and len(rows) != sensors and real


def _part(title: str) -> tuple[bool, tuple[str, ...]] | None:
    """Whether a title such as `ch0_Q` names an imaginary part, and the rest of it."""
    words = [word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+|\d+", title)]
    for index, word in enumerate(words):
        if word in _REAL_WORDS | _IMAGINARY_WORDS:
            return word in _IMAGINARY_WORDS, (*words[:index], *words[index + 1 :])
    return None


def _named_pairs(
    name: str, header: tuple[str, ...], kept: list[int]
) -> tuple[list[int], list[int]] | None:
    parts = {column: _part(header[column]) for column in kept}
    if not any(part and part[0] for part in parts.values()):
        return None
    real = [column for column, part in parts.items() if part and not part[0]]
    spare = [column for column in kept if column not in real]
    imaginary = []
    for column in real:
        wanted = (True, (parts[column] or (False, ()))[1])
        if (match := next((other for other in spare if parts[other] == wanted), None)) is None:
            raise InputError(f"{name} has no Q column for {header[column]!r}: add or rename it")
        spare.remove(match)
        imaginary.append(match)
    if spare:
        raise InputError(f"{header[spare[0]]!r} in {name} is in no I and Q pair: remove it")
    return real, imaginary
