import json
import subprocess
import sys
import time

import psutil
import pytest
import zmq

from nodes.errors import RunError
from nodes.testing import simulated_run
from pipeline import InputError
from tests.support.nodes import PATIENCE_S, until
from tests.support.project import PROJECT

PLUGIN = PROJECT["entry-points"]["pytest11"]["doastream"]


def test_the_plugin_imports_nothing_beyond_pytest():
    code = "import pytest, sys; old = {*sys.modules}\n"
    code += f"import {PLUGIN}; print(*sys.modules.keys() - old)"
    new = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert sorted(new) == ["nodes", "nodes.testing", PLUGIN]


def test_a_late_and_plain_subscriber_gets_every_window():
    with simulated_run("static") as run, zmq.Context() as context, context.socket(zmq.SUB) as sub:
        time.sleep(4)  # longer than the whole run would take
        sub.rcvtimeo = 1000 * PATIENCE_S
        sub.subscribe(b"results/")
        sub.connect(run.address)
        assert [json.loads(sub.recv_multipart()[1])["seq"] for _ in range(249)] == [*range(249)]


def test_a_test_that_fails_midway_leaves_no_node():
    with pytest.raises(ZeroDivisionError), simulated_run("soak") as run:
        records = run.results()
        next(records)
        pids = run.pids.values()
        raise ZeroDivisionError
    assert len(pids) == 5 and not any(map(psutil.pid_exists, pids))


@pytest.mark.parametrize("settings", [{}, {"live": True, "pace": 0.001, "subscribers": 0}])
def test_leaving_before_the_first_window_is_no_failure(settings):
    with simulated_run(**settings) as run:
        pids = run.pids.values()
        until(lambda: not settings or run._supervisor.progress)
    assert pids and not any(map(psutil.pid_exists, pids))


def test_a_run_that_fails_unnoticed_fails_the_test():
    with pytest.raises(RunError, match="window node died"), simulated_run() as run:
        psutil.Process(run.pids["window"]).kill()
        until(lambda: not run.pids)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"scenario": "statik"}, "no scenario statik"),
        ({"windw": 3}, "windw"),
        ({"window": 10**6}, "one window takes"),
        ({"positions": [0, 1]}, "2 positions"),
    ],
)
def test_a_mistake_shows_before_the_block(settings, cause):
    with pytest.raises(InputError, match=cause), simulated_run(**settings):
        pytest.fail("it began")
