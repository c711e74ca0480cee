"""Peers for the live feeds, all on loopback."""

import functools
import itertools
import os
import socket
import struct
import subprocess
import threading
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from tests.support.captures import heimdall_frame, plane_waves
from tests.support.tools import missing

SYSTEM_PYTHON = "/usr/bin/python3"
# Below those that the system hands out, and apart from those of the tests' other workers.
_PORTS = itertools.count(12_000 + 100 * (os.getpid() % 200))


def unused_port():
    """One that stays free until the test's peer binds it."""
    while True:
        with suppress(OSError), socket.create_server(("127.0.0.1", next(_PORTS))) as probe:
            return probe.getsockname()[1]


def read_until(source, done):
    """Blocks from a feed, until `done(blocks)`."""
    blocks, deadline = [], time.monotonic() + 60
    while not done(blocks):
        assert time.monotonic() < deadline, f"the feed stopped: {source.counters}"
        if (block := source.read(0.05)) is not None:
            blocks.append(block)
    return blocks


def read_samples(source, count):
    return read_until(source, lambda blocks: sum(len(b.samples) for b in blocks) >= count)


@functools.cache
def has_gnuradio():
    command = [SYSTEM_PYTHON, "-I", "-c", "from gnuradio import zeromq"]
    return Path(SYSTEM_PYTHON).exists() and not subprocess.run(command, check=False).returncode


@contextmanager
def flowgraph(folder, samples, kind, tags, key="", address="tcp://127.0.0.1:*"):
    """Runs GNU Radio, and gives the address of its sink."""
    if not has_gnuradio():
        missing("GNU Radio for the system's Python")
    np.save(folder / "flowgraph.npy", samples)
    script = Path(__file__).with_name("flowgraph.py")
    command = [SYSTEM_PYTHON, "-I", script, folder / "flowgraph.npy", address, kind, str(tags), key]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(command, text=True, **pipes) as process:
        try:
            yield next(line for line in process.stdout if line.startswith("tcp://")).strip()
        finally:
            process.kill()


def tagged_message(offset, samples, tags=()):
    """What a GNU Radio sink sends when it passes tags; a tag is (offset, key, serialised value)."""
    message = struct.pack("<HBQQ", 0x5FF0, 1, offset, len(tags))
    for at, key, value in tags:
        message += struct.pack("<Q", at) + struct.pack(">BH", 2, len(key)) + key + value + b"\x01"
    return message + samples.astype("<c8").tobytes()


class _Heimdall:
    """Like the real server, it sends two old frames first, and dies if it writes to no one."""

    def __init__(self, port, waiting, farewells):
        self.listener = socket.create_server(("127.0.0.1", port))
        self.waiting, self.farewells = waiting, farewells
        self.silent, self.death = [], None

    def serve(self, connections):
        for frames in connections:
            try:
                client, _ = self.listener.accept()
            except OSError:
                return
            try:
                with client:
                    self._answer(client, iter(frames))
            except ConnectionError as error:  # a reset shows that a frame went unread
                self.death = error
                self.listener.close()

    def _answer(self, client, frames):
        first = next(frames)
        old = [_aged(first, 720), _aged(first, 719)] if self.waiting else []
        request = b"streaming"
        for frame in itertools.chain(old, [first], frames):
            if (said := client.recv(1024)) != request:
                self.farewells.append(said)
                return
            frame, request = frame() if callable(frame) else frame, b"IQDownload"
            if frame is None:
                self.silent.append(client.dup())
                return
            client.sendall(frame[:1024])
            client.sendall(frame[1024:])
        self.farewells.append(client.recv(1024))


def _aged(frame, frames):
    """A frame of 100 samples from long before `frame`, of a source elsewhere and on 100 MHz."""
    channels, end_ms, number = struct.unpack_from("<28xI40xQ4xI", frame)
    samples = plane_waves(100, channels, angles=(-60.0,))
    ms = end_ms - 1_700_000_000_000 - 100 * frames
    return heimdall_frame(samples, (number - frames) % 2**32, centre=100_000_000, ms=ms)


@contextmanager
def heimdall_server(*connections, port=0, waiting=True, farewells=None):
    """Serves each series of frames to one connection, a frame a request. Gives its address.

    It hangs up after the last frame, stays silent where a series holds None, and calls a function
    to get the frame in its place. What clients say in the end is added to `farewells`. The test
    fails if a client would have killed the real server.
    """
    server = _Heimdall(port, waiting, [] if farewells is None else farewells)
    thread = threading.Thread(target=server.serve, args=[connections], daemon=True)
    thread.start()
    try:
        yield f"heimdall://127.0.0.1:{server.listener.getsockname()[1]}"
    finally:
        with suppress(OSError):
            server.listener.shutdown(socket.SHUT_RDWR)
        thread.join(60)
        for peer in (server.listener, *server.silent):
            peer.close()
    assert server.death is None, f"Heimdall has died of SIGPIPE ({server.death})"
