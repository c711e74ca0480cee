"""The spectrum's lobes, by region growing. A lobe is a stretch with one spatial signature.

A signature is measured, and owes nothing to the array's geometry or calibration. It is read in one
bin, the seed, and followed to both sides for as long as it lies in the bins' signal subspaces.
Bins that one waveform dominates are seeds first, since there a signature is seen by itself. So a
wide signal is found beside a narrow one and followed beneath it, and the narrow one is left over.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pipeline.kernels.jit import either, kernel, lean
from pipeline.scan.bins import Bins
from pipeline.types import Complex, Indices, Real

MAX_SEEDS = 512
# Distances between signatures are 1 − |uᴴv|². One transmitter's changes by this much across its
# band, which is what 4° make on a circle of 0.35 wavelengths' radius.
SAME_SIGNATURE = 0.01
LIKE_SIGNATURE = 0.1  # a receiver's own distortion has nearly the signature of its cause
SKIRT = 0.01  # of a transmitter's peak
VALLEY = 10**0.8  # a dip this deep parts two lobes; 64 frames of a flat spectrum vary by half of it

_ERRORS = 4.0  # times a measured signature's mean error, which it passes once in 10 000 times
_DOMINANT = 10.0  # times the others' power: the first eigenvector is then one waveform's signature
_FARTHEST = 0.5  # the greatest distance that is put down to noise
_SMOOTHING, _FAINT_SIGMAS = 7, 6.0  # bins; for following a lobe where no bin alone shows it
_FIRST_REACH = 96  # bins to either side of a seed
_LONGEST_GAP = 2  # bins in a row, in which a lobe may be absent


@dataclass(frozen=True, eq=False)
class Lobe:
    start: int  # its first bin
    power: Real  # in each of its bins, summed over the elements
    signature: Complex  # (M,), of unit norm, and at right angles to those `beneath`
    beneath: Complex  # (M, k), orthonormal: the signatures that were found in its seed before it
    error: float  # the most that noise has moved the signature

    @property
    def stop(self) -> int:
        return self.start + len(self.power)

    @cached_property
    def peak(self) -> float:
        return float(self.power.max())

    @cached_property
    def centre(self) -> float:
        return self.start + float(self.power @ np.arange(len(self.power)) / self.power.sum())

    def above(self, share: float) -> slice:
        """From the first to the last bin that has this share of its peak."""
        high = (self.power >= share * self.peak).nonzero()[0]
        return slice(self.start + int(high[0]), self.start + int(high[-1]) + 1)


def find_lobes(bins: Bins) -> tuple[list[Lobe], bool]:
    """The lobes, and whether that is all of them."""
    at = np.flatnonzero(bins.rank)
    at = at[np.argsort(-bins.values[at, 0], kind="stable")]
    unexplained, explained = bins.rank.copy(), np.zeros(len(bins.rank))  # waveforms; and power
    top = bins.values[:, 0] / _DOMINANT
    seeds = np.concatenate([at[_dominated(bins)[at]], at[np.argsort(bins.rank[at], kind="stable")]])
    dominant, lobes, grown = len(seeds) - len(at), list[Lobe](), 0
    place = -1
    while (place := _next_seed(seeds, place + 1, unexplained)) < len(seeds):
        seed, dominant_only = int(seeds[place]), place < dominant
        while unexplained[seed] > 0:
            known = []
            if explained[seed] > top[seed]:
                if dominant_only:
                    break
                known = [each.signature for each in lobes if each.start <= seed < each.stop]
            if (grown := grown + 1) > MAX_SEEDS:
                return lobes, False
            known = known[: bins.rank[seed] - unexplained[seed]]
            for lobe in _grow(bins, unexplained, seed, known):
                explained[lobe.start : lobe.stop] += lobe.power
                lobes.append(lobe)
    return lobes, True


@lean
def _next_seed(seeds: Indices, place: int, unexplained: Indices) -> int:
    while place < len(seeds) and unexplained[seeds[place]] <= 0:
        place += 1
    return place


def distances(lobes: list[Lobe]) -> Real:
    """Between signatures, beyond what noise explains, and apart from what lies beneath either."""
    signatures = np.array([each.signature for each in lobes])
    shares = np.abs(signatures.conj() @ signatures.T).astype(float) ** 2
    for row, lobe in zip(shares, lobes, strict=True):
        if lobe.beneath.size:
            hidden = (np.abs(signatures.conj() @ lobe.beneath) ** 2).sum(axis=1)
            row /= np.maximum(1 - hidden, LIKE_SIGNATURE)
    errors = np.array([each.error for each in lobes])
    return 1 - np.maximum(shares, shares.T) - errors - errors[:, None]


def _dominated(bins: Bins) -> NDArray[np.bool_]:
    return (bins.rank == 1) | (bins.values[:, 0] > _DOMINANT * bins.values[:, 1])


def signature_runs(bins: Bins) -> Indices:
    """A label for each bin, which is the same while one waveform dominates and its signature
    changes little from bin to bin. Echoes can turn it right round across a wide channel."""
    dominated = _dominated(bins)
    errors = _error(bins.values.shape[1], bins.frames, bins.values[:, 0] / bins.noise)
    steps = 1 - np.abs(np.vecdot(bins.vectors[:-1, :, 0], bins.vectors[1:, :, 0])) ** 2
    linked = dominated[:-1] & dominated[1:] & (steps < SAME_SIGNATURE + errors[:-1] + errors[1:])
    return np.concatenate([[0], np.cumsum(~linked)])


def upper_bound(bins: Bins, signature: Complex, where: slice | Indices) -> Real:
    """Capon's 1/(uᴴR⁻¹u): the most power, noise included, that can have this signature."""
    at = bins.indices(where)
    return _bounds(bins.covariance, bins.rank, bins.values, bins.vectors, signature, at)


