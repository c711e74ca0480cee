"""From a table's columns to positions: which are x, y and z, in which unit and which order."""

import math
import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from nodes.sources.captures.csv.cells import Dialect
from nodes.sources.geometry import titles as words
from nodes.sources.geometry.layout import Layout
from nodes.sources.geometry.titles import LENGTH_UNIT, Title, metres_in
from pipeline.errors import InputError
from pipeline.types import Real

Cells = list[list[str]]

_NUMBERED = re.compile(r"([^\W\d][\w #-]*?|#|)([0-9]{1,9})(?:[.,]0)?")  # 3, 3.0, M3 or mic 3
_FEWEST_SHUFFLED = 4  # rows; fewer whole numbers are 0, 1, 2 in some order by chance


def titled(titles: list[str], columns: Cells, dialect: Dialect, metres: float | None) -> Layout:
    """`metres` are in the unit that the table's remarks give."""
    placed = _axes(titles, columns, dialect)
    spare = [at for at in range(len(titles)) if at not in placed]
    order, doubts = _order({at: titles[at] for at in spare}, columns)
    unused = [
        titles[at]
        for at in spare
        if _is_numeric(columns[at], dialect) and not _numbers_rows(titles[at], columns[at])
    ]
    if not placed or (unused and len(placed) < 2):
        raise InputError(
            f"its titles are {shown(titles)}: title the columns x, y and perhaps z, in metres"
        )
    if unused:
        doubts.append(f"the numbers under {shown(unused)} are not used: only x, y and z are read")
    units = _units([columns[at] for at in spare if words.titles_units(titles[at])], columns)
    metres = next((title.metres for title in placed.values() if title.metres), metres)
    if not (metres or any(units)):
        _check_own_units([columns[at] for at in placed], dialect)
    points = np.zeros((len(columns[0]), 3))
    for at, title in placed.items():
        if title.metres and set(units) - {None, title.metres}:
            raise InputError(f"{titles[at]!r} and its column of units disagree: keep one of them")
        scales = [unit or title.metres or metres for unit in units]
        points[:, title.axis] = title.sign * _lengths(columns[at], dialect, scales) + 0.0
    return replace(Layout.of(points[order].tolist()), doubts=tuple(doubts))


def untitled(columns: Cells, dialect: Dialect, metres: float | None) -> Layout:
    stated = [column for column in columns if any(map(metres_in, column))]
    scales = [unit or metres for unit in _units(stated, columns)]
    numeric = [column for column in columns if _is_numeric(column, dialect)]
    labels = {at: "name" for at, column in enumerate(columns) if column not in numeric}
    order, doubts = _order(labels, columns)
    values = np.array([_lengths(column, dialect, scales) for column in numeric]).T
    if not any(scales):
        _check_own_units([each for each in numeric if not _counts(each)], dialect)
    whole = 2 <= len(numeric) <= 4 and all(map(str.isdecimal, numeric[0]))
    if whole and _is_run(numbers := _numbering(numeric[0])):
        distinct = len(np.unique(values[:, 1:], axis=0)) == len(values)  # else it must be x
        counts = _counts(numeric[0])
        if len(numeric) == 4 and (counts or len(numbers) >= _FEWEST_SHUFFLED):
            values, (order, doubts) = values[:, 1:], _order({0: "number"}, numeric)
        elif distinct and counts:
            values = values[:, 1:]
            doubts.append("its first column counts the rows, so it is not taken for x: give titles")
        elif distinct and len(numbers) >= _FEWEST_SHUFFLED:
            doubts.append("its first column may number the rows, but is taken for x: give titles")
    values = values[order] if numeric else values
    if len(values) == 1 or (numeric and len(values) <= 3 < values.shape[1]):
        values = values.T
    if values.ndim != 2 or values.shape[1] > 3:
        raise InputError(f"it has {len(numeric)} columns of numbers: title those of x, y and z")
    points = np.pad(values, ((0, 0), (0, 3 - values.shape[1])))
    return replace(Layout.of(points.tolist()), doubts=tuple(doubts))


def is_length(cell: str, dialect: Dialect) -> bool:
    """A number, with or without a unit."""
    return bool(cell) and dialect.is_number(LENGTH_UNIT.sub("", cell))


def shown(cells: list[str]) -> str:
    return repr(", ".join(cells)[:60])


def _axes(titles: list[str], columns: Cells, dialect: Dialect) -> dict[int, Title]:
    """The titles of the columns that are axes, by their places."""
    read = list(map(words.read_title, titles))
    if len(read) == 1 and read[0].axis is None and read[0].understood:
        return {0: read[0]._replace(axis=0)}
    placed: dict[int, Title] = {}
    for axis in range(3):
        named = [at for at, title in enumerate(read) if title.axis == axis]
        # A column "n" that counts the rows, or stands beside y, is no northing.
        named = [
            at
            for at in named
            if titles[at].lower() != "n" or not (named[1:] or _counts(columns[at]))
        ]
        if axis == 2 and placed and not named:
            for at, title in _heights(titles, [titles[at] for at in placed]):
                if _is_numeric(columns[at], dialect):
                    read[at] = title
                    named.append(at)
        clear = [at for at in named if read[at].understood]
        if named and len(clear) != 1:
            raise InputError(
                f"cannot tell {'xyz'[axis]} and its unit from {shown([titles[i] for i in named])}"
                f": title one column {'xyz'[axis]}_m, or with cm or mm"
            )
        placed |= {at: read[at] for at in clear}
    return placed


