"""The file or pipe that results go to."""

import os
import select
import stat
from collections.abc import Sequence
from contextlib import suppress

from nodes.output.formats import CSV_HEADER, Record, as_csv, as_json_lines


class ResultWriter:
    """Opens `path` at the first write, so that a run that fails before it destroys nothing.

    `written` holds the bytes written so far, which a restarted publisher goes on from.
    """

    def __init__(self, path: str, form: str | None, written: memoryview) -> None:
        self.path, self._written = path, written
        self.csv = form == "csv" or (form is None and path.lower().endswith(".csv"))
        self._fd: int | None = 1 if path == "-" else None
        self._regular = False

    def write(self, records: Sequence[Record]) -> None:
        """Write them all, or raise OSError and leave only whole lines in a file."""
        data = as_csv(records) if self.csv else as_json_lines(records)
        if self.csv and not self._written[0]:
            data = CSV_HEADER + data
        if self._fd is None:
            self._fd = os.open(self.path, os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o666)
            self._regular = stat.S_ISREG(os.fstat(self._fd).st_mode)
            self._cut_back()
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

    def _cut_back(self) -> None:
        if self._regular and self._fd is not None and os.fstat(self._fd).st_size > self._written[0]:
            os.ftruncate(self._fd, self._written[0])
