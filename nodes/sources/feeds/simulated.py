"""A scenario, played as an input."""

from typing import Any

from nodes.samples.info import SourceInfo
from nodes.sources.base import InputOptions, Source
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
        self.scenario = scenario
        start_s = options.start_s or 0.0
        start = min(start_s * (options.sample_rate_hz or scenario.sample_rate_hz), 2**60)
        self._blocks = Simulator(scenario).blocks(start=round(start))

    def describe(self, timeout_s: float) -> SourceInfo:
        scenario, array = self.scenario, self.scenario.array
        runs = Simulator(scenario).runs(0, scenario.samples)
        return SourceInfo(
            channels=array.sensors,
            real=scenario.real,
            sample_rate_hz=scenario.sample_rate_hz,
            centre_hz=scenario.frequency_hz,
            positions_m=array.positions if array.speed_m_s else None,
            speed_m_s=array.speed_m_s,
            positions_wavelengths=None if array.speed_m_s else array.positions,
            samples=None if scenario.repeat else sum(map(len, runs)),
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
