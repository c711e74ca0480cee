"""Heimdall's .iqf files: one frame each as its recorder saves them, or many end to end."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from nodes.samples.blocks import later
from nodes.samples.info import SourceInfo
from nodes.sources.base import InputOptions
from nodes.sources.captures.capture import Capture, merged, truncated
from nodes.sources.captures.heimdall_frames import (
    HEADER_BYTES,
    SYNC,
    Header,
    Timeline,
    parse_header,
)
from pipeline.errors import InputError
from pipeline.types import Block

_RECORDER_PADDING = 262_144  # zeros that Heimdall's recorder leaves after a frame


class _Frame(NamedTuple):
    path: Path
    offset: int  # of the payload
    header: Header
    held: int  # samples that every channel has in the file


class _Frames(Capture):
    def __init__(self, paths: Sequence[Path]) -> None:
        super().__init__(str(paths[0]), SourceInfo(0, False))
        found = [frames for path in paths if (frames := list(self._scan(path)))]
        # A shell puts frame 10 before frame 2, so the frames' own order is used.
        found.sort(key=lambda frames: (frames[0].header.end_ms, frames[0].header.number))
        timeline = Timeline(self.counters)
        self._frames = [
            (start, frame)
            for frames in found
            for frame in frames
            if (start := timeline.place(frame.header)) is not None and frame.held
        ]
        if counts := ", ".join(f"{n} {key}" for key, n in self.counters.items() if n):
            self.faults.append(f"{self.name} has {counts.replace('_', ' ')}")
        if not self._frames:
            cause = "; ".join(self.faults[:2]) or self.name
            raise InputError(f"{cause}, and no usable frame: record once the receiver is in sync")
        self._runs = merged(range(start, start + frame.held) for start, frame in self._frames)
        self.info = replace(self._frames[0][1].header.info(), samples=sum(map(len, self._runs)))

    @property
    def runs(self) -> Sequence[range]:
        return self._runs

    def blocks(self, start: int, size: int) -> Iterator[Block]:
        for origin, (path, offset, header, held) in self._frames:
            if origin + held <= start:
                continue
            encoding = header.encoding
            with path.open("rb") as file:
                for first in range(max(start - origin, 0), held, size):
                    channels = []
                    for m in range(header.channels):
                        file.seek(offset + m * header.channel_bytes + first * encoding.sample_bytes)
                        data = file.read(min(size, held - first) * encoding.sample_bytes)
                        channels.append(encoding.decode(data, 1))
                    utc_ns = later(header.start_utc_ns, first, header.sample_rate_hz)
                    yield header.block(origin + first, np.hstack(channels), utc_ns)

    def _scan(self, path: Path) -> Iterator[_Frame]:
        length, offset = path.stat().st_size, 0
        with path.open("rb") as file:
            while offset < length:
                file.seek(offset)
                data = file.read(HEADER_BYTES)
                if offset and not any(data):
                    offset += _RECORDER_PADDING
                    continue
                try:
                    header = parse_header(data)
                except InputError as error:
                    if offset == 0 and not (len(data) < HEADER_BYTES and data.startswith(SYNC)):
                        raise InputError(f"in {path}, {error}: check the file's type") from error
                    self.faults.append(f"{path} is truncated or damaged from byte {offset} on")
                    return
                offset += HEADER_BYTES
                held = header.samples
                if (short := offset + header.payload_bytes - length) > 0 and header.unfit is None:
                    held = max(header.channel_bytes - short, 0) // header.encoding.sample_bytes
                    self.faults.append(truncated(f"the last frame of {path}", held, header.samples))
                yield _Frame(path, offset, header, held)
                offset += header.payload_bytes


def open_iqf(paths: Sequence[Path], options: InputOptions, files: ExitStack) -> Capture:
    return _Frames(paths)
