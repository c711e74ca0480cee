"""One SigMF recording, kept readable at every moment while it grows.

The metadata's last member is the list of captures, so a gap or a retune is added by overwriting
the closing brackets, at a cost that does not grow. A capture is always on disk before its samples.
"""

import json
import os
from collections.abc import Sequence
from contextlib import suppress
from io import FileIO
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from sigmf import SigMFFile
from sigmf.utils import get_data_type_str

from nodes.recording.parts import DATA, EXTENSION_VERSION, META, base_name
from nodes.samples.blocks import cut, later
from nodes.samples.info import SourceInfo
from pipeline.errors import InputError
from pipeline.station.route import Pose, Waypoint, pose_at
from pipeline.types import Block

_TAIL = b"\n]}\n"
_CLOCK_TOLERANCE_NS = 1000


class _Capture(NamedTuple):
    """How the latest capture began."""

    start: int
    centre_hz: float | None
    utc_ns: int | None
    flags: tuple[str, ...]


class SigmfWriter:
    """Writes `base`.sigmf-meta and `base`.sigmf-data, in the precision of the first block.

    With a `part` number it is one part of a rotated recording, and replaces no file.
    """

    def __init__(self, base: str | Path, info: SourceInfo, part: int | None = None) -> None:
        name = base_name(str(base))
        self.meta_path, self.data_path = Path(name + META), Path(name + DATA)
        self.dtype: np.dtype | None = None
        self.samples = 0
        self.captures = 0
        self.end = 0  # stream index after the last sample written
        self._info, self._part = info, part
        self._capture: _Capture | None = None
        self._meta: FileIO | None = None
        self._tail_at = 0
        self._data = FileIO(self.data_path, "w" if part is None else "x")

    def write(self, block: Block, route: Sequence[Waypoint] = ()) -> None:
        """Write all of a block, or raise OSError and leave the recording as it was.

        Each waypoint of a moving station's `route` begins a capture.
        """
        if block.samples.shape[1:] != (self._info.channels,) or block.start < self.end:
            raise InputError(
                f"a block of shape {block.samples.shape} at sample {block.start} does not continue "
                f"{self._info.channels} channels at {self.end}: begin another recording"
            )
        if not len(block.samples):
            return
        dtype = self.dtype or self._dtype(block.samples.dtype)
        samples = np.ascontiguousarray(block.samples, dtype)
        offset = self.samples * samples[0].nbytes
        starts = {at for at, _ in route if block.start <= at < block.end}
        starts |= set() if self._continues(block) else {block.start}
        added = [cut(block, at, block.end, self._info.sample_rate_hz) for at in sorted(starts)]
        tail_at = self._tail_at
        try:
            if self._meta is None:
                self._create_meta(dtype)
                tail_at = self._tail_at
            if added:
                self._add_captures(added, block.start, route)
            write_at(self._data, offset, samples.reshape(-1).view(np.uint8).data)
        except OSError:
            self._roll_back(offset, tail_at)
            raise
        if added:
            last = added[-1]
            self._capture = _Capture(last.start, last.centre_hz, last.utc_ns, last.flags)
            self.captures += len(added)
        self.samples += len(samples)
        self.end = block.end

    def close(self) -> None:
        """A part that never got a sample is removed."""
        if self._data.closed:
            return
        with self._data:
            if self._meta is None and self._part is None:
                self._create_meta(self._dtype(np.dtype(np.float32)))
            if self._meta is not None:
                self._meta.close()
        if self._part is not None and not self.samples:
            self.data_path.unlink(missing_ok=True)
            self.meta_path.unlink(missing_ok=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _dtype(self, given: np.dtype) -> np.dtype:
        least = np.float32 if self._info.real else np.complex64
        return np.result_type(given, least).newbyteorder("<")

    def _continues(self, block: Block) -> bool:
        last = self._capture
        if last is None or block.start != self.end:
            return False
        if (block.centre_hz, block.flags) != (last.centre_hz, last.flags):
            return False
        if block.utc_ns is None:
            return True
        expected = later(last.utc_ns, block.start - last.start, self._info.sample_rate_hz)
        return expected is not None and abs(block.utc_ns - expected) <= _CLOCK_TOLERANCE_NS

    def _create_meta(self, dtype: np.dtype) -> None:
        fields = _global_fields(self._info, dtype, self._part)
        head = f'{{"global": {json.dumps(fields, indent=2)},\n"annotations": [],\n"captures": ['
        draft = self.meta_path.with_name(f".{self.meta_path.name}.{os.getpid()}")
        try:
            draft.write_bytes(head.encode() + _TAIL)
            draft.replace(self.meta_path)
        finally:
            draft.unlink(missing_ok=True)
        self._meta, self._tail_at, self.dtype = FileIO(self.meta_path, "r+"), len(head), dtype

    def _add_captures(self, blocks: list[Block], start: int, route: Sequence[Waypoint]) -> None:
        """`start` is the stream index of the next sample in the dataset."""
        assert self._meta is not None
        info, texts = self._info, []
        for block in blocks:
            pose = pose_at(route, block.start) if route else Pose(info.place, info.heading_deg)
            fields = _capture_fields(info, block, self.samples + block.start - start, pose)
            texts.append(json.dumps(fields))
        entry = ((",\n" if self.captures else "\n") + ",\n".join(texts)).encode()
        # Blanks claim the space first: on a full disk they fail harmlessly.
        write_at(self._meta, self._tail_at + len(_TAIL), b" " * len(entry))
        write_at(self._meta, self._tail_at, entry + _TAIL)
        self._tail_at += len(entry)

    def _roll_back(self, data_bytes: int, tail_at: int) -> None:
        with suppress(OSError):
            self._data.truncate(data_bytes)
        if self._meta is not None:
            with suppress(OSError):
                write_at(self._meta, tail_at, _TAIL.ljust(self._tail_at - tail_at + len(_TAIL)))
                self._tail_at = tail_at
                self._meta.truncate(tail_at + len(_TAIL))


def write_at(file: FileIO, offset: int, data: bytes | memoryview) -> None:
    file.seek(offset)
    rest = memoryview(data)
    while rest:
        rest = rest[file.write(rest) :]


def _global_fields(info: SourceInfo, dtype: np.dtype, part: int | None) -> dict[str, Any]:
    extensions = [{"name": "doastream", "version": EXTENSION_VERSION, "optional": True}]
    fields = {
        "core:datatype": get_data_type_str(np.empty(0, dtype)),
        "core:num_channels": info.channels,
        "core:sample_rate": info.sample_rate_hz,
        "core:recorder": "doastream",
        "core:extensions": extensions,
        "doastream:part": part,
        "doastream:speed_m_s": info.speed_m_s,
        "doastream:positions_wavelengths": info.positions_wavelengths,
        "doastream:elevation_deg": info.elevation_deg,
        "doastream:line_axis": info.line_axis,
        "doastream:elements": info.elements,
        "doastream:range_m": info.range_m,
        "doastream:speeds_m_s": info.speeds_m_s,
        "doastream:moving": info.moving or None,
    }
    if info.positions_m is not None or info.heading_deg is not None or info.moving:
        extensions.append({"name": "spatial", "version": "1.1.0", "optional": True})
        fields |= {"spatial:num_elements": info.channels, "spatial:channel_index": 0}
    return SigMFFile(global_info=_stated(fields)).get_global_info()


def _capture_fields(
    info: SourceInfo, block: Block, sample_start: int, pose: Pose
) -> dict[str, Any]:
    utc = None if block.utc_ns is None else f"{np.datetime64(int(block.utc_ns), 'ns')}Z"
    centre_hz = info.centre_hz if block.centre_hz is None else block.centre_hz
    fields: dict[str, Any] = {
        "core:sample_start": sample_start,
        "core:global_index": int(block.start),
        "core:frequency": None if centre_hz is None else float(centre_hz),
        "core:datetime": utc,
        "spatial:aperture_azimuth": pose.heading_deg,
        "doastream:flags": block.flags or None,
    }
    if pose.place and len(pose.place) == 2:
        fields["core:geolocation"] = {"type": "Point", "coordinates": pose.place[::-1]}
    else:
        fields["doastream:place_m"] = pose.place
    if info.positions_m is not None and sample_start == 0:
        points = (each if isinstance(each, tuple) else (each, 0, 0) for each in info.positions_m)
        # SigMF's x is ahead, its y points left and its azimuth turns right, so both angles agree.
        fields["spatial:element_geometry"] = [{"point": [y, 0 - x, z]} for x, y, z in points]
    return _stated(fields)


def _stated(fields: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in fields.items() if value is not None}
