"""A run's detections and tracks, scored window by window against the truth."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from pipeline.array.spatial import SpatialArray
from pipeline.errors import InputError
from pipeline.metrics.crb import scenario_crb_deg
from pipeline.metrics.distance import Direction, direction_of, distances_deg
from pipeline.metrics.gospa import gospa_of
from pipeline.metrics.truth import Sources, Truth
from pipeline.simulation.scenario import Scenario
from pipeline.types import Real

__all__ = ["Observation", "Score", "score"]


class Observation(NamedTuple):
    """What is scored of one window. A direction is an angle, or a pair of angle and elevation."""

    time_s: float
    samples: int
    detections_deg: Sequence[Direction]
    tracks_deg: Mapping[int, Direction]  # by id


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

    def add(self, source_ids: Sequence[int], track_ids: Sequence[int], distances: Real) -> None:
        free, loose = {track_id: column for column, track_id in enumerate(track_ids)}, []
        for row, source_id in enumerate(source_ids):
            owner = self._owners.get(source_id)
            if owner in free and distances[row, free[owner]] < self._cutoff_deg:
                del free[owner]
            else:
                loose.append(row)
        if loose and free:
            ids, left = list(free), distances[np.ix_(loose, list(free.values()))]
            for row, column in gospa_of(left, self._cutoff_deg).pairs:
                self.switches += source_ids[loose[row]] in self._owners
                self._owners[source_ids[loose[row]]] = ids[column]
                del free[ids[column]]
        for track_id in track_ids:
            self.on_source[track_id] += -1 if track_id in free else 1


class _Efficiency:
    """Errors over their bounds. A run whose detections share one elevation was told it."""

    def __init__(self, scenario: Scenario, cutoff_deg: float) -> None:
        self._cutoff_deg = cutoff_deg
        self._elevations: set[float] = set()
        scenes = [scenario]
        if isinstance(scenario.array, SpatialArray):
            arrays = (replace(scenario.array, elevation_deg=each) for each in ((0.0, 0.0), None))
            scenes = [replace(scenario, array=array) for array in arrays]
        self._ratios = [(_Mean(), lru_cache(1)(partial(scenario_crb_deg, s))) for s in scenes]

    def add(self, window: Observation, sources: Sources, errors_deg: Mapping[int, float]) -> None:
        """`errors_deg` is by place in `sources`."""
        if len(self._ratios) > 1:
            self._elevations |= {each[1] for each in window.detections_deg if type(each) is tuple}
            if len(self._elevations) > 1:
                del self._ratios[0]
        for ratio, bounds in self._ratios:
            for row, error_deg in errors_deg.items():
                if (bound_deg := bounds(sources, window.samples)[row]) < self._cutoff_deg:
                    ratio.add_square(error_deg / bound_deg)

    @property
    def ratio(self) -> float | None:
        return self._ratios[0][0].root


def score(observations: Iterable[Observation], truth: Truth, cutoff_deg: float = 5.0) -> Score:
    """An estimate further than `cutoff_deg` from a source is not of that source."""
    if not 0 < cutoff_deg <= 180:
        raise InputError(f"the cut-off is {cutoff_deg}°: give an angle above 0 and up to 180")
    efficiency = _Efficiency(truth.scenario, cutoff_deg) if truth.scenario else None
    tracked, detected, distance = _Mean(), _Mean(), _Mean()
    identities = _Identities(cutoff_deg)
    misses = false = 0
    for window in map(Observation._make, observations):
        if not truth.covers(window.time_s):
            continue
        sources = truth.at(window.time_s)
        true_deg = [direction_of(source) for source in sources]
        to_tracks = distances_deg(true_deg, list(window.tracks_deg.values()))
        match = gospa_of(to_tracks, cutoff_deg)
        distance.add_square(match.distance_deg)
        misses, false = misses + match.missed, false + match.false
        for pair in match.pairs:
            tracked.add_square(to_tracks[pair])
        identities.add([source.id for source in sources], list(window.tracks_deg), to_tracks)
        to_detections = distances_deg(true_deg, window.detections_deg)
        pairs = gospa_of(to_detections, cutoff_deg).pairs
        errors_deg = {row: to_detections[row, column] for row, column in pairs}
        for error_deg in errors_deg.values():
            detected.add_square(error_deg)
        if efficiency:
            efficiency.add(window, sources, errors_deg)
    if distance.root is None:
        raise InputError(
            f"no window lies within the truth's {truth.times_s[0]:g} to {truth.times_s[-1]:g} s: "
            "give the results and the truth of one run"
        )
    return Score(
        windows=distance.count,
        rmse_deg=tracked.root,
        detection_rmse_deg=detected.root,
        crb_ratio=efficiency.ratio if efficiency else None,
        misses=misses,
        miss_rate=misses / (misses + tracked.count) if misses + tracked.count else None,
        false_tracks=sum(balance < 0 for balance in identities.on_source.values()),
        false_track_windows=false,
        id_switches=identities.switches,
        gospa=distance.root,
    )
