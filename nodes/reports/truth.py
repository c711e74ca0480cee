"""The truth file, version 1: an optional line with the scenario, then one line for each time."""

from pathlib import Path

import orjson
from pydantic import BaseModel, Field

from nodes.reports.lines import parse, read_objects
from nodes.reports.results import Placed, Seen, Time
from nodes.scenarios.schema import ScenarioFile, scenario_keys
from pipeline.array.directions import wrapped_deg
from pipeline.errors import InputError
from pipeline.metrics.truth import Truth
from pipeline.simulation.scenario import AnyTrueSource, ExtendedTrueSource, TrueSource
from pipeline.simulation.truths import detailed

_DETAILS = {"range_m", "speed_m_s", *Placed.model_fields}
_KIND = "a truth file, such as `doastream simulate` writes"


class _Source(Seen, Placed):
    id: int
    snr_db: float = Field(0.0, ge=-1000, le=1000)

    def source(self) -> AnyTrueSource:
        plain = TrueSource(self.id, float(wrapped_deg(self.angle_deg)), self.snr_db)
        details = self.model_dump(include=_DETAILS, exclude_none=True)
        if self.elevation_deg is None:
            return detailed(plain, details)
        return detailed(ExtendedTrueSource(*plain, self.elevation_deg), details)


class _Row(BaseModel):
    sources: list[_Source]
    time: Time


def write_truth(path: Path, truth: Truth) -> None:
    with path.open("wb") as file:
        if truth.scenario:
            file.write(orjson.dumps({"v": 1, "scenario": scenario_keys(truth.scenario)}) + b"\n")
        for time_s, row in zip(truth.times_s, truth.rows, strict=True):
            sources = [source._asdict() for source in row]
            file.write(orjson.dumps({"v": 1, "time": time_s, "sources": sources}) + b"\n")


def read_truth(path: Path) -> Truth:
    scenario = None
    times_s: list[float] = []
    rows = []
    for number, value in read_objects(path):
        if "scenario" in value:
            scenario = parse(ScenarioFile, value["scenario"], path, number, _KIND).scenario()
            continue
        row = parse(_Row, value, path, number, _KIND)
        if times_s and row.time <= times_s[-1]:
            raise InputError(f"{path}, line {number}: time does not increase: put rows in order")
        if len({source.id for source in row.sources}) < len(row.sources):
            raise InputError(f"{path}, line {number}: two sources share an id: give each its own")
        times_s.append(row.time)
        rows.append(tuple(each.source() for each in row.sources))
    if not rows:
        raise InputError(f"{path} holds no times: give {_KIND}")
    return Truth(tuple(times_s), tuple(rows), scenario if scenario and scenario.sources else None)
