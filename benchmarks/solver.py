"""`solve_anm` with `newton` (gap 1e-6), against two forms of warm CVXPY + SCS (eps 1e-4)."""

import time
from collections.abc import Callable, Sequence

import cvxpy as cp
import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.cases import CASES, Case
from benchmarks.timing import duration, heading, quick_mode, row
from pipeline import solve_anm
from pipeline.solvers.problem import checked_problem
from pipeline.solvers.sdp import programme

EPS = 1e-4

Solver = Callable[[np.ndarray], float]  # from a stream's next window to the objective


def newton(case: Case, warm: bool) -> Solver:
    """The whole call, from snapshots to amplitudes."""
    omega, eta, last = np.array(case.omega), case.eta, None

    def solve(y: np.ndarray) -> float:
        nonlocal last
        last = solve_anm(y, omega, eta, last if warm else None)
        if last.status != "solved":
            raise SystemExit("a window was not certified")
        return last.objective

    return solve


def plain_scs(case: Case) -> Solver:
    """The programme as a user would write it, on unscaled data.

    It is given a factor of Y·Yᴴ with min(M, L) columns, which has the same optimum as Y.
    """
    size, rank = max(case.omega) + 1, min(case.window, len(case.omega))
    block = cp.Variable((rank + size, rank + size), hermitian=True)
    data = cp.Parameter((len(case.omega), rank), complex=True)
    toeplitz, observed = block[rank:, rank:], block[rank + np.array(case.omega), :rank]
    problem = cp.Problem(
        cp.Minimize(cp.real(cp.trace(block)) / (2 * np.sqrt(size))),
        [
            block >> 0,
            toeplitz[1:, 1:] == toeplitz[:-1, :-1],
            cp.norm(observed - data, "fro") <= case.eta,
        ],
    )

    def solve(y: np.ndarray) -> float:
        data.value = np.linalg.qr(y.T, mode="r").T if y.shape[1] > rank else y
        return problem.solve(cp.SCS, warm_start=True, eps=EPS)

    return solve


def reference_scs(case: Case) -> Solver:
    """The programme of our own `scs` solver: on the same factor, scaled to unit norm."""
    shaped, last = programme(case.omega, min(case.window, len(case.omega))), None

    def solve(y: np.ndarray) -> float:
        nonlocal last
        problem = checked_problem(y, case.omega, case.eta)
        last = shaped.solve(problem.unit_rows(), problem.eta, EPS, last)
        return last.objective * problem.norm

    return solve


def timed(solve: Solver, windows: list[np.ndarray]) -> np.ndarray:
    """A row for each window: the processor's seconds, and the objective."""
    rows = []
    for y in windows:
        began = time.process_time()
        objective = solve(y)
        rows.append((time.process_time() - began, objective))
    return np.array(rows)


def in_turns(case: Case, turns: int, share: int) -> dict[str, np.ndarray]:
    """Each solver's rows, from the stream's second window on.

    In a turn each peer solves its next window and we solve our next `share`, so that a drift in
    the machine's speed slows all alike. The first window builds the programmes, and is not timed.
    """
    windows = case.windows(1 + turns * share)
    solvers = {
        "cold": (newton(case, warm=False), share),
        "warm": (newton(case, warm=True), share),
        "plain": (plain_scs(case), 1),
        "reference": (reference_scs(case), 1),
    }
    rows: dict[str, list[np.ndarray]] = {name: [] for name in solvers}
    with threadpool_limits(1):
        for solve, _ in solvers.values():
            solve(windows[0])
        for turn in range(turns):
            for name, (solve, count) in solvers.items():
                rows[name].append(timed(solve, windows[1 + turn * count :][:count]))
    return {name: np.concatenate(parts) for name, parts in rows.items()}


def main(argv: Sequence[str] | None = None) -> None:
    turns = 3 if quick_mode(__doc__, argv) else 20
    peers = "plain SCS", "reference SCS"
    heading("case", "cold", "warm", "p99 / median", *peers, "ratio", "objectives differ by")
    ratios = []
    for name, case in CASES.items():
        rows = in_turns(case, turns, share=100)
        median = {solver: np.median(each[:, 0]) for solver, each in rows.items()}
        ratios.append(min(median["plain"], median["reference"]) / median["warm"])
        theirs = np.array([rows["plain"][:, 1], rows["reference"][:, 1]])
        row(
            name,
            duration(median["cold"]),
            duration(median["warm"]),
            f"{np.percentile(rows['warm'][:, 0], 99) / median['warm']:.1f}",
            duration(median["plain"]),
            duration(median["reference"]),
            f"{ratios[-1]:,.0f}",
            f"{np.abs(theirs / rows['warm'][:turns, 1] - 1).max():.0e}",
        )
    print(f"\nGeometric mean of the ratios: {np.exp(np.mean(np.log(ratios))):,.0f}")


if __name__ == "__main__":
    main()
