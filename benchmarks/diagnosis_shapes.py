"""As `benchmarks.diagnosis`, on circles, panels and a solid, with sources at any elevation."""

import itertools
from collections.abc import Sequence

import numpy as np
import pyroomacoustics as pra

from benchmarks import rooms
from benchmarks.diagnosis import FAULTS, SOUND, WINDOW, radio_scene, shares, spoil, told
from benchmarks.timing import heading, quick_mode, row
from pipeline import StreamSpec
from pipeline.array.directions import unit_vectors
from pipeline.array.spatial import SpatialArray

SECONDS = 4
SOLID = np.array(
    [(0, 0, 0), (4, 1, 0), (-1, 4, 1), (1, -1, 4), (-4, -1, 1), (1, -4, -2), (2, 3, -4), (5, 5, 3)]
)


def panel(side: int, spacing: float, speed_m_s: float | None = None) -> SpatialArray:
    return SpatialArray(spacing * np.array(list(np.ndindex(side, 1, side))), speed_m_s)


RADIOS = {
    "circle of 4": SpatialArray.circle(4, 0.3),
    "circle of 5": SpatialArray.circle(5, 0.35),
    "the same, level": SpatialArray.circle(5, 0.35, elevation_deg=0),
    "circle of 6": SpatialArray.circle(6, 0.45),
    "circle of 8": SpatialArray.circle(8, 0.6),
    "4 × 4 panel": panel(4, 0.5),
    "solid of 8": SpatialArray(SOLID / 10),
}
MICROPHONES = {
    "circle of 4, 3.2 cm": SpatialArray.circle(4, 0.032, rooms.SPEED_M_S),
    "circle of 6, 4.6 cm": SpatialArray.circle(6, 0.046, rooms.SPEED_M_S),
    "circle of 8, 10 cm": SpatialArray.circle(8, 0.1, rooms.SPEED_M_S),
    "4 × 4 panel, 4.2 cm": panel(4, 0.042, rooms.SPEED_M_S),
    "solid of 8, 15 cm": SpatialArray(SOLID / 100, rooms.SPEED_M_S),
}


def radio_trial(kind, array, seed):
    """Sources are spread evenly over the sphere, or up to 20° above a fixed elevation."""
    rng = np.random.default_rng([array.sensors, seed])

    def response(count):
        sines = rng.uniform(*((0, 0.34) if array.elevation_deg else (-1, 1)), count)
        return array.steering(rng.uniform(-180, 180, count), 1.0, np.degrees(np.arcsin(sines)))

    signals, noise = radio_scene(rng, response, *SOUND.get(kind, (1, 0, 1, 8)))
    right = spoil(rng, kind, signals) if kind in FAULTS else None
    return told(StreamSpec(array, WINDOW, WINDOW), signals + noise), right


def room_samples(seed, array, rt60_s, talkers):
    """Talkers 0.6 to 1.8 m away, at any angle, from 10° below the array to 50° above it."""
    rng = np.random.default_rng([seed, talkers, round(100 * rt60_s), array.sensors])
    size_m = rng.uniform([5, 4.5, 2.6], [8, 6.5, 3.2])
    absorption, order = pra.inverse_sabine(rt60_s, size_m)
    room = pra.ShoeBox(size_m, rooms.RATE_HZ, materials=pra.Material(absorption), max_order=order)
    centre = np.array([*(size_m[:2] / 2 + rng.uniform(-0.3, 0.3, 2)), 0.9])
    room.add_microphone_array((centre + array.points).T)
    for voice in rng.permutation(rooms.VOICES)[:talkers]:
        toward = unit_vectors(rng.uniform(-180, 180), rng.uniform(-10, 50))
        sound = rooms.speech(rng, voice)[: SECONDS * rooms.RATE_HZ]
        room.add_source(centre + rng.uniform(0.6, 1.8) * toward, signal=sound)
    room.simulate()
    return room.mic_array.signals.T[: SECONDS * rooms.RATE_HZ]


def room_trial(kind, array, heard, seed):
    rng, samples = np.random.default_rng(seed), heard.copy()
    right = spoil(rng, kind, samples) if kind in FAULTS else None
    samples += 0.05 * samples.std() * rng.standard_normal(samples.shape)
    return told(StreamSpec(array, sample_rate_hz=rooms.RATE_HZ, real=True), samples), right


def main(argv: Sequence[str] | None = None) -> None:
    trials, seeds = (20, 1) if quick_mode(__doc__, argv) else (100, 2)
    heading("narrowband", *RADIOS)
    for kind in (*SOUND, *FAULTS):
        cells = ([radio_trial(kind, a, seed) for seed in range(trials)] for a in RADIOS.values())
        row(kind, *map(shares, cells))
    print()
    kinds = "no fault", *FAULTS[1:]
    heading("rooms", *kinds)
    for name, array in MICROPHONES.items():
        cases = itertools.product(range(seeds), (0.2, 0.4), (1, 2, 3))
        scenes = [room_samples(seed, array, *room) for seed, *room in cases]
        cells = ([room_trial(k, array, x, seed) for seed, x in enumerate(scenes)] for k in kinds)
        row(name, *map(shares, cells))


if __name__ == "__main__":
    main()
