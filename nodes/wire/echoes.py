"""What candidates, detections and tracks say beside their fixed tuples."""

from collections.abc import Sequence
from typing import Annotated, Any

from msgspec import Meta

from nodes.limits import MAX_INDEX
from pipeline.types import Burst, Candidate, Curvature, Wave, noted

_Place = Annotated[int, Meta(ge=0, le=MAX_INDEX)]
Marks = list[tuple[_Place, _Place, Annotated[int, Meta(ge=1, le=MAX_INDEX)]]]  # row, place, value
_Share = Annotated[float, Meta(ge=0, le=1)]
BurstRow = tuple[_Share, _Share, _Place]
BurstMarks = list[tuple[_Place, _Place, BurstRow]]
_Error = Annotated[float, Meta(ge=0, le=1e60)]
_Curvature = tuple[Annotated[float, Meta(ge=-1e60, le=1e60)], _Error, _Error]
CurvatureMarks = list[tuple[_Place, _Place, _Curvature]]
_Size = Annotated[float, Meta(ge=0, le=1e300)] | None
WaveMarks = list[tuple[_Place, _Place, tuple[_Size, _Size, _Size, _Size, _Size]]]
AngleMarks = list[tuple[_Place, _Place, Annotated[float, Meta(ge=-180, le=180)]]]
Weighed = tuple[Candidate, ...] | None

_CANDIDATE_ITEMS = 4


def pack_candidates(rows: Sequence[Weighed]) -> tuple[list[Any], Marks, BurstMarks, CurvatureMarks]:
    """The candidates without their waveforms, bursts and curvatures, and those."""
    plain = [row and [each[:_CANDIDATE_ITEMS] for each in row] for row in rows]
    return plain, marks_of(rows, "waveform"), marks_of(rows, "burst"), marks_of(rows, "curvature")


def with_marks(
    rows: Sequence[Weighed], waveforms: Marks, bursts: BurstMarks, curvatures: CurvatureMarks
) -> list[Weighed]:
    """Raises IndexError for a mark on no candidate."""
    marked = list(rows)
    fields: list[tuple[int, int, Any]] = [(row, at, {"waveform": n}) for row, at, n in waveforms]
    fields += [(row, at, {"burst": Burst(*burst)}) for row, at, burst in bursts]
    fields += [(row, at, {"curvature": Curvature(*own)}) for row, at, own in curvatures]
    for row, place, field in fields:
        own = list(marked[row] or ())
        own[place] = own[place]._replace(**field)
        marked[row] = tuple(own)
    return marked


def with_notes(
    rows: Sequence[tuple[Any, ...]], **marks: Marks | WaveMarks | AngleMarks | None
) -> list[tuple[Any, ...]]:
    """Detections or tracks, with each attribute's marks. Raises IndexError for a mark on none."""
    marked = list(rows)
    for name, given in marks.items():
        for row, place, value in given or ():
            own = list(marked[row])
            note = Wave(*value) if isinstance(value, tuple) else value
            own[place] = noted(own[place], **{name: note})
            marked[row] = tuple(own)
    return marked


def marks_of(rows: Sequence[Sequence[Any] | None], name: str) -> list[tuple[int, int, Any]]:
    return [
        (row, place, value)
        for row, items in enumerate(rows)
        for place, each in enumerate(items or ())
        if (value := getattr(each, name))
    ]
