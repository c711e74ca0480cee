"""Two sources, found and tracked by the pipeline, and then separated.

Each is scored in its own track's output, beside delay-and-sum steered at the truth. Rooms are
simulated by pyroomacoustics, and the speech comes from `espeak-ng`.
"""

import itertools
import shutil
import warnings
import zlib
from collections.abc import Callable, Iterable, Sequence

import numpy as np
import pyroomacoustics as pra
from threadpoolctl import threadpool_limits

from benchmarks.rooms import VOICES, speech
from benchmarks.separation import cost, scenes
from benchmarks.separation.measure import Scene, scores
from benchmarks.separation.scenes import RATE_HZ, SPEED_M_S, two_angles
from benchmarks.timing import heading, quick_mode, row
from pipeline import LinearArray, Pipeline
from pipeline.array.directions import unit_vectors
from pipeline.array.spatial import Array, SpatialArray
from pipeline.problems import ProblemWarning

MICROPHONES = {
    "line of 8, 4 cm apart": LinearArray.uniform(8, 0.04, SPEED_M_S),
    "circle of 8, radius 10 cm": SpatialArray.circle(8, 0.1, SPEED_M_S),
}
IN_ROOMS = {
    "line of 8, 4 cm apart": LinearArray.uniform(8, 0.04, SPEED_M_S),
    "circle of 8, radius 10 cm": SpatialArray.circle(8, 0.1, SPEED_M_S, elevation_deg=0),
    "circle of 4, radius 3.2 cm": SpatialArray.circle(4, 0.032, SPEED_M_S, elevation_deg=0),
}
ANTENNAS = {
    "line of 4": LinearArray.uniform(4),
    "circle of 5": SpatialArray.circle(5, 0.35, None, 0),
}
FIELDS = {"exact": (0, 0), "imperfect": (1, 0), "imperfect, one moving at 10°/s": (1, 10)}
SIGNALS = {
    "FM": (scenes.fm, 0),
    "QPSK": (scenes.qpsk, 0),
    "Gaussian": (scenes.gaussian, 0),
    "FM, one 20 dB up": (scenes.fm, 20),
}
COLUMNS = "SIR", "delay-and-sum", "beats it", "distortion", "level", "written"


def talkers(rng: np.random.Generator) -> list[np.ndarray]:
    return [speech(rng, voice) for voice in rng.permutation(VOICES)[:2]]


def outdoors(rng: np.random.Generator, array: Array, errors: float, rate_deg_s: float) -> Scene:
    """A moving talker comes no nearer to the other than still ones are."""
    sounds, angles_deg = talkers(rng), two_angles(rng, array)
    time_s = np.arange(len(sounds[0])) / RATE_HZ
    if rate_deg_s and isinstance(array, LinearArray):
        angles_deg = rng.choice([-1, 1]) * np.array([rng.uniform(-60, -30), rng.uniform(-5, 5)])
    away = np.sign(angles_deg[1] - angles_deg[0]) * np.outer([0, rate_deg_s], time_s)
    return scenes.free_field(rng, array, sounds, angles_deg[:, None] + away, errors)


def indoors(rng: np.random.Generator, array: Array, rt60_s: float) -> Scene:
    """Talkers 1.2 to 2 m from an imperfect array, and equally loud there."""
    sounds, angles_deg = talkers(rng), two_angles(rng, array)
    size_m = rng.uniform([5, 5, 2.6], [8, 6.5, 3.2])
    absorption, order = pra.inverse_sabine(rt60_s, size_m)
    room = pra.ShoeBox(size_m, RATE_HZ, materials=pra.Material(absorption), max_order=order)
    centre = np.array([*(size_m[:2] / 2 + rng.uniform(-0.3, 0.3, 2)), 1.3])
    points = array.points - array.points.mean(axis=0)
    room.add_microphone_array((centre + points + rng.normal(0, scenes.POSITION_M, points.shape)).T)
    for sound, direction in zip(sounds, unit_vectors(angles_deg), strict=True):
        room.add_source(centre + rng.uniform(1.2, 2) * direction, signal=sound)
    images = room.simulate(return_premix=True)[..., : len(sounds[0])].transpose(0, 2, 1)
    images /= images.std(axis=(1, 2), keepdims=True)
    return scenes.sound_scene(rng, array, images, np.outer(angles_deg, np.ones(len(sounds[0]))), 1)


def on_air(
    rng: np.random.Generator, array: Array, errors: float, waveform: scenes.Waveform, up_db: float
) -> Scene:
    signals = [waveform(rng, 24_000) * gain for gain in (1, 10 ** (up_db / 20))]
    return scenes.radio(rng, array, signals, two_angles(rng, array), errors)


def cells(some: Iterable[Scene]) -> list[str]:
    """Medians over the sources of these scenes, with the worst in brackets."""
    pairs = []
    for scene in some:
        pairs += scores(scene, Pipeline(scene.spec).run(scene.mixture))
    (sir, distortion, level, written), (plain, *_) = np.transpose(pairs, (1, 2, 0))
    return [
        f"{np.median(sir):.1f} ({sir.min():.1f})",
        f"{np.median(plain):.1f} ({plain.min():.1f})",
        f"{np.sum(sir > plain)} of {len(sir)}",
        f"{np.median(distortion):.1f} ({distortion.max():.1f})",
        f"{np.median(level):.1f} ({level.min():.1f})",
        f"{np.median(written):.0%} ({written.min():.0%})",
    ]


def several(count: int, make: Callable[..., Scene], *given: object) -> list[str]:
    """Each row has seeds of its own."""
    seed = zlib.crc32(repr([each for each in given if not callable(each)]).encode())
    return cells(make(np.random.default_rng([seed, n]), *given) for n in range(count))


def free_field_table(count: int) -> None:
    heading("microphones", "array", *COLUMNS)
    for (name, array), (kind, given) in itertools.product(MICROPHONES.items(), FIELDS.items()):
        row(name, kind, *several(count, outdoors, array, *given))


def rooms_table(count: int) -> None:
    heading("microphones", "RT60", *COLUMNS)
    for rt60_s, (name, array) in itertools.product((0.2, 0.4, 0.6), IN_ROOMS.items()):
        row(name, f"{rt60_s} s", *several(count, indoors, array, rt60_s))


def radio_table(count: int) -> None:
    heading("antennas", "array", "signals", *COLUMNS)
    for (name, array), errors, (kind, given) in itertools.product(
        ANTENNAS.items(), (0, 1), SIGNALS.items()
    ):
        state = ("exact", "imperfect")[errors]
        row(name, state, kind, *several(count, on_air, array, errors, *given))


def main(argv: Sequence[str] | None = None) -> None:
    count = 1 if quick_mode(__doc__, argv) else 5
    if shutil.which("espeak-ng") is None:
        raise SystemExit("this benchmark speaks with espeak-ng: install it first")
    warnings.simplefilter("ignore", ProblemWarning)
    for table in free_field_table, rooms_table, radio_table:
        table(count)
        print()
    cost.table()


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
