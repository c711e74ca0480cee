"""Fixes, scored against the true places of sources."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from math import inf, sqrt
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np

from pipeline.errors import InputError
from pipeline.metrics.truth import Truth
from pipeline.types import Real

EARTH_M = 6_371_000.0
FALSE_STDS = 4.0  # a fix is of no source that lies further from it

Fields = Mapping[str, Any]


class PlaceScore(NamedTuple):
    """All but the last two are of the last line. A figure is None with nothing to measure."""

    sources: int
    fixes: int
    miss_rate: float
    false_fixes: int
    error_m: float | None  # root mean square
    within_two_stds: float | None  # the share of fixes
    first_fix_s: float | None  # by when every source that was fixed had been
    false_share: float | None  # of the fixes of all lines


def score_places(lines: Iterable[tuple[float, Sequence[Fields]]], truth: Truth) -> PlaceScore:
    """Each line is a time and its fixes. A fix is held against the places when it was last seen."""
    rows = defaultdict(list)
    on_earth = any("latitude_deg" in source.details for row in truth.rows for source in row)
    for time_s, row in zip(truth.times_s, truth.rows, strict=True):
        for source in row:
            if (point := _point(source.details, on_earth)) is not None:
                rows[source.id].append((time_s, *point))
    if not rows:
        raise InputError("the truth has no places: simulate a scenario whose sources have them")
    paths = [np.transpose(each) for each in rows.values()]
    first_s: dict[int, float] = {}
    false = total = 0
    fixes: Sequence[Fields] = ()
    pairs: list[tuple[float, float, int]] = []
    for time_s, fixes in lines:
        pairs = _paired(fixes, paths, on_earth)
        first_s = {source: time_s for *_, source in pairs} | first_s
        false, total = false + len(fixes) - len(pairs), total + len(fixes)
    return PlaceScore(
        sources=len(paths),
        fixes=len(fixes),
        miss_rate=1 - len(pairs) / len(paths),
        false_fixes=len(fixes) - len(pairs),
        error_m=sqrt(fmean(off**2 for off, *_ in pairs)) if pairs else None,
        within_two_stds=sum(off <= 2 * std for off, std, _ in pairs) / len(fixes)
        if fixes
        else None,
        first_fix_s=max(first_s.values(), default=None),
        false_share=false / total if total else None,
    )


def _paired(
    fixes: Sequence[Fields], paths: Sequence[Real], on_earth: bool
) -> list[tuple[float, float, int]]:
    """The error, `std_m` and source of each true fix. The nearest pair first."""
    offs = np.full((len(fixes), len(paths)), inf)
    for at, fix in enumerate(fixes):
        if (point := _point(fix, on_earth)) is None:
            raise InputError(
                "the fixes and the truth are in different frames: give those of one run"
            )
        for source, (times_s, *axes) in enumerate(paths):
            off_m = np.linalg.norm([np.interp(fix["seen"], times_s, x) for x in axes] - point)
            offs[at, source] = off_m if off_m <= FALSE_STDS * fix["std_m"] else inf
    pairs = []
    while np.isfinite(offs).any():
        at, source = divmod(int(offs.argmin()), len(paths))
        pairs.append((float(offs[at, source]), fixes[at]["std_m"], source))
        offs[at], offs[:, source] = inf, inf
    return pairs


def _point(fields: Fields, on_earth: bool) -> Real | None:
    """Metres, on the level or from the earth's centre."""
    names = ("latitude_deg", "longitude_deg") if on_earth else ("x_m", "y_m")
    if None in (values := [fields.get(name) for name in names]):
        return None
    if not on_earth:
        return np.array(values)
    a, b = np.radians(np.array(values))
    return EARTH_M * np.array([np.cos(a) * np.cos(b), np.cos(a) * np.sin(b), np.sin(a)])
