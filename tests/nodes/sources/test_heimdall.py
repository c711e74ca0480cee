from collections import Counter

import numpy as np

from nodes.sources.base import InputOptions
from nodes.sources.feeds.heimdall import HeimdallFeed
from nodes.sources.heimdall_frames import Timeline, parse_header
from nodes.sources.opening import open_source
from tests.support.captures import heimdall_frame, indices_of, plane_waves
from tests.support.feeds import heimdall_server, read_samples, unused_port

IQ = plane_waves(100, 5).astype(np.complex64)


def test_unfit_frames_leave_gaps_and_retunes_are_followed():
    frames = [
        heimdall_frame(IQ, 0, kind=3),
        heimdall_frame(IQ, 1),
        heimdall_frame(IQ[:0], 2, kind=1),
        heimdall_frame(IQ, 3, sync=0),
        heimdall_frame(IQ, 4, centre=868_000_000),
        heimdall_frame(IQ[:, :3], 5),
        heimdall_frame(IQ, 8, centre=868_000_000, overdrive=4),
    ]
    with heimdall_server(frames) as address, open_source([address], InputOptions()) as source:
        info, blocks = source.describe(30.0), read_samples(source, 300)
    assert (info.channels, info.sample_rate_hz, info.centre_hz) == (5, 1000, 433e6)
    assert [(block.start, block.centre_hz, block.flags) for block in blocks] == [
        (0, 433e6, ()),
        (300, 868e6, ()),
        (700, 868e6, ("overdrive",)),
    ]
    assert blocks[0].utc_ns == 1_700_000_000_100_000_000
    np.testing.assert_array_equal(blocks[1].samples, IQ)
    kinds = ("calibration", "dummy", "unsynchronised", "mismatched", "overdrive", "lost")
    assert [source.counters[f"{kind}_frames"] for kind in kinds] == [1, 1, 1, 1, 1, 2]


def test_a_full_size_frame_is_cut_into_blocks():
    x = np.resize(IQ, (1 << 20, 5))
    server = heimdall_server([heimdall_frame(x, 0)])
    with server as address, open_source([address], InputOptions()) as source:
        blocks = read_samples(source, len(x))
    assert max(block.samples.nbytes for block in blocks) <= 1 << 20
    assert all(block.utc_ns - blocks[0].utc_ns == block.start * 10**6 for block in blocks)
    assert np.array_equal(np.concatenate([block.samples for block in blocks]), x)


def test_it_may_start_first_and_outlives_garbage_cuts_stalls_and_restarts():
    connections = [
        [heimdall_frame(IQ, 50), bytes(2000)],
        [heimdall_frame(IQ, 51)[:1500], None],
        [heimdall_frame(IQ, 52), None],
        [heimdall_frame(IQ, 0, ms=9000)],
    ]
    port = unused_port()
    with HeimdallFeed(f"heimdall://127.0.0.1:{port}", 0.01, stall_s=1.0) as source:
        assert source.describe(0.05) is None and source.read(0.0) is None
        with heimdall_server(*connections, port=port):
            blocks = read_samples(source, 300)
    assert indices_of(blocks)[::100].tolist() == [0, 200, 3900]
    assert (source.counters["malformed_messages"], source.counters["restarts"]) == (1, 1)


def test_clock_jitter_makes_no_gap_and_the_frame_counter_wraps():
    timeline = Timeline(Counter())
    frames = [heimdall_frame(IQ, n, ms=ms) for n, ms in [(2**32 - 1, 0), (0, 350), (2, 560)]]
    assert [timeline.place(parse_header(frame[:1024])) for frame in frames] == [0, 100, 300]
