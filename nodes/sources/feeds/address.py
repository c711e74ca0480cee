"""The host and port of a feed."""

from urllib.parse import urlsplit

from pipeline.errors import InputError


def host_and_port(address: str, default_port: int | None = None) -> tuple[str, int]:
    remedy = f"give {address.partition(':')[0]}://HOST:PORT"
    try:
        parts = urlsplit(address)
        host, port = parts.hostname, default_port if parts.port is None else parts.port
        if not host or "*" in host or not port or not host.encode("idna"):
            raise ValueError("it names no host and port to connect to")
    except ValueError as error:
        raise InputError(f"cannot use {address} ({error}): {remedy}") from error
    return host, port
