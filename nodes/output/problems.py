"""A stream's problems, for the log and for everything that reads its heartbeat."""

from collections.abc import Iterable
from typing import Any

from nodes.output.formats import Record
from pipeline.catalogue import CATALOGUE
from pipeline.problems import Notice, Problem, ProblemTally

# A problem is current until both have passed without it, since many show only while a source does.
_CURRENT_WINDOWS, _CURRENT_S = 20, 5.0


def log_problems(log: Any, notices: Iterable[Notice], **fields: Any) -> None:
    for notice in notices:
        channels = {"channels": list(notice.channels)} if notice.channels else {}
        log.warning(notice.message, problem=notice.code, **channels, **fields)


class StreamProblems(ProblemTally):
    """The tally of the records of one stream."""

    def __init__(self) -> None:
        super().__init__()
        self._now = 0, 0.0  # the latest record's seq and time
        self._last: dict[str, tuple[int, float]] = {}

    def read(self, record: Record) -> list[Notice]:
        """Take in a record, and give what is news in it."""
        self._now = record["seq"], record["time"]
        if "flags" not in record:
            return []
        named = record.get("problem_channels", {})
        codes = [flag for flag in record["flags"] if flag in CATALOGUE]
        self._last.update(dict.fromkeys(codes, self._now))
        news = self.count(Problem(code, tuple(named.get(code, ()))) for code in codes)
        return [own.notice for own in news]

    def figures(self) -> list[dict[str, Any]]:
        return [
            {
                "problem": code,
                "channels": sorted(own.channels),
                "windows": own.windows,
                "current": self._is_current(code),
                "message": own.notice.message,
            }
            for code, own in self.found.items()
        ]

    def _is_current(self, code: str) -> bool:
        seq, time_s = self._last.get(code, self._now)
        return self._now[0] - seq < _CURRENT_WINDOWS or self._now[1] - time_s < _CURRENT_S
