"""Which humps are one transmitter's.

Humps with different signatures never are. Those on one bearing are if something ties them:

- they overlap, or their centres are closer than any two channels;
- no valley parts them, or only a notch too narrow for a guard band (OFDM's empty subcarrier);
- their powers are complementary from frame to frame (FSK), or are keyed together (a pulse);
- they are a symmetric comb of lines (modulation by a tone);
- or the weaker is a sideband of the stronger: modulation, phase noise and distortion all put the
  same power on its other side.
"""

import itertools
import math
from collections.abc import Iterator
from functools import cache

import numpy as np
from numpy.typing import NDArray

from pipeline.scan.bins import Bins
from pipeline.scan.filterbank import Spectra
from pipeline.scan.humps import SAME_SIGNATURE, VALLEY, Hump, upper_bound
from pipeline.types import Complex, Real

# A receiver's own distortion has nearly, but not quite, the signature of its cause.
_LIKE_SIGNATURE = 0.1
_CLOSEST_BINS = 8  # 4.7 kHz by default; the narrowest channels in use are 6.25 kHz apart
_NOTCH = 0.07  # of the narrower side's width; guard bands take a tenth of a channel or more
_MOST_TONES = 8  # of FSK
_TIED_SIGMAS = 5.0  # of Fisher's z, for a correlation between two humps' powers
_KEYED_OFF = 0.1  # of a pulse's power, between pulses
_LINE_BINS = 3  # hold nearly all of a line's power
_HIGHEST_TONE_HZ = 20e3
_TWIN = 10**0.15  # two lines of one modulation differ by less
_SKIRT = 0.01  # of a transmitter's peak
_FAINT = 10.0  # times the noise, below which a hump's power from frame to frame is mostly noise


def group_humps(
    humps: list[Hump], bins: Bins, spectra: Spectra, order: NDArray[np.int64], bin_hz: float
) -> list[list[Hump]]:
    """Each transmitter's humps. Bin k of `bins` is bin `order[k]` of `spectra`."""
    return _Grouping(humps, bins, spectra, order, bin_hz).groups() if humps else []


