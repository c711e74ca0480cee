"""The parts of a rotated recording, as one stream."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from nodes.sources.captures.capture import Capture, merged
from nodes.sources.captures.sigmf.recording import Recording
from pipeline.types import Block


class Rotated(Capture):
    """Samples keep their recorded indices, unless a part counts from an earlier one again."""

    def __init__(self, parts: Sequence[Recording]) -> None:
        faults = [fault for part in parts for fault in part.faults]
        parts = [part for part in parts if part.runs] or parts[:1]
        self._parts: list[tuple[Recording, int]] = []  # each with what is added to its indices
        runs: list[range] = []
        shift = 0
        for part in parts:
            if _array(part) != _array(parts[0]):
                faults.append(
                    f"{part.name} has other channels, geometry or rate than the parts before it: "
                    "the replay ends there; give it and its successors as inputs to replay them"
                )
                break
            if runs and part.runs[0].start + shift < runs[-1].stop:
                shift = runs[-1].stop + 1 - part.runs[0].start
                faults.append(
                    f"{part.name} begins a new stream: it is replayed after a gap, "
                    f"with its sample indices moved by {shift}"
                )
            self._parts.append((part, shift))
            runs += [range(run.start + shift, run.stop + shift) for run in part.runs]
        self._runs = merged(runs)
        super().__init__(parts[0].name, replace(parts[0].info, samples=sum(map(len, runs))))
        self.faults += faults
        self.geometry = parts[0].geometry
        if self.info.moving:
            later = np.eye(7)[0]  # a sample, in the first column
            self.poses = np.concatenate(
                [x.poses + by * later for x, by in self._parts if x.poses is not None]
            )

    @property
    def runs(self) -> Sequence[range]:
        return self._runs

    def blocks(self, start: int, size: int) -> Iterator[Block]:
        for part, shift in self._parts:
            if part.runs[-1].stop + shift > start:
                for block in part.blocks(start - shift, size):
                    yield replace(block, start=block.start + shift)


def _array(part: Recording) -> object:
    return replace(part.info, centre_hz=None, samples=None), part.geometry
