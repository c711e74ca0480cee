"""The paper's index set Ω: its checks and limits. They need no Numba, so any layer can use them."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pipeline.errors import InputError
from pipeline.types import Indices

MAX_GRID = 65_536
MAX_SDP_GRID = 512


def as_numbers(omega: ArrayLike) -> NDArray[np.number]:
    given = np.asarray(omega)
    if given.ndim != 1 or given.dtype.kind not in "iuf":
        raise InputError("omega is not a list of numbers: give each sensor's index on the grid")
    return given


def checked_omega(omega: ArrayLike) -> Indices:
    given = as_numbers(omega)
    if not (len(given) and np.all((given >= 0) & (given < MAX_GRID) & (given == np.round(given)))):
        raise InputError(f"omega is not on the grid: give whole numbers from 0 to {MAX_GRID - 1}")
    if len(np.unique(given)) < len(given):
        raise InputError("omega repeats an index: give each sensor its own")
    return given.astype(np.int64)
