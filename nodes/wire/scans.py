"""A scan's channels, to and from the further frame of a message that holds one window."""

import numpy as np

from nodes.wire.codec import MalformedError
from nodes.wire.echoes import BurstRow
from nodes.wire.headers import ScanRow
from pipeline.types import Burst, Channel, Scan

Bursts = list[BurstRow | None] | None


def pack_scan(scan: Scan) -> tuple[ScanRow, Bursts, bytes]:
    """For each channel, the frame has the rows of its covariance, `own` and `beneath`."""
    rows = [
        (
            *each[:3],
            each.snapshots,
            each.independent,
            len(each.own),
            len(each.beneath),
            each.doubtful,
        )
        for each in scan.channels
    ]
    arrays = [part for each in scan.channels for part in (each.covariance, each.own, each.beneath)]
    frame = b"".join(np.asarray(part, "<c16").tobytes() for part in arrays)
    return (scan.noise_var, rows), [each.burst for each in scan.channels], frame


def unpack_scan(row: ScanRow, bursts: Bursts, frame: bytes, sensors: int) -> Scan:
    noise_var, rows = row
    if bursts and len(bursts) != len(rows):
        raise MalformedError("it does not hold one burst for each channel")
    heights = [height for *_, own, beneath, _ in rows for height in (sensors, own, beneath)]
    if len(frame) != 16 * sensors * sum(heights):
        raise MalformedError("its frames are not of the sizes that its header implies")
    values = np.frombuffer(frame, "<c16").astype(np.complex128).reshape(-1, sensors)
    if not np.isfinite(values).all():
        raise MalformedError("its arrays hold impossible values")
    parts = iter(np.split(values, np.cumsum(heights, dtype=int)))
    channels = [
        Channel(*each[:3], next(parts), *each[3:5], next(parts), next(parts), each[7])
        for each in rows
    ]
    for index, burst in enumerate(bursts or ()):
        channels[index] = channels[index]._replace(burst=burst and Burst(*burst))
    return Scan(tuple(channels), noise_var)
