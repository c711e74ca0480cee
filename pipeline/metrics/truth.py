"""True directions through time."""

import math
from bisect import bisect_right
from dataclasses import dataclass

import numpy as np

from pipeline.simulation.parts import waypoints
from pipeline.simulation.scenario import Scenario, TrueSource

__all__ = ["Truth"]

_STEP_S = 0.02
_MOST_STEPS = 10_000


@dataclass(frozen=True)
class Truth:
    """The sources at increasing times. One that is in two successive rows moves evenly between."""

    times_s: tuple[float, ...]
    rows: tuple[tuple[TrueSource, ...], ...]
    scenario: Scenario | None = None  # known for simulated data, and needed for the bound

    @classmethod
    def of(cls, scenario: Scenario, duration_s: float | None = None) -> "Truth":
        """Rows at even steps, and at each turn, birth and death: exact at all times between."""
        lap_s = scenario.lap_s
        duration_s = duration_s or lap_s
        corners = {0.0, lap_s, *(time_s for time_s, _ in waypoints(scenario.noise_db))}
        for source in scenario.sources:
            corners |= {source.start_s, source.stop_s}
            corners |= {t for t, _ in waypoints(source.angle_deg) + waypoints(source.snr_db)}
        laps = lap_s * np.arange(math.ceil(duration_s / lap_s))
        events = np.add.outer(laps, [time_s for time_s in corners if 0 <= time_s <= lap_s]).ravel()
        margin_s = 1e-3 / scenario.sample_rate_hz  # a row on each side of a birth or a death
        steps = np.arange(0, duration_s, max(_STEP_S, duration_s / _MOST_STEPS)).round(9)
        times = np.r_[steps, events - margin_s, events + margin_s]
        times_s = np.unique(times.clip(0, duration_s - margin_s)).tolist()
        return cls(tuple(times_s), tuple(map(scenario.truth_at, times_s)), scenario)

    def covers(self, time_s: float) -> bool:
        return self.times_s[0] <= time_s <= self.times_s[-1]

    def at(self, time_s: float) -> tuple[TrueSource, ...]:
        """The sources at a time that the rows cover."""
        index = bisect_right(self.times_s, time_s) - 1
        if self.times_s[index] == time_s:
            return self.rows[index]
        earlier_s, later_s = self.times_s[index : index + 2]
        share = (time_s - earlier_s) / (later_s - earlier_s)
        later = {source.id: source for source in self.rows[index + 1]}
        return tuple(
            TrueSource(
                number,
                angle_deg + share * (later[number].angle_deg - angle_deg),
                snr_db + share * (later[number].snr_db - snr_db),
            )
            for number, angle_deg, snr_db in self.rows[index]
            if number in later
        )
