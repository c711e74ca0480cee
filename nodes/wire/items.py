"""Blocks, windows and results, to and from the messages that carry them in batches."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise
from math import isfinite, prod
from typing import Any, NamedTuple

import numpy as np

from nodes.limits import MAX_CHANNELS, MAX_INDEX
from nodes.samples.blocks import later
from nodes.wire.codec import Frames, MalformedError, encode
from nodes.wire.echoes import pack_candidates, pack_notes, with_marks, with_notes
from nodes.wire.headers import (
    AnyResults,
    Content,
    Description,
    ExtendedRow,
    Header,
    PoseRow,
    ResultRow,
    Results,
    Samples,
    Windows,
)
from nodes.wire.scans import pack_scan, unpack_scan
from pipeline.station.route import Pose, Waypoint
from pipeline.types import Block, Candidate, IqWindow, Real, Result, ScanWindow, Span, Window

DTYPES = {"cf32": "<c8", "cf64": "<c16", "f32": "<f4", "f64": "<f8"}

_DTYPES = {name: np.dtype(code) for name, code in DTYPES.items()}
_DTYPE_NAMES = {dtype: name for name, dtype in _DTYPES.items()}
_COVARIANCE = np.dtype("<c16")
_CLOCK_TOLERANCE_NS = 2
_WORTH_A_VIEW = 1 << 14  # bytes


class Item(NamedTuple):
    """What waits in queues, and is shed from them."""

    value: Any  # a Block, a Window or a Result
    born_ns: int  # Unix time at which the ingest node had its last sample
    spectrum: Sequence[float] | None = None
    candidates: tuple[Candidate, ...] | None = None  # on the way to the tracker
    pose: Pose | None = None  # of a moving station, at a window's centre
    route: Sequence[Waypoint] = ()  # the same, across a block

    @property
    def size(self) -> int:
        """Roughly the bytes that it takes, in memory and in a message."""
        value = self.value
        if type(value) is Result:
            return 1024 + 128 * (len(value.estimate.detections) + len(value.tracks))
        if type(value) is ScanWindow:
            return (1 + len(value.scan.channels)) * (1024 + value.covariance.nbytes)
        if type(value) is IqWindow:  # so half of a full batch is header, which is within its limit
            return 1024 + value.covariance.nbytes + value.pseudo.nbytes
        held = value.covariance if type(value) is Window else value.samples
        return 1024 + held.nbytes + 256 * len(self.route)


def joins(first: Item, last: Item, item: Item, description: Description) -> bool:
    """Whether `item` can go in one message with those from `first` to `last`."""
    a, b = first.value, item.value
    if type(b) is Result:
        return True
    if isinstance(b, Window):  # that of a scan goes alone
        return type(a) is type(b) is not ScanWindow and a.wavenumbers is b.wavenumbers
    rate_hz = description.info.sample_rate_hz if description.info else None
    due_ns = later(a.utc_ns, b.start - a.start, rate_hz)
    return bool(
        (b.start, b.centre_hz, b.flags) == (last.value.end, a.centre_hz, a.flags)
        and a.samples.dtype == b.samples.dtype
        and abs((b.utc_ns or 0) - (due_ns or 0)) <= _CLOCK_TOLERANCE_NS
    )


def pack(stream: str, seq: int, items: Sequence[Item]) -> list[bytes]:
    first = items[0].value
    if type(first) is Result:
        return [encode(_results(stream, seq, items))]
    if isinstance(first, Window):
        scan, timed, arrays = None, None, list[bytes]()
        if isinstance(first, ScanWindow):
            scan, timed, *arrays = pack_scan(first.scan)
        rows = [(w.span, w.snapshots, w.independent, born_ns) for w, born_ns, *_ in items]
        pseudo = None
        if type(first) is IqWindow:
            pseudo = _joined([item.value.pseudo for item in items], _COVARIANCE)
        return [
            encode(Windows(rows, scan, pseudo, timed, _poses(items), stream=stream, seq=seq)),
            np.asarray(first.wavenumbers, "<f8").tobytes(),
            _joined([item.value.covariance for item in items], _COVARIANCE),
            *arrays,
        ]
    blocks = [item.value for item in items]
    route = list({at: pose for item in items for at, pose in item.route}.items()) or None
    return pack_samples(blocks, stream=stream, seq=seq, born_ns=items[-1].born_ns, route=route)


def _poses(items: Sequence[Item]) -> list[Any] | None:
    return [item.pose or Pose() for item in items] if items[0].pose else None


def _posed(items: list[Item], poses: list[PoseRow] | None) -> list[Item]:
    if poses is None:
        return items
    if len(poses) != len(items):
        raise MalformedError("it does not hold one pose for each row")
    return [item._replace(pose=Pose(*pose)) for item, pose in zip(items, poses, strict=True)]


def _results(stream: str, seq: int, items: Sequence[Item]) -> Results:
    candidates, marks = pack_candidates([item.candidates for item in items])
    marks |= pack_notes([item.value for item in items])
    return Results(
        [(*item.value, item.born_ns, item.spectrum) for item in items],
        candidates if candidates.count(None) < len(candidates) else None,
        poses=_poses(items),
        stream=stream,
        seq=seq,
        **marks,
    )


def pack_samples(blocks: Sequence[Block], **fields: Any) -> list[bytes]:
    """Consecutive blocks of one type, as one message with further header `fields`."""
    first = blocks[0]
    if (dtype := first.samples.dtype) not in _DTYPE_NAMES:
        dtype = dtype.newbyteorder("<")
    header = Samples(
        first.start,
        _DTYPE_NAMES[dtype],  # type: ignore[arg-type]
        first.samples.shape[1],
        first.centre_hz,
        first.utc_ns,
        first.flags,
        mean_of=first.mean_of,
        **fields,
    )
    return [encode(header), _joined([block.samples for block in blocks], dtype)]


def _joined(arrays: Sequence[np.ndarray], dtype: np.dtype) -> Any:
    """Their bytes. Those of one long array are a view of it."""
    if len(arrays) > 1:
        parts: list[Any] = [np.ascontiguousarray(each, dtype) for each in arrays]
        return b"".join(parts)
    lone = np.ascontiguousarray(arrays[0], dtype)
    return lone.tobytes() if lone.nbytes < _WORTH_A_VIEW else lone.data.cast("B")


def unpack(
    header: Header, payload: Frames, content: Content, description: Description
) -> list[Item]:
    """The items of a message, which must be of the kind and shape that its stream carries."""
    info, spec = description.info, description.spec
    if content == "samples" and isinstance(header, Samples) and info is not None:
        block = unpack_samples(header, payload)
        same = (header.channels, header.mean_of) == (info.channels, info.mean_of)
        if not same or (info.real and block.samples.dtype.kind == "c"):
            raise MalformedError("its samples are not of the stream's type and channels")
        if not header.route:
            return [Item(block, header.born_ns)]
        if any(first[0] >= second[0] for first, second in pairwise(header.route)):
            raise MalformedError("its route is not in order")
        return [Item(block, header.born_ns, route=[(at, Pose(*x)) for at, x in header.route])]
    if content == "windows" and isinstance(header, Windows) and spec is not None:
        read = _unpack_scan if header.scan else _unpack_windows
        return _posed(read(header, payload, spec.array.sensors), header.poses)
    if (
        content in ("estimates", "tracks")
        and isinstance(header, AnyResults)
        and spec
        and not payload
    ):
        return _posed(_unpack_results(header, spec.array.sensors), header.poses)
    raise MalformedError(f"it does not hold the {content} that its stream was opened for")


def unpack_samples(header: Samples, payload: Frames) -> Block:
    dtype = _DTYPES[header.dtype]
    shape = (header.channels,) * (2 if header.mean_of else 1)
    count, odd = divmod(len(payload[0]) if len(payload) == 1 else 0, prod(shape) * dtype.itemsize)
    if odd or not count:
        raise MalformedError(
            f"it does not hold one frame of whole snapshots of {header.channels} {header.dtype}"
        )
    samples = np.ndarray((count, *shape), dtype, payload[0])
    return Block(
        header.start, samples, header.centre_hz, header.utc_ns, header.flags, header.mean_of
    )


def _unpack_windows(header: Windows, payload: Frames, sensors: int) -> list[Item]:
    bins, odd = divmod(len(payload[0]), 8) if len(payload) == 2 else (0, 0)
    if odd or not bins or len(payload[1]) != 16 * len(header.rows) * bins * sensors**2:
        raise MalformedError("its frames are not of the sizes that its header implies")
    wavenumbers = _wavenumbers(bytes(payload[0]))
    shape = len(header.rows), bins, sensors, sensors
    covariances = np.ndarray(shape, _COVARIANCE, bytearray(payload[1]))
    if not (isfinite(np.vdot(covariances, covariances).real) or np.isfinite(covariances).all()):
        raise MalformedError("its arrays hold impossible values")
    items = []
    for index, (span, snapshots, independent, born_ns) in enumerate(header.rows):
        covariance = covariances[index]
        _check_span(span, sensors)
        items.append(Item(Window(span, covariance, snapshots, independent, wavenumbers), born_ns))
    return items if header.pseudo is None else _with_pseudo(items, header.pseudo, sensors)


def _with_pseudo(items: list[Item], data: bytes, sensors: int) -> list[Item]:
    if len(data) != 16 * len(items) * sensors**2 or len(items[0].value.wavenumbers) != 1:
        raise MalformedError("it does not hold one pseudo-covariance for each narrowband window")
    pseudo = np.ndarray((len(items), sensors, sensors), _COVARIANCE, bytearray(data))
    if not np.isfinite(pseudo).all():
        raise MalformedError("its arrays hold impossible values")
    return [
        Item(IqWindow.of(x.value, own), x.born_ns) for x, own in zip(items, pseudo, strict=True)
    ]


@lru_cache(maxsize=4)
def _wavenumbers(frame: bytes) -> Real:
    """They change only with a retune."""
    wavenumbers = np.frombuffer(frame, "<f8").astype(np.float64)
    if not 0 < wavenumbers.min() <= wavenumbers.max() < np.inf:
        raise MalformedError("its arrays hold impossible values")
    return wavenumbers


def _unpack_scan(header: Windows, payload: Frames, sensors: int) -> list[Item]:
    if header.scan is None or len(header.rows) != 1 or len(payload) != 3:
        raise MalformedError("it does not hold one window and the frame of its channels")
    (item,) = _unpack_windows(header, payload[:2], sensors)
    scan = unpack_scan(header.scan, header.bursts, payload[2], sensors)
    return [item._replace(value=ScanWindow.of(item.value, scan))]


def _unpack_results(header: AnyResults, sensors: int) -> list[Item]:
    weighed: Sequence[Any] = header.candidates or [None] * len(header.rows)
    if len(weighed) != len(header.rows):
        raise MalformedError("it does not hold one list of candidates for each row")
    items = []
    rows: Sequence[ResultRow | ExtendedRow] = header.rows
    try:
        marks = header.waveforms or [], header.bursts or [], header.curvatures or []
        weighed = with_marks(weighed, *marks)
        seen: list[Any] = [row[0].detections for row in rows]
        followed = [row[1] for row in rows]
        if header.detection_waves or header.echoes or header.track_waves or header.behind:
            seen = with_notes(seen, wave=header.detection_waves)
            followed = with_notes(
                followed, echo_of=header.echoes, wave=header.track_waves, behind_deg=header.behind
            )
    except IndexError:
        raise MalformedError("it marks a candidate or a track that it does not hold") from None
    for row, detections, tracks, candidates in zip(rows, seen, followed, weighed, strict=True):
        estimate, _, born_ns, spectrum = row
        if header.detection_waves:
            estimate = estimate._replace(detections=detections)
        _check_span(estimate.span, sensors)
        most = max(len(estimate.detections), len(candidates or ()))
        if most > MAX_CHANNELS or len(estimate.solver.status) > 32:
            raise MalformedError("an estimate is past the limits")
        items.append(Item(Result(estimate, tracks), born_ns, spectrum, candidates))
    return items


def _check_span(span: Span, sensors: int) -> None:
    if not (0 <= span.seq <= span.start < span.end <= MAX_INDEX and isfinite(span.time_s)):
        raise MalformedError("a window's span is impossible")
    if span.dead_channels and not 0 <= min(span.dead_channels) <= max(span.dead_channels) < sensors:
        raise MalformedError("a window names a channel that the array lacks")
