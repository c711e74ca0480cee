"""Stored matrices as captures: which variable is meant, and which axis holds the sensors."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from nodes.logs import tell
from nodes.samples.encoding import is_numeric, is_real, to_samples
from nodes.samples.info import SourceInfo, check_channels
from nodes.sources.base import InputOptions
from nodes.sources.captures.capture import GaplessCapture, truncated
from pipeline.array.geometry import MAX_SENSORS
from pipeline.errors import InputError
from pipeline.front.matrices import asymmetry
from pipeline.types import Samples

_MUCH_WIDER = 4  # columns per row from which rows are taken for sensors
_LARGE_ARRAY = 128  # the most sensors that a window's length alone can vouch for
_TRIED_MATRICES = 4


class Matrix(ABC):
    """A two-dimensional array that can be read in slices. Axes of length one do not count.

    A stack of square matrices must be folded first, so that each is one slice.
    """

    column_major = False  # the order of a folded matrix's entries

    def __init__(self, name: str, shape: tuple[int, ...], dtype: np.dtype) -> None:
        if not is_numeric(dtype):
            raise InputError(f"{name} holds {dtype}, not numbers: save a real or complex matrix")
        if 0 in shape:
            raise InputError(f"{name} is empty, with shape {shape}: save some samples in it")
        kept = shape if len(shape) == 2 else tuple(n for n in shape if n != 1)
        self.stack = kept if len(kept) == 3 and kept[1] in (kept[0], kept[2]) else None
        if (len(kept) > 2 and not self.stack) or min(shape, default=1) < 0:
            raise _no_matrix(name, shape)
        self.name = name
        self.shape = (*kept, 1, 1)[:2]
        self.dtype = dtype

    def fold(self, axis: int) -> None:
        """Make a stack (T, M²) if `axis` is 0, and else (M², T)."""
        assert self.stack is not None
        first, middle, last = self.stack
        self.shape = (first, middle * last) if axis == 0 else (first * middle, last)

    def held(self, axis: int) -> int:
        """How many whole slices along `axis` the file really has."""
        return self.shape[axis]

    @abstractmethod
    def take(self, axis: int, start: int, stop: int) -> NDArray[Any]:
        """Slices `start` to `stop` along `axis`, with that axis first."""


class LoadedMatrix(Matrix):
    """A matrix in memory."""

    def __init__(self, name: str, values: NDArray[Any]) -> None:
        super().__init__(name, values.shape, values.dtype)
        self._values = values.reshape(self.stack or self.shape)

    def fold(self, axis: int) -> None:
        super().fold(axis)
        self._values = self._values.reshape(self.shape)

    def take(self, axis: int, start: int, stop: int) -> NDArray[Any]:
        return self._values[start:stop] if axis == 0 else self._values[:, start:stop].T


class StoredMatrix(Matrix):
    """A matrix that lies in `size` bytes of a file from `offset` on, in C or Fortran order.

    It is read and not mapped, because mapped pages count as the process's memory.
    """

    def __init__(
        self,
        name: str,
        shape: tuple[int, ...],
        dtype: np.dtype,
        *,
        fortran: bool,
        open_file: Callable[[], IO[bytes]],
        offset: int,
        size: int,
    ) -> None:
        if not fortran:
            shape, dtype = with_iq_joined(shape, dtype)
        super().__init__(name, shape, dtype)
        self._slow_axis, self.column_major = int(fortran), fortran
        self._open_file, self._offset = open_file, offset
        self._items = max(size, 0) // dtype.itemsize

    @cached_property
    def _file(self) -> IO[bytes]:
        return self._open_file()

    def held(self, axis: int) -> int:
        length, across = self.shape[axis], self.shape[1 - axis]
        if axis == self._slow_axis:
            return min(length, self._items // across)
        return min(length, max(self._items - (across - 1) * length, 0))

    def take(self, axis: int, start: int, stop: int) -> NDArray[Any]:
        length, across = self.shape[axis], self.shape[1 - axis]
        if axis == self._slow_axis:
            return self._read(start * across, (stop - start) * across).reshape(-1, across)
        return np.stack([self._read(m * length + start, stop - start) for m in range(across)], 1)

    def _read(self, first: int, count: int) -> NDArray[Any]:
        self._file.seek(self._offset + first * self.dtype.itemsize)
        return np.frombuffer(self._file.read(count * self.dtype.itemsize), self.dtype, count)


class MatrixCapture(GaplessCapture):
    def __init__(self, matrix: Matrix, options: InputOptions, cut: bool = False) -> None:
        """`cut` says that the file is known to be truncated, though perhaps after the matrix."""
        if matrix.stack:
            raise _no_matrix(matrix.name, matrix.stack)
        sensor_axis = choose_sensor_axis(matrix.name, matrix.shape, options)
        self._matrix, self._axis = matrix, 1 - sensor_axis
        channels, held = matrix.shape[sensor_axis], matrix.held(self._axis)
        check_channels(channels, matrix.name)
        super().__init__(matrix.name, SourceInfo(channels, is_real(matrix.dtype), samples=held))
        if held < matrix.shape[self._axis]:
            self.faults.append(truncated(self.name, held, matrix.shape[self._axis]))
        elif cut:
            self.faults.append(f"{self.name} is whole, but the file is truncated after it")

    def take(self, start: int, stop: int) -> Samples:
        return to_samples(self._matrix.take(self._axis, start, stop))


class StackCapture(GaplessCapture):
    """The rows of T matrices, one below another, from a stack (T, M, M) or (M, M, T)."""

    def __init__(self, matrix: Matrix, options: InputOptions) -> None:
        assert matrix.stack is not None
        self._matrix, self._sensors = matrix, matrix.stack[1]
        check_channels(self._sensors, matrix.name)
        axes = [axis for axis in (0, 1) if matrix.stack[2 - 2 * axis] == self._sensors]
        if len(axes) > 1 and options.sensor_axis is not None:
            axes = [1 - options.sensor_axis]
        self._axis = min(axes, key=self._asymmetry) if len(axes) > 1 else axes[0]
        matrix.fold(self._axis)
        held, claimed = matrix.held(self._axis), matrix.shape[self._axis]
        info = SourceInfo(self._sensors, is_real(matrix.dtype), samples=held * self._sensors)
        super().__init__(matrix.name, info)
        if held < claimed:
            self.faults.append(f"{self.name} is truncated: it holds {held} of {claimed} matrices")

    def take(self, start: int, stop: int) -> Samples:
        first, skipped = divmod(start, self._sensors)
        matrices = self._matrices(self._axis, first, -(-stop // self._sensors))
        return matrices.reshape(-1, self._sensors)[skipped : skipped + stop - start]

    def _matrices(self, axis: int, start: int, stop: int) -> Samples:
        entries = to_samples(self._matrix.take(axis, start, stop))
        matrices = entries.reshape(-1, self._sensors, self._sensors)
        return matrices.swapaxes(1, 2) if self._matrix.column_major else matrices

    def _asymmetry(self, axis: int) -> float:
        """Which tells the axis of time in a cube."""
        self._matrix.fold(axis)
        count = min(self._matrix.held(axis), _TRIED_MATRICES)
        return sum(map(asymmetry, self._matrices(axis, 0, count))) / count if count else math.inf


def capture_of(matrix: Matrix, options: InputOptions, cut: bool = False) -> GaplessCapture:
    """With --covariance, the capture's samples are the rows of its matrices."""
    if options.covariance is None:
        return MatrixCapture(matrix, options, cut)
    if matrix.stack:
        return StackCapture(matrix, options)
    if matrix.shape[1] > min(matrix.shape[0], MAX_SENSORS):
        raise _no_matrix(matrix.name, matrix.shape)
    return MatrixCapture(matrix, replace(options, sensor_axis=1), cut)


