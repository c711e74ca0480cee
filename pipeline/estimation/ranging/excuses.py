"""The diagnosis knows only plane waves at one speed, and takes any other wave for a fault."""

from pipeline.diagnosis.monitor import MEMORY_WINDOWS
from pipeline.types import Span


class Excuses:
    """The problems that are dropped from a span: some always, and those of a signal that fits no
    plane wave for as long as a window may be recalled that another kind of wave has explained."""

    def __init__(self, *always: str) -> None:
        self._always, self._until = always, -1

    def explain(self, seq: int) -> None:
        self._until = seq + MEMORY_WINDOWS

    def made_for(self, span: Span) -> Span:
        dropped = self._always + ("no-direction", "large-aperture") * (span.seq <= self._until)
        return span._replace(flags=tuple(flag for flag in span.flags if flag not in dropped))
