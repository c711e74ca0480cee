"""Arrays with a response: errors over the Cramér-Rao bound, certificates, and the cost."""

import time
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.scenes import acoustics, patterns, wide
from benchmarks.scenes.noise import noise
from benchmarks.scenes.patterns import ANTENNAS, MICROPHONES, RATE_HZ, Antennas
from benchmarks.scoreboard.wideband import room_of
from benchmarks.timing import duration, heading, quick_mode, row
from pipeline.array.directions import angles_of, apart_deg, unit_vectors
from pipeline.array.patterned import PatternedArray
from pipeline.array.spatial import array_of
from pipeline.estimation.estimator import Estimator
from pipeline.front.windower import Windower
from pipeline.metrics.crb import crb_deg
from pipeline.spec import StreamSpec
from pipeline.types import Block, Estimate

TOL, WINDOWS_PER_STREAM, SNAPSHOTS = 1e-6, 4, 128
LEVELS_DB = (0, 10, 20, 30)


def estimates_of(spec: StreamSpec, samples: np.ndarray) -> list[Estimate]:
    return list(map(Estimator(spec).estimate, Windower(spec).push(Block(0, samples))))


def misses_deg(estimate: Estimate, truths: np.ndarray) -> np.ndarray | None:
    """From each truth to the nearest detection, or None if the count is wrong."""
    if len(estimate.detections) != len(truths):
        return None
    found = [unit_vectors(d.angle_deg, d.elevation_deg or 0.0) for d in estimate.detections]
    return apart_deg(truths[:, None], np.array(found)).min(axis=1)


def radio_errors(rng: np.random.Generator, kind: str, level_db: float) -> Iterator[float | None]:
    """The errors over their bounds, in eight windows of one or two sources on one array."""
    rig = patterns.antennas(rng, kind)
    truths = rig.directions(rng, int(rng.integers(1, 3)))
    signals = 10 ** (level_db / 20) * noise(rng, 8, SNAPSHOTS, len(truths))
    samples = np.concatenate(signals @ rig.responses(truths).T)
    samples += noise(rng, *samples.shape)
    angles, elevations = angles_of(truths)
    scales = np.sqrt((np.abs(rig.array.steering(angles, 1.0, elevations)) ** 2).mean(axis=0))
    estimates = estimates_of(StreamSpec(rig.array, SNAPSHOTS, SNAPSHOTS), samples)
    for sent, estimate in zip(signals / scales, estimates, strict=True):
        bounds = crb_deg(rig.array, angles, sent.T @ sent.conj(), 1.0, elevations)
        misses = misses_deg(estimate, truths)
        yield from [None] if misses is None else misses / bounds


def sound_errors(rng: np.random.Generator, kind: str, level_db: float) -> Iterator[float | None]:
    """The same for a steady white sound in the open, by the bound of the samples in a window."""
    array, angle, elevation = patterns.microphones(rng, kind), *rng.uniform((-180, 25), (180, 55))
    plan, truth = (
        StreamSpec(array, sample_rate_hz=RATE_HZ, real=True).plan,
        unit_vectors(angle, elevation),
    )
    spec = StreamSpec(array, hop=plan.window + 1, sample_rate_hz=RATE_HZ, real=True)
    sound = 10 ** (level_db / 20) * rng.standard_normal(8 * plan.window_samples)
    wavenumbers = np.fft.rfftfreq(len(sound), array.speed_m_s / RATE_HZ)
    spectra = np.fft.rfft(sound)[:, None] * array.responses(truth[None], wavenumbers)[..., 0]
    samples = np.fft.irfft(spectra, len(sound), axis=0)
    samples += rng.standard_normal(samples.shape)
    energy = np.full((1, 1), 10 ** (level_db / 10) * plan.window_samples / plan.frame)
    bound = crb_deg(array, angle, energy, spec.wavenumbers, elevation)
    for estimate in estimates_of(spec, samples):
        misses = misses_deg(estimate, truth[None])
        yield from [None] if misses is None else misses / bound


def bounds(streams: int) -> None:
    heading("rms error over the bound", *(f"{db} dB" for db in LEVELS_DB), "wrong counts")
    for errors, kinds, label in (
        (radio_errors, ANTENNAS, ""),
        (sound_errors, MICROPHONES, ", sound"),
    ):
        for kind in kinds:
            cells, wrong, count = [], 0, streams if errors is radio_errors else streams // 4
            for db in LEVELS_DB:
                generators = (np.random.default_rng([n, db, *kind.encode()]) for n in range(count))
                ratios = [x for rng in generators for x in errors(rng, kind, db)]
                wrong += ratios.count(None)
                cells.append(f"{np.sqrt(np.mean([x * x for x in ratios if x is not None])):.2f}")
            row(kind + label, *cells, f"{wrong} of {8 * count * len(LEVELS_DB)}")


