"""Times as a calendar and a clock give them: 2026-05-03T10:00:00.0005Z, or only 10:00:00.0005."""

import re
from collections.abc import Sequence
from datetime import date
from functools import lru_cache

_DAY_NS = 86_400 * 10**9
_EPOCH_DAY = date(1970, 1, 1).toordinal()
_LATEST_NS = 1 << 62
_DATE = r"(?P<date>[0-9]{4}(?:[-/.][0-9]{1,2}[-/.][0-9]{1,2}|[0-9]{4}(?=T)))"
_OTHER_DATE = r"[0-9]{1,2}[-/. ](?:[0-9]{1,2}|[^\W\d]{3,9})[-/. ][0-9]{2,4}"  # day or month first
_ANY_DATE = re.compile(f"{_DATE}|{_OTHER_DATE}")
_STAMP = re.compile(
    rf"(?:(?:{_ANY_DATE.pattern})(?:T|_|,? +))?"
    r"(?P<hour>[0-9]{1,2})(?:(?<=T..)|:)(?P<minute>[0-5][0-9])(?:(?<=T....)|:)"
    r"(?P<second>[0-5][0-9]|60)(?:[.,](?P<fraction>[0-9]+))? ?(?P<half>[AP]M)? ?"
    r"(?P<zone>Z|UTC|GMT|(?P<sign>[+−-])(?P<hours>[0-9]{2}):?(?P<minutes>[0-9]{2})?)?",
    re.IGNORECASE,
)


def is_stamp(cell: str) -> bool:
    return bool(_STAMP.fullmatch(cell) or _ANY_DATE.fullmatch(cell))


def stamp_columns(rows: Sequence[Sequence[str]], columns: Sequence[int]) -> tuple[int, ...]:
    """The first of `columns` that holds times of day, after the one before it if that has dates."""

    def mostly(pattern: re.Pattern[str], column: int) -> bool:
        return 2 * sum(bool(pattern.fullmatch(row[column])) for row in rows) > len(rows)

    for column in (each for each in columns if mostly(_STAMP, each)):
        return (column - 1, column) if column and mostly(_ANY_DATE, column - 1) else (column,)
    return ()


class Stamps:
    """Reads each row's time in turn, as seconds from the first, which keeps every digit.

    A date whose year is not first could be read two ways, so only its time of day is used.
    """

    def __init__(self) -> None:
        self.dated = self.zoned = False  # as the first time is
        self._first_ns: int | None = None
        self._last_ns = 0

    def seconds(self, text: str) -> float:
        """Raises ValueError for what is no such time."""
        if not (stamp := _STAMP.fullmatch(text)):
            raise ValueError(text)
        hour = int(stamp["hour"])
        if stamp["half"]:
            hour = hour % 12 + 12 * (stamp["half"].upper() == "PM")
        minutes = 60 * hour + int(stamp["minute"])
        if stamp["sign"]:
            ahead = 60 * int(stamp["hours"]) + int(stamp["minutes"] or 0)
            minutes -= ahead if stamp["sign"] == "+" else -ahead
        time_ns = (60 * minutes + int(stamp["second"])) * 10**9
        time_ns += int((stamp["fraction"] or "")[:9].ljust(9, "0"))
        if stamp["date"]:
            time_ns += _days(stamp["date"]) * _DAY_NS
        elif self._first_ns is not None:  # on whichever day is nearest the row before
            time_ns += round((self._last_ns - time_ns) / _DAY_NS) * _DAY_NS
        if self._first_ns is None:
            self._first_ns, self.dated, self.zoned = (
                time_ns,
                bool(stamp["date"]),
                bool(stamp["zone"]),
            )
        self._last_ns = time_ns
        return (time_ns - self._first_ns) / 1e9

    def utc_ns(self, seconds: float) -> int | None:
        """The Unix time of what `seconds` gave, if the times have dates."""
        utc_ns = (self._first_ns or 0) + round(seconds * 1e9)
        return utc_ns if self.dated and 0 <= utc_ns < _LATEST_NS else None


@lru_cache(maxsize=4)
def _days(text: str) -> int:
    parts = (text[:4], text[4:6], text[6:]) if text.isdecimal() else re.split("[-/.]", text)
    return date(*map(int, parts)).toordinal() - _EPOCH_DAY
