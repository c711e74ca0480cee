"""A batch's progress and outcome: a bar for a person, and a line of log for each capture."""

import time
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import msgspec
import structlog
from rich.console import Console
from rich.progress import Progress

from nodes.batch.store import Order
from nodes.batch.tasks import Outcome
from nodes.errors import stream_failure
from nodes.output.problems import log_problems
from pipeline.errors import InputError

log = structlog.get_logger()

_LOG_INTERVAL_S = 10.0


class Report:
    """The bar is on screen within `with report.bar`, if `watched`."""

    def __init__(self, orders: Sequence[Order], skipped: int, watched: bool) -> None:
        self.bar = Progress(console=Console(stderr=True), transient=True, disable=not watched)
        self._task = self.bar.add_task("starting", total=None)
        self._captures, self._skipped, self._watched = len(orders), skipped, watched
        self._finished = 0
        self._problems: Counter[str] = Counter()  # captures, by code
        self._failures: list[tuple[str, Exception]] = []
        self._windows: dict[Path, tuple[int, int]] = {}  # done and due, by result
        self._done = self._due = 0
        self._logged_at = time.monotonic()

    def expect(self, order: Order, windows: int) -> None:
        self._count(order, 0, windows)

    def advance(self, order: Order, windows: int) -> None:
        done, due = self._windows[order.result]
        self._count(order, done + windows, due)

    def finished(self, order: Order, outcome: Outcome) -> None:
        self._finished += 1
        label, totals = order.capture.label, outcome.totals
        for fault in outcome.faults:
            log.warning(f"{label}: {fault}")
        log_problems(log, (notice for notice, _ in outcome.problems), capture=label)
        problems = {notice.code: windows for notice, windows in outcome.problems}
        self._problems.update(problems.keys())
        if outcome.empty:
            log.info(**outcome.empty, capture=label)
        counts = msgspec.structs.asdict(totals)
        log.info("finished", capture=label, out=str(order.result), **counts, problems=problems)
        self._count(order, totals.windows, totals.windows)

    def failed(self, order: Order, error: Exception) -> None:
        self._failures.append((order.capture.label, error))
        if self._captures + self._skipped > 1:  # else it is the batch's last word
            log.error(f"{order.capture.label}: {error}", capture=order.capture.label)
        self._count(order, 0, 0)

    def conclude(self) -> None:
        """Raises InputError if bad captures are all that failed, and RunError if anything else."""
        failed, total = len(self._failures), self._captures + self._skipped
        if total > 1 or not failed:
            log.info(
                "batch over",
                finished=self._finished,
                up_to_date=self._skipped,
                failed=failed,
                problems=dict(self._problems),
            )
        if failed:
            label, error = self._failures[0]
            lead = f"{failed} of {total} captures failed, first " if total > 1 else ""
            bad_input = all(isinstance(each, InputError) for _, each in self._failures)
            raise stream_failure(f"{lead}{label}: {error}", bad_input)

    def _count(self, order: Order, done: int, due: int) -> None:
        was_done, was_due = self._windows.get(order.result, (0, 0))
        self._windows[order.result] = done, due
        self._done += done - was_done
        self._due += due - was_due
        # Captures that no worker has opened yet are taken to be like the others.
        expected = self._due * self._captures // len(self._windows)
        captures = f"{self._finished + len(self._failures)}/{self._captures}"
        text = f"{captures} captures, {self._done:,} windows"
        self.bar.update(self._task, completed=self._done, total=expected or None, description=text)
        if not self._watched and time.monotonic() - self._logged_at > _LOG_INTERVAL_S:
            self._logged_at = time.monotonic()
            log.info("progress", captures=captures, windows=self._done, windows_expected=expected)
