"""A thread that reads one stream's input, so that a slow one holds up no other."""

import queue
import secrets
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import replace

import msgspec
import structlog

from nodes.navigation.navigator import Navigator, navigator_for, with_station
from nodes.output.problems import log_problems
from nodes.runtime.control import Control
from nodes.runtime.node import failure
from nodes.runtime.timeline import END, FIRST, OFFSET, OVER, SEEN_NS, SESSION, Timeline
from nodes.samples.info import SourceInfo
from nodes.settings.geometry import with_geometry
from nodes.settings.model import StreamSettings
from nodes.settings.streams import check_length, input_options, stream_spec
from nodes.sources.base import Source
from nodes.sources.opening import is_live, is_pipe, needs_hanging_up, open_source
from nodes.wire.headers import Description, Ending
from nodes.wire.items import Item
from pipeline.errors import InputError
from pipeline.spec import StreamSpec
from pipeline.types import Block

log = structlog.get_logger()

_PATIENCE_S = 0.1
_LEAST_BUDGET_S = 0.1


class Reader(threading.Thread):
    """Puts a Description in `events`, then Items, then an Ending, and calls `wake` after each.

    An Item is first offered to `shortcut`, which says whether it has sent it on.

    Without `estimate` the samples are only to be recorded, and need no geometry.
    """

    def __init__(
        self,
        name: str,
        settings: StreamSettings,
        shard: int,
        control: Control,
        wake: Callable[[], None],
        estimate: bool,
    ) -> None:
        super().__init__(name=name, daemon=True)
        self.events: queue.Queue[Description | Item | Ending] = queue.Queue(maxsize=4)
        self.cancelled = False
        self.shortcut: Callable[[Item], bool] = lambda item: False
        self._settings, self._control, self._wake, self._estimate = (
            settings,
            control,
            wake,
            estimate,
        )
        self._options = input_options(settings)
        self._feed = is_live(settings.input)
        self.needs_hanging_up = needs_hanging_up(settings.input)
        self._source: Source | None = None
        self._opening, self._hung_up = threading.Lock(), False
        self._memory = control.memory.row(name)
        self._memory[SESSION] = self._memory[SESSION] or secrets.randbits(48) + 1
        self.description = Description(
            f"{self._memory[SESSION]:012x}",
            shard,
            settings.max_wait if settings.sheds else None,
            heading_deg=settings.heading,
            max_windows=settings.max_windows,
        )

    @property
    def restartable(self) -> bool:
        """A pipe is not: its next reader might begin in the middle of a snapshot."""
        with suppress(InputError):
            return self._feed or not any(map(is_pipe, self._settings.input))
        return False

    def report(self) -> dict[str, float]:
        report: dict[str, float] = dict(self._source.counters) if self._source else {}
        if "restarts" in report:  # the feed's, which are not this node's
            report["feed_restarts"] = report.pop("restarts")
        if self._memory[SEEN_NS]:
            report["sample_age_s"] = max(time.time_ns() - self._memory[SEEN_NS], 0) / 1e9
        return report

    def run(self) -> None:
        structlog.contextvars.bind_contextvars(stream=self.name)
        with ExitStack() as opened:  # closing may take a while, and the ending need not wait
            try:
                if not self._memory[OVER]:
                    self._read(opened)
                ending = Ending((self._memory[END] or None) if self.description.live else None)
            except EOFError:
                ending = Ending(self._memory[END])
            except Exception as error:
                ending = failure(error)
            self._memory[OVER] = 1
            self._put(ending)

    def hang_up(self) -> None:
        """Take leave of the feed, from any thread, as the process is about to end."""
        with self._opening:
            self._hung_up = True
        if self._source is not None:
            self._source.hang_up()

    def _read(self, opened: ExitStack) -> None:
        """Until the input ends with EOFError, or it is no longer wanted."""
        if self._feed:
            self._control.go.wait()  # or its first samples would only be shed
        with self._opening:
            if self._hung_up:
                return
            source = self._source = opened.enter_context(self._open())
        while (told := source.describe(_PATIENCE_S)) is None:
            if not self._wanted():
                return
        log_problems(log, source.notices)
        info, spec = self._plan(told)
        if navigator := navigator_for(self._settings, info, source):
            opened.enter_context(navigator)
        self._control.go.wait()
        timeline = Timeline(self._memory, info)
        described, followed = False, True
        while self._wanted():
            if (block := source.read(_PATIENCE_S)) is None:
                continue
            if (latest := source.describe(0.0)) is not told and latest is not None:
                told, plan = latest, self._replan(latest, spec)
                followed = plan is not None
                if plan is not None and plan[0] != info:
                    log.warning("the feed has changed its geometry: following it")
                    (info, spec), described = plan, False
            if not followed:
                source.counters["mismatched_samples"] += len(block.samples)
                continue
            block = timeline.place(block) if self._feed else block
            if not described:
                self._put(self._describe(info, spec, block))
                described = True
            self._memory[END], self._memory[SEEN_NS] = block.end, time.time_ns()
            if navigator is None:
                self._send(Item(block, self._memory[SEEN_NS]))
            else:
                self._send_along(navigator, block)

    def _send_along(self, navigator: Navigator, block: Block) -> None:
        navigator.renumbered = bool(self._memory[OFFSET])
        for piece, route in navigator.along(block):
            self._send(Item(piece, self._memory[SEEN_NS], route=route))
        while navigator.faults:
            log.warning(navigator.faults.pop(0))

    def _send(self, item: Item) -> None:
        if not self.shortcut(item):
            self._put(item)

    def _open(self) -> Source:
        """A capture that is played as a feed goes on from where an earlier life left it."""
        inputs, options = self._settings.input, self._options
        if self._memory[END] and not self._feed:
            with open_source(inputs, options) as source:
                info = source.describe(0.0)
            start_s = self._memory[END] / ((info and info.sample_rate_hz) or 1.0)
            options = replace(options, start_s=start_s)
        return open_source(inputs, options)

    def _plan(self, info: SourceInfo) -> tuple[SourceInfo, StreamSpec | None]:
        assert self._source is not None
        info = with_station(self._settings, info, self._source)
        if not self._estimate:
            return with_geometry(self._settings, info), None
        spec = stream_spec(self._settings, info, self.description.live)
        log_problems(log, spec.notices())  # first, as they may be why the input is too short
        if not self._memory[END]:
            check_length(spec, info)
        return with_geometry(self._settings, info), spec

    def _replan(
        self, info: SourceInfo, former: StreamSpec | None
    ) -> tuple[SourceInfo, StreamSpec | None] | None:
        """For a feed's new geometry. None if the stream cannot go on with it."""
        try:
            info, spec = self._plan(info)
            if spec and former and spec.plan.hop_samples != former.plan.hop_samples:
                raise InputError("its windows would be numbered anew: restart to follow it")
        except InputError as error:
            log.warning(f"the feed has changed its geometry, and its samples are dropped: {error}")
            return None
        return info, spec

    def _describe(self, info: SourceInfo, spec: StreamSpec | None, first: Block) -> Description:
        if not self._memory[END]:
            self._memory[FIRST] = first.start
        budget_s = scenario = None
        if spec is not None and self.description.live:
            hop_s = spec.plan.hop_s if spec.sample_rate_hz else 0.0
            budget_s = self._settings.time_budget or max(hop_s, _LEAST_BUDGET_S)
        if self._source is not None and not self._memory[OFFSET]:  # else it keeps another clock
            scenario = self._source.scenario
        return msgspec.structs.replace(
            self.description,
            time_budget_s=budget_s,
            heading_deg=info.heading_deg,
            start=self._memory[FIRST],
            # A live stream must read the same after a restart, when less of it is left.
            info=replace(info, samples=None, epoch=None) if self.description.live else info,
            spec=spec,
            scenario=scenario,
            notices=tuple(self._source.notices if self._source else ()),
        )

    def _wanted(self) -> bool:
        return not (self.cancelled or self._control.stop.is_set())

    def _put(self, event: Description | Item | Ending) -> None:
        self.events.put(event)
        self._wake()
