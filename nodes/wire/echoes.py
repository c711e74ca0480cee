"""What candidates, detections and tracks say beside their fixed tuples."""

from collections.abc import Iterable, Sequence
from typing import Annotated, Any

from msgspec import Meta

from nodes.limits import MAX_INDEX
from pipeline.types import Burst, Candidate, Curvature, Result, Wave, noted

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
_OF_CANDIDATES = "waveforms", "bursts", "curvatures"  # the keys of their further items
_OF_TRACKS = "echoes", "track_waves", "behind"


def pack_candidates(rows: Sequence[Weighed]) -> tuple[list[Any], dict[str, Any]]:
    """The candidates without their waveforms, bursts and curvatures, and any marks of those."""
    plain = [row and [each[:_CANDIDATE_ITEMS] for each in row] for row in rows]
    marks: dict[str, Any] = {}
    for row, candidates in enumerate(rows):
        for place, each in enumerate(candidates or ()):
            if any(values := each[_CANDIDATE_ITEMS:]):
                _mark(marks, row, place, zip(_OF_CANDIDATES, values, strict=True))
    return plain, marks


def pack_notes(results: Sequence[Result]) -> dict[str, Any]:
    """Any marks of their detections' and tracks' attributes."""
    marks: dict[str, Any] = {}
    for row, (estimate, tracks) in enumerate(results):
        for place, seen in enumerate(estimate.detections):
            if seen.wave:
                _mark(marks, row, place, [("detection_waves", seen.wave)])
        for place, track in enumerate(tracks):
            values = track.echo_of, track.wave, track.behind_deg
            if any(values):
                _mark(marks, row, place, zip(_OF_TRACKS, values, strict=True))
    return marks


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


def _mark(marks: dict[str, Any], row: int, place: int, values: Iterable[tuple[str, Any]]) -> None:
    for key, value in values:
        if value:
            marks.setdefault(key, []).append((row, place, value))
