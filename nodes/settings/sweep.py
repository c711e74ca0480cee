"""The table of a sweep: a capture, or a stretch of one, for each known direction."""

import csv
import re
from pathlib import Path
from typing import NamedTuple

from nodes.files.text import read_text
from nodes.settings.units import DEGREES, SECONDS
from pipeline.errors import InputError

MAX_ROWS = 4096
_MAX_CHARACTERS = 1 << 20
_DELIMITERS = ",;\t| "
_TITLES = {
    **dict.fromkeys(("file", "filename", "path", "capture"), "file"),
    **dict.fromkeys(("angle", "azimuth"), "angle"),
    **dict.fromkeys(("elevation", "elev", "el"), "elevation"),
    "start": "start",
    **dict.fromkeys(("stop", "end"), "stop"),
}
_TITLE = re.compile(rf"({'|'.join(_TITLES)})(?:deg|degrees|s|sec|seconds)?")
_LIMITS = {"angle": (-360, 720), "elevation": (-90, 90), "start": (0, 1e18), "stop": (0, 1e18)}
_HOW = "give it the titles file and angle_deg, and perhaps elevation_deg, start and stop"


class Row(NamedTuple):
    line: int  # in the table, from 1
    file: Path | None  # None if the table has no such column
    angle_deg: float
    elevation_deg: float | None
    start_s: float | None
    stop_s: float | None

    @property
    def name(self) -> str:
        file = f"{self.file.name} " if self.file else ""
        return f"line {self.line} ({file}at {self.angle_deg:g}°)"


def load_sweep(path: str | Path) -> tuple[list[Row], list[str]]:
    """The rows, and the titles of the columns that were passed over."""
    lines = read_text(path, _MAX_CHARACTERS).split("\n")
    try:
        first, delimiter = _header(lines)
        titles = _cells(lines[first].lstrip("#% "), delimiter)
        keys = list(map(_key, titles))
        if twice := [key for key in keys if key and keys.count(key) > 1]:
            raise InputError(f"two columns give the {twice[0]}: keep one")
        rows = []
        for number, line in enumerate(lines[first + 1 :], first + 2):
            cells = [] if line.lstrip().startswith("#") else _cells(line, delimiter)
            if cells and cells != titles:
                rows.append(_row(number, keys, cells, Path(path).parent))
    except csv.Error as error:
        raise InputError(f"{path} is no table ({error}): {_HOW}") from None
    except InputError as error:
        raise InputError(f"the sweep in {path}: {error}") from None
    if not 0 < len(rows) <= MAX_ROWS:
        raise InputError(
            f"the sweep in {path} has {len(rows)} rows: give one for each capture, up to {MAX_ROWS}"
        )
    if len({row.elevation_deg is None for row in rows}) > 1:
        blank = next(row for row in rows if row.elevation_deg is None)
        raise InputError(f"the sweep in {path}: line {blank.line} has no elevation: give one")
    return rows, [title for title, key in zip(titles, keys, strict=True) if title and not key]


def _header(lines: list[str]) -> tuple[int, str]:
    """The index of the line of titles, and its delimiter. A caption may stand above it."""
    for at, line in enumerate(lines[:64]):
        for delimiter in _DELIMITERS:
            keys = set(map(_key, _cells(line.lstrip("#% "), delimiter)))
            if "angle" in keys and keys & {"file", "start"}:
                return at, delimiter
    raise InputError(f"no line names its columns: {_HOW}")


def _cells(line: str, delimiter: str) -> list[str]:
    """Without the blank ones at the end."""
    line = line.replace("\t", " ").strip() if delimiter == " " else line
    split = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    cells = [cell.strip().strip("\ufeff\u200b") for cell in split]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _key(title: str) -> str | None:
    match = _TITLE.fullmatch(re.sub(r"[\W_]", "", title.lower()))
    return _TITLES[match[1]] if match else None


def _row(line: int, keys: list[str | None], cells: list[str], folder: Path) -> Row:
    if len(cells) > len(keys):
        raise InputError(
            f"line {line} has {len(cells)} cells under {len(keys)} titles: write a decimal point, "
            "and put a name that holds the delimiter in quotes"
        )
    given = {key: cell for key, cell in zip(keys, cells, strict=False) if key and cell}
    for key in ("file", "angle"):
        if key in keys and key not in given:
            raise InputError(f"line {line} has no {key}: give one, or delete the line")
    angle, elevation, start, stop = (
        _number(line, key, given[key]) if key in given else None for key in _LIMITS
    )
    if stop is not None and stop <= (start or 0):
        raise InputError(f"line {line} stops at {stop:g}: give a time after its start")
    assert angle is not None
    return Row(line, _found(given.get("file"), folder), angle, elevation, start, stop)


def _number(line: int, key: str, cell: str) -> float:
    timed, (low, high) = key in ("start", "stop"), _LIMITS[key]
    # A comma is a decimal mark, unless it could mark thousands of samples.
    plain = cell if timed and re.fullmatch(r"[1-9]\d{0,2},\d{3}", cell) else cell.replace(",", ".")
    try:
        value: float = (SECONDS if timed else DEGREES).read(plain)
    except ValueError as error:
        raise InputError(f"the {key} on line {line}: {error}") from None
    if not low <= value <= high:
        raise InputError(f"the {key} on line {line} is {value:g}: give one in [{low}, {high:g}]")
    return value


def _found(name: str | None, folder: Path) -> Path | None:
    """Beside the table, or else in the working folder. Being absolute, it can name no feed."""
    if name is None:
        return None
    places = [base / each for base in (folder, Path()) for each in (name, name.replace("\\", "/"))]
    try:
        return next(filter(Path.exists, places), places[0]).absolute()
    except (OSError, ValueError):
        return places[0].absolute()
