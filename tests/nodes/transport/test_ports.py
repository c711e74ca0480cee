"""Addresses that are busy, that are someone's file, or that only IPv6 reaches."""

import textwrap
from pathlib import Path

import pytest
import zmq

from nodes.sender import Sender
from nodes.transport.ports import ANY_PORT, open_port
from pipeline import InputError
from tests.support.network import network
from tests.support.project import ROOT


@pytest.fixture
def ipc(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # a socket's path may be only 107 bytes long
    return "ipc://feed"


@pytest.mark.parametrize("kind", ["file", "link"])
def test_a_users_file_is_not_replaced_by_a_socket(ipc, tmp_path, command, kind):
    (notes := tmp_path / ("feed" if kind == "file" else "notes")).write_text("mine")
    if kind == "link":
        (tmp_path / "feed").symlink_to(notes)
    with pytest.raises(InputError, match="is no socket"):
        Sender(ipc)
    status, _, errors = command("run", "sim:static", "--publish", ipc)
    assert status == 2 and "is no socket" in errors
    assert (tmp_path / "feed").read_text() == "mine"


def test_a_socket_in_use_is_refused_and_one_left_behind_is_taken(ipc):
    for _ in range(2):
        with Sender(ipc) as sender, zmq.Context() as context, context.socket(zmq.SUB) as receiver:
            with pytest.raises(InputError, match="in use"):
                Sender(ipc)
            receiver.subscribe(b"")
            receiver.connect(ipc)
            assert sender.wait_for_receiver(60)


@pytest.mark.parametrize(
    "words",
    [
        ("run", "sim:static", "--publish=tcp://{}"),
        ("run", "sim:static", "--metrics={}"),
        ("run", "sim:static", "--dashboard-address={}"),
        ("node", "track", "--listen=tcp://{}"),
    ],
    ids=lambda words: words[-1][2:].partition("=")[0],
)
def test_a_busy_port_ends_with_a_status_that_systemd_restarts(command, words):
    port, address = open_port(ANY_PORT)
    with port:
        status, _, errors = command(*(w.format(address.removeprefix("tcp://")) for w in words))
    assert status == 1 and "in use" in errors and errors.count("\n") == 1


def test_names_with_only_ipv6_or_with_a_server_on_only_one_family(tmp_path):
    if not Path("/proc/net/if_inet6").exists():
        pytest.skip("this machine has no IPv6")
    script = """
        import numpy as np, zmq
        from nodes.sender import Sender
        from nodes.sources.base import InputOptions
        from nodes.sources.opening import open_source
        from tests.support.feeds import read_samples

        block = np.ones((8, 4), np.complex64)
        for bound, name in [("six", "six"), ("[fd00::6]", "both"), ("127.0.0.6", "both")]:
            with Sender(f"tcp://{bound}:0", insecure=True) as sender:
                address = f"tcp://{name}:{sender.address.rpartition(':')[2]}"
                with open_source([address], InputOptions()) as feed:
                    assert any(feed.read(0.1) or sender.wait_for_receiver(0) for _ in range(300))
                    sender.send(block)
                    read_samples(feed, 8)

        sink = zmq.Context().socket(zmq.PUSH)
        sink.ipv6, sink.linger = True, 0
        sink.bind("tcp://[fd00::6]:5555")
        options = InputOptions(format="gnuradio-push", channels=4)
        with open_source(["tcp://six:5555"], options) as feed:
            assert any(feed.read(0.1) or sink.poll(0, zmq.POLLOUT) for _ in range(300))
            sink.send(block.tobytes())
            read_samples(feed, 8)
    """
    with network(tmp_path) as net:
        host = net.host("station")
        host.ip("address add fd00::6/128 dev lo nodad")
        host.put("/etc/hosts", "fd00::6 six both\n127.0.0.6 both\n")
        first = f"import sys; sys.path.insert(0, {str(ROOT)!r})"
        done = host.run("python", "-c", first + textwrap.dedent(script))
    assert done.returncode == 0, done.stderr
