"""The file or pipe that results go to."""

import csv
import os
import select
import stat
from collections.abc import Collection, Sequence
from contextlib import suppress
from pathlib import Path

import structlog

from nodes.files.guard import atomic_path
from nodes.output.formats import (
    OPTIONAL_COLUMNS,
    Record,
    as_csv,
    as_json_lines,
    csv_columns,
    csv_header,
)
from pipeline.errors import InputError

log = structlog.get_logger()


class ResultWriter:
    """Opens `path` at the first write, so that a run that fails before it destroys nothing.

    `written` holds what a restarted publisher goes on from: the bytes written so far, and a bit
    for each of `OPTIONAL_COLUMNS` that has a column.
    """

    def __init__(self, path: str, form: str | None, written: memoryview) -> None:
        self.path, self._written = path, written
        self.csv = form == "csv" or (form is None and path.lower().endswith(".csv"))
        self._fd: int | None = 1 if path == "-" else None
        self._regular = False
        self._left_out: set[str] = set()

    def write(self, records: Sequence[Record], extensions: Collection[str] = ()) -> None:
        """Write them all, or raise OSError and leave only whole lines in a file.

        `extensions` are the fields that need columns of CSV beyond those of a plain line.
        """
        if self._fd is None:
            self._fd = self._open()
            self._regular = stat.S_ISREG(os.fstat(self._fd).st_mode)
            self._cut_back()
        data = self._rows(records, extensions) if self.csv else as_json_lines(records)
        rest = memoryview(data)
        try:
            while rest:
                try:
                    rest = rest[os.write(self._fd, rest) :]
                except BlockingIOError:  # whoever shares the pipe has made it non-blocking
                    select.select([], [self._fd], [])
        except OSError:
            with suppress(OSError):
                self._cut_back()
            raise
        # Asking the file keeps this true when a log rotator has truncated it.
        self._written[0] = (
            os.lseek(self._fd, 0, os.SEEK_CUR)
            if self._regular and data
            else self._written[0] + len(data)
        )

    def _open(self) -> int:
        return os.open(self.path, os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o666)

    def _rows(self, records: Sequence[Record], wanted: Collection[str]) -> bytes:
        held = {name for bit, name in enumerate(OPTIONAL_COLUMNS) if self._written[1] >> bit & 1}
        if missing := {name for name in OPTIONAL_COLUMNS if name in wanted} - held - self._left_out:
            if not self._written[0] or self._widen(held, held | missing):
                held |= missing
                self._written[1] = sum(1 << OPTIONAL_COLUMNS.index(name) for name in held)
            else:
                self._left_out |= missing
                log.warning(
                    f"the CSV has begun with no column for {' and '.join(sorted(missing))}, "
                    "which a later stream has: write JSON Lines, or give --out a file"
                )
        return (b"" if self._written[0] else csv_header(held)) + as_csv(records, held)

    def _widen(self, held: set[str], wanted: set[str]) -> bool:
        """Write the file again with more columns, if it is one that can be replaced."""
        if not self._regular or self._fd is None:
            return False
        old, new = csv_columns(held), csv_columns(wanted)
        try:
            with (
                atomic_path(self.path) as scratch,
                Path(self.path).open(encoding="utf-8", newline="") as narrow,
                scratch.open("w", encoding="utf-8", newline="") as wide,
            ):
                rows = csv.DictWriter(wide, new, extrasaction="ignore", lineterminator="\n")
                rows.writeheader()
                rows.writerows(row for row in csv.DictReader(narrow, old) if row["seq"] != "seq")
        except InputError:
            return False
        stale, self._fd = self._fd, self._open()
        os.close(stale)
        self._written[0] = os.fstat(self._fd).st_size
        return True

    def _cut_back(self) -> None:
        if self._regular and self._fd is not None and os.fstat(self._fd).st_size > self._written[0]:
            os.ftruncate(self._fd, self._written[0])
