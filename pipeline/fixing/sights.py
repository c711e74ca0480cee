"""A station's windows, reduced to the few that say something new.

A thousand windows from one place share their error, and so are one sight. A station has a sight for
each direction in which it has heard something, at each stop. A drive has a stop each second.

    windows ──median of each slice──▶ a trail's looks ──those that agree──▶ a sight
"""

from collections import deque
from collections.abc import Sequence
from itertools import count, pairwise
from math import floor, hypot, inf, pi, radians, remainder, tau
from statistics import fmean, median
from typing import NamedTuple

SLICE_S = 0.5
HOLD_S = 5.0  # for which the errors of a station that drives are taken to be one error
SLICES = 1024  # over which it is remembered when a source was heard

_LOOKS = 40  # in a trail, so that a reflection is outvoted for 10 s
_LEAST_STOP_S, _PARKED_S = 1.0, 20.0
_TREND_LOOKS = (8, 16, 32)  # a tracker spreads a reflection's step over fewer than the first
_BEND_LOOKS = 2
_PARKED_STEPS = 2.5  # that a parked station must go, since its receiver wanders
_MOST_TRAILS = 256
_MOST_SIGHTS = 2048  # of a station that drives
_MOST_ALIKE = 256  # of those, on one frequency
_MOST_WINDOWS = 64  # that are kept of one slice
_GAP_SLICES = 10  # between records, beyond which the station was not listening
_serials = count()


class Channel(NamedTuple):
    frequency_hz: float
    bandwidth_hz: float


def same_channel(a: Channel | None, b: Channel | None) -> bool:
    """Whether the middle of one lies in the other. An unknown channel may be any."""
    return not (a and b) or 2 * abs(a[0] - b[0]) <= max(a[1], b[1])


class Bearing(NamedTuple):
    """A track in one window."""

    track: int
    angle_deg: float  # clockwise from the station's heading
    std_deg: float
    elevation_deg: float | None = None
    channel: Channel | None = None


class Look(NamedTuple):
    """Angles are radians. A bearing is clockwise from y. A line cannot tell it from `mirror`."""

    time_s: float
    x_m: float
    y_m: float
    z_m: float
    std: float
    elevation: float
    bearing: float
    mirror: float
    angle: float  # from the heading


class Sight(NamedTuple):
    serial: int
    station: "Station"
    stop: int
    look: Look
    rate: float  # of the bearing, in radians a second, if the source was seen to move
    since_s: float  # from when the bearing has been about this, or −∞
    last_s: float  # when it was last borne out
    weight: float  # the share of an independent error that it is
    parked: bool
    channel: Channel | None
    tracks: tuple[int, ...]
    heard: tuple[int, int]  # a slice, and a bit for it and for each before it


