"""The publish node: tracks in; records out to a file and to subscribers, with heartbeats."""

import math
import time
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import orjson
import structlog
import zmq

from nodes.errors import RunError
from nodes.output.account import Account
from nodes.output.formats import Record, utc_text
from nodes.output.problems import log_problems
from nodes.output.spectra import spectrum_fields, stream_grid
from nodes.output.writer import ResultWriter
from nodes.runtime.control import Control
from nodes.runtime.health import Health
from nodes.runtime.job import Job
from nodes.runtime.relay import Flow, Relay, Stage
from nodes.transport.broadcast import Broadcast
from nodes.transport.security import Keys
from nodes.transport.sockets import wait_for
from nodes.wire.headers import VERSION, Ending
from nodes.wire.items import Item
from nodes.wire.topics import END, topic
from pipeline.spectrum import Grid

log = structlog.get_logger()

_SUBSCRIBER_QUEUE = 4096  # messages
_TRUTH_INTERVAL_S = 0.05
_HEARTBEAT_S = 0.45  # so that every second beat of the node sends one


def serve(job: Job, control: Control) -> None:
    Publisher(job, control).serve()


class Publishing(Stage):
    def __init__(self, flow: Flow) -> None:
        super().__init__(flow)
        assert isinstance(flow.relay, Publisher)
        self._node = flow.relay
        self._account = self._node.account_of(flow)
        self._account.describe(self.description)
        self._records: list[Record] = []
        self._spectra: list[dict[str, Any]] = []
        self._truth_at = 0.0
        self._check_count()

    def process(self, item: Item) -> tuple[()]:
        if (record := self._account.record(item)) is not None:
            self._records.append(record)
            self._check_count()
            if item.spectrum is not None:
                self._add_spectrum(record, item.spectrum)
        return ()

    def pause(self) -> None:
        node, flow = self._node, self.flow
        records, spectra, self._records, self._spectra = self._records, self._spectra, [], []
        if news := self._account.news():
            log_problems(flow.log, news)
        node.write(flow, records)
        self._account.commit()
        if not node.broadcasts:
            return
        node.publish("results", flow, records)
        node.publish("spectrum", flow, spectra)
        if records and time.monotonic() >= self._truth_at and node.wants("truth", flow):
            self._truth_at, last = time.monotonic() + _TRUTH_INTERVAL_S, records[-1]
            if (sources := self._truth(last)) is not None:
                node.publish("truth", flow, [_place(last) | {"sources": sources}])

    def finish(self, ending: Ending) -> None:
        self._account.close(ending.end)
        if ending.end is not None:
            self._node.write(self.flow, [], even_if_empty=True)

    @cached_property
    def _grid(self) -> Grid:
        assert self.description.spec is not None
        return stream_grid(self.description.spec)

    def _add_spectrum(self, record: Record, levels_db: Sequence[float]) -> None:
        if (spectrum := spectrum_fields(self._grid, levels_db)) is None:
            return
        kept = "detections", "tracks", "station", "utc"
        found = {key: record[key] for key in kept if key in record}
        found["lost_windows"] = self._account.lost_windows
        if (sources := self._truth(record)) is not None:
            found["truth"] = sources
        heading_deg = record.get("station", {}).get("heading_deg", self.description.heading_deg)
        if heading_deg is not None:
            found["heading_deg"] = heading_deg % 360
        self._spectra.append(_place(record) | found | spectrum)

    def _truth(self, record: Record) -> list[dict[str, Any]] | None:
        """Known for a scenario, unless its feed began again and so left the stream's clock."""
        scenario = self.description.scenario
        if scenario is None or self.flow.arrival.reports.get("ingest", {}).get("feed_restarts"):
            return None
        time_s = (record["start"] + record["end"]) / 2 / scenario.sample_rate_hz
        return [source._asdict() for source in scenario.truth_at(time_s)]

    def _check_count(self) -> None:
        self.satisfied = self._account.windows >= (self.description.max_windows or math.inf)


def _place(record: Record) -> dict[str, Any]:
    return {key: record[key] for key in ("v", "stream", "seq", "time")}


