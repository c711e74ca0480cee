import struct
from collections import Counter
from contextlib import contextmanager, suppress

import numpy as np
import pytest
import zmq
from structlog.testing import capture_logs

from nodes.samples.encoding import Encoding
from nodes.sources.base import InputOptions
from nodes.sources.feeds.gnuradio import MAX_MESSAGE_BYTES
from nodes.sources.feeds.gnuradio_stream import GnuRadioStream
from nodes.sources.opening import open_source
from pipeline.problems import Problem, read_flags
from tests.support.captures import indices_of, plane_waves
from tests.support.feeds import flowgraph, read_samples, read_until, tagged_message, unused_port

IQ = plane_waves(2000, angles=(-35.0,)).astype(np.complex64)


def feed(address, kind, **options):
    return open_source([address], InputOptions(format=f"gnuradio-{kind}", channels=4, **options))


def stream(rate_hz=1000.0, counters=None, replay=False):
    counters = Counter() if counters is None else counters
    return GnuRadioStream(Encoding.named("cf32"), 4, rate_hz, counters, replay)


def radio_tags(offset, time_s, rate_hz=1000.0):
    """What gr-uhd sends at the start and after an overflow, for each of two channels."""
    rx_time = struct.pack(">BIBQBd", 0x0C, 2, 0x0B, int(time_s), 4, time_s % 1)
    return 2 * [(offset, b"rx_time", rx_time), (offset, b"rx_rate", struct.pack(">Bd", 4, rate_hz))]


def runs(decoder, messages):
    """Where the blocks lie of messages of 100 samples, each with its tags."""
    return [
        (block.start, block.end)
        for n, tags in enumerate(messages)
        for block in decoder.blocks(tagged_message(100 * n, IQ[:100], tags), n / 10)
    ]


@contextmanager
def sink(kind=zmq.PUSH):
    with zmq.Context() as context, context.socket(kind) as socket:
        socket.linger, socket.rcvtimeo = 0, 30_000
        socket.bind("tcp://127.0.0.1:*")
        yield socket, socket.last_endpoint.decode()


@pytest.mark.parametrize("tags", [False, True])
@pytest.mark.parametrize(
    ("kind", "key", "topic"),
    [("push", "", None), ("pub", "", None), ("pub", "roof", "roof"), ("pub", "roof", None)],
)
def test_a_real_flowgraph_in_each_sink_mode(tmp_path, kind, tags, key, topic):
    with flowgraph(tmp_path, IQ, kind, tags, key) as address:
        with feed(address, kind, topic=topic) as source:
            blocks = read_samples(source, 4500)
        assert source.counters["malformed_messages"] == 0
    x = np.concatenate([block.samples for block in blocks])
    first = np.flatnonzero(IQ[:, 0] == x[0, 0])[0]
    # One that joins late cannot tell its first rx_time from an overflow's, and leaves a gap of one.
    indices = first + indices_of(blocks)
    indices -= (indices >= len(IQ)) * source.counters["overflows"]
    np.testing.assert_array_equal(x, IQ[indices % len(IQ)])
    sine = np.angle(np.vdot(x[:, :-1], x[:, 1:])) / np.pi
    assert np.degrees(np.arcsin(sine)) == pytest.approx(-35, abs=0.1)
    assert blocks[-1].centre_hz == (433e6 if tags else None)
    if tags:
        since_tag = indices[-len(blocks[-1].samples)] % len(IQ)
        assert blocks[-1].utc_ns == 1_700_000_000_250_000_000 + since_tag * 50_000


def test_the_feed_may_start_first_and_outlives_a_restart(tmp_path):
    address = f"tcp://127.0.0.1:{unused_port()}"
    with feed(address, "push") as source:
        assert source.describe(0.3) is None and source.read(0.0) is None
        with flowgraph(tmp_path, IQ, "push", True, address=address):
            blocks = read_samples(source, 1000)
        assert source.describe(0.0).sample_rate_hz == 20_000
        with flowgraph(tmp_path, 0 * IQ, "push", False, address=address):
            blocks += read_until(source, lambda new: new and not new[-1].samples.any())
    assert source.counters["restarts"] == 1
    assert blocks[-1].start > blocks[-2].end and (np.diff(indices_of(blocks)) > 0).all()


def test_offsets_reveal_loss_and_never_go_back():
    decoder = stream()
    sent = [(500, 0.0), (510, 0.0), (600, 0.0), (0, 2.0), (10, 2.0), (1 << 63, 2.0)]
    starts = [decoder.blocks(tagged_message(at, IQ[:10]), now)[0].start for at, now in sent]
    assert starts == [0, 10, 100, 2100, 2110, 2121]


def test_one_false_offset_does_not_move_the_stream():
    decoder = stream()
    offsets = [0, 100, 200 + 2**32, 300, 400]
    blocks = [decoder.blocks(tagged_message(at, IQ[:100]), n / 10) for n, at in enumerate(offsets)]
    assert blocks[-1][0].start == pytest.approx(400, abs=2)


