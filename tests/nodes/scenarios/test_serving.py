import time

import numpy as np
import pytest

from nodes.scenarios import load_scenario
from nodes.sources.base import InputOptions
from nodes.sources.opening import open_source
from pipeline.simulation.simulator import Simulator
from tests.support.nodes import PATIENCE_S, doastream, started


@pytest.mark.parametrize(("name", "pace"), [("faults", 20), ("wideband", 8)])
def test_a_feed_carries_every_sample_the_geometry_and_the_scenario_at_its_pace(name, pace):
    scenario = load_scenario(name)
    with started("simulate", name, "--serve=tcp://127.0.0.1:0", "--pace", pace) as feed:
        address, began = feed.stdout.readline().decode().strip(), time.monotonic()
        with open_source([address], InputOptions()) as source:
            blocks, info = list(source), source.describe(0)
        assert time.monotonic() - began >= scenario.duration_s / pace
        assert feed.wait(PATIENCE_S) == 0
    assert source.scenario == scenario
    assert (info.positions_m or info.positions_wavelengths) == scenario.array.positions
    simulated = list(Simulator(scenario).blocks())
    for part in (lambda b: b.samples, lambda b: np.arange(b.start, b.end)):
        ours, theirs = (np.concatenate([part(b) for b in each]) for each in (blocks, simulated))
        np.testing.assert_array_equal(ours, theirs)


@pytest.mark.parametrize(
    ("words", "remedy"),
    [
        ("", "--serve ADDRESS"),
        ("--serve tcp://0.0.0.0:0", "--insecure"),
        ("--serve tcp://127.0.0.1:0 --pace 0", "positive"),
    ],
)
def test_a_mistake_gets_one_line(words, remedy):
    done = doastream("simulate", "static", *words.split(), text=True)
    assert done.returncode == 2 and done.stderr.count("\n") == 1 and remedy in done.stderr
