"""Live feeds through real nodes: real peers, overload and recording."""

import json
import os
import resource
import signal
import subprocess
import sys
import time
from contextlib import ExitStack

import numpy as np
import psutil
import pytest
import zmq
from prometheus_client.parser import text_string_to_metric_families

from benchmarks.scenes.noise import noise
from nodes.runtime.supervisor import Supervisor
from nodes.sender import Sender
from nodes.settings.loading import load_settings
from nodes.subscriber import Subscriber
from nodes.transport.ports import ANY_PORT
from pipeline import InputError, LinearArray
from tests.support.captures import blocks_of, heimdall_frame, plane_waves
from tests.support.feeds import flowgraph, heimdall_server, unused_port
from tests.support.live import GRID, IQ, fetch, playing
from tests.support.nodes import (
    PATIENCE_S,
    angles,
    doastream,
    first,
    lines,
    nodes_of,
    started,
    until,
)
from tests.support.project import ROOT


def run_streams(folder, streams, count):
    """Each stream's records from one `doastream run`."""
    tables = [
        f"[streams.{name}]\n" + "".join(f"{k} = {json.dumps(v)}\n" for k, v in table.items())
        for name, table in streams.items()
    ]
    (folder / "run.toml").write_text("spacing = 0.5\nmax_wait = 60\n" + "".join(tables))
    done = doastream("run", "--config", folder / "run.toml", "--max-windows", count, "--out", "-")
    assert done.returncode == 0, done.stderr
    return {name: [r for r in lines(done.stdout) if r["stream"] == name] for name in streams}


def test_real_flowgraphs_in_each_sink_mode_give_the_right_angles(tmp_path):
    streams, truth = {}, {}
    with ExitStack() as stack:
        for tags in (False, True):
            for kind, key in [("push", ""), ("pub", ""), ("pub", "roof")]:
                name = f"{kind}-{key}-{tags}"
                truth[name] = -50.0 + 20 * len(truth)
                samples = plane_waves(2000, angles=(truth[name],)).astype(np.complex64)
                address = stack.enter_context(flowgraph(tmp_path, samples, kind, tags, key))
                streams[name] = {"input": address, "format": f"gnuradio-{kind}", "channels": 4}
                streams[name] |= {"window": 256} | ({"topic": key} if key else {})
        results = run_streams(tmp_path, streams, 30)
    for name, records in results.items():
        assert len(records) == 30
        assert angles(records) == pytest.approx([truth[name]], abs=0.2)


def test_heimdall_and_the_example_sender_give_the_right_angles(tmp_path):
    x = plane_waves(640, 5, angles=(25.0,)).astype(np.complex64)
    frames = [heimdall_frame(x, n, kind=3 * (n == 1), overdrive=n == 2) for n in range(4)]
    address = f"tcp://127.0.0.1:{unused_port()}"
    hidden = "import sys; sys.modules.update(numpy=None, nodes=None, pipeline=None)\n"
    example = hidden + (ROOT / "examples/send_samples.py").read_text()
    with (
        heimdall_server([*frames, None]) as heimdall,
        subprocess.Popen([sys.executable, "-c", example, address, "0.4"]) as sender,
    ):
        try:
            streams = {"kraken": {"input": heimdall} | GRID, "example": {"input": address} | GRID}
            results = run_streams(tmp_path, streams, 30)
        finally:
            sender.kill()
    kraken = results["kraken"]
    assert [record["seq"] for record in kraken] == [*range(10), *range(20, 40)]
    assert (kraken[10]["lost_windows"], kraken[10]["flags"]) == (10, ["overdrive"])
    assert angles(kraken) == pytest.approx([25], abs=0.2)
    assert len(results["example"]) == 12
    assert angles(results["example"]) == pytest.approx([20], abs=0.5)


def test_the_log_says_when_a_feed_stops_and_resumes():
    words = ["--spacing", 0.5, "--out", os.devnull]
    with Sender(sample_rate_hz=6400) as sender, started("run", sender.address, *words) as run:
        events = (json.loads(line)["event"] for line in run.stderr)
        assert sender.wait_for_receiver(PATIENCE_S)
        sender.send(IQ)
        assert "the samples have stopped: waiting for more" in events
        sender.send(IQ)
        assert "the samples have resumed" in events


def test_a_feed_that_is_declared_a_replay_sheds_nothing():
    with zmq.Context() as context, context.socket(zmq.PUSH) as push:
        address = f"tcp://127.0.0.1:{push.bind_to_random_port('tcp://127.0.0.1')}"
        words = [address, "--format", "gnuradio-push", "--channels", 4, "--spacing", 0.5]
        words += ["--hop", 4, "--max-windows", 1585, "--max-wait", 1e-6, "--no-live"]
        with started("run", *words) as run:
            push.send(IQ.tobytes())
            assert [record["seq"] for record in lines(run.stdout.read())] == list(range(1585))


