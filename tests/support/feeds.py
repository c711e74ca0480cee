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


@contextmanager
def heimdall_server(*connections, port=0):
    """Serves each list of frames to one connection, a frame a request. Gives its address.

    It hangs up after a list's last frame, or stays silent where the list holds None.
    """
    listener = socket.create_server(("127.0.0.1", port))
    silent = []

    def serve():
        for frames in connections:
            client, _ = listener.accept()
            with client, suppress(ConnectionError):
                for index, frame in enumerate(frames):
                    if client.recv(1024) != (b"IQDownload" if index else b"streaming"):
                        break
                    if frame is None:
                        silent.append(client.dup())
                        break
                    client.sendall(frame)
                else:
                    client.recv(1024)

    def serve_until_closed():
        with suppress(OSError):
            serve()

    threading.Thread(target=serve_until_closed, daemon=True).start()
    try:
        yield f"heimdall://127.0.0.1:{listener.getsockname()[1]}"
    finally:
        with suppress(OSError):
            listener.shutdown(socket.SHUT_RDWR)
        for peer in (listener, *silent):
            peer.close()
