"""What candidates and tracks say of echoes and bursts. It goes beside their fixed tuples."""

from collections.abc import Sequence
from typing import Annotated, Any

from msgspec import Meta

from nodes.limits import MAX_INDEX
from pipeline.types import AnyTrack, Burst, Candidate, as_echo

_Place = Annotated[int, Meta(ge=0, le=MAX_INDEX)]
Marks = list[tuple[_Place, _Place, Annotated[int, Meta(ge=1, le=MAX_INDEX)]]]  # row, place, value
_Share = Annotated[float, Meta(ge=0, le=1)]
BurstRow = tuple[_Share, _Share, _Place]
BurstMarks = list[tuple[_Place, _Place, BurstRow]]
Weighed = tuple[Candidate, ...] | None

_CANDIDATE_ITEMS = 4


def pack_candidates(rows: Sequence[Weighed]) -> tuple[list[Any], Marks, BurstMarks]:
    """The candidates without their waveforms and bursts, and those."""
    plain = [row and [each[:_CANDIDATE_ITEMS] for each in row] for row in rows]
    return plain, _marks(rows, "waveform"), _marks(rows, "burst")


def pack_echoes(rows: Sequence[Sequence[AnyTrack]]) -> Marks:
    return _marks(rows, "echo_of")


def with_marks(rows: Sequence[Weighed], waveforms: Marks, bursts: BurstMarks) -> list[Weighed]:
    """Raises IndexError for a mark on no candidate."""
    marked = list(rows)
    fields: list[tuple[int, int, Any]] = [(row, at, {"waveform": n}) for row, at, n in waveforms]
    fields += [(row, at, {"burst": Burst(*burst)}) for row, at, burst in bursts]
    for row, place, field in fields:
        own = list(marked[row] or ())
        own[place] = own[place]._replace(**field)
        marked[row] = tuple(own)
    return marked


def with_echoes(rows: Sequence[tuple[AnyTrack, ...]], marks: Marks) -> list[tuple[AnyTrack, ...]]:
    """Raises IndexError for a mark on no track."""
    marked = list(rows)
    for row, place, source in marks:
        own = list(marked[row])
        own[place] = as_echo(own[place], source)
        marked[row] = tuple(own)
    return marked


def _marks(rows: Sequence[Sequence[Any] | None], name: str) -> list[tuple[int, int, Any]]:
    return [
        (row, place, value)
        for row, items in enumerate(rows)
        for place, each in enumerate(items or ())
        if (value := getattr(each, name))
    ]
