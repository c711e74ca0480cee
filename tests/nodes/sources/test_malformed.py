"""Seeded damage to good messages: each is either refused or gives blocks that make sense."""

import gc
import random
import struct
import sys
from collections import Counter

import pytest
import structlog

from nodes.samples.encoding import Encoding
from nodes.sources.captures.heimdall_frames import MAX_FRAME_BYTES, Timeline, parse_header
from nodes.sources.feeds.gnuradio_stream import GnuRadioStream
from nodes.sources.feeds.gnuradio_tags import parse_tag_header
from pipeline.errors import InputError
from tests.support.captures import heimdall_frame, plane_waves
from tests.support.feeds import tagged_message

IQ = plane_waves(2)
EXTREMES = [b"\xff" * 8, bytes(8), b"\x7f\xff\xff\xff", b"\x7f\xf8" + bytes(6), b"\x07" * 40]


def damaged(rng, message, places):
    data = bytearray(message)
    for _ in range(rng.randint(1, 4)):
        at = rng.choice(places)
        patch = rng.choice([rng.randbytes(1), bytes([rng.randrange(14)]), rng.choice(EXTREMES)])
        data[at : at + (len(patch) if rng.random() < 0.9 else rng.randrange(9))] = patch
    return bytes(data[: rng.randrange(len(data))] if rng.random() < 0.1 else data)


def survive(message, places, take, malformed=35_000):
    """Feed `take` until it has refused `malformed` messages; memory must not follow."""
    rng, outcomes, objects = random.Random(7), Counter(), []
    while outcomes["refused"] < malformed:
        try:
            take(damaged(rng, message, places))
            outcomes["taken"] += 1
        except InputError:
            outcomes["refused"] += 1
            if outcomes["refused"] in (malformed // 10, malformed):
                gc.collect()
                objects.append(sys.getallocatedblocks())
    assert outcomes["taken"] > 1000
    assert objects[1] - objects[0] < 1000


def test_gnuradio_tags(monkeypatch):
    quiet = structlog.wrap_logger(structlog.ReturnLogger(), processors=[])
    monkeypatch.setattr("nodes.sources.feeds.gnuradio_stream.log", quiet)
    tags = [
        (100, b"rx_rate", struct.pack(">Bd", 4, 1e6)),
        (101, b"rx_freq", struct.pack(">Bq", 13, 10**9)),
        (100, b"rx_time", struct.pack(">BIBQBd", 12, 2, 11, 1_700_000_000, 4, 0.5)),
        (101, b"other", b"\x07\x08\0\0\0\x01\x06" + struct.pack(">BBIBx2f", 10, 8, 2, 1, 1, 2)),
    ]
    message = tagged_message(100, IQ, tags)
    decoder, end = GnuRadioStream(Encoding.named("cf32"), 4, None, Counter()), 0

    def take(data):
        nonlocal end
        for block in decoder.blocks(data, 0.0):
            assert (
                end <= block.start < 1 << 62
                and block.samples.shape[1] == 4
                and 0 < block.samples.nbytes <= len(data)
            )
            assert block.centre_hz is None or 0 < block.centre_hz < 1e13
            assert block.utc_ns is None or 0 < block.utc_ns < 1 << 63
            end = block.end

    take(message)
    survive(message, range(len(message)), take)


def test_heimdall_headers():
    message, timeline, end = heimdall_frame(IQ, 0)[:1024], Timeline(Counter()), 0

    def take(data):
        nonlocal end
        header = parse_header(data)
        assert header.payload_bytes <= MAX_FRAME_BYTES
        if (start := timeline.place(header)) is not None:
            assert (
                end <= start < 1 << 62 and header.channel_bytes % header.encoding.sample_bytes == 0
            )
            assert header.start_utc_ns is None or 0 < header.start_utc_ns < 1 << 63
            end = start + header.samples

    take(message)
    survive(message, [*range(108), *range(236, 252), *range(1016, 1024)], take)


@pytest.mark.parametrize(
    "value", [b"\x07" * 500_000, b"\x08\xff\xff\xff\xff", b"\x0a\x0b\xff\xff\xff\xff\x00"], ids=len
)
def test_deep_and_vast_tags_are_refused(value):
    with pytest.raises(InputError):
        parse_tag_header(tagged_message(0, IQ, [(0, b"key", value)]))
