"""The wire format against its specification, and every receiver against seeded damage."""

import gc
import json
import random
import sys
import tracemalloc
from collections import Counter
from pathlib import Path

import msgpack
import numpy as np
import pytest
import structlog

from nodes.limits import MAX_HEADER_BYTES, MAX_PAYLOAD_BYTES
from nodes.roles.estimate import Estimating
from nodes.roles.publish import Publisher
from nodes.roles.track import Tracking
from nodes.roles.window import Windowing
from nodes.runtime.control import Control
from nodes.runtime.job import Job
from nodes.runtime.relay import Relay
from nodes.samples.info import SourceInfo
from nodes.sources.base import InputOptions
from nodes.sources.feeds.native import NativeFeed
from nodes.transport.ports import ANY_PORT, open_port
from nodes.wire.codec import MalformedError, decode, encode
from nodes.wire.headers import Description, End, Open, Status
from nodes.wire.items import Item, pack, unpack
from pipeline import LinearArray, Pipeline, Result, Scenario, SpatialArray, StreamSpec
from pipeline.types import Block, Candidate, Detection, ExtendedDetection, ExtendedTrack, Track
from tests.support.captures import plane_waves
from tests.support.waves import windows_of

SPEC = StreamSpec(LinearArray.uniform(3), 8, 8)
IQ = plane_waves(16, 3)
DESCRIPTION = Description("s", max_wait_s=60.0, info=SourceInfo(3, False), spec=SPEC)
NASTY = [None, True, -1, 0, 1, 2**63, 2**64 - 1, 1e308, float("nan"), "", "x" * 99, b"\0", [], {}]


def items(content):
    if content == "samples":
        return [Item(Block(0, IQ), 1)]
    values = windows_of(SPEC, IQ) if content == "windows" else Pipeline(SPEC).run(IQ)
    return [Item(value, 1) for value in values]


def feed_message(**changes):
    header = {"v": 1, "kind": "samples", "stream": "a", "seq": 0, "start": 0, "dtype": "cf64"}
    return [b"samples/a\0", msgpack.packb(header | {"channels": 3} | changes), IQ.tobytes()]


@pytest.fixture
def nowhere():
    """The address of a port of ours on which nothing answers."""
    port, address = open_port(ANY_PORT)
    with port:
        yield address


@pytest.fixture(autouse=True)
def quiet():
    structlog.configure(processors=[], wrapper_class=structlog.make_filtering_bound_logger(50))
    yield
    structlog.reset_defaults()


def test_stored_messages_of_version_1_still_read():
    stored = json.loads(Path(__file__).with_name("samples").joinpath("v1.json").read_text())
    frames = {kind: [bytes.fromhex(frame) for frame in each] for kind, each in stored.items()}
    description = decode(frames["open"]).description
    assert description.spec == SPEC
    got = {
        content: unpack(decode(frames[content]), frames[content][1:], content, description)
        for content in ("samples", "windows", "tracks")
    }
    np.testing.assert_allclose(got["samples"][0].value.samples, IQ)
    np.testing.assert_allclose(got["windows"][1].value.covariance[0], IQ[8:].T @ IQ[8:].conj())
    assert got["tracks"][1].value.estimate.detections[0].angle_deg == pytest.approx(20, abs=1)


def test_results_come_back_exactly_and_unknown_keys_are_passed_over():
    content = msgpack.unpackb(pack("a", 2, items("tracks"))[0]) | {"novel": [1]}
    assert unpack(decode([msgpack.packb(content)]), [], "tracks", DESCRIPTION) == items("tracks")


@pytest.mark.parametrize("array", [SPEC.array, SpatialArray.circle(5, 0.3, None, (-10, 30))])
def test_a_description_carries_any_array(array):
    sent = Description("s", spec=StreamSpec(array, 8), scenario=Scenario(array, 1e3, 1.0))
    assert decode([encode(Open("windows", sent, stream="a", seq=0))]).description == sent


