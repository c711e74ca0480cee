"""`doastream keygen`: a CURVE key pair."""

import os
from pathlib import Path
from typing import Annotated

import typer

from nodes.files.guard import cannot_write
from nodes.logs import printable
from pipeline.errors import InputError


def keygen(
    name: Annotated[str, typer.Argument(help="Write NAME.key and NAME.key_secret.")] = "doastream",
) -> None:
    """Make a key pair, for connections between machines."""
    import zmq

    public_path, secret_path = Path(f"{name}.key"), Path(f"{name}.key_secret")
    for path in (public_path, secret_path):
        if os.path.lexists(path):
            raise InputError(f"{path} exists, and a key is never replaced: give another name")
    public, secret = (key.decode() for key in zmq.curve_keypair())
    certificate = f'# A ZeroMQ CURVE certificate\nmetadata\ncurve\n    public-key = "{public}"\n'
    try:
        secret_path.parent.mkdir(parents=True, exist_ok=True)
        with os.fdopen(
            os.open(secret_path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w"
        ) as file:
            file.write(f'{certificate}    secret-key = "{secret}"\n')
        public_path.write_text(certificate)
    except OSError as error:
        raise cannot_write(secret_path, error) from None
    print(printable(f"{secret_path}  stays here, for --key"))
    print(
        printable(f"{public_path}         goes to peers, for --allow, --server-key or --feed-key")
    )
