"""Repeat the experiments of Yang and Xie (arXiv 1405.6585), and draw their four figures."""

from collections.abc import Sequence

import numpy as np

from benchmarks.drawing import parser_for, progress, save
from benchmarks.paper import figures
from benchmarks.paper.noisy import CASES, Run, noisy_run
from benchmarks.paper.sweeps import (
    CORRELATIONS,
    LENGTHS,
    SCALES,
    SHARES,
    Phase,
    Scale,
    Separation,
    Tallies,
    line,
    sweep,
)
from benchmarks.paper.trials import SNAPSHOTS
from benchmarks.timing import heading, row

BY_LENGTH = {f"L = {length}": (length, 0.0) for length in LENGTHS}
BY_SHARE = {f"{share:.0%} coherent": (SNAPSHOTS, share) for share in SHARES}


def report_separations(scale: Scale, tallies: Tallies) -> None:
    heading("every run succeeds from", *scale.separations)
    for label, kind in (BY_LENGTH | BY_SHARE).items():
        cells = []
        for spacing, steps in scale.separations.items():
            missed = [step for step in steps if tallies[Separation(spacing, step, *kind)].rate < 1]
            safe = [step for step in steps if step > max(missed, default=0)]
            cells.append(f"{safe[0]:.2f}/N" if safe else "none")
        row(label, *cells)


def report_phases(scale: Scale, tallies: Tallies) -> None:
    heading("r", "largest K mostly recovered, by M", "successes", "of them above the line")
    for r in CORRELATIONS:
        cells = {c: t for c, t in tallies.items() if isinstance(c, Phase) and c.correlation == r}
        largest = [
            max((c.count for c, t in cells.items() if c.samples == m and t.rate > 0.5), default=0)
            for m in scale.samples
        ]
        above = sum(t.successes for c, t in cells.items() if c.count > line(c.samples, r))
        total = sum(t.successes for t in cells.values())
        row(f"{r:g}", ", ".join(map(str, largest)), str(total), str(above))


def report_noisy(runs: dict[str, list[Run]]) -> None:
    heading("case", "ANM finds all three", "MUSIC does", "spurious power, median", "90th centile")
    for case, group in runs.items():
        shares = np.quantile([run.spurious_share for run in group], [0.5, 0.9])
        found = np.mean([(run.anm_finds, run.music_finds) for run in group], axis=0)
        row(case, *(f"{share:.1%}" for share in found), *(f"{share:.0e}" for share in shares))


def main(argv: Sequence[str] | None = None) -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--full", action="store_true", help="the paper's own grid: hours")
    given = parser.parse_args(argv)
    scale = SCALES["quick" if given.quick else "full" if given.full else "coarse"]
    given.out.mkdir(parents=True, exist_ok=True)
    tallies = sweep(scale, given.out / "paper-trials.jsonl")
    seeds = range(10 if given.quick else 500)
    runs = {case: [noisy_run(case, seed) for seed in progress(seeds, case)] for case in CASES}

    for name, figure in {
        "snapshots": figures.against_separation(scale, tallies, BY_LENGTH),
        "coherence": figures.against_separation(scale, tallies, BY_SHARE),
        "phase": figures.phase_transitions(scale, tallies),
        "noisy": figures.noisy_cases({case: group[0] for case, group in runs.items()}),
    }.items():
        save(figure, given.out / f"paper-{name}.png")
    heading("successes", "proven failures", "neither")
    row(*(f"{total:,}" for total in np.sum(list(tallies.values()), axis=0)))
    print()
    report_separations(scale, tallies)
    print()
    report_phases(scale, tallies)
    print()
    report_noisy(runs)


if __name__ == "__main__":
    main()