def radio_scene(rng: np.random.Generator, rig: Antennas, windows: int) -> wide.Scene:
    """Up to three sources from −5 to 40 dB, perhaps close or coherent, on imperfect channels."""
    length, count = int(rng.choice([1, 2, 8, 64, 512])), int(rng.integers(1, 4))
    truths = rig.directions(rng, count, rng.choice([2, 30]))
    signals = noise(rng, windows * length, 1 if rng.random() < 0.3 else count)
    signals = signals * 10 ** ((rng.uniform(0, 40) - rng.uniform(0, 5, count)) / 20)
    gains = 1 + rng.choice([0, 0, 0.02, 0.1]) * noise(rng, rig.array.sensors)
    samples = gains * (signals @ rig.responses(truths).T)
    spec = StreamSpec(rig.array, length, length)
    return wide.Scene("radio", spec, samples + noise(rng, *samples.shape), truths)


def sound_scene(rng: np.random.Generator, array: PatternedArray, windows: int) -> wide.Scene:
    """Up to three talkers from 0 to 40 dB, in the open or in a room."""
    spec = StreamSpec(array, sample_rate_hz=RATE_HZ, real=True)
    length, count = spec.plan.window_samples + windows * spec.plan.hop_samples, rng.integers(1, 4)
    truths = unit_vectors(rng.uniform(-180, 180, count), rng.uniform(0, 45, count))
    room = room_of(rng) if rng.random() < 0.5 else None
    clean = sum(
        patterns.heard(acoustics.speech(rng, length, RATE_HZ), 1.2 * way, array, room)
        for way in truths
    )
    samples = clean + 10 ** -rng.uniform(0, 2) * rng.standard_normal(clean.shape)
    return wide.Scene("sound", spec, samples, truths)


def any_scene(seed: int, sound: bool, windows: int = WINDOWS_PER_STREAM) -> wide.Scene:
    rng = np.random.default_rng([seed, sound])
    if sound:
        return sound_scene(rng, patterns.microphones(rng, MICROPHONES[seed % 4]), windows)
    return radio_scene(rng, patterns.antennas(rng, ANTENNAS[seed % len(ANTENNAS)]), windows)


def certificates(count: int, sound: bool) -> None:
    solved = false = 0
    for seed in range(count // WINDOWS_PER_STREAM):
        stream = islice(wide.solved_windows(any_scene(seed, sound)), WINDOWS_PER_STREAM)
        for estimate, solve in stream:
            if estimate.solver.status == "solved":
                solved += 1
                false += patterns.independent_gap(solve) > 1.001 * TOL
    row("microphones, wideband" if sound else "antennas", f"{count:,}", f"{solved:,}", false)


def seconds_each(spec: StreamSpec, samples: np.ndarray) -> float:
    """The estimator's mean CPU time for a window after the first, as the least of three passes."""
    (first, *windows), times = Windower(spec).push(Block(0, samples)), []
    for _ in range(3):
        (estimator := Estimator(spec)).estimate(first)
        began = time.process_time()
        for window in windows:
            estimator.estimate(window)
        times.append((time.process_time() - began) / len(windows))
    return min(times)


def cost(kind: str, sound: bool, scenes: int) -> None:
    """Each array hears the same sources through its own elements."""
    pairs = []
    for seed in range(scenes):
        rng = np.random.default_rng([seed, *kind.encode()])
        rig = None if sound else patterns.antennas(rng, kind)
        array = rig.array if rig else patterns.microphones(rng, kind)
        ideal = array_of(array.points, array.speed_m_s, array.elevation_deg)
        if rig:
            truths, signals = rig.directions(rng, 2), 5 * noise(rng, 100 * SNAPSHOTS, 2)
            waves = np.exp(2j * np.pi * ideal.points @ truths.T)
            heard = [signals @ each.T for each in (rig.responses(truths), waves)]
            hiss, settings = noise(rng, *heard[0].shape), {"window": SNAPSHOTS}
        else:
            speech, room = acoustics.speech(rng, 3 * RATE_HZ, RATE_HZ), room_of(rng)
            place_m = 1.2 * unit_vectors(rng.uniform(-180, 180), 30)
            heard = [patterns.heard(speech, place_m, array, room)]
            heard += [acoustics.heard(speech, place_m, ideal.points, RATE_HZ, room)]
            hiss = 0.03 * rng.standard_normal(heard[0].shape)
            settings = {"sample_rate_hz": RATE_HZ, "real": True}
        both = zip((array, ideal), heard, strict=True)
        pairs.append([seconds_each(StreamSpec(each, **settings), x + hiss) for each, x in both])
    (ours, theirs), ratios = np.mean(pairs, axis=0), np.divide(*np.transpose(pairs))
    label = kind + ", sound" * sound
    row(label, duration(ours), duration(theirs), f"{ours / theirs:.1f}", f"{ratios.max():.1f}")


def main(argv: Sequence[str] | None = None) -> None:
    quick = quick_mode(__doc__, argv)
    bounds(4 if quick else 40)
    print()
    heading("arrays", "windows", "certified", "false claims")
    certificates(96 if quick else 1600, sound=False)
    certificates(16 if quick else 400, sound=True)
    print()
    heading("elements", "a window", "with ideal ones", "ratio", "highest ratio")
    for kind, sound in [(k, False) for k in ANTENNAS] + [(k, True) for k in MICROPHONES[:3]]:
        cost(kind, sound, 1 if quick else 6)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
