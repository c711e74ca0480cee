"""The estimate node: windows in, detections out."""

import time
from functools import cached_property

from nodes.compiling import told_of_compiling
from nodes.output.spectra import stream_grid
from nodes.runtime.control import Control
from nodes.runtime.job import Job
from nodes.runtime.relay import Flow, Relay, Stage
from nodes.wire.items import Item
from pipeline.estimation.estimator import prepare
from pipeline.estimation.scanning import estimator_for
from pipeline.lean_scipy import load_blas
from pipeline.spectrum import SpatialSpectrum
from pipeline.types import Result, Window

_SPECTRUM_INTERVAL_S = 0.05
_SPECTRUM_SHARE = 0.05  # of this node's time, at most, for one stream's spectra
_CAPTURE_SPECTRA = 200  # spread over a capture besides, so that a brief replay leaves a picture


def serve(job: Job, control: Control) -> None:
    load_blas()
    with told_of_compiling(control.excuse, wideband := job.options.get("wideband")):
        prepare(wideband)
        Relay(job, control, Estimating, "windows", "estimates").serve()


class Estimating(Stage):
    def __init__(self, flow: Flow) -> None:
        super().__init__(flow)
        self._budget_s = self.description.time_budget_s
        self._began = self._spectrum_at = 0.0
        self._stride = 0
        if (spec := self.description.spec) is not None:
            if (info := self.description.info) and info.samples:
                self._stride = -(-spec.windows_due(info.samples) // _CAPTURE_SPECTRA)
            prepare(spec.plan.wideband)  # in case the first guess was wrong
            self._estimator = estimator_for(spec, None if self._budget_s is None else self._expired)

    def process(self, item: Item) -> tuple[Item]:
        self._began = time.monotonic()
        estimate, candidates = self._estimator.examine(item.value)
        wanted = self.flow.arrival.spectrum and (
            self._began >= self._spectrum_at
            or (self._stride and item.value.span.seq % self._stride == 0)
        )
        spectrum = self._spectrum(item.value) if wanted else None
        return (Item(Result(estimate, ()), item.born_ns, spectrum, candidates, item.pose),)

    def work_ahead(self) -> None:
        if self.description.spec is not None:
            self._estimator.work_ahead()

    def _expired(self) -> bool:
        return time.monotonic() - self._began > (self._budget_s or 0.0)

    @cached_property
    def _spatial_spectrum(self) -> SpatialSpectrum:
        spec = self.description.spec
        assert spec is not None
        return SpatialSpectrum(spec.array, stream_grid(spec))

    def _spectrum(self, window: Window) -> list[float]:
        began = time.process_time()
        power_db = self._spatial_spectrum.of(window)
        cost_s = time.process_time() - began
        self._spectrum_at = self._began + max(_SPECTRUM_INTERVAL_S, cost_s / _SPECTRUM_SHARE)
        self.flow.counters["spectra"] += 1
        return list(power_db.round(1).ravel().tolist())
