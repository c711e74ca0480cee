"""One SigMF recording: its captures laid out on the stream's sample index.

The `sigmf` library interprets the datatype. Its sample readers are not used, as they map or load
whole files, refuse truncated ones and round double precision.
"""

import cmath
import math
import posixpath
import re
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from typing import NamedTuple

from sigmf.sigmffile import dtype_info

from nodes.recording.parts import DATA, META
from nodes.samples.blocks import later
from nodes.samples.encoding import Encoding
from nodes.samples.info import SourceInfo, check_channels
from nodes.sources.captures.capture import Capture, merged
from nodes.sources.captures.sigmf.metadata import Metadata, Segment, parse
from nodes.sources.captures.sigmf.places import pose_rows, still_place
from nodes.sources.captures.sigmf.spatial import Attitude
from nodes.sources.captures.sigmf.stores import Store
from pipeline.errors import InputError
from pipeline.types import Block, Real

_CLOCK_JITTER_NS = 2_000_000  # a smaller step between captures' times is not a gap


class _Piece(NamedTuple):
    indices: range  # in the stream
    offset: int  # of its first sample in the dataset, bytes
    utc_ns: int | None
    segment: Segment


class Recording(Capture):
    """Holds only its runs between reads, as a rotated recording may have thousands of parts."""

    def __init__(self, store: Store, base: str) -> None:
        self._store, self._base, self.name = store, base, store.describe(base + META)
        metadata = self._metadata()
        self.fields = fields = metadata.fields
        check_channels(fields.channels, self.name)
        if fields.wavelengths is not None and len(fields.wavelengths) != fields.channels:
            raise InputError(f"{self.name} does not give one position a channel: correct it")
        self._encoding = _encoding(fields.datatype)
        self._row_bytes = fields.channels * self._encoding.sample_bytes
        self._dataset, self._size = self._find_dataset()
        faults: list[str] = []
        pieces = self._pieces(metadata, faults)
        self._runs = merged(piece.indices for piece in pieces)
        self.geometry = next((s.geometry for s in metadata.segments if s.geometry), None)
        attitudes = map(Attitude.of, metadata.segments)
        self.poses: Real | None = None  # of a station that moved, as in a `Source`
        if fields.moving and pieces:
            starts = [(piece.indices.start, piece.segment) for piece in pieces]
            self.poses = pose_rows(starts)
        self.attitudes = list(dict.fromkeys(attitudes)) if self.poses is None else []
        info = SourceInfo(
            fields.channels,
            self._encoding.real,
            fields.sample_rate_hz,
            _centre_hz(pieces[0].segment, self._encoding.real) if pieces else None,
            speed_m_s=fields.speed_m_s,
            positions_wavelengths=fields.wavelengths,
            elevation_deg=fields.elevation_deg,
            samples=sum(map(len, self._runs)),
            line_axis=fields.line_axis,
            elements=fields.elements,
            range_m=fields.range_m,
            speeds_m_s=fields.speeds_m_s,
            place=still_place(metadata),
            moving=self.poses is not None,
        )
        super().__init__(self.name, info)
        self.faults += dict.fromkeys(faults)

    @property
    def runs(self) -> Sequence[range]:
        return self._runs

    def blocks(self, start: int, size: int) -> Iterator[Block]:
        with self._store.open(self._dataset) as file:
            for indices, offset, utc_ns, segment in self._pieces(self._metadata(), []):
                for first in range(max(start, indices.start), indices.stop, size):
                    skipped = first - indices.start
                    file.seek(offset + skipped * self._row_bytes)
                    data = file.read(min(size, indices.stop - first) * self._row_bytes)
                    samples = self._encoding.decode(data, self.info.channels)
                    if segment.phase_offset_deg and not self.info.real:
                        samples = samples * cmath.exp(-1j * math.radians(segment.phase_offset_deg))
                    utc = later(utc_ns, skipped, self.info.sample_rate_hz)
                    centre_hz = _centre_hz(segment, self.info.real)
                    yield Block(first, samples, centre_hz, utc, segment.flags)

    def _metadata(self) -> Metadata:
        return parse(Metadata, self.name, self._store.metadata(self._base + META))

    def _find_dataset(self) -> tuple[str, int]:
        name = self._base + DATA
        if self.fields.dataset:  # always in the metadata's own folder
            leaf = re.split(r"[/\\]", self.fields.dataset)[-1]
            named = posixpath.join(posixpath.dirname(self._base), leaf)
            name = name if self._store.size(named) is None and self._store.size(name) else named
        size = self._store.size(name)
        if size is None:
            raise InputError(f"{self._store.describe(name)} is missing: keep it beside {self.name}")
        return name, size - self.fields.trailing_bytes

    def _pieces(self, metadata: Metadata, faults: list[str]) -> list[_Piece]:
        """Where each capture lies in the dataset and in the stream."""
        segments = sorted(metadata.segments, key=lambda s: s.sample_start)
        segments = segments or [Segment.model_validate({})]
        origin = self.fields.offset if segments[0].sample_start >= self.fields.offset else 0
        rate_hz = self.fields.sample_rate_hz
        pieces: list[_Piece] = []
        headers = shift = 0
        for segment, following in zip(segments, [*segments[1:], None], strict=True):
            first = segment.sample_start - origin if pieces else 0
            lead = segment.sample_start - origin - first  # samples before the first capture
            headers += segment.header_bytes
            offset = headers + first * self._row_bytes
            count, surplus = divmod(self._size - offset, self._row_bytes)
            claimed = following.sample_start - origin - first if following else count
            if count < max(claimed, lead, 0) or (surplus and following is None):
                faults.append(f"{self._store.describe(self._dataset)} is truncated")
            utc_ns = later(_utc_ns(segment.datetime, self.name, faults), -lead, rate_hz)
            stated = None if segment.global_index is None else segment.global_index - lead
            if not pieces:  # only a recording of our own keeps its place in a longer stream
                start = max(stated or 0, 0) if self.fields.own_version else 0
                shift = start - (segment.sample_start - lead if stated is None else stated)
            elif stated is None:
                start = pieces[-1].indices.stop + _time_gap(pieces[-1], segment, utc_ns, rate_hz)
            elif (start := stated + shift) < pieces[-1].indices.stop:
                faults.append(f"core:global_index goes back in {self.name}: taken as a gap")
                start = pieces[-1].indices.stop + 1
                shift = start - stated
            held = max(min(count, claimed), 0)
            pieces.append(_Piece(range(start, start + held), offset, utc_ns, segment))
        pieces = [piece for piece in pieces if piece.indices]
        return [piece for piece in pieces if piece.segment.calibration is None] or pieces


