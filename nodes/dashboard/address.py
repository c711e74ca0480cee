"""Where a web server of ours listens, and which requests it answers."""

import ipaddress
import socket
from contextlib import suppress
from urllib.parse import urlsplit

from nodes.settings.model import USUAL_DASHBOARD, Settings
from nodes.transport.ports import ANY_PORT, open_port
from nodes.transport.security import is_loopback, split_address
from pipeline.errors import InputError


class Endpoint:
    """An open port, and the names by which a browser may know it. `key` is its setting."""

    def __init__(
        self, settings: Settings, key: str = "dashboard_address", usual: str = USUAL_DASHBOARD
    ) -> None:
        self._names = {"localhost", *map(_host_name, settings.dashboard_host)}
        if (text := getattr(settings, key)) is None:
            try:
                self.socket, address = open_port(f"tcp://{usual}")
            except InputError:  # another run has it
                self.socket, address = open_port(ANY_PORT)
        else:
            flag = "--" + key.replace("_", "-")
            wanted = tcp_address(text, flag, usual)
            if not (settings.insecure or is_loopback(split_address(wanted)[0])):
                raise InputError(
                    f"{flag} {text} is plain HTTP with no login: give a loopback address, "
                    "or --insecure to let other machines see it"
                )
            self.socket, address = open_port(wanted)
            self._names.add(split_address(wanted)[0])
        self._local = is_loopback(split_address(address)[0])
        if not self._local:
            machine = socket.gethostname().lower()
            self._names |= {machine, f"{machine}.local"}
        self.url = reachable(address).replace("tcp", "http", 1) + "/"

    def refusal(self, host: str | None, origin: str | None) -> str | None:
        """Why a request with these headers is refused, if it is.

        A foreign name in Host is how a web page reaches a private port by DNS rebinding. The port
        is not compared, since tunnels and containers change it.
        """
        if host is None or not self._known(host):
            return "this is not a name of the server: allow it with --dashboard-host"
        if origin is not None and origin.lower().partition("://")[2] != host.lower():
            return "pages from other origins may not read this server"
        return None

    def _known(self, host: str) -> bool:
        with suppress(ValueError):
            name = urlsplit(f"//{host}").hostname or ""
            return name in self._names or ipaddress.ip_address(name).is_loopback or not self._local
        return False


def reachable(address: str) -> str:
    """An address at which this machine reaches a port that may be open on every interface."""
    for everywhere, here in (("0.0.0.0", "127.0.0.1"), ("*", "127.0.0.1"), ("[::]", "[::1]")):
        address = address.replace(f"//{everywhere}:", f"//{here}:")
    return address


def tcp_address(text: str, flag: str, example: str) -> str:
    """HOST:PORT, or a port of this machine, as tcp://HOST:PORT."""
    host, _, port = text.removeprefix("http://").removeprefix("tcp://").rstrip("/").rpartition(":")
    address = f"tcp://{host or '127.0.0.1'}:{port}"
    try:
        split_address(address)
    except InputError:
        raise InputError(f"{flag} is {text}: give HOST:PORT, as in {example}") from None
    return address


def _host_name(text: str) -> str:
    with suppress(ValueError):
        if name := urlsplit(text if "//" in text else f"//{text}").hostname:
            return name
    raise InputError(f"--dashboard-host is {text!r}: give a name, such as doa.example.org")
