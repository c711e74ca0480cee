"""A node that takes streams from an inlet, and puts each through a stage of its own."""

import time
from collections import Counter
from collections.abc import Callable, Iterable
from enum import Enum, auto

import structlog

from nodes.runtime.control import Control
from nodes.runtime.health import Health, stream_state
from nodes.runtime.job import Job
from nodes.runtime.node import failure, for_a_writer, refusal
from nodes.runtime.receiver import Receiver
from nodes.transport.inlet import Arrival, Inlet
from nodes.transport.outlet import Substream
from nodes.wire.headers import Content, Description, Ending, Reports
from nodes.wire.items import Item
from pipeline.errors import InputError

log = structlog.get_logger()

# How long one stream may keep the others waiting, beyond the item in hand.
_LIVE_SLICE_S, _REPLAY_SLICE_S = 0.002, 0.01


class Stage:
    """What a role does to one stream. It is made anew whenever the description changes."""

    def __init__(self, flow: "Flow") -> None:
        self.flow = flow
        self.description = flow.arrival.description  # as it goes downstream
        self.satisfied = False  # it wants no more of the stream

    def process(self, item: Item) -> Iterable[Item]:
        """It may be lazy, and is then drawn on only as fast as a replay's results are taken."""
        raise NotImplementedError

    def figures(self) -> dict[str, float]:
        """What it adds to the node's report."""
        return {}

    def pause(self) -> None:
        """No more items come for now."""

    def work_ahead(self) -> None:
        """What it made has been sent on, so other work now delays nothing."""

    def finish(self, ending: Ending) -> None:
        """The stream has ended."""

    def close(self) -> None:
        """Another stage takes over."""


class Phase(Enum):
    """Where a flow is in its life.

    UNSTAGED → READY ⇄ YIELDING, and from either → FINISHING → ENDED. A new description, or an
    error that a live stream outlasts, leads back to UNSTAGED. Any other error leads to ENDED.
    """

    UNSTAGED = auto()  # it has no stage
    READY = auto()  # for the next item
    YIELDING = auto()  # the last item has more to give
    FINISHING = auto()  # the stage is being told of the end
    ENDED = auto()


class Flow:
    """One session of a stream through a relay."""

    def __init__(self, relay: "Relay", arrival: Arrival) -> None:
        self.relay, self.arrival, self.name = relay, arrival, arrival.name
        self.counters: Counter[str] = arrival.counters
        self.log = log.bind(stream=self.name)
        self.substream: Substream | None = None
        self.substreams: list[Substream] = []  # that one, and any to a separate node
        self.phase = Phase.UNSTAGED
        self.stage: Stage | None = None
        self.ending: Ending | None = None  # once it has ended
        self._described: Description | None = None
        self._pending: Iterable[Item] = ()  # what the last item has yet to yield

    @property
    def done(self) -> bool:
        return self.phase is Phase.ENDED and all(
            substream.finished for substream in self.substreams
        )

    @property
    def full(self) -> bool:
        return not self.arrival.description.live and any(
            substream.full for substream in self.substreams
        )

    @property
    def flushable(self) -> bool:
        """A queue that is full now may not be once it is flushed, and no message would say so."""
        return self.full and not any(
            substream.full and substream.starved for substream in self.substreams
        )

    def reports(self) -> Reports:
        queued = len(self.arrival.backlog) + (len(self.substream.backlog) if self.substream else 0)
        own = {
            **self.relay.counters,
            **self.counters,
            **(self.stage.figures() if self.stage else {}),
            "restarts": self.relay.job.restarts,
            "queue_depth": queued,
            "silence_s": round(time.monotonic() - self.arrival.heard_at, 3),
        }
        return {**self.arrival.reports, self.relay.job.role: own}

    def health(self) -> Health:
        reports = self.reports()
        silence_s = max(report.get("silence_s", 0) for report in reports.values())
        age_s = reports.get("ingest", {}).get("sample_age_s")
        if age_s is not None:
            age_s = round(age_s + silence_s, 3)
        description = self.arrival.description
        begun = description.info is not None
        state = stream_state(self.ending, description.live, begun, age_s, silence_s)
        return {"state": state, "sample_age_s": age_s, "nodes": reports}

    def advance(self) -> bool:
        """Work for a slice of time, and say whether more can be done at once."""
        arrival = self.arrival
        if self.phase is Phase.ENDED:
            return False
        try:
            if arrival.description is not self._described:
                self.unstage()
            stage = self.stage or self._begin()
            if self.substream is not None and self.substream.stopped:
                self._finish(stage, refusal(self.substream))
            elif self._work(stage):
                return not self.full
            elif stage.satisfied:
                self._finish(stage, Ending())
            elif arrival.ending is not None:
                self._finish(stage, arrival.ending)
        except BrokenPipeError:
            raise
        except Exception as error:
            self._recover(error)
            return True
        return False

    def work_ahead(self) -> None:
        if self.phase is Phase.READY and self.stage is not None:
            try:
                self.stage.work_ahead()
            except Exception as error:
                self._recover(error)

    def unstage(self) -> None:
        stage, self.stage, self.phase, self._pending = self.stage, None, Phase.UNSTAGED, ()
        if stage is not None:
            stage.close()

    def _begin(self) -> Stage:
        self._described = self.arrival.description
        stage = self.stage = self.relay.make_stage(self)
        self._open_substream(stage.description)
        self.phase = Phase.READY
        return stage

    def _open_substream(self, description: Description) -> None:
        if (gives := self.relay.gives) is not None:
            outlet = self.relay.outlets[description.shard % len(self.relay.job.to)]
            self.substream = outlet.open(self.name, gives, description, self.counters)
            self.substreams = [self.substream]
            if (copy := self.relay.separator) is not None:
                self.substreams.append(
                    copy.open(self.name, gives, for_a_writer(description), Counter())
                )

    def _work(self, stage: Stage) -> bool:
        """Whether anything is left."""
        backlog, substream = self.arrival.backlog, self.substream
        if substream is not None:
            self.arrival.spectrum, self.arrival.behind = substream.spectrum, substream.behind
        if not (self.phase is Phase.YIELDING or backlog.size):
            return False
        if live := self.arrival.description.live:
            backlog.shed()
        elif self.full:
            return True
        deadline = time.monotonic() + (_LIVE_SLICE_S if live else _REPLAY_SLICE_S)
        made: list[Item] = []
        try:
            while (self.phase is Phase.YIELDING or backlog.size) and not stage.satisfied:
                if self.phase is Phase.READY:
                    self._pending, self.phase = iter(stage.process(backlog.pop())), Phase.YIELDING
                for item in self._pending:
                    made.append(item)
                    if time.monotonic() >= deadline:
                        return True
                self.phase = Phase.READY
                if backlog.size and time.monotonic() >= deadline:
                    break
        finally:
            for each in self.substreams:
                each.backlog.put(() if each.stopped else made)
        stage.pause()
        return backlog.size > 0 and not stage.satisfied

    def _recover(self, error: Exception) -> None:
        """A live stream outlasts an item that upsets its stage. Anything else ends the stream."""
        ending = failure(error)
        running = self.phase in (Phase.READY, Phase.YIELDING) and self.arrival.ending is None
        if running and self.arrival.description.live and not isinstance(error, InputError):
            self.counters["errors"] += 1
            self.log.error("a stage failed, and begins again", cause=ending.error)
            self.unstage()
            return
        if self.substream is None:
            self._open_substream(self.arrival.description)
        self._conclude(ending)

    def _finish(self, stage: Stage, ending: Ending) -> None:
        self.phase = Phase.FINISHING
        stage.finish(ending)
        self._conclude(ending)

    def _conclude(self, ending: Ending) -> None:
        self.phase, self.ending = Phase.ENDED, ending
        self.arrival.backlog.clear()
        self.arrival.stopped = self.arrival.ending is None
        for substream in self.substreams:
            substream.end(ending, self.reports())
        if ending.error:
            self.relay.failed(self.name, ending)
        self.relay.concluded(self)


