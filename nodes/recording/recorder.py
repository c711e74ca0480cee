"""A recording that runs unattended: rotated by size, and indifferent to a full disk."""

import os
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Self

import structlog

from nodes.recording.parts import DATA, META, base_name, part_name, part_numbers
from nodes.recording.writer import SigmfWriter
from nodes.samples.blocks import cut
from nodes.samples.info import SourceInfo
from pipeline.errors import InputError
from pipeline.station.route import Waypoint
from pipeline.types import Block

log = structlog.get_logger()

MAX_CAPTURES = 50_000  # gaps, retunes, clock steps and poses in one part, which bounds its metadata


class Recorder:
    """Writes parts of at most `rotate_bytes` of samples, after any that `base` already has.

    `counters` holds `recorded_samples`, and `unrecorded_samples` for those that the disk refused.
    """

    def __init__(self, base: str | Path, info: SourceInfo, rotate_bytes: int | None = None) -> None:
        if rotate_bytes is not None and rotate_bytes <= 0:
            raise InputError(f"cannot rotate a recording every {rotate_bytes} bytes: give more")
        self.counters: Counter[str] = Counter()
        self._base, self._info, self._rotate_bytes = Path(base_name(str(base))), info, rotate_bytes
        self._writer: SigmfWriter | None = None
        self._failing = False
        folder = self._base.parent
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
        if not (folder.is_dir() and os.access(folder, os.W_OK | os.X_OK)):
            raise InputError(f"cannot record in {folder}: give a folder that can be written")

    def write(self, block: Block, route: Sequence[Waypoint] = ()) -> None:
        """Samples that cannot be written are counted, and leave a gap in the recording."""
        start = block.start
        try:
            while start < block.end:
                writer, room = self._writer_for(block, start)
                stop = min(start + room, block.end)
                writer.write(cut(block, start, stop, self._info.sample_rate_hz), route)
                self.counters["recorded_samples"] += stop - start
                start = stop
        except OSError as error:
            self.counters["unrecorded_samples"] += block.end - start
            if not self._failing:
                log.error("cannot record; trying on", base=str(self._base), cause=error.strerror)
            self._failing = True
            return
        if self._failing:
            log.warning("recording again", lost_samples=self.counters["unrecorded_samples"])
        self._failing = False

    def close(self) -> None:
        writer, self._writer = self._writer, None
        if writer is not None:
            with suppress(OSError):  # every sample was written unbuffered, or already counted
                writer.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _writer_for(self, block: Block, start: int) -> tuple[SigmfWriter, int]:
        """The part that takes sample `start`, and how many samples it has room for."""
        row_bytes = block.samples[0].nbytes
        limit = max(self._rotate_bytes // row_bytes, 1) if self._rotate_bytes else 1 << 62
        writer = self._writer
        if writer is not None and (
            writer.samples >= limit
            or writer.captures >= MAX_CAPTURES
            or start < writer.end
            or (writer.dtype is not None and writer.dtype.itemsize < block.samples.itemsize)
        ):
            self.close()
        if self._writer is None:
            files = (path.name for path in self._base.parent.iterdir())
            part = max(part_numbers(self._base.name, files, (META, DATA)), default=-1) + 1
            self._writer = SigmfWriter(part_name(str(self._base), part), self._info, part)
            log.info("recording", file=str(self._writer.meta_path))
        return self._writer, limit - self._writer.samples
