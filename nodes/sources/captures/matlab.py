"""MATLAB's .mat files.

SciPy loads a variable only whole, so for version 5 (which `save -v6` and `-v7` write) the elements
are walked here to find where the samples lie. A compressed one is unpacked to a temporary file.
"""

import math
import struct
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nodes.samples.encoding import join_parts, to_samples
from nodes.sources.base import InputOptions
from nodes.sources.captures.capture import Capture
from nodes.sources.captures.matrix import (
    LoadedMatrix,
    Matrix,
    StoredMatrix,
    capture_of,
    choose_variable,
)
from nodes.sources.captures.spool import Inflated, check_spool, spool
from pipeline.errors import InputError

MAX_V4_BYTES = 256 << 20

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_STRUCT_CLASS, _LOGICAL, _COMPLEX = 2, 0x200, 0x800
_STORED = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
}
_CLASSES = dict(enumerate(["f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"], start=6))
_MAX_DEPTH = 8
_MAX_NAMES_BYTES = 1 << 20


class _Variable(NamedTuple):
    shape: tuple[int, ...]
    dtype: np.dtype  # of its class; MATLAB may store whole numbers in a narrower type
    complex: bool
    offset: int  # of the real part's tag: in the file, or in the unpacked element
    packed_at: int | None  # where its compressed element's data begin


class _Elements:
    """Tagged elements: a type, a length, then data padded to eight bytes."""

    def __init__(self, stream: IO[bytes] | Inflated, order: str) -> None:
        self.stream, self.order = stream, order

    def tag(self) -> tuple[int, int, int]:
        """The next element's type, length and end, leaving the stream at its data."""
        (kind,) = struct.unpack(self.order + "I", self.stream.read(4))
        if kind >> 16:  # four bytes at most, packed into the tag
            return kind & 0xFFFF, kind >> 16, self.stream.tell() + 4
        (size,) = struct.unpack(self.order + "I", self.stream.read(4))
        return kind, size, self.stream.tell() + size + (0 if kind == _COMPRESSED else -size % 8)

    def data(self) -> bytes:
        _, size, end = self.tag()
        data = self.stream.read(min(size, _MAX_NAMES_BYTES))
        self.stream.seek(end)
        return data

    def integers(self) -> list[int]:
        return np.frombuffer(self.data(), self.order + "i4").tolist()

    def variables(
        self, packed_at: int | None, path: tuple[str, ...] = ()
    ) -> Iterator[tuple[str, _Variable]]:
        """The matrix that begins here, or the numeric fields of a structure."""
        flags = self.integers()[0]
        kind = flags & 0xFF
        if kind not in (*_CLASSES, _STRUCT_CLASS) or flags & _LOGICAL:
            return
        shape, name = tuple(self.integers()), self.data().decode("latin-1")
        path = path or (name,)
        if kind in _CLASSES and path[0]:
            dtype, offset = np.dtype(_CLASSES[kind]), self.stream.tell()
            yield ".".join(path), _Variable(shape, dtype, bool(flags & _COMPLEX), offset, packed_at)
        elif kind == _STRUCT_CLASS and math.prod(shape) == 1 and len(path) < _MAX_DEPTH:
            width, names = self.integers()[0], self.data()
            for at in range(0, len(names), max(width, 1)):
                field = names[at : at + width].split(b"\0")[0].decode("latin-1")
                _, size, end = self.tag()
                if size:
                    yield from self.variables(packed_at, (*path, field))
                self.stream.seek(end)


class _Parts(Matrix):
    """A variable whose real and imaginary parts lie one after the other."""

    column_major = True

    def __init__(self, name: str, variable: _Variable, file: IO[bytes], order: str) -> None:
        super().__init__(
            name, variable.shape, np.dtype("c16") if variable.complex else variable.dtype
        )
        self._class, self._parts = variable.dtype, []
        offset, length = variable.offset, file.seek(0, 2)
        for _ in range(2 if variable.complex else 1):
            if offset + 8 > length:
                raise InputError(f"{name} is truncated before its samples are whole: save it again")
            file.seek(offset)
            kind, size, offset = _Elements(file, order).tag()
            part = StoredMatrix(
                name,
                variable.shape,
                np.dtype(order + _STORED[kind]),
                fortran=True,
                open_file=lambda: file,
                offset=file.tell(),
                size=min(size, length - file.tell()),
            )
            self._parts.append(part)

    def fold(self, axis: int) -> None:
        super().fold(axis)
        for part in self._parts:
            part.fold(axis)

    def held(self, axis: int) -> int:
        return min(part.held(axis) for part in self._parts)

    def take(self, axis: int, start: int, stop: int) -> NDArray[Any]:
        parts = [to_samples(p.take(axis, start, stop).astype(self._class)) for p in self._parts]
        return join_parts(*parts) if len(parts) == 2 else parts[0]


def open_mat(path: Path, options: InputOptions, files: ExitStack) -> Capture:
    file: IO[bytes] = files.enter_context(path.open("rb"))
    header = file.read(_HEADER_BYTES)
    if 0 in header[:4]:
        return _open_v4(path, options)
    if header[126:] not in (b"IM", b"MI"):
        raise InputError(f"{path} is not a binary MAT file: save it with -v7, or give --format")
    order = "<" if header[126:] == b"IM" else ">"
    if struct.unpack(order + "H", header[124:126]) == (0x200,):
        from nodes.sources.captures.hdf5 import open_hdf5

        return open_hdf5(path, options, files, matlab=True)
    variables = dict(_variables(file, order, path.stat().st_size))
    key = choose_variable(str(path), {k: v.shape for k, v in variables.items()}, options.variable)
    name, variable = f"{key!r} in {path}", variables[key]
    if variable.packed_at is not None:
        _, _, end = _Elements(Inflated(file, variable.packed_at), order).tag()
        check_spool(name, end)
        file = spool(Inflated(file, variable.packed_at).pieces(end), files)
    return capture_of(_Parts(name, variable, file, order), options)


def _variables(file: IO[bytes], order: str, length: int) -> Iterator[tuple[str, _Variable]]:
    end = _HEADER_BYTES
    while end + 8 <= length:
        file.seek(end)
        elements, packed_at = _Elements(file, order), None
        kind, size, end = elements.tag()
        try:
            if kind == _COMPRESSED:
                packed_at = file.tell()
                elements = _Elements(Inflated(file, packed_at), order)
                kind, size, _ = elements.tag()
            if kind == _MATRIX and size:
                yield from elements.variables(packed_at)
        except (struct.error, IndexError):
            if end <= length:  # in a truncated file, what came before is still good
                raise


def _open_v4(path: Path, options: InputOptions) -> Capture:
    from scipy.io import loadmat, whosmat

    shapes = {key: shape for key, shape, kind in whosmat(str(path)) if kind == "double"}
    key = choose_variable(str(path), shapes, options.variable)
    if math.prod(shapes[key]) * 16 > MAX_V4_BYTES:
        raise InputError(
            f"{path} is a version 4 MAT file, which is read whole, and {key!r} is above the limit "
            f"of {MAX_V4_BYTES // 16} values: save it with -v7"
        )
    values = loadmat(str(path), variable_names=[key])[key]
    return capture_of(LoadedMatrix(f"{key!r} in {path}", values), options)