@kernel
def _bounds(
    covariance: Complex,
    rank: Indices,
    values: Real,
    vectors: Complex,
    signature: Complex,
    at: Indices,
) -> Real:
    bounds = np.empty(len(at))
    for index, k in enumerate(at):
        inverse = 0.0
        for i in range(len(signature) if rank[k] else 0):
            inverse += _share(vectors[k], i, signature) / values[k, i]
        bounds[index] = 1 / inverse if rank[k] else _beam(covariance[k], signature)
    return bounds


@lean
def _beam(covariance: Complex, signature: Complex) -> float:
    """uᴴ·R·u"""
    power = 0.0
    for m in range(len(signature)):
        image = np.complex64(0)
        for n in range(len(signature)):
            image += covariance[m, n] * signature[n]
        power += (signature[m].conjugate() * image).real
    return power


@lean
def _share(vectors: Complex, i: int, signature: Complex) -> float:
    """|v_iᴴ·u|², for column i."""
    product = np.complex64(0)
    for m in range(len(signature)):
        product += vectors[m, i].conjugate() * signature[m]
    return float(product.real**2 + product.imag**2)


@either
def _error(sensors: int, frames: int, ratio: Any) -> Any:
    """How far noise may move an eigenvector whose eigenvalue is `ratio` times the noise."""
    return _ERRORS * (sensors - 1) / frames * ratio / np.maximum(ratio - 1, 1e-3) ** 2


def _grow(
    bins: Bins, unexplained: NDArray[np.int64], seed: int, known: list[Complex]
) -> list[Lobe]:
    """The lobes around a seed, whose waveforms are taken off `unexplained`."""
    rank = int(bins.rank[seed])
    space, values = bins.vectors[seed, :, :rank], bins.values[seed, :rank]
    signature, beneath = space[:, 0].copy(), space[:, :0]
    if known:
        axes = np.linalg.qr(space.conj().T @ np.transpose(known), "complete").Q
        beneath, rest = space @ axes[:, : len(known)], axes[:, len(known) :]
        strongest = np.linalg.eigh(rest.conj().T * values @ rest).eigenvectors[:, -1]
        signature = (space @ rest @ strongest).astype(np.complex64)
    level = upper_bound(bins, signature, slice(seed, seed + 1))[0] / bins.noise[seed]
    error = min(float(_error(len(signature), bins.frames, max(level, bins.limit))), _FARTHEST)

    reach, count = _FIRST_REACH, len(unexplained)
    while True:
        where = slice(max(seed - reach, 0), min(seed + reach, count))
        eigen = bins.values[where], bins.vectors[where], bins.frames, bins.limit
        power, member = _along(
            bins.covariance[where],
            bins.rank[where],
            bins.noise[where],
            *eigen,
            signature,
            SAME_SIGNATURE + error,
            bool(known),
        )
        power[member & (unexplained[where] <= 0)] = 0.0
        member[seed - where.start] = True
        power[seed - where.start] = max(power[seed - where.start], bins.noise[seed])
        first, last = _run(power, seed - where.start)
        if (first > _LONGEST_GAP or not where.start) and (
            last < len(power) - _LONGEST_GAP or where.stop == count
        ):
            break
        reach *= 4

    start, power, member = where.start + first, power[first:last], member[first:last]
    if len(gaps := np.flatnonzero(power == 0)):
        seen = np.flatnonzero(power)
        most = upper_bound(bins, signature, start + gaps) - bins.noise[start + gaps]
        power[gaps] = np.clip(most, 0.0, np.interp(gaps, seen, power[seen]))
    edges = [0, *_valleys(power + bins.noise[start : start + len(power)]), len(power)]
    lobes = []
    for low, high in pairwise(edges):
        # An outer lobe may be the edge of a neighbour, which its own seed will show whole.
        inner = low > 0 and high < len(power) and member[low:high].any()
        if inner or low <= seed - start < high:
            unexplained[start + low : start + high] -= member[low:high]
            lobes.append(Lobe(start + low, power[low:high], signature, beneath, error))
    return lobes


