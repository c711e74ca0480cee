"""Names, resuming and failures."""

import json
import os
import shutil
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from distributed import KilledWorker

from nodes.batch import store, tasks

SAMPLES = Path(__file__).parent / "samples"
ARRAY = ("--spacing", 0.5)


def save(path, angle_deg):
    random = np.random.default_rng(1)
    steering = np.exp(1j * np.pi * np.arange(4) * np.sin(np.radians(angle_deg)))
    samples = np.outer(random.normal(size=1000), steering) + random.normal(0, 0.05, (1000, 4))
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    np.savez(path, samples) if path.endswith("z") else np.save(path, samples)


def results():
    """The last angle in each."""
    found = {}
    for path in Path("out").rglob("*.jsonl"):
        last = json.loads(path.read_text().splitlines()[-1])
        found[str(path.relative_to("out"))] = round(last["tracks"][0]["angle_deg"])
    return found


def outcome(log):
    (over,) = [json.loads(line) for line in log.splitlines() if "batch over" in line]
    return over["finished"], over["up_to_date"], over["failed"]


def test_namesakes_never_share_a_result(batch):
    odd = os.fsdecode(b"caf\xe9 [1]")
    angles = {"a/x.npy": 10, "b/x.npy": 20, "b/x.npz": 30, f"b/{odd}.npy": 40, "c/x.npy": 50}
    for path, angle in angles.items():
        save(path, angle)
    Path("b/notes.txt").write_text("not a capture")
    assert batch("c/x.npy", *ARRAY)[0] == 0
    assert outcome(batch("a/x.npy", "b", "c", "./a/x.npy", *ARRAY)[1]) == (4, 1, 0)
    names = "a/x", "b/x.npy", "b/x.npz", odd, "x"
    assert results() == {f"{n}.jsonl": a for n, a in zip(names, angles.values(), strict=True)}

    save("d/x.npy", 60)
    save("d/mine.npy", -10)
    Path("out/mine.csv").write_text("the user's own")
    assert batch("d", *ARRAY, "--out-format", "csv")[0] == 0
    assert Path("out/mine.csv").read_text() == "the user's own"
    for name in "mine.npy.csv", "x.npy.csv":
        assert Path("out", name).read_text().count("stream,seq,") == 1
    save("e/x.npy", 70)
    assert batch("e", *ARRAY)[0] == 0
    assert [angle for name, angle in results().items() if name.startswith("x-")] == [70]


def test_a_recording_in_parts_is_one_capture(command, batch):
    Path("in").mkdir()
    assert command("record", "sim:static", "--out", "in/r", "--rotate", "100kB")[0] == 0
    assert len(list(Path("in").glob("*.sigmf-meta"))) > 1
    assert outcome(batch("in", "in/r", "in/r.sigmf-data", "--max-windows", 20)[1]) == (1, 0, 0)


def test_only_what_changed_is_redone(batch):
    for name in "abc":
        save(f"in/{name}.npy", 10)
    assert outcome(batch("in", *ARRAY)[1]) == (3, 0, 0)
    assert outcome(batch("in")[1]) == (0, 0, 3)  # no geometry: a mistake, which costs nothing
    assert outcome(batch("in", *ARRAY)[1]) == (0, 3, 0)
    save("in/a.npy", -20)
    Path("out/b.jsonl").write_text("")
    assert outcome(batch("in", *ARRAY)[1]) == (2, 1, 0)
    assert results() == {"a.jsonl": -20, "b.jsonl": 10, "c.jsonl": 10}
    assert outcome(batch("in", *ARRAY, "--conjugate")[1]) == (3, 0, 0)
    assert results() == {"a.jsonl": 20, "b.jsonl": -10, "c.jsonl": -10}
    assert not list(Path("out/.batch").glob("*/*"))


def test_finished_segments_outlive_a_failure(batch, monkeypatch):
    save("x.npy", 10)

    def full_disk(*_):
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(tasks, "as_json_lines", full_disk)
        code, log = batch("x.npy", *ARRAY, "--segment", 10)
    assert code != 0 and "No space left" in log and not results()
    segments = sorted(Path("out/.batch").glob("*/*/*"))
    assert len(segments) == 3
    segments[1].write_bytes(segments[1].read_bytes()[:50])
    saved = []
    monkeypatch.setattr(
        tasks, "save_segment", lambda path, s: (saved.append(path), store.save_segment(path, s))
    )
    assert batch("x.npy", *ARRAY, "--segment", 10)[0] == 0
    assert saved == [segments[1].resolve()] and results() == {"x.jsonl": 10}


def test_bad_captures_are_named_and_stop_no_others(batch):
    save("good.npy", 10)
    Path("junk.npy").write_text("junk")
    np.save("short.npy", np.ones((20, 4), complex))
    code, log = batch("junk.npy", "good.npy", "short.npy", "missing.npy", *ARRAY, "--window", 64)
    assert (code, outcome(log), results()) == (2, (1, 0, 3), {"good.jsonl": 10})
    errors = [json.loads(line) for line in log.splitlines() if '"level": "error"' in line]
    assert {error["capture"] for error in errors} == {"junk.npy", "short.npy", "missing.npy"}
    assert log.splitlines()[-1].startswith("doastream: error: 3 of 4 captures failed")


def test_a_capture_blamed_for_dead_workers_gets_a_turn_alone(batch, monkeypatch):
    save("guilty.npy", 10)
    save("innocent.npy", 20)
    deaths = {"guilty.npy": 2, "innocent.npy": 1}
    opened = tasks.open_source

    def dying(inputs, options):
        if deaths[name := Path(inputs[0]).name]:
            deaths[name] -= 1
            raise KilledWorker("task", SimpleNamespace(address="a worker"), 3)
        return opened(inputs, options)

    monkeypatch.setattr(tasks, "open_source", dying)
    code, log = batch(*deaths, *ARRAY)
    assert (code, results()) == (1, {"innocent.jsonl": 20}) and "enough memory" in log


@pytest.mark.parametrize(
    ("words", "remedy"),
    [
        ((), "name captures"),
        (("-",), "doastream run"),
        ((".",), "holds no capture"),
        (("x.npy", "--workers", 2), "leave out --workers"),
        (("x.npy", "--out-format", "xml"), "jsonl or csv"),
        (("x.npy", "--scheduler", "nonsense://127.0.0.1"), "check the address"),
    ],
)
def test_mistakes_get_one_line(batch, words, remedy):
    code, log = batch(*words)
    assert code == 2 and remedy in log and log.count("\n") == 1


def test_one_batch_at_a_time(batch):
    with store.locked(Path("out")):
        assert "another batch" in batch("x.npy")[1]


def test_the_missing_extra_is_named(command, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    code, _, log = command("batch", "x.npy", "--out", "out")
    assert code == 2 and 'pip install ".[batch]"' in log


def test_state_of_version_1_is_read_and_any_other_is_not(tmp_path):
    receipt = store.load_receipt(SAMPLES / "receipt-v1.json")
    assert (receipt.name, receipt.totals.windows) == (b"day1/north", 583)
    (estimate,) = store.load_segment(SAMPLES / "segment-v1.msgpack").estimates
    assert (estimate.span.seq, estimate.detections[0].angle_deg) == (12, -20.03)
    later = Path(shutil.copy(SAMPLES / "receipt-v1.json", tmp_path))
    later.write_text(later.read_text().replace('"v":1', '"v":2'))
    assert store.load_receipt(later) is None
