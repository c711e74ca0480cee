"""The places and times of blocks within a stream."""

from dataclasses import replace

from pipeline.types import Block

BLOCK_BYTES = 1 << 20


def later(utc_ns: int | None, samples: int, sample_rate_hz: float | None) -> int | None:
    """The time `samples` after `utc_ns`, where it can be known."""
    if utc_ns is None or samples == 0:
        return utc_ns
    return utc_ns + round(samples * 1e9 / sample_rate_hz) if sample_rate_hz else None


def after_outage(end: int, outage_s: float, samples: int, sample_rate_hz: float | None) -> int:
    """Where a block of `samples` begins that came `outage_s` after `end`: past a gap, always."""
    return end + max(round(min(outage_s * (sample_rate_hz or 0), 2**48)) - samples, 1)


def placed(block: Block, start: int, utc_ns: int | None) -> Block:
    """The same samples at another index and time."""
    if start == block.start and utc_ns == block.utc_ns:
        return block
    return Block(start, block.samples, block.centre_hz, utc_ns, block.flags, block.mean_of)


def cut(block: Block, start: int, stop: int, sample_rate_hz: float | None) -> Block:
    """The part of a block from stream index `start` to `stop`, which must lie within it."""
    if start == block.start and stop == block.end:
        return block
    skipped, step = start - block.start, block.mean_of or 1
    return replace(
        block,
        start=start,
        samples=block.samples[skipped // step : (stop - block.start) // step],
        utc_ns=later(block.utc_ns, skipped, sample_rate_hz),
    )