def _heights(titles: list[str], level: list[str]) -> Iterator[tuple[int, Title]]:
    return ((at, z) for at, title in enumerate(titles) if (z := words.read_height(title, level)))


def _order(titles: dict[int, str], columns: Cells) -> tuple[list[int], list[str]]:
    """The rows in channel order, by whichever of these columns numbers them; and any doubt.

    A column of channels settles it. Other numbers are followed if they leave none out.
    """
    rows = list(range(len(columns[0])))
    for at, title in sorted(titles.items(), key=lambda each: not words.titles_channels(each[1])):
        numbers, certain = _numbering(columns[at]), words.titles_channels(title)
        if certain and len(set(numbers)) < len(numbers):
            raise InputError(f"{shown([title])} has a number twice: give each channel one row")
        if not (numbers and (certain or words.titles_elements(title))):
            continue
        order = sorted(rows, key=numbers.__getitem__)
        if certain or order == rows:
            return order, []
        seen = f"its rows are numbered {shown(columns[at])}"
        if _is_run(numbers):
            return order, [f"{seen}, and are put in that order: a column titled channel settles it"]
        return rows, [f"{seen}, and are taken as they stand: a column titled channel settles it"]
    return rows, []


def _units(stated: Cells, columns: Cells) -> list[float | None]:
    """The metres in each row's unit, by a column of units. One that is given once holds for all."""
    cells = stated[0] if stated else [""] * len(columns[0])
    given = {metres_in(cell) for cell in cells if cell}
    for cell in cells:
        if metres_in(cell) is None and (cell or len(given) > 1):
            raise InputError(f"{shown([cell])} is no unit of length: give each row m, cm or mm")
    return [metres_in(cell) or next(iter(given), None) for cell in cells]


def _check_own_units(columns: Cells, dialect: Dialect) -> None:
    """Where only cells give units, a bare number could be in theirs or in metres."""
    cells = [cell for column in columns for cell in column]
    bare = [cell for cell in cells if dialect.is_number(cell) and abs(dialect.number(cell)) > 0]
    if bare and any(map(LENGTH_UNIT.search, cells)):
        raise InputError(
            f"{shown(bare[:1])} has no unit, but other cells have: give each one, or put the unit "
            "in the column's title"
        )


def _lengths(column: list[str], dialect: Dialect, scales: list[float | None]) -> Real:
    """In metres. A cell's own unit wins over its row's scale, and with neither it is in metres."""
    units = [(found := LENGTH_UNIT.search(cell)) and metres_in(found[1]) for cell in column]
    lengths = []
    for row, (cell, unit, scale) in enumerate(zip(column, units, scales, strict=True), 1):
        value = dialect.number(LENGTH_UNIT.sub("", cell)) if is_length(cell, dialect) else math.nan
        if value.imag or not math.isfinite(value.real):
            raise InputError(
                f"{shown([cell])} in its row {row} of numbers is no position: give a number, "
                "in m, cm or mm"
            )
        lengths.append(value.real * (unit or scale or 1.0))
    return np.array(lengths)


def _is_numeric(column: list[str], dialect: Dialect) -> bool:
    """Mostly: a column of notes may hold a number, and one of numbers a slip."""
    numbers = sum(is_length(cell, dialect) for cell in column)
    return 0 < 2 * numbers >= sum(map(bool, column))


def _numbering(column: list[str]) -> list[int]:
    """Each cell's number, if all are whole numbers after one and the same word; else none."""
    found = [match for cell in column if (match := _NUMBERED.fullmatch(cell))]
    alike = len(found) == len(column) and len({match[1].lower() for match in found}) == 1
    return [int(match[2]) for match in found] if alike else []


def _numbers_rows(title: str, column: list[str]) -> bool:
    numbers = _numbering(column)
    named = words.titles_channels(title) or words.titles_elements(title) or not title
    return bool(numbers) and (named or _counts(column))


def _is_run(numbers: list[int]) -> bool:
    """Whether they are consecutive, in any order."""
    return len(numbers) > 1 and len(set(numbers)) == len(numbers) == max(numbers) - min(numbers) + 1


def _counts(column: list[str]) -> bool:
    """Whether it is 0, 1, 2, … or 1, 2, 3, …, written as whole numbers."""
    return len(column) > 1 and any(
        [*map(str, range(first, first + len(column)))]
        == [cell.lstrip("0") or "0" for cell in column]
        for first in (0, 1)
    )
