"""The spectrum's lobes, by region growing. A lobe is a stretch with one spatial signature.

A signature is measured, and owes nothing to the array's geometry or calibration. It is read in one
bin, the seed, and followed to both sides for as long as it lies in the bins' signal subspaces.
Bins that one waveform dominates are seeds first, since there a signature is seen by itself. So a
wide signal is found beside a narrow one and followed beneath it, and the narrow one is left over.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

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


class Lobe(NamedTuple):
    start: int  # its first bin
    power: Real  # in each of its bins, summed over the elements
    signature: Complex  # (M,), of unit norm, and at right angles to those `beneath`
    beneath: Complex  # (M, k), orthonormal: the signatures that were found in its seed before it
    error: float  # the most that noise has moved the signature

    @property
    def stop(self) -> int:
        return self.start + len(self.power)

    @property
    def centre(self) -> float:
        return self.start + float(self.power @ np.arange(len(self.power)) / self.power.sum())

    def above(self, share: float) -> slice:
        """From the first to the last bin that has this share of its peak."""
        high = np.flatnonzero(self.power >= share * self.power.max())
        return slice(self.start + int(high[0]), self.start + int(high[-1]) + 1)


def find_lobes(bins: Bins) -> tuple[list[Lobe], bool]:
    """The lobes, and whether that is all of them."""
    at = np.flatnonzero(bins.rank)
    at = at[np.argsort(-bins.values[at, 0], kind="stable")]
    unexplained, explained = bins.rank.copy(), np.zeros(len(bins.rank))  # waveforms; and power
    top = bins.values[:, 0] / _DOMINANT
    order = [(seed, True) for seed in at[_dominated(bins)[at]].tolist()]
    order += [(seed, False) for seed in at[np.argsort(bins.rank[at], kind="stable")].tolist()]
    lobes: list[Lobe] = []
    seeds = 0
    for seed, dominant_only in order:
        while unexplained[seed] > 0:
            known = []
            if explained[seed] > top[seed]:
                if dominant_only:
                    break
                known = [each.signature for each in lobes if each.start <= seed < each.stop]
            if (seeds := seeds + 1) > MAX_SEEDS:
                return lobes, False
            known = known[: bins.rank[seed] - unexplained[seed]]
            for lobe in _grow(bins, unexplained, seed, known):
                explained[lobe.start : lobe.stop] += lobe.power
                lobes.append(lobe)
    return lobes, True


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
    dominated, errors = _dominated(bins), _error(bins, bins.values[:, 0] / bins.noise)
    steps = 1 - np.abs(np.vecdot(bins.vectors[:-1, :, 0], bins.vectors[1:, :, 0])) ** 2
    linked = dominated[:-1] & dominated[1:] & (steps < SAME_SIGNATURE + errors[:-1] + errors[1:])
    return np.concatenate([[0], np.cumsum(~linked)])


def upper_bound(bins: Bins, signature: Complex, where: slice | Indices) -> Real:
    """Capon's 1/(uᴴR⁻¹u): the most power, noise included, that can have this signature."""
    shares, held = _shares(bins, signature, where), bins.rank[where] > 0
    bound = _beam(bins, signature, where)
    bound[held] = 1 / (shares[held] / bins.values[where][held]).sum(axis=1)
    return bound


def _beam(bins: Bins, signature: Complex, where: slice | Indices) -> Real:
    weights = np.outer(signature.conj(), signature).ravel()
    return (bins.covariance[where].reshape(-1, len(weights)) @ weights).real.astype(float)


def _shares(bins: Bins, signature: Complex, where: slice | Indices) -> Real:
    """|v_iᴴu|² for each bin's eigenvectors."""
    return np.abs(np.einsum("kmi,m->ki", bins.vectors[where], signature.conj())) ** 2


def _error(bins: Bins, ratio: Real) -> Real:
    """How far noise may move an eigenvector whose eigenvalue is `ratio` times the noise."""
    sensors = bins.values.shape[1]
    return _ERRORS * (sensors - 1) / bins.frames * ratio / np.maximum(ratio - 1, 1e-3) ** 2


