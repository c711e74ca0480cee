"""NumPy's .npy and .npz. Nothing is ever unpickled."""

import struct
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np
from numpy.lib import format as npy_format

from nodes.sources.base import InputOptions
from nodes.sources.captures.capture import Capture
from nodes.sources.captures.matrix import MatrixCapture, StoredMatrix, choose_variable
from nodes.sources.captures.spool import check_spool, spool
from nodes.sources.samples import BLOCK_BYTES, is_numeric

_ZIP_LOCAL_HEADER = struct.Struct("<26xHH")  # ends with the lengths of the name and the extras


class _Header(NamedTuple):
    shape: tuple[int, ...]
    fortran: bool
    dtype: np.dtype
    size: int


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
    return MatrixCapture(matrix, options)


def open_npz(path: Path, options: InputOptions, files: ExitStack) -> Capture:
    file = files.enter_context(path.open("rb"))
    archive = files.enter_context(zipfile.ZipFile(file))
    headers = {}
    for entry in archive.namelist():
        if entry.endswith(".npy"):
            with archive.open(entry) as stream:
                headers[entry.removesuffix(".npy")] = _read_header(stream)
    shapes = {key: header.shape for key, header in headers.items() if is_numeric(header.dtype)}
    key = choose_variable(str(path), shapes, options.variable)
    name, header, member = f"{key!r} in {path}", headers[key], archive.getinfo(f"{key}.npy")
    stored = member.compress_type == zipfile.ZIP_STORED
    if not stored:
        check_spool(name, member.file_size)
    matrix = StoredMatrix(
        name,
        header.shape,
        header.dtype,
        fortran=header.fortran,
        open_file=lambda: file if stored else spool(_unpack(archive, member), files),
        offset=header.size + (_member_offset(file, member) if stored else 0),
        size=member.file_size - header.size,
    )
    return MatrixCapture(matrix, options)


def _read_header(file: IO[bytes]) -> _Header:
    old = npy_format.read_magic(file) == (1, 0)
    read = npy_format.read_array_header_1_0 if old else npy_format.read_array_header_2_0
    shape, fortran, dtype = read(file)
    return _Header(shape, fortran, dtype, file.tell())


def _member_offset(file: IO[bytes], member: zipfile.ZipInfo) -> int:
    file.seek(member.header_offset)
    lengths = _ZIP_LOCAL_HEADER.unpack(file.read(_ZIP_LOCAL_HEADER.size))
    return file.tell() + sum(lengths)


def _unpack(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Iterator[bytes]:
    with archive.open(member) as stream:
        yield from iter(partial(stream.read, BLOCK_BYTES), b"")