class Publisher(Relay):
    def __init__(self, job: Job, control: Control) -> None:
        super().__init__(job, control, Publishing, "tracks")
        options = job.options
        self._writer = self._broadcast = None
        if options["out"] is not None:
            self._writer = ResultWriter(
                options["out"], options["out_format"], control.memory.row("")
            )
        if (address := options["publish"]) is not None:
            keys = Keys(options["key"], tuple(options["allow"]), None, options["insecure"])
            self._broadcast = Broadcast(address, keys, _SUBSCRIBER_QUEUE, job.ports.get(address))
        self.broadcasts = self._broadcast is not None
        self._accounts: dict[Flow, Account] = {}
        self._patient = False
        self._heartbeat_at = 0.0

    def serve(self) -> None:
        broadcast, wanted = self._broadcast, self.job.options["subscribers"]
        if broadcast is not None and not self.job.restarts:
            say = log.debug if self.control.supervised else log.info
            say("publishing", address=broadcast.address, awaited_subscribers=wanted)
            while broadcast.subscribers(topic("results", None)) < wanted:
                wait_for([broadcast.socket], 1.0)
                broadcast.refresh()
        try:
            super().serve()
        finally:
            if broadcast is not None:
                broadcast.close(math.inf if self._patient and self.finished() else 0.5)

    def sockets(self) -> list[zmq.Socket | int]:
        return super().sockets() + ([self._broadcast.socket] if self._broadcast else [])

    def work(self) -> bool:
        if self.control.stop.is_set():  # a replay's backlog is not worth the wait
            for flow in self.flows.values():
                if flow.stage is not None and not flow.arrival.description.live:
                    flow.stage.satisfied = True
        if self._broadcast is not None:
            self._broadcast.refresh()
            for flow in self.flows.values():
                flow.arrival.spectrum = self.wants("spectrum", flow)
        return super().work()

    def beat(self) -> dict[str, Health]:
        self._accounts = {flow: self.account_of(flow) for flow in self.flows.values()}
        health = {name: self._health(flow) for name, flow in self.flows.items()}
        if time.monotonic() >= self._heartbeat_at and not self.all_ended():
            self._heartbeat_at = time.monotonic() + _HEARTBEAT_S
            for name, flow in self.flows.items():
                self.publish("health", flow, [health[name]])
        for name, flow in self.flows.items():
            if flow.ending is None:
                self._tell(name, health[name])
        return health

    def concluded(self, flow: Flow) -> None:
        super().concluded(flow)
        health = self._health(flow)
        self.publish("health", flow, [health], last=True)
        if not self._awaited(flow) and self._broadcast and self._broadcast.asked_for(END):
            self.publish(END, flow, [health])
        self._tell(flow.name, health)
        if not self.control.supervised and (empty := self._why_empty(flow, health)):
            flow.log.info(**empty)

    def account_of(self, flow: Flow) -> Account:
        if flow not in self._accounts:
            description, control = flow.arrival.description, self.control
            whole = control.supervised or not description.live
            self._accounts[flow] = Account(
                flow.name, description, control.memory.row(flow.name), whole
            )
        return self._accounts[flow]

    def wants(self, kind: str, flow: Flow) -> bool:
        return self._broadcast is not None and self._broadcast.wants(topic(kind, flow.name))

    def publish(self, kind: str, flow: Flow, bodies: list[Record], last: bool = False) -> None:
        """Subscribers that were waited for get all of a replay's results, and its end."""
        if self._broadcast is None or not (bodies and self.wants(kind, flow)):
            return
        patient = self._awaited(flow) and (last or kind == "results")
        self._patient |= patient
        account, name = self.account_of(flow), topic(kind, flow.name)
        shared: dict[str, Any] = account.sessions()
        if account.extensions:
            shared["extensions"] = account.extensions
        if (info := account.description.info) and info.line_axis:
            shared["line_axis"] = info.line_axis
        for body in bodies:
            self._broadcast.publish([name, orjson.dumps(body | shared)], patient)

    def write(self, flow: Flow, records: list[Record], even_if_empty: bool = False) -> None:
        """A full disk ends a replay. A live stream goes on for its subscribers."""
        if self._writer is None or not (records or even_if_empty):
            return
        self.control.excuse()  # a pipe's reader may pause, and a new publisher would wait as well
        try:
            self._writer.write(records, self.account_of(flow).extensions)
        except BrokenPipeError:
            raise
        except OSError as error:
            message = f"cannot write {self._writer.path} ({error.strerror})"
            if not flow.arrival.description.live:
                raise RunError(f"{message}: the results are incomplete") from None
            flow.counters["unwritten_windows"] += len(records)
            flow.log.error(message)

    def _awaited(self, flow: Flow) -> bool:
        return bool(self.job.options["subscribers"]) and not flow.arrival.description.live

    def _health(self, flow: Flow) -> Health:
        account, health = self.account_of(flow), flow.health()
        return {
            "v": VERSION,
            "stream": flow.name,
            **account.sessions(),
            "utc": utc_text(time.time_ns()),
            "error": flow.ending and flow.ending.error,
            "all_ended": self.all_ended(),
            **account.figures(),
            **account.receiver(health["nodes"].get("window", {}).get("centre_hz")),
            "lost_samples": health["nodes"].get("window", {}).get("lost_samples", 0),
            **health,
        }

    def _why_empty(self, flow: Flow, health: Health) -> dict[str, Any] | None:
        return self.account_of(flow).why_empty(health["nodes"].get("window", {}))

    def _tell(self, name: str, health: Health) -> None:
        account = self.account_of(self.flows[name])
        progress = health | {"latest": account.latest}
        if self.flows[name].ending is not None:
            progress["tracks"] = account.summary()
            progress["empty"] = self._why_empty(self.flows[name], health)
        self.control.tell("progress", stream=name, progress=progress)
