"""HDF5 datasets, and MAT v7.3, which is HDF5 with the axes reversed."""

import io
import math
from bisect import bisect_left
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from nodes.samples.encoding import is_numeric
from nodes.sources.base import InputOptions
from nodes.sources.captures.capture import Capture
from nodes.sources.captures.matrix import Matrix, capture_of, choose_variable, with_iq_joined
from pipeline.errors import InputError

MAX_CACHE_BYTES = 1 << 30
_LOST = (OSError, RuntimeError, KeyError)  # what h5py raises for a part that was cut off
_MAX_SPARSITY = 1000  # items declared for each one stored; HDF5 would fill in the rest


class _CutFile(io.FileIO):
    """A truncated file that claims to be long enough, since HDF5 would otherwise not open it."""

    _length = 1 << 62
    _at = 0

    def seek(self, offset: int, whence: int = 0, /) -> int:
        self._at = offset + (0, self._at, self._length)[whence]
        return self._at

    def tell(self) -> int:
        return self._at

    def readinto(self, buffer: Any, /) -> int:
        super().seek(self._at)
        if super().readinto(buffer) != len(buffer):
            raise OSError("the file is truncated")
        self._at += len(buffer)
        return len(buffer)


class _Dataset(Matrix):
    def __init__(self, name: str, dataset: h5py.Dataset, matlab: bool, cut: bool) -> None:
        shape, dtype = dataset.shape[::-1], dataset.dtype
        if not matlab:
            shape, dtype = with_iq_joined(dataset.shape, dtype)
        super().__init__(name, shape, dtype)
        long = [i for i in range(len(shape)) if dataset.shape[i] != 1 or len(shape) == 2]
        self._axes = long[::-1] if matlab else long  # where the matrix's axes lie in the dataset
        self._dataset, self.column_major = dataset, matlab
        self._cached, self._cut = False, cut

    def held(self, axis: int) -> int:
        def lost(index: int) -> bool:
            with suppress(*_LOST):
                self.take(axis, index, index + 1)
                return False
            return True

        length = self.shape[axis]
        return bisect_left(range(length), True, key=lost) if self._cut else length

    def take(self, axis: int, start: int, stop: int) -> NDArray[Any]:
        if axis >= len(self._axes):
            return self._dataset[...].reshape(1, -1)
        along = self._axes[-1 if axis else 0]
        if not self._cached:
            self._dataset, self._cached = _with_cache(self.name, self._dataset, along), True
        values = self._dataset[(slice(None),) * along + (slice(start, stop),)]
        if values.dtype != self.dtype:
            values = values.view(self.dtype)
        return np.moveaxis(values, along, 0).reshape(stop - start, -1)


def open_hdf5(path: Path, options: InputOptions, files: ExitStack, matlab: bool = False) -> Capture:
    try:
        file, cut = files.enter_context(h5py.File(path, "r", locking=False)), False
    except OSError as error:
        if "truncated file" not in str(error):
            raise
        file, cut = files.enter_context(h5py.File(files.enter_context(_CutFile(path)))), True
    shapes = {}

    def note(key: str, item: object) -> None:
        if isinstance(item, h5py.Dataset) and _holds_numbers(key, item):
            shapes[key.replace("/", ".") if matlab else key] = (
                item.shape[::-1] if matlab else item.shape
            )

    def note_link(key: str, link: object) -> None:
        with suppress(*_LOST):
            note(key, file[key] if isinstance(link, h5py.HardLink) else None)

    if cut:  # a visit to a dataset reads its whole index of chunks, and one to its link does not
        with suppress(*_LOST):
            file.visititems_links(note_link)
    else:
        file.visititems(note)
    wanted = options.variable and options.variable.lstrip("/")
    key = choose_variable(str(path), shapes, wanted, cut)
    name, dataset = f"{key!r} in {path}", file[key.replace(".", "/") if matlab else key]
    if dataset.external or dataset.is_virtual:
        raise InputError(f"{name} points into other files: give the file that holds the samples")
    if dataset.size > _MAX_SPARSITY * (path.stat().st_size if cut else _written(dataset)):
        raise InputError(
            f"most of {name} was never written: resize it to the samples that it holds"
        )
    return capture_of(_Dataset(name, dataset, matlab, cut), options, cut)


def _written(dataset: h5py.Dataset) -> int:
    if dataset.chunks:
        return dataset.id.get_num_chunks() * math.prod(dataset.chunks)
    return dataset.id.get_storage_size()


def _holds_numbers(key: str, dataset: h5py.Dataset) -> bool:
    return (
        dataset.shape is not None
        and is_numeric(dataset.dtype)
        and not key.startswith("#")  # MATLAB's own bookkeeping
        and dataset.attrs.get("MATLAB_class") not in (b"char", b"logical")
        and "MATLAB_empty" not in dataset.attrs
    )


def _with_cache(name: str, dataset: h5py.Dataset, along: int) -> h5py.Dataset:
    """Reopen with room for the chunks of one instant, so that each is unpacked only once."""
    if dataset.chunks is None or not dataset.id.get_create_plist().get_nfilters():
        return dataset
    counts = [-(-n // chunk) for n, chunk in zip(dataset.shape, dataset.chunks, strict=True)]
    across = math.prod(counts) // counts[along]
    size = across * math.prod(dataset.chunks) * dataset.dtype.itemsize
    if size > MAX_CACHE_BYTES:
        raise InputError(
            f"{name} is compressed in chunks that need {size >> 20} MiB at once, above the limit "
            f"of {MAX_CACHE_BYTES >> 20} MiB: rewrite it with smaller chunks, as h5repack does"
        )
    file, key = dataset.file, dataset.name
    dataset.id.close()
    access = h5py.h5p.create(h5py.h5p.DATASET_ACCESS)
    access.set_chunk_cache(100 * across + 1, size, 1.0)
    return h5py.Dataset(h5py.h5d.open(file.id, key.encode(), access))