def _grow(
    bins: Bins, unexplained: NDArray[np.int64], seed: int, known: list[Complex]
) -> list[Lobe]:
    """The lobes around a seed, whose waveforms are taken off `unexplained`."""
    rank = int(bins.rank[seed])
    space, values = bins.vectors[seed, :, :rank], bins.values[seed, :rank]
    signature, beneath = space[:, 0], space[:, :0]
    if known:
        axes = np.linalg.qr(space.conj().T @ np.transpose(known), "complete").Q
        beneath, rest = space @ axes[:, : len(known)], axes[:, len(known) :]
        strongest = np.linalg.eigh(rest.conj().T * values @ rest).eigenvectors[:, -1]
        signature = (space @ rest @ strongest).astype(np.complex64)
    level = upper_bound(bins, signature, slice(seed, seed + 1)) / bins.noise[seed]
    error = min(float(_error(bins, np.maximum(level, bins.limit))[0]), _FARTHEST)

    reach, count = _FIRST_REACH, len(unexplained)
    while True:
        where = slice(max(seed - reach, 0), min(seed + reach, count))
        power, member = _along(bins, where, signature, SAME_SIGNATURE + error, bool(known))
        power[member & (unexplained[where] <= 0)] = 0.0
        member[seed - where.start] = True
        power[seed - where.start] = max(power[seed - where.start], bins.noise[seed])
        first, last = _run(power > 0, seed - where.start)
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


def _along(
    bins: Bins, where: slice, signature: Complex, tolerance: float, projected: bool
) -> tuple[Real, NDArray[np.bool_]]:
    """The power that has this signature in each bin, or 0; and where it is one of the waveforms."""
    rank, noise, values = bins.rank[where], bins.noise[where], bins.values[where]
    sensors = values.shape[1]
    shares, signal = _shares(bins, signature, where), np.arange(sensors) < rank[:, None]
    inside = shares * signal
    outside = 1 - inside.sum(axis=1)
    # Capon's estimate within the signal subspace, which nulls the bin's other waveforms.
    clear = inside * (inside > tolerance)
    level = clear.sum(axis=1) / ((clear / (values + 1e-300)).sum(axis=1) + 1e-300)
    member = (rank > 0) & (
        outside <= np.minimum(tolerance + _error(bins, level / noise), _FARTHEST)
    )
    if projected:  # what lies beneath is nulled already, and shares its waveform with nothing
        level = (inside * values).sum(axis=1)

    # Elsewhere it may be too faint to count as a waveform, and still raise the noise along it.
    beam = np.where(
        rank > 0, ((shares - inside) * values).sum(axis=1), _beam(bins, signature, where)
    )
    beam /= np.maximum(outside, tolerance)
    others = sensors - rank - 1
    floor = np.where(others > 0, (noise * (others + 1) - beam) / np.maximum(others, 1), beam)
    ratio = np.where(member, bins.limit, beam / np.maximum(floor, noise / bins.limit))
    smooth = np.convolve(ratio, np.ones(_SMOOTHING) / _SMOOTHING, "same")
    faint = np.minimum(smooth, ratio) > 1 + _FAINT_SIGMAS / math.sqrt(_SMOOTHING * bins.frames)
    power = np.where(member, level - noise, faint * (ratio - 1) * noise)
    return np.maximum(power, 0.0), member


def _run(present: NDArray[np.bool_], at: int) -> tuple[int, int]:
    """The stretch around `at` that has no gap longer than `_LONGEST_GAP`."""
    places = np.flatnonzero(present)
    breaks = np.flatnonzero(np.diff(places) > _LONGEST_GAP + 1)
    index = int(places[breaks].searchsorted(at))
    first = places[breaks[index - 1] + 1] if index else places[0]
    return int(first), int(places[breaks[index]] if index < len(breaks) else places[-1]) + 1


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
