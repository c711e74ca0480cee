"""Sound on lines, circles, boards and solids, with the default band and nothing else said.

A scene is judged within 8° on a line, and within 20° in two angles. Talkers in a room are 0.8 to
1.8 m away, and its RT60 is 0.15 to 0.4 s.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.signal import stft

from benchmarks.scenes import acoustics
from benchmarks.scenes.acoustics import SPEED_M_S, Room
from benchmarks.scoreboard.scoring import Family, Place, Scene
from pipeline.array.directions import apart_deg, unit_vectors

RATE_HZ, LENGTH = 16_000, 40_000
SHAPES = ("line", "circle", "board", "solid")
_CORNERS = np.array([(x, y, z) for x in (-1, 1) for y in (-1, 1) for z in (-1, 1)]) / np.sqrt(3)


class Rig(NamedTuple):
    shape: str
    points_m: np.ndarray  # (M, 3), about their mean

    @property
    def width_m(self) -> float:
        return 2 * float(np.linalg.norm(self.points_m, axis=1).max())


def rig_of(rng: np.random.Generator, shapes: Sequence[str] = SHAPES, scale: float = 1.0) -> Rig:
    shape = str(rng.choice(shapes))
    if shape == "line":
        points = np.outer(np.arange(rng.choice([4, 6, 8, 12])), (rng.uniform(0.03, 0.05), 0, 0))
    elif shape == "circle":
        count = rng.choice([4, 6, 8])
        points = rng.uniform(0.03, 0.055) * unit_vectors(np.arange(count) * 360 / count)
    elif shape == "board":
        cells = list(np.ndindex(3, rng.choice([2, 3]), 1))
        points = rng.uniform(0.03, 0.045) * np.array(cells)
    else:
        corners = _CORNERS if rng.random() < 0.4 else _CORNERS[_CORNERS.prod(axis=1) > 0]
        points = rng.uniform(0.02, 0.05) * corners
    return Rig(shape, scale * (points - points.mean(axis=0)))


def places_of(rng: np.random.Generator, rig: Rig, count: int) -> list[Place]:
    """At least 30° apart before a line, and 50° around any other array."""
    line, lowest_deg = rig.shape == "line", -15 if rig.shape == "solid" else 15
    while True:
        angles_deg = rng.uniform(-1, 1, count) * (55 if line else 180)
        gaps_deg = np.diff(np.sort(angles_deg), append=angles_deg.min(initial=0) + 360)
        if count < 2 or gaps_deg.min() > (30 if line else 50):
            return [Place(a, None if line else rng.uniform(lowest_deg, 40)) for a in angles_deg]


def room_of(rng: np.random.Generator) -> Room:
    size_m = rng.uniform((5, 4.6, 2.6), (8, 6.5, 3.2))
    centre_m = np.append(size_m[:2] / 2 + rng.uniform(-0.4, 0.4, 2), rng.uniform(0.9, 1.3))
    return Room(size_m, centre_m, rng.uniform(0.15, 0.4))


def sound_of(rng: np.random.Generator) -> np.ndarray:
    """Speech, or one time in three a machine."""
    if rng.random() < 1 / 3:
        return acoustics.rush(rng, (LENGTH,), RATE_HZ)
    return acoustics.speech(rng, LENGTH, RATE_HZ)


def arriving(sound: np.ndarray, place: Place, range_m: float, rig: Rig, **how) -> np.ndarray:
    toward = unit_vectors(place.angle_deg, place.elevation_deg or 0.0)
    return acoustics.heard(sound, range_m * toward, rig.points_m, RATE_HZ, **how)


def scene_of(
    rng: np.random.Generator, rig: Rig, clean: np.ndarray, truths: list[Place], label: str = ""
) -> Scene:
    """With gains 0.5 dB apart, and the microphones' own noise 15 to 40 dB below unit power."""
    gains, hiss = 10 ** (rng.normal(0, 0.5, clean.shape[1]) / 20), 10 ** -rng.uniform(0.75, 2)
    samples = clean * gains + hiss * rng.standard_normal(clean.shape)
    settings = {"geometry": rig.points_m, "sample_rate": RATE_HZ}
    label = f"{rig.shape} of {len(gains)}, {100 * rig.width_m:.0f} cm {label}".strip()
    within_deg = 8.0 if rig.shape == "line" else 20.0
    return Scene(samples, settings, truths, within_deg, 0.0, partial(music, samples, rig), label)


