"""Tables of x, y and perhaps z, as people and their programs save them."""

import csv
import math
import re
from dataclasses import replace
from itertools import zip_longest

import numpy as np

from nodes.sources.captures.csv.cells import Dialect, is_comment, sniff
from nodes.sources.geometry.layout import Layout
from nodes.sources.geometry.titles import is_placeholder, is_unit, read_title, stated_unit
from pipeline.errors import InputError
from pipeline.types import Real

Cells = list[list[str]]

_HOW = "give a row of x, y and perhaps z in metres for each channel"
_CHANNEL = re.compile(r"(ch|chan|channel|input)([\W_]*(no|number|index|id))?\W*", re.IGNORECASE)
_LATE_COMMENT = re.compile(r"(?<=\d)[\s,;]+(#|%|//)\s.*")
_LOOSE_UNIT = re.compile(r"(?<!\s)\s++(?=[(\[/])")  # as in x (mm), which spaces must not split


def read_table(text: str) -> Layout:
    try:
        dialect, rows, remarks = _split(text)
    except csv.Error as error:
        raise InputError(f"it is no table ({error}): {_HOW}") from None
    if _rows_are_axes(rows):
        rows = _transposed(rows)
    titles = rows.pop(0) if _is_header(rows[0], dialect) else _titles_among(remarks, rows, dialect)
    if not rows:
        raise InputError(f"it holds no numbers: {_HOW}")
    columns, metres = _transposed(rows), stated_unit(remarks)
    if all(map(is_placeholder, titles)):
        return _untitled(columns, dialect, metres or 1.0)
    if len(titles) == len(columns) - 1:  # R gives the rows' names no title
        titles = ["", *titles]
    if len(titles) != len(columns):
        raise InputError(f"it has {len(titles)} titles for {len(columns)} columns: give one each")
    return _titled(titles, columns, dialect, metres)


def _split(text: str) -> tuple[Dialect, Cells, list[str]]:
    """The cells of the rows with numbers and of the line above them, and all other lines."""
    lines = [_LATE_COMMENT.sub("", line).strip("\ufeff ") for line in text.split("\n")]
    remarks = [line for line in lines if is_comment(line)]
    lines = [line for line in lines if line.strip() and not is_comment(line)]
    dialect = sniff(lines)
    numeric = [not _is_header(dialect.split(line), dialect) for line in lines]
    if not any(numeric):
        raise InputError(f"it holds no numbers: {_HOW}")
    first = numeric.index(True)
    above = [line for line in lines[:first] if dialect.split(line)]
    rows = [cells for line in lines[first:] if (cells := dialect.split(line))]
    if above:
        titles = dialect.split(_LOOSE_UNIT.sub("", above[-1]))
        if len(_trimmed(titles)) > 1 or len(_trimmed(rows[0])) == 1:
            rows.insert(0, titles)
            above.pop()
            if above and all(map(is_unit, filter(None, titles))):  # on a row below the titles
                pairs = zip_longest(dialect.split(above.pop()), titles, fillvalue="")
                rows[0] = [f"{title} {unit}".strip() for title, unit in pairs]
    return dialect, list(map(_trimmed, rows)), remarks + above


def _rows_are_axes(rows: Cells) -> bool:
    """Whether the rows begin with x, y and z. Elements may be named north and east too."""
    axes = [read_title(row[0]).axis for row in rows[:5]]
    titled = any(read_title(cell).axis is not None for cell in rows[0][1:])
    return not titled and axes[axes[0] is None :] in ([0, 1], [0, 2], [1, 2], [0, 1, 2])


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max(at + 1 for at, cell in enumerate(cells) if cell or not at)]


def _is_header(cells: list[str], dialect: Dialect) -> bool:
    """A line of words, or the numbers that pandas puts over columns that have no names."""
    numeric = [dialect.is_number(cell) for cell in cells if cell]
    return cells[:3] == ["", "0", "1"] or sum(numeric) < (2 if len(numeric) > 3 else 1)


def _titles_among(remarks: list[str], rows: Cells, dialect: Dialect) -> list[str]:
    """NumPy writes a header as a comment."""
    for remark in remarks:
        line = _LOOSE_UNIT.sub("", remark.lstrip("#%/ \t"))
        for titles in (dialect.split(line), re.split(r"[\s,;]+", line.strip())):
            known = [title for title in map(read_title, titles) if title.axis is not None]
            if len(titles) == len(rows[0]) and len(known) >= min(len(titles), 2):
                return titles
    return []


