"""The solver's cost against sensors M, snapshots L and sources K; and noiseless recovery."""

import time
from collections.abc import Sequence

import numpy as np

from benchmarks.cases import Case
from benchmarks.estimator import ours
from benchmarks.scenes.anm import atoms
from benchmarks.scenes.noise import noise
from benchmarks.solver import Solver, newton
from benchmarks.timing import duration, heading, quick_mode, row, seconds_each
from pipeline import solve_anm

SIZES = [
    *((sensors, 64, 3) for sensors in (8, 16, 32, 64, 128, 256)),
    *((16, snapshots, 3) for snapshots in (1, 10, 1000, 10_000, 100_000)),
    *((128, 64, sources) for sources in (1, 8, 16, 32)),
]


def spread(rng: np.random.Generator, count: int, least: float) -> np.ndarray:
    """Random frequencies at least `least` apart, round the circle."""
    slack = np.sort(rng.random(count)) * (1 - count * least)
    return np.sort((slack + least * np.arange(count) + rng.random()) % 1)


def median_seconds(solve: Solver, windows: list[np.ndarray]) -> float:
    return float(np.median(seconds_each(lambda y, _: solve(y), windows)[0]))


def noisy(count: int, sizes: Sequence[tuple[int, int, int]] = SIZES) -> None:
    heading("M", "L", "K", "cold solve", "warm solve", "whole estimator", "right count")
    for sensors, snapshots, sources in sizes:
        frequencies = tuple(spread(np.random.default_rng(0), sources, 2 / sensors))
        case = Case(tuple(range(sensors)), snapshots, max(snapshots // 4, 1), frequencies)
        windows = case.windows(count if snapshots < 10_000 else 8)
        cold, warm = (median_seconds(newton(case, start), windows) for start in (False, True))
        whole, right = ours(case, windows)
        times = map(duration, (cold, warm, np.median(whole)))
        row(sensors, f"{snapshots:,}", sources, *times, f"{right:.0%}")


def noiseless(trials: int) -> None:
    """N = 128 and L = 5, with frequencies at the paper's least separation of 1/N or more."""
    heading("K", "recovered to 1e-8", "worst error", "median time", "longest")
    omega = np.arange(128)
    for sources in (10, 30, 50):
        errors, seconds = [], []
        for seed in range(trials):
            rng = np.random.default_rng([sources, seed])
            truth = spread(rng, sources, 1 / 128)
            y = atoms(omega, truth) @ noise(rng, sources, 5)
            began = time.perf_counter()
            result = solve_anm(y, omega, 0.0)
            seconds.append(time.perf_counter() - began)
            found = result.status == "solved" and len(result.frequencies) == sources
            errors.append(np.abs(result.frequencies - truth).max() if found else np.inf)
        exact = f"{np.sum(np.less(errors, 1e-8))} of {trials}"
        row(
            sources, exact, f"{max(errors):.0e}", *map(duration, (np.median(seconds), max(seconds)))
        )


def main(argv: Sequence[str] | None = None) -> None:
    quick = quick_mode(__doc__, argv)
    noisy(6 if quick else 30)
    print()
    noiseless(3 if quick else 20)


if __name__ == "__main__":
    main()
