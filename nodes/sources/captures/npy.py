"""NumPy's .npy and .npz. Nothing is ever unpickled."""

import io
import math
import struct
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np
from numpy.lib import format as npy_format

from nodes.samples.blocks import BLOCK_BYTES
from nodes.samples.encoding import is_numeric
from nodes.sources.base import InputOptions
from nodes.sources.captures.capture import Capture
from nodes.sources.captures.matrix import StoredMatrix, capture_of, choose_variable
from nodes.sources.captures.spool import Inflated, check_spool, spool

_ZIP_MARK = b"PK\x03\x04"
_ZIP_HEADER = struct.Struct("<4s4xH8xI4xHH")  # ends with the lengths of the name and the extras


class _Header(NamedTuple):
    shape: tuple[int, ...]
    fortran: bool
    dtype: np.dtype
    size: int


class _Entry(NamedTuple):
    name: str
    deflated: bool
    offset: int
    packed_size: int


class _Member(NamedTuple):
    header: _Header
    offset: int
    size: int  # unpacked
    pieces: Iterator[bytes] | None  # its content, if it is compressed


def open_npy(path: Path, options: InputOptions, files: ExitStack) -> Capture:
    file = files.enter_context(path.open("rb"))
    header = _read_header(file)
    matrix = StoredMatrix(
        str(path),
        header.shape,
        header.dtype,
        fortran=header.fortran,
        open_file=lambda: file,
        offset=header.size,
        size=path.stat().st_size - header.size,
    )
    return capture_of(matrix, options)


def open_npz(path: Path, options: InputOptions, files: ExitStack) -> Capture:
    file: IO[bytes] = files.enter_context(path.open("rb"))
    cut = file.read(4) == _ZIP_MARK and not zipfile.is_zipfile(file)
    listed = _salvaged(file) if cut else _members(file, files.enter_context(zipfile.ZipFile(file)))
    members = dict(listed)
    shapes = {key: m.header.shape for key, m in members.items() if is_numeric(m.header.dtype)}
    key = choose_variable(str(path), shapes, options.variable, cut)
    name, (header, offset, size, pieces) = f"{key!r} in {path}", members[key]
    if pieces is not None:
        check_spool(name, size)
        file, offset = spool(pieces, files), 0
    matrix = StoredMatrix(
        name,
        header.shape,
        header.dtype,
        fortran=header.fortran,
        open_file=lambda: file,
        offset=offset + header.size,
        size=min(size, file.seek(0, 2) - offset) - header.size,
    )
    return capture_of(matrix, options, cut)


def _members(file: IO[bytes], archive: zipfile.ZipFile) -> Iterator[tuple[str, _Member]]:
    for entry in archive.infolist():
        if entry.filename.endswith(".npy"):
            with archive.open(entry) as stream:
                header = _read_header(stream)
            offset = _local_header(file, entry.header_offset).offset
            pieces = None if entry.compress_type == zipfile.ZIP_STORED else _unpack(archive, entry)
            yield entry.filename[:-4], _Member(header, offset, entry.file_size, pieces)


def _salvaged(file: IO[bytes]) -> Iterator[tuple[str, _Member]]:
    """The members of an archive that has lost its directory, found from their own headers."""
    at = 0
    with suppress(struct.error, ValueError, EOFError):  # as far as it goes
        while True:
            name, deflated, offset, packed_size = _local_header(file, at)
            inflated = partial(Inflated, file, offset, -zlib.MAX_WBITS)
            header = _read_header(io.BytesIO((inflated() if deflated else file).read(1 << 16)))
            size = header.size + math.prod(header.shape) * header.dtype.itemsize
            pieces = inflated().pieces(size) if deflated else None
            yield name.removesuffix(".npy"), _Member(header, offset, size, pieces)
            at = offset + packed_size


def _read_header(file: IO[bytes]) -> _Header:
    old = npy_format.read_magic(file) == (1, 0)
    read = npy_format.read_array_header_1_0 if old else npy_format.read_array_header_2_0
    shape, fortran, dtype = read(file)
    return _Header(shape, fortran, dtype, file.tell())


def _local_header(file: IO[bytes], at: int) -> _Entry:
    """Leaves the file at the member's data."""
    file.seek(at)
    mark, method, packed_size, *lengths = _ZIP_HEADER.unpack(file.read(_ZIP_HEADER.size))
    if mark != _ZIP_MARK:
        raise ValueError("a member's header is missing")
    name, extras = map(file.read, lengths)
    if packed_size == 0xFFFFFFFF:  # ZIP64: after a tag, a length and the unpacked size
        packed_size = int.from_bytes(extras[12:20], "little")
    return _Entry(name.decode(errors="replace"), bool(method), file.tell(), packed_size)


def _unpack(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Iterator[bytes]:
    with archive.open(member) as stream:
        yield from iter(partial(stream.read, BLOCK_BYTES), b"")