def music(samples: np.ndarray, rig: Rig) -> list[Place]:
    """The peaks of the bins' mean MUSIC spectrum, each bin at unit height. MDL counts each bin,
    and the count is the median of those that hold anything, or 0 if under a tenth do."""
    hertz, _, spectra = stft(samples, RATE_HZ, nperseg=256, axis=0)
    used = np.flatnonzero((hertz > 300) & (hertz < 5000))[::2]
    powers, vectors = np.linalg.eigh(spectra[used] @ spectra[used].conj().mT)
    sensors, snapshots, rest = *spectra.shape[1:], np.arange(1, spectra.shape[1] + 1)
    misfit = rest * np.log(powers.cumsum(axis=1) / rest) - np.log(powers).cumsum(axis=1)
    cost = snapshots * misfit + (sensors**2 - rest**2) * np.log(snapshots) / 2
    counts = sensors - 1 - cost.argmin(axis=1)
    if np.mean(counts > 0) < 0.1:
        return []
    count = int(np.median(counts[counts > 0]))
    if rig.shape == "line":
        angles, elevations = np.arange(-90.0, 91), np.zeros(181)
    else:
        rows = np.arange(-88.0 if rig.shape == "solid" else 0.0, 90, 4)
        angles, elevations = (each.ravel() for each in np.meshgrid(np.arange(-180.0, 180, 4), rows))
    grid, height = unit_vectors(angles, elevations), np.zeros(len(angles))
    for frequency_hz, basis in zip(hertz[used], vectors, strict=True):
        atoms = np.exp(2j * np.pi * frequency_hz / SPEED_M_S * grid @ rig.points_m.T)
        spectrum = 1 / (abs(atoms.conj() @ basis[:, : sensors - count]) ** 2).sum(axis=1)
        height += spectrum / spectrum.max()
    peaks: list[Place] = []
    for at in np.argsort(-height)[:200]:
        if len(peaks) < count and height[at] >= height[apart_deg(grid, grid[at]) < 7].max():
            peaks.append(Place(angles[at], elevations[at]))
    return peaks


def talkers(rng: np.random.Generator, counts: Sequence[int], indoors: bool) -> Scene:
    rig, room = rig_of(rng), room_of(rng) if indoors else None
    truths = places_of(rng, rig, rng.choice(counts))
    sounds = [sound_of(rng), *(acoustics.speech(rng, LENGTH, RATE_HZ) for _ in truths[1:])]
    clean = sum(
        arriving(sound, place, rng.uniform(0.8, 1.8) if indoors else 10.0, rig, room=room)
        for sound, place in zip(sounds, truths, strict=True)
    )
    return scene_of(rng, rig, clean, truths, f"{room.rt60_s:.2f} s" if room else "")


def ambient(rng: np.random.Generator, counts: Sequence[int]) -> Scene:
    """Nothing, or noise from the sphere or the horizon, 0 to 10 dB below a talker."""
    rig, kind = rig_of(rng), rng.choice(["sphere", "horizon", "quiet"], p=(0.4, 0.4, 0.2))
    truths = places_of(rng, rig, rng.choice(counts))
    clean = acoustics.ambient(rng, LENGTH, rig.points_m, RATE_HZ, kind == "horizon")
    clean *= (kind != "quiet") * 10 ** -rng.uniform(0, 0.5)
    for place in truths:
        clean += arriving(acoustics.speech(rng, LENGTH, RATE_HZ), place, 10.0, rig)
    return scene_of(rng, rig, clean, truths, kind)


def shared_noise(rng: np.random.Generator) -> Scene:
    """A supply's noise enters each channel at a level and sign of its own, or else only some."""
    rig = rig_of(rng)
    truths, sensors = places_of(rng, rig, rng.integers(2)), len(rig.points_m)
    pickup = rng.standard_normal(sensors)
    if some := rng.random() < 0.5:
        pickup = 1.0 * (rng.permutation(sensors) < 2)
    clean = np.outer(acoustics.rush(rng, (LENGTH,), RATE_HZ), pickup) * 10 ** -rng.uniform(0.5, 1.3)
    for place in truths:
        clean += arriving(acoustics.speech(rng, LENGTH, RATE_HZ), place, 10.0, rig)
    return scene_of(rng, rig, clean, truths, "in two" if some else "in all")


def patterns(rng: np.random.Generator) -> Scene:
    """Elements that face outward, from mild ones to cardioids, or that lie on a rigid ball."""
    ball, room = rng.random() < 0.4, room_of(rng) if rng.random() < 0.4 else None
    rig = rig_of(rng, ("circle", "solid"), 1.0 if ball else rng.uniform(0.5, 1))
    truths, pattern = places_of(rng, rig, rng.choice([1, 1, 2])), rng.uniform(0.25, 0.5)
    how = {"room": room, "pattern": pattern, "ball": ball}
    clean = sum(
        arriving(acoustics.speech(rng, LENGTH, RATE_HZ), p, 1.2, rig, **how) for p in truths
    )
    label = ("ball" if ball else f"pattern {pattern:.2f}") + " in a room" * bool(room)
    scene = scene_of(rng, rig, clean, truths, label)
    # A ball slows the waves, which a flat array takes for a lower elevation.
    flat = [Place(place.angle_deg) for place in truths]
    return scene._replace(truths=flat) if ball and rig.shape == "circle" else scene


