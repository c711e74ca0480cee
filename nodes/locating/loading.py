"""A results file, as the object that `locate` returns."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field

from nodes.locating.found import Found, problems_of
from nodes.output.formats import OPTIONAL_COLUMNS
from nodes.output.problems import StreamProblems
from nodes.reports.results import Angle, Followed, Record, Seen, read_as
from pipeline.errors import InputError
from pipeline.records import RANGE_FIELDS

_Size = Annotated[float, Field(ge=1e-30, le=1e30)]
_Error = Annotated[float, Field(ge=0, le=1e100)]


class _Whole(BaseModel):
    """Keeps every field, and checks those that are used."""

    model_config = ConfigDict(extra="allow", allow_inf_nan=False)


class _Source(_Whole):
    bearing_deg: Angle | None = None
    range_m: _Size | None = None
    range_std_m: _Error | None = None
    beyond_m: _Error | None = None
    speed_m_s: _Size | None = None
    speed_std_m_s: _Error | None = None


class _Detection(Seen, _Source):
    std_deg: float = 0.0
    snr_db: float | None = None


class _Track(Followed, _Source):
    pass


class _Solver(_Whole):
    status: str


class _Record(Record, _Whole):
    detections: list[_Detection]  # type: ignore[assignment]
    tracks: list[_Track]  # type: ignore[assignment]
    solver: _Solver | None = None
    station: dict[str, float] = {}
    lost_windows: int = 0
    flags: list[str] = []
    problem_channels: dict[str, list[int]] = {}


def read_found(path: Path, stream: str | None) -> Found:
    records: list[dict[str, Any]] = []
    tally = StreamProblems()
    for checked in read_as(_Record, path, stream):
        usual = {"v": 1, "stream": checked.stream, "solver": {"status": ""}}
        records.append(usual | checked.model_dump(exclude_unset=True, exclude_none=True))
        if checked.stream != (first := records[0]["stream"]):
            raise InputError(
                f"{path} holds several streams, such as {first!r} and {checked.stream!r}: "
                "choose one with --stream"
            )
        tally.read(records[-1])
    parts = (x for r in records for x in (*r["detections"], *r["tracks"], r.get("station", {})))
    extensions = {name for each in parts for name in each if name in OPTIONAL_COLUMNS}
    if extensions & {*RANGE_FIELDS}:
        extensions |= {*RANGE_FIELDS}
    return Found(records, problems_of(tally), path.name, extensions)
