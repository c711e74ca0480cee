"""True directions through time."""

import math
from bisect import bisect_right
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from pipeline.array.directions import angles_of, apart_deg, unit_vectors
from pipeline.array.spatial import SpatialArray
from pipeline.simulation.parts import waypoints
from pipeline.simulation.scenario import AnyTrueSource, ExtendedTrueSource, Scenario, TrueSource
from pipeline.simulation.truths import detailed

__all__ = ["Truth"]

_STEP_S = 0.02
_MOST_STEPS = 10_000
_LEG_DEG = 1.0  # a course this long strays about 0.001° from its great circle
_MOST_LEGS = 200_000

Sources = tuple[AnyTrueSource, ...]


@dataclass(frozen=True)
class Truth:
    """The sources at increasing times.

    One that is in two successive rows moves evenly between them, the shortest way.
    """

    times_s: tuple[float, ...]
    rows: tuple[Sources, ...]
    scenario: Scenario | None = None  # known for simulated data, and needed for the bound

    @classmethod
    def of(cls, scenario: Scenario, duration_s: float | None = None) -> "Truth":
        """Rows at even steps, and at each turn, birth and death, so that they hold between."""
        lap_s = scenario.lap_s
        duration_s = duration_s or lap_s
        corners = {0.0, lap_s, *(time_s for time_s, _ in waypoints(scenario.noise_db))}
        for source in scenario.sources:
            corners |= {source.start_s, source.stop_s}
            corners |= {t for t, _ in waypoints(source.angle_deg) + waypoints(source.snr_db)}
        laps = lap_s * np.arange(math.ceil(duration_s / lap_s))
        if isinstance(scenario.array, SpatialArray):
            corners |= _legs_s(scenario, len(laps))
        events = np.add.outer(laps, [time_s for time_s in corners if 0 <= time_s <= lap_s]).ravel()
        margin_s = 1e-3 / scenario.sample_rate_hz  # a row on each side of a birth or a death
        steps = np.arange(0, duration_s, max(_STEP_S, duration_s / _MOST_STEPS)).round(9)
        times = np.r_[steps, events - margin_s, events + margin_s]
        times_s = np.unique(times.clip(0, duration_s - margin_s)).tolist()
        return cls(tuple(times_s), tuple(map(scenario.truth_at, times_s)), scenario)

    def covers(self, time_s: float) -> bool:
        return self.times_s[0] <= time_s <= self.times_s[-1]

    def at(self, time_s: float) -> Sources:
        """The sources at a time that the rows cover."""
        index = bisect_right(self.times_s, time_s) - 1
        if self.times_s[index] == time_s:
            return self.rows[index]
        earlier_s, later_s = self.times_s[index : index + 2]
        share = (time_s - earlier_s) / (later_s - earlier_s)
        later = {source.id: source for source in self.rows[index + 1]}
        return tuple(_between(s, later[s.id], share) for s in self.rows[index] if s.id in later)


def _between(first: AnyTrueSource, last: AnyTrueSource, share: float) -> AnyTrueSource:
    a, b = first.details, last.details
    details = {key: a[key] + share * (b[key] - a[key]) for key in a if key in b}
    return detailed(_direction_between(first, last, share), details)


def _direction_between(first: AnyTrueSource, last: AnyTrueSource, share: float) -> AnyTrueSource:
    snr_db = first.snr_db + share * (last.snr_db - first.snr_db)
    if first.elevation_deg is None or last.elevation_deg is None:
        turn_deg = math.remainder(last.angle_deg - first.angle_deg, 360)
        return TrueSource(first.id, math.remainder(first.angle_deg + share * turn_deg, 360), snr_db)
    ends = unit_vectors(
        [first.angle_deg, last.angle_deg], [first.elevation_deg, last.elevation_deg]
    )
    if not (half_turns := apart_deg(*ends) / 180):
        return first._replace(snr_db=snr_db)
    shares = np.array([1 - share, share])
    angle_deg, elevation_deg = angles_of(shares * np.sinc(shares * half_turns) @ ends)
    return ExtendedTrueSource(first.id, float(angle_deg), snr_db, float(elevation_deg))


def _legs_s(scenario: Scenario, laps: int) -> set[float]:
    """Times that cut each course into legs so short that they are nearly great circles."""
    courses = (c for source in scenario.sources for c in (source.angle_deg, source.elevation_deg))
    stretches = [(t, u, abs(b - a)) for c in courses for (t, a), (u, b) in pairwise(waypoints(c))]
    leg_deg = max(_LEG_DEG, laps * sum(turn for *_, turn in stretches) / _MOST_LEGS)
    cuts = (np.linspace(t, u, math.ceil(turn / leg_deg) + 1) for t, u, turn in stretches)
    return {time_s for times_s in cuts for time_s in times_s.tolist()}
