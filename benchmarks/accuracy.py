"""Error and count beside subspace methods, plain ANM and the Cramér-Rao bound, as plots.

Then the same for real equipment, which `benchmarks.equipment` runs alone.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from doa_py.algorithm import esprit, root_music
from doa_py.algorithm.music_based import smoothed_music
from doa_py.arrays import C, UniformLinearArray
from matplotlib.figure import Figure
from scipy.optimize import linear_sum_assignment
from scipy.signal import find_peaks

from benchmarks import equipment
from benchmarks.drawing import parser_for, progress, save, sweep_figure
from benchmarks.scenes.noise import noise
from benchmarks.timing import heading, row
from pipeline import EstimatorSettings, LinearArray, Pipeline, StreamSpec, solve_anm, solve_music
from pipeline.metrics.crb import crb_deg
from pipeline.types import Complex, Real

SENSORS, SUBARRAY = 8, 6
ARRAY, OMEGA = LinearArray.uniform(SENSORS), np.arange(SENSORS)
SCAN_DEG = np.linspace(-90, 90, 1801)


class Scene(NamedTuple):
    snr_db: float = 10.0
    separation_deg: float = 12.0
    snapshots: int = 32
    correlation: float = 0.0  # between the first source and each other
    sources: int = 2


SWEEPS = {
    "snr": ("snr_db", "SNR per source and element, dB", (-12, -9, -6, -3, 0, 5, 10, 20, 30)),
    "separation": ("separation_deg", "separation, degrees", (0.5, 1, 2, 3, 4, 6, 12, 24)),
    "snapshots": ("snapshots", "snapshots", (1, 2, 3, 4, 8, 16, 64, 256)),
    "coherence": ("correlation", "correlation", (0, 0.5, 0.8, 0.9, 0.95, 0.99, 1)),
    "sources": ("sources", "sources", (1, 2, 3, 4, 5, 6, 7)),
}
COLOURS = {
    "doastream": "tab:blue",
    "root-MUSIC": "tab:orange",
    "ESPRIT": "tab:green",
    "smoothed MUSIC": "tab:purple",
    "plain ANM": "tab:red",
    "MDL": "tab:orange",
    "smoothed MDL": "tab:purple",
}
BOUND = "Cramér-Rao bound"

Scores = tuple[dict[str, float], dict[str, float]]  # RMSE in degrees, and share of right counts


def draw_scene(scene: Scene, rng: np.random.Generator) -> tuple[Real, Complex, Complex]:
    """Angles about a random centre, Gaussian signals (K, L), and data (M, L) in unit noise."""
    places = np.arange(scene.sources) - (scene.sources - 1) / 2
    angles = rng.uniform(-10, 10) + scene.separation_deg * places
    signals = noise(rng, scene.sources, scene.snapshots)
    shared = scene.correlation * np.exp(2j * np.pi * rng.random()) * signals[0]
    signals[1:] = shared + math.sqrt(1 - scene.correlation**2) * signals[1:]
    signals *= 10 ** (scene.snr_db / 20)
    return angles, signals, ARRAY.steering(angles) @ signals + noise(rng, SENSORS, scene.snapshots)


def ours(y: Complex, sources: int | None) -> Real:
    """A stream's first window, so nothing is carried over from an earlier one."""
    spec = StreamSpec(ARRAY, y.shape[1], estimator=EstimatorSettings(sources))
    return np.array([found.angle_deg for found in Pipeline(spec).run(y.T)[0].estimate.detections])


def plain_anm(y: Complex) -> Real:
    """Its atoms, strongest first, given the true noise level."""
    result = solve_anm(y, OMEGA, math.sqrt(y.size + 2 * math.sqrt(y.size)))
    order = np.argsort(-np.linalg.norm(result.amplitudes, axis=1))
    return np.degrees(np.arcsin((2 * result.frequencies[order] + 1) % 2 - 1))


def subspace_methods(y: Complex, count: int) -> dict[str, Real]:
    # doa-py has the opposite sign of phase, and removes the mean, which would cost it a snapshot.
    given = np.hstack([y, -y]).conj(), count, UniformLinearArray(SENSORS, 0.5), C
    depth = 1 / smoothed_music(*given, SCAN_DEG, max(SUBARRAY, count + 1))
    nulls = find_peaks(-depth)[0]
    nulls = nulls[np.argsort(depth[nulls])[:count]]
    left, middle, right = depth[nulls - 1], depth[nulls], depth[nulls + 1]
    vertices = nulls + (left - right) / (2 * (left - 2 * middle + right))
    return {
        "root-MUSIC": root_music(*given),
        "ESPRIT": esprit(*given),
        "smoothed MUSIC": np.interp(vertices, np.arange(len(SCAN_DEG)), SCAN_DEG),
    }


def smoothed_count(y: Complex) -> int:
    """MDL with every subarray's snapshots, forward and backward, side by side."""
    forward = np.hstack([y[start : start + SUBARRAY] for start in range(SENSORS - SUBARRAY + 1)])
    return solve_music(np.hstack([forward, forward[::-1].conj()]), OMEGA[:SUBARRAY]).sources


def squared_error(angles: Real, found: Real) -> float:
    """One estimate to a source. With too few, each source takes the nearest, or broadside."""
    squares = np.subtract.outer(angles, found if len(found) else [0.0]) ** 2
    if len(found) < len(angles):
        return float(squares.min(axis=1).mean())
    return float(squares[linear_sum_assignment(squares)].mean())


def score(scene: Scene, runs: int) -> Scores:
    errors, right, count = defaultdict(list), defaultdict(list), scene.sources
    for run in range(runs):
        angles, signals, y = draw_scene(scene, np.random.default_rng(run))
        atoms = plain_anm(y)
        found = {"doastream": ours(y, count), **subspace_methods(y, count)}
        for name, estimates in (found | {"plain ANM": atoms[:count]}).items():
            errors[name].append(squared_error(angles, estimates))
        errors[BOUND].append(np.mean(crb_deg(ARRAY, angles, signals @ signals.conj().T) ** 2))
        right["doastream"].append(len(ours(y, None)) == count)
        right["MDL"].append(solve_music(y, OMEGA).sources == count)
        right["smoothed MDL"].append(smoothed_count(y) == count)
        right["plain ANM"].append(len(atoms) == count)
    rmse = {name: math.sqrt(np.mean(squares)) for name, squares in errors.items()}
    return rmse, {name: float(np.mean(hits)) for name, hits in right.items()}


def draw(sweep: str, scores: list[Scores]) -> Figure:
    _, label, values = SWEEPS[sweep]
    rmse_deg, right = zip(*scores, strict=True)
    ylabels = "RMSE when told the count, degrees", "share of right counts"
    return sweep_figure(label, values, rmse_deg, right, ylabels, COLOURS, "os^vx ", BOUND)


def main(argv: Sequence[str] | None = None) -> None:
    given = parser_for(__doc__).parse_args(argv)
    for sweep, (field, label, values) in SWEEPS.items():
        scenes = [Scene()._replace(**{field: value}) for value in values]
        scores = [score(scene, 5 if given.quick else 200) for scene in progress(scenes, sweep)]
        save(draw(sweep, scores), given.out / f"accuracy-{sweep}.png")
        print()
        heading(label, *scores[0][0], *(f"count: {name}" for name in scores[0][1]))
        for value, (rmse, right) in zip(values, scores, strict=True):
            errors = (f"{error:.3g}°" for error in rmse.values())
            row(f"{value:g}", *errors, *(f"{share:.0%}" for share in right.values()))
    equipment.main(argv)


if __name__ == "__main__":
    main()
