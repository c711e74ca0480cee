"""A scenario, played as an input."""

from dataclasses import replace
from typing import Any

from nodes.samples.info import SourceInfo
from nodes.sources.base import InputOptions, Source
from pipeline.array.measured import MeasuredArray
from pipeline.array.spatial import SpatialArray
from pipeline.simulation.scenario import Scenario
from pipeline.simulation.simulator import Simulator
from pipeline.types import Block


def searched_in(scenario: Scenario) -> dict[str, Any]:
    """The fields of a `SourceInfo` that tell a receiver what this scene needs of it."""
    elements = getattr(scenario.array, "elements", None)
    return {"elements": elements, "range_m": scenario.range_m, "speeds_m_s": scenario.speeds_m_s}


class SimulatedSource(Source):
    """Gives samples as fast as they are asked for; `open_source` adds the pace."""

    scenario: Scenario

    def __init__(self, scenario: Scenario, options: InputOptions) -> None:
        super().__init__()
        self.scenario = self._played = scenario
        if isinstance(array := scenario.array, MeasuredArray):
            # That is too large for every message, and the truth is the same at any array.
            plain = SpatialArray.circle(max(array.sensors, 3), array.aperture / 2, array.speed_m_s)
            self.scenario = replace(scenario, array=plain, calibration=None)
        start_s = options.start_s or 0.0
        start = min(start_s * (options.sample_rate_hz or scenario.sample_rate_hz), 2**60)
        self._blocks = Simulator(scenario).blocks(start=round(start))

    def describe(self, timeout_s: float) -> SourceInfo:
        scenario, array = self._played, self._played.array
        runs = Simulator(scenario).runs(0, scenario.samples)
        info = SourceInfo(
            channels=array.sensors,
            real=scenario.real,
            sample_rate_hz=scenario.sample_rate_hz,
            centre_hz=scenario.frequency_hz,
            samples=None if scenario.repeat else sum(map(len, runs)),
        )
        if isinstance(array, MeasuredArray):  # whose positions alone would give wrong angles
            return replace(info, calibration=scenario.calibration)
        return replace(
            info,
            positions_m=array.positions if array.speed_m_s else None,
            speed_m_s=array.speed_m_s,
            positions_wavelengths=None if array.speed_m_s else array.positions,
            elevation_deg=getattr(array, "elevation_deg", None),
            **searched_in(scenario),
        )

    def read(self, timeout_s: float) -> Block:
        block = next(self._blocks, None)
        if block is None:
            raise EOFError
        return block

    def close(self) -> None:
        """Nothing is held open."""
