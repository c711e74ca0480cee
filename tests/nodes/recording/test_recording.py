import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import sigmf

from nodes.recording.recorder import Recorder
from nodes.recording.writer import SigmfWriter
from nodes.samples.info import SourceInfo
from pipeline.errors import InputError
from pipeline.types import Block
from tests.support.captures import (
    blocks_of,
    faults_of,
    indices_of,
    info_of,
    plane_waves,
    samples_of,
)
from tests.support.disk import files_limited_to
from tests.support.project import ROOT

IQ = plane_waves(100)
INFO = SourceInfo(4, False, 1000.0, 1e8, (0.0, 0.5, 1.5, -1.0), 299_792_458.0)


def eventful_stream(seed, dtype):
    """Blocks with gaps, retunes, flags and steps of the clock."""
    rng = np.random.default_rng(seed)
    blocks, start, epoch_ns = [], 77, 1_700_000_000_000_000_001
    for _ in range(40):
        start += int(rng.choice([0, 0, 13]))
        epoch_ns += int(rng.choice([0, 0, 0, 5_000_000]))
        x = (IQ if np.dtype(dtype).kind == "c" else IQ.real)[: rng.integers(1, 100)].astype(dtype)
        centre_hz = float(rng.choice([1e8, 1e8, 2e8])) if x.dtype.kind == "c" else None
        flags = ("overdrive",) if rng.random() < 0.2 else ()
        blocks.append(Block(start, x, centre_hz, epoch_ns + start * 10**6, flags))
        start += len(x)
    return blocks


def sample_by_sample(blocks):
    return [
        (block.start + n, row.tobytes(), block.centre_hz, block.utc_ns + n * 10**6, block.flags)
        for block in blocks
        for n, row in enumerate(block.samples)
    ]


def record(base, blocks, rotate_bytes=None, info=INFO):
    with Recorder(base, info, rotate_bytes) as recorder:
        for block in blocks:
            recorder.write(block)


@pytest.mark.filterwarnings("error")
def test_the_library_accepts_a_recording_even_before_it_is_closed(tmp_path):
    blocks = eventful_stream(0, np.complex64)
    with SigmfWriter(tmp_path / "x", INFO) as writer:
        for block in blocks:
            writer.write(block)
        recording = sigmf.fromfile(tmp_path / "x")
        recording.validate()
        np.testing.assert_array_equal(
            recording.read_samples(), np.vstack([b.samples for b in blocks])
        )
    assert recording.get_captures()[0]["spatial:element_geometry"][1] == {"point": [0, -0.5, 0]}


@pytest.mark.parametrize("dtype", ["complex64", "complex128", "float32", "float64"])
def test_a_rotated_recording_replays_as_the_stream_that_was_recorded(tmp_path, dtype):
    blocks = eventful_stream(1, dtype)
    info = replace(INFO, real=dtype[0] == "f", centre_hz=blocks[0].centre_hz)
    record(tmp_path / "x", blocks, 9000, info)
    sizes = [path.stat().st_size for path in tmp_path.glob("*.sigmf-data")]
    assert len(sizes) > 3 and max(sizes) <= 9000
    expected = sample_by_sample(blocks)
    for inputs in ([tmp_path / "x"], [tmp_path / "x.sigmf-meta"], sorted(tmp_path.glob("*-meta"))):
        assert sample_by_sample(blocks_of(*inputs)) == expected
    assert info_of(tmp_path / "x") == replace(info, samples=len(expected))
    later = [sample for sample in expected if sample[0] >= 1500]
    assert sample_by_sample(blocks_of(tmp_path / "x", start_s=1.5)) == later


def test_old_parts_may_be_deleted_and_one_part_read_alone(tmp_path):
    record(tmp_path / "x", [Block(0, IQ)], 64 * 25)
    for path in tmp_path.glob("x.sigmf-*"):
        path.unlink()
    assert indices_of(blocks_of(tmp_path / "x")).tolist() == list(range(25, 100))
    assert indices_of(blocks_of(tmp_path / "x.0002")).tolist() == list(range(50, 75))


def test_a_restarted_recorder_overwrites_nothing(tmp_path):
    for start in (0, 150, 0):
        record(tmp_path / "x", [Block(start, IQ)])
    record(tmp_path / "x", [Block(999, IQ[:, :2])], info=SourceInfo(2, False))
    assert [block.start for block in blocks_of(tmp_path / "x")] == [0, 150, 251]
    faults = faults_of(tmp_path / "x")
    assert "0002.sigmf-meta begins a new stream" in faults and "0003.sigmf-meta has other" in faults


def test_a_full_disk_costs_only_the_samples_that_did_not_fit(tmp_path):
    with Recorder(tmp_path / "x", INFO) as recorder:
        with files_limited_to(100):
            recorder.write(Block(0, IQ))
        recorder.write(Block(100, IQ))
        meta_bytes = (tmp_path / "x.sigmf-meta").stat().st_size
        for start, limit in [(200, 7001), (350, 7001), (500, meta_bytes + 9)]:
            with files_limited_to(limit):
                recorder.write(Block(start, IQ))
            assert sigmf.fromfile(tmp_path / "x").sample_count == 100
        recorder.write(Block(600, -IQ))
    assert recorder.counters == {"recorded_samples": 200, "unrecorded_samples": 400}
    assert [block.start for block in blocks_of(tmp_path / "x")] == [100, 600]
    np.testing.assert_array_equal(samples_of(tmp_path / "x"), np.vstack([IQ, -IQ]))


def test_a_killed_recorder_leaves_a_recording_that_opens(tmp_path):
    script = """
import itertools, sys, numpy as np
from nodes.recording.recorder import Block, Recorder, SourceInfo
recorder = Recorder(sys.argv[1], SourceInfo(3, True), 5000)
for n in itertools.count():
    recorder.write(Block(11 * n, np.arange(11.0 * n, 11 * n + 10).repeat(3).reshape(10, 3)))
    if n == 100:
        print("written", flush=True)
"""
    command = [sys.executable, "-c", script, tmp_path / "x"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, cwd=ROOT) as process:
        assert "written\n" in process.stdout
        process.kill()
    blocks = blocks_of(tmp_path / "x")
    assert len(blocks) > 100
    np.testing.assert_array_equal(np.vstack([b.samples for b in blocks])[:, 2], indices_of(blocks))


def test_an_impossible_place_is_refused_at_once(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="cannot record in"):
        Recorder(tmp_path / "file" / "x", INFO)


def test_version_1_of_the_format_still_reads(tmp_path):
    meta = shutil.copy(Path(__file__).parent / "samples/v1.sigmf-meta", tmp_path)
    np.ones((5, 2), "<c8").tofile(tmp_path / "v1.sigmf-data")
    assert info_of(meta) == SourceInfo(2, False, 1000.0, 433e6, None, 1500.0, (0.0, 0.5), 5)
    assert [(b.start, b.end, b.centre_hz, b.utc_ns, b.flags) for b in blocks_of(meta)] == [
        (40, 42, 433e6, 1_700_000_000_000_000_001, ()),
        (50, 53, 434e6, None, ("overdrive",)),
    ]
