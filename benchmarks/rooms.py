"""Talkers in rooms simulated by pyroomacoustics, against its SRP-PHAT and NormMUSIC.

The peers are told the count, and get the same band and the same windows. A talker's error is its
distance from the direction assigned to it, and 10° if that is further or there is none.
A circle is judged by its angles alone. The peers are told that its talkers are level with it, and
we search the elevation too.
The speech comes from `espeak-ng`.
"""

import io
import itertools
import shutil
import subprocess
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyroomacoustics as pra
import soundfile
from scipy.optimize import linear_sum_assignment
from scipy.signal import resample_poly

from benchmarks.timing import heading, quick_mode, row
from pipeline import LinearArray, Pipeline, SpatialArray, StreamSpec, array_of
from pipeline.array.directions import unit_vectors, wrapped_deg
from pipeline.array.spatial import on_a_line
from pipeline.types import Result

RATE_HZ, SPEED_M_S, BAND_HZ, FRAME = 16_000, 343.0, (300.0, 4000.0), 512
SECONDS, SETTLING_S, SNR_DB, WORST_DEG = 6, 1.0, 20, 10.0
ARRAYS = {
    "8 × 4 cm": LinearArray.uniform(8, 0.04).points,
    "4 × 5 cm": LinearArray.uniform(4, 0.05).points,
    "circle of 6, 9.3 cm across": SpatialArray.circle(6, 0.0463).points,
}
VOICES = ("en-us", "en-gb+f3", "en-us+m3", "en-gb-scotland+f2", "en-029+m7", "en-us+f4")
WORDS = """the ferry leaves harbour before sunrise while gulls circle above fishing boats and
    a quiet crowd waits with coffee by seven old stone steps near our market square"""


class Scene(NamedTuple):
    samples: np.ndarray  # (samples, microphones)
    positions_m: np.ndarray  # (microphones, 3)
    angles_deg: np.ndarray


def speech(rng: np.random.Generator, voice: str) -> np.ndarray:
    text = ", ".join(" ".join(rng.choice(WORDS.split(), rng.integers(5, 10))) for _ in range(6))
    command = ["espeak-ng", "--stdout", "-v", voice, "-s", str(rng.integers(140, 190)), text]
    wav = subprocess.run(command, capture_output=True, check=True).stdout
    sound, rate_hz = soundfile.read(io.BytesIO(wav))
    sound = resample_poly(sound, RATE_HZ, rate_hz)[: SECONDS * RATE_HZ]
    return sound / sound.std()


def room_scene(seed: int, positions_m: np.ndarray, rt60_s: float, talkers: int) -> Scene:
    """Talkers 1.2 to 2 m away and at least 25° apart, or ambient noise if there are none.

    They are within ±60° of a line. A circle has them all round, and up to 0.5 m above it.
    """
    rng = np.random.default_rng([seed, talkers, round(100 * rt60_s), len(positions_m)])
    size_m = rng.uniform([5, 4.5, 2.6], [8, 6.5, 3.2])
    absorption, order = pra.inverse_sabine(rt60_s, size_m)
    room = pra.ShoeBox(size_m, RATE_HZ, materials=pra.Material(absorption), max_order=order)
    centre = np.array([size_m[0] / 2 + rng.uniform(-0.4, 0.4), rng.uniform(1, 2), 1.3])
    line = on_a_line(positions_m)
    centre[1] = centre[1] if line else size_m[1] / 2
    room.add_microphone_array((centre + positions_m - positions_m.mean(axis=0)).T)
    widest_deg = 60 if line else 180
    angles_deg = np.sort(rng.uniform(-widest_deg, widest_deg, talkers))
    while np.any(np.diff(angles_deg, append=angles_deg[:1] + 360) < 25):
        angles_deg = np.sort(rng.uniform(-widest_deg, widest_deg, talkers))
    for angle_deg, voice in zip(angles_deg, rng.permutation(VOICES), strict=False):
        place = centre + rng.uniform(1.2, 2) * unit_vectors(angle_deg)
        place[2] += 0.0 if line else rng.uniform(0, 0.5)
        room.add_source(place, signal=speech(rng, voice))
    if talkers:
        room.simulate()
        clean = room.mic_array.signals.T[: SECONDS * RATE_HZ]
    else:
        clean = ambient(rng, positions_m)
    noise = rng.standard_normal(clean.shape) * clean.std() * 10 ** (-SNR_DB / 20)
    return Scene(clean + noise, positions_m, angles_deg)