def delays(rng: np.random.Generator) -> Scene:
    """Converters that take turns, or cables and filters that differ, by 5 to 40 µs rms."""
    rig, room = rig_of(rng, scale=1.3), room_of(rng) if rng.random() < 0.4 else None
    truths, sensors = places_of(rng, rig, 1), len(rig.points_m)
    turns, spread_s = rng.random() < 0.5, rng.uniform(5e-6, 40e-6)
    late = 2 * (np.arange(sensors) % 2) if turns else rng.standard_normal(sensors)
    clean = arriving(sound_of(rng), truths[0], 1.5, rig, room=room)
    label = f"{1e6 * spread_s:.0f} µs" + " by turns" * turns + " in a room" * bool(room)
    return scene_of(rng, rig, acoustics.delayed(clean, late * spread_s * RATE_HZ), truths, label)


def near(rng: np.random.Generator) -> Scene:
    """0.7 to 2.5 widths from the array's centre."""
    rig, room = rig_of(rng, scale=rng.uniform(1, 2.5)), room_of(rng) if rng.random() < 0.5 else None
    truths, widths = places_of(rng, rig, 1), rng.uniform(0.7, 2.5)
    clean = arriving(sound_of(rng), truths[0], min(widths * rig.width_m, 1.8), rig, room=room)
    return scene_of(rng, rig, clean, truths, f"at {widths:.1f} widths" + " in a room" * bool(room))


def moving(rng: np.random.Generator) -> Scene:
    """At 5° to 25° a second. It may be reported anywhere on its path."""
    rig, sound, sweep_deg = rig_of(rng), sound_of(rng), rng.uniform(12, 62) * rng.choice([-1, 1])
    (middle,) = places_of(rng, rig, 1)
    middle = middle._replace(angle_deg=middle.angle_deg * (0.5 if rig.shape == "line" else 1))
    angles_deg = middle.angle_deg + sweep_deg * np.linspace(-0.5, 0.5, LENGTH)
    leads_m = unit_vectors(angles_deg, middle.elevation_deg or 0.0) @ rig.points_m.T
    fine = np.fft.irfft(np.fft.rfft(sound), 8 * LENGTH) * 8
    times = np.arange(LENGTH)[:, None] + leads_m / SPEED_M_S * RATE_HZ
    scene = scene_of(rng, rig, np.interp(8 * times, np.arange(8 * LENGTH), fine), [middle])
    return scene._replace(within_deg=scene.within_deg + abs(sweep_deg) / 2)


def pulses(rng: np.random.Generator) -> Scene:
    """Claps or knocks, 3 to 20 ms long and 0.4 to 0.9 s apart."""
    rig, room = rig_of(rng), room_of(rng) if rng.random() < 0.5 else None
    truths, since_s = places_of(rng, rig, 1), (np.arange(LENGTH) / RATE_HZ - 0.3)
    envelope = 5 * np.exp(-(since_s % rng.uniform(0.4, 0.9)) / rng.uniform(0.003, 0.02))
    sound = acoustics.rush(rng, (LENGTH,), RATE_HZ) * envelope * (since_s > 0)
    clean = arriving(sound, truths[0], 1.5, rig, room=room)
    return scene_of(rng, rig, clean, truths, "in a room" * bool(room))


def ending(rng: np.random.Generator) -> Scene:
    """A sound dies away, and wind rises at each microphone to about the power that it had."""
    rig = rig_of(rng)
    truths, after = places_of(rng, rig, 1), np.linspace(-10, 15, LENGTH).clip(0, 1)
    sound = acoustics.rush(rng, (LENGTH, 1 + len(rig.points_m)), RATE_HZ)
    gusts = np.exp(acoustics.rush(rng, (8, len(rig.points_m)), RATE_HZ) / 3)
    wind = sound[:, 1:] * gusts.repeat(LENGTH // 8, axis=0) * rng.uniform(0.3, 1.2)
    clean = arriving(sound[:, 0] * (1 - after), truths[0], 10.0, rig)
    return scene_of(rng, rig, clean + wind * (0.1 + 0.9 * after[:, None]), truths)


FAMILIES = [
    Family("talkers-outdoors", partial(talkers, counts=(1, 2, 3), indoors=False), True, 20),
    Family("talker-in-room", partial(talkers, counts=(1,), indoors=True), True, 20),
    Family("talkers-in-room", partial(talkers, counts=(2, 3), indoors=True), True, 20),
    Family("ambient-sound-alone", partial(ambient, counts=(0,)), True, 16),
    Family("talker-in-ambient", partial(ambient, counts=(1,)), True, 16),
    Family("shared-hiss", shared_noise, False, 20),
    Family("microphone-patterns", patterns, False, 24),
    Family("microphone-delays", delays, False, 24),
    Family("near-talker", near, False, 20),
    Family("moving-talker", moving, True, 12),
    Family("claps", pulses, True, 12),
    Family("sound-that-ends", ending, True, 12),
]
