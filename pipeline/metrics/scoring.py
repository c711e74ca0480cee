"""A run's detections and tracks, scored window by window against the truth."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import NamedTuple

from pipeline.errors import InputError
from pipeline.metrics.crb import scenario_crb_deg
from pipeline.metrics.gospa import gospa
from pipeline.metrics.truth import Truth
from pipeline.simulation.scenario import TrueSource

__all__ = ["Observation", "Score", "score"]


class Observation(NamedTuple):
    """What is scored of one window."""

    time_s: float
    samples: int
    detections_deg: Sequence[float]
    tracks_deg: Mapping[int, float]  # by id


@dataclass(frozen=True)
class Score:
    """A figure is None where nothing was there to measure."""

    windows: int  # scored: those within the truth's times
    rmse_deg: float | None  # of tracks paired with a source
    detection_rmse_deg: float | None
    crb_ratio: float | None  # root mean square of each detection's error over its bound
    misses: int  # a source with no track, counted in every window
    miss_rate: float | None
    false_tracks: int  # ids that were on no source for most of their life
    false_track_windows: int  # a track on no source, counted in every window
    id_switches: int
    gospa: float  # root mean square over windows, in degrees


class _Mean:
    def __init__(self) -> None:
        self.total, self.count = 0.0, 0

    def add_square(self, value: float) -> None:
        self.total += float(value) ** 2
        self.count += 1

    @property
    def root(self) -> float | None:
        return math.sqrt(self.total / self.count) if self.count else None


class _Identities:
    """Id switches as CLEAR MOT counts them: a source keeps its track while that stays near."""

    def __init__(self, cutoff_deg: float) -> None:
        self.switches = 0
        self.on_source: Counter[int] = Counter()  # by id: windows on a source, less those off
        self._cutoff_deg = cutoff_deg
        self._owners: dict[int, int] = {}

    def add(self, sources: Sequence[TrueSource], tracks_deg: Mapping[int, float]) -> None:
        free, loose = dict(tracks_deg), []
        for source in sources:
            owner = self._owners.get(source.id)
            if owner in free and abs(free[owner] - source.angle_deg) < self._cutoff_deg:
                del free[owner]
            else:
                loose.append(source)
        if loose and free:
            ids = list(free)
            angles = [source.angle_deg for source in loose]
            for row, column in gospa(angles, list(free.values()), self._cutoff_deg).pairs:
                self.switches += loose[row].id in self._owners
                self._owners[loose[row].id] = ids[column]
                del free[ids[column]]
        for track_id in tracks_deg:
            self.on_source[track_id] += -1 if track_id in free else 1


def score(observations: Iterable[Observation], truth: Truth, cutoff_deg: float = 5.0) -> Score:
    """An estimate further than `cutoff_deg` from a source is not of that source."""
    if not 0 < cutoff_deg <= 180:
        raise InputError(f"the cut-off is {cutoff_deg}°: give an angle above 0 and up to 180")
    bounds = lru_cache(1)(partial(scenario_crb_deg, truth.scenario)) if truth.scenario else None
    tracked, detected, ratio, distance = _Mean(), _Mean(), _Mean(), _Mean()
    identities = _Identities(cutoff_deg)
    misses = false = 0
    for time_s, samples, detections_deg, tracks_deg in observations:
        if not truth.covers(time_s):
            continue
        sources = truth.at(time_s)
        true_deg, angles_deg = [source.angle_deg for source in sources], list(tracks_deg.values())
        match = gospa(true_deg, angles_deg, cutoff_deg)
        distance.add_square(match.distance_deg)
        misses, false = misses + match.missed, false + match.false
        for row, column in match.pairs:
            tracked.add_square(angles_deg[column] - true_deg[row])
        identities.add(sources, tracks_deg)
        pairs = gospa(true_deg, detections_deg, cutoff_deg).pairs
        for row, column in pairs:
            error_deg = detections_deg[column] - true_deg[row]
            detected.add_square(error_deg)
            if bounds and (bound_deg := bounds(sources, samples)[row]) < cutoff_deg:
                ratio.add_square(error_deg / bound_deg)
    if distance.root is None:
        raise InputError(
            f"no window lies within the truth's {truth.times_s[0]:g} to {truth.times_s[-1]:g} s: "
            "give the results and the truth of one run"
        )
    return Score(
        windows=distance.count,
        rmse_deg=tracked.root,
        detection_rmse_deg=detected.root,
        crb_ratio=ratio.root,
        misses=misses,
        miss_rate=misses / (misses + tracked.count) if misses + tracked.count else None,
        false_tracks=sum(balance < 0 for balance in identities.on_source.values()),
        false_track_windows=false,
        id_switches=identities.switches,
        gospa=distance.root,
    )
