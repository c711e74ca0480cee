"""Listening ports. A supervisor opens them for its nodes, so that they outlast a restart."""

import errno
import ipaddress
import secrets
import socket
import stat
import sys
from contextlib import suppress
from pathlib import Path

from nodes.errors import UnavailableError
from nodes.transport.security import split_address
from pipeline.errors import InputError

ANY_PORT = "tcp://127.0.0.1:0"

_BACKLOG = 512
# Another program has the address, or the network is not up yet.
_PASSING = (errno.EADDRINUSE, errno.EADDRNOTAVAIL, socket.EAI_AGAIN)


def open_port(address: str) -> tuple[socket.socket, str]:
    """A socket that listens on tcp://HOST:PORT or ipc://PATH, and the address that it got."""
    local = address.startswith("ipc://")
    try:
        listener = _open_path(address.removeprefix("ipc://")) if local else _open_tcp(address)
    except OSError as error:
        cause = str(error.strerror or error).partition(" (")[0]
        remedy = "give a free path" if local else "give a free port of this machine"
        kind = UnavailableError if error.errno in _PASSING else InputError
        raise kind(f"cannot listen on {address} ({cause}): {remedy}") from None
    listener.setblocking(False)
    if local:
        return listener, address
    host, port = listener.getsockname()[:2]
    return listener, f"tcp://[{host}]:{port}" if ":" in host else f"tcp://{host}:{port}"


def private_address() -> str:
    """For a link within a run. Linux has local sockets that leave no file, and are cheap."""
    return f"ipc://@doastream-{secrets.token_hex(8)}" if sys.platform == "linux" else ANY_PORT


def ipv6_choices(host: str | None) -> tuple[bool, ...]:
    """The values of ZeroMQ's IPV6 option to try in turn, as it calls only one address of a name."""
    try:
        return (host is not None and ipaddress.ip_address(host).version == 6,)
    except ValueError:
        return False, True


def _open_tcp(address: str) -> socket.socket:
    """On a name's IPv4 address, if it has one."""
    found = socket.getaddrinfo(*split_address(address), type=socket.SOCK_STREAM)
    family, *_, place = min(found, key=lambda each: each[0] != socket.AF_INET)
    return socket.create_server(place, family=family, backlog=_BACKLOG)


def _open_path(path: str) -> socket.socket:
    """ZeroMQ would delete whatever is at `path`. We delete only a socket that no one answers."""
    if path in ("", "*", "@"):
        raise OSError("it names no path")
    if path.startswith("@"):  # Linux's abstract names, which are no files
        path = "\0" + path[1:]
    else:
        with suppress(FileNotFoundError):
            if not stat.S_ISSOCK(Path(path).lstat().st_mode):
                raise OSError("a file of that name exists, and is no socket")
            with socket.socket(socket.AF_UNIX) as probe:
                probe.setblocking(False)
                if probe.connect_ex(path) == errno.ECONNREFUSED:
                    Path(path).unlink()
    listener = socket.socket(socket.AF_UNIX)
    try:
        listener.bind(path)
        listener.listen(_BACKLOG)
    except OSError:
        listener.close()
        raise
    return listener
