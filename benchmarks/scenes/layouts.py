"""Random drives and layouts of stations, as the records that their trackers would give.

Each bearing has its station's bias, the array's own error at that angle, an error of the site that
drifts over seconds on a drive and is fixed at a still station, and noise. Reflections last some
seconds. One takes a track over, or makes a track of its own that is not marked as an echo.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

RATE_HZ = 4
EARTH_M = 6_371_000
ORIGIN_DEG = (-33.9, 151.2)
BIAS_DEG = 2.0


class Station(NamedTuple):
    path_m: np.ndarray  # (T, 2)
    headings_deg: np.ndarray  # (T,)
    until_s: float = np.inf
    line: bool = False
    bias_deg: float | None = None


class Source(NamedTuple):
    path_m: np.ndarray  # (T, 2)
    on: np.ndarray  # (T,)
    frequency_hz: float | None = None


class Layout(NamedTuple):
    records: list[list[dict]]  # of each station
    sources: list[Source]
    bearings: list[np.ndarray]  # for each source, the rows x, y and radians that it truly caused
    on_earth: bool


def times(seconds):
    return (np.arange(round(seconds * RATE_HZ)) + 0.5) / RATE_HZ


def toward(degrees):
    return np.stack([np.sin(np.radians(degrees)), np.cos(np.radians(degrees))], axis=-1)


def still(t, place, heading_deg=0.0, **more):
    return Station(np.tile(place, (len(t), 1)) * 1.0, np.full(len(t), float(heading_deg)), **more)


def driving(headings_deg, speeds_m_s=12.0, **more):
    steps = toward(headings_deg) * np.reshape(speeds_m_s, (-1, 1)) / RATE_HZ
    return Station(np.cumsum(steps, axis=0), np.asarray(headings_deg, float), **more)


def source(t, place, velocity=(0, 0), on=True, frequency_hz=None):
    return Source(place + np.outer(t, velocity), np.broadcast_to(on, t.shape), frequency_hz)


def metres(fix):
    """A fix's x and y."""
    if "x_m" in fix:
        return np.array([fix["x_m"], fix["y_m"]])
    north, east = np.radians(np.subtract((fix["latitude_deg"], fix["longitude_deg"]), ORIGIN_DEG))
    return EARTH_M * np.array([east * np.cos(np.radians(ORIGIN_DEG[0])), north])


def _named(place, on_earth):
    if not on_earth:
        return {"x_m": place[0], "y_m": place[1], "z_m": 0.0}
    east, north = np.degrees(np.divide(place, EARTH_M)).tolist()
    longitude_deg = ORIGIN_DEG[1] + east / float(np.cos(np.radians(ORIGIN_DEG[0])))
    return {"latitude_deg": ORIGIN_DEG[0] + north, "longitude_deg": longitude_deg}


def _drift(rng, length, seconds):
    """Of unit variance."""
    keep = np.exp(-1 / (seconds * RATE_HZ))
    noise = rng.normal(size=length) * np.sqrt(1 - keep**2)
    return lfilter([1], [1, -keep], noise, zi=[keep * rng.normal()])[0]


