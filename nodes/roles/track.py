"""The track node: detections in, the same with their tracks out."""

import secrets

from msgspec.structs import replace

from nodes.runtime.control import Control
from nodes.runtime.job import Job
from nodes.runtime.relay import Flow, Relay, Stage
from nodes.wire.items import Item
from pipeline.lean_scipy import assignment_solver
from pipeline.tracking.scanning import result_of, tracker_for
from pipeline.types import Findings


def serve(job: Job, control: Control) -> None:
    assignment_solver()  # or the first contested assignment would wait for it
    Relay(job, control, Tracking, "estimates", "tracks").serve()


class Tracking(Stage):
    """A live stream's ids go on from the last that any of its trackers is known to have given."""

    def __init__(self, flow: Flow) -> None:
        super().__init__(flow)
        self._seq = -1
        self._last_id = flow.relay.control.memory.row(flow.name)
        if (spec := self.description.spec) is not None:
            self._tracker = tracker_for(spec, self._last_id[0] + 1 if self.description.live else 1)
            self.description = replace(self.description, tracker_session=secrets.token_hex(4))

    def process(self, item: Item) -> tuple[Item, ...]:
        estimate = item.value.estimate
        if estimate.span.seq <= self._seq:
            self.flow.counters["unordered_windows"] += 1
            return ()
        self._seq = estimate.span.seq
        result = result_of(self._tracker, Findings(estimate, item.candidates), item.pose)
        self._last_id[0] = self._tracker.next_id - 1
        # A separate node traces a new track back through the candidates.
        candidates = item.candidates if self.flow.relay.separator else None
        return (Item(result, item.born_ns, item.spectrum, candidates, item.pose),)
