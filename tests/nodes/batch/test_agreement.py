"""A batch gives what a plain run gives."""

import json
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import psutil
import pytest

from benchmarks.scenes import bands
from tests.support.nodes import COMMAND, in_process

SOUND = """
sample_rate_hz = 8000
duration_s = 5
array = { sensors = 6, spacing = 0.06, speed_m_s = 343 }
dropouts = [{ start_s = 2.01, stop_s = 2.2 }]
sources = [{ angle_deg = [[0, -30], [5, -15]], band_hz = [600, 2400] }]
"""
STREAMS = """
[streams]
narrowband = { input = "faults", heading = 350 }
channel = { input = "faults", band = "-200:200", window = 32 }
sparse = { input = "faults", window = 32, hop = 100, start = 1.003, stop = 11 }
limited = { input = "faults", max_windows = 460 }
wideband = { input = "sound", band = "600:2400", frame = 64, window = 24 }
"""


def read(path):
    return [json.loads(line) for line in Path(path).read_text().splitlines()]


def assert_same(records, expected):
    assert [r["seq"] for r in records] == [r["seq"] for r in expected]
    assert any(r["tracks"] for r in expected)
    for record, wanted in zip(records, expected, strict=True):
        for key in wanted.keys() | record.keys():
            if key in ("detections", "tracks"):
                assert record[key] == [pytest.approx(each, abs=0.01) for each in wanted[key]]
            elif key == "noise_var":
                assert record[key] == pytest.approx(wanted[key], rel=1e-3)
            elif key == "solver":
                assert record[key]["status"] == wanted[key]["status"]
            else:
                assert record[key] == wanted[key]


def test_segments_give_the_records_of_a_plain_run_in_every_mode(command, batch):
    Path("sound.toml").write_text(SOUND)
    Path("streams.toml").write_text(STREAMS)
    assert command("simulate", "faults", "--out", "faults")[0] == 0
    assert command("simulate", "sound.toml", "--out", "sound")[0] == 0
    run = ["run", "--config", "streams.toml", "--estimators", "1", "--out", "plain.jsonl"]
    subprocess.run([*COMMAND, *run], check=True)
    assert batch("--config", "streams.toml", "--segment", 45)[0] == 0
    for stream in "narrowband", "channel", "sparse", "limited", "wideband":
        expected = [record for record in read("plain.jsonl") if record["stream"] == stream]
        assert len(expected) > 90 and any("lost_windows" in record for record in expected)
        assert_same(read(f"out/{stream}.jsonl"), expected)


def test_a_local_cluster_stays_on_loopback_and_survives_a_killed_worker(command, batch):
    assert command("simulate", "soak", "--out", "long", "--duration", 15)[0] == 0
    assert batch("long", "--segment", 10**6)[0] == 0
    words = ["batch", "long", "--out", "cut", "--workers", "2", "--segment", "100"]
    with psutil.Popen([*COMMAND, *words], stderr=subprocess.PIPE, text=True) as process:
        try:
            while len(list(Path().glob("cut/.batch/*/*/[0-9]*.msgpack"))) < 3:
                assert process.poll() is None, process.stderr.read()
                time.sleep(0.05)
            family = [process, *process.children(recursive=True)]
            listening = {
                each: [c.laddr.ip for c in each.net_connections() if c.status == "LISTEN"]
                for each in family
            }
            workers = [each for each in family[1:] if "spawn_main" in str(each.cmdline())]
            victim, survivor = workers
            victim.kill()
            survivor.send_signal(signal.SIGINT)  # as from a terminal: it is not for a worker
            assert not Path("cut/long.jsonl").exists()
            log = process.communicate()[1]
        finally:
            if process.poll() is None:
                process.kill()
    assert process.returncode == 0 and "Traceback" not in log, log
    assert {ip for ips in listening.values() for ip in ips} == {"127.0.0.1"}
    assert_same(read("cut/long.jsonl"), read("out/long.jsonl"))
    assert not psutil.wait_procs(workers, timeout=10)[1]


def test_a_scan_in_segments(batch):
    np.save("band.npy", samples := bands.small_band(16.0))
    status, log = batch("band.npy", *bands.SMALL_FLAGS, "--segment", 140)
    assert status == 0, log
    spec = bands.scan_spec(bands.circle(), bands.SMALL_RATE_HZ)
    assert_same(read("out/band.jsonl"), in_process(spec, samples))
