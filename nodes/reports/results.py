"""The results that `doastream run` and `doastream listen` write, read back one at a time."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, TypeVar

from pydantic import BaseModel, Field

from nodes.reports.lines import parse
from nodes.reports.table import Numbered, read_values
from pipeline.errors import InputError

Angle = Annotated[float, Field(ge=-360, le=360)]
Elevation = Annotated[float, Field(ge=-90, le=90)]
Hertz = Annotated[float, Field(ge=-1e18, le=1e18)]
Positive = Annotated[float, Field(ge=0, le=1e300)]
Metres = Annotated[float, Field(ge=-1e18, le=1e18)]
Time = Annotated[float, Field(ge=-1e18, le=1e18)]

_KIND = "the results of `doastream run`"


class Seen(BaseModel):
    angle_deg: Angle
    elevation_deg: Elevation | None = None
    frequency_hz: Hertz | None = None
    bandwidth_hz: Hertz | None = None
    bearing_deg: Angle | None = None
    range_m: Positive | None = None
    speed_m_s: Positive | None = None


class Followed(Seen):
    id: int
    std_deg: float = Field(0.0, ge=0, allow_inf_nan=False)
    coasting: bool = False
    echo_of: int | None = None


class Placed(BaseModel):
    latitude_deg: Elevation | None = None
    longitude_deg: Angle | None = None
    x_m: Metres | None = None
    y_m: Metres | None = None


class Record(BaseModel):
    """The fields of one window that reports use."""

    stream: str = "default"
    seq: int = Field(ge=0, lt=2**63)
    start: int = Field(ge=0, lt=2**63)
    end: int = Field(ge=0, lt=2**63)
    time: Time
    detections: list[Seen]
    tracks: list[Followed]


AnyRecord = TypeVar("AnyRecord", bound=Record)


def read_results(path: Path, stream: str | None = None) -> Iterator[Record]:
    """The windows of one stream, or of all, from JSON Lines or CSV."""
    return read_as(Record, path, stream)


def read_as(model: type[AnyRecord], path: Path, stream: str | None) -> Iterator[AnyRecord]:
    yield from records_of(model, read_values(path), path, stream)


def records_of(
    model: type[AnyRecord], values: Numbered, path: Path, stream: str | None
) -> Iterator[AnyRecord]:
    """Status lines, which have no `seq`, are passed over."""
    names: set[str] = set()
    for number, value in values:
        if "seq" in value:
            record = parse(model, value, path, number, _KIND)
            names.add(record.stream)
            if stream in (None, record.stream):
                yield record
        elif "time" in value and "sources" in value and "tracks" not in value:
            raise InputError(f"{path} holds truth: give {_KIND} in its place")
        elif "fixes" in value:
            raise InputError(f"{path} holds fixes, which `doastream fix` draws: give {_KIND}")
    if stream is not None and stream not in names:
        held = ", ".join(map(repr, sorted(names)[:20])) or "none"
        raise InputError(f"{path} has no stream {stream!r}: give --stream one that it has ({held})")
