"""The separate node: samples and their tracks in, each track's own signal on disk.

It takes a stream's samples until they hold a window whose result it lacks, and then waits for that
result. What it has not taken stays in the links' queues, where a live stream sheds it.
"""

import math
import time
from pathlib import Path

import structlog

from nodes.runtime.control import Control
from nodes.runtime.health import Health, stream_state
from nodes.runtime.job import Job
from nodes.runtime.node import failure
from nodes.runtime.receiver import Receiver
from nodes.separated.folder import Folder
from nodes.separated.track import Origin
from nodes.transport.inlet import Arrival
from nodes.transport.paired import PairedInlet
from nodes.wire.headers import Description, Ending
from pipeline.errors import InputError
from pipeline.separation.separator import Separator

log = structlog.get_logger()

_SLICE_S = 0.02  # for which one stream may keep the others waiting, beyond the segment in hand
_COUNTS = ("files", "written_samples", "unwritten_samples", "missing_samples")


def serve(job: Job, control: Control) -> None:
    Separating(job, control).serve()


class _Work:
    """A separator and its files, for one description of a stream and one life of its tracker."""

    def __init__(self, stream: "_Stream", description: Description) -> None:
        spec = description.spec
        assert spec is not None
        self.description, self.separator = description, Separator(spec)
        self.tracker_session: str | None = None
        origin = Origin(stream.name, spec.real, spec.sample_rate_hz, description.heading_deg)
        self.folder = Folder(Path(stream.node.job.options["folder"]), origin, stream.counters)

    def step(self) -> bool:
        if (progress := self.separator.step()) is not None:
            self.folder.take(progress)
        return progress is not None

    def finish(self) -> None:
        self.separator.end_samples()
        self.separator.end_results()
        while self.step():
            pass
        self.folder.close()


