"""The noiseless experiments, as lists of cells in each of which trials are counted."""

import json
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.drawing import progress
from benchmarks.paper.trials import (
    GRID,
    SNAPSHOTS,
    Outcome,
    Trial,
    compressive_trial,
    equispaced,
    full_trial,
    judge,
    scattered,
)

SPACINGS = {"equispaced": equispaced, "random": scattered}
LENGTHS = (1, 3, SNAPSHOTS)
SHARES = (0.0, 0.25, 0.5, 0.75, 1.0)
CORRELATIONS = (0.0, 0.5, 0.9, 1.0)


class Scale(NamedTuple):
    separations: dict[str, tuple[float, ...]]  # in units of 1/N
    samples: range  # M
    counts: range  # K
    runs: int  # in each cell with full data
    phase_runs: int


def _separations(step: int) -> dict[str, tuple[float, ...]]:
    firsts = {"equispaced": 105, "random": 90}
    return {name: tuple(n / 100 for n in range(first, 201, step)) for name, first in firsts.items()}


SCALES = {
    "full": Scale(_separations(5), range(8, GRID + 1, 4), range(2, 85, 2), 20, 20),
    "coarse": Scale(_separations(10), range(16, GRID + 1, 16), range(2, 85, 6), 8, 4),
    "quick": Scale(_separations(45), range(16, 65, 24), range(2, 39, 12), 1, 1),
}


class Separation(NamedTuple):
    """A cell of the full-data experiments."""

    spacing: str
    separation: float
    snapshots: int
    coherent: float

    def trial(self, run: int) -> Trial:
        """As in the paper, a run has the same frequencies and signals for every L."""
        rng = np.random.default_rng([run, round(100 * self.separation)])
        frequencies = SPACINGS[self.spacing](rng, self.separation / GRID)
        return full_trial(rng, frequencies, self.snapshots, self.coherent)


class Phase(NamedTuple):
    """A cell of the (M, K) plane."""

    samples: int
    count: int
    correlation: float

    def trial(self, run: int) -> Trial:
        return compressive_trial(np.random.default_rng([run, self.samples, self.count]), *self)


class Tally(NamedTuple):
    successes: int
    failures: int
    uncertified: int

    @property
    def rate(self) -> float:
        return self.successes / sum(self)


Tallies = dict[Separation | Phase, Tally]


def line(samples: int, correlation: float) -> float:
    """K = (M + rank)/2: Theorem 1's bound if the spark were the greatest possible."""
    return (samples + (1 if correlation == 1 else SNAPSHOTS)) / 2


def cells(scale: Scale) -> Iterator[Separation | Phase]:
    kinds = sorted({(length, 0.0) for length in LENGTHS} | {(SNAPSHOTS, s) for s in SHARES})
    for spacing, separations in scale.separations.items():
        yield from (Separation(spacing, step, *kind) for step in separations for kind in kinds)
    for samples, count, r in product(scale.samples, scale.counts, CORRELATIONS):
        if count <= samples:
            yield Phase(samples, count, r)


def sweep(scale: Scale, journal: Path) -> Tallies:
    """Run every cell that `journal` does not hold yet, and add it there."""
    journal.touch()
    done = dict(json.loads(row) for row in journal.read_text().splitlines())
    tallies = {}
    for cell in progress(list(cells(scale)), "noiseless trials"):
        runs = scale.phase_runs if isinstance(cell, Phase) else scale.runs
        key = f"{cell!r} × {runs}"
        if key not in done:
            outcomes = [judge(cell.trial(run)) for run in range(runs)]
            done[key] = [outcomes.count(outcome) for outcome in Outcome]
            with journal.open("a") as file:
                print(json.dumps([key, done[key]]), file=file)
        tallies[cell] = Tally(*done[key])
    return tallies
