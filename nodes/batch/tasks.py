"""What workers do. Any task may be run twice, or be killed at any point, and do no harm."""

import os
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import Any, NamedTuple

from nodes.batch.segments import Cut, cut_up
from nodes.batch.store import Order, Segment, Totals, deliver, load_segment, save_segment
from nodes.errors import RunError
from nodes.files.guard import atomic_path
from nodes.limits import MAX_INDEX
from nodes.navigation.navigator import Navigator, navigator_for, with_station
from nodes.navigation.tracked import tracked
from nodes.output.account import Account
from nodes.output.formats import as_csv, as_json_lines, csv_header
from nodes.runtime.memory import Memory
from nodes.samples.info import SourceInfo
from nodes.settings.streams import input_options, stream_spec
from nodes.sources.opening import is_pipe, open_source
from nodes.wire.headers import Description
from pipeline.errors import InputError
from pipeline.front.levels import Levels
from pipeline.front.windower import Windower
from pipeline.problems import Notice
from pipeline.spec import StreamSpec
from pipeline.tracking.scanning import tracker_for
from pipeline.types import Window


class Survey(NamedTuple):
    spec: StreamSpec
    samples: range  # from the first to the last, gaps and all
    cuts: list[Cut]
    notices: tuple[Notice, ...]  # of the capture as a whole
    info: SourceInfo
    navigator: Navigator | None


class Outcome(NamedTuple):
    totals: Totals
    faults: list[str]  # of the file
    problems: list[tuple[Notice, int]]  # each with the number of windows that have it
    empty: dict[str, Any] | None  # why there was no track


def survey(order: Order) -> Survey:
    settings = order.capture.settings
    if not (state := order.work.parent.parent).is_dir():
        raise RunError(f"a worker cannot see {state.parent}: give --out a shared folder")
    if any(map(is_pipe, settings.input)):
        raise InputError("a pipe cannot be cut into segments: give it to `doastream run`")
    with open_source(settings.input, input_options(settings)) as source:
        info = source.describe(0.0)
        assert info is not None
        runs, notices = source.runs(), list(source.notices)
        info = with_station(settings, info, source)
        navigator = navigator_for(settings, info, source)
    # Only reading tells where the last wanted window is, since a retune leaves some out.
    size = MAX_INDEX if settings.max_windows else order.segment_windows
    try:
        spec = stream_spec(settings, info)
        notices += spec.notices()
        cuts = cut_up(runs, spec.plan, size)
    except InputError as error:
        if not notices:
            raise
        raise InputError(f"{error}. Also, {' '.join(n.message for n in notices)}") from None
    samples = range(runs[0].start, runs[-1].stop)
    return Survey(spec, samples, cuts, tuple(source.notices), info, navigator)


def estimate(order: Order, spec: StreamSpec, number: int, cut: Cut) -> None:
    """Store one segment's detections, unless they are there already."""
    from pipeline.estimation.scanning import estimator_for  # a scheduler has no need of Numba

    if load_segment(order.segment(number)) is not None:
        return
    settings, rate_hz = order.capture.settings, spec.sample_rate_hz or 1.0
    options = replace(
        input_options(settings), start_s=cut.start / rate_hz, stop_s=cut.stop / rate_hz
    )
    windower, estimator, end = Windower(spec), estimator_for(spec), cut.start

    def windows() -> Iterator[Window]:
        nonlocal end
        for block in source:
            end = block.end
            yield from windower.push(block)

    with open_source(settings.input, options) as source:
        source.logs_faults = False
        found = [estimator.examine(each) for each in islice(windows(), settings.max_windows)]
    kept = [each for each in found if each.estimate.span.seq >= cut.first_seq]
    faults = [os.fsencode(fault) for fault in source.faults]
    segment = Segment(
        estimates=[each.estimate for each in kept],
        candidates=[each.candidates for each in kept],
        faults=faults,
        cut_short=end < cut.stop,
        levels=windower.levels,
    )
    save_segment(order.segment(number), segment)


def track(order: Order, found: Survey, *_after: None) -> Outcome:
    """Track through all the segments in turn, and deliver the result."""
    capture, spec, as_table = order.capture, found.spec, order.result.suffix == ".csv"
    description = Description(
        "",
        heading_deg=found.info.heading_deg,
        start=found.samples.start,
        info=found.info,
        spec=spec,
        notices=found.notices,
    )
    account = Account(capture.stream, description, Memory().row(""), whole=True)
    tracker, faults, levels = tracker_for(spec), dict[str, None](), Levels()
    whole = order.work / "result"
    with atomic_path(whole) as scratch, scratch.open("wb") as file:
        file.write(csv_header(account.extensions) if as_table else b"")
        for segment in _segments(order, len(found.cuts)):
            faults |= dict.fromkeys(map(os.fsdecode, segment.faults))
            levels += segment.levels
            items = tracked(tracker, segment.findings(), found.navigator)
            records = filter(None, map(account.record, items))
            file.write(as_csv(records, account.extensions) if as_table else as_json_lines(records))
        size = file.tell()
    faults |= dict.fromkeys(found.navigator.faults if found.navigator else ())
    if not account.windows:
        cause = next(iter(faults), "every window spans a retune")
        raise InputError(f"{cause}, so no window is whole: give a shorter --window")
    if not segment.cut_short and account.windows != capture.settings.max_windows:
        account.close(found.samples.stop)
    deliver(whole, order.result)
    uncertified = account.windows - account.solver["solved"]
    totals = Totals(account.windows, account.lost_windows, uncertified, tracker.next_id - 1, size)
    problems = [(own.notice, own.windows) for own in account.problems.found.values()]
    return Outcome(totals, list(faults), problems, account.why_empty(levels.in_db()))


def _segments(order: Order, count: int) -> Iterator[Segment]:
    for path in map(order.segment, range(count)):
        if (segment := load_segment(path)) is None:
            raise RunError(f"cannot read {path}: run the batch again to redo it")
        yield segment
        if segment.cut_short:
            return