@pytest.mark.parametrize(
    ("detection", "track"),
    [
        (Detection(1.0, 2.0, 3.0, 4.0), Track(1, 2.0, 3.0, 4.0, False)),
        (
            ExtendedDetection(170.0, 2.0, 3.0, 4.0, 5.0),
            ExtendedTrack(1, 170.0, 3.0, 4.0, False, None, 1e6, 1e3),
        ),
    ],
)
def test_detections_and_tracks_keep_their_kind(detection, track):
    empty = items("tracks")[0].value.estimate._replace(detections=())
    full = Result(empty._replace(detections=(detection,)), (track,))
    sent = [Item(Result(empty, ()), 1), Item(full, 2, None, (Candidate(detection, 9.0, 0.1, 1.5),))]
    got = unpack(decode(pack("a", 2, sent)), [], "tracks", DESCRIPTION)
    assert got == sent
    kinds = got[1].value.estimate.detections[0], got[1].candidates[0].detection
    assert {*map(type, kinds), type(got[1].value.tracks[0])} == {type(detection), type(track)}


@pytest.mark.parametrize(
    "frames",
    [
        feed_message(v=2)[1:],
        feed_message(v=True)[1:],
        feed_message(channels=1025)[1:],
        feed_message(dtype="object")[1:],
        feed_message(stream="a\0b")[1:],
        feed_message(start=-1)[1:],
        feed_message(padding="x" * MAX_HEADER_BYTES)[1:],
        feed_message(padding=[0] * 16_385)[1:],
        [feed_message()[1], bytes(MAX_PAYLOAD_BYTES + 1)],
        [b"\x91" * 100_000],
        [b"\xdd\xff\xff\xff\xff"],
        [],
    ],
    ids=lambda _: "",
)
def test_what_is_past_a_limit_is_refused(frames):
    with pytest.raises(MalformedError):
        decode(frames)


def taken(feed, frames):
    """The blocks that a message lets the feed give."""
    feed.take(frames)
    return list(iter(lambda: feed.read(0.0), None))


def starts_of(feed, sent, **fields):
    messages = (feed_message(seq=n, start=at, session=s, **fields) for n, at, s in sent)
    return [[block.start for block in taken(feed, message)] for message in messages]


def test_a_feed_follows_gaps_and_restarts_but_not_stragglers(nowhere):
    with NativeFeed(nowhere, InputOptions()) as feed:
        sent = [(0, 100, "a"), (2, 132, "a"), (1, 116, "a"), (0, 0, "b"), (1, 16, "b")]
        assert starts_of(feed, sent) == [[100], [132], [], [149], [165]]
        assert not taken(feed, feed_message(channels=2, start=32, session="b"))
    kinds = ("lost_messages", "unordered_messages", "restarts", "malformed_messages")
    assert feed.counters == dict.fromkeys(kinds, 1)


@pytest.mark.parametrize("rate", [{}, {"sample_rate_hz": 2000.0}])
@pytest.mark.parametrize("error", [2**32, 2**20, 2**50])
def test_one_false_start_costs_one_message(nowhere, error, rate):
    sent = [(n, 16 * n + error * (n == 2), "a") for n in range(5)]
    with NativeFeed(nowhere, InputOptions()) as feed:
        assert starts_of(feed, sent, **rate) == [[0], [16], [], [48], [64]]
    assert (feed.counters["unordered_messages"], feed.counters["restarts"]) == (1, 0)


def test_a_long_gap_is_believed_once_the_next_message_or_the_end_bears_it_out(nowhere):
    sent = [(0, 0, "a"), (1, 10**6, "a"), (2, 10**6 + 16, "a"), (3, 2 * 10**6, "a")]
    with NativeFeed(nowhere, InputOptions()) as feed:
        assert starts_of(feed, sent, sample_rate_hz=2000.0) == [[0], [], [10**6, 10**6 + 16], []]
        topic = feed_message()[0]
        feed.take([topic, encode(End(stream=topic[8:-1].decode(), seq=4))])
        assert [block.start for block in feed] == [2 * 10**6]


def test_a_count_that_leaps_by_weeks_is_a_new_numbering(nowhere):
    sent = [(n, 16 * n + 2**32 * (n > 0), "a") for n in range(3)]
    with NativeFeed(nowhere, InputOptions()) as feed:
        first, second = starts_of(feed, sent, sample_rate_hz=2000.0)[-1]
    assert 16 < first < 2000 * 400 and second == first + 16


