"""Tables of x, y and perhaps z, as people and their programs save them."""

import csv
import re
from itertools import zip_longest

from nodes.sources.captures.csv.cells import Dialect, is_comment, sniff
from nodes.sources.geometry.columns import Cells, is_length, shown, titled, untitled
from nodes.sources.geometry.layout import Layout
from nodes.sources.geometry.titles import (
    LENGTH_UNIT,
    is_placeholder,
    metres_in,
    read_title,
    stated_unit,
)
from pipeline.errors import InputError

_HOW = "give a row of x, y and perhaps z in metres for each channel"
_MOST_WORDS = 8  # cells of a row that are names, units and notes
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
    metres = stated_unit(remarks)
    if all(map(is_placeholder, titles)):
        return untitled(_transposed(_without_notes(rows, dialect)), dialect, metres)
    if _has_row_names(rows, titles, dialect):
        titles = ["", *titles]
    columns = _transposed([_fitted(row, titles, rows, dialect) for row in rows])
    if len(titles) != len(columns):
        raise InputError(f"it has {len(titles)} titles for {len(columns)} columns: give one each")
    return titled(titles, columns, dialect, metres)


def _split(text: str) -> tuple[Dialect, Cells, list[str]]:
    """The cells of the rows with numbers and of the line above them, and all other lines."""
    lines = [_LATE_COMMENT.sub("", line).strip("\ufeff ") for line in text.split("\n")]
    remarks = [line for line in lines if is_comment(line)]
    lines = [line for line in lines if line.strip() and not is_comment(line)]
    dialect = sniff([LENGTH_UNIT.sub("", line) for line in lines], _MOST_WORDS)
    if dialect.delimiter == " ":  # A row's one unit is a column, and several belong to their cells.
        lines = [LENGTH_UNIT.sub(r"\1", x) if LENGTH_UNIT.findall(x)[1:] else x for x in lines]
    numeric = [not _is_header(dialect.split(line), dialect) for line in lines]
    titled_at = next(
        (at for at, x in enumerate(lines) if _names_axes(dialect.split(x)) and not numeric[at]), 0
    )
    for at, line in enumerate(lines[:titled_at]):  # A caption may give a length.
        numeric[at] &= not LENGTH_UNIT.search(line)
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
            names = dialect.split(above[-1]) if above else []
            if _are_units(titles, names):
                pairs = zip_longest(names, titles, fillvalue="")
                rows[0] = [f"{name} {unit.strip('-–')}".strip() for name, unit in pairs]
                above.pop()
    return dialect, list(map(_trimmed, rows)), remarks + above


def _names_axes(cells: list[str]) -> bool:
    return sum(read_title(cell).axis is not None for cell in cells) > 1


def _are_units(cells: list[str], names: list[str]) -> bool:
    """Whether a row gives the units of the titles in the row above it."""
    if names and all(map(metres_in, filter(None, cells))):
        return True
    return _names_axes(names) and not any(read_title(cell).axis is not None for cell in cells)


def _has_row_names(rows: Cells, titles: list[str], dialect: Dialect) -> bool:
    """R gives the rows' names no title. A cell more may instead be a note at the other end."""
    if any(len(row) != len(titles) + 1 for row in rows):
        return False
    numbered = all(row[0] == str(number) for number, row in enumerate(rows, 1))
    ends_in_words = read_title(titles[-1]).axis is None
    return not _is_note(rows[0][-1:], dialect) or (numbered and ends_in_words)


def _is_note(cells: list[str], dialect: Dialect) -> bool:
    return not is_length(next(filter(None, cells), ""), dialect)


def _fitted(row: list[str], titles: list[str], rows: Cells, dialect: Dialect) -> list[str]:
    """With a cell for each title. Notes may be left blank, and may hold the separator."""
    if len(row) > len(titles):
        last = len(titles) - (read_title(titles[-1]).axis is None)
        return row[: len(titles)] if _is_note(row[last:], dialect) else row
    lacking = [cell for other in rows for cell in other[len(row) : len(titles)]]
    if any(read_title(title).axis is not None for title in titles[len(row) :]) or (
        dialect.delimiter == " " and not _is_note(lacking, dialect)
    ):  # Spaces do not show which number is missing.
        return row
    return row + [""] * (len(titles) - len(row))


def _without_notes(rows: Cells, dialect: Dialect) -> Cells:
    """Untitled rows, less the words that only some of them end with."""
    width = min(map(len, rows))
    return [row[:width] if _is_note(row[width:], dialect) else row for row in rows]


def _rows_are_axes(rows: Cells) -> bool:
    """Whether the rows begin with x, y and z. Elements may be named north and east too."""
    axes = [read_title(row[0]).axis for row in rows[:5]]
    titled = any(read_title(cell).axis is not None for cell in rows[0][1:])
    return not titled and axes[axes[0] is None :] in ([0, 1], [0, 2], [1, 2], [0, 1, 2])


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max(at + 1 for at, cell in enumerate(cells) if cell or not at)]


def _is_header(cells: list[str], dialect: Dialect) -> bool:
    """A line of words, or the numbers that pandas puts over columns that have no names."""
    numeric = [is_length(cell, dialect) for cell in cells if cell]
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
                f"the row {shown(row)} has {len(row)} cells, but {shown(rows[0])} has "
                f"{len(rows[0])}: {_HOW}"
            )
    return [list(column) for column in zip(*rows, strict=True)]
