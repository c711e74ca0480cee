"""One capture through all the stages, to the same records as the nodes give."""

import sys
import time
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path

from nodes.compiling import told_of_compiling
from nodes.locating.arguments import Request
from nodes.locating.found import Found, FoundProblem, problems_of
from nodes.navigation.navigator import navigator_for, with_station
from nodes.navigation.tracked import tracked
from nodes.output.account import Account
from nodes.output.formats import Record
from nodes.runtime.memory import Memory
from nodes.samples.info import SourceInfo
from nodes.settings.streams import check_length, input_options, stream_spec
from nodes.sources.opening import is_live, open_source
from nodes.sources.shaping import Shaped
from nodes.wire.headers import Description
from nodes.wire.items import Item
from pipeline.errors import InputError, for_caller
from pipeline.estimation.scanning import estimator_for
from pipeline.front.windower import Windower
from pipeline.spec import StreamSpec
from pipeline.tracking.scanning import tracker_for
from pipeline.types import Window

_SLOWING, _PATIENCE_S = ("large-aperture", "uncertified"), 2.0


def run(request: Request) -> Found:
    settings = request.settings
    with _open(request) as source, told_of_compiling(say=_say):
        source.logs_faults = False
        while (info := source.describe(timeout_s=1.0)) is None:
            pass
        bounded = info.samples or settings.stop or settings.max_windows
        if source.scenario is not None and not bounded:
            raise InputError("this input has no end: give --stop, to read only that long")
        spec = _spec(request, request.placed(info))
        info = with_station(settings, info, source)
        navigator = navigator_for(settings, info, source)
        description = Description(
            "", heading_deg=info.heading_deg, info=info, spec=spec, notices=tuple(source.notices)
        )
        account = Account(settings.stream, description, Memory().row(""), whole=False)
        windower, estimator, tracker = Windower(spec), estimator_for(spec), tracker_for(spec)
        windows = islice(_windows(source, windower), settings.max_windows)
        records = _records(account, tracked(tracker, map(estimator.examine, windows), navigator))
    if not records:
        raise InputError(
            f"the input has no whole window of {spec.plan.window_samples} samples: "
            "give a longer one or a shorter --window"
        )
    told = source.faults + (navigator.faults if navigator else [])
    faults = [FoundProblem("file", (), for_caller(fault), 0) for fault in told]
    empty = account.why_empty(windower.levels.in_db())
    why_empty = for_caller(empty["event"]) if empty else ""
    if len(records) == 1:  # whose sources need no track
        why_empty = why_empty.partition(". ")[2]
    return Found(
        records,
        faults + problems_of(account.problems),
        name=Path(settings.input[0]).name if settings.input else "samples",
        extensions=account.extensions,
        why_empty=why_empty,
        inputs=settings.files_read(),
    )


def _records(account: Account, items: Iterator[Item]) -> list[Record]:
    """Problems are warned of at the end, so one that explains a long wait is told meanwhile."""
    records, untold, began = [], list(_SLOWING), time.monotonic()
    for item in items:
        records.append(account.record(item))
        for code in [code for code in untold if code in account.problems.found]:
            if time.monotonic() > began + _PATIENCE_S:
                untold.remove(code)
                _say(f"this may take long: {account.problems.found[code].notice.message}")
    return list(filter(None, records))


def _say(news: str) -> None:
    print(f"doastream: {news}", file=sys.stderr)


def _open(request: Request) -> Shaped:
    inputs, options = request.settings.input, input_options(request.settings)
    if is_live(inputs):
        raise InputError(
            f"`locate` reads captures, and {inputs[0]} is a live feed: use `doastream run`, "
            "or `doastream record` first"
        )
    if request.array is not None:
        options = replace(options, sensors=request.array.sensors)
    return open_source(inputs if request.values is None else request.values, options)


def _spec(request: Request, info: SourceInfo) -> StreamSpec:
    """Even a `window` that was given yields to an input that is shorter."""
    spec = stream_spec(request.settings, info)
    if info.samples is not None and spec.covariance is None and not spec.windows_due(info.samples):
        spec = stream_spec(request.settings.model_copy(update={"window": None}), info)
    if request.calibration is not None:
        spec = replace(spec, calibration=request.calibration)
    check_length(spec, info)
    return spec


def _windows(source: Shaped, windower: Windower) -> Iterator[Window]:
    for block in source:
        yield from windower.push(block)
    yield from windower.finish()
