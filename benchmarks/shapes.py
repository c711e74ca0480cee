"""What circles, planes and solids cost: against a line, against MUSIC, and against real time.

MUSIC is told the count, and is in the fastest form that NumPy allows: a stored table of steering
vectors in single precision, and the signal subspace alone. Both sides form their own covariance.
"""

import time
from collections.abc import Callable, Sequence

import numpy as np
from scipy.optimize import linear_sum_assignment
from threadpoolctl import threadpool_limits

from benchmarks import rooms
from benchmarks.scenes.noise import noise
from benchmarks.timing import duration, heading, quick_mode, row, seconds_each
from pipeline import LinearArray, Pipeline, SpatialArray, StreamSpec
from pipeline.array.directions import apart_deg, unit_vectors
from pipeline.array.spatial import Array
from pipeline.estimation.estimator import Estimator
from pipeline.types import Span, Window

WINDOW, HOP, NOISE_VAR, TURN = 64, 16, 0.1, 50  # as in the standard case `ula8`
SAME_PEAK = np.cos(np.radians(5))  # a grid can show one slanting ridge as two peaks

PANEL = [(x / 2, 0, z / 2) for z in range(4) for x in range(4)]
CUBE = [(x, y, z) for x in (0, 0.4) for y in (0, 0.4) for z in (0, 0.4)]
SKIES = {  # the array, and the angles and elevations that MUSIC searches
    "circle of 8": (SpatialArray.circle(8, 0.6), np.arange(-180, 180), np.arange(0, 91)),
    "panel of 4 × 4": (SpatialArray(PANEL), np.arange(-90, 91), np.arange(-90, 91)),
    "cube of 8": (SpatialArray(CUBE), np.arange(-180, 180), np.arange(-90, 91)),
}


def stream(array: Array, rng: np.random.Generator, level: bool) -> tuple[np.ndarray, list]:
    """Two sources at 10 dB, well apart, and TURN sliding windows (M, L) of them."""
    angles_deg = rng.uniform(-15, 15, 2) + np.array([-35, 35])
    elevations_deg = rng.uniform(20, 60, 2) * (not level)
    length = WINDOW + (TURN - 1) * HOP
    y = array.steering(angles_deg, 1.0, elevations_deg) @ noise(rng, 2, length)
    y += np.sqrt(NOISE_VAR) * noise(rng, array.sensors, length)
    windows = [y[:, start : start + WINDOW].copy() for start in range(0, TURN * HOP, HOP)]
    return unit_vectors(angles_deg, elevations_deg), windows


def ours(array: Array) -> Callable[[int, np.ndarray], list]:
    estimator, wavenumbers = Estimator(StreamSpec(array, WINDOW, HOP)), np.ones(1)

    def find(seq: int, y: np.ndarray) -> list:
        span, covariance = Span(seq, 0, WINDOW, 0.0), y @ y.conj().T
        found = estimator.estimate(Window(span, covariance[None], WINDOW, WINDOW, wavenumbers))
        return [(each.angle_deg, each.elevation_deg or 0.0) for each in found.detections]

    return find


