"""The ingest node: captures and feeds in, samples out to window nodes and to writers."""

import os
import resource
import threading
import time
import zlib
from collections import Counter
from contextlib import suppress
from functools import partial
from typing import Any

import structlog
import zmq

from nodes.runtime.control import Control
from nodes.runtime.health import Health, State, stream_state
from nodes.runtime.job import Job
from nodes.runtime.node import Node, for_a_writer, refusal
from nodes.runtime.reader import Reader
from nodes.samples.blocks import BLOCK_BYTES
from nodes.settings.model import StreamSettings
from nodes.transport.outlet import Outlet, Substream
from nodes.transport.sockets import wait_for
from nodes.wire.headers import Description, Ending, Reports
from nodes.wire.items import Item
from pipeline.types import Block

log = structlog.get_logger()

_SLICE_S = 0.002
_PATIENT_S = 0.25  # a --max-wait that is long beside the time between two turns


def serve(job: Job, control: Control) -> None:
    with suppress(ValueError, OSError):  # each feed takes a handful of descriptors
        most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    ingest = Ingest(job, control)
    readers = [stream.reader for stream in ingest.streams]
    delicate = [reader for reader in readers if reader.needs_hanging_up]
    control.before_exit = partial(_hang_up, delicate)
    restartable = all(reader.restartable for reader in readers)
    control.tell("ready", restartable=restartable, hangs_up=bool(delicate))
    try:
        for reader in readers:
            reader.start()
        ingest.run()
    finally:
        control.before_exit()
    ingest.raise_failure()


def _hang_up(readers: list[Reader]) -> None:
    """All at once, as each may wait for a frame. A further Ctrl-C does not cut that short."""
    threads = [threading.Thread(target=reader.hang_up, daemon=False) for reader in readers]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()


class _Stream:
    """One reader's events, on their way to a window node and to the nodes that write samples."""

    def __init__(self, node: "Ingest", reader: Reader) -> None:
        self.node, self.reader = node, reader
        self.ending: Ending | None = None
        self._counters: Counter[str] = Counter()
        self._recorder_counters: Counter[str] = Counter()
        self._separator_counters: Counter[str] = Counter()
        self._open(reader.description)
        if reader.description.live:
            reader.shortcut = self._send_now

    def advance(self) -> bool:
        """Whether more can be done at once."""
        events, deadline = self.reader.events, time.monotonic() + _SLICE_S
        self.reader.cancelled = self.substreams[0].stopped
        while not events.empty() and not any(substream.full for substream in self.substreams):
            if time.monotonic() > deadline:
                return True
            event = events.get()
            if isinstance(event, Item):
                self._queue(event)
            elif isinstance(event, Description):
                self._open(event)
            else:
                self._end(refusal(self.substreams[0]) if self.substreams[0].refusal else event)
        full = [substream for substream in self.substreams if substream.full]
        return bool(full) and not any(substream.starved for substream in full)

    def reports(self) -> Reports:
        own = {
            **self.reader.report(),
            **self._counters,
            "restarts": self.node.job.restarts,
            "queue_depth": len(self.substreams[0].backlog),
        }
        if self.node.recorder is not None:
            own["unrecorded_samples"] = self._recorder_counters["shed_samples"]
        if self.node.separator is not None:
            own["unseparated_samples"] = self._separator_counters["shed_samples"]
        return {"ingest": own}

    def health(self) -> Health:
        reports = self.reports()
        age_s = reports["ingest"].get("sample_age_s")
        state = stream_state(self.ending, self.reader.description.live, age_s is not None, age_s)
        return {"state": state, "sample_age_s": age_s, "nodes": reports}

    def _send_now(self, item: Item) -> bool:
        """On the reader's thread, if the node's own is asleep, which then need not be woken."""
        node = self.node
        if not node.turn.acquire(blocking=False):
            return False
        try:
            if not self.reader.events.empty():
                return False
            self._queue(item)
            if self._can_wait(item.value):
                return True
            for outlet, substream in zip(self._outlets, self.substreams, strict=True):
                outlet.send(substream)
                if substream.backlog.size:  # sending may have hidden that credit came
                    node.ring()
            return True
        finally:
            node.turn.release()

    def _can_wait(self, block: Block) -> bool:
        """One that completes no window goes with the next that does, or at the node's next turn."""
        description, backlog = self.substreams[0].description, self.substreams[0].backlog
        spec, max_wait_s = description.spec, description.max_wait_s or 0.0
        if spec is None or max_wait_s < _PATIENT_S or backlog.size >= BLOCK_BYTES:
            return False
        return spec.plan.windows_due(block.end) == spec.plan.windows_due(block.start)

    def _queue(self, item: Item) -> None:
        self._counters["samples"] += item.value.length
        for substream in self.substreams:
            if not substream.stopped:
                substream.backlog.put([item])

    def _open(self, description: Description) -> None:
        node, patient = self.node, for_a_writer(description)
        following = node.outlets[description.shard % len(node.job.to)] if node.job.to else None
        self._outlets: list[Outlet] = []
        self.substreams: list[Substream] = []
        for outlet, told, counters in (
            (following, description, self._counters),
            (node.recorder, patient, self._recorder_counters),
            (node.separator, patient, self._separator_counters),
        ):
            if outlet is not None:
                self._outlets.append(outlet)
                self.substreams.append(outlet.open(self.reader.name, "samples", told, counters))

    def _end(self, ending: Ending) -> None:
        self.ending = ending
        for substream in self.substreams:
            substream.end(ending, self.reports())
        if ending.error:
            self.node.failed(self.reader.name, ending, stillborn=not self._counters["samples"])


