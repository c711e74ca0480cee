"""The separate node: samples and their tracks in, each track's and each beam's signal out.

It takes a stream's samples until they hold a window whose result it lacks, and then waits for that
result. What it has not taken stays in the links' queues, where a live stream sheds it. Live
audio waits for no result.
"""

import math
import time

import structlog

from nodes.errors import RunError
from nodes.runtime.control import Control
from nodes.runtime.health import Health, stream_state
from nodes.runtime.job import Job
from nodes.runtime.node import failure
from nodes.runtime.receiver import Receiver
from nodes.separated.messages import AUDIO, QUEUE
from nodes.separated.outputs import Outputs
from nodes.separated.pipe import Outflow
from nodes.separated.track import Origin
from nodes.transport.broadcast import Broadcast
from nodes.transport.inlet import Arrival
from nodes.transport.paired import PairedInlet
from nodes.transport.security import Keys
from nodes.transport.sockets import wait_for
from nodes.wire.headers import Description, Ending
from nodes.wire.topics import topic
from pipeline.errors import InputError
from pipeline.separation.looks import Look
from pipeline.separation.separator import Separator
from pipeline.types import noted

log = structlog.get_logger()

_SLICE_S = 0.02  # for which one stream may keep the others waiting, beyond the segment in hand
_FILE_COUNTS = ("files", "written_samples", "unwritten_samples")
_PIPE_COUNTS = ("unheard_samples", "unplaced_samples")


def serve(job: Job, control: Control) -> None:
    Separating(job, control).serve()


class _Work:
    """A separator, for one description of a stream and one life of its tracker."""

    def __init__(self, stream: "_Stream", description: Description) -> None:
        spec, info, node = description.spec, description.info, stream.node
        assert spec is not None
        # A file that is read flat out has no one waiting on the present, and can look further on.
        paced = stream.name in node.job.options.get("paced", ())
        timely = description.live or paced or info is None or info.samples is None
        prompt = node.audio is not None and timely
        self.description, self.outputs = description, stream.outputs
        self.hurried = prompt and description.live
        self.separator = Separator(
            spec,
            looks=node.looks,
            tracks=self.outputs.wants_tracks,
            prompt=prompt,
            live=self.hurried,
        )
        self.tracker_session: str | None = None
        rate_hz, heading_deg = spec.sample_rate_hz, description.heading_deg
        origin = Origin(stream.name, spec.real, rate_hz, heading_deg, description.live)
        self.outputs.open(origin, spec)

    def step(self) -> bool:
        if (progress := self.separator.step()) is not None:
            self.outputs.take(progress)
        return progress is not None

    def finish(self) -> None:
        self.separator.end_samples()
        self.separator.end_results()
        while self.step():
            pass
        self.outputs.close()


class _Stream:
    """One session of a stream. `missing_samples` counts the input's that never got here."""

    def __init__(self, node: "Separating", samples: Arrival) -> None:
        self.node, self.samples, self.name = node, samples, samples.name
        self.counters = samples.counters
        self.outputs = Outputs(
            self.name,
            node.job.options["folder"],
            node.audio,
            node.looks,
            self.counters,
            lambda: node.waits_for_readers and not samples.description.live,
        )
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
        waits = work.separator.awaits_result and (not work.hurried or (tracks and tracks.backlog))
        if not waits and self.samples.backlog:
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
            result = item.value
            if item.pose is not None:  # for the bearings in the tracks' files
                posed = (noted(each, heading_deg=item.pose.heading_deg) for each in result.tracks)
                result = result._replace(tracks=tuple(posed))
            work.separator.follow(result, item.candidates)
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
            self.outputs.close()
        running = self.samples.description.live and self.samples.ending is None
        if running and not isinstance(error, InputError):
            self.counters["errors"] += 1
            log.error("separation failed, and begins again", stream=self.name, cause=ending.error)
        else:
            self._conclude(ending)

    def _conclude(self, ending: Ending) -> None:
        self.ending = ending
        self._dismiss()
        self.node.ended += self.name not in self.node.job.over
        self.outputs.end(ending.error, self.node.finished())
        counts = {name: self.counters[name] for name in self.node.counted}
        self.node.control.tell("separated", stream=self.name, counts=counts)
        if not self.node.control.supervised:
            log.info("separated", stream=self.name, **counts)
        told = self.node.control.supervised and ending is self.samples.ending  # by an earlier node
        if ending.error and not told:
            self.node.failed(self.name, ending, stillborn=ending.bad_input and self._end is None)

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
        options = job.options
        self.looks = [Look(*each) for each in options.get("beams", ())]
        self.audio: Outflow | Broadcast | None = None
        self.counted = [*_FILE_COUNTS * (options["folder"] is not None), "missing_samples"]
        if (address := options.get("audio")) == "-":
            self.audio = Outflow(1)
            self.counted += ["audio_samples", *_PIPE_COUNTS]
        elif address is not None:
            keys = Keys(options["key"], tuple(options["allow"]), None, options["insecure"])
            self.audio = Broadcast(address, keys, QUEUE, job.ports.get(address))
            self.counted += ["audio_samples"]
        self._awaited: int = options.get("subscribers", 0)
        self._reader_left = False

    @property
    def waits_for_readers(self) -> bool:
        """Whether a replay must lose none of its audio."""
        return (
            not self.control.stop.is_set() if isinstance(self.audio, Outflow) else self._awaited > 0
        )

    def serve(self) -> None:
        broadcast = self.audio if isinstance(self.audio, Broadcast) else None
        if broadcast is not None and not self.job.restarts:
            log.info("serving audio", address=broadcast.address, awaited_subscribers=self._awaited)
            while broadcast.subscribers(topic(AUDIO, None)) < self._awaited:
                wait_for([broadcast.socket], 1.0)
                broadcast.refresh()
        try:
            super().serve()
            self._see_to_audio()
        except (SystemExit, BrokenPipeError):  # the end of a node that runs alone
            for stream in self.streams.values():
                stream.close()
            raise
        finally:
            if broadcast is not None:
                replays = not any(s.samples.description.live for s in self.streams.values())
                broadcast.close(math.inf if self._awaited and replays and self.finished() else 0.5)

    def work(self) -> bool:
        self.control.excuse()  # a disk may take any time, and a new node would wait for it as well
        self._see_to_audio()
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

    def _see_to_audio(self) -> None:
        """A pipe that its reader closes stops the run in good order."""
        if isinstance(self.audio, Broadcast):
            self.audio.refresh()
        elif self.audio is not None and (error := self.audio.error) and not self._reader_left:
            if not isinstance(error, BrokenPipeError):
                raise RunError(f"cannot write the audio ({error.strerror}): check where it goes")
            if not self.control.supervised:
                raise error
            self._reader_left = True
            self.control.tell("unread")

    def _done(self, name: str) -> bool:
        return name in self.streams and self.streams[name].ending is not None
