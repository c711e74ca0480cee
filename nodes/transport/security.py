"""Who may listen where, and the CURVE keys that let peers in."""

import ipaddress
import re
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import urlsplit

from pipeline.errors import InputError

_MAX_KEY_FILE_BYTES = 1 << 16
_KEY_LINE = r"""(?m)^\s*{}-key\s*=\s*["']([0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{{}}@%$#]{{40}})["']"""


@dataclass(frozen=True)
class Keys:
    """Names of key files, as the flags of the same names give them."""

    key: str | None = None
    allow: tuple[str, ...] = ()
    server_key: str | None = None
    insecure: bool = False

    def pair(self) -> tuple[bytes, bytes]:
        """Our public and secret key."""
        if self.key is None:
            raise InputError("CURVE needs our own key too: give --key, from `doastream keygen`")
        return read_key(self.key, "public"), read_key(self.key, "secret")

    def allowed(self) -> set[bytes]:
        files = [
            file
            for path in map(Path, self.allow)
            for file in (sorted(path.glob("*.key")) if path.is_dir() else [path])
        ]
        if not files:
            raise InputError(f"{self.allow[0]} holds no .key file: give --allow public keys")
        return {read_key(file, "public") for file in files}

    def check_bind(self, address: str) -> None:
        """Refuse to listen beyond this machine with no guard, or with keys that cannot be read."""
        local = address.startswith("ipc://") or is_loopback(split_address(address)[0])
        if self.allow:
            self.pair()
            self.allowed()
        elif not (local or self.insecure):
            raise InputError(
                f"{address} can be reached from other machines: give --key and --allow for "
                "CURVE, or --insecure to let anyone in"
            )


def read_key(path: str | Path, kind: str) -> bytes:
    """The public or secret key in a ZeroMQ certificate."""
    try:
        with Path(path).open("rb") as file:
            content = file.read(_MAX_KEY_FILE_BYTES)
    except OSError as error:
        raise InputError(
            f"cannot read the key {path} ({error.strerror}): give a file from `doastream keygen`"
        ) from None
    # Dropping NULs reads UTF-16 too, as keys are ASCII.
    text = content.replace(b"\0", b"").decode("ascii", "ignore").replace("\r", "\n")
    if not (match := re.search(_KEY_LINE.format(kind), text)):
        suffix = ".key_secret" if kind == "secret" else ".key"
        raise InputError(f"{path} holds no {kind} key: give a {suffix} from `doastream keygen`")
    return match[1].encode()


def split_address(address: str) -> tuple[str, int]:
    """The host and port of tcp://HOST:PORT. The host * is every interface, the port * any."""
    try:
        parts = urlsplit(re.sub(r":\*$", ":0", address))
        if parts.scheme == "tcp" and parts.hostname and parts.port is not None and not parts.path:
            parts.hostname.encode("idna")
            return "0.0.0.0" if parts.hostname == "*" else parts.hostname, parts.port
    except ValueError:
        pass
    raise InputError(f"cannot use the address {address}: give tcp://HOST:PORT")


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
