"""HDF5 datasets, and MAT v7.3, which is HDF5 with the axes reversed."""

import math
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import h5py
from numpy.typing import NDArray

from nodes.sources.base import InputOptions
from nodes.sources.captures.capture import Capture
from nodes.sources.captures.matrix import Matrix, MatrixCapture, choose_variable
from nodes.sources.samples import is_numeric
from pipeline.errors import InputError

MAX_CACHE_BYTES = 1 << 30
_MAX_SPARSITY = 1000  # items declared for each one stored; HDF5 would fill in the rest


class _Dataset(Matrix):
    def __init__(self, name: str, dataset: h5py.Dataset, matlab: bool) -> None:
        super().__init__(name, dataset.shape[::-1] if matlab else dataset.shape, dataset.dtype)
        long = [i for i, n in enumerate(dataset.shape) if n != 1 or dataset.ndim == 2]
        self._axes = long[::-1] if matlab else long  # where the matrix's axes lie in the dataset
        self._dataset = dataset
        self._cached = False

    def take(self, axis: int, start: int, stop: int) -> NDArray[Any]:
        if axis >= len(self._axes):
            return self._dataset[...].reshape(1, -1)
        along = self._axes[axis]
        if not self._cached:
            self._dataset, self._cached = _with_cache(self.name, self._dataset, along), True
        values = self._dataset[(slice(None),) * along + (slice(start, stop),)]
        return values.swapaxes(0, along).reshape(stop - start, -1)


def open_hdf5(path: Path, options: InputOptions, files: ExitStack, matlab: bool = False) -> Capture:
    file = files.enter_context(h5py.File(path, "r", locking=False))
    shapes = {}

    def note(key: str, item: object) -> None:
        if isinstance(item, h5py.Dataset) and _holds_numbers(key, item):
            shapes[key.replace("/", ".") if matlab else key] = (
                item.shape[::-1] if matlab else item.shape
            )

    file.visititems(note)
    wanted = options.variable and options.variable.lstrip("/")
    key = choose_variable(str(path), shapes, wanted)
    name, dataset = f"{key!r} in {path}", file[key.replace(".", "/") if matlab else key]
    if dataset.external or dataset.is_virtual:
        raise InputError(f"{name} points into other files: give the file that holds the samples")
    chunk_items = math.prod(dataset.chunks or ())
    written = (
        dataset.id.get_num_chunks() * chunk_items
        if dataset.chunks
        else dataset.id.get_storage_size()
    )
    if dataset.size > _MAX_SPARSITY * written:
        raise InputError(
            f"most of {name} was never written: resize it to the samples that it holds"
        )
    return MatrixCapture(_Dataset(name, dataset, matlab), options)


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
