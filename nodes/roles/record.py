"""The record node: samples in, SigMF on disk."""

from nodes.recording.parts import stream_base
from nodes.recording.recorder import Recorder
from nodes.runtime.control import Control
from nodes.runtime.job import Job
from nodes.runtime.relay import Flow, Relay, Stage
from nodes.wire.headers import Ending
from nodes.wire.items import Item


def serve(job: Job, control: Control) -> None:
    Relay(job, control, Recording, "samples").serve()


class Recording(Stage):
    def __init__(self, flow: Flow) -> None:
        super().__init__(flow)
        job, info = flow.relay.job, self.description.info
        base = job.options["base"]
        if job.streams != 1 and flow.name != "default":
            base = stream_base(base, flow.name)
        self._recorder = Recorder(base, info, job.options["rotate"]) if info else None
        if self._recorder is not None:
            self._recorder.counters = flow.counters

    def process(self, item: Item) -> tuple[()]:
        assert self._recorder is not None
        self._recorder.write(item.value, item.route)
        return ()

    def finish(self, ending: Ending) -> None:
        self.close()
        flow = self.flow
        flow.relay.control.tell("recorded", stream=flow.name, counts=flow.counters)
        if (lost := flow.counters["unrecorded_samples"]) and not self.description.live:
            flow.relay.failed(
                flow.name,
                Ending(error=f"{lost} samples could not be recorded: make room on the disk"),
            )

    def close(self) -> None:
        if self._recorder is not None:
            self._recorder.close()
