"""The recent rows of an endless array, addressed by their index in the stream."""

import numpy as np
from numpy.typing import DTypeLike

from pipeline.types import Samples


class RowQueue:
    """Holds rows [start, end) contiguously, at a constant cost per row."""

    def __init__(self, start: int, row_shape: tuple[int, ...], dtype: DTypeLike) -> None:
        self.start = self.end = start
        self._store: Samples = np.empty((0, *row_shape), dtype)
        self._origin = start  # the index of _store[0]

    def append(self, rows: Samples) -> Samples:
        """Copy `rows` in, and return the copy. Views taken earlier are no longer valid."""
        if self.end + len(rows) - self._origin > len(self._store):
            held = self.rows(self.start, self.end)
            needed = len(held) + len(rows)
            if 3 * needed > 2 * len(self._store):
                self._store = np.empty((2 * needed, *held.shape[1:]), held.dtype)
            self._store[: len(held)] = held
            self._origin = self.start
        copy = self.rows(self.end, self.end + len(rows))
        copy[...] = rows
        self.end += len(rows)
        return copy

    def widen(self, dtype: DTypeLike) -> None:
        """Make room for values of this type too."""
        if (wider := np.promote_types(self._store.dtype, dtype)) != self._store.dtype:
            self._store, self._origin = self.rows(self.start, self.end).astype(wider), self.start

    def rows(self, start: int, end: int) -> Samples:
        return self._store[start - self._origin : end - self._origin]

    def discard_before(self, index: int) -> None:
        """Forget earlier rows. If that is all of them, the next row appended is row `index`."""
        self.start = max(self.start, index)
        if self.start >= self.end:
            self.end = self._origin = self.start


def in_double(samples: Samples) -> Samples:
    """The samples themselves, unless they are complex of single precision."""
    return samples.astype(np.complex128) if samples.dtype == np.complex64 else samples


def sliding(rows: Samples, length: int, step: int) -> Samples:
    """A view (n, length, ...) of the runs of `length` contiguous rows that start every `step`."""
    count = max((len(rows) - length) // step + 1, 0)
    shape, strides = (count, length, *rows.shape[1:]), (step * rows.strides[0], *rows.strides)
    return np.ndarray(shape, rows.dtype, rows, 0, strides)
