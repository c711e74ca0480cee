"""What a column's title says: that it is an index or a time, and in which unit."""

import re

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


def _words(title: str) -> list[str]:
    """Those of "Time (ms)", "time_ms" and "TimeMs" alike."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", title).lower()
    return re.findall(r"(?:[^\W\d_]|\ufffd)+", spaced)
