"""A table of times, places and perhaps headings, as a program or a spreadsheet saves it."""

import csv
import re
from collections.abc import Sequence

from nodes.navigation.readings import Clock, Navigation, checked
from nodes.sources.captures.csv.stamps import Stamps
from pipeline.errors import InputError
from pipeline.station.logbook import Reading

_TITLE_LINES = 20  # that may stand above the columns' names
_TITLES = {
    "time": "time t seconds timestamp datetime utc",
    "date": "date",
    "latitude": "latitude lat",
    "longitude": "longitude lon long lng",
    "heading": "heading hdg compass",
    "course": "course cog",
    **{name: name for name in "xyz"},
}
_COLUMNS = {title: name for name, titles in _TITLES.items() for title in titles.split()}
_UNIT = re.compile(r"(?:[ _]*[(\[]|[ _]|(?=°))(?:deg|degrees|°|s|sec|seconds|m|utc)[)\]]?$")
_BLANK = "\ufeff\0\x1a\xa0\u200b \t\r\n"
_MISSING = ("", "na", "n/a", "#n/a", "nan", "<na>", "null", "none", "-")
_UNIX_S, _UNIX_MS = 1e8, 1e11  # no stream is three years long, and no date is in the year 5000


def read_table(name: str, text: str) -> Navigation:
    lines = text.split("\n")
    above, delimiter, columns = _titles(name, lines[:_TITLE_LINES])
    titles = _cells(lines[above - 1], delimiter)
    times, readings = _Times(), []
    axes = ("latitude", "longitude") if "latitude" in columns else ("x", "y")
    for number, line in enumerate(lines[above:], above + 1):
        try:
            cells = _cells(line, delimiter)
            cut_short = number == len(lines) and len(cells) < len(titles)
            if cut_short or not re.search(r"\d", line) or cells == titles or line[:1] == "#":
                continue
            if any(cells[len(titles) :]):
                raise ValueError("it has more cells than there are columns")
            row = {column: cells[at] for column, at in columns.items() if at < len(cells)}
            time_s = times.seconds(row.pop("date", ""), row.pop("time", ""))
            values = {column: _number(cell, column) for column, cell in row.items()}
            place = tuple(x for axis in axes if (x := values.get(axis)) is not None)
            place = place if len(place) == 2 else ()
            if place and "x" in axes:
                place = (*place, values.get("z") or 0.0)
            angles_deg = values.get("heading"), values.get("course")
            readings.append(checked(Reading(time_s, place or None, *angles_deg)))
        except (ValueError, csv.Error) as error:
            raise InputError(f"{name}, line {number}: {error}: correct or remove it") from None
    if re.search(r"\brad(ians)?\b", "".join(lines[above : above + 1]), re.IGNORECASE):
        raise InputError(f"{name} has angles in radians: give them in degrees")
    faults = []
    unused = [x for x in titles if re.search("head|hdg|yaw|azim|compass", x, re.IGNORECASE)]
    if unused and "heading" not in columns:
        faults.append(
            f"the column {unused[0][:40]!r} of {name} is not used: if it is in degrees clockwise "
            "from true north, name it heading"
        )
    return Navigation(readings, times.clock or Clock.STREAM, faults)


def _titles(name: str, lines: Sequence[str]) -> tuple[int, str, dict[str, int]]:
    """The number of their line, the delimiter, and the place of each column that is used."""
    for number, line in enumerate(lines, 1):
        for delimiter in ",;\t| ":
            titles = [x.strip(_BLANK + "\"'").lower() for x in _split(line, delimiter)]
            named = [_COLUMNS.get(_UNIT.sub("", title)) for title in titles]
            columns = {column: named.index(column) for column in named if column}
            if {"latitude", "longitude"} <= columns.keys():
                columns = {key: at for key, at in columns.items() if key not in ("x", "y", "z")}
            elif not {"x", "y"} <= columns.keys() or "latitude" in columns:
                continue
            if "time" in columns:
                return number, delimiter, columns
    raise InputError(
        f"{name} is not GPX or NMEA, and has no line of titles that a table needs: name its "
        "columns time, latitude, longitude and perhaps heading"
    )


def _split(line: str, delimiter: str) -> list[str]:
    line = line.lstrip("#% ")
    return line.split() if delimiter == " " else line.split(delimiter)


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return line.strip(_BLANK).split()
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip(_BLANK) for cell in cells]


def _number(cell: str, column: str) -> float | None:
    if cell.lower() in _MISSING:
        return None
    try:
        return float(cell.lstrip("'").removesuffix("°").replace("−", "-").replace(",", "."))
    except ValueError:
        raise ValueError(f"{cell[:40]!r} cannot be the {column}") from None


class _Times:
    """A column's times, all of which must count from the same clock."""

    def __init__(self) -> None:
        self.clock: Clock | None = None
        self._stamps = Stamps()
        self._stamps.seconds("00:00:00")  # so that the rest count from 1970, or from a midnight

    def seconds(self, day: str, cell: str) -> float:
        if re.search(r"\d[:T]\d", cell):
            try:
                dated = len(cell.partition(":")[0]) > 2
                time_s = self._stamps.seconds(cell if dated else f"{day} {cell}".strip())
            except ValueError:
                raise ValueError(
                    f"{cell[:40]!r} is no time, such as 2026-05-03T10:00:00Z"
                ) from None
            clock = Clock.UNIX if time_s > _UNIX_S else Clock.DAY
        elif (number := _number(cell, "time")) is None:
            raise ValueError("it has no time")
        else:
            time_s = number / 1e3 if number > _UNIX_MS else number
            clock = Clock.UNIX if time_s > _UNIX_S else Clock.STREAM
        if self.clock not in (None, clock):
            raise ValueError(f"the time {cell[:40]!r} is of another kind than those before it")
        self.clock = clock
        return time_s
