"""Fixes on random drives and layouts, beside robust least squares that is told what belongs."""

import argparse
import time
import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares, linear_sum_assignment

from benchmarks.scenes.layouts import BIAS_DEG, FAMILIES, RATE_HZ, UNFIXABLE, Layout, metres
from benchmarks.timing import heading, row
from nodes.fixing import fix

FALSE_STDS, FALSE_SHARE = 4, 0.5  # a fix is false beyond so many std_m, or so much of the distance
FIXABLE = 0.2  # of the distance: the longer half axis that the true bearings' geometry allows
EVERY_S = 10.0
RECENT_S = 2.0  # of a moving source's bearings, that least squares is given


class Tally(NamedTuple):
    fixable: list[bool]  # for each fixable source, whether it was fixed
    false: list[bool]  # for each fix
    honest: list[bool]  # for each fix, whether a source is within two std_m
    errors_m: list[tuple[float, float]]  # ours, and that of least squares


def robust(rows: np.ndarray, truth_m: np.ndarray) -> np.ndarray:
    """Cauchy loss on the angles, started at the truth."""

    def residuals(place: np.ndarray) -> np.ndarray:
        return np.angle(np.exp(1j * (rows[:, 2] - np.arctan2(*(place - rows[:, :2]).T))))

    return least_squares(residuals, truth_m, loss="cauchy", f_scale=np.radians(3), x_scale="jac").x


def openness(rows: np.ndarray, truth_m: np.ndarray) -> float:
    """The longer half axis over the distance, were each place's bearing off by the usual bias.

    A drive counts as three places.
    """
    ways = truth_m - np.unique(rows[:, :2], axis=0)
    squares = (ways**2).sum(axis=1)
    slopes = ways[:, ::-1] * (1, -1) / squares[:, None]
    information = slopes.T @ slopes * (3 / len(ways) if len(ways) > 8 else 1)
    least = max(np.linalg.eigvalsh(information)[0], 1e-30)
    return np.radians(BIAS_DEG) / np.sqrt(least * squares.mean())


def judge(layout: Layout, fixes: list[dict]) -> Tally:
    tally = Tally([], [], [], [])
    offs = np.full((len(fixes), len(layout.sources)), 1e9)
    for (f, s), _ in np.ndenumerate(offs):
        one, source = fixes[f], layout.sources[s]
        truth_m = source.path_m[min(int(one["seen"] * RATE_HZ), len(source.path_m) - 1)]
        off_m = np.hypot(*(metres(one) - truth_m))
        distance_m = np.sqrt(((layout.bearings[s][:, :2] - truth_m) ** 2).sum(axis=1).mean())
        same = abs(one.get("frequency_hz", 0) - (source.frequency_hz or 0)) < 5e3
        if same and off_m <= min(FALSE_STDS * one["std_m"], FALSE_SHARE * distance_m):
            offs[f, s] = off_m
    paired = {s: f for f, s in zip(*linear_sum_assignment(offs), strict=True) if offs[f, s] < 1e9}
    tally.false.extend(f not in paired.values() for f in range(len(fixes)))
    close = {f for s, f in paired.items() if offs[f, s] <= 2 * fixes[f]["std_m"]}
    tally.honest.extend(f in close for f in range(len(fixes)))
    for s, (source, rows) in enumerate(zip(layout.sources, layout.bearings, strict=True)):
        truth_m = source.path_m[-1]
        if np.ptp(source.path_m, axis=0).any():
            rows = rows[rows[:, 3] > rows[:, 3].max() - RECENT_S]
            truth_m = source.path_m[-1 - int(RECENT_S * RATE_HZ / 2)]
        if openness(rows, truth_m) <= FIXABLE:
            tally.fixable.append(s in paired)
        if s in paired:
            tally.errors_m.append(
                (offs[paired[s], s], np.hypot(*(robust(rows, truth_m) - truth_m)))
            )
    return tally


def tally_of(name: str, seed: int, trials: int, verbose: bool = False) -> Tally:
    """A layout depends only on its family's name, the seed and its number."""
    total = Tally([], [], [], [])
    for number in range(trials):
        layout = (FAMILIES | UNFIXABLE)[name](np.random.default_rng([seed, number, *name.encode()]))
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            fixed = fix(*layout.records, every=EVERY_S)
        tally = judge(layout, fixed.fixes)
        if name in UNFIXABLE:
            tally.fixable.clear()
        if verbose and (any(tally.false) or not all(tally.fixable)):
            print(f"    {number}", *tally[:2], [each["reason"] for each in fixed.unfixed])
        for whole, part in zip(total, tally, strict=True):
            whole.extend(part)
    return total


def report(name: str, tally: Tally) -> None:
    def share(flags: Sequence[bool]) -> str:
        return f"{100 * np.mean(flags):.1f}%" if flags else ""

    medians = np.median(tally.errors_m, axis=0) if tally.errors_m else ()
    errors = [f"{each:.3g} m" for each in medians] or ["", ""]
    row(
        name, len(tally.false), share(tally.fixable), sum(tally.false), share(tally.honest), *errors
    )


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", help="only the families whose names hold one of these")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--trials", type=int, default=100, help="for each family")
    parser.add_argument("--quick", dest="trials", action="store_const", const=3)
    parser.add_argument("--verbose", action="store_true", help="list the layouts that went wrong")
    given = parser.parse_args(argv)
    columns = "fixable, and fixed", "false", "within 2 `std_m`", "median error", "least squares"
    heading("layout", "fixes", *columns)
    began = time.process_time()
    for title, families in ("all that allow a fix", FAMILIES), ("all that allow none", UNFIXABLE):
        total = Tally([], [], [], [])
        for name in families:
            if not given.words or any(word in name for word in given.words):
                report(name, tally := tally_of(name, given.seed, given.trials, given.verbose))
                for whole, part in zip(total, tally, strict=True):
                    whole.extend(part)
        report(f"**{title}**", total)
    print(f"\n{time.process_time() - began:.0f} s of CPU")


if __name__ == "__main__":
    main()
