"""What can be seen to be wrong with the input, the array or the settings.

A problem travels in its window's `Span.flags`, so it reaches every place that the window does:
once as its code, and once more as "code:1,3" where it concerns some channels.
"""

from collections.abc import Iterable
from typing import NamedTuple

from pipeline.types import Span


class Problem(NamedTuple):
    code: str
    channels: tuple[int, ...] = ()  # counted from 0


def flagged(span: Span, problems: Iterable[Problem]) -> Span:
    """`span`, with these problems among its flags."""
    flags = list(span.flags)
    for code, channels in problems:
        flags.append(code)
        if channels:
            flags.append(f"{code}:{','.join(map(str, channels))}")
    return span._replace(flags=tuple(dict.fromkeys(flags)))
