"""From the results of one moving station, or of several still ones, to the places of sources."""

import os
import time
from collections.abc import Iterable, Mapping
from contextlib import nullcontext
from math import inf
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

from nodes.fixing.geojson import collection
from nodes.fixing.inputs import Given, lines_of
from nodes.fixing.outputs import FixFile
from nodes.fixing.survey import Line, Survey
from nodes.logs import tell
from pipeline.errors import InputError
from pipeline.fixing.fixer import USUAL_BIAS_DEG

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["Fixed", "fix"]

FileName = str | os.PathLike[str]


class _HasRecords(Protocol):
    @property
    def records(self) -> Iterable[Mapping[str, Any]]: ...


class Fixed:
    """What `fix` found: `fixes` and `unfixed` as in the command's last line."""

    def __init__(self, survey: Survey, line: Line) -> None:
        self._survey, self._line = survey, line
        self.time: float = line["time"]
        self.fixes: list[dict[str, Any]] = line["fixes"]
        self.unfixed: list[dict[str, Any]] = line.get("unfixed", [])

    def to_geojson(self) -> dict[str, Any]:
        return collection(self._survey, self._line)

    def plot(self) -> "Figure":
        from nodes.extras import require

        require("matplotlib", "plot")
        from nodes.reports.mapping import map_of

        return map_of(self.to_geojson())

    def __repr__(self) -> str:
        return "\n".join(summary(self._line))


def fix(
    *inputs: FileName | _HasRecords | Iterable[Any],
    out: FileName | None = None,
    bias: float = USUAL_BIAS_DEG,
    ahead: bool = False,
    every: float | None = None,
    duration: float | None = None,
    key: str | None = None,
    server_key: str | None = None,
) -> Fixed:
    """Find where the sources are, from files of results, publishers, or what `locate` returned.

        fix("car.jsonl").fixes[0]["latitude_deg"]
        fix(locate("a.wav", place=(0, 0, 1), ...), locate("b.wav", place=(3, 0, 1), ...))

    A list of records is an input too, and a list of inputs stands for them all. The keywords are
    the flags of `doastream fix`. Publishers are read until they end, or for `duration` seconds.
    """
    given = [each for one in inputs for each in _given(one)]
    survey, deadline = Survey(bias, ahead), time.monotonic() + (duration or inf)
    names = [each for each in given if isinstance(each, str)]
    with nullcontext() if out is None else FixFile(os.fspath(out), names, survey) as file:
        keys = key, server_key
        for line in lines_of(survey, given, every, keys, lambda: time.monotonic() >= deadline):
            if file is not None:
                file.write(line)
    warn_of_unfixed(line)
    return Fixed(survey, line)


def _given(one: Any) -> list[Given]:
    if isinstance(one, str | os.PathLike):
        return [str(one if isinstance(one, str) else Path(one))]
    if not isinstance(items := getattr(one, "records", one), Iterable) or isinstance(one, Mapping):
        raise InputError(
            f"an input is of type {type(one).__name__}: give a file's name, a publisher's address, "
            "what `locate` returned, or a list of records"
        )
    items = list(items)
    if all(isinstance(item, Mapping) for item in items):
        return [items]
    return [each for item in items for each in _given(item)]


def warn_of_unfixed(line: Line) -> None:
    for each in line.get("unfixed", ()):
        fields = {key: each[key] for key in ("reason", "frequency_hz") if key in each}
        tell("warning", f"no fix: {each['message']}", **fields)
    if not (line["fixes"] or "unfixed" in line):
        tell("warning", "no fix: no station with a place had a track", reason="no_tracks")


def summary(line: Line) -> list[str]:
    """A row of text for each fix."""
    from nodes.reports.words import fix_text

    return [f"fix {each['id']}: {fix_text(each)}" for each in line["fixes"]] or ["no fix"]
