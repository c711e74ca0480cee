"""What a column of times says: the usual step between rows, and where they jump or begin again.

Times are printed rounded, and a host's clock jitters. So a step is a jump only if it is well above
nearly all the steps around it, and the rows after it do not catch up.
"""

import math
from array import array
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nodes.limits import MAX_INDEX
from pipeline.errors import InputError
from pipeline.types import Indices, Real

_BATCH, _AHEAD, _BEHIND = 1 << 16, 1 << 12, 4  # distinct times judged together, and seen beyond
_NEIGHBOURS, _NEARLY_ALL, _WELL_ABOVE = 128, 0.9, 1.5
_MOST_RESTARTS = 0.1  # of the steps; with more, the rows are in no order
_UNEVEN, _MANY_JUMPS = 0.1, 8  # uneven steps between many long jumps are a buffer being emptied
_MOST_DOUBT = 1e-3  # how far a rate may be moved to make it a round number


class Timing(NamedTuple):
    rate_hz: float | None
    runs: list[tuple[int, range]]  # each unbroken run's first row, and its indices in the stream
    faults: list[str]
    starts: Sequence[float] = ()  # the time of each run's first row


class _Break(NamedTuple):
    row: int  # the first after it
    line: int
    rows: int  # since the last time before it
    step: float  # negative for a restart
    time: float  # of its row


