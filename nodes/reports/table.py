"""Results in CSV, as we write them or as a spreadsheet saves them again, back as records."""

import csv
import math
import re
from collections.abc import Callable, Iterator
from itertools import chain, groupby, islice
from pathlib import Path
from typing import Any

from nodes.files.text import read_lines
from nodes.reports.lines import read_objects, warn_cut_short
from pipeline.errors import InputError

Row = dict[str, Any]
Numbered = Iterator[tuple[int, Row]]

_TITLE_LINES = 20  # that may stand above the columns' names
_NEEDED = ("seq", "start", "end", "time", "kind", "angle_deg")
_MISSING = ("NA", "NaN", "<NA>")  # a blank cell, as R, MATLAB and pandas write it again
# As spreadsheets save them, in the languages of Europe.
_FALSE = "false 0 falsch faux falso onwaar falskt falsk usann epätosi fałsz nepravda hamis ложь"
_TRUE = (
    "true 1 wahr vrai verdadero verdadeiro vero waar sant sand sann tosi prawda pravda igaz истина"
)
_TRUTHS = dict.fromkeys(_FALSE.split(), False) | dict.fromkeys(_TRUE.split(), True)
_BLANK = "\ufeff\0\x1a\xa0 \t\r\n"


def _number(cell: str) -> float:
    if not math.isfinite(value := float(cell.replace("−", "-").replace(",", "."))):
        raise ValueError(cell)
    return value


def _whole(cell: str) -> int:
    """pandas writes 3 as 3.0 in a column that has blanks. But 3.000 may be three thousand."""
    return int(re.sub(r"[.,]00?$", "", cell))


def _truth(cell: str) -> bool:
    return _TRUTHS[cell.lower()]


def _text(cell: str) -> str:
    """Without the mark that kept a spreadsheet from taking it for a formula."""
    return re.sub(r"^'(?=\s*[=+@-])", "", cell)


_OF_WINDOW: dict[str, Callable[[str], Any]] = {
    **dict.fromkeys(["stream", "utc", "status"], _text),
    **dict.fromkeys(["seq", "start", "end", "lost_windows"], _whole),
    **dict.fromkeys(["time", "noise_var"], _number),
    "restart": _truth,
    "flags": lambda cell: _text(cell).split(),
}
_OF_STATION = dict.fromkeys(
    ["latitude_deg", "longitude_deg", "x_m", "y_m", "z_m", "heading_deg"], _number
)
_OF_SOURCE: dict[str, Callable[[str], Any]] = {
    **dict.fromkeys(["angle_deg", "bearing_deg", "std_deg", "elevation_deg"], _number),
    **dict.fromkeys(["rate_deg_s", "power_db", "snr_db", "frequency_hz", "bandwidth_hz"], _number),
    **dict.fromkeys(["id", "echo_of"], _whole),
    **dict.fromkeys(["range_m", "range_std_m", "beyond_m", "speed_m_s", "speed_std_m_s"], _number),
    **dict.fromkeys(["coasting", "far"], _truth),
}
_LISTS = {"detection": "detections", "track": "tracks", "empty": None}
_READERS = _OF_WINDOW | _OF_STATION | _OF_SOURCE | {"kind": lambda cell: _LISTS[cell.lower()]}


def read_values(path: Path) -> Numbered:
    """Each record, with the number of its first line. The content tells CSV from JSON Lines."""
    lines = read_lines(path)
    head = list(islice(lines, _TITLE_LINES))
    for place, line in enumerate(head):
        if line.lstrip(_BLANK).startswith("{"):
            break
        for delimiter in ",;\t|":
            names = [name.strip(_BLANK + '"#').lower() for name in line.split(delimiter)]
            if sum(name in names for name in _NEEDED) >= len(_NEEDED) - 2:
                if missing := [name for name in _NEEDED if name not in names]:
                    raise InputError(f"{path} has no column {missing[0]}: keep all of the columns")
                body = chain(head[place + 1 :], lines)
                return _records(path, _rows(path, names, body, delimiter, place + 1))
    return read_objects(path, chain(head, lines))


def _rows(
    path: Path, names: list[str], lines: Iterator[str], delimiter: str, above: int
) -> Numbered:
    """The cells that are not blank, as values. Columns that are not ours are passed over."""
    for number, line in enumerate(lines, above + 1):
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
        except csv.Error as error:
            raise InputError(f"{path}, line {number}: {error}: save it as CSV again") from None
        cells = [cell.strip(_BLANK) for cell in cells]
        if not any(cells) or [cell.lower() for cell in cells] == names:
            continue
        if len(cells) < len(names) and not line.endswith("\n"):
            warn_cut_short(path, number)
            return
        if any(cells[len(names) :]):
            raise InputError(
                f"{path}, line {number} has more cells than there are columns: quote any that "
                f"hold {delimiter!r}"
            )
        row = {}
        for name, cell in zip(names, cells, strict=False):
            try:
                if cell and name in _READERS and (cell not in _MISSING or name == "stream"):
                    row[name] = _READERS[name](cell)
            except (ValueError, KeyError):
                raise InputError(
                    f"{path}, line {number}: {cell[:40]!r} cannot be the {name}: "
                    "save the results with their cells unformatted"
                ) from None
        if missing := [name for name in ("seq", "kind") if name not in row]:
            raise InputError(f"{path}, line {number} has no {missing[0]}: remove it")
        yield number, row


def _records(path: Path, rows: Numbered) -> Numbered:
    """A window's rows follow one another."""
    latest: dict[str | None, int] = {}
    windows = groupby(rows, lambda each: (each[1].get("stream"), each[1]["seq"]))
    for (stream, seq), group in windows:
        numbers, own = zip(*group, strict=True)
        record = {name: value for name, value in own[0].items() if name in _OF_WINDOW}
        if seq <= latest.get(stream, -1) and not record.get("restart"):
            raise InputError(
                f"{path}, line {numbers[0]}: window {seq} comes after window {latest[stream]}: "
                "keep one run in a file, with its rows sorted by seq"
            )
        latest[stream] = seq
        record |= {"solver": {"status": record.pop("status", "")}, "detections": [], "tracks": []}
        if station := {name: value for name, value in own[0].items() if name in _OF_STATION}:
            record["station"] = station
        for row in (row for row in own if row["kind"]):
            record[row["kind"]].append({name: row[name] for name in row if name in _OF_SOURCE})
        yield numbers[0], record
