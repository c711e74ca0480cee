"""The share of random scenes that are right, told and silently wrong, by family, in percent."""

import argparse
from collections.abc import Sequence

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.scoreboard import narrowband, responses, scanned, wideband
from benchmarks.scoreboard.scoring import Family, Run, judge, share
from benchmarks.timing import heading, row

KINDS = {"narrowband": narrowband.FAMILIES, "wideband": wideband.FAMILIES, "scan": scanned.FAMILIES}
KINDS["responses"] = responses.FAMILIES


def runs_of(family: Family, seed: int, trials: int, peer: bool) -> list[Run]:
    """A scene depends only on its family's name, the seed and its number."""
    generators = (np.random.default_rng([seed, n, *family.name.encode()]) for n in range(trials))
    scenes = map(family.draw, generators)
    return [judge(scene if peer else scene._replace(peer=None)) for scene in scenes]


def report(name: str, runs: Sequence[Run]) -> None:
    row(
        name,
        len(runs),
        *(share([run.outcome == each for run in runs]) for each in ("right", "told", "silent")),
        share([bool(run.problems) for run in runs]),
        share([error < 2 for run in runs for error in run.errors_in_stds]),
        share([run.peer_right for run in runs if run.peer_right is not None]),
    )


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"families, or {', '.join(KINDS)}; else all")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--trials", type=int, help="for each family, in place of its own number")
    parser.add_argument("--quick", dest="trials", action="store_const", const=2)
    parser.add_argument("--alone", action="store_true", help="leave out MUSIC, to save time")
    parser.add_argument("--verbose", action="store_true", help="list the runs that went wrong")
    given = parser.parse_args(argv)
    known = {*KINDS, *(family.name for families in KINDS.values() for family in families)}
    if unknown := set(given.names) - known:
        parser.error(f"no family {', '.join(unknown)}: choose from {', '.join(sorted(known))}")
    columns = "right", "told", "silent", "raise a problem", "within 2 `std_deg`", "MUSIC with MDL"
    heading("family", "runs", *columns)
    healthy: list[Run] = []
    for kind, families in KINDS.items():
        of_kind: list[Run] = []
        for family in families:
            if given.names and not {kind, family.name} & set(given.names):
                continue
            runs = runs_of(family, given.seed, given.trials or family.trials, not given.alone)
            report(family.name + " †" * family.healthy, runs)
            of_kind += runs
            healthy += runs * family.healthy
            for number, run in enumerate(runs if given.verbose else []):
                if run.outcome != "right" or (family.healthy and run.problems):
                    print(f"    {number} {run.outcome} {run.seen}")
        if of_kind:
            report(f"**all {kind}**", of_kind)
    raised = sum(bool(run.problems) for run in healthy)
    print(f"\n† Healthy equipment. {raised} of these {len(healthy)} runs raised a problem.")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