class _Stream:
    """One session of a stream. `missing_samples` counts the input's that never got here."""

    def __init__(self, node: "Separating", samples: Arrival) -> None:
        self.node, self.samples, self.name = node, samples, samples.name
        self.counters = samples.counters
        self.ending: Ending | None = None
        self._work: _Work | None = None
        self._end: int | None = None  # of the last block
        self._windows = 0

    @property
    def tracks(self) -> Arrival | None:
        return self.node.inlet.tracks_of(self.name)

    def advance(self) -> bool:
        """Work for a slice of time, and say whether more can be done at once."""
        deadline, tracks = time.monotonic() + _SLICE_S, self.tracks
        if self.ending is not None:
            self._dismiss()
            return False
        for arrival in filter(None, (self.samples, tracks)):
            arrival.backlog.shed()
        try:
            while self.ending is None and self._turn(tracks):
                if time.monotonic() >= deadline:
                    return True
        except Exception as error:
            self._recover(error)
            return True
        return False

    def close(self) -> None:
        """Write out what it holds."""
        work, self._work = self._work, None
        if work is not None:
            work.finish()

    def health(self) -> Health:
        description, reports = self.samples.description, self.samples.reports
        silence_s = round(time.monotonic() - self.samples.heard_at, 3)
        age_s = reports.get("ingest", {}).get("sample_age_s")
        begun = description.info is not None
        own = {**self.counters, "queue_depth": len(self.samples.backlog), "silence_s": silence_s}
        return {
            "state": stream_state(self.ending, description.live, begun, age_s, silence_s),
            "sample_age_s": age_s,
            "nodes": {**reports, "separate": own},
        }

    def _turn(self, tracks: Arrival | None) -> bool:
        """Do one thing, if there is any to do."""
        description = self.samples.description
        if self._work is not None and self._work.description is not description:
            self.close()
        if description.spec is None:
            if self.samples.ending is not None and tracks is not None:
                self._conclude(self.samples.ending)
            return False
        work = self._work = self._work or _Work(self, description)
        if work.step():
            return True
        if work.separator.complete:
            self.close()
            self._conclude(self._verdict())
            return False
        if not work.separator.awaits_result and self.samples.backlog:
            self._take_block(work)
            return True
        if not work.separator.awaits_result and self.samples.ending is None:
            return False
        if not self.samples.backlog and self.samples.ending is not None:
            work.separator.end_samples()
        return work.separator.complete or (tracks is not None and self._take_result(work, tracks))

    def _take_block(self, work: _Work) -> None:
        block = self.samples.backlog.pop().value
        if self._end is not None and block.start < self._end:
            self.counters["unordered_samples"] += len(block.samples)
            return
        self._pass_to(block.start)
        self._end = block.end
        work.separator.push(block)

    def _take_result(self, work: _Work, tracks: Arrival) -> bool:
        if not tracks.backlog:
            if tracks.ending is not None:
                work.separator.end_results()
            return tracks.ending is not None
        if work.tracker_session not in (None, tracks.description.tracker_session):
            self.close()  # a new tracker may give out the same ids
            return True
        work.tracker_session, item = tracks.description.tracker_session, tracks.backlog.pop()
        if tracks.description.spec == work.description.spec:
            work.separator.follow(item.value, item.candidates)
            self._windows += 1
        if self._windows >= (work.description.max_windows or math.inf):
            work.separator.end_results(tail=False)
        return True

    def _pass_to(self, index: int) -> None:
        if self._end is not None and index > self._end:
            self.counters["missing_samples"] += index - self._end
            if self.samples.description.live:
                missing = self.counters["missing_samples"]
                log.warning("the tracks' signals have a gap", stream=self.name, samples=missing)

    def _verdict(self) -> Ending:
        """A replay must be whole or fail."""
        ending = self.samples.ending
        if ending is not None and ending.end is not None and not self.samples.backlog:
            self._pass_to(ending.end)
        if (lost := self.counters["unwritten_samples"]) and not self.samples.description.live:
            message = f"{lost} separated samples could not be written: make room on the disk"
            return Ending(error=message)
        return ending or Ending()

    def _recover(self, error: Exception) -> None:
        """A live stream outlasts samples that upset its separator. Any other ends."""
        work, self._work, ending = self._work, None, failure(error)
        if work is not None:
            work.folder.close()
        running = self.samples.description.live and self.samples.ending is None
        if running and not isinstance(error, InputError):
            self.counters["errors"] += 1
            log.error("separation failed, and begins again", stream=self.name, cause=ending.error)
        else:
            self._conclude(ending)

    def _conclude(self, ending: Ending) -> None:
        self.ending = ending
        self._dismiss()
        counts = {name: self.counters[name] for name in _COUNTS}
        self.node.control.tell("separated", stream=self.name, counts=counts)
        if not self.node.control.supervised:
            log.info("separated", stream=self.name, **counts)
        told = self.node.control.supervised and ending is self.samples.ending  # by an earlier node
        if ending.error and not told:
            self.node.failed(self.name, ending)
        self.node.ended += self.name not in self.node.job.over

    def _dismiss(self) -> None:
        for arrival in filter(None, (self.samples, self.tracks)):
            arrival.backlog.clear()
            arrival.stopped = arrival.ending is None


class Separating(Receiver):
    inlet: PairedInlet

    def __init__(self, job: Job, control: Control) -> None:
        assert job.listen is not None
        inlet = PairedInlet(job.listen, job.keys, self._done, job.ports.get(job.listen))
        super().__init__(job, control, inlet)
        self.streams: dict[str, _Stream] = {}

    def serve(self) -> None:
        try:
            super().serve()
        except SystemExit:  # a signal to a node that runs alone
            for stream in self.streams.values():
                stream.close()
            raise

    def work(self) -> bool:
        self.control.excuse()  # a disk may take any time, and a new node would wait for it as well
        arrivals = self.inlet.arrivals
        for name in [
            name for name, s in self.streams.items() if s.samples is not arrivals.get(name)
        ]:
            self.streams.pop(name).close()
        for name in arrivals.keys() - self.streams.keys():
            self.streams[name] = _Stream(self, arrivals[name])
        return any([stream.advance() for stream in self.streams.values()])  # noqa: C419 - each turn

    def beat(self) -> dict[str, Health]:
        return {name: stream.health() for name, stream in self.streams.items()}

    def live(self) -> bool:
        return any(s.samples.description.live and s.ending is None for s in self.streams.values())

    def finished(self) -> bool:
        return self.job.streams is not None and self.ended >= self.job.streams

    def _done(self, name: str) -> bool:
        return name in self.streams and self.streams[name].ending is not None
