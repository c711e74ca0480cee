"""A scan through the real nodes, and on the wire between them."""

import msgpack
import numpy as np
import pytest

from benchmarks.scenes import bands
from nodes.batch.store import Segment, load_segment, save_segment
from nodes.wire.codec import MalformedError, decode
from nodes.wire.headers import Description
from nodes.wire.items import Item, pack, unpack
from pipeline.estimation.scanning import ScanEstimator
from pipeline.types import Result
from tests.support.nodes import doastream, in_process, lines
from tests.support.waves import windows_of

SPEC = bands.scan_spec(bands.circle(), bands.SMALL_RATE_HZ)


@pytest.mark.parametrize("flags", [(), ("--live", "--max-wait", 300, "--time-budget", 300)])
def test_the_nodes_give_what_the_pipeline_gives(tmp_path, flags):
    np.save(tmp_path / "band.npy", samples := bands.small_band())
    done = doastream("run", tmp_path / "band.npy", *bands.SMALL_FLAGS, *flags, "--out", "-")
    assert done.returncode == 0, done.stderr
    records, expected = lines(done.stdout), in_process(SPEC, samples)
    assert len(records[-1]["tracks"]) == 3
    for record, wanted in zip(records, expected, strict=True):
        assert {key: record[key] for key in wanted} == wanted


def message():
    window = windows_of(SPEC, bands.small_band(0.12))[0]
    assert any(len(channel.beneath) for channel in window.scan.channels)
    return window, pack("a", 0, [Item(window, 1)])


def received(frames):
    (item,) = unpack(decode(frames), frames[1:], "windows", Description("s", spec=SPEC))
    return item.value


def test_a_window_crosses_the_wire_whole():
    window, frames = message()
    np.testing.assert_equal(tuple(received(frames).scan), tuple(window.scan))


def test_bursts_cross_the_wire_and_are_stored(tmp_path):
    pulse = bands.Transmitter(30e3, 6e3, 20, on=lambda time_s: (time_s > 0.02) & (time_s < 0.06))
    samples = bands.receive(bands.circle(), [pulse], 0.12, bands.SMALL_RATE_HZ)
    window = received(pack("a", 0, [Item(windows_of(SPEC, samples)[0], 1)]))
    estimate, candidates = ScanEstimator(SPEC).examine(window)
    frames = pack("a", 0, [Item(Result(estimate, ()), 1, None, candidates)])
    assert len(msgpack.unpackb(frames[0])["candidates"][0][0]) == 4
    (item,) = unpack(decode(frames), [], "estimates", Description("s", spec=SPEC))
    segment = Segment(estimates=[estimate], candidates=[candidates], faults=[], cut_short=False)
    save_segment(tmp_path / "0", segment)
    for (candidate,) in item.candidates, load_segment(tmp_path / "0").candidates[0]:
        assert candidate.burst == pytest.approx((0.02 / 0.11, 0.06 / 0.11, 1), abs=0.04)


@pytest.mark.parametrize("damage", ["short", "absent", "not finite", "no wavenumber"])
def test_damaged_channels_are_malformed(damage):
    _, (header, *payload, arrays) = message()
    content = msgpack.unpackb(header)
    content["scan"][1][0][2] = 0.0
    frames = {
        "short": [header, *payload, arrays[:-16]],
        "absent": [header, *payload],
        "not finite": [header, *payload, b"\xff" * len(arrays)],
        "no wavenumber": [msgpack.packb(content), *payload, arrays],
    }
    with pytest.raises(MalformedError):
        received(frames[damage])