def _no_matrix(name: str, shape: tuple[int, ...]) -> InputError:
    return InputError(
        f"{name} has shape {shape}: save it as (samples, sensors), or give --covariance N for "
        "matrices of shape (M, M), (T, M, M) or (M, M, T)"
    )


def with_iq_joined(shape: tuple[int, ...], dtype: np.dtype) -> tuple[tuple[int, ...], np.dtype]:
    """Real numbers of shape (A, B, 2), in C order, are a matrix of I and Q pairs.

    So are those of shape (T, M, M, 2) a stack of them.
    """
    paired = (len(shape) == 3 and 1 not in shape) or (len(shape) == 4 and shape[1] == shape[2] > 1)
    if paired and shape[-1] == 2 and is_real(dtype):
        return shape[:-1], np.dtype([("i", dtype), ("q", dtype)])
    return shape, dtype


def choose_sensor_axis(name: str, shape: tuple[int, ...], options: InputOptions) -> int:
    """Axis 1, unless what the user has said of the array fits only axis 0."""
    if options.sensor_axis is not None:
        if options.sensor_axis not in (0, 1):
            raise InputError(f"--sensor-axis is {options.sensor_axis}: give 0 or 1")
        return options.sensor_axis
    rows, columns = shape
    fitting = [axis for axis in (1, 0) if _could_be_channels(shape[axis], options)]
    if not fitting:
        if min(shape) == 1 or (rows >= columns and columns <= MAX_SENSORS):
            return int(rows >= columns)  # whoever holds the geometry names the mismatch
        raise InputError(
            f"neither axis of {name}, shape ({rows}, {columns}), fits {_wanted(options)}: "
            "check the geometry, or choose with --sensor-axis and --select"
        )
    fitting = [axis for axis in fitting if shape[1 - axis] >= (options.window or 1)] or fitting
    if len(fitting) == 1:
        return fitting[0]
    if rows >= columns or (options.window == rows and columns <= _LARGE_ARRAY):
        return 1
    if columns >= _MUCH_WIDER * rows:
        message = "taking rows as sensors; --sensor-axis 1 takes columns"
        tell("info", message, input=name, sensors=rows)
        return 0
    raise InputError(
        f"{name} has shape ({rows}, {columns}), and either axis could hold the sensors: "
        f"give --sensor-axis 0 for {rows} sensors or --sensor-axis 1 for {columns}"
    )


