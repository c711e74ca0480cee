"""Heimdall v2, from a server that is written from its protocol."""

import itertools
import socket
import struct
import threading
import time
from contextlib import contextmanager

import numpy as np
import pytest
from structlog.testing import capture_logs

from nodes.sources.base import InputOptions
from nodes.sources.feeds.heimdall_2 import Framer
from nodes.sources.opening import open_source
from tests.support.captures import plane_waves
from tests.support.feeds import read_samples, unused_port

RATE_HZ = 400  # so a frame lasts a quarter of a second
IQ = plane_waves(100, 5)
IQ -= IQ.mean(axis=0)


def frame(samples=IQ, state=4, noise=0, retunes=0, retuning=0, hz=433.92e6, gain_db=29.7):
    count, channels = samples.shape
    header = b"MCHQ" + struct.pack(">7I", channels, count, state, noise, retunes, 0, retuning)
    codes = np.round(128 * np.ascontiguousarray(samples.T).view(float) + 127.5).clip(0, 255)
    return header + struct.pack("<2f", hz, gain_db) * channels + codes.astype("u1").tobytes()


@contextmanager
def served(*connections, late_s=0.0, said=None):
    """The feed of a server that pushes each series of frames to one connection."""

    def serve():
        for frames in connections:
            with server.accept()[0] as client:
                time.sleep(late_s)
                client.sendall(b"".join(frames))
                if frames is connections[-1] and said is not None:
                    said.append(b"".join(iter(lambda: client.recv(99), b"")))
                else:
                    client.shutdown(socket.SHUT_WR)
                    while client.recv(99):
                        pass

    with socket.create_server(("127.0.0.1", 0)) as server:
        thread = threading.Thread(target=serve, daemon=True)
        thread.start()
        address = f"heimdall://127.0.0.1:{server.getsockname()[1]}"
        with open_source([address], InputOptions(sample_rate_hz=RATE_HZ)) as source:
            yield source
        thread.join(60)


def test_its_samples_come_without_their_offsets_and_it_is_told_nothing(monkeypatch):
    monkeypatch.setattr("nodes.sources.feeds.heimdall_connection._LISTEN_S", 60)
    offset, said = IQ + 0.03 * np.arange(5) * (1 - 1j), []
    frames = [frame(offset), frame(offset, gain_db=0), frame(2 * IQ)]
    with capture_logs() as logs, served(frames, said=said) as source:
        info, blocks = source.describe(30.0), read_samples(source, 300)
    assert (info.channels, info.sample_rate_hz, info.centre_hz) == (5, RATE_HZ, 433.92e6)
    assert [block.flags for block in blocks] == [(), ("zero-gain",), ("overdrive",)]
    np.testing.assert_allclose(blocks[1].samples, IQ, atol=0.008)
    assert said == [b""] and not logs and not source.faults


def test_a_server_that_is_slow_to_begin_is_known_by_its_answer():
    with served([frame()], late_s=0.5) as source:
        np.testing.assert_allclose(read_samples(source, 100)[0].samples, IQ, atol=0.008)


@pytest.mark.parametrize(
    ("unfit", "after", "counter", "skipped"),
    [
        ({"noise": 1, "state": 1}, {}, "calibration", 4),
        ({"retuning": 1}, {}, "retune", 17),
        ({"retunes": 1}, {"retunes": 1}, "retune", 17),
        ({"hz": 868e6}, {"hz": 868e6}, "retune", 17),
        ({"state": 3}, {"state": 0x104}, "unsynchronised", 1),
        ({"state": 0x204}, {}, "unsynchronised", 1),
        ({"state": 0x804}, {}, "incoherent", 1),
        ({"samples": IQ[:, :3]}, {}, "mismatched", 1),
    ],
)
def test_what_gives_no_bearings_is_a_counted_gap(unfit, after, counter, skipped):
    with served([frame(), frame(**unfit), *[frame(**after)] * 20]) as source:
        first, second = read_samples(source, 200)
    assert (first.start, second.start) == (0, 100 * (1 + skipped))
    assert second.centre_hz == after.get("hz", 433.92e6)
    assert source.counters[f"{counter}_frames"] == skipped


def test_it_finds_its_place_again_and_outlives_a_cut():
    wrong, huge = frame(-IQ), b"MCHQ" + bytes([255] * 28)
    first = [wrong[500:], frame(), wrong[:700], frame(), huge, frame(), wrong[:900]]
    with served(first, [frame(IQ[:50]), frame(IQ[50:])]) as source:
        blocks = read_samples(source, 400)
    np.testing.assert_allclose([block.samples for block in blocks[:3]], [IQ] * 3, atol=0.008)
    assert [b.start > a.end for a, b in itertools.pairwise(blocks)] == [1, 1, 1, 0]
    assert blocks[0].start == 0 and source.counters["malformed_messages"] == 3


@pytest.mark.parametrize("size", [1, 7, 33, 1000])
def test_frames_are_the_same_however_their_bytes_arrive(size):
    data, framer, found = b"MCH" * 30 + frame() + b"M" + frame(retunes=1), Framer(), []
    for at in range(0, len(data), size):
        framer.add(data[at : at + size])
        found += iter(framer.next_frame, None)
    assert [(x.header.retunes, x.payload) for x in found] == [(n, frame()[72:]) for n in (0, 1)]


def test_with_no_port_both_are_tried(monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as server:
        ports = unused_port(), server.getsockname()[1]
        monkeypatch.setattr("nodes.sources.feeds.heimdall.DEFAULT_PORTS", ports)
        with (
            open_source(["heimdall://127.0.0.1"], InputOptions()) as source,
            server.accept()[0] as client,
        ):
            client.sendall(frame())
            assert source.describe(30.0).sample_rate_hz == 2.4e6
