"""Replays through real nodes."""

import csv
import json
import os
import pty
import signal
import subprocess
from contextlib import suppress

import numpy as np
import pytest

from pipeline import LinearArray, StreamSpec
from tests.support.captures import plane_waves, save_sigmf
from tests.support.nodes import (
    angles,
    doastream,
    gone,
    in_process,
    lines,
    nodes_of,
    started,
    until,
)

IQ = plane_waves(40_000, 8, angles=(-20.0, 35.0), noise=0.03).astype(np.complex64)
SPEC = StreamSpec(LinearArray.uniform(8), 64, 24, 1000.0)
FLAGS = ["--spacing", 0.5, "--window", 64, "--hop", 24, "--sample-rate", 1000]


@pytest.fixture
def capture(tmp_path):
    np.save(tmp_path / "scene.npy", IQ)
    return tmp_path / "scene.npy"


def test_nodes_give_the_in_process_records_for_any_chunking(tmp_path, capture):
    """A file comes in large blocks, a paced one in small ones, and a pipe in odd bytes."""
    (tmp_path / "pipeline.py").write_text("raise SystemExit('the user has their own')")
    (tmp_path / "run.toml").write_text(
        """
        [streams]
        whole = { input = "scene.npy" }
        paced = { input = "scene.npy", pace = 37 }
        piped = { input = "-", format = "cf32", channels = 8 }
        few = { input = "scene.npy", max_windows = 7 }
        """
    )
    words = ["run", "--config", "run.toml", *FLAGS, "--out", "out.jsonl", "--estimators", 2]
    with started(*words, cwd=tmp_path, stdin=subprocess.PIPE, bufsize=0) as run:
        data, rng = memoryview(IQ.tobytes()), np.random.default_rng(0)
        while data:
            data = data[run.stdin.write(data[: rng.integers(1, 3000)]) :]
        out, errors = run.communicate()
    assert (run.returncode, out) == (0, b""), errors
    records = lines((tmp_path / "out.jsonl").read_bytes())
    expected = in_process(SPEC, IQ)
    assert angles(expected) == pytest.approx([-20, 35], abs=0.05)
    for name, count in {"whole": None, "paced": None, "piped": None, "few": 7}.items():
        got = [record for record in records if record["stream"] == name]
        assert got == [record | {"stream": name} for record in expected[:count]]


def test_the_scs_solver_works_end_to_end(capture):
    done = doastream("run", capture, *FLAGS, "--solver", "scs", "--max-windows", 4)
    records = lines(done.stdout)
    assert (done.returncode, [record["seq"] for record in records]) == (0, [0, 1, 2, 3])
    for record, newton in zip(records, in_process(SPEC, IQ[:200]), strict=False):
        assert record["solver"]["iterations"] > 2 * newton["solver"]["iterations"]
        found = [detection["angle_deg"] for detection in record["detections"]]
        assert found == pytest.approx([-20, 35], abs=0.5)


def test_faults_gaps_times_and_bearings_reach_the_csv(tmp_path):
    samples = IQ[:1280].astype(complex)
    samples[70, 2], samples[:, 5] = np.nan, 0
    captures = [
        {"core:datetime": "2024-05-03T10:00:00Z"},
        {"core:sample_start": 640, "core:global_index": 832},
    ]
    meta = save_sigmf(tmp_path / "faulty", samples, captures=captures)
    flags = ["--spacing", 0.5, "--window", 64, "--hop", 64, "--sample-rate", 1000]
    out = tmp_path / "out.csv"
    done = doastream("run", meta, *flags, "--heading", 350, "--stream", "=A1", "--out", out)
    rows = list(csv.DictReader(out.read_text().splitlines()))
    assert sorted({int(row["seq"]) for row in rows}) == [*range(10), *range(13, 23)]
    assert {(row["seq"], row["lost_windows"]) for row in rows if row["lost_windows"]} == {
        ("13", "3")
    }
    assert (rows[0]["stream"], rows[0]["utc"]) == ("'=A1", "2024-05-03T10:00:00.032000Z")
    bearings = [float(row["bearing_deg"]) for row in rows[-2:] if row["kind"] == "track"]
    assert sorted(bearings) == pytest.approx([25, 330], abs=0.3)
    assert {row["flags"] for row in rows} == {"dead-channel", "invalid-samples dead-channel"}
    logs = {entry.get("problem", entry["event"]): entry for entry in lines(done.stderr)}
    assert logs["dead-channel"]["channels"] == [5] and "NaN" in logs["invalid-samples"]["event"]
    assert logs["finished"]["problems"] == {"dead-channel": 20, "invalid-samples": 1}
    assert (logs["finished"]["invalid_samples"], logs["finished"]["lost_samples"]) == (1, 192)


