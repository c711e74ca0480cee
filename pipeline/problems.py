"""What can be seen to be wrong with the input, the array or the settings.

A problem travels in its window's `Span.flags`, so it reaches every place that the window does:
once as its code, and once more as "code:1,3" where it concerns some channels. The codes and their
words are in `pipeline.catalogue`. Any other flag is the input's own, and is only passed on.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import groupby
from typing import NamedTuple

from pipeline.catalogue import CATALOGUE
from pipeline.errors import for_caller
from pipeline.types import Span

_FLAG = re.compile(r"([a-z-]+)(?::([0-9]{1,4}(?:,[0-9]{1,4})*))?")


class Problem(NamedTuple):
    code: str
    channels: tuple[int, ...] = ()  # counted from 0


class Notice(NamedTuple):
    """A problem, as a person is told of it."""

    code: str
    channels: tuple[int, ...] = ()
    seen: str = ""  # with this case's figures; by default the catalogue's words

    @property
    def problem(self) -> Problem:
        return Problem(self.code, self.channels)

    @property
    def message(self) -> str:
        """What was seen, the likely cause and the remedy, on one line."""
        kind = CATALOGUE[self.code]
        where = f" ({name_channels(self.channels)})" if self.channels else ""
        return for_caller(f"{self.seen or kind.seen}{where}. {kind.cause}. {kind.remedy}.")


class ProblemWarning(UserWarning):
    """How `Pipeline` tells of a problem. `channels` is empty if it concerns none in particular."""

    def __init__(self, message: str, code: str = "", channels: tuple[int, ...] = ()) -> None:
        super().__init__(message)
        self.code, self.channels = code, channels


def flagged(span: Span, problems: Iterable[Problem]) -> Span:
    """`span`, with these problems among its flags."""
    return span._replace(flags=tuple(dict.fromkeys(span.flags + as_flags(problems))))


def as_flags(problems: Iterable[Problem]) -> tuple[str, ...]:
    flags = []
    for code, channels in problems:
        flags.append(code)
        if channels:
            flags.append(f"{code}:{','.join(map(str, channels))}")
    return tuple(flags)


@lru_cache(maxsize=256)
def read_flags(flags: tuple[str, ...]) -> tuple[tuple[str, ...], tuple[Problem, ...]]:
    """The flags without their lists of channels, and the problems among them."""
    bare: dict[str, None] = {}
    channels: dict[str, set[int]] = {}
    for flag in flags:
        if (match := _FLAG.fullmatch(flag)) and match[1] in CATALOGUE:
            flag, listed = match.groups()
            channels.setdefault(flag, set()).update(map(int, listed.split(",") if listed else ()))
        bare[flag] = None
    return tuple(bare), tuple(Problem(code, tuple(sorted(own))) for code, own in channels.items())


def name_channels(channels: tuple[int, ...]) -> str:
    """As in "channel 2" and "channels 0,2,4-7", which is how --select takes them."""
    parts = []
    for _, pairs in groupby(enumerate(channels), lambda pair: pair[1] - pair[0]):
        run = [str(channel) for _, channel in pairs]
        parts += [f"{run[0]}-{run[-1]}"] if len(run) > 2 else run
    return f"channel{'s' * (len(channels) > 1)} {','.join(parts)}"


@dataclass
class Occurrences:
    """One kind of problem, over a stream so far."""

    code: str
    seen: str = ""
    channels: set[int] = field(default_factory=set)
    windows: int = 0

    @property
    def notice(self) -> Notice:
        return Notice(self.code, tuple(sorted(self.channels)), self.seen)


class ProblemTally:
    """A stream's problems so far, which decides when a person is told: once for each kind, and
    again when a further channel is left out."""

    def __init__(self) -> None:
        self.found: dict[str, Occurrences] = {}

    def know(self, notices: Iterable[Notice]) -> None:
        """Take in problems that were told before any window came. Later codes are unknown here."""
        for code, channels, seen in notices:
            if code in CATALOGUE:
                self.found.setdefault(code, Occurrences(code, seen, set(channels)))

    def count(self, problems: Iterable[Problem]) -> list[Occurrences]:
        """Take in one window's problems, and give those that are news."""
        news = []
        for code, channels in problems:
            if (own := self.found.get(code)) is None:
                own = self.found[code] = Occurrences(code)
                news.append(own)
            elif CATALOGUE[code].leaves_out and not own.channels.issuperset(channels):
                news.append(own)
            own.channels.update(channels)
            own.windows += 1
        return news
