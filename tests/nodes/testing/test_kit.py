import json
import os
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest
import zmq

from nodes.errors import RunError
from nodes.subscriber import Subscriber
from nodes.testing import simulated_run
from pipeline import InputError
from pipeline.metrics.gospa import gospa
from tests.support.nodes import PATIENCE_S, doastream, first, until
from tests.support.project import PROJECT, ROOT

PLUGIN = PROJECT["entry-points"]["pytest11"]["doastream"]


def test_the_plugin_imports_nothing_beyond_pytest():
    code = "import pytest, sys; old = {*sys.modules}\n"
    code += f"import {PLUGIN}; print(*sys.modules.keys() - old)"
    new = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert sorted(new) == ["doastream", PLUGIN]


USERS_TESTS = """
import sys
import pytest

def test_theirs():
    import {name}
    assert {name}.OWNER == "user"

def test_ours(simulated_run):
    run = simulated_run("static", max_windows=20)
    last = list(run.results())[-1]
    true = sorted(source.angle_deg for source in run.truth_at(last["time"]))
    assert sorted(each["angle_deg"] for each in last["tracks"]) == pytest.approx(true, abs=0.5)
    assert run.address.startswith("tcp://") and run.stream == "default"
    with pytest.raises(ValueError, match="no scenario statik"):
        simulated_run("statik")
    assert sys.modules["{name}"].OWNER == "user"
"""


@pytest.mark.parametrize("module", ["nodes/__init__.py", "pipeline.py"])
def test_a_project_with_a_module_named_like_ours_can_use_the_fixture(tmp_path, module):
    (tmp_path / module).parent.mkdir(exist_ok=True)
    (tmp_path / module).write_text("OWNER = 'user'")
    name = module.partition("/")[0].removesuffix(".py")
    (tmp_path / "test_mine.py").write_text(USERS_TESTS.format(name=name))
    variables = {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1", "PYTHONPATH": f"{tmp_path}:{ROOT}"}
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "-p", PLUGIN],
        cwd=tmp_path, env=os.environ | variables, capture_output=True, text=True, check=False,
    )  # fmt: skip
    assert "2 passed" in done.stdout, done.stdout + done.stderr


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


def test_a_circle_gives_elevations_to_every_kind_of_reader(tmp_path):
    out, kinds = tmp_path / "run.csv", ["results", "health", "spectrum"]
    given = {"start": 8, "stop": 11, "pace": 2, "subscribers": 2, "out": str(out), "heading": -10}
    with simulated_run("circle", **given) as run, Subscriber(run.address, kinds=kinds) as consumer:
        listened = doastream("listen", run.address, "--out-format=csv").stdout
        seen = []
        first(consumer, "health", lambda body: body["state"] == "ended", seen)
    last = [body for kind, body in seen if kind == "results"][-1]
    true = [(source.angle_deg, source.elevation_deg) for source in run.truth_at(last["time"])]
    found = [(track["angle_deg"], track["elevation_deg"]) for track in last["tracks"]]
    assert gospa(true, found, cutoff_deg=1).missed == 0
    assert listened == out.read_bytes() and listened.split()[0].endswith(b",elevation_deg,echo_of")

    spectrum = [body for kind, body in seen if kind == "spectrum"][-1]
    sky, source = spectrum["sky"], spectrum["truth"][0]
    ends = [each[f"{end}_deg"] for each in (spectrum, sky) for end in ("first", "last")]
    assert (ends, spectrum["heading_deg"]) == ([-180, 180, 0, 90], 350)
    level_db = sky["power_db"][round(source["elevation_deg"] / 3)][
        round(source["angle_deg"] / 3) + 60
    ]
    assert level_db > -6 > np.median(sky["power_db"])
