"""Real equipment: gain and phase errors, unequal noise and pulses; and false alarms.

The peers are a beamformer, which is told the count, and MUSIC, which counts by MDL. This is the
second half of `benchmarks.accuracy`.
"""

import math
import warnings
from collections import defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from scipy.signal import find_peaks

from benchmarks.drawing import parser_for, progress, save, sweep_figure
from benchmarks.scenes.noise import noise
from benchmarks.timing import heading, row
from pipeline import EstimatorSettings, LinearArray, Pipeline, StreamSpec, solve_music
from pipeline.types import Complex, Real

SENSORS, WINDOW, WITHIN_DEG = 6, 256, 5.0
ARRAY, SCAN_DEG = LinearArray.uniform(SENSORS), np.linspace(-90, 90, 3601)
PERIOD, PULSES = 32 * WINDOW, 4
COLOURS = {"doastream": "tab:blue", "beamformer": "tab:green", "MUSIC with MDL": "tab:orange"}


class Trial(NamedTuple):
    angles_deg: Real
    window: Complex  # (M, L), for the peers
    ours: list[tuple[float, float]]  # angle and standard deviation


class Point(NamedTuple):
    right: dict[str, float]  # share of trials with every source found, and nothing else
    rmse_deg: dict[str, float]  # of the sources that have an estimate within WITHIN_DEG
    covered: float  # share of our errors within two standard deviations


def detections(angles_deg: Real, samples: Complex) -> Trial:
    """A stream's first window, so nothing is carried over from an earlier one."""
    found = Pipeline(StreamSpec(ARRAY, WINDOW)).run(samples)[0].estimate.detections
    return Trial(angles_deg, samples.T, [(each.angle_deg, each.std_deg) for each in found])


def mismatched(phase_deg: float, rng: np.random.Generator) -> Trial:
    """Sources of 20 and 10 dB, 35° apart. Gains err by 1 dB for each 10° of phase."""
    angles_deg = rng.uniform(-20, 20) + np.array([-17.5, 17.5])
    gain_db, phase = phase_deg / 10 * rng.normal(size=SENSORS), phase_deg * rng.normal(size=SENSORS)
    errors = 10 ** (gain_db / 20) * np.exp(1j * np.radians(phase))
    waves = (noise(rng, WINDOW, 2) * [10, 10**0.5]) @ ARRAY.steering(angles_deg).T
    return detections(angles_deg, waves * errors + noise(rng, WINDOW, SENSORS))


def uneven(spread_db: float, rng: np.random.Generator) -> Trial:
    """One source, 8 dB below the channels' median noise."""
    angles_deg, floors = rng.uniform(-40, 40, 1), 10 ** (spread_db * rng.normal(size=SENSORS) / 20)
    wave = 10 ** (-8 / 20) * noise(rng, WINDOW, 1) @ ARRAY.steering(angles_deg).T
    return detections(angles_deg, wave + noise(rng, WINDOW, SENSORS) * floors / np.median(floors))