def test_a_paced_tracker_has_loaded_all_that_it_needs_before_the_first_window():
    with Supervisor(load_settings(input="sim:static", pace=1)) as run:
        until(lambda: run.progress)
        tracker = psutil.Process(run.pids["track"])
        if not hasattr(tracker, "memory_maps"):
            pytest.skip("this system does not list a process's libraries")
        assert any("scipy/optimize" in each.path for each in tracker.memory_maps())


def test_heartbeats_metrics_and_a_replay_of_the_recording(tmp_path):
    address = f"tcp://127.0.0.1:{unused_port()}"
    settings = load_settings(
        input=address, **GRID, max_wait=60, time_budget=60, publish=ANY_PORT, subscribers=1,
        metrics="127.0.0.1:0", record=str(tmp_path / "saved"), rotate="20kB",
    )  # fmt: skip
    seen = []
    with Supervisor(settings) as run, Subscriber(run.address) as subscriber:
        first(subscriber, "health", lambda body: body["state"] == "waiting")
        assert (fetch(run, "/health")[0], fetch(run, "/alive")[0]) == (503, 200)
        with Sender(address, sample_rate_hz=6400) as sender:
            assert sender.wait_for_receiver(PATIENCE_S)
            sender.send(IQ[:1000])
            sender.send(IQ[1300:2560], start=1300)
            sender.send(np.zeros((640, 4), np.complex64))
            silence = first(subscriber, "results", lambda body: body["seq"] == 49, seen)
            assert silence["detections"] == []
            first(subscriber, "health", lambda body: body["state"] == "no data")
            until(lambda: fetch(run, "/health")[0] == 503)  # subscribers hear of it first
            families = text_string_to_metric_families(fetch(run, "/metrics")[1])
            values = {s.name: s.value for family in families for s in family.samples}
            with playing(sender):
                until(lambda: fetch(run, "/health")[0] == 200)
        live = [m.body for m in seen if m.kind == "results"] + list(subscriber.results(PATIENCE_S))
        assert run.wait(PATIENCE_S)
    totals = ("windows", "lost_windows", "lost_samples", "solver_windows")
    assert [values[f"doastream_{name}_total"] for name in totals] == [44, 6, 300, 44]
    assert values["doastream_sample_age_seconds"] > 3 and values["doastream_stream_ok"] == 0
    assert {"doastream_latency_p99_seconds", "doastream_node_queue_depth"} < values.keys()
    assert len(list(tmp_path.glob("saved*.sigmf-data"))) > 3
    replay = doastream("run", tmp_path / "saved.sigmf-meta", "--window", 64, "--hop", 64)
    for record in live:
        del record["session"], record["tracker_session"]
    assert lines(replay.stdout) == live


def test_a_bad_a_fast_and_a_deaf_one_disturb_no_other(tmp_path):
    (tmp_path / "run.toml").write_text(
        """
        live = true
        estimators = 1
        [streams]
        calm = { input = "sim:static", pace = 2, max_wait = 30 }
        calm-not = { input = "sim:soak", hop = 1, pace = 10, stop = 20, max_wait = 0.1 }
        bad = { input = "sim:static", positions = [0, 1] }
        [streams.rushed]
        input = "sim:demo"
        stop = 1
        max_wait = 30
        time_budget = 1e-9
        method = "reweighted"  # which looks at the clock in every window
        """
    )
    settings = load_settings(tmp_path / "run.toml", publish=ANY_PORT, subscribers=2)
    kinds = ("results", "health", "spectrum", "truth")
    seen = []
    with (
        Supervisor(settings) as run,
        Subscriber(run.address),
        Subscriber(run.address, "calm", kinds) as subscriber,
    ):
        first(subscriber, "health", lambda body: body["state"] == "ended", seen)
        with pytest.raises(InputError, match="stream 'bad': the geometry has 2 positions"):
            run.wait(PATIENCE_S)
    calm = {kind: [m.body for m in seen if m.kind == kind] for kind in kinds}
    assert {message.body["stream"] for message in seen} == {"calm"}
    assert [record["seq"] for record in calm["results"]] == list(range(249))
    assert [source["angle_deg"] for source in calm["truth"][-1]["sources"]] == [-20, 15]
    power_db = np.array(calm["spectrum"][-1]["power_db"])
    assert (power_db[:90].argmax() - 90, power_db[90:].argmax()) == (-20, 15)
    assert 1 < len(calm["spectrum"]) < 200
    fast = run.progress["calm-not"]
    assert fast["windows"] + fast["lost_windows"] == 20 * 6400 - 63
    assert fast["lost_windows"] > 0 and fast["latest"]["seq"] > 100_000
    assert sum(node.get("shed_windows", 0) for node in fast["nodes"].values()) > 0
    assert run.progress["rushed"]["solver"]["time_limit"] > 0


