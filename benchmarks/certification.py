"""How often `newton` certifies a gap of 1e-6 on varied windows, with each claim checked afresh."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from benchmarks.scenes import skies, wide
from benchmarks.scenes.anm import independent_gap, varied_stream
from benchmarks.timing import heading, quick_mode, row
from pipeline import solve_anm
from pipeline.solvers.newton.path import SOLVED, STATUS

TOL = 1e-6
WINDOWS_PER_STREAM = 4  # the first is cold, and each later one starts from the last


def windows(count: int) -> Iterator[tuple[int, np.ndarray, np.ndarray, float, bool]]:
    for seed in range(count // WINDOWS_PER_STREAM):
        omega, eta, stream = varied_stream(seed, WINDOWS_PER_STREAM)
        for index, y in enumerate(stream):
            yield seed, y, omega, eta, index > 0


def on_lines(count: int, compared: int) -> None:
    tally, iterations, differences = Counter(), {False: [], True: []}, []
    result = None
    for seed, y, omega, eta, warm in windows(count):
        result = solve_anm(y, omega, eta, result if warm else None, tol=TOL)
        iterations[warm].append(result.iterations)
        if result.status != "solved":
            print(f"stream {seed}: {result.status}, gap {result.gap:.1e}")
            continue
        tally["solved"] += 1
        tally["false"] += independent_gap(y, omega, eta, result) > 2 * TOL
        if not warm and omega.max() < 16 and result.objective and len(differences) < compared:
            reference = solve_anm(y, omega, eta, solver="scs", tol=1e-5)
            differences.append(abs(reference.objective / result.objective - 1))
    report("lines", count, tally, iterations, differences, "`scs`")


def on_other_shapes(count: int, compared: int) -> None:
    tally, iterations, differences = Counter(), {False: [], True: []}, []
    for seed in range(count // WINDOWS_PER_STREAM):
        stream = skies.solved_windows(seed, WINDOWS_PER_STREAM)
        for index, (array, rows, eta, found) in enumerate(stream):
            iterations[index > 0].append(found.iterations)
            if found.outcome != SOLVED:
                print(f"stream {seed}: {STATUS[found.outcome]}, gap {found.gap:.1e}")
                continue
            objective, gap = skies.checked(array, rows, eta, found)
            tally["solved"] += 1
            tally["false"] += gap > 1.001 * TOL
            if not index and rows.size <= 40 and objective and len(differences) < compared:
                reference = skies.on_a_grid(array, rows, eta, found.atoms.directions)
                differences.append(abs(reference / objective - 1))
    report("circles, planes and solids", count, tally, iterations, differences, "a fine grid")


def on_wide_arrays(count: int) -> None:
    """Every third stream has one of Acoular's geometries, where that is installed."""
    tally, iterations, known = Counter(), {False: [], True: []}, wide.acoular_arrays()
    for seed in range(count // WINDOWS_PER_STREAM):
        points = known[seed // 3 % len(known)] if known and seed % 3 == 2 else None
        scene = wide.random_scene(np.random.default_rng(seed), WINDOWS_PER_STREAM, points)
        stream = islice(wide.solved_windows(scene), WINDOWS_PER_STREAM)
        for index, (estimate, solve) in enumerate(stream):
            status, gap, spent = estimate.solver
            iterations[index > 0].append(spent)
            if status != "solved":
                print(f"stream {seed} ({scene.label}): {status}, gap {gap:.1e}")
                continue
            tally["solved"] += 1
            tally["false"] += wide.independent_gap(solve) > 1.001 * TOL
    report("wideband, 3 to 100 wavelengths across", count, tally, iterations, [], "")


def report(
    arrays: str, count: int, tally: Counter, iterations: dict, differences: list, reference: str
) -> None:
    row(
        arrays,
        f"{count:,}",
        f"{tally['solved']:,}",
        tally["false"],
        *(f"{np.median(n):.0f} (p99 {np.percentile(n, 99):.0f})" for n in iterations.values()),
        f"{len(differences)} objectives within {max(differences):.0e} of {reference}"
        if differences
        else "",
    )


def main(argv: Sequence[str] | None = None) -> None:
    count, compared = (1000, 5) if quick_mode(__doc__, argv) else (20_000, 60)
    heading("arrays", "windows", "certified", "false claims", "iterations, cold", "warm", "CVXPY")
    on_lines(count, compared)
    on_other_shapes(count // 2, compared)
    on_wide_arrays(12 if count <= 1000 else 204)  # which has each of Acoular's 17 once


if __name__ == "__main__":
    main()
