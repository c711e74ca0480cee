"""The stations' sights in, and each source's place out, under an id that lasts."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import count
from math import hypot, inf, sqrt
from statistics import median
from typing import NamedTuple

import numpy as np

from pipeline.fixing.association import Source, components, sources_of, tracks_of
from pipeline.fixing.joint import together
from pipeline.fixing.model import Errors, Floats, Model
from pipeline.fixing.sights import Channel, Sight, Station, same_channel

USUAL_BIAS_DEG = 2.0
MOST_FIXES = 256
REASONS = {
    "one_place": "every bearing is from one place: add a station, or move this one",
    "no_crossing": "the bearings meet at no one place: check each station's place and heading",
    "range_open": "the bearings are nearly parallel: take some from further to one side",
    "too_few": "the bearings may cross by chance: take more, from other places",
    "ambiguous": "the bearings can be paired in several ways: add a station, or move one",
    "mirror": "a line cannot tell front from back: turn it, add a station, or give --ahead",
    "not_still": "the bearings fit no still source: one that moves needs two still stations",
}

_PARKED_SIGHTS = 24  # the latest of one station on one channel, that are paired
_NOTABLE = 0.2  # of a drive: tracks without a fix that fill more are no mere reflections
_SILENT_S, _SETTLED_S = 2.0, 30.0
_STEP = 3  # errors of a station's place, from one stop to the next

Tracks = tuple[tuple[str, int], ...]  # stations' names, and ids


@dataclass(frozen=True)
class Fix:
    id: int
    place_m: Floats  # (2,)
    covariance_m2: Floats  # (2, 2)
    height_m: tuple[float, float] | None  # z and its standard deviation
    velocity_m_s: Floats | None  # (2,)
    channel: Channel | None
    tracks: Tracks
    seen_s: float  # when a sight last bore it out
    sights: dict[int, float]  # their `since_s`, by serial

    @property
    def std_m(self) -> float:
        return sqrt(np.trace(self.covariance_m2))


class Unfixed(NamedTuple):
    reason: str  # a key of REASONS
    channel: Channel | None
    tracks: Tracks
    candidates_m: Sequence[Floats] = ()


class _Known(NamedTuple):
    fix: Fix
    found_s: float  # when it first was
    shown: bool
    settled: bool = False  # its source is silent, and it stood for long before or after


class Fixer:
    """Give each station its windows, and call `solve` whenever an answer is wanted."""

    def __init__(self, errors: Errors) -> None:
        self.errors = errors
        self.stations: dict[str, Station] = {}
        self._known: dict[int, _Known] = {}
        self._ids = count(1)

    def station(self, name: str) -> Station:
        if name not in self.stations:
            self.stations[name] = Station(name, _STEP * self.errors.place_m, self.errors.bias_deg)
        return self.stations[name]

    def solve(self) -> tuple[list[Fix], list[Unfixed]]:
        """Every source that has been fixed, and why the other sights give no fix."""
        sights = [sight for station in self.stations.values() for sight in station.sights()]
        now_s = max((station.time_s for station in self.stations.values()), default=0.0)
        sure: list[tuple[Model, Source]] = []
        unfixed: list[Unfixed] = []
        for group in _by_channel(sights):
            model = Model(group, self.errors, now_s)
            sources = sources_of(model)
            for source in sources:
                own = [group[at] for at in source.members]
                if source.doubt is None:
                    sure.append((model, source))
                else:
                    places = [source.place_m, *source.rivals_m] if len(source.rivals_m) else []
                    unfixed.append(Unfixed(source.doubt, _channel(own), (*tracks_of(own),), places))
            unfixed += _left_over(model, sources)
        pairs = zip(sure, together(sure), strict=True)
        found = [_Known(_fix(model, source), now_s, True) for (model, _), source in pairs]
        self._follow(found, {sight.serial: sight for sight in sights}, now_s)
        fixes = [known.fix for _, known in sorted(self._known.items()) if known.shown]
        used = {track for fix in fixes for track in fix.tracks}
        return fixes, [each for each in unfixed if not used.issuperset(each.tracks)]

    def _follow(self, found: list[_Known], sights: dict[int, Sight], now_s: float) -> None:
        """A fix keeps the id of an earlier one with the same sights, or else the same place."""
        old, self._known = self._known, {}
        ties = [(_tie(a, b), id_, at) for id_, a in old.items() for at, b in enumerate(found)]
        ids: dict[int, int] = {}
        for tie, id_, at in sorted(ties, reverse=True):
            if tie > 0 and at not in ids and id_ not in ids.values():
                ids[at] = id_
        for at, new in enumerate(found):
            id_ = ids.get(at) or next(self._ids)
            last, fix = old.pop(id_, new), replace(new.fix, id=id_)
            if last.settled and fix.seen_s <= last.fix.seen_s:
                fix = last.fix
            self._known[id_] = _Known(fix, last.found_s, True, now_s > fix.seen_s + _SETTLED_S)
        taken = {serial for new in found for serial in new.fix.sights}
        room = max(MOST_FIXES - len(found), 0)
        for id_, known in sorted(old.items(), key=lambda each: -each[1].fix.seen_s)[:room]:
            own = [sights[serial] for serial in known.fix.sights if serial in sights]
            silent = sum(sight.parked and sight.last_s < now_s - _SILENT_S for sight in own)
            if known.fix.seen_s > known.found_s + _SETTLED_S and 2 * silent > len(own):
                known = known._replace(settled=True)
            twice = any(_nearness(known.fix, new.fix) > 0.5 for new in found)
            shown = known.shown and not twice and _stands(known, own, taken)
            self._known[id_] = known._replace(shown=shown)


def _stands(known: _Known, here: Sequence[Sight], taken: set[int]) -> bool:
    """Whether a fix that was not found again is of the past, and not refuted.

    `here` are its sights that are left, and `taken` the serials that other fixes now rest on.
    """
    fix = known.fix
    if known.settled:
        return 2 * sum(s.serial in taken and s.last_s <= fix.seen_s for s in here) <= len(
            fix.sights
        )
    unchanged = sum(sight.since_s == fix.sights[sight.serial] for sight in here)
    # A source that is still heard has gone on from where it was last fixed.
    gone = any(s.serial in taken or s.since_s > fix.seen_s + 10 * s.station.pace_s for s in here)
    return fix.seen_s > known.found_s + _SILENT_S and 2 * unchanged <= len(fix.sights) and not gone


def _tie(old: _Known, new: _Known) -> float:
    """Above 1 for shared sights, above 0 for a near place, and else 0."""
    a, b = old.fix.sights, new.fix.sights
    shared = len(a.keys() & b.keys()) / min(len(a), len(b))
    # What has settled is in the past, and its sights may now be another source's.
    return _nearness(old.fix, new.fix) + (1 + shared) * (shared > 0.5 and not old.settled)


def _nearness(old: Fix, new: Fix) -> float:
    """1 at the same place, and 0 beyond twice their error or on another channel."""
    velocity = 0 if old.velocity_m_s is None else old.velocity_m_s
    expected = old.place_m + velocity * min(new.seen_s - old.seen_s, _SETTLED_S)
    off = np.hypot(*(new.place_m - expected)) / hypot(old.std_m, new.std_m)
    return max(1 - off / 2, 0) * same_channel(old.channel, new.channel)


def _by_channel(sights: Sequence[Sight]) -> Iterator[list[Sight]]:
    """Groups between which no source can be shared."""
    channels = list(dict.fromkeys(sight.channel for sight in sights))
    hertz, widths = np.array([channel or (0, inf) for channel in channels]).reshape(-1, 2).T
    linked = 2 * np.abs(hertz[:, None] - hertz) <= np.maximum.outer(widths, widths)
    for part in components(linked):
        own = {channels[at] for at in part}
        group = [sight for sight in sights if sight.channel in own]
        stops: dict[tuple[str, int], list[Sight]] = {}
        for sight in group:
            stops.setdefault((sight.station.name, sight.stop), []).append(sight)
        latest = (sorted(stop, key=lambda sight: -sight.last_s) for stop in stops.values())
        yield [sight for stop in latest for sight in stop[:_PARKED_SIGHTS]]


def _channel(sights: Sequence[Sight]) -> Channel | None:
    known = [sight.channel for sight in sights if sight.channel]
    return Channel(*map(median, zip(*known, strict=True))) if known else None


def _fix(model: Model, source: Source) -> Fix:
    own = [model.sights[at] for at in source.members]
    ways = source.place_m - model.places_m[source.members]
    distances = np.hypot(*ways.T) + 1e-9
    velocity = None
    if (rates := model.rates[source.members] * np.where(source.mirrored, -1, 1)).any():
        slopes = ways[:, ::-1] * (1, -1) / distances[:, None] ** 2
        velocity = np.linalg.lstsq(slopes, rates, rcond=None)[0]
    return Fix(
        0,
        source.place_m,
        source.covariance_m2 + source.spread_m2,
        _height(model, source, distances),
        velocity,
        _channel(own),
        (*tracks_of(own),),
        max(sight.last_s for sight in own),
        {sight.serial: sight.since_s for sight in own},
    )


def _height(model: Model, source: Source, distances_m: Floats) -> tuple[float, float] | None:
    """The weighted mean of z + distance·tan(elevation). Its error counts each station once."""
    told = np.array([model.sights[at].station.has_elevations for at in source.members])
    if not told.any():
        return None
    at, distances = source.members[told], distances_m[told]
    slopes = np.tan(np.clip(model.elevations[at], -1.5, 1.5))
    heights = model.heights_m[at] + distances * slopes
    variances = (distances * (1 + slopes**2)) ** 2 * (model.stds[at] ** 2 + (2 * model.bias) ** 2)
    variances += slopes**2 * np.trace(source.covariance_m2) / 2 + 1e-12
    weights = 1 / variances / np.bincount(model.stations[at])[model.stations[at]]
    mean = np.average(heights, weights=weights)
    spread = np.average((heights - mean) ** 2, weights=weights)
    return float(mean), sqrt(1 / weights.sum() + spread)


def _left_over(model: Model, sources: Sequence[Source]) -> list[Unfixed]:
    """The tracks that no source has a use for, unless they were brief beside those."""
    used = tracks_of([model.sights[at] for source in sources for at in source.members])
    spare = np.array([used.keys().isdisjoint(tracks_of([sight])) for sight in model.sights])
    if sources:
        driven = spare & ~model.parked
        spare &= model.lasting > 0.5
        spare |= driven & (driven.sum() > _NOTABLE * (model.stops[-1] + 1))
    if not (left := [model.sights[at] for at in np.flatnonzero(spare).tolist()]):
        return []
    spread_m = np.ptp(model.places_m, axis=0).max()
    reason = "one_place" if spread_m <= _STEP * model.errors.place_m else "no_crossing"
    return [Unfixed(reason, _channel(left), (*tracks_of(left),))]
