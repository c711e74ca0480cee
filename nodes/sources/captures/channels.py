"""Several captures side by side, as the channels of one array."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from nodes.samples.blocks import cut
from nodes.samples.info import check_channels
from nodes.sources.base import InputOptions
from nodes.sources.captures.capture import Capture
from pipeline.errors import InputError
from pipeline.types import Block

_MUST_AGREE = {
    "sample_rate_hz": "sample rates ({} and {} Hz): resample them to one rate, or give "
    "--sample-rate if only a header is wrong",
    "centre_hz": "centre frequencies ({} and {} Hz): give files of one tuning, or "
    "--centre-frequency if only a header is wrong",
    "real": "kinds of sample, real in one and IQ in the other: give files of one kind",
}


class SideBySide(Capture):
    """Holds the samples that every part has. The first part gives the times and tunings."""

    file_each = True

    def __init__(self, parts: Sequence[Capture], options: InputOptions) -> None:
        first = parts[0]
        for field, fault in _MUST_AGREE.items():
            stated = [(p.name, v) for p in parts if (v := getattr(p.info, field)) is not None]
            for name, value in stated[1:]:
                if value != stated[0][1] and getattr(options, field, None) is None:
                    detail = fault.format(stated[0][1], value)
                    raise InputError(f"{stated[0][0]} and {name} have different {detail}")
        self._parts, self._runs = parts, list(first.runs)
        for part in parts[1:]:
            self._runs = _common(self._runs, part.runs)
        info = replace(
            first.info,
            channels=sum(part.info.channels for part in parts),
            samples=sum(map(len, self._runs)),
            positions_m=None,
            positions_wavelengths=None,
        )
        super().__init__(f"{first.name} and {len(parts) - 1} more", info)
        check_channels(info.channels, self.name)
        for part in parts:
            self.faults += part.faults
            part.faults = self.faults
        lengths = [part.info.samples or 0 for part in parts]
        if max(lengths) != info.samples:
            self.faults.append(
                f"the channel files differ in length, from {min(lengths)} to {max(lengths)} "
                f"samples: using the {info.samples} that all have"
            )

    @property
    def runs(self) -> Sequence[range]:
        return self._runs

    def blocks(self, start: int, size: int) -> Iterator[Block]:
        streams = [part.blocks(start, size) for part in self._parts]
        heads = [Block(start, np.empty((0, 0)))] * len(streams)
        while True:
            for index, stream in enumerate(streams):
                while heads[index].end <= start:
                    if (block := next(stream, None)) is None:
                        return
                    heads[index] = block
            start = max(start, *(head.start for head in heads))
            stop = min(head.end for head in heads)
            if start < stop:
                pieces = [cut(head, start, stop, self.info.sample_rate_hz) for head in heads]
                yield replace(pieces[0], samples=np.hstack([piece.samples for piece in pieces]))
                start = stop


def _common(left: Sequence[range], right: Sequence[range]) -> list[range]:
    """The intersection of two sorted lists of disjoint runs."""
    common, i, j = [], 0, 0
    while i < len(left) and j < len(right):
        if run := range(max(left[i].start, right[j].start), min(left[i].stop, right[j].stop)):
            common.append(run)
        i, j = (i + 1, j) if left[i].stop <= right[j].stop else (i, j + 1)
    return common