def ambient(rng: np.random.Generator, positions_m: np.ndarray, waves: int = 200) -> np.ndarray:
    """Pink noise that arrives as plane waves from all over a sphere."""
    hertz = np.fft.rfftfreq(SECONDS * RATE_HZ, 1 / RATE_HZ)
    spectra = np.zeros((len(hertz), len(positions_m)), complex)
    for index, x in enumerate(np.linspace(-1, 1, waves)):
        around = np.sqrt(1 - x * x) * np.exp(1j * np.pi * (3 - np.sqrt(5)) * index)  # a spiral
        wave = np.fft.rfft(rng.standard_normal(SECONDS * RATE_HZ)) / np.sqrt(hertz + 50)
        turns = np.outer(hertz, positions_m @ (x, around.real, around.imag) / SPEED_M_S)
        spectra += wave[:, None] * np.exp(2j * np.pi * turns)
    return np.fft.irfft(spectra, axis=0)


def ours(scene: Scene) -> list[Result]:
    array = array_of(scene.positions_m, SPEED_M_S)
    spec = StreamSpec(array, sample_rate_hz=RATE_HZ, real=True, band_hz=BAND_HZ)
    return [r for r in Pipeline(spec).run(scene.samples) if r.estimate.span.time_s > SETTLING_S]


def peer(name: str, scene: Scene, start: int, end: int) -> np.ndarray:
    """The peer's directions for some samples, on a grid of half a degree."""
    places = scene.positions_m.T[:2]
    grid = np.radians(np.arange(0, 180.1 if on_a_line(scene.positions_m) else 360, 0.5))
    finder = pra.doa.algorithms[name](
        places, RATE_HZ, FRAME, c=SPEED_M_S, num_src=len(scene.angles_deg), azimuth=grid
    )
    spectra = pra.transform.stft.analysis(scene.samples[start:end], FRAME, 256, pra.hann(FRAME))
    finder.locate_sources(spectra.transpose(2, 1, 0), freq_range=list(BAND_HZ))
    return 90 - np.degrees(finder.azimuth_recon)


def errors_deg(truth: np.ndarray, found: Sequence[float]) -> np.ndarray:
    distances = np.minimum(np.abs(wrapped_deg(np.subtract.outer(truth, found))), WORST_DEG)
    errors = np.full(len(truth), WORST_DEG)
    talkers, partners = linear_sum_assignment(distances)
    errors[talkers] = distances[talkers, partners]
    return errors


def compare(scenes: list[Scene], every: int) -> list[str]:
    """Mean (median) errors in every `every`-th window; then how often the count is right."""
    errors = {name: [] for name in ("tracks", "detections", "SRP", "NormMUSIC")}
    right = []
    for scene in scenes:
        results = ours(scene)
        right += [len(result.tracks) == len(scene.angles_deg) for result in results]
        for (span, _, detections, _), tracks in results[::every]:
            found = [[each.angle_deg for each in kind] for kind in (tracks, detections)]
            found += [peer(name, scene, span.start, span.end) for name in ("SRP", "NormMUSIC")]
            for gathered, angles in zip(errors.values(), found, strict=True):
                gathered.extend(errors_deg(scene.angles_deg, angles))
    cells = [f"{np.mean(each):.1f}° ({np.median(each):.1f}°)" for each in errors.values()]
    return [*cells, f"{np.mean(right):.0%}"]


def main(argv: Sequence[str] | None = None) -> None:
    rooms, every = (1, 8) if quick_mode(__doc__, argv) else (5, 4)
    if shutil.which("espeak-ng") is None:
        raise SystemExit("this benchmark speaks with espeak-ng: install it first")
    columns = "our tracks", "our detections", "SRP-PHAT", "NormMUSIC", "count right"
    heading("array", "RT60", "talkers", *columns)
    for (name, positions_m), rt60_s, talkers in itertools.product(
        ARRAYS.items(), (0.2, 0.4), (1, 2, 3)
    ):
        scenes = [room_scene(seed, positions_m, rt60_s, talkers) for seed in range(rooms)]
        row(name, f"{rt60_s} s", talkers, *compare(scenes, every))
    quiet = [room_scene(seed, x, 0.4, 0) for seed in range(rooms) for x in ARRAYS.values()]
    results = [result for scene in quiet for result in ours(scene)]
    tracked = sum(bool(result.tracks) for result in results)
    print(f"\nAmbient noise alone: a track in {tracked} of {len(results)} windows")


if __name__ == "__main__":
    main()
