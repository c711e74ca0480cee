"""Gives Dask each capture's tasks, and notes how they end. Dask does all the scheduling."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from typing import Any

from distributed import Client, Future, KilledWorker, as_completed

from nodes.batch import tasks
from nodes.batch.report import Report
from nodes.batch.store import Order
from nodes.errors import RunError
from pipeline.errors import InputError

_OPEN_CAPTURES = 1024  # so that the scheduler's memory does not grow with the archive


@dataclass
class _Work:
    order: Order
    rank: int  # earlier captures go first, so that results come steadily
    futures: list[Future] = field(default_factory=list)
    over: bool = False


def process(client: Client, orders: Sequence[Order], report: Report) -> None:
    """Dask blames a worker's deaths on all the tasks that it held, so those get a turn alone."""
    for order in _Round(client, report, last=len(orders) == 1).run(orders):
        _Round(client, report, last=True).run([order])


class _Round:
    def __init__(self, client: Client, report: Report, last: bool) -> None:
        self._client, self._report, self._last = client, report, last
        self._ending = as_completed(loop=client.loop)
        self._next_step: dict[Future, tuple[_Work, Callable[[Any], None]]] = {}
        self._suspects: list[Order] = []

    def run(self, orders: Sequence[Order]) -> list[Order]:
        """Returns the orders that were given up because workers died."""
        self._waiting = (_Work(order, rank) for rank, order in enumerate(orders))
        self._open(_OPEN_CAPTURES)
        for future in self._ending:
            work, step = self._next_step.pop(future)
            if work.over:
                continue
            try:
                step(future.result())
            except Exception as error:
                if self._client.status != "running":
                    raise RunError("the scheduler is gone: run the batch again to resume") from None
                self._failed(work, error)
            if work.over:
                self._open(1)
        return self._suspects

    def _open(self, count: int) -> None:
        for work in islice(self._waiting, count):
            self._submit(work, partial(self._surveyed, work), tasks.survey)

    def _submit(self, work: _Work, then: Callable[[Any], None], task: Any, *values: Any) -> Future:
        future = self._client.submit(task, work.order, *values, pure=False, priority=-work.rank)
        self._next_step[future] = work, then
        self._ending.add(future)
        work.futures.append(future)
        return future

    def _surveyed(self, work: _Work, found: tasks.Survey) -> None:
        work.order.begin()
        self._report.expect(work.order, sum(cut.windows for cut in found.cuts))
        segments = []
        for number, cut in enumerate(found.cuts):
            then = partial(self._estimated, work, cut.windows)
            segments.append(self._submit(work, then, tasks.estimate, found.spec, number, cut))
        self._submit(work, partial(self._tracked, work), tasks.track, found, *segments)

    def _estimated(self, work: _Work, windows: int, _: None) -> None:
        self._report.advance(work.order, windows)

    def _tracked(self, work: _Work, outcome: tasks.Outcome) -> None:
        work.order.sign(outcome.totals)
        self._close(work)
        work.order.tidy()
        self._report.finished(work.order, outcome)

    def _failed(self, work: _Work, error: Exception) -> None:
        self._close(work)
        if isinstance(error, KilledWorker) and not self._last:
            self._suspects.append(work.order)
            return
        if isinstance(error, KilledWorker):
            error = RunError("each worker that took it died: check that they have enough memory")
        elif not isinstance(error, InputError | RunError):
            error = RunError(f"{type(error).__name__}: {error}")
        self._report.failed(work.order, error)

    def _close(self, work: _Work) -> None:
        work.over = True
        if unfinished := [future for future in work.futures if not future.done()]:
            self._client.cancel(unfinished)
        work.futures.clear()
