"""A kit for testing programs that consume doastream's results."""

from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike, fspath
from typing import Any

from nodes.testing.run import SimulatedRun

__all__ = ["simulated_run"]


@contextmanager
def simulated_run(
    scenario: str | PathLike[str] = "static", **settings: Any
) -> Iterator[SimulatedRun]:
    """Real nodes on free loopback ports, which play a scenario once a consumer has subscribed.

        with simulated_run("crossing", window=64) as run:
            for record in my_consumer(run.address):
                truth = run.truth_at(record["time"])

    `scenario` is a built-in name or a TOML file, and `settings` are the keys of a configuration
    file. Leaving the block ends every node, and raises the run's error if it failed.
    """
    run = SimulatedRun(fspath(scenario), settings)
    with run.playing():
        yield run
