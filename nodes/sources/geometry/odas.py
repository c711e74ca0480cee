"""ODAS's configuration, in libconfig's syntax: `general.mics` and `mapping.map`."""

import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise
from typing import Any

from nodes.sources.geometry.layout import Layout
from pipeline.array.geometry import MAX_SENSORS
from pipeline.errors import InputError

# Comments match without the group. The signs between names and values, = : ; and a comma, add
# nothing to the brackets, so they are passed over too.
_TOKEN = re.compile(
    r'(?:#|//)[^\n]*|/\*.*?(?:\*/|\Z)|("(?:\\.|[^"\\])*+"?|[{}()\[\]]|[^\s{}()\[\]=:;,#"/]+)',
    re.DOTALL,
)
_CLOSING = {"{": "}", "(": ")", "[": "]"}
_MAX_DEPTH = 16


def read_odas(text: str) -> Layout:
    tokens = filter(None, _TOKEN.findall(text.replace("−", "-").lower()))
    settings = _named(_values(tokens, None, 0))
    try:
        mics = _within(settings, "general", "mics")
        points = [(float(x), float(y), float(z)) for x, y, z in (mic["mu"] for mic in mics)]
    except (KeyError, TypeError, ValueError):
        raise InputError(
            "general.mics does not give every microphone's mu = (x, y, z): add them, in metres"
        ) from None
    try:
        channels = [int(number) - 1 for number in _within(settings, "mapping", "map")]
    except (TypeError, ValueError):
        channels = [] if settings.keys() & {"mapping", "raw"} else list(range(len(points)))
    inputs = max(channels, default=0) + 1
    with suppress(TypeError, ValueError):
        inputs = int(_within(settings, "raw", "nchannels"))
    usable = {channel for channel in channels if 0 <= channel < min(inputs, MAX_SENSORS)}
    if not len(usable) == len(channels) == len(points):
        raise InputError(
            f"mapping.map does not give each of the {len(points)} microphones its own channel: "
            "list them, counted from 1 and up to raw.nChannels"
        )
    ordered = tuple(point for _, point in sorted(zip(channels, points, strict=True)))
    return Layout(ordered, tuple(sorted(channels)), inputs)


def _within(settings: dict[str, Any], group: str, name: str) -> Any:
    found = settings.get(group)
    return found.get(name) if isinstance(found, dict) else None


def _values(tokens: Iterator[str], closing: str | None, depth: int) -> list[Any]:
    """All up to the `closing` bracket: words, lists, and groups as dictionaries."""
    values: list[Any] = []
    for token in tokens:
        if token == closing:
            return values
        if token in _CLOSING.values() or depth > _MAX_DEPTH:
            break
        inner = _values(tokens, _CLOSING[token], depth + 1) if token in _CLOSING else token
        values.append(_named(list(inner)) if token == "{" else inner)
    else:
        if closing is None:
            return values
    raise InputError("its brackets do not pair up: check that the file is whole")


def _named(values: list[Any]) -> dict[str, Any]:
    """Each word with what follows it. Only the names among them are ever looked up."""
    return {name: value for name, value in pairwise(values) if isinstance(name, str)}
