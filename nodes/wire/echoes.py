"""What candidates and tracks say of echoes. It goes beside them, since their tuples are fixed."""

from collections.abc import Sequence
from typing import Annotated, Any

from msgspec import Meta

from nodes.limits import MAX_INDEX
from pipeline.types import AnyTrack, Candidate, as_echo

_Place = Annotated[int, Meta(ge=0, le=MAX_INDEX)]
Marks = list[tuple[_Place, _Place, Annotated[int, Meta(ge=1, le=MAX_INDEX)]]]  # row, place, value
Weighed = tuple[Candidate, ...] | None

_CANDIDATE_ITEMS = 4


def pack_candidates(rows: Sequence[Weighed]) -> tuple[list[Any], Marks]:
    """The candidates without their waveforms, and those."""
    plain = [row and [each[:_CANDIDATE_ITEMS] for each in row] for row in rows]
    return plain, _marks(rows, "waveform")


def pack_echoes(rows: Sequence[Sequence[AnyTrack]]) -> Marks:
    return _marks(rows, "echo_of")


def with_waveforms(rows: Sequence[Weighed], marks: Marks) -> list[Weighed]:
    """Raises IndexError for a mark on no candidate."""
    marked = list(rows)
    for row, place, waveform in marks:
        own = list(marked[row] or ())
        own[place] = own[place]._replace(waveform=waveform)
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


def _marks(rows: Sequence[Sequence[Any] | None], name: str) -> Marks:
    return [
        (row, place, value)
        for row, items in enumerate(rows)
        for place, each in enumerate(items or ())
        if (value := getattr(each, name))
    ]