def test_nobody_pays_for_spectra_that_nobody_wants():
    settings = load_settings(input="sim:soak", stop=60, publish=ANY_PORT, subscribers=1)
    with Supervisor(settings) as run, Subscriber(run.address) as subscriber:
        first(subscriber, "results")
        time.sleep(2)  # a replay keeps to the pace of a subscriber that it waited for
        assert [record["seq"] for record in subscriber.results(PATIENCE_S)] == [*range(1, 11_999)]
        assert run.wait(PATIENCE_S)
    assert "spectra" not in run.progress["default"]["nodes"]["estimate"]


def test_estimation_outlives_a_full_disk_and_the_recording_opens(tmp_path):
    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (30_000, resource.RLIM_INFINITY))

    with Sender(sample_rate_hz=6400) as sender, playing(sender):
        words = ["run", sender.address, "--spacing", 0.5, "--record", tmp_path / "saved"]
        # Python would cut its bytecode files short at the limit, and later fail to read them.
        environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}
        with started(*words, "--out", "-", preexec_fn=small_disk, env=environment) as run:
            while json.loads(run.stdout.readline())["end"] < 6400:
                pass
            nodes_of(run)["record"].kill()
            run.kill()
            assert b"cannot record" in run.stderr.read()
    block = blocks_of(tmp_path / "saved.sigmf-meta")[0]
    assert np.array_equal(block.samples, IQ[block.start : block.end]) and block.utc_ns


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGHUP])
def test_a_signal_to_the_whole_group_ends_the_stream_in_good_order(number):
    address = f"tcp://127.0.0.1:{unused_port()}"
    words = ["run", "sim:soak", "--pace", 1, "--live", "--publish", address, "--subscribers", 1]
    options = {
        "start_new_session": True,
        "preexec_fn": lambda: signal.signal(number, signal.SIG_DFL),
    }
    with started(*words, **options) as run, Subscriber(address) as subscriber:
        first(subscriber, "results")
        os.killpg(run.pid, number)
        assert run.wait() == 128 + number
        rest = iter(lambda: subscriber.receive(1.0), None)
        assert "ended" in [m.body["state"] for m in rest if m.kind == "health"]


def test_record_alone_saves_a_feed_until_it_is_interrupted(tmp_path):
    with (
        Sender(sample_rate_hz=6400) as sender,
        started("record", sender.address, "--out", tmp_path / "saved") as record,
    ):
        assert sender.wait_for_receiver(PATIENCE_S)
        sender.send(IQ)
        data = tmp_path / "saved.sigmf-data"
        until(lambda: data.exists() and data.stat().st_size == IQ.nbytes)
        record.send_signal(signal.SIGINT)
        assert record.wait() == 130
    assert np.array_equal(blocks_of(tmp_path / "saved.sigmf-meta")[0].samples, IQ)


def test_a_feed_that_returns_with_another_geometry_is_followed():
    address, found, rng = f"tcp://127.0.0.1:{unused_port()}", {}, np.random.default_rng(0)
    settings = load_settings(
        input=address, window=64, hop=64, max_wait=60, publish=ANY_PORT, subscribers=1
    )
    with Supervisor(settings) as run, Subscriber(run.address) as subscriber:
        for spacing in (0.5, 0.25):
            array = LinearArray.uniform(4, spacing)
            samples = noise(rng, 640, 1) * array.steering([40.0]).T + 0.01 * noise(rng, 640, 4)
            with Sender(address, sample_rate_hz=6400, positions_wavelengths=array.positions) as one:
                assert one.wait_for_receiver(PATIENCE_S)
                one.send(samples, flags=[str(spacing)])
                found[spacing] = first(
                    subscriber, "results", lambda body, flag=str(spacing): flag in body["flags"]
                )
                one.close()
    for record in found.values():
        assert [each["angle_deg"] for each in record["detections"]] == pytest.approx([40], abs=1)
    assert found[0.25]["restart"]


def test_a_subscriber_that_is_behind_learns_of_the_end_and_counts_its_loss():
    settings = load_settings(
        input="sim:soak", hop=2, stop=6, live=True, max_wait=600, publish=ANY_PORT, subscribers=1
    )
    with Supervisor(settings) as run, Subscriber(run.address) as subscriber:
        first(subscriber, "results")
        assert run.wait(PATIENCE_S)
        heard = 1 + len(list(subscriber.results(30)))
    assert subscriber.health["default"]["state"] == "ended"
    assert heard < run.progress["default"]["windows"]
    assert heard + subscriber.counters["lost_windows"] == (6 * 6400 - 64) // 2 + 1
