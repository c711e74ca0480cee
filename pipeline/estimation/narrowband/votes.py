"""Verdicts on what is at each place. One window's can err, so the recent ones decide together."""

from dataclasses import dataclass

from pipeline.kernels.manifold import Manifold
from pipeline.kernels.places import distance

_VOTES = 12  # the share is a running mean over about so many
FEW_VOTES = 3
_ENOUGH = 0.35  # a real source seldom draws a vote, so less than half will do
_SAME_PLACE = 0.5  # beams
_MEMORY_WINDOWS = 24


@dataclass(eq=False)
class Place:
    direction: complex
    seq: int  # of the last window that had it
    tilt: complex = 0j  # of the wavefront's amplitude, in the units of a step
    rate: complex = 0j  # its step in each hop
    windows: int = 1  # that have had it
    votes: int = 0
    share: float = 0.0


class Votes:
    """One stream's, on one question. `overlap` is window ÷ hop."""

    def __init__(self, overlap: float) -> None:
        self.overlap, self.seq = overlap, 0
        self._places: list[Place] = []
        self._cast: list[tuple[Place | None, Place]] = []

    def begin(self, seq: int) -> None:
        """Open a window's vote. If it is the same window again, its earlier votes are void."""
        if seq != self.seq and (self._places or self._cast):
            replaced = [before for before, _ in self._cast]
            places = [each for each in self._places if each not in replaced]
            places += [now for _, now in self._cast]
            self._places = [each for each in places if 0 < seq - each.seq <= _MEMORY_WINDOWS]
        self.seq, self._cast = seq, []

    def any_for(self) -> bool:
        return any(each.share > _ENOUGH for each in self._places)

    def all_against(self) -> bool:
        """Whether this window's places have been there for a while, with hardly a vote for."""
        return all(now.windows > FEW_VOTES and now.share < _ENOUGH / 3 for _, now in self._cast)

    def at(self, manifold: Manifold, direction: complex) -> Place | None:
        """What earlier windows had there."""
        gaps = [distance(manifold, direction, each.direction) for each in self._places]
        near = gaps and min(gaps) < _SAME_PLACE * manifold.beam
        return self._places[gaps.index(min(gaps))] if near else None

    def cast(self, before: Place | None, now: Place, vote: bool | None) -> bool:
        """Add this window's vote, unless it has none, and give the verdict."""
        if before is not None:
            now.windows, now.votes, now.share = before.windows + 1, before.votes, before.share
        if vote is not None:
            now.votes = min(now.votes + 1, _VOTES)
            now.share += (vote - now.share) / now.votes
        self._cast.append((before, now))
        return now.share > _ENOUGH
