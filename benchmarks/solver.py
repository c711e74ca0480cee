"""`solve_anm` with `newton` (gap 1e-6), against warm CVXPY + SCS (eps 1e-4)."""

from collections.abc import Sequence

import numpy as np

from benchmarks.cases import CASES, Case
from benchmarks.timing import duration, heading, quick_mode, row, seconds_each
from pipeline import solve_anm
from pipeline.solvers.problem import checked_problem
from pipeline.solvers.sdp import programme


def newton(case: Case, windows: list[np.ndarray], warm: bool) -> tuple[np.ndarray, list[float]]:
    """Seconds for each whole call, from snapshots to amplitudes; and the objectives."""
    omega, eta = np.array(case.omega), case.eta
    seconds, results = seconds_each(
        lambda y, last: solve_anm(y, omega, eta, last if warm else None), windows, passes=3
    )
    if any(result.status != "solved" for result in results):
        raise SystemExit("a window was not certified")
    return seconds, [result.objective for result in results]


def scs(case: Case, windows: list[np.ndarray]) -> tuple[np.ndarray, list[float]]:
    """The programme is built once, on the reduced factor. No Vandermonde decomposition is timed."""
    problems = [checked_problem(y, case.omega, case.eta) for y in windows]
    shaped = programme(case.omega, min(case.window, len(case.omega)))
    seconds, iterates = seconds_each(
        lambda problem, last: shaped.solve(problem.unit_rows(), problem.eta, 1e-4, last), problems
    )
    return seconds, [x.objective * p.norm for x, p in zip(iterates, problems[1:], strict=True)]


def main(argv: Sequence[str] | None = None) -> None:
    count, count_scs = (300, 4) if quick_mode(__doc__, argv) else (2000, 21)
    heading("case", "cold", "warm", "p99 / median", "CVXPY + SCS", "ratio", "objectives differ by")
    ratios = []
    for name, case in CASES.items():
        windows = case.windows(count)
        cold, _ = newton(case, windows, warm=False)
        warm, ours = newton(case, windows, warm=True)
        peer, theirs = scs(case, windows[:count_scs])
        ratios.append(np.median(peer) / np.median(warm))
        row(
            name,
            duration(np.median(cold)),
            duration(np.median(warm)),
            f"{np.percentile(warm, 99) / np.median(warm):.1f}",
            duration(np.median(peer)),
            f"{ratios[-1]:,.0f}",
            f"{np.abs(np.divide(theirs, ours[: len(theirs)]) - 1).max():.0e}",
        )
    print(f"\nGeometric mean of the ratios: {np.exp(np.mean(np.log(ratios))):,.0f}")


if __name__ == "__main__":
    main()
