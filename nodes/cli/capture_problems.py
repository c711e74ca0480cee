"""The problems that `doastream info` finds: a run's own checks, and a survey of all the samples."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

from nodes.samples.blocks import cut
from nodes.sources.captures.survey import Survey
from nodes.sources.geometry.devices import boards_without
from pipeline.catalogue import CATALOGUE
from pipeline.diagnosis.monitor import ArrayMonitor
from pipeline.front.windower import Windower
from pipeline.problems import Notice, ProblemTally, name_channels, read_flags
from pipeline.spec import StreamSpec
from pipeline.types import Block

Entry = dict[str, Any]

_MOST_WINDOWS, _MOST_VALUES = 512, 1 << 25  # at the start, and so a second or two of work
_PIECE_WINDOWS = 16
# Entries had these kinds before problems had codes, and keep them.
_KINDS = {
    "dead-channel": "dead",
    "clipping": "clipped",
    "invalid-samples": "non-finite",
    "aliased-sector": "aliasing",
    "overdrive": "flagged",
}


class Trial:
    """Puts the first windows through a run's checks. None of them needs the solver.

    Without `geometry`, that of `spec` is a stand-in, and the array's response is not judged.
    """

    def __init__(self, spec: StreamSpec, geometry: bool) -> None:
        self.windows = 0
        self._windower, self._tally = Windower(spec), ProblemTally()
        self._monitor = ArrayMonitor(spec) if geometry else None
        self._piece = _PIECE_WINDOWS * spec.plan.hop_samples
        self._samples_left = max(_MOST_VALUES // spec.array.sensors, spec.plan.window_samples)
        self._tally.know(spec.notices())

    @property
    def notices(self) -> list[Notice]:
        return [own.notice for own in self._tally.found.values()]

    def passing(self, blocks: Iterable[Block]) -> Iterator[Block]:
        """The same blocks, once they have been looked at."""
        for block in blocks:
            for at in range(block.start, block.end, self._piece):
                if self.windows >= _MOST_WINDOWS or self._samples_left <= 0:
                    break
                piece = cut(block, at, min(at + self._piece, block.end), None)
                self._examine(replace(piece, utc_ns=None, flags=()))
            yield block

    def _examine(self, block: Block) -> None:
        self._samples_left -= block.samples.size // block.samples.shape[1]
        for window in self._windower.push(block):
            self.windows += 1
            checked = self._monitor.check(window) if self._monitor else window
            self._tally.count(read_flags(checked.span.flags)[1])


def entry(kind: str, message: str, channel: int | None = None) -> Entry:
    """A finding that no run raises, and that so has no code."""
    channels = [] if channel is None else [channel]
    return {
        "kind": kind,
        "channel": channel,
        "message": message,
        "problem": None,
        "channels": channels,
    }


def entries(found: Survey, notices: Iterable[Notice], maybe_a_board: bool) -> list[Entry]:
    """One for each channel of each problem, and one for a problem that has no channels."""

    def words(notice: Notice) -> str:
        if maybe_a_board and notice.code == "dead-channel":
            return _as_spare(notice, len(found.channels)) or notice.message
        return notice.message

    merged: dict[str, Notice] = {}
    for notice in (*_surveyed(found), *notices):
        first = merged.setdefault(notice.code, notice)
        merged[notice.code] = first._replace(
            channels=tuple(sorted({*first.channels, *notice.channels}))
        )
    listed = [
        entry(_KINDS.get(notice.code, notice.code), words(notice), channel)
        | {"problem": notice.code, "channels": list(notice.channels)}
        for notice in merged.values()
        for channel in notice.channels or (None,)
    ]
    listed += _uncoded(found)
    return sorted(listed, key=lambda each: (each["channel"] is None, each["channel"] or 0))


def _as_spare(dead: Notice, inputs: int) -> str | None:
    if not (boards := boards_without(dead.channels, inputs)):
        return None
    return (
        f"nothing is on {name_channels(dead.channels)}. That is as it should be on a "
        f"{' or '.join(boards)}, which has no microphone there: name the board with --array. On "
        "any other array, check the sensor, or leave it out with --select."
    )


def _surveyed(found: Survey) -> Iterator[Notice]:
    def having(fault: str) -> tuple[int, ...]:
        return tuple(m for m, channel in enumerate(found.channels) if getattr(channel, fault))

    if dead := having("dead"):
        yield Notice("dead-channel", dead, "a run would leave out dead channels")
    if clipped := having("clipped"):
        values = sum(channel.clipped for channel in found.channels)
        yield Notice("clipping", clipped, f"{values:,} values are clipped")
    if invalid := having("non_finite"):
        seen = f"NaN or infinity is in {found.non_finite_samples:,} of the snapshots"
        yield Notice("invalid-samples", invalid, seen)
    for problem in read_flags(tuple(found.flagged_samples))[1]:
        yield Notice(*problem)


def _uncoded(found: Survey) -> Iterator[Entry]:
    for index, channel in enumerate(found.channels):
        if (original := channel.duplicate_of) is not None:
            message = f"channel {index} is a duplicate of channel {original}: check the routing"
            yield entry("duplicated", message, index)
    if found.gaps:
        missing = found.end - found.start - found.samples
        yield entry(
            "gaps", f"{missing} samples are missing, in {found.gaps} gap{'s' * (found.gaps > 1)}"
        )
    for flag, count in found.flagged_samples.items():
        if flag.partition(":")[0] not in CATALOGUE:
            yield entry("flagged", f"{count} samples are flagged {flag}")
