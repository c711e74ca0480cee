"""What a column's title says: that it is an index or a time, and in which unit."""

import re
from collections.abc import Sequence

_NOT_CHANNEL = re.compile(
    r"(t|n|#|no|nr|idx|index|row|sample|samples|snapshot|time|timestamp|date|datetime|seconds|"
    r"unnamed: 0|sample[ _](index|number))?([ _]*[(\[_/ ]\s*(s|sec|[mnuµ\ufffd]s)[)\]]?)?"
)
_TIME_WORDS = {"t", "time", "times", "timestamp", "timestamps", "elapsed", "runtime", "uptime"}
_PREFIXES = {"": 1.0, "m": 1e-3, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "\ufffd": 1e-6, "n": 1e-9}
_PREFIXES |= {"milli": 1e-3, "micro": 1e-6, "nano": 1e-9}
_SECONDS = {
    prefix + word: seconds
    for prefix, seconds in _PREFIXES.items()
    for word in ("s", "sec", "secs", "second", "seconds")
} | dict.fromkeys(("min", "minute", "minutes"), 60.0)


def is_no_channel(title: str) -> bool:
    """Whether the title alone settles it."""
    return bool(_NOT_CHANNEL.fullmatch(title.lower()))


def may_be_time(title: str) -> bool:
    """As with "Elapsed time" or "Zeit [s]". The values must bear it out: "Mic (S)" may be south."""
    return bool(_TIME_WORDS.intersection(_words(title))) or unit_s(title) is not None


def unit_s(title: str) -> float | None:
    return next((_SECONDS[word] for word in reversed(_words(title)) if word in _SECONDS), None)


def without_unit(cell: str, seconds: float | None) -> str:
    """A time such as "12 ms" as a bare number, if its unit is the column's."""
    if not cell[-1:].isalpha() or unit_s(cell) != seconds:
        return cell
    return re.sub(r"\s*[^\W\d]+$", "", cell)


def misnumbered(titles: Sequence[str]) -> list[int] | None:
    """The places of titles such as ch2, ch1, ch3 by their numbers, if that is another order.

    They must be alike but for one number. Numbers far apart, as serial numbers are, give no order.
    """
    parts = [re.split(r"([0-9]{1,9})", title.lower()) for title in titles]
    if len(set(map(len, parts))) != 1:
        return None
    varied = [(at, own) for at, own in enumerate(zip(*parts, strict=True)) if len(set(own)) > 1]
    if len(varied) != 1 or varied[0][0] % 2 == 0 or parts[0][varied[0][0] - 1] in (".", ",", "-"):
        return None
    numbers = list(map(int, varied[0][1]))
    if numbers == sorted(numbers) or max(numbers) - min(numbers) >= 2 * len(numbers):
        return None
    return sorted(range(len(numbers)), key=numbers.__getitem__)


def _words(title: str) -> list[str]:
    """Those of "Time (ms)", "time_ms" and "TimeMs" alike."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", title).lower()
    return re.findall(r"(?:[^\W\d_]|\ufffd)+", spaced)