def test_a_channel_of_nan_is_reported_as_dead_and_costs_no_snapshot(tmp_path):
    samples = IQ[:1280].astype(complex)
    samples[:, 5] = np.nan
    np.save(tmp_path / "faulty.npy", samples)
    done = doastream("run", tmp_path / "faulty.npy", "--spacing", 0.5)
    warnings = [entry["problem"] for entry in lines(done.stderr) if entry["level"] == "warning"]
    assert warnings == ["dead-channel"]
    assert angles(lines(done.stdout)) == pytest.approx([-20, 35], abs=0.3)


@pytest.mark.parametrize(
    ("words", "piped", "cause"),
    [
        (["--positions", "0,0.5,1"], False, "3"),
        (["--spacing", 0.5, "--window", 50_000], False, "--window"),
        (["--spacing", 0.5, "--format", "cf32", "--channels", 8], True, "no whole window"),
        (["--spacing", 0.5, "--publish", "tcp://0.0.0.0:0"], False, "--insecure"),
        (["--spacing", 0.5, "--record", "/dev/null/saved"], False, "cannot record"),
        (["--spacing", 0.5, "--metrics", "0.0.0.0:0"], False, "--insecure"),
    ],
)
def test_bad_input_gets_one_line_and_spares_the_old_output(tmp_path, capture, words, piped, cause):
    out = tmp_path / "old.jsonl"
    out.write_text("precious")
    done = doastream("run", "-" if piped else capture, *words, "--out", out, input=IQ[:9].tobytes())
    (line,) = [line for line in done.stderr.decode().splitlines() if "compiling" not in line]
    assert (done.returncode, out.read_text()) == (2, "precious")
    assert line.startswith("doastream: error: ") and cause in line


def test_an_output_never_overwrites_an_input(capture):
    before = capture.read_bytes()
    assert doastream("run", capture, *FLAGS, "--out", capture).returncode == 2
    assert capture.read_bytes() == before


@pytest.mark.parametrize(
    ("blow", "status"),
    [("ctrl-c", 130), ("term", 143), ("kill", -9), ("close", 141), ("estimate", 1)],
)
def test_every_ending_has_a_true_status_and_leaves_no_orphan(blow, status):
    with started("run", "sim:soak", "--out", "-", start_new_session=True) as run:
        assert json.loads(run.stdout.readline())["seq"] == 0
        nodes = nodes_of(run)
        assert nodes.keys() == {"ingest", "window", "estimate", "track", "publish"}
        loaded = {r for r, p in nodes.items() if any("numba" in m.path for m in p.memory_maps())}
        assert loaded == {"estimate"}
        {
            "ctrl-c": lambda: os.killpg(run.pid, signal.SIGINT),
            "term": run.terminate,
            "kill": run.kill,
            "close": run.stdout.close,
            "estimate": nodes["estimate"].kill,
        }[blow]()
        rest = b"" if blow == "close" else run.stdout.read()
        errors = run.stderr.read().decode()
        assert run.wait() == status
        until(lambda: all(map(gone, nodes.values())), 10)
    assert "Traceback" not in errors
    assert ("the estimate node died" in errors) == (blow == "estimate")
    if blow in ("ctrl-c", "term"):
        assert [record["seq"] for record in lines(rest)] == list(range(1, rest.count(b"\n") + 1))


def test_a_terminal_gets_a_summary_and_two_runs_do_not_collide():
    screen, terminal = pty.openpty()
    with (
        started("run", "sim:static", stdout=terminal, stderr=terminal) as run,
        started("demo", "--pace", 20) as demo,
    ):
        os.close(terminal)
        shown = b""
        with open(screen, "rb", buffering=0) as file, suppress(OSError):  # noqa: PTH123
            while data := file.read(4096):
                shown += data
        told = demo.communicate()[0].decode()
        assert (run.wait(), demo.returncode) == (0, 0)
    assert b"249 windows" in shown and b'"seq"' not in shown
    rows = [row.split() for row in shown.decode().splitlines()[-2:]]
    assert [float(row[4].rstrip("°")) for row in rows] == pytest.approx([-20, 15], abs=0.2)
    assert told.count(" s  truth") == 19
    assert float(told.rpartition("error of ")[2].rstrip("°.\n")) < 0.2