def _transposed(rows: Cells) -> Cells:
    for row in rows:
        if len(row) != len(rows[0]):
            raise InputError(
                f"the row {_shown(row)} has {len(row)} cells, but {_shown(rows[0])} has "
                f"{len(rows[0])}: {_HOW}"
            )
    return [list(column) for column in zip(*rows, strict=True)]


def _titled(titles: list[str], columns: Cells, dialect: Dialect, metres: float | None) -> Layout:
    read = [read_title(title) for title in titles]
    if len(read) == 1 and read[0].axis is None and read[0].understood:
        read = [read[0]._replace(axis=0)]
    placed: dict[int, int] = {}  # each axis's column
    for axis in range(3):
        named = [at for at, title in enumerate(read) if title.axis == axis]
        # A column "n" that counts the rows is no northing.
        named = [at for at in named if titles[at].lower() != "n" or not _counts(columns[at])]
        clear = [at for at in named if read[at].understood]
        if named and len(clear) != 1:
            raise InputError(
                f"cannot tell {'xyz'[axis]} and its unit from {_shown([titles[i] for i in named])}"
                f": title one column {'xyz'[axis]}_m, or with cm or mm"
            )
        if clear:
            placed[axis] = clear[0]
    spare = [at for at in range(len(read)) if at not in placed.values()]
    measured = [
        at for at in spare if _is_numeric(columns[at], dialect) and not _counts(columns[at])
    ]
    if not placed or (measured and len(placed) < 2):
        raise InputError(
            f"its titles are {_shown(titles)}: title the columns x, y and perhaps z, in metres"
        )
    metres = next((read[at].metres for at in placed.values() if read[at].metres), metres)
    points = np.zeros((len(columns[0]), 3))
    for axis, at in placed.items():
        points[:, axis] = _numbers(columns[at], dialect) * (read[at].metres or metres or 1.0)
    for at in spare:
        if _CHANNEL.fullmatch(titles[at]) and all(map(_is_whole, columns[at])):
            points = points[np.argsort(list(map(int, columns[at])), kind="stable")]
            break
    return Layout.of(points.tolist())


def _untitled(columns: Cells, dialect: Dialect, metres: float) -> Layout:
    columns = [column for column in columns if _is_numeric(column, dialect)]
    values = np.array([_numbers(column, dialect) for column in columns]).T
    doubts: tuple[str, ...] = ()
    if 2 <= len(columns) <= 4 and _counts(columns[0]):
        if len(columns) == 4:
            values = values[:, 1:]
        elif len(np.unique(values[:, 1:], axis=0)) == len(values):  # else it must be x
            values = values[:, 1:]
            doubts = ("its first column counts the rows, so it is not taken for x: give titles",)
    if len(values) == 1 or len(values) <= 3 < values.shape[1]:
        values = values.T
    if values.ndim != 2 or values.shape[1] > 3:
        raise InputError(f"it has {len(columns)} columns of numbers: title those of x, y and z")
    points = np.pad(values * metres, ((0, 0), (0, 3 - values.shape[1])))
    return replace(Layout.of(points.tolist()), doubts=doubts)


def _is_numeric(column: list[str], dialect: Dialect) -> bool:
    return any(cell and dialect.is_number(cell) for cell in column)


def _is_whole(cell: str) -> bool:
    return bool(re.fullmatch(r"[0-9]{1,9}", cell))


def _counts(column: list[str]) -> bool:
    """Whether it is 0, 1, 2, … or 1, 2, 3, …, written as whole numbers."""
    if len(column) < 2 or not all(map(_is_whole, column)):
        return False
    return any(list(map(int, column)) == list(range(n, n + len(column))) for n in (0, 1))


def _numbers(column: list[str], dialect: Dialect) -> Real:
    values = [dialect.number(cell) if dialect.is_number(cell) else math.nan for cell in column]
    for element, value in enumerate(values):
        if value.imag or not math.isfinite(value.real):
            raise InputError(
                f"{_shown([column[element]])} in its row {element + 1} of numbers is no position: "
                "give a plain number, and any unit in the column's title"
            )
    return np.array(values).real


def _shown(cells: list[str]) -> str:
    return repr(", ".join(cells)[:60])