def music(array: Array, angles_deg: np.ndarray, elevations_deg: np.ndarray) -> Callable:
    table = array.steering(angles_deg, 1.0, elevations_deg[:, None]).astype(np.complex64)
    table, columns = table.reshape(array.sensors, -1), len(angles_deg)
    vectors = unit_vectors(angles_deg, elevations_deg[:, None]).reshape(-1, 3)
    around = np.add.outer([-columns, 0, columns], [-1, 0, 1]).ravel()

    def find(_: int, y: np.ndarray) -> list:
        signal = np.linalg.eigh(y @ y.conj().T)[1][:, -2:].conj().T.astype(np.complex64)
        parts = np.square((signal @ table).view(np.float32))
        parts = parts[0] + parts[1]
        power = parts[::2] + parts[1::2]
        crests = 1 + np.flatnonzero((power[1:-1] > power[:-2]) & (power[1:-1] >= power[2:]))
        peaks = crests[power[crests] >= power.take(crests[:, None] + around, mode="clip").max(1)]
        peaks = peaks[np.argsort(-power[peaks])]
        others = peaks[vectors[peaks] @ vectors[peaks[0]] < SAME_PEAK]
        best = np.r_[peaks[:1], others[:1]]
        return list(zip(angles_deg[best % columns], elevations_deg[best // columns], strict=True))

    return find


def timed(make: Callable, truth: np.ndarray, windows: list) -> tuple[np.ndarray, list[float]]:
    """Each window's seconds, and the errors in degrees where the count is right."""
    find = make()
    seconds, found = seconds_each(lambda numbered, _: find(*numbered), enumerate(windows))
    errors = []
    for angles in (each for each in found if len(each) == len(truth)):
        apart = apart_deg(truth[:, None], unit_vectors(*np.transpose(angles)))
        errors += list(apart[linear_sum_assignment(apart)])
    return seconds, errors


def in_turns(sides: list[tuple[Callable, Array, bool]], streams: int) -> list[tuple[float, ...]]:
    """Each side's median seconds, rms error and share of right counts.

    The sides take short turns on like streams, and each window keeps the least of three timings.
    """
    seconds, errors = [[] for _ in sides], [[] for _ in sides]
    for seed in range(streams):
        scenes = [stream(array, np.random.default_rng(seed), level) for _, array, level in sides]
        turns = [
            [timed(side[0], *scene) for side, scene in zip(sides, scenes, strict=True)]
            for _ in range(3)
        ]
        for index, own in enumerate(zip(*turns, strict=True)):
            seconds[index] += list(np.min([each for each, _ in own], axis=0))
            errors[index] += own[0][1]
    return [
        (np.median(times), np.sqrt(np.mean(np.square(misses))), len(misses) / (2 * len(times)))
        for times, misses in zip(seconds, errors, strict=True)
    ]


def against_a_line(streams: int) -> None:
    heading("elements, half a wavelength apart", "line", "level circle", "ratio")
    for sensors in 5, 8, 16:
        radius = 0.25 / np.sin(np.pi / sensors)
        arrays = LinearArray.uniform(sensors), SpatialArray.circle(sensors, radius, None, 0.0)
        sides = [(lambda array=array: ours(array), array, True) for array in arrays]
        (line, *_), (circle, *_) = in_turns(sides, streams)
        row(sensors, duration(line), duration(circle), f"{circle / line:.2f}")


def against_music(streams: int) -> None:
    heading("array", "ours", "MUSIC, 1° grid", "ratio", "our error", "MUSIC's", "our count right")
    for name, (array, *grid) in SKIES.items():
        peer = music(array, *grid)
        sides = [(lambda a=array: ours(a), array, False), (lambda p=peer: p, array, False)]
        (mine, error, right), (theirs, their_error, _) = in_turns(sides, streams)
        times = duration(mine), duration(theirs), f"{theirs / mine:.1f}"
        row(name, *times, f"{error:.2f}°", f"{their_error:.2f}°", f"{right:.1%}")


def against_real_time(scenes: int) -> None:
    points = SpatialArray.circle(6, 0.0463).points
    samples = np.vstack([rooms.room_scene(seed, points, 0.4, 2).samples for seed in range(scenes)])
    heading("six microphones at 16 kHz, two talkers", "times real time, on one core")
    for name, elevation_deg in ("both angles", None), ("`--elevation 0`", 0.0):
        array = SpatialArray(points, rooms.SPEED_M_S, elevation_deg)
        pipeline = Pipeline(StreamSpec(array, sample_rate_hz=rooms.RATE_HZ, real=True))
        seconds = []
        for _ in range(3):
            began = time.perf_counter()
            pipeline.run(samples)
            seconds.append(time.perf_counter() - began)
        row(name, f"{len(samples) / rooms.RATE_HZ / min(seconds):.0f}")


def main(argv: Sequence[str] | None = None) -> None:
    streams, scenes = (3, 1) if quick_mode(__doc__, argv) else (20, 4)
    with threadpool_limits(1):
        for table, size in (against_a_line, streams), (against_music, streams):
            table(size)
            print()
        against_real_time(scenes)


if __name__ == "__main__":
    main()