class Relay(Receiver):
    """`takes` and `gives` are the contents of its two sides; a sink gives none."""

    def __init__(
        self,
        job: Job,
        control: Control,
        make_stage: Callable[[Flow], Stage],
        takes: Content,
        gives: Content | None = None,
    ) -> None:
        assert job.listen is not None
        inlet = Inlet(job.listen, job.keys, takes, self._done, job.ports.get(job.listen))
        super().__init__(job, control, inlet)
        self.make_stage, self.gives = make_stage, gives
        self.flows: dict[str, Flow] = {}

    def work(self) -> bool:
        arrivals = self.inlet.arrivals
        if not arrivals.keys() >= self.flows.keys():
            for name in self.flows.keys() - arrivals.keys():
                self._drop(self.flows.pop(name))
        busy = False
        for name, arrival in arrivals.items():
            if (flow := self.flows.get(name)) is None or flow.arrival is not arrival:
                if flow is not None:
                    self._drop(flow)
                flow = self.flows[name] = Flow(self, arrival)
            busy |= flow.advance() or (not arrival.description.live and flow.flushable)
        return busy

    def settle(self) -> None:
        self.inlet.grant()
        for flow in self.flows.values():
            flow.work_ahead()

    def live(self) -> bool:
        return any(f.arrival.description.live and f.ending is None for f in self.flows.values())

    def beat(self) -> dict[str, Health]:
        for flow in self.flows.values():
            if flow.substream is not None and flow.ending is None:
                flow.substream.report(flow.reports())
        return {name: flow.health() for name, flow in self.flows.items()}

    def concluded(self, flow: Flow) -> None:
        self.ended += flow.name not in self.job.over

    def all_ended(self) -> bool:
        """Whether no stream is open, and none is known to be coming."""
        expected = self.job.streams or 0
        return self.ended >= expected and all(flow.ending for flow in self.flows.values())

    def finished(self) -> bool:
        if self.job.streams is None or self.ended < self.job.streams:
            return False
        return all(flow.done for flow in self.flows.values() if flow.ending is not None)

    def _done(self, name: str) -> bool:
        return name in self.flows and self.flows[name].done

    def _drop(self, flow: Flow) -> None:
        flow.unstage()
        for outlet in self.outlets:
            outlet.substreams.pop(flow.name, None)
        if flow.name not in self.inlet.arrivals:
            self.control.memory.forget(flow.name)
