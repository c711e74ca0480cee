"""One pass over a stream that finds what is wrong with its channels, in constant memory."""

import hashlib
import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from pipeline.array.channels import WEAK
from pipeline.front.clipping import MOST_ROWS, clipped_values, is_pure
from pipeline.types import Block, Real, Samples

# A whole capture shows clipping that is too rare for any one window to prove.
_RARE = 0.005  # of the samples
_PILE_UP = 4  # a quantised tone is at its peak up to 2.4 times as often as one step below it
_LARGEST_POWER = 1e200  # so that sums of them are finite


@dataclass(frozen=True)
class Channel:
    level_db: float | None  # mean power relative to 1; None if there is none
    peak: float  # of the real and imaginary parts
    non_finite: int
    clipped: int  # values at a limit on which they pile up
    dead: bool  # constant, or far weaker than the others
    duplicate_of: int | None  # an earlier channel with the very same samples


@dataclass(frozen=True)
class Survey:
    samples: int
    start: int
    end: int
    utc_ns: int | None  # of the first sample
    gaps: int
    retunes: int
    non_finite_samples: int  # snapshots with NaN or infinity in any channel
    flagged_samples: dict[str, int]
    channels: tuple[Channel, ...]


class _Rail:
    """The two largest values seen, and how often each was."""

    def __init__(self) -> None:
        self._counts: Counter[float] = Counter()

    def add(self, values: Real) -> None:
        for _ in range(2):
            if (top := float(values.max(initial=0))) <= 0:
                break
            below = values[values < top]
            self._counts[top] += len(values) - len(below)
            values = below
        self._counts = Counter(dict(sorted(self._counts.items())[-2:]))

    @property
    def peak(self) -> float:
        return max(self._counts, default=0.0)

    @property
    def piled_up(self) -> int:
        if len(self._counts) < 2:
            return 0
        next_count, count = (self._counts[value] for value in sorted(self._counts))
        return count if count > next_count * _PILE_UP else 0


class _Meter:
    """What one channel has shown so far."""

    def __init__(self) -> None:
        self.finite = self.non_finite = 0
        self.norm = 0.0
        self.varies = False
        self.digest = hashlib.sha1(usedforsecurity=False)
        self.rails = [_Rail() for _ in range(4)]  # above and below, of I and of Q
        self._first: complex | None = None
        self._clipped = 0  # by a run's own test
        self._pure = True

    def add(self, samples: Samples) -> None:
        self.digest.update(samples.data)
        finite = samples[np.isfinite(samples)]
        self.finite += len(finite)
        self.non_finite += len(samples) - len(finite)
        if not len(finite):
            return
        self._first = finite[0] if self._first is None else self._first
        self.varies = self.varies or bool((finite != self._first).any())
        parts = finite.view(finite.real.dtype).astype(np.float64)
        for index, part in enumerate(parts.reshape(len(finite), -1).T):
            self.rails[2 * index].add(part)
            self.rails[2 * index + 1].add(-part)
        values = parts.view(np.complex128) if finite.dtype.kind == "c" else parts
        pieces = math.ceil(len(values) / MOST_ROWS)  # so that every value is examined
        windows = values[: len(values) // pieces * pieces].reshape(pieces, -1, 1)
        self._clipped += int(clipped_values(windows).sum())
        self._pure = self._pure and (not values.any() or is_pure(values))
        if self.peak:  # scaled, so that no square overflows
            self.norm = math.hypot(self.norm, self.peak * float(np.linalg.norm(parts / self.peak)))

    @property
    def peak(self) -> float:
        return max(rail.peak for rail in self.rails)

    @property
    def clipped(self) -> int:
        piled_up = sum(rail.piled_up for rail in self.rails)
        rare = piled_up < _RARE * self.finite and not self._pure
        return max(self._clipped, piled_up) if self._clipped or rare else 0

    @property
    def rms(self) -> float:
        return min(self.norm / math.sqrt(max(self.finite, 1)), 2 * self.peak)


def survey(blocks: Iterable[Block], channels: int) -> Survey:
    meters = [_Meter() for _ in range(channels)]
    flagged: Counter[str] = Counter()
    samples = gaps = retunes = non_finite = 0
    first = last = Block(0, np.empty((0, channels)))
    for block in blocks:
        if samples:
            gaps += block.start > last.end
            retunes += block.centre_hz not in (None, last.centre_hz)
        else:
            first = block
        for meter, channel in zip(meters, np.ascontiguousarray(block.samples.T), strict=True):
            meter.add(channel)
        non_finite += int((~np.isfinite(block.samples)).any(axis=1).sum())
        flagged.update(dict.fromkeys(block.flags, len(block.samples)))
        samples, last = samples + len(block.samples), block
    return Survey(
        samples=samples,
        start=first.start,
        end=last.end,
        utc_ns=first.utc_ns,
        gaps=gaps,
        retunes=retunes,
        non_finite_samples=non_finite,
        flagged_samples=dict(flagged),
        channels=_judge(meters),
    )


def survey_covariances(blocks: Iterable[Block], channels: int) -> Survey:
    """What their diagonals tell. A channel's peak is its largest rms amplitude in any of them."""
    totals, peaks, counts = np.zeros(channels), np.zeros(channels), np.zeros(channels)
    start, end = None, 0
    for block in blocks:
        powers = block.samples.diagonal(axis1=1, axis2=2).real
        known = (powers >= 0) & (powers < _LARGEST_POWER)
        powers = np.where(known, powers, 0.0)
        totals, counts = totals + powers.sum(axis=0), counts + known.sum(axis=0)
        peaks = np.maximum(peaks, powers.max(axis=0))
        start, end = block.start if start is None else start, block.end
    means = totals / np.maximum(counts, 1)
    dead = (means <= WEAK * np.median(means)).tolist()
    found = tuple(
        Channel(10 * math.log10(mean) if mean else None, math.sqrt(peak), 0, 0, weak, None)
        for mean, peak, weak in zip(means, peaks, dead, strict=True)
    )
    return Survey(end - (start or 0), start or 0, end, None, 0, 0, 0, {}, found)


def _judge(meters: list[_Meter]) -> tuple[Channel, ...]:
    weak_rms = math.sqrt(WEAK) * float(np.median([meter.rms for meter in meters]))
    any_varies = any(meter.varies for meter in meters)
    originals: dict[bytes, int] = {}
    channels = []
    for index, meter in enumerate(meters):
        dead = meter.rms <= weak_rms or (any_varies and not meter.varies)
        original = originals.setdefault(meter.digest.digest(), index)
        channel = Channel(
            level_db=20 * math.log10(meter.rms) if 0 < meter.rms < math.inf else None,
            peak=meter.peak,
            non_finite=meter.non_finite,
            clipped=meter.clipped,
            dead=dead,
            duplicate_of=original if original != index and meter.varies else None,
        )
        channels.append(channel)
    return tuple(channels)