class _Trail:
    """What is heard in one direction at one stop, under whatever ids."""

    def __init__(self, channel: Channel | None) -> None:
        self.serial, self.channel = next(_serials), channel
        self.fed_by: int | None = None  # a track
        self.busy_s = -inf  # when that was last heard
        self.tracks: deque[int] = deque(maxlen=8)
        self.looks: deque[Look] = deque(maxlen=_LOOKS)
        self._bends: deque[float] = deque(maxlen=_LOOKS)  # second differences of the bearing
        self.heard = (0, 0)
        self.since_s = -inf
        self._marks: deque[tuple[float, float]] = deque(maxlen=16)  # times of new bearings
        self._moving: tuple[Look, float] | None = None

    @property
    def usual(self) -> float:
        """The bearing."""
        return self._moving[0].bearing if self._moving else _middle([x.bearing for x in self.looks])

    def add(self, look: Look, tolerance: float, parked: bool) -> None:
        self.looks.append(look)
        if len(self.looks) > 2 * _BEND_LOOKS:
            first, middle = (self.looks[-1 - n * _BEND_LOOKS].bearing for n in (2, 1))
            self._bends.append(abs(remainder(look.bearing - 2 * middle + first, tau)))
            # A bearing that wanders to and fro must go further before its source has moved.
            tolerance = max(tolerance, 3 * median(self._bends))
        self._moving = self._trend(tolerance) if parked else None
        if not parked or len(self.looks) < _TREND_LOOKS[0]:
            return
        now, marks = self.usual, self._marks
        if not marks or abs(remainder(now - marks[-1][1], tau)) > tolerance / 2:
            marks.append((look.time_s if marks else -inf, now))
        near = (at_s for at_s, then in marks if abs(remainder(now - then, tau)) <= 1.5 * tolerance)
        self.since_s = next(near)

    def summary(self, tolerance: float) -> tuple[Look, float, float]:
        """The present look, its rate, and when it was last borne out.

        That of a steady source is the mean of the looks that agree with their median. One whose
        bearing has lately crept is carried on from there to the last of them.
        """
        if self._moving:
            return *self._moving, self.looks[-1].time_s
        looks = list(self.looks)
        while True:
            middle = _middle([look.bearing for look in looks])
            offs = [abs(remainder(look.bearing - middle, tau)) for look in looks]
            limit = max(tolerance, 3 * median(offs))
            agreed = [look for look, off in zip(looks, offs, strict=True) if off <= limit]
            if median(offs) <= tolerance + 2 * looks[-1].std or len(looks) <= _TREND_LOOKS[0]:
                break
            looks = looks[len(looks) // 2 :]
        mean, last_s, half = _mean(agreed), agreed[-1].time_s, len(agreed) // 2
        mean = mean._replace(std=hypot(mean.std, median(offs)))
        crept = len(self._marks) > 2 and self._marks[-1][0] >= self.looks[0].time_s
        if not crept or len(agreed) < _TREND_LOOKS[0]:
            return mean, 0.0, last_s
        early, late = _mean(agreed[:half]), _mean(agreed[half:])
        rate = remainder(late.bearing - early.bearing, tau) / (late.time_s - early.time_s)
        return _turned(mean, rate * (last_s - mean.time_s))._replace(time_s=last_s), rate, last_s

    def _trend(self, tolerance: float) -> tuple[Look, float] | None:
        """A source moves if its bearing goes on changing, through each quarter of a stretch."""
        looks = list(self.looks)
        for length in (length for length in _TREND_LOOKS if length <= len(looks)):
            part, last, quarter = looks[-length:], looks[-1], length // 4
            turns = [remainder(look.bearing - last.bearing, tau) for look in part]
            levels = [median(turns[at : at + quarter]) for at in range(0, length, quarter)]
            total = levels[3] - levels[0]
            if abs(total) > tolerance and all((b - a) / total > 0.1 for a, b in pairwise(levels)):
                times = [look.time_s - last.time_s for look in part]
                before, after = median(times[-2 * quarter : -quarter]), median(times[-quarter:])
                rate = (levels[3] - levels[2]) / (after - before)
                turn = levels[3] - rate * after
                self.looks = deque(part, maxlen=_LOOKS)
                std = hypot(last.std, turn, rate * SLICE_S)
                return _turned(last, turn)._replace(std=std), rate
        return None


class Station:
    """`step_m` is how far it goes from one stop to the next.

    Bearings within `tolerance_deg` of each other are the same direction.
    """

    def __init__(self, name: str, step_m: float, tolerance_deg: float) -> None:
        self.name = name
        self.is_line = False
        self.has_elevations = False  # that were searched, and not given
        self.time_s = -inf
        self.pace_s = SLICE_S  # between looks
        self.place_m = (0.0, 0.0, 0.0)
        self.listened = (0, 0)  # as `Sight.heard`
        self._step_m, self._tolerance = step_m, radians(tolerance_deg)
        self._stop, self._arrived_s, self._anchor_m = 0, inf, (0.0, 0.0)
        self._still = True  # it has never moved at all
        self._elevation_deg: float | None = None
        self._slice: dict[int, tuple[Channel | None, list[Look]]] = {}
        self._slice_from = 0
        self._trails: list[_Trail] = []
        self._passed: list[Sight] = []

    def add(
        self,
        time_s: float,
        place_m: tuple[float, float, float],
        heading_deg: float,
        bearings: Sequence[Bearing],
    ) -> None:
        """One window. Any that is not later than the last is passed over."""
        if time_s <= self.time_s:
            return
        now = floor(time_s / SLICE_S)
        if self.time_s == -inf:
            self._arrived_s, self._anchor_m, self._slice_from = time_s, place_m[:2], now
        else:
            self._still &= place_m == self.place_m
            gap = now - self.listened[0]
            left = hypot(place_m[0] - self._anchor_m[0], place_m[1] - self._anchor_m[1])
            step_m = self._step_m * (_PARKED_STEPS if self._parked else 1)
            leaves = left > step_m and time_s >= self._arrived_s + _LEAST_STOP_S
            if gap or leaves:
                self.close_slice()
                self._slice_from = now - gap + 1 if 0 < gap <= _GAP_SLICES else now
                self.pace_s = max(gap if gap <= _GAP_SLICES else 1, 1) * SLICE_S
            if leaves:
                self._leave()
                self._arrived_s, self._anchor_m = time_s, place_m[:2]
        self.time_s, self.place_m = time_s, place_m
        self.listened = _marked(self.listened, self._slice_from, now)
        heading = radians(heading_deg)
        for track, angle_deg, std_deg, elevation_deg, channel in bearings:
            if elevation_deg is not None:
                self.has_elevations |= self._elevation_deg not in (None, elevation_deg)
                self._elevation_deg = elevation_deg
            looks = self._slice.setdefault(track, (channel, []))[1]
            if len(looks) < _MOST_WINDOWS:
                angle, errors = radians(angle_deg), (radians(std_deg), radians(elevation_deg or 0))
                looks.append(
                    Look(time_s, *place_m, *errors, heading + angle, heading + pi - angle, angle)
                )

    def close_slice(self) -> None:
        """Take in the windows of the slice so far, as the end of an input needs."""
        windows, self._slice = self._slice, {}
        known = {trail.fed_by: trail for trail in self._trails}
        for track in windows.keys() & known.keys():
            known[track].busy_s = windows[track][1][-1].time_s
        for track, (channel, looks) in windows.items():
            first = looks[0].bearing
            look = sorted(looks, key=lambda x: remainder(x.bearing - first, tau))[len(looks) // 2]
            trail = old = known.get(track)
            if trail is None or self._off(look, trail.looks[-1].bearing) > 1:
                trail = self._silent(look, channel, looks[0].time_s) or old or self._begun(channel)
                if old is not None and old.fed_by == track:
                    old.fed_by = None
                trail.fed_by, trail.busy_s = track, looks[-1].time_s
                if track not in trail.tracks:
                    trail.tracks.append(track)
            trail.channel = channel
            trail.heard = _marked(trail.heard, self._slice_from, self.listened[0])
            if not trail.looks or look.time_s > trail.looks[-1].time_s:
                trail.add(look, self._tolerance, self._parked)

    def forget_ids(self) -> None:
        """The tracker has begun again."""
        self.close_slice()
        for trail in self._trails:
            trail.fed_by = None

    def sights(self) -> list[Sight]:
        return self._passed + self._present()

    @property
    def _parked(self) -> bool:
        return self._still or self.time_s - self._arrived_s >= _PARKED_S

    def _present(self) -> list[Sight]:
        stayed_s = max(self.time_s - self._arrived_s + self.pace_s / 2, SLICE_S)
        weight = 1.0 if self._parked else min(stayed_s / HOLD_S, 1.0)
        sights = []
        for trail in self._trails:
            look, rate, last_s = trail.summary(self._tolerance)
            tracks = tuple(trail.tracks)
            own = look, rate, trail.since_s, last_s, weight, self._parked, trail.channel, tracks
            sights.append(Sight(trail.serial, self, self._stop, *own, trail.heard))
        return sights

    def _off(self, look: Look, bearing: float) -> float:
        """Up to 1 for the same direction."""
        reach = 2 * self._tolerance + 2 * min(look.std, 2 * self._tolerance)
        return abs(remainder(look.bearing - bearing, tau)) / reach

    def _silent(self, look: Look, channel: Channel | None, from_s: float) -> _Trail | None:
        """The trail in this direction, with which a track goes on that is new or has leapt."""
        offs = {
            trail: min(self._off(look, trail.looks[-1].bearing), self._off(look, trail.usual))
            for trail in self._trails
            if trail.busy_s < from_s and same_channel(trail.channel, channel)
        }
        # Several that lie in one direction were parted by a passing source or reflection.
        alike = sorted((t for t in offs if offs[t] <= 0.4), key=lambda t: -t.heard[1].bit_count())
        for other in alike[1:]:
            last = max(alike[0].heard[0], other.heard[0])
            alike[0].heard = last, bits_at(alike[0].heard, last) | bits_at(other.heard, last)
            self._trails.remove(other)
        near = alike[:1] or [trail for trail in offs if offs[trail] <= 1]
        return min(near, key=offs.__getitem__, default=None)

    def _begun(self, channel: Channel | None) -> _Trail:
        if len(self._trails) >= _MOST_TRAILS:
            self._trails.remove(min(self._trails, key=lambda trail: trail.heard[0]))
        self._trails.append(_Trail(channel))
        return self._trails[-1]

    def _leave(self) -> None:
        """Memory is bounded by dropping every other stop of the older half. The rest gain."""
        new, self._trails = self._present(), []
        self._passed += new
        self._stop += 1
        if self._stop % 16 or len(self._passed) <= _MOST_ALIKE:
            return
        crowds = [[s for s in self._passed if same_channel(s.channel, n.channel)] for n in new]
        for crowd in [*(c for c in crowds if len(c) > _MOST_ALIKE), self._passed]:
            if crowd is not self._passed or len(crowd) > _MOST_SIGHTS:
                stops = sorted({sight.stop for sight in crowd})
                factors = {stop: 2 * (n % 2) for n, stop in enumerate(stops[: len(stops) // 2 + 1])}
                scales = {sight.serial: factors.get(sight.stop, 1) for sight in crowd}
                self._passed = [
                    sight._replace(weight=min(sight.weight * scale, 1.0))
                    for sight in self._passed
                    if (scale := scales.get(sight.serial, 1))
                ]


def _marked(bits: tuple[int, int], first: int, last: int) -> tuple[int, int]:
    """With the slices from `first` to `last` set."""
    return last, bits_at(bits, last) | (1 << last - first + 1) - 1


def bits_at(bits: tuple[int, int], last: int) -> int:
    """The bits of the slices up to `last`, whose own is the lowest."""
    shift = last - bits[0]
    if abs(shift) >= SLICES:
        return 0
    return (bits[1] << shift if shift >= 0 else bits[1] >> -shift) & (1 << SLICES) - 1


def _turned(look: Look, turn: float) -> Look:
    return look._replace(bearing=look.bearing + turn, mirror=look.mirror - turn)


def _middle(angles: Sequence[float]) -> float:
    return angles[-1] + median([remainder(angle - angles[-1], tau) for angle in angles])


def _mean(looks: Sequence[Look]) -> Look:
    columns = list(zip(*looks, strict=True))
    angles = (c[0] + fmean([remainder(x - c[0], tau) for x in c]) for c in columns[6:])
    return Look(*map(fmean, columns[:4]), *map(median, columns[4:6]), *angles)
