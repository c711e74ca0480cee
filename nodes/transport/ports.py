"""Listening ports. A supervisor opens them for its nodes, so that they outlast a restart."""

import socket

from nodes.transport.security import split_address
from pipeline.errors import InputError

ANY_PORT = "tcp://127.0.0.1:0"


def open_port(address: str) -> tuple[socket.socket, str]:
    """A socket that listens on tcp://HOST:PORT, and the address that it got."""
    host, port = split_address(address)
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family, backlog=512)
    except OSError as error:
        cause = str(error.strerror).partition(" (")[0]
        raise InputError(
            f"cannot listen on {address} ({cause}): give a free port of this machine"
        ) from None
    listener.setblocking(False)
    host, port = listener.getsockname()[:2]
    return listener, f"tcp://[{host}]:{port}" if ":" in host else f"tcp://{host}:{port}"
