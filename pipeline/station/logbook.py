"""From a receiver's readings to the station's pose at any time.

Between two readings a value is interpolated, unless they are far further apart than is usual.
Beyond the readings it goes on at its last rate, for `STALE_S` at most. The heading is a compass's,
or else the course over the ground, which is known only while the station moves.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pipeline.station.route import Place, Pose
from pipeline.types import Real

STALE_S = 2.0  # a receiver gives a place each second, and it may come a second late
SLOWEST_M_S = 1.0  # below a walk, and above the speeds that a receiver makes up at rest

_GAP_S, _GAP_INTERVALS = 3.5, 2.5  # a longer time with no reading, by both measures, is an outage
# Courses that differ by more are not joined. Within `_GAP_S` that is a reversal, and over a longer
# time it is a corner, which may have come at any moment.
_REVERSAL_DEG, _CORNER_DEG = 100.0, 10.0
# A turn may end at any moment, so no heading is foretold further than both of these.
_FORETOLD_S, _FORETOLD_DEG = 0.35, 5.0
_CLEAR_SIGMAS = 10.0  # of its own error, for a step whose direction is then good to 6°
_LONGEST_BASELINE_S = 6.0
_RADIUS_M, _ECCENTRICITY_SQ = 6_378_137.0, 6.69437999014e-3  # WGS 84


class Reading(NamedTuple):
    """What was said at one time. One that holds nothing says that the receiver had no place."""

    time_s: float
    place: Place | None = None
    heading_deg: float | None = None  # a compass's, from true north
    course_deg: float | None = None
    speed_m_s: float | None = None


class _Series:
    """Values (N, K) at increasing times (N,). A row of NaN says that the value was unknown.

    The columns that `wrap` are angles. `broken` (N − 1,) marks the intervals with no value.
    """

    def __init__(self, times_s: Real, values: Real, wrap: Sequence[int] = ()) -> None:
        self.times_s, self.values, self._turns = times_s, values, values.shape[1] == 1
        self.steps, self.intervals_s = np.diff(values, axis=0), np.diff(times_s)
        self.steps[:, wrap] = (self.steps[:, wrap] + 180) % 360 - 180
        usual_s = np.median(self.intervals_s) if len(times_s) > 1 else 0.0
        self.broken = self.intervals_s > max(_GAP_S, _GAP_INTERVALS * usual_s)

    def at(self, time_s: float) -> list[float] | None:
        times_s, after = self.times_s, int(np.searchsorted(self.times_s, time_s, "right"))
        if after and times_s[after - 1] == time_s:
            value = self.values[after - 1]
        elif 0 < after < len(times_s) and not self.broken[after - 1]:
            value = self._along(after - 1, after - 1, time_s)
        elif after and time_s - times_s[after - 1] <= STALE_S:
            value = self._along(after - 1, after - 2, time_s)
        elif after < len(times_s) and times_s[after] - time_s <= STALE_S:
            value = self._along(after, after, time_s)
        else:
            return None
        return None if np.isnan(value).any() else list(value.tolist())

    def _along(self, reading: int, interval: int, time_s: float) -> Real:
        """From a reading, at the rate of an interval. One outside the time's own may be unknown."""
        value, elapsed_s = self.values[reading], time_s - self.times_s[reading]
        if not 0 <= interval < len(self.steps) or self.broken[interval]:
            return value
        step = self.steps[interval]
        if interval != reading or elapsed_s < 0:
            step = np.nan_to_num(step)
            if self._turns and abs(elapsed_s) > _FORETOLD_S:
                turn_deg = step * elapsed_s / self.intervals_s[interval]
                if abs(turn_deg[0]) > _FORETOLD_DEG:
                    return value * np.nan
            # Over several intervals, a rate's noise would outgrow what it foretells.
            elapsed_s = np.clip(elapsed_s, *(np.array([-2, 2]) * self.intervals_s[interval]))
        moved: Real = value + step * elapsed_s / self.intervals_s[interval]
        return moved