def _could_be_channels(length: int, options: InputOptions) -> bool:
    if options.channels is not None:
        return length == options.channels
    if options.select:
        return max(options.select) < length <= MAX_SENSORS
    if options.sensors is not None:
        return length == options.sensors
    return 2 <= length <= MAX_SENSORS


def _wanted(options: InputOptions) -> str:
    count = options.channels or (None if options.select else options.sensors)
    return f"{count} sensors" if count else f"an array of at most {MAX_SENSORS} sensors"


def choose_variable(
    name: str, shapes: Mapping[str, tuple[int, ...]], wanted: str | None, cut: bool = False
) -> str:
    """The numeric variable asked for; else the only matrix, or failing that the only vector."""
    listed = ", ".join(f"{key!r} {shape}" for key, shape in list(shapes.items())[:12])
    if cut and all(math.prod(shape) <= 1 for shape in shapes.values()):
        raise InputError(f"{name} is truncated before its samples begin: save it again")
    if not shapes:
        raise InputError(f"{name} holds no numeric array: save the samples as a plain matrix")
    if wanted is not None:
        if wanted not in shapes:
            raise InputError(f"{name} has no numeric {wanted!r}: give --variable one of {listed}")
        return wanted
    ranks = {key: min(sum(n > 1 for n in shape), 2) for key, shape in shapes.items()}
    highest = max(ranks.values())
    best = [key for key, rank in ranks.items() if rank == highest]
    if len(best) > 1:
        raise InputError(f"{name} holds several arrays: give --variable one of {listed}")
    return best[0]
