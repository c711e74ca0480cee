"""Temporary files, for formats that cannot be read at an arbitrary place as they are stored."""

import shutil
import tempfile
from collections.abc import Iterable
from contextlib import ExitStack
from typing import IO

from pipeline.errors import InputError

MAX_SPOOL_BYTES = 16 << 30


def check_spool(name: str, size: int) -> None:
    """Refuse what would not fit, before any of it is unpacked."""
    if size > MAX_SPOOL_BYTES:
        raise InputError(
            f"{name} unpacks to {size >> 30} GiB, above the limit of {MAX_SPOOL_BYTES >> 30} GiB: "
            "save it uncompressed"
        )
    if size > shutil.disk_usage(tempfile.gettempdir()).free:
        raise InputError(
            f"{name} unpacks to {size >> 20} MiB, more than {tempfile.gettempdir()} has free: "
            "set TMPDIR to a larger disk, or save it uncompressed"
        )


def spool(pieces: Iterable[bytes], files: ExitStack) -> IO[bytes]:
    """The pieces in one nameless file, which vanishes even if the process is killed."""
    file = files.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    file.writelines(pieces)
    file.seek(0)
    return file