def heard(rng, stations, sources, on_earth=True, flaws=1.0, reflections=0.15):
    """`flaws` scales every error, and `reflections` is the most of the time that they hold."""
    records, rows = [], [[] for _ in sources]
    for station in stations:
        t = times(len(station.path_m) / RATE_HZ)
        moves = np.ptp(station.path_m, axis=0).any()
        bias = flaws * BIAS_DEG * rng.normal() if station.bias_deg is None else station.bias_deg
        pattern, phases = flaws * 0.6 * rng.normal(size=3), rng.uniform(0, 7, 3)
        wander = np.c_[_drift(rng, len(t), 30), _drift(rng, len(t), 30)]
        told = station.path_m + 2 * flaws * moves * on_earth * wander
        tracks, ids = [[] for _ in t], iter(range(1, 10**9))
        for own, each in zip(rows, sources, strict=True):
            true = np.degrees(np.arctan2(*(each.path_m - station.path_m).T))
            angles = np.radians(true - station.headings_deg)
            site = rng.uniform(1, 4) * _drift(rng, len(t), 2) if moves else 0.8 * rng.normal()
            seen = true + bias + np.sin(np.outer(angles, (1, 2, 3)) + phases) @ pattern
            seen += flaws * (site + 0.4 * _drift(rng, len(t), 0.5))
            stray = np.full(len(t), np.nan)
            for _ in range(rng.poisson(rng.uniform(0, reflections) * t[-1] / 4.5)):
                begin = rng.uniform(0, t[-1])
                spell = (t >= begin) & (t < begin + rng.uniform(1, 8))
                at = min(int(begin * RATE_HZ), len(t) - 1)
                way = toward(true[at] + rng.choice([-1, 1]) * rng.uniform(8, 120))
                far = np.hypot(*(each.path_m[at] - station.path_m[at]))
                wall = station.path_m[at] + way * far * rng.uniform(0.1, 1)
                bearings = np.degrees(np.arctan2(*(wall - station.path_m[spell]).T)) + bias
                (seen if rng.random() < 0.6 else stray)[spell] = bearings
            for values in seen, stray:
                on = each.on & ~np.isnan(values) & (t < station.until_s)
                track, last, wobble = 0, -np.inf, 200 * rng.normal()
                for k in np.flatnonzero(on):
                    if t[k] - last > 1 or rng.random() < 0.02 / RATE_HZ:
                        track = next(ids)
                    last = t[k]
                    angle = (values[k] - station.headings_deg[k] + 180) % 360 - 180
                    fields = {"id": track, "angle_deg": float(angle), "std_deg": 0.4}
                    if station.line:
                        fields["angle_deg"] = float(np.degrees(np.arcsin(toward(angle)[0])))
                    else:
                        fields["elevation_deg"] = 0.0
                    if each.frequency_hz:
                        fields |= {"frequency_hz": each.frequency_hz + wobble, "bandwidth_hz": 1e4}
                    tracks[k].append(fields)
                    own.append((*told[k], np.radians(values[k]), t[k]))
        records.append(
            [
                {
                    "v": 1,
                    "time": float(t[k]),
                    "station": _named(told[k].tolist(), on_earth)
                    | {"heading_deg": float(station.headings_deg[k] % 360)},
                    "tracks": tracks[k],
                }
                for k in np.flatnonzero(t < station.until_s)
            ]
        )
    return Layout(records, list(sources), [np.array(own) for own in rows], on_earth)


def _route(rng, t):
    """Legs of 10 to 40 s, with corners and a stop or none."""
    corners = np.cumsum(rng.uniform(10, 40, 20))
    legs = rng.uniform(0, 360) + np.cumsum(rng.choice([-90, -45, 45, 90], 21))
    when = np.repeat(corners, 2) + np.tile((0, 4), 20)
    stop = rng.uniform(0, 2 * t[-1])
    speeds = rng.uniform(8, 18) * ((t < stop) | (t > stop + 10))
    return driving(np.interp(t, when, np.repeat(legs, 2)[1:-1]), speeds)


def _spells(rng, t, on_s, off_s):
    edges = (
        np.cumsum(rng.uniform(0.5, 1.5, 400) * np.tile((on_s, off_s), 200)) - on_s * rng.random()
    )
    return np.searchsorted(edges, t) % 2 == 0


def _drive(rng, count, channels=False, pulsed=False):
    t = times(rng.uniform(60, 180))
    car = _route(rng, t)
    size = np.hypot(*np.ptp(car.path_m, axis=0))
    sources = []
    for k in range(count):
        place = car.path_m.mean(axis=0) + toward(rng.uniform(0, 360)) * size * rng.uniform(0.2, 1.2)
        on = _spells(rng, t, 3, 7) if pulsed else True
        sources.append(source(t, place, on=on, frequency_hz=channels * (433e6 + 25e3 * k) or None))
    return heard(rng, [car], sources)


def _ring(rng, t, count, radius_m):
    bearings = (
        rng.uniform(0, 360) + (np.arange(count) + rng.uniform(-0.3, 0.3, count)) * 360 / count
    )
    places = toward(bearings) * radius_m * rng.uniform(0.7, 1.3, (count, 1))
    return [still(t, place, rng.uniform(0, 360)) for place in places]


def _within(rng, radius_m):
    return toward(rng.uniform(0, 360)) * radius_m * np.sqrt(rng.random())


