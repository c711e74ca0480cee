"""Which tracks carry another's waveform. One window can err, so each detection is a vote."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from pipeline.tracking.target import Target
from pipeline.types import AnyTrack, Candidate, as_echo

_VOTES = 8  # the share of votes is a running mean over about so many
_OVERTAKING_DB = 1.0  # by which an echo must outdo its source to take its place


def count_votes(candidates: Sequence[Candidate], owners: Mapping[int, Target]) -> None:
    """`owners` has the target that each candidate went to, by its index."""
    sharing = defaultdict(list)
    for index, target in owners.items():
        sharing[candidates[index].waveform or -1 - index].append(target)
    for targets in sharing.values():
        source = max(targets, key=lambda t: t.power_db + _OVERTAKING_DB * (not t.is_echo))
        for target in targets:
            if target is source and target.source not in (None, *owners.values()):
                target.source, target.votes = None, 0  # it is all that is left of its waveform
            target.votes = min(target.votes + 1, _VOTES)
            target.echo_share += ((target is not source) - target.echo_share) / target.votes
            target.source = target.source if target is source else source


def marked(tracks: Sequence[AnyTrack], targets: Sequence[Target]) -> list[AnyTrack]:
    """An echo names a track among these that is no echo itself."""
    named = {t.id: t.source.id for t in targets if t.source and t.is_echo}
    sources = {track.id for track in tracks} - named.keys()
    firsts = {echo: named.get(of, of) for echo, of in named.items()}
    return [as_echo(t, of if (of := firsts.get(t.id)) in sources else None) for t in tracks]