@pytest.mark.parametrize("rate_hz", [None, 1000.0, 1000.5])
@pytest.mark.parametrize("epoch_s", [3.0, 1.7e9], ids=["since power-up", "Unix"])
def test_a_jump_in_rx_time_is_a_counted_gap(epoch_s, rate_hz):
    counters = Counter()
    messages = [radio_tags(0, epoch_s), radio_tags(140, epoch_s + 0.14 + 2.5), []]
    found = runs(stream(rate_hz, counters), messages)
    assert found == [(0, 100), (100, 140), (2640, 2700), (2700, 2800)]
    assert (counters["overflows"], counters["missed_samples"]) == (1, 2500)


@pytest.mark.parametrize(
    ("first", "time_s", "gap"),
    [
        (radio_tags(0, 3.0), 3.141, 0),  # a retune, whose tag a decimator has rounded
        (radio_tags(0, 3.0), 0.0, 0),  # the clock is set back
        (radio_tags(0, 3.0), 1.7e9, 1),  # or set from GPS: not 54 years
        ([], 3.14, 1),  # we joined late, and have nothing to compare with
    ],
)
def test_an_rx_time_that_shows_no_loss_of_known_length(first, time_s, gap):
    assert runs(stream(), [first, radio_tags(140, time_s)])[-1] == (140 + gap, 200 + gap)


def test_an_overflow_after_a_decimator_is_measured_at_the_given_rate():
    messages = [radio_tags(0, 3.0, 8000.0), radio_tags(100, 3.6, 8000.0)]
    assert runs(stream(1000.0), messages) == [(0, 100), (600, 700)]


@pytest.mark.parametrize(
    ("tagged_hz", "options", "warned"),
    [
        (8000.0, {}, True),
        (500.0, {}, True),
        (1050.0, {}, False),
        (8000.0, {"rate_hz": 1000.0}, False),
        (8000.0, {"replay": True}, False),
    ],
)
def test_rx_rate_is_held_against_the_rate_of_arrival(tagged_hz, options, warned):
    decoder = stream(**{"rate_hz": None} | options)
    with capture_logs() as logs:
        runs(decoder, [radio_tags(0, 3.0, tagged_hz), *80 * [[]]])
    assert [entry["arriving_hz"] for entry in logs] == [pytest.approx(1000)] * warned
    (block,) = decoder.blocks(tagged_message(8100, IQ[:100]), 8.1)
    assert read_flags(block.flags)[1] == (Problem("wrong-rate"),) * warned


def test_a_pause_and_its_backlog_are_no_wrong_rate():
    decoder = stream(None)
    with capture_logs() as logs:
        for n in range(300):
            tags = [] if n else radio_tags(0, 3.0)
            decoder.blocks(tagged_message(100 * n, IQ[:100], tags), 15 if 50 < n < 150 else n / 10)
    assert not logs


def test_a_retune_inside_a_message_cuts_it_there():
    tags = [(104, b"rx_freq", struct.pack(">Bd", 4, 9e8))]
    blocks = stream().blocks(tagged_message(100, IQ[:10], tags), 0.0)
    assert [(b.start, b.end, b.centre_hz) for b in blocks] == [(0, 4, None), (4, 10, 9e8)]


def test_samples_that_begin_like_a_tag_header_are_samples():
    (block,) = stream().blocks(b"\xf0\x5f\x01" + IQ[:10].tobytes()[3:], 0.0)
    np.testing.assert_array_equal(block.samples[1:], IQ[1:10])


def test_offsets_betray_a_wrong_channel_count():
    decoder = stream()
    with capture_logs() as logs:
        for offset in range(0, 150, 5):
            decoder.blocks(tagged_message(offset, IQ[:10]), 0.0)
    assert ["vectors of 8" in entry["event"] for entry in logs] == [True]


def test_bad_and_oversized_messages_cost_only_themselves():
    with sink() as (socket, address), feed(address, "push") as source:
        for parts in ([b"ragged"], [b"a", b"b", b"c"], [IQ[:10].tobytes()]):
            socket.send_multipart(parts)
        assert read_samples(source, 10)[0].start == 0
        assert source.counters["malformed_messages"] == 2
        socket.send(bytes(MAX_MESSAGE_BYTES + 32))

        def offer(blocks):
            with suppress(zmq.Again):  # between the two connections
                socket.send(IQ[:10].tobytes(), zmq.DONTWAIT)
            return blocks

        (block,) = read_until(source, offer)
    assert block.start > 10 and block.samples.all()


def test_a_topic_is_matched_whole():
    with sink(zmq.XPUB) as (socket, address), feed(address, "pub", topic="roof") as source:
        assert socket.recv() == b"\x01roof"
        socket.send_multipart([b"roof2", IQ[:10].tobytes()])
        socket.send_multipart([b"roof", IQ[10:20].tobytes()])
        np.testing.assert_array_equal(read_samples(source, 10)[0].samples, IQ[10:20])


@pytest.mark.parametrize("name", ["gnuradio-pub", None])
def test_a_sink_of_another_kind_gets_one_hint(monkeypatch, name):
    monkeypatch.setattr("nodes.sources.feeds.hint.PATIENCE_S", 0.0)
    options = InputOptions(format=name, channels=4)
    with sink() as (_, address), open_source([address], options) as source, capture_logs() as logs:
        assert [source.describe(0.01) for _ in range(3)] == [None] * 3
    (hint,) = [entry for entry in logs if entry["event"].startswith("no samples yet")]
    assert "--format" in hint["event"] and hint["address"] == address