class Ingest(Node):
    def __init__(self, job: Job, control: Control) -> None:
        super().__init__(job, control)
        record_to, tables = job.options["record_to"], job.options["streams"]
        self.recorder = Outlet(record_to, job.keys) if record_to else None
        self.outlets += [self.recorder] if self.recorder else []
        self.turn = threading.Lock()  # at the sockets and queues; ours except while we sleep
        self.turn.acquire()
        self._alarm, self._bell = os.pipe()
        os.set_blocking(self._alarm, False)
        os.set_blocking(self._bell, False)
        # Consecutive shards spread this node's streams evenly; the hash spreads those of others.
        first_shard = zlib.crc32(min(tables).encode())
        self.streams = [
            _Stream(
                self,
                Reader(name, StreamSettings(**table), shard, control, self.ring, bool(job.to)),
            )
            for shard, (name, table) in enumerate(sorted(tables.items()), first_shard)
        ]

    def sockets(self) -> list[zmq.Socket | int]:
        return [self._alarm]

    def wait(self, sockets: list[zmq.Socket | int], timeout_s: float) -> dict[Any, int]:
        """Sleep on the sockets' descriptors, since a reader may meanwhile use the sockets."""
        if (ready := wait_for(sockets, 0.0)) or not timeout_s:
            return ready
        fds = [each if isinstance(each, int) else each.fileno() for each in sockets]
        self.turn.release()
        try:
            wait_for(fds, timeout_s)
        finally:
            self.turn.acquire()
        return wait_for(sockets, 0.0)

    def work(self) -> bool:
        with suppress(BlockingIOError):
            os.read(self._alarm, 1 << 16)
        return any([stream.advance() for stream in self.streams])  # noqa: C419 - each has its turn

    def live(self) -> bool:
        return any(s.reader.description.live and s.ending is None for s in self.streams)

    def beat(self) -> dict[str, Health]:
        for stream in self.streams:
            for substream in stream.substreams if stream.ending is None else ():
                substream.report(stream.reports())
        health = {stream.reader.name: stream.health() for stream in self.streams}
        for name, before in self.health.items():
            if before["state"] != State.NO_DATA == health[name]["state"]:
                log.warning("the samples have stopped: waiting for more", stream=name)
            elif (before["state"], health[name]["state"]) == (State.NO_DATA, State.OK):
                log.info("the samples have resumed", stream=name)
        return health

    def finished(self) -> bool:
        """Under a supervisor it stays, to tell a restarted node how the streams ended."""
        return not self.control.supervised and all(
            stream.ending is not None and all(substream.finished for substream in stream.substreams)
            for stream in self.streams
        )

    def ring(self) -> None:
        with suppress(BlockingIOError):
            os.write(self._bell, b"\0")