def _network(rng, stations, count, channels=False, speed_m_s=0.0, drops=False):
    t, radius_m = times(60), rng.uniform(1000, 5000)
    ring = _ring(rng, t, stations, radius_m)
    if drops:
        ring[0] = ring[0]._replace(until_s=rng.uniform(10, 40))
    sources = []
    for k in range(count):
        velocity = toward(rng.uniform(0, 360)) * speed_m_s * rng.uniform(0.3, 1)
        hertz = channels * (433e6 + 25e3 * k) or None
        sources.append(source(t, _within(rng, radius_m) - 30 * velocity, velocity, True, hertz))
    return heard(rng, ring, sources)


def _walled(rng):
    """Each station also hears a lasting reflection, from any direction."""
    layout = _network(rng, 3, 1)
    for records in layout.records:
        wall = {"id": 10**6, "angle_deg": rng.uniform(-180, 180), "elevation_deg": 0.0}
        for record in records:
            record["tracks"].append(wall | {"std_deg": 0.4})
    return layout


def _room(rng):
    """Two boards, and two talkers who mostly take turns."""
    t = times(40)
    boards = [still(t, (x, rng.uniform(0, 0.5)), rng.uniform(0, 360)) for x in (0.5, 3.5)]
    first = _spells(rng, t, 5, 5)
    turns = first, ~first | _spells(rng, t, 1, 8)
    talkers = [source(t, rng.uniform((0, 1.5), (4, 4)), on=on) for on in turns]
    return heard(rng, boards, talkers, on_earth=False)


def _lines(rng):
    t = times(30)
    lines = [each._replace(line=True) for each in _ring(rng, t, 3, 3.0)]
    return heard(rng, lines, [source(t, _within(rng, 2.0))], on_earth=False)


def _head_on(rng):
    t, heading = times(rng.uniform(30, 90)), rng.uniform(0, 360)
    car = driving(np.full(len(t), heading))
    return heard(rng, [car], [source(t, car.path_m[-1] * rng.uniform(1.2, 4))])


def _distant(rng):
    t = times(30)
    far = source(t, toward(rng.uniform(0, 360)) * rng.uniform(30e3, 60e3))
    return heard(rng, _ring(rng, t, rng.integers(2, 4), 500), [far])


def _unpaired(rng):
    """Both pairings cross well."""
    t = times(30)
    pair = [still(t, (x, 0), rng.uniform(0, 360)) for x in (-1500, 1500)]
    left, right = (np.tan(np.radians(rng.uniform((15, 45), (30, 65)))) for _ in pair)
    north = 3000 / (left + rng.permutation(right))
    return heard(rng, pair, [source(t, place) for place in np.c_[north * left - 1500, north]])


def _chase(rng):
    t = times(rng.uniform(60, 180))
    car = _route(rng, t)
    place = car.path_m.mean(axis=0) + toward(rng.uniform(0, 360)) * rng.uniform(300, 1000)
    return heard(rng, [car], [source(t, place, toward(rng.uniform(0, 360)) * rng.uniform(5, 15))])


Family = Callable[[np.random.Generator], Layout]

FAMILIES: dict[str, Family] = {
    "drive": lambda rng: _drive(rng, 1),
    "drive, a pulsed source": lambda rng: _drive(rng, 1, pulsed=True),
    "drive, 2 on one channel": lambda rng: _drive(rng, 2),
    "drive, 3 channels": lambda rng: _drive(rng, 3, channels=True),
    "2 stations, 3 channels": lambda rng: _network(rng, 2, 3, channels=True),
    "3 stations": lambda rng: _network(rng, 3, 1),
    "3 stations, 2 on one channel": lambda rng: _network(rng, 3, 2),
    "5 stations, 3 on one channel": lambda rng: _network(rng, 5, 3),
    "3 stations, one drops out": lambda rng: _network(rng, 3, 2, drops=True),
    "3 stations, lasting reflections": _walled,
    "3 stations, a moving source": lambda rng: _network(rng, 3, 1, speed_m_s=30),
    "4 stations, 2 moving, one drops out": lambda rng: _network(rng, 4, 2, False, 30, True),
    "room, 2 boards, 2 talkers": _room,
    "room, 3 lines": _lines,
}
UNFIXABLE: dict[str, Family] = {
    "one still station": lambda rng: _network(rng, 1, 2),
    "driving straight at it": _head_on,
    "a distant source": _distant,
    "2 stations, 2 on one channel": _unpaired,
    "drive, a moving source": _chase,
}