def _encoding(datatype: str) -> Encoding:
    layout = dtype_info(datatype)
    order, kind, width = layout["component_dtype"].str
    return Encoding(not layout["is_complex"], kind, int(width), order)


def _centre_hz(segment: Segment, real: bool) -> float | None:
    """Writers put 0 for a frequency that they do not know."""
    return None if real else segment.frequency_hz or None


def _fraction(stamp: str) -> str:
    """The digits after the seconds."""
    match = re.search(r":\d\d[.,](\d+)", stamp)
    return match[1][:9] if match else ""


def _utc_ns(stamp: str | None, name: str, faults: list[str]) -> int | None:
    """Nanoseconds are kept, which `datetime` alone would drop."""
    if stamp is None:
        return None
    try:
        moment = datetime.fromisoformat(stamp).replace(microsecond=0)
        seconds = int(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp())
    except (ValueError, OverflowError):
        seconds = -1
    if not 0 <= seconds < 1 << 33:
        faults.append(f"{name} has a core:datetime that is no usable time: it is left out")
        return None
    return seconds * 10**9 + int(_fraction(stamp).ljust(9, "0"))


def _time_gap(last: _Piece, segment: Segment, utc_ns: int | None, rate_hz: float | None) -> int:
    """The samples missing before a capture, going by a time that rounding cannot explain."""
    expected_ns = later(last.utc_ns, len(last.indices), rate_hz)
    if expected_ns is None or utc_ns is None or rate_hz is None:
        return 0
    digits = max(len(_fraction(item.datetime or "")) for item in (last.segment, segment))
    late_ns = utc_ns - expected_ns
    if late_ns < max(10 ** (9 - digits), _CLOCK_JITTER_NS):
        return 0
    return min(round(late_ns * rate_hz / 1e9), 1 << 48)
