"""Narrowband scenes: every shape of array, slight channel errors, and at most one trouble."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

import doastream
from benchmarks.scenes import stations
from benchmarks.scenes.stations import Rng, Station, channel_errors, line, station
from benchmarks.scoreboard.scoring import Family, Place, Scene

_TRIALS = 60


def scene(rng: Rng, s: Station, within_deg: float = 0.0) -> Scene:
    samples, settings = s.samples() * channel_errors(rng, s.sensors), s.settings
    elevations_deg = s.elevations_deg if s.two_angles else [None] * len(s.angles_deg)
    truths = list(map(Place, s.angles_deg, elevations_deg))

    def music() -> list[Place]:
        """In the same windows, and with the same tracker."""
        with warnings.catch_warnings(action="ignore"):
            found = doastream.locate(samples, method="music", **settings)
        return [Place(each.angle_deg, each.elevation_deg) for each in found.sources]

    shape = "panel" if s.two_angles else "circle" if s.points[:, 1].any() else "line"
    levels_db = np.round(10 * np.log10((np.abs(s.signals) ** 2).max(axis=0, initial=0)))
    label = f"{shape} of {s.sensors} over {s.distances.max():.1f} λ, L = {s.window}, {levels_db} dB"
    return Scene(samples, settings, truths, within_deg or max(s.beam_deg / 4, 2.0), 0, music, label)


def usual(rng: Rng, fewest: int = 1) -> Station:
    """Up to two sources. The first has 10 to 45 dB, and the second is up to 30 dB weaker."""
    first_db = rng.uniform(10, 45)
    return station(
        rng, [first_db, rng.uniform(max(first_db - 30, 5), first_db)][: rng.integers(fewest, 3)]
    )


def with_trouble(trouble: Callable[[Rng, Station], Station], fewest: int, rng: Rng) -> Scene:
    return scene(rng, trouble(rng, usual(rng, fewest)))


def empty(rng: Rng) -> Scene:
    return scene(rng, station(rng, []))


def plain(rng: Rng) -> Scene:
    return scene(rng, usual(rng))


def several(rng: Rng) -> Scene:
    """Three or four sources, on enough elements."""
    points = (line(range(8)), line(range(16)), stations.circle(9, 0.45))[rng.integers(3)]
    count = 3 + (points[:, 1].any() or len(points) > 8) * rng.integers(2)
    return scene(rng, station(rng, rng.uniform(5, 30, count), points))


def faint(rng: Rng) -> Scene:
    """About 3 dB above what one window can detect."""
    s = station(rng, [0.0])
    return scene(rng, replace(s, signals=s.signals * np.sqrt(9 / s.sensors / np.sqrt(s.window))))


def weak_beside_strong(rng: Rng) -> Scene:
    """30 dB apart."""
    return scene(rng, station(rng, rng.uniform(-3, 15) + np.array([30, 0])))


def _second_at(s: Station, angle_deg: float, elevation_deg: float) -> Station:
    angles_deg = np.array([s.angles_deg[0], angle_deg])
    elevations_deg = np.array([s.elevations_deg[0], elevation_deg])
    responses = s.waves(angles_deg, elevations_deg)
    return replace(s, angles_deg=angles_deg, elevations_deg=elevations_deg, responses=responses)


def mirrored(rng: Rng) -> Scene:
    """A real source, 20 to 30 dB down, just where the other's IQ image would be."""
    s = station(rng, [35, rng.uniform(5, 15)])
    while abs(s.angles_deg[0]) < s.beam_deg / 2:
        s = station(rng, [35, rng.uniform(5, 15)])
    mirror_deg = s.angles_deg[0] % 360 - 180 if s.points[:, 1].any() else -s.angles_deg[0]
    return scene(rng, _second_at(s, mirror_deg, -s.elevations_deg[0]))


def close_pair(rng: Rng) -> Scene:
    """Half a beam to one and a half apart, and up to 20 dB unequal."""
    s = station(rng, 30 - rng.uniform(0, [10, 20]))
    apart_deg = rng.uniform(0.5, 1.5) * min(s.beam_deg, 35) / np.cos(np.radians(20))
    s = _second_at(s, s.angles_deg[0] - np.sign(s.angles_deg[0]) * apart_deg, s.elevations_deg[0])
    return scene(rng, s, max(min(s.beam_deg / 4, apart_deg / 2), 1.0))


def more_than_sensors(rng: Rng) -> Scene:
    """Six to eight sources on a sparse line of six."""
    points, count = line((0, 1, 2, 6, 10, 13)), rng.integers(6, 9)
    s = station(rng, [], points, 1024)
    angles_deg = np.degrees(
        np.arcsin(np.linspace(-0.8, 0.8, count) + rng.uniform(-0.03, 0.03, count))
    )
    signals = stations.noise(rng, len(s.rest), count) * 10 ** (rng.uniform(3, 10, count) / 20)
    changed = {"angles_deg": angles_deg, "signals": signals, "responses": s.waves(angles_deg)}
    return scene(rng, replace(s, **changed))


def _pulsing(rng: Rng, s: Station, period: int, length: int) -> Station:
    starts = rng.permutation(len(s.angles_deg)) * period // len(s.angles_deg)
    lit = (np.arange(len(s.rest))[:, None] - starts - rng.integers(period)) % period < length
    return replace(s, signals=s.signals * lit)


def pulses(rng: Rng) -> Scene:
    """One or two beacons, each on for a part of one window in twelve."""
    s = station(rng, rng.uniform(5, 30, rng.integers(1, 3)), window=128, windows=48)
    return scene(rng, _pulsing(rng, s, 12 * 128, rng.integers(16, 128)))


def faint_tags(rng: Rng) -> Scene:
    """Five tags that take turns, on four elements. A pulse is just enough for a detection."""
    s = station(rng, [], line(range(4)), 128, 140)
    angles_deg = np.linspace(-50, 50, 5) + rng.uniform(-4, 4, 5)
    signals = stations.noise(rng, len(s.rest), 5) * stations.amplitude(rng, -2, 1)
    s = replace(s, angles_deg=angles_deg, signals=signals, responses=s.waves(angles_deg))
    return scene(rng, _pulsing(rng, s, 20 * 128, 64), 8.0)


def _trouble(name: str, fewest: int = 1, healthy: bool = False) -> Family:
    draw = partial(with_trouble, getattr(stations, name.replace("-", "_")), fewest)
    return Family(name, draw, healthy, _TRIALS)


FAMILIES = [
    *(
        Family(draw.__name__.replace("_", "-"), draw, True, _TRIALS)
        for draw in (empty, plain, several, faint, weak_beside_strong, mirrored, close_pair)
    ),
    Family("more-than-sensors", more_than_sensors, True, 12),
    Family("pulses", pulses, True, 30),
    Family("faint-tags", faint_tags, True, 20),
    _trouble("driven-past", healthy=True),
    _trouble("reflected", healthy=True),
    _trouble("scattered", healthy=True),
    _trouble("ambient-noise", 0, healthy=True),
    *(_trouble(name, 0) for name in ("shared-noise", "uneven-noise", "leakage")),
    *map(_trouble, ("coupling", "patterns", "iq-images", "unequal-delays", "phase-noise")),
    *map(_trouble, ("near", "impulses", "oversampled")),
]
