"""Temporary files, for formats that cannot be read at an arbitrary place as they are stored."""

import shutil
import tempfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from typing import IO

from nodes.samples.blocks import BLOCK_BYTES
from pipeline.errors import InputError

MAX_SPOOL_BYTES = 16 << 30


class Inflated:
    """The content of a deflated stream that begins at `offset`, read forwards."""

    def __init__(self, file: IO[bytes], offset: int, wbits: int = zlib.MAX_WBITS) -> None:
        self._file, self._offset, self._position = file, offset, 0
        self._inflater = zlib.decompressobj(wbits)

    def read(self, count: int) -> bytes:
        data = b""
        while len(data) < count and not self._inflater.eof:
            packed = self._inflater.unconsumed_tail
            if not packed:
                self._file.seek(self._offset)
                packed = self._file.read(1 << 16)
                self._offset += len(packed)
            more = self._inflater.decompress(packed, count - len(data))
            if not (packed or more):
                break
            data += more
        self._position += len(data)
        return data

    def pieces(self, stop: int) -> Iterator[bytes]:
        while piece := self.read(min(BLOCK_BYTES, stop - self._position)):
            yield piece

    def seek(self, position: int) -> None:
        for _ in self.pieces(position):
            pass

    def tell(self) -> int:
        return self._position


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
