"""The window node: samples in, covariance windows out."""

from collections.abc import Iterator

from nodes.limits import MAX_BATCH
from nodes.runtime.control import Control
from nodes.runtime.job import Job
from nodes.runtime.memory import Memory
from nodes.runtime.relay import Flow, Relay, Stage
from nodes.samples.blocks import cut
from nodes.wire.headers import Ending
from nodes.wire.items import Item
from pipeline.errors import InputError
from pipeline.front.scanning import prepare_scan
from pipeline.front.windower import Windower
from pipeline.station.route import Waypoint, extended, pose_at

_PIECE_BYTES = 1 << 22  # of the windows made at one time


def serve(job: Job, control: Control) -> None:
    if job.options.get("scan"):  # before the samples begin. No other stream needs Numba here
        from pipeline.kernels.progress import when_compiling

        with when_compiling(lambda _: control.excuse()):
            prepare_scan()
    Relay(job, control, Windowing, "samples", "windows").serve()


class Windowing(Stage):
    def __init__(self, flow: Flow) -> None:
        super().__init__(flow)
        self._spec = spec = self.description.spec
        self._route: list[Waypoint] = []
        self._made_ns = 0  # when the samples were born of which windows were last made
        # The end of the last block, and the samples lost before it, through restarts of this node.
        control = flow.relay.control
        self._count = (control.memory if control.supervised else Memory()).row(flow.name)
        if control.supervised or not self.description.live:
            self._count[0] = self._count[0] or self.description.start
        flow.counters["lost_samples"] = self._count[1]
        if spec is not None:
            self._windower = Windower(spec)
            windows = _PIECE_BYTES // (16 * spec.plan.bins * spec.array.sensors**2)
            self._piece = spec.plan.hop_samples * min(max(windows, 1), MAX_BATCH)

    def process(self, item: Item) -> Iterator[Item]:
        block, counters = item.value, self.flow.counters
        if self._spec is None or block.start < self._count[0]:
            counters["unordered_samples"] += block.length
            return
        self._move(block.start, block.end)
        if block.centre_hz:
            counters["centre_hz"] = round(block.centre_hz)
        if item.route:
            since = block.start - 2 * self._spec.plan.window_samples
            self._route = extended(self._route, item.route, since)
        windower, route = self._windower, self._route
        for start in range(block.start, block.end, self._piece):
            stop = min(start + self._piece, block.end)
            invalid, skipped = windower.invalid_samples, windower.skipped_windows
            skip = self._skips(item.born_ns)
            windows = windower.push(cut(block, start, stop, self._spec.sample_rate_hz), skip)
            skipped = windower.skipped_windows - skipped
            counters["windows"] += len(windows) + skipped
            if skipped:
                counters["shed_windows"] += skipped
            if windower.invalid_samples > invalid:
                counters["invalid_samples"] += windower.invalid_samples - invalid
            for window in windows:
                pose = pose_at(route, (window.span.start + window.span.end) / 2) if route else None
                yield Item(window, item.born_ns, None, None, pose)

    def _skips(self, born_ns: int) -> bool:
        """While a later node is behind, but never for so long that all its windows are stale."""
        substream, max_wait_s = self.flow.substream, self.description.max_wait_s or 0.0
        if substream and substream.behind and 0 <= born_ns - self._made_ns < max_wait_s * 1e9:
            return True
        self._made_ns = born_ns
        return False

    def figures(self) -> dict[str, float]:
        return {} if self._spec is None else self._windower.levels.in_db()

    def finish(self, ending: Ending) -> None:
        if ending.end is not None and ending.end > self._count[0]:
            self._move(ending.end, ending.end)
        whole = ending.end is not None and not self.description.live
        if whole and self._spec is not None and not self.flow.counters["windows"]:
            raise InputError(
                f"the input has no whole window of {self._spec.plan.window_samples} samples in its "
                f"{self._count[0] - self.description.start}: "
                "give a longer one or a shorter --window"
            )

    def _move(self, start: int, end: int) -> None:
        count = self._count
        if count[0] or self.flow.relay.control.supervised:  # else we have joined it under way
            count[1] += start - count[0]
        count[0], self.flow.counters["lost_samples"] = end, count[1]
