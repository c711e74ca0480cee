import threading
import time
from collections import Counter

import numpy as np
import pytest
from structlog.testing import capture_logs

from nodes.sources.base import InputOptions
from nodes.sources.captures.heimdall_frames import Timeline, parse_header
from nodes.sources.feeds.heimdall import HeimdallFeed
from nodes.sources.opening import open_source
from tests.support.captures import heimdall_frame, indices_of, plane_waves
from tests.support.feeds import heimdall_server, read_samples, unused_port
from tests.support.nodes import until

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


def test_tuners_that_all_have_no_gain_are_flagged():
    one = bytearray(heimdall_frame(IQ, 1, gain=0))
    one[108 + 4 * 4] = 9
    frames = [heimdall_frame(IQ, 0, gain=0), one]
    with heimdall_server(frames) as address, HeimdallFeed(address) as source:
        assert [block.flags for block in read_samples(source, 200)] == [("zero-gain",), ()]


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


def test_the_two_waiting_frames_are_neither_published_nor_followed_by_losses():
    frames = [heimdall_frame(IQ, 1000 + n) for n in range(3)]
    with heimdall_server(frames) as address, open_source([address], InputOptions()) as source:
        info, blocks = source.describe(30.0), read_samples(source, 300)
    assert info.centre_hz == 433e6 and indices_of(blocks).tolist() == list(range(300))
    np.testing.assert_array_equal(blocks[0].samples, IQ)
    assert (source.counters["stale_frames"], source.counters["lost_frames"]) == (2, 0)


@pytest.mark.parametrize(
    ("numbers", "times_ms", "kept"),
    [
        ((7, 8, 9), (0, 100, 200), 3),  # Heimdall has only just started
        ((1, 8, 9), (-600, 100, 200), 2),
        ((7, 8, 9), (0, 100, 25_000), 1),
    ],
)
def test_first_frames_are_kept_if_they_lead_up_to_a_new_one(numbers, times_ms, kept):
    frames = [heimdall_frame(n * IQ, n, ms=ms) for n, ms in zip(numbers, times_ms, strict=True)]
    with heimdall_server(frames, waiting=False) as address, HeimdallFeed(address) as source:
        blocks = read_samples(source, 100 * kept)
    np.testing.assert_array_equal(blocks[0].samples, numbers[-kept] * IQ)
    assert source.counters["stale_frames"] == 3 - kept


def test_with_no_third_frame_our_own_clock_judges(monkeypatch):
    monkeypatch.setattr(time, "time_ns", lambda: 1_700_000_025_000_000_000)
    frames = [heimdall_frame(IQ, 1, ms=0), heimdall_frame(2 * IQ, 250, ms=25_000)]
    with heimdall_server(frames, waiting=False) as address, HeimdallFeed(address) as source:
        np.testing.assert_array_equal(read_samples(source, 100)[0].samples, 2 * IQ)


def test_closing_reads_the_requested_frame_and_says_q():
    asked, farewells = threading.Event(), []

    def late():
        asked.set()
        time.sleep(0.3)
        return heimdall_frame(np.resize(IQ, (1 << 18, 5)), 1)

    long = heimdall_frame(np.resize(IQ, (30_000, 5)), 0)  # after which 30 s is not yet late
    with heimdall_server([long, late], farewells=farewells) as address, HeimdallFeed(address):
        assert asked.wait(60)
    assert farewells == [b"q"]


def test_a_frame_that_cannot_be_read_is_still_taken_to_its_end():
    unknown = bytearray(heimdall_frame(np.resize(IQ, (1 << 18, 5)), 1))
    unknown[1020] = 8  # the header's version
    farewells, connections = [], ([heimdall_frame(IQ, 0), unknown], [heimdall_frame(IQ, 2)])
    with heimdall_server(*connections, farewells=farewells) as at, HeimdallFeed(at, 0.01) as source:
        read_samples(source, 200)
    assert farewells[0] == b"q" and source.counters["malformed_messages"] == 1


def test_a_server_that_wakes_from_a_stall_finds_its_client_still_there():
    woken, farewells = threading.Event(), []

    def stalled():
        woken.wait(60)
        return heimdall_frame(np.resize(IQ, (1 << 18, 5)), 1)

    connections = [heimdall_frame(IQ, 0), stalled], [heimdall_frame(IQ, 20)]
    with (
        heimdall_server(*connections, farewells=farewells) as address,
        HeimdallFeed(address, 0.01, stall_s=1.0) as source,
    ):
        read_samples(source, 100)
        until(lambda: source.counters["disconnects"])
        woken.set()
        assert read_samples(source, 100)[0].start == 2000
    assert farewells[0] == b"q"


def test_a_silent_server_is_left_with_a_warning():
    asked = threading.Event()
    with (
        heimdall_server([heimdall_frame(IQ, 0), asked.set]) as address,
        capture_logs() as logs,
        HeimdallFeed(address),
    ):
        assert asked.wait(60)
    assert "may need a restart" in logs[-1]["event"]
