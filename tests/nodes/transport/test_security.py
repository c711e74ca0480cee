import time
from collections import Counter

import numpy as np
import pytest
import zmq.auth

from nodes.cli.commands.keygen import keygen
from nodes.sender import Sender
from nodes.sources.base import InputOptions
from nodes.sources.opening import open_source
from nodes.transport.inlet import Inlet
from nodes.transport.outlet import Outlet
from nodes.transport.ports import ANY_PORT
from nodes.transport.security import Keys, read_key
from nodes.wire.headers import Description
from pipeline import InputError
from tests.support.nodes import until


@pytest.fixture(autouse=True)
def keys(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("server", "friend", "stranger"):
        keygen(name)


def test_only_an_allowed_key_can_send():
    inlet = Inlet(ANY_PORT, Keys("server.key_secret", ("friend.key",)), "samples", bool, None)
    outlets = {
        name: Outlet(inlet.listener.address, Keys(f"{name}.key_secret", server_key="server.key"))
        for name in ("friend", "stranger")
    } | {"plain": Outlet(inlet.listener.address, Keys())}
    for name, outlet in outlets.items():
        outlet.open(name, "samples", Description("s"), Counter())

    def settled():
        for outlet in outlets.values():
            outlet.collect()
            outlet.flush()
        inlet.collect()
        refused = [outlets[name].dialer.counters["disconnects"] for name in ("stranger", "plain")]
        return inlet.arrivals and min(refused) >= 2

    until(settled, 30)
    assert (list(inlet.arrivals), inlet.counters) == (["friend"], {})
    for outlet in outlets.values():
        outlet.dialer.close()
    inlet.listener.close()


def test_only_an_allowed_key_can_receive():
    def feed(name):
        options = InputOptions(key=f"{name}.key_secret", feed_key="server.key") if name else None
        return open_source([sender.address], options or InputOptions())

    with (
        Sender(key="server.key_secret", allow=["friend.key"]) as sender,
        feed("friend") as friend,
        feed("stranger") as stranger,
        feed(None) as plain,
    ):
        assert sender.wait_for_receiver(30)
        deadline = time.monotonic() + 30
        while min(stranger.counters["disconnects"], plain.counters["disconnects"]) < 2:
            sender.send(np.ones((5, 2)))
            assert friend.read(30).samples.shape == (5, 2)
            assert stranger.read(0.02) is None and plain.read(0.02) is None
            assert time.monotonic() < deadline
        assert not sender.wait_for_receiver(0, count=2)


@pytest.mark.parametrize("host", ["*", "0.0.0.0", "[::]", "192.0.2.1", "localhost.example"])
def test_listening_beyond_loopback_needs_a_guard(host):
    """`check_bind` only judges the address: nothing is opened."""
    address = f"tcp://{host}:5600"
    for unguarded in (Keys(), Keys("server.key_secret")):
        with pytest.raises(InputError, match="--insecure"):
            unguarded.check_bind(address)
    with pytest.raises(InputError, match="no secret key"):
        Keys("server.key", ("friend.key",)).check_bind(address)
    Keys(insecure=True).check_bind(address)
    Keys("server.key_secret", (".",)).check_bind(address)


def test_keys_are_zeromq_certificates_however_they_were_saved(tmp_path):
    public, secret = zmq.auth.load_certificate("server.key_secret")
    assert Keys("server.key_secret").pair() == (public, secret)
    _, theirs = zmq.auth.create_certificates(tmp_path, "theirs")
    assert Keys(theirs).pair() == zmq.auth.load_certificate(theirs)
    text = (tmp_path / "server.key").read_text().replace("\n", "\r\n")
    (tmp_path / "windows.key").write_bytes(text.encode("utf-16"))
    assert read_key("windows.key", "public") == public
