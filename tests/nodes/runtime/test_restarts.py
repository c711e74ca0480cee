"""Live nodes that die or hang."""

import json
import os
import signal
import threading
import time
from itertools import pairwise

import numpy as np
import pytest

from nodes.runtime.supervisor import Supervisor
from nodes.sender import Sender
from nodes.settings.loading import load_settings
from nodes.subscriber import Subscriber
from nodes.transport.ports import ANY_PORT
from tests.support.captures import blocks_of
from tests.support.live import GRID, IQ, playing
from tests.support.nodes import (
    PATIENCE_S,
    angles,
    first,
    lines,
    nodes_of,
    started,
    until,
)


def test_each_node_is_killed_in_turn_and_every_window_is_accounted_for(tmp_path):
    out = tmp_path / "out.jsonl"
    sender = Sender(sample_rate_hz=6400)
    settings = load_settings(
        input=sender.address, **GRID, publish=ANY_PORT, subscribers=1, out=str(out),
        record=str(tmp_path / "saved"),
    )  # fmt: skip
    seen = []
    with Supervisor(settings) as run, Subscriber(run.address) as subscriber:
        with sender, playing(sender) as sent:
            first(subscriber, "results", lambda body: body["tracks"], seen)
            for role in ("ingest", "window", "estimate", "track", "publish", "record"):
                victim = run.pids[role]
                os.kill(victim, signal.SIGKILL)
                until(lambda: run.pids.get(role, victim) != victim)  # noqa: B023
                fresh = len(sent)
                first(subscriber, "results", lambda b: b["seq"] > fresh and b["tracks"], seen)  # noqa: B023
        end = first(subscriber, "health", lambda body: body["state"] == "ended", seen)
        assert run.wait(PATIENCE_S)
    heard = [message.body for message in seen if message.kind == "results"]
    written = lines(out.read_bytes())
    assert len(heard) + subscriber.counters["lost_windows"] == len(sent)
    assert len(written) + sum(record.get("lost_windows", 0) for record in written) == len(sent)
    assert (end["windows"], end["lost_windows"]) == (len(written), len(sent) - len(written))
    assert 0 < end["lost_samples"] <= 64 * end["lost_windows"]
    assert {role: report["restarts"] for role, report in end["nodes"].items()} == dict.fromkeys(
        ("ingest", "window", "estimate", "track", "publish"), 1
    )
    for records in (heard, written):
        assert all(
            a["seq"] < b["seq"] and a["session"] == b["session"] for a, b in pairwise(records)
        )
        (restart,) = [n for n, record in enumerate(records) if record.get("restart")]
        before, after = (
            {track["id"] for record in part for track in record["tracks"]}
            for part in (records[:restart], records[restart:])
        )
        assert max(before) < min(after)
    for block in blocks_of(tmp_path / "saved.sigmf-meta"):
        assert np.array_equal(block.samples, IQ[np.arange(block.start, block.end) % len(IQ)])


def test_nodes_are_restarted_once_the_replays_beside_a_live_stream_are_over(tmp_path):
    out, sender = tmp_path / "out.jsonl", Sender(sample_rate_hz=6400)
    streams = {"old": {"input": "sim:static"}, "now": {"input": sender.address} | GRID}
    tables = (
        f"streams.{n}.{k} = {json.dumps(v)}\n" for n in streams for k, v in streams[n].items()
    )
    (tmp_path / "run.toml").write_text("".join(tables))
    settings = load_settings(tmp_path / "run.toml", out=str(out), estimators=1, max_wait=60)
    with Supervisor(settings) as run:
        with sender, playing(sender) as sent:
            until(lambda: run.progress.keys() == streams.keys())  # each reports in its own time
            until(lambda: run.progress["old"]["state"] == "ended")
            for roles in (["track"], ["ingest", "window", "estimate", "track", "publish"]):
                for role in roles:
                    os.kill(run.pids[role], signal.SIGKILL)
                fresh = len(sent) + 20
                until(lambda: run.wait(0) or run.progress["now"]["next_seq"] > fresh)  # noqa: B023
                assert not run.wait(0)
        assert run.wait(PATIENCE_S)
    records = lines(out.read_bytes())
    assert [r["seq"] for r in records if r["stream"] == "old"] == list(range(249))
    assert records[-1]["seq"] == len(sent) - 1
    assert len(run.progress["old"]["tracks"]) == 2


def test_a_hung_node_is_restarted_and_one_that_waits_for_its_reader_is_not(tmp_path, monkeypatch):
    monkeypatch.setattr("nodes.runtime.supervisor.HUNG_S", 3.0)
    os.mkfifo(out := tmp_path / "out")
    settings = load_settings(input="sim:soak", pace=1, live=True, out=str(out))
    with Supervisor(settings) as run, out.open() as records:
        records.readline()
        before = run.pids
        time.sleep(2)  # which fills the pipe
        os.kill(before["window"], signal.SIGSTOP)
        until(lambda: run.pids.get("window", before["window"]) != before["window"], 60)
        assert run.pids["publish"] == before["publish"]
        assert any(json.loads(line)["time"] > 6 for line in records)


def test_a_paced_capture_goes_on_after_its_reader_is_killed():
    settings = load_settings(
        input="sim:static", pace=1, live=True, max_wait=60, publish=ANY_PORT, subscribers=1
    )
    with Supervisor(settings) as run, Subscriber(run.address) as subscriber:
        first(subscriber, "results", lambda body: body["seq"] >= 20)
        os.kill(run.pids["ingest"], signal.SIGKILL)
        records = list(subscriber.results(PATIENCE_S))
        assert run.wait(PATIENCE_S)
    assert records[-1]["seq"] == 248 and not any("restart" in record for record in records)
    assert angles(records) == pytest.approx([-20, 15], abs=0.1)


def test_a_frozen_node_is_named_while_it_stands_and_says_so_when_it_wakes():
    with started("run", "sim:soak", "--pace", 1, "--live") as run:
        run.stdout.readline()
        entries = (json.loads(line) for line in run.stderr)
        threading.Thread(target=run.stdout.read, daemon=True).start()
        (track := nodes_of(run)["track"]).suspend()
        try:
            assert any(entry["event"] == "the track node has stalled" for entry in entries)
        finally:
            track.resume()
        woken = next(e for e in entries if "stood still" in e["event"] and e["node"] == "track")
    assert woken["level"] == "warning" and woken["seconds"] >= 3
