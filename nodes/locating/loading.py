"""A results file, as the object that `locate` returns."""

from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict

from nodes.locating.found import Found, problems_of
from nodes.output.problems import StreamProblems
from nodes.reports.results import Angle, Followed, Record, Seen, read_as
from pipeline.errors import InputError
from pipeline.records import EXTENSIONS


class _Whole(BaseModel):
    """Keeps every field, and checks those that are used."""

    model_config = ConfigDict(extra="allow", allow_inf_nan=False)


class _Detection(Seen, _Whole):
    std_deg: float = 0.0
    snr_db: float | None = None
    bearing_deg: Angle | None = None


class _Track(Followed, _Whole):
    bearing_deg: Angle | None = None


class _Solver(_Whole):
    status: str


class _Record(Record, _Whole):
    detections: list[_Detection]  # type: ignore[assignment]
    tracks: list[_Track]  # type: ignore[assignment]
    solver: _Solver | None = None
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
    seen = (each for record in records for each in record["detections"] + record["tracks"])
    extensions = {name for each in seen for name in EXTENSIONS if name in each}
    return Found(records, problems_of(tally), path.name, extensions)