def damaged(rng, frames, at=0):
    """One value of the header replaced, or bytes changed, or a frame cut, added or lost."""
    frames, how = list(frames), rng.random()
    if how < 0.4:
        root = node = msgpack.unpackb(frames[at])
        while True:
            key = rng.choice(list(node) if isinstance(node, dict) else range(len(node)))
            if not (isinstance(node[key], dict | list) and node[key] and rng.random() < 0.9):
                break
            node = node[key]
        node[key] = rng.choice(NASTY)
        frames[at] = msgpack.packb(root)
    elif how < 0.9:
        which = at if rng.random() < 0.8 else rng.randrange(len(frames))
        data = bytearray(frames[which])
        for _ in range(rng.randint(1, 4)):
            place = rng.randrange(len(data) + 1)
            data[place : place + rng.choice([1, 1, 1, 0, 9, 999])] = rng.randbytes(1)
        frames[which] = bytes(data)
    else:
        frames[rng.randrange(len(frames) + 1) :] = [rng.randbytes(8)] * rng.randrange(3)
    return frames


def survive(step, counters, malformed):
    """Call `step` until so many messages were counted as malformed; memory must not follow."""
    objects = []
    for goal in (malformed // 3, malformed):
        while counters["malformed_messages"] < goal:
            step()
        gc.collect()
        objects.append(sys.getallocatedblocks())
    assert objects[1] - objects[0] < 3000


def test_a_feed_survives_damaged_messages(nowhere):
    rng, good, ends = random.Random(1), feed_message(sample_rate_hz=1e3, session="a"), [0, 0]
    with NativeFeed(nowhere, InputOptions()) as feed:
        taken(feed, good)

        def step():
            for block in taken(feed, damaged(rng, good, at=1)):
                assert ends[0] <= block.start < 1 << 62 and block.samples.shape[1] == 3
                ends[:] = block.end, ends[1] + 1

        survive(step, feed.counters, 25_000)
    assert ends[1] > 1000


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("content", ["samples", "windows", "estimates", "tracks"])
def test_a_node_survives_damaged_messages_and_then_serves_a_good_stream(
    content, nowhere, monkeypatch
):
    monkeypatch.setattr("nodes.transport.inlet.MAX_STREAMS", 3)
    options = {"out": "/dev/null", "out_format": None, "publish": None, "subscribers": 0}
    job = Job("node", ANY_PORT, (nowhere,), options=options)
    stage = {"samples": Windowing, "windows": Estimating, "estimates": Tracking}.get(content)
    node = Relay(job, Control(), stage, content, "tracks") if stage else Publisher(job, Control())
    rng, turns = random.Random(2), Counter()
    data = pack("a", 2, items(content))
    status = [encode(Status({"ingest": {"samples": 1}}, stream="a", seq=2))]
    end = [encode(End(stream="a", seq=3))]

    def opening(session):
        description = Description(session, max_wait_s=60.0, info=DESCRIPTION.info, spec=SPEC)
        return [encode(Open(content, description, stream="a", seq=1))]

    def step():
        turns["all"] += 1
        good = opening(str(turns["all"]))
        node.inlet.take(b"peer", good)
        for frames in (good, data, data, data, status, end):
            node.inlet.take(b"peer", damaged(rng, frames) if rng.random() < 0.9 else frames)
            node.work()
        node.beat()
        node.outlets[0].flush()

    try:
        survive(step, node.counters, 3000)
        node.inlet.arrivals.clear()
        node.inlet.take(b"peer", opening("last"))
        node.inlet.take(b"peer", data)
        while node.work():
            pass
        done = len(node.flows["a"].substream.backlog) if stage else node.beat()["a"]["windows"]
        assert (done, node.flows["a"].ending, node.flows["a"].counters["errors"]) == (2, None, 0)
    finally:
        node.inlet.listener.close()
        node.outlets[0].dialer.close()


@pytest.mark.parametrize("key", ["flags", "rows", "scenario", "novel"])
def test_a_list_that_claims_more_items_than_it_has_is_refused_before_room_is_made(key):
    frame = feed_message(**{key: []})[1].removesuffix(b"\x90") + b"\xdd\x10\0\0\0"
    tracemalloc.start()
    try:
        with pytest.raises(MalformedError):
            decode([frame])
        assert tracemalloc.get_traced_memory()[1] < MAX_HEADER_BYTES
    finally:
        tracemalloc.stop()


def test_a_header_leaves_out_what_is_none_as_version_1_does():
    content = msgpack.unpackb(encode(End(stream="a", seq=3)))
    expected = {"v": 1, "kind": "end", "stream": "a", "seq": 3, "reports": {}}
    assert content == expected | {"ending": {"bad_input": False}}