class Logbook:
    """`rows` (N, 7) hold a time, a place in three columns, and the rest of a `Reading`.

    NaN stands for None, and is the third column of a place on the earth. With `resolved`, the rows
    are poses as they were once given, and what they leave out was unknown.
    """

    def __init__(self, rows: Real, resolved: bool = False) -> None:
        rows = rows[np.argsort(rows[:, 0], kind="stable")]
        self.first_s, self.last_s = rows[[0, -1], 0].tolist()
        given = ~np.isnan(rows)
        void = ~given[:, 1:].any(axis=1) | resolved
        earth = not given[:, 3].any()
        places = _latest(rows[given[:, 1] | void])
        self._places = _Series(places[:, 0], places[:, 1 : 4 - earth], [1] if earth else [])
        compass = _latest(rows[given[:, 4] | resolved])
        self._compass = _Series(compass[:, 0], compass[:, 4:5], [0])
        self._courses = None if resolved else self._course_series(rows, given, void)

    @classmethod
    def of(cls, readings: Sequence[Reading]) -> "Logbook":
        return cls(rows_of(readings))

    def pose(self, time_s: float) -> Pose:
        place = self._places.at(time_s)
        heading = self._compass.at(time_s) or (self._courses and self._courses.at(time_s))
        return Pose(tuple(place) if place else None, heading[0] if heading else None).rounded()

    def _course_series(self, rows: Real, given: Any, void: Any) -> _Series:
        """The receiver's own, which is the better, or else that from one place to the next."""
        times_s, courses_deg = self._places.times_s, _courses_between(self._places)
        if given[:, 5].any():
            own = _latest(rows[given[:, 5] | given[:, 6] | void])
            seen_to_move = np.zeros(len(own), bool)
            if len(times_s):
                seen_to_move = np.isfinite(np.interp(own[:, 0], times_s, courses_deg))
            moving = np.where(np.isnan(own[:, 6]), seen_to_move, own[:, 6] >= SLOWEST_M_S)
            times_s, courses_deg = own[:, 0], np.where(moving, own[:, 5], np.nan)
        series = _Series(times_s, courses_deg[:, None], [0])
        most_deg = np.where(series.intervals_s > _GAP_S, _CORNER_DEG, _REVERSAL_DEG)
        series.steps[np.abs(series.steps[:, 0]) > most_deg] = np.nan
        return series


def rows_of(readings: Sequence[Reading]) -> Real:
    rows = [(time_s, *(*(at or ()), None, None, None)[:3], *rest) for time_s, at, *rest in readings]
    return np.array(rows, float).reshape(-1, 7)


def _latest(rows: Real) -> Real:
    """Of those with one time, the last."""
    return rows[np.diff(rows[:, 0], append=np.inf) > 0]


def _courses_between(places: _Series) -> Real:
    """At each place, the direction of the shortest step across it that is clear of their scatter.

    The scatter is told from third differences, which a steady acceleration leaves at 0.
    """
    steps, times_s = _in_metres(places), places.times_s
    courses_deg = np.full(len(times_s), np.nan)
    whole = np.isfinite(steps) & ~places.broken
    if not whole.any():
        return courses_deg
    jerks = np.abs(np.diff(np.where(whole, steps, np.nan) / places.intervals_s, 2))
    jerks = (jerks * places.intervals_s[1:-1])[np.isfinite(jerks)]
    # A third difference has 20 times a place's variance, and its length a median of 1.18 σ.
    scatter_m = np.median(jerks) / (1.18 * math.sqrt(20)) if len(jerks) else 0.0
    path = np.cumsum(np.r_[0, np.where(whole, steps, 0)])
    run, index = np.cumsum(np.r_[0, ~whole]), np.arange(len(times_s))
    first, last = np.searchsorted(run, run, "left"), np.searchsorted(run, run, "right") - 1
    undecided = first < last
    for reach in 1, 2, 3, 5, 8, 13, 20, 30:
        before, after = np.maximum(index - reach, first), np.minimum(index + reach, last)
        step, span_s = path[after] - path[before], times_s[after] - times_s[before]
        undecided &= (span_s <= _LONGEST_BASELINE_S) | (reach == 1)
        clear = undecided & (np.abs(step) > _CLEAR_SIGMAS * math.sqrt(2) * scatter_m)
        moving = clear & (np.abs(step) >= SLOWEST_M_S * span_s)
        courses_deg[moving] = np.degrees(np.angle(step[moving]))
        undecided &= ~clear
    corner = np.abs(np.angle(steps[1:] * steps[:-1].conj(), deg=True)) > 2 * _CORNER_DEG
    courses_deg[1:-1][corner & (times_s[2:] - times_s[:-2] > 2 * _GAP_S)] = np.nan
    return courses_deg


def _in_metres(places: _Series) -> Real:
    """The steps between them, as north + i·east."""
    steps = places.steps
    if steps.shape[1] == 3:
        return steps[:, 1] + 1j * steps[:, 0]
    latitude = np.radians(places.values[1:, 0])
    squash = 1 - _ECCENTRICITY_SQ * np.sin(latitude) ** 2
    north = steps[:, 0] * (1 - _ECCENTRICITY_SQ) / squash
    metres: Real = (north + 1j * steps[:, 1] * np.cos(latitude)) * squash**-0.5
    return metres * math.radians(_RADIUS_M)