class _Grouping:
    def __init__(
        self,
        humps: list[Hump],
        bins: Bins,
        spectra: Spectra,
        order: NDArray[np.int64],
        bin_hz: float,
    ) -> None:
        self._humps = humps = sorted(humps, key=lambda each: each.centre)
        self._bins, self._spectra, self._order = bins, spectra, order
        self._tone_bins = _HIGHEST_TONE_HZ / bin_hz
        self._centres = np.array([each.centre for each in humps])
        self._peaks = np.array([each.power.max() for each in humps])
        self._powers = np.array([each.power.sum() for each in humps])
        self._cores = [_core(each) for each in humps]
        self._distances = _distances(humps)
        self._labels = np.arange(len(humps))
        self._tied = math.tanh(_TIED_SIGMAS / math.sqrt(bins.frames - 3))
        self._whitening = np.linalg.inv(bins.colouring).astype(np.complex64)
        self._own_envelope = cache(lambda i: self._envelope(humps[i].signature, self._cores[i]))

    def groups(self) -> list[list[Hump]]:
        for i, j in self._neighbours(_LIKE_SIGNATURE):
            if self._continues(i, j):
                self._join(i, j)
        chains = self._chains()
        for chain in chains:
            for i, j in itertools.pairwise(chain):
                if self._close(i, j) or self._notched(i, j):
                    self._join(i, j)
            self._join_combs(chain)
        self._join_sidebands()
        for chain in chains:
            self._join_keyed(chain)
        groups: dict[int, list[Hump]] = {}
        for label, hump in zip(self._labels.tolist(), self._humps, strict=True):
            groups.setdefault(label, []).append(hump)
        return list(groups.values())

    def _join(self, *members: int) -> None:
        for other in members[1:]:
            self._labels[self._labels == self._labels[other]] = self._labels[members[0]]

    def _neighbours(self, tolerance: float) -> Iterator[tuple[int, int]]:
        """Each hump, with the next one up in frequency that has its signature."""
        above = np.triu(self._distances <= tolerance, 1)
        for i in np.flatnonzero(above.any(axis=1)).tolist():
            yield i, int(above[i].argmax())

    def _chains(self) -> list[list[int]]:
        """The humps of each bearing that has several, by frequency."""
        chains: dict[int, list[int]] = {}  # by their last
        for i, j in self._neighbours(SAME_SIGNATURE):
            if j not in chains:
                chains[j] = [*chains.pop(i, [i]), j]
            else:
                chains[j] = sorted({*chains[j], *chains.pop(i, [i])})
        return list(chains.values())

    def _continues(self, i: int, j: int) -> bool:
        """Whether one spectrum may run from the one into the other: its signature has drifted, or
        a stronger signal hides it in between."""
        low, high = self._cores[i], self._cores[j]
        if low.stop > high.start + 2:
            return bool(self._distances[i, j] <= SAME_SIGNATURE)
        between = slice(low.stop - 3, high.start + 3)
        if between.start < 0 or not self._bins.rank[between].all():
            return False
        halves = [upper_bound(self._bins, self._humps[k].signature, between) for k in (i, j)]
        # A signature's own error hides from Capon's estimate all that is far above the noise.
        most = self._bins.noise[between] / SAME_SIGNATURE
        level = np.minimum(min(self._peaks[i], self._peaks[j]), most)
        alike = max(self._peaks[[i, j]]) < VALLEY * min(self._peaks[[i, j]])
        return bool(alike and (np.maximum(*halves) * VALLEY > level).all())

    def _close(self, i: int, j: int) -> bool:
        return bool(self._centres[j] - self._centres[i] < _CLOSEST_BINS)

    def _notched(self, i: int, j: int) -> bool:
        low, high = self._cores[i], self._cores[j]
        narrower = min(low.stop - low.start, high.stop - high.start)
        alike = max(self._peaks[[i, j]]) < 2 * min(self._peaks[[i, j]])
        return bool(alike and high.start - low.stop + 1 < _NOTCH * narrower)

    def _is_line(self, i: int) -> bool:
        return self._cores[i].stop - self._cores[i].start <= _LINE_BINS

    def _join_combs(self, chain: list[int]) -> None:
        """Lines at a tone's spacing, one of which may be missing, with a twin for each."""
        lines = np.array([i for i in chain if self._is_line(i)], int)
        breaks = np.flatnonzero(np.diff(self._centres[lines]) > 2 * self._tone_bins) + 1
        for comb in np.split(lines, breaks):
            if len(comb) < 3:
                continue
            centres, powers = self._centres[comb], self._powers[comb]
            middle = centres @ powers / powers.sum()
            placed = np.abs(centres[:, None] + centres - 2 * middle) < 1.5
            twinned = (placed & (np.abs(np.log(powers[:, None] / powers)) < math.log(_TWIN))).any(1)
            if twinned.sum() >= 3 and powers[twinned].sum() > (1 - _SKIRT) * powers.sum():
                self._join(*comb[twinned].tolist())

    def _join_keyed(self, chain: list[int]) -> None:
        """Consecutive transmitters whose powers add up to a constant, or stop and start as one."""
        strongest: dict[int, list[int]] = {}
        for i in chain:
            strongest.setdefault(int(self._labels[i]), []).append(i)
        if len(strongest) < 2:
            return
        parts = list(strongest.values())
        envelopes = np.array([sum(self._own_envelope(i) for i in self._main(p)) for p in parts])
        for first in range(len(parts) - 1):
            for last in range(first + 2, min(first + _MOST_TONES, len(parts)) + 1):
                if self._one_envelope(envelopes[first:last]):
                    self._join(*(part[0] for part in parts[first:last]))

    def _main(self, part: list[int]) -> list[int]:
        return [i for i in part if self._powers[i] >= _SKIRT * self._powers[part].max()]

    def _one_envelope(self, envelopes: Real) -> bool:
        total = envelopes.sum(axis=0)
        if total.min() > _KEYED_OFF * total.max():
            return bool((_correlation(envelopes, total - envelopes) < -self._tied).all())
        if len(envelopes) > 2:
            return False
        on = total > 2 * _KEYED_OFF * total.max()
        # Each must be silent whenever the pair is, and heard about as long as the pair is.
        shares = envelopes[:, on].mean(axis=1) / envelopes.max(axis=1)
        silent = np.median(envelopes[:, ~on], axis=1) < _KEYED_OFF * envelopes[:, on].mean(axis=1)
        together = _correlation(envelopes[:1], envelopes[1:])[0] > self._tied
        tied = math.tanh(_TIED_SIGMAS / math.sqrt(max(on.sum() - 3, 1))) ** 2
        shifted = _correlation(envelopes[:1, on], envelopes[1:, on])[0] < -tied
        return bool(silent.all() and (shares > _KEYED_OFF).all() and (together or shifted))

    def _join_sidebands(self) -> None:
        hosts: list[int] = []  # the strongest hump of each transmitter so far
        for i in np.argsort(-self._peaks, kind="stable").tolist():
            if any(self._labels[host] == self._labels[i] for host in hosts):
                continue
            near = [host for host in hosts if self._distances[i, host] <= _LIKE_SIGNATURE]
            for host in near:
                if self._is_sideband(i, host):
                    self._join(host, i)
                    break
            else:
                hosts.append(i)

    def _is_sideband(self, i: int, host: int) -> bool:
        bins, hump, core = self._bins, self._humps[i], self._cores[i]
        skirt = self._peaks[i] < _SKIRT * self._peaks[host]
        if not skirt and self._distances[i, host] > SAME_SIGNATURE:
            return False
        kin = np.flatnonzero(self._labels == self._labels[host])
        middle = self._centres[kin] @ self._powers[kin] / self._powers[kin].sum()
        if core.start < middle < core.stop:  # a pedestal, whose halves are each other's twins
            return bool(skirt and abs(self._centres[i] - middle) < (core.stop - core.start) / 8)
        first = round(2 * middle - (core.stop - 1))
        mirror = slice(first, first + core.stop - core.start)
        if mirror.start < 0 or mirror.stop > len(bins.rank):
            return False
        own = upper_bound(bins, hump.signature, core).sum()
        ratio = upper_bound(bins, hump.signature, mirror).sum() / own
        if ratio < 1 / VALLEY:
            return False
        if skirt and ratio > 1 / 2 and own < _FAINT * bins.noise[core].sum():
            return True
        twin = self._envelope(hump.signature, mirror)
        if _correlation(self._own_envelope(i)[None], twin[None])[0] > self._tied:
            return True
        near = np.abs(self._centres[kin] - self._centres[i]).min() < self._tone_bins
        balance = abs(math.log(twin.sum() / self._own_envelope(i).sum()))
        return bool(self._is_line(i) and (skirt or near) and balance < 2 * math.log(_TWIN))

    def _envelope(self, signature: Complex, where: slice) -> Real:
        """The power along a signature in these bins, frame by frame."""
        beams = self._spectra[self._order[where]] @ (signature.conj() @ self._whitening)
        return np.vecdot(beams.T, beams.T).real.astype(float) + 1e-300


def _core(hump: Hump) -> slice:
    """From the first to the last bin that is no valley."""
    high = np.flatnonzero(hump.power * VALLEY >= hump.power.max())
    return slice(hump.start + int(high[0]), hump.start + int(high[-1]) + 1)


def _distances(humps: list[Hump]) -> Real:
    """Between signatures, beyond what noise explains, and apart from what lies beneath either."""
    signatures = np.array([each.signature for each in humps])
    shares = np.abs(signatures.conj() @ signatures.T).astype(float) ** 2
    for row, hump in zip(shares, humps, strict=True):
        if hump.beneath.size:
            hidden = (np.abs(signatures.conj() @ hump.beneath) ** 2).sum(axis=1)
            row /= np.maximum(1 - hidden, _LIKE_SIGNATURE)
    errors = np.array([each.error for each in humps])
    return 1 - np.maximum(shares, shares.T) - errors - errors[:, None]


def _correlation(these: Real, those: Real) -> Real:
    """Pearson's, row by row."""
    these, those = (each - each.mean(axis=1, keepdims=True) for each in (these, those))
    scale = np.sqrt(np.vecdot(these, these) * np.vecdot(those, those))
    return np.vecdot(these, those) / (scale + 1e-300)
