"""Files of covariance matrices: one, a stack in three dimensions, or one below another."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from nodes.limits import MAX_INDEX
from nodes.sources.captures.capture import Capture
from pipeline.errors import InputError
from pipeline.front.matrices import check_matrices, completed
from pipeline.types import Block

_FIRST_ROWS = 4096  # that are read to see whether the file holds covariances


class Covariances(Capture):
    """`rows` holds the matrices' rows in turn. The stream's indices count `snapshots` for each."""

    def __init__(self, rows: Capture, snapshots: int) -> None:
        self._rows, self._snapshots = rows, snapshots
        sensors, held = rows.info.channels, rows.info.samples or 0
        count, surplus = divmod(held, sensors)
        if sensors < 2 or not count or (surplus and not rows.faults):
            raise InputError(
                f"{rows.name} has shape ({held}, {sensors}), which is not square: give matrices "
                "of shape (M, M) or (T, M, M), or leave out --covariance if these are samples"
            )
        if count * snapshots > MAX_INDEX:
            raise InputError(f"{count} matrices of {snapshots} snapshots are too many: split them")
        info = replace(rows.info, samples=count * snapshots, mean_of=snapshots)
        super().__init__(rows.name, info)
        self.faults = rows.faults
        if first := next(self.blocks(0, _FIRST_ROWS), None):
            check_matrices(first.samples.real if info.real else first.samples, self.name)

    def blocks(self, start: int, size: int) -> Iterator[Block]:
        """`size` counts rows. Triangles are completed here, before --select can shuffle them."""
        sensors, number = self.info.channels, start // self._snapshots
        rows = np.empty((0, sensors))
        for block in self._rows.blocks(number * sensors, max(size, sensors)):
            rows = np.concatenate([rows, block.samples])
            whole, rows = np.split(rows, [len(rows) - len(rows) % sensors])
            if matrices := list(map(completed, whole.reshape(-1, sensors, sensors))):
                yield Block(number * self._snapshots, np.array(matrices), mean_of=self._snapshots)
                number += len(matrices)
