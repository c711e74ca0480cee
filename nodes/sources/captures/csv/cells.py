"""How a text file splits into cells, and how a cell spells a number."""

import csv
import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

_SHEET_ERRORS: tuple[str, ...] = (
    "#n/a",
    "#div/0!",
    "#value!",
    "#ref!",
    "#num!",
    "#name?",
    "#null!",
)
_SHEET_ERRORS += ("#nv", "#n/b", "#n/d", "#wert!", "#valeur!", "#zahl!", "#nombre!", "#bezug!")
_MISSING = {"", "na", "n/a", "null", "none", *_SHEET_ERRORS}
_SPELLINGS = str.maketrans({"−": "-", "–": "-", " ": "", "\xa0": "", "\u202f": "", "*": ""})
_LOOSE_SIGN = re.compile(r"(?<=[\d.])\s+([+-])\s+(?=[\d.])")  # as in 1 + 2i
_DECIMAL_COMMA = re.compile(r"\d,\d")
_WHOLE_AND_FRACTION = re.compile(r"-?\d+,0\d+(?:[eE][+-]?\d+)?")
_DELIMITERS = ("\t", ";", ",", "|", " ")


@dataclass(frozen=True)
class Dialect:
    delimiter: str  # a space stands for any run of white space
    decimal_comma: bool = False

    def split(self, line: str) -> list[str]:
        """The cells of a line; none for a blank one."""
        if self.delimiter == " ":
            return _LOOSE_SIGN.sub(r"\1", line).replace('"', "").split()
        if '"' in line:
            cells = next(csv.reader([line], delimiter=self.delimiter, skipinitialspace=True))
        else:
            cells = line.split(self.delimiter)
        cells = [cell.strip() for cell in cells]
        return cells if any(cells) else []

    def number(self, cell: str) -> complex:
        """A missing value is NaN. Raises ValueError for text, and for the other decimal mark."""
        if cell.endswith(")") and cell[-2:-1].isdigit():  # to a spreadsheet, (2) is −2
            raise ValueError(cell)
        if self.decimal_comma:
            if "." in cell:
                raise ValueError(cell)
            cell = cell.replace(",", ".")
        try:
            return complex(cell)
        except ValueError:
            cell = cell.translate(_SPELLINGS).lower().replace("+-", "-")
            if cell in _MISSING:
                return math.nan
            return complex(re.sub(r"(?<=[\d.fn])(?:im|i)(?=\)?$)", "j", cell))

    def is_number(self, cell: str) -> bool:
        try:
            self.number(cell)
        except ValueError:
            return False
        return cell.lower() != "j"


def is_comment(line: str) -> bool:
    start = line.lstrip()[:8].lower()
    return start.startswith(("#", "%", "//")) and not start.startswith(_SHEET_ERRORS)


def sniff(lines: Sequence[str], most_words: int = 2) -> Dialect:
    """The dialect under which most lines are rows of numbers, but for `most_words` cells."""
    body = [line for line in lines if line.strip() and not is_comment(line)][-40:]
    dialects = []
    for delimiter in _DELIMITERS:
        cells = [cell for line in body for cell in Dialect(delimiter).split(line)]
        commas = sum(bool(_DECIMAL_COMMA.search(cell)) for cell in cells)
        dialects.append(Dialect(delimiter, commas > sum("." in cell for cell in cells)))
    best = max(dialects, key=lambda dialect: _score(dialect, body, most_words))
    # One column of decimal commas looks like two of whole numbers, but for its leading zeros.
    if any(_WHOLE_AND_FRACTION.fullmatch(line.strip()) for line in body):
        return Dialect(";", decimal_comma=True)
    return best


def _score(dialect: Dialect, lines: Sequence[str], most_words: int) -> tuple[bool, int]:
    """Whether the dialect makes several columns of most rows, and how many of them agree."""
    widths: Counter[int] = Counter()
    for line in lines:
        cells = dialect.split(line)[:64]
        numbers = sum(dialect.is_number(cell) for cell in cells)
        if numbers and numbers >= len(cells) - most_words:
            widths[len(cells)] += 1
    several = sum(count for width, count in widths.items() if width > 1)
    return 2 * several > widths[1], several or widths[1]