def pulsed(duty: float, rng: np.random.Generator) -> Trial:
    """A carrier of 5 dB. We must have a track on the last pulse, with the id of the one before."""
    angles_deg, length = rng.uniform(-40, 40, 1), round(duty * PERIOD)
    time = np.arange(PULSES * PERIOD)
    start = PERIOD - length - int(rng.integers(min(PERIOD - length, WINDOW) + 1)) * (duty < 1)
    carrier = 10 ** (5 / 20) * np.exp(0.7j * time) * ((time - start + WINDOW) % PERIOD < length)
    samples = carrier[:, None] @ ARRAY.steering(angles_deg).T + noise(rng, len(time), SENSORS)
    results = Pipeline(StreamSpec(ARRAY, WINDOW)).run(samples)
    hop, lit = WINDOW // 2, np.abs(carrier) > 0

    def brightest(pulse: int) -> int:
        """The last of the windows that hold the most of a pulse."""
        windows = range(pulse * PERIOD // hop, min((pulse + 1) * PERIOD // hop, len(results)))
        return max(reversed(windows), key=lambda seq: lit[seq * hop :][:WINDOW].sum())

    last = brightest(PULSES - 1)
    before = {track.id for track in results[brightest(PULSES - 2)].tracks}
    tracks = [track for track in results[last].tracks if track.id in before and not track.coasting]
    window = samples[last * hop :][:WINDOW].T
    return Trial(angles_deg, window, [(track.angle_deg, track.std_deg) for track in tracks])


SWEEPS: dict[str, tuple[Callable[[float, np.random.Generator], Trial], str, tuple[float, ...]]] = {
    "errors": (
        mismatched,
        "phase error, degrees rms (gain: a tenth, in dB)",
        (0, 2, 5, 10, 15, 20),
    ),
    "floors": (uneven, "spread of the noise floors, dB rms", (0, 0.5, 1, 2, 4, 6)),
    "duty": (pulsed, "duty cycle", (1, 0.1, 0.03, 0.01, 0.003, 0.002, 0.001)),
}


def beamformer(window: Complex, count: int) -> Real:
    power = (np.abs(ARRAY.steering(SCAN_DEG).conj().T @ np.linalg.qr(window.T, "r").T) ** 2).sum(1)
    peaks = find_peaks(power)[0]
    return SCAN_DEG[peaks[np.argsort(-power[peaks])[:count]]]


def music(window: Complex) -> Real:
    frequencies = solve_music(window, np.arange(SENSORS)).frequencies
    return np.degrees(np.arcsin((2 * frequencies + 1) % 2 - 1))


def score(trials: list[Trial]) -> Point:
    right, squares, covered = defaultdict(list), defaultdict(list), []
    for truth, window, ours in trials:
        angles, spreads = np.reshape(ours, (-1, 2)).T
        estimates = angles, beamformer(window, len(truth)), music(window)
        for name, found in zip(COLOURS, estimates, strict=True):
            errors = np.abs(np.subtract.outer(truth, found)).min(axis=1, initial=np.inf)
            right[name].append(len(found) == len(truth) and errors.max() < WITHIN_DEG)
            squares[name].extend(errors[errors < WITHIN_DEG] ** 2)
        if len(angles) == len(truth):
            covered.extend(np.abs(angles - truth) < 2 * spreads)
    return Point(
        {name: float(np.mean(hits)) for name, hits in right.items()},
        {name: math.sqrt(np.mean(each)) if each else math.nan for name, each in squares.items()},
        float(np.mean(covered)) if covered else math.nan,
    )


def draw(label: str, values: Sequence[float], points: list[Point]) -> Figure:
    rmse_deg, right = [point.rmse_deg for point in points], [point.right for point in points]
    ylabels = "RMSE of the sources found, degrees", "share of runs with just the right sources"
    return sweep_figure(label, values, rmse_deg, right, ylabels, COLOURS, "o^s")


def sweeps(runs: int, out: Path) -> None:
    for sweep, (trial, label, values) in SWEEPS.items():
        points = [
            score([trial(value, np.random.default_rng(run)) for run in range(runs)])
            for value in progress(values, sweep)
        ]
        save(draw(label, values, points), out / f"accuracy-{sweep}.png")
        print()
        heading(label, *COLOURS, "our errors within 2 std_deg")
        for value, (right, rmse_deg, covered) in zip(values, points, strict=True):
            cells = (f"{right[name]:.0%}, {rmse_deg[name]:.2f}°" for name in COLOURS)
            row(f"{value:g}", *cells, f"{covered:.0%}")


def false_alarm_rate(spec: StreamSpec, spread_db: float, windows: int, streams: int = 10) -> float:
    """The share of windows of noise with a detection. Each stream has floors of its own."""
    hits, sensors = [], spec.array.sensors
    for seed in range(streams):
        rng = np.random.default_rng(seed)
        length = spec.plan.window_samples + (windows // streams - 1) * spec.plan.hop_samples
        samples = noise(rng, length, sensors) * 10 ** (spread_db * rng.normal(size=sensors) / 20)
        results = Pipeline(spec).run(samples.real if spec.real else samples)
        hits += [bool(result.estimate.detections) for result in results]
    return float(np.mean(hits))


def false_alarms(expected: int) -> None:
    """Over enough windows that `expected` of them should have one."""
    print()
    heading(
        "stream", "--false-alarm", "windows", "white noise", "floors 1.5 dB apart", "4 dB apart"
    )
    shapes = [(2, 64), (4, 1), (5, 256), (8, 4), (16, 64), (2, None), (4, None), (8, None)]
    for sensors, window in shapes:
        for rate in (1e-2, 1e-3) if window else (1e-2,):
            settings, windows = EstimatorSettings(false_alarm=rate), round(expected / rate)
            if window:
                name = f"{sensors} elements, L = {window}"
                spec = StreamSpec(LinearArray.uniform(sensors), window, window, estimator=settings)
            else:
                name, array = f"{sensors} microphones", LinearArray.uniform(sensors, 0.04, 343.0)
                spec = StreamSpec(array, sample_rate_hz=16e3, real=True, estimator=settings)
            ratios = (false_alarm_rate(spec, db, windows) / rate for db in (0, 1.5, 4))
            row(name, f"{rate:g}", f"{windows:,}", *(f"{ratio:.2f}" for ratio in ratios))


def main(argv: Sequence[str] | None = None) -> None:
    given = parser_for(__doc__).parse_args(argv)
    with warnings.catch_warnings(action="ignore"):  # of problems, which some of these scenes have
        sweeps(5 if given.quick else 200, given.out)
        false_alarms(1 if given.quick else 20)


if __name__ == "__main__":
    main()