class Clock:
    """Takes each row's time in turn, in constant memory. `unit_s` is None if no title gives it."""

    def __init__(self, name: str, unit_s: float | None) -> None:
        self._name, self._unit_s = name, unit_s
        self._stamps = array("d")  # row, line and time, of each row whose time is a new one
        self._judged = 0  # of the steps between those
        self._breaks: list[_Break] = []
        self._span, self._rows, self._steps = 0.0, 0, 0  # of the steps that are no breaks
        self._error = self._unevenness = 0.0
        self._first: tuple[int, float] | None = None  # a row and its time

    def add(self, row: int, line: int, time: float) -> None:
        if math.isfinite(time) and not (self._stamps and self._stamps[-1] == time):
            self._first = self._first or (row, time)
            self._stamps.extend((row, line, time))
            if len(self._stamps) > 3 * (_BATCH + _AHEAD):
                self._judge(_BATCH)
                del self._stamps[: 3 * (_BATCH - _BEHIND)]
                self._judged = _BEHIND

    def timing(self, rows: int) -> Timing:
        """Once all `rows` have been added."""
        if len(self._stamps) > 3:
            self._judge(len(self._stamps) // 3 - 1)
        breaks, faults = self._breaks, []
        restarts = [each for each in breaks if each.step < 0]
        if restarts and (len(restarts) > max(_MOST_RESTARTS * self._steps, 1) or self._span <= 0):
            raise InputError(
                f"the time goes back at line {restarts[0].line} of {self._name}, and "
                f"{len(restarts)} times in all: sort the rows by time, or remove that column"
            )
        if restarts:
            more = f" and {len(restarts) - 1} later ones" if len(restarts) > 1 else ""
            faults.append(
                f"the time goes back at line {restarts[0].line}{more} of {self._name}: "
                "what follows is read after a gap of one sample"
            )
        jumps = [each for each in breaks if each.step > 0]
        skipped = math.fsum(each.step for each in jumps)
        if len(jumps) >= _MANY_JUMPS and skipped > self._span and self._unevenness > _UNEVEN:
            faults.append(f"the times in {self._name} come in bursts: their mean step is used")
            self._span, self._rows = self._span + skipped, self._rows + sum(j.rows for j in jumps)
            breaks = restarts
        if not 0 < self._span < math.inf:
            return Timing(None, [(0, range(rows))], faults)
        unit = self._unit_s or 1.0
        doubt = min(self._error * math.sqrt(len(breaks) + 1) / self._span, _MOST_DOUBT)
        rate = _roundest(self._rows / self._span / unit, doubt)
        runs = self._runs(breaks, rows, rate * unit)
        row, time = self._first or (0, 0.0)
        starts = [time - row / (rate * unit), *(each.time for each in breaks)]
        return Timing(rate if self._unit_s else None, runs, faults, starts)

    def _runs(self, breaks: list[_Break], rows: int, rate: float) -> list[tuple[int, range]]:
        runs, first, start = [], 0, 0
        for each in breaks:
            runs.append((first, range(start, start + each.row - first)))
            missing = max(round(min(max(each.step * rate, 0), MAX_INDEX)) - each.rows, 1)
            first, start = each.row, runs[-1][1].stop + missing
            if start + rows > MAX_INDEX:
                raise InputError(
                    f"the time leaps too far at line {each.line} of {self._name}: "
                    "correct it, or split the file there"
                )
        return [*runs, (first, range(start, start + rows - first))]

    @np.errstate(all="ignore")  # times may be any numbers at all
    def _judge(self, stop: int) -> None:
        """Sort the steps that have yet to be judged, up to step `stop`."""
        row, line, time = np.array(self._stamps).reshape(-1, 3).T
        steps, rows = np.diff(time), np.diff(row)
        limit = _WELL_ABOVE * _nearly_all(np.abs(steps))
        usual = np.abs(steps) <= limit
        step = steps[usual].sum() / rows[usual].sum()
        if step > 0:
            found = _lasting(time - step * row, steps / step, np.flatnonzero(~usual))
            found = _without_rounding(found, steps / step - rows)
        else:
            found = np.flatnonzero(steps < 0)
        kept = np.zeros(len(steps), bool)
        kept[self._judged : stop] = True
        for at in found[kept[found]].tolist():
            self._breaks.append(
                _Break(int(row[at + 1]), int(line[at + 1]), int(rows[at]), steps[at], time[at + 1])
            )
        kept[found] = False
        if kept.any():
            self._span += float(steps[kept].sum())
            self._rows += int(rows[kept].sum())
            self._steps += int(kept.sum())
            errors = np.abs(steps - step * rows)[kept]
            tick = float(steps.max(where=kept & (rows > 1), initial=0.0))  # of times that repeat
            self._error = max(self._error, 2 * float(np.quantile(errors, 0.99)), tick)
            self._unevenness = max(self._unevenness, float(np.median(errors) / step))


def _nearly_all(sizes: Real) -> Real:
    """A bound on nearly all the steps around each. Printed to some digits, times grow coarser."""
    blocks = np.array_split(sizes, max(len(sizes) // _NEIGHBOURS, 1))
    own = np.pad([np.quantile(block, _NEARLY_ALL, method="lower") for block in blocks], 1, "edge")
    return np.repeat(np.max([own[:-2], own[1:-1], own[2:]], axis=0), list(map(len, blocks)))


def _lasting(lateness: Real, sizes: Real, unusual: Indices) -> Indices:
    """The unusual steps by which the times stay moved. `sizes` are in usual steps.

    One wrong time is undone by the next. A time that is merely late is made up for by those after.
    """

    def shift(at: int, after: Real, before: Real) -> bool:
        return bool((after - before) / (lateness[at + 1] - lateness[at]) > 0.5)

    restarts = [
        at
        for at in unusual[sizes[unusual] < 0].tolist()
        if shift(at, lateness[at + 1 :][:_BEHIND].max(), lateness[: at + 1][-_BEHIND:].min())
    ]
    ends, jumps = np.array([-1, *restarts, len(sizes)]) + 1, []
    for at in unusual[sizes[unusual] > 0].tolist():
        run = int(ends.searchsorted(at, "right"))
        ahead = int(min(2 * sizes[at] + _NEIGHBOURS / 2, _AHEAD))
        after, before = lateness[at + 1 : ends[run]], lateness[ends[run - 1] : at + 1]
        if shift(at, after[:ahead].min(), before[-_BEHIND:].max()):
            jumps.append(at)
    return np.array(sorted(restarts + jumps), np.int64)


def _without_rounding(found: Indices, missing: Real) -> Indices:
    """A step just above the last printed digit rounds to a double step at even intervals."""
    single = np.abs(missing[found] - 1) < 0.5
    intervals = np.diff(found[single])
    if len(intervals) < 2:
        return found
    even = np.abs(intervals - np.median(intervals)) <= 1 + 0.05 * np.median(intervals)
    return found[~single] if even.mean() > 0.6 else found


def _roundest(value: float, doubt: float) -> float:
    """The number of fewest digits, and at most six, within the share `doubt` of `value`."""
    rounded = [float(f"{value:.{digits}g}") for digits in range(1, 7)]
    return next((each for each in rounded if abs(each - value) <= doubt * value), rounded[-1])