@kernel
def _along(
    covariance: Complex,
    rank: Indices,
    noise: Real,
    values: Real,
    vectors: Complex,
    frames: int,
    limit: float,
    signature: Complex,
    tolerance: float,
    projected: bool,
) -> tuple[Real, NDArray[np.bool_]]:
    """The power that has this signature in each bin, or 0; and where it is one of the waveforms."""
    count, sensors = values.shape
    power, ratio, member = np.zeros(count), np.empty(count), np.zeros(count, np.bool_)
    for k in range(count):
        outside, clear, inverse, plain = 1.0, 0.0, 1e-300, 0.0
        for i in range(rank[k]):
            share = _share(vectors[k], i, signature)
            outside, plain = outside - share, plain + share * values[k, i]
            if share > tolerance:
                clear, inverse = clear + share, inverse + share / values[k, i]
        # Capon's estimate within the signal subspace, which nulls the bin's other waveforms.
        level = clear / inverse
        error = _error(sensors, frames, level / noise[k])
        if rank[k] and outside <= min(tolerance + error, _FARTHEST):
            # Where it is projected, what lies beneath is nulled already.
            power[k] = max((plain if projected else level) - noise[k], 0.0)
            member[k], ratio[k] = True, limit
            continue
        # Elsewhere it may be too faint to count as a waveform, and still raise the noise along it.
        beam = 0.0 if rank[k] else _beam(covariance[k], signature)
        for i in range(rank[k], sensors if rank[k] else 0):
            beam += _share(vectors[k], i, signature) * values[k, i]
        beam /= max(outside, tolerance)
        others = sensors - rank[k] - 1
        floor = (noise[k] * (others + 1) - beam) / others if others > 0 else beam
        ratio[k] = beam / max(floor, noise[k] / limit)
    least = 1 + _FAINT_SIGMAS / math.sqrt(_SMOOTHING * frames)
    for k in range(count):
        if not member[k] and ratio[k] > least:
            around = ratio[max(k - _SMOOTHING // 2, 0) : k + _SMOOTHING // 2 + 1]
            power[k] = (ratio[k] - 1) * noise[k] if around.sum() > _SMOOTHING * least else 0.0
    return power, member


@lean
def _run(power: Real, at: int) -> tuple[int, int]:
    """The stretch around `at` in which the power is never 0 for longer than `_LONGEST_GAP`."""
    first = last = at
    for k in range(at, -1, -1):
        first = k if power[k] > 0 and first - k <= _LONGEST_GAP + 1 else first
    for k in range(at, len(power)):
        last = k if power[k] > 0 and k - last <= _LONGEST_GAP + 1 else last
    return first, last + 1


def _valleys(level: Real) -> list[int]:
    """Where the level lies `VALLEY` below a peak on either side, once between each two peaks."""
    found, pending = [], [(0, len(level))]
    while pending:
        low, high = pending.pop()
        part = level[low:high]
        lower_peak = np.minimum(
            np.maximum.accumulate(part), np.maximum.accumulate(part[::-1])[::-1]
        )
        deepest = int((lower_peak / part).argmax())
        if lower_peak[deepest] >= VALLEY * part[deepest]:
            found.append(low + deepest)
            pending += [(low, low + deepest + 1), (low + deepest, high)]
    return sorted(found)
