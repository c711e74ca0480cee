"""Arrays whose elements are not ideal, and of which the user says so. Channels differ slightly."""

import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.scenes import acoustics, patterns
from benchmarks.scenes.noise import noise
from benchmarks.scenes.patterns import ANTENNAS, MICROPHONES, RATE_HZ
from benchmarks.scenes.stations import Rng, any_signal, channel_errors
from benchmarks.scoreboard.scoring import Family, Place, Scene
from benchmarks.scoreboard.wideband import LENGTH, room_of, sound_of
from nodes.files.response import save_response
from pipeline.array.directions import angles_of, unit_vectors
from pipeline.array.measured import MeasuredArray
from pipeline.array.patterned import PatternedArray

_FOLDER = tempfile.TemporaryDirectory()


def told(array: PatternedArray) -> dict[str, Any]:
    """What a user would give `locate`."""
    if isinstance(array, MeasuredArray):
        save_response(path := Path(_FOLDER.name, "response.json"), array)
        return {"calibration": path}
    if array.elements in ("ambix", "fuma"):
        return {"array": array.elements}
    where = {"geometry" if array.speed_m_s else "positions": array.points}
    return where | {"elements": array.elements, "elevation": array.elevation_deg}


def radio(rng: Rng, counts: tuple[int, ...], trouble: str = "") -> Scene:
    """The first source has 10 to 40 dB, and the others are up to 15 dB weaker."""
    kind, window = str(rng.choice(ANTENNAS)), int(rng.choice([128, 512]))
    rig, length = patterns.antennas(rng, kind), 10 * window
    truths, first_db = rig.directions(rng, rng.choice(counts)), rng.uniform(10, 40)
    if trouble == "faint":
        first_db = rng.uniform(-3, 5)
    samples = noise(rng, length, rig.array.sensors)
    for k, response in enumerate(rig.responses(truths).T):
        level_db = max(first_db - rng.uniform(0, 15) * (k > 0), min(first_db, 5))
        samples += np.outer(any_signal(rng, length), 10 ** (level_db / 20) * response)
    if trouble == "uneven":
        samples += noise(rng, *samples.shape) * rng.uniform(0, 1.5, rig.array.sensors)
    if trouble == "ambient":
        around = rig.truth(unit_vectors(np.arange(0.0, 360, 5)))
        around *= 10 ** rng.uniform(0, 0.5) / np.sqrt((np.abs(around) ** 2).sum(axis=1).mean())
        samples += noise(rng, length, 72) @ around.T
    samples = _miswired(rng, samples, trouble) * channel_errors(rng, rig.array.sensors)
    two_angles = rig.array.region().axes == 2
    places = [Place(a, e if two_angles else None) for a, e in zip(*angles_of(truths), strict=True)]
    settings = told(rig.array) | {"sample_rate": 1e5, "window": window}
    label = f"{kind} of {rig.array.sensors} over {rig.array.aperture:.1f} λ, {first_db:.0f} dB"
    return Scene(samples, settings, places, 20.0 if two_angles else 10.0, label=label)


def sound(rng: Rng, counts: tuple[int, ...], trouble: str = "") -> Scene:
    """Talkers at least 70° apart, of which two in three are in a room."""
    kind = str(rng.choice(MICROPHONES[: 2 if trouble == "wiring" else 4]))
    array, count = patterns.microphones(rng, kind), int(rng.choice(counts))
    room = room_of(rng) if rng.random() < 2 / 3 else None
    angles_deg = rng.uniform(-180, 180) + np.cumsum(rng.uniform(70, 140, count))
    lowest_deg = -15 if array.mirror(10.0) is None else 15
    places = [Place(angle, rng.uniform(lowest_deg, 40)) for angle in angles_deg]
    clean = np.zeros((LENGTH, array.sensors))
    for k, place in enumerate(places):
        sent = acoustics.speech(rng, LENGTH, RATE_HZ) if k else sound_of(rng)
        clean += patterns.heard(sent, rng.uniform(0.8, 1.6) * unit_vectors(*place[:2]), array, room)
    if trouble == "ambient":
        clean += 10 ** -rng.uniform(0, 0.5) * patterns.ambient(rng, LENGTH, array)
    gains, hiss = 10 ** (rng.normal(0, 0.5, array.sensors) / 20), 10 ** -rng.uniform(0.75, 2)
    samples = _miswired(rng, clean * gains + hiss * rng.standard_normal(clean.shape), trouble)
    label = f"{kind} of {array.sensors}, {100 * array.aperture:.0f} cm" + " in a room" * bool(room)
    return Scene(samples, told(array) | {"sample_rate": RATE_HZ}, places, 20.0, label=label)


def _miswired(rng: Rng, samples: np.ndarray, trouble: str) -> np.ndarray:
    """Two channels are swapped, or one is inverted, hisses or is dead.

    Any swap on a tetrahedron is a mirror, which no data could show.
    """
    if trouble == "wiring":
        one, other = rng.permutation(samples.shape[1])[:2]
        fault = rng.integers(samples.shape[1] == 4, 4)
        if fault == 0:
            samples[:, [one, other]] = samples[:, [other, one]]
        else:
            samples[:, one] = (-samples[:, one], rng.permutation(samples[:, one]), 0)[fault - 1]
    return samples


FAMILIES = [
    Family("known-antennas", partial(radio, counts=(0, 1, 1, 2, 2)), True, 90),
    Family("known-antennas-faint", partial(radio, counts=(1, 2, 2), trouble="faint"), True, 90),
    Family("known-antennas-uneven", partial(radio, counts=(0, 1, 2), trouble="uneven"), False, 60),
    Family("known-antennas-ambient", partial(radio, counts=(0, 1), trouble="ambient"), True, 40),
    Family("known-antennas-miswired", partial(radio, counts=(1,), trouble="wiring"), False, 40),
    Family("known-microphones", partial(sound, counts=(1, 2, 2, 3)), True, 40),
    Family("known-microphones-ambient", partial(sound, counts=(0, 1), trouble="ambient"), True, 20),
    Family("known-microphones-miswired", partial(sound, counts=(1,), trouble="wiring"), False, 20),
]
