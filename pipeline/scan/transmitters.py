"""Clustering the lobes into transmitters.

Lobes with different signatures are not, unless the one drifts into the other. Those on one bearing
are if something ties them:

- they overlap, or their centres are closer than any two channels;
- no valley parts them, or only a notch too narrow for a guard band (OFDM's empty subcarrier);
- they are a symmetric comb of lines whose phases are locked (modulation by a tone);
- they are evenly spaced lines whose phases are locked (a fast sweep, or any periodic waveform);
- they are bursts that take turns (a hopper);
- their powers are complementary from frame to frame (FSK), or are keyed together (a pulse);
- or the weaker is a sideband of the stronger. Modulation, phase noise and distortion all put the
  same power on its other side, and the two rise and fall together.
"""

import math
from collections.abc import Callable
from functools import cache
from itertools import pairwise

import numpy as np

from pipeline.scan.bins import Bins
from pipeline.scan.bursts import Timing, hoppers, tones
from pipeline.scan.envelopes import Envelopes, is_modulated, one_envelope, rise_together
from pipeline.scan.lines import FEWEST_HARMONICS, grid_step, is_modulation, is_periodic
from pipeline.scan.lobes import (
    LIKE_SIGNATURE,
    SAME_SIGNATURE,
    SKIRT,
    VALLEY,
    Lobe,
    distances,
    signature_runs,
    upper_bound,
)
from pipeline.scan.skirts import Transmitter
from pipeline.types import Complex, Indices, Real

_CLOSEST_BINS = 8  # 4.7 kHz by default; the narrowest channels in use are 6.25 kHz apart
_NOTCH = 0.07  # of the narrower side's width; guard bands take a tenth of a channel or more
_MOST_TONES, _WIDEST_SHIFT_HZ = 8, 250e3  # of FSK
_LINE_BINS = 3  # hold nearly all of a line's power
_HIGHEST_TONE_HZ = 20e3
_BALANCED = math.log(1.5)  # the upper and lower sidebands of one modulation differ by less
_FAINT = 10.0  # times the noise, below which a lobe's power from frame to frame is mostly noise
_NEXT_LOBE = 4  # widths away, at most
_GUARD = 0.4  # of a lobe's width: the null between two lobes is narrower
_TAIL = 1.5  # times as far out as a skirt is seen, it may show again
_CONCENTRIC = 1 / 8  # of a pedestal's width, by which it may be off its transmitter's middle


def cluster_lobes(
    lobes: list[Lobe], bins: Bins, envelopes: Envelopes, bin_hz: float
) -> list[Transmitter]:
    return _Clustering(lobes, bins, envelopes, bin_hz).groups() if lobes else []


class _Clustering:
    """Lobes are known by their place in frequency order, and a group's share a label."""

    def __init__(self, lobes: list[Lobe], bins: Bins, envelopes: Envelopes, bin_hz: float) -> None:
        self._lobes = lobes = sorted(lobes, key=lambda each: each.centre)
        self._bins, self._envelopes = bins, envelopes
        self._tone_bins, self._shift_bins = _HIGHEST_TONE_HZ / bin_hz, _WIDEST_SHIFT_HZ / bin_hz
        self._centres = np.array([each.centre for each in lobes])
        self._peaks = np.array([each.peak for each in lobes])
        self._powers = np.array([each.power.sum() for each in lobes])
        self._cores = [each.above(1 / VALLEY) for each in lobes]
        self._widths = np.array([core.stop - core.start for core in self._cores])
        self._distances = distances(lobes)
        self._labels = np.arange(len(lobes))
        self._envelope = cache(
            lambda i: envelopes(
                lobes[i].signature, lobes[i].above(SKIRT), float(self._peaks[i]) / VALLEY
            )
        )
        self._timing = cache(lambda own: Timing([lobes[i] for i in own], bins, envelopes))

    def groups(self) -> list[Transmitter]:
        self._join_runs()
        for i, j in self._neighbours(LIKE_SIGNATURE):
            if self._continues(i, j):
                self._join(i, j)
        for i, j in self._neighbours(SAME_SIGNATURE):
            if self._centres[j] - self._centres[i] < _CLOSEST_BINS or self._notched(i, j):
                self._join(i, j)
        keyed = list(self._join_sets(tones))
        no_tone = ~np.isin(self._labels, keyed)
        hops = self._join_sets(hoppers)
        # The strongest lobe of each transmitter in turn takes what is tied to it.
        free = ~np.isin(self._labels, list(hops))
        for main in np.argsort(-self._peaks, kind="stable").tolist():
            if not free[main]:
                continue
            alike = np.flatnonzero(free & (self._distances[main] <= LIKE_SIGNATURE))
            if (self._labels[alike] != self._labels[main]).any():
                same = alike[self._distances[main, alike] <= SAME_SIGNATURE]
                self._join_comb(main, same[no_tone[same]])
                for share in SKIRT, 1 / VALLEY:  # weak lines may have a finer grid, or none
                    self._join_harmonics(main, same, share)
                self._join_keyed(main, alike)
                self._join_sidebands(main, alike)
            free[self._members(main)] = False
        return [
            Transmitter([self._lobes[i] for i in own], False, self._timing(own).burst(count))
            for label in np.unique(self._labels).tolist()
            for own, count in [(tuple(self._members(label).tolist()), hops.get(label, 1))]
        ]

    def _members(self, i: int) -> Indices:
        return (self._labels == self._labels[i]).nonzero()[0]

    def _join(self, first: int, *others: int) -> None:
        for other in others:
            self._labels[self._members(other)] = self._labels[first]

    def _neighbours(self, tolerance: float) -> list[tuple[int, int]]:
        """Each lobe, with the next one up in frequency that has its signature."""
        above = np.triu(self._distances <= tolerance, 1)
        return [(i, int(above[i].argmax())) for i in np.flatnonzero(above.any(axis=1)).tolist()]

    def _join_runs(self) -> None:
        """Consecutive lobes of one unbroken spectrum, whose signature drifts."""
        labels, top = signature_runs(self._bins), self._bins.values[:, 0]
        places = [each.start + int(each.power.argmax()) for each in self._lobes]
        leading = [i for i, at in enumerate(places) if 2 * self._peaks[i] > top[at]]
        for i, j in pairwise(sorted(leading, key=places.__getitem__)):
            low, high = places[i], places[j]
            unbroken = top[low : high + 1].min() * VALLEY > min(top[low], top[high])
            if labels[low] == labels[high] and unbroken:
                self._join(i, j)

    def _continues(self, i: int, j: int) -> bool:
        """Whether one spectrum may run from the one into the other, under a stronger one."""
        low, high = self._cores[i], self._cores[j]
        if low.stop > high.start + 2:
            faint = self._peaks[[i, j]].min() < _FAINT * self._bins.noise[high.start]
            alone = not (self._lobes[i].beneath.size or self._lobes[j].beneath.size)
            return bool(self._distances[i, j] <= SAME_SIGNATURE or (faint and alone))
        between = slice(low.stop - 1, high.start + 1)
        weaker, stronger = sorted(self._peaks[[i, j]])
        if stronger > VALLEY * weaker or not self._bins.rank[between].all():
            return False
        bounds = [upper_bound(self._bins, self._lobes[k].signature, between) for k in (i, j)]
        # A signature's own error hides from Capon's estimate all that is far above the noise.
        level = np.minimum(weaker, self._bins.noise[between] / SAME_SIGNATURE)
        # That leaves a valley between strong neighbours for the total power to show.
        filled = self._bins.values[between, 0] * VALLEY > weaker
        return bool((filled & (np.maximum(*bounds) * VALLEY > level)).all())

    def _notched(self, i: int, j: int) -> bool:
        gap, peaks = self._cores[j].start - self._cores[i].stop + 1, self._peaks[[i, j]]
        narrower = self._widths[[i, j]].min()  # a dense comb shows its lines only here and there
        widest = _LINE_BINS if narrower <= _LINE_BINS else _NOTCH * narrower
        return bool(peaks.max() < 2 * peaks.min() and gap < widest)

    def _join_comb(self, main: int, same: Indices) -> None:
        """Lines at most a tone apart, or two where one vanishes, in symmetric pairs."""
        lines = same[self._widths[same] <= _LINE_BINS]
        if len(lines) < 3:
            return
        runs = np.split(
            lines, np.flatnonzero(np.diff(self._centres[lines]) > 2 * self._tone_bins) + 1
        )
        comb = next((run for run in runs if main in run), lines[:0])
        if len(comb) < 3:
            return
        centres, powers = self._centres[comb], self._powers[comb]
        balanced = np.abs(np.log(powers[:, None] / powers)) < _BALANCED
        for middle in (self._centres[main] + centres[balanced[comb == main][0]]) / 2:
            pairs = balanced & (np.abs(centres[:, None] + centres - 2 * middle) < 1)
            paired = pairs.any(axis=1)
            whole = paired.sum() >= 3 and powers[paired].sum() > (1 - SKIRT) * powers.sum()
            if whole and is_modulation(self._values(main, centres), np.argwhere(np.triu(pairs))):
                self._join(main, *comb[paired].tolist())
                return

    def _join_harmonics(self, main: int, same: Indices, share: float) -> None:
        """Lines, however far apart, on the grid of those that have this share of its peak."""
        lines = same[self._widths[same] <= _LINE_BINS]
        peers = lines[self._peaks[lines] > share * self._peaks[main]]
        if main not in peers or len(peers) < FEWEST_HARMONICS:
            return
        offsets = self._centres[peers] - self._centres[main]
        step = grid_step(offsets)
        even = np.abs(offsets - np.round(offsets / step) * step) < 1
        if not is_periodic(
            self._values(main, self._centres[peers[even]]), np.round(offsets[even] / step)
        ):
            return
        # Those that are folded in at the band's edges are on the grid a sample rate away.
        rates = np.arange(-1, 2) * len(self._bins.rank)
        turns = (self._centres[lines, None] - self._centres[main] + rates) / step
        self._join(main, *lines[(np.abs(turns - np.round(turns)) * step < 1).any(axis=1)])

    def _values(self, main: int, centres: Real) -> Complex:
        places = np.round(centres).astype(int) % len(self._bins.rank)
        return self._envelopes.along(self._lobes[main].signature, places).astype(complex)

    def _join_sets(self, find: Callable[[list[Timing]], list[list[int]]]) -> dict[int, int]:
        """The label of each set of groups that is found, and how many it had."""
        labels = list(dict.fromkeys(self._labels.tolist()))
        found = find([self._timing(tuple(self._members(k).tolist())) for k in labels])
        for own in found:
            self._join(*(labels[k] for k in own))
        return {labels[own[0]]: len(own) for own in found}

    def _join_keyed(self, main: int, alike: Indices) -> None:
        """Its peers, next to it in frequency, whose powers follow one envelope with its own."""
        peers = alike[self._peaks[alike] * VALLEY > self._peaks[main]]
        peers = peers[np.abs(self._centres[peers] - self._centres[main]) < self._shift_bins]
        labels = list(dict.fromkeys(self._labels[peers].tolist()))
        if len(labels) < 2:
            return
        place = labels.index(self._labels[main])
        labels = labels[max(place + 1 - _MOST_TONES, 0) : place + _MOST_TONES]
        place = labels.index(self._labels[main])
        parts = [peers[self._labels[peers] == label].tolist() for label in labels]
        envelopes = np.array([sum(map(self._envelope, part)) for part in parts])
        for count in range(min(len(parts), _MOST_TONES), 1, -1):
            for first in range(max(place + 1 - count, 0), min(place, len(parts) - count) + 1):
                if one_envelope(envelopes[first : first + count]):
                    self._join(main, *(part[0] for part in parts[first : first + count]))
                    return

    def _join_sidebands(self, main: int, alike: Indices) -> None:
        """From the middle outward, so that each lobe can be compared with the one before."""
        members = self._members(main)
        peers = members[self._peaks[members] * VALLEY > self._peaks[main]]
        middle = (self._centres[peers[0]] + self._centres[peers[-1]]) / 2
        for i in alike[np.argsort(np.abs(self._centres[alike] - middle), kind="stable")].tolist():
            own = self._members(i)
            leads = main not in own and i == own[self._peaks[own].argmax()]
            if leads and (self._is_skirt(i, main) or self._is_sideband(i, main, middle)):
                self._join(main, i)

    def _is_skirt(self, i: int, main: int) -> bool:
        """Whether no valley parts it from the main lobe. Other transmitters may lie between."""
        if self._peaks[i] > SKIRT * self._peaks[main] or self._distances[i, main] > SAME_SIGNATURE:
            return False
        low, high = sorted(round(self._centres[k]) for k in (i, main))
        bound = upper_bound(self._bins, self._lobes[main].signature, slice(low, high + 1))
        return bool(bound.min() * VALLEY > self._peaks[i] + self._bins.noise[low : high + 1].max())

    def _is_sideband(self, i: int, main: int, middle: float) -> bool:
        bins, lobe, core, members = self._bins, self._lobes[i], self._cores[i], self._members(main)
        count, where = len(bins.rank), lobe.above(SKIRT)
        level = self._peaks[i] / self._peaks[main]
        own = upper_bound(bins, lobe.signature, where).sum()
        faint = level < 1 / VALLEY and own < _FAINT * bins.noise[where].sum()
        if faint:  # where a skirt sinks into the noise, it shows only here and there
            reach = max(
                max(middle - self._lobes[k].start, self._lobes[k].stop - middle) for k in members
            )
            if abs((self._centres[i] - middle + count / 2) % count - count / 2) < _TAIL * reach:
                return True
        elif level > SKIRT and self._distances[i, main] > SAME_SIGNATURE:
            return False
        if core.start < middle < core.stop:  # a pedestal, whose halves mirror each other
            return bool(
                level < SKIRT and abs(self._centres[i] - middle) < _CONCENTRIC * self._widths[i]
            )
        nearest = members[np.abs(self._centres[members] - self._centres[i]).argmin()]
        beside = abs(self._centres[nearest] - self._centres[i]) < max(
            _NEXT_LOBE * self._widths[[i, nearest]].max(), self._tone_bins
        )
        comparable = beside and not self._envelopes.mirrored(core, self._cores[nearest])
        if level < 1 / VALLEY and comparable and rise_together(*map(self._envelope, (i, nearest))):
            return True
        mirror = (round(2 * middle) - np.arange(where.start, where.stop)) % count
        other = upper_bound(bins, lobe.signature, mirror).sum()
        # At the middle a lobe is its own mirror, and so it is half the sample rate from there.
        itself = where.start <= mirror[len(mirror) // 2] < where.stop
        halfway = abs(abs(self._centres[i] - middle) - count / 2) < len(mirror)
        if other * VALLEY < own or itself or halfway:
            return False
        opposite = self._envelopes(lobe.signature, mirror, float(self._peaks[i]) / VALLEY)
        telling = level < 1 / VALLEY or is_modulated(opposite)
        if (faint and 2 * other > own) or (telling and rise_together(self._envelope(i), opposite)):
            return True
        # Otherwise only the opposite sideband's power tells, and that a lobe has no guard band.
        imbalance = abs(math.log(opposite.sum() / self._envelope(i).sum()))
        if self._widths[i] <= _LINE_BINS and (level < SKIRT or beside):
            return imbalance < 2 * _BALANCED and (
                level < 1 / VALLEY or self._locked(i, main, middle)
            )
        most = _BALANCED if level > SKIRT else math.log(VALLEY)
        return bool(level < 1 / VALLEY and imbalance < most and not self._guarded(i, nearest))

    def _locked(self, i: int, main: int, middle: float) -> bool:
        """Whether two lines and their mirrors about the middle are one modulation's."""
        centres = np.r_[self._centres[[i, main]], 2 * middle - self._centres[[i, main]]]
        return is_modulation(self._values(main, centres), np.array([(0, 2), (1, 3)]))

    def _guarded(self, i: int, j: int) -> bool:
        """Whether the spectrum falls away for a guard band's width, on its way to another lobe."""
        low, high = sorted(round(self._centres[k]) for k in (i, j))
        between = slice(low, high + 1)
        power = upper_bound(self._bins, self._lobes[i].signature, between)
        filled = np.flatnonzero(power * VALLEY > self._peaks[i] + self._bins.noise[between])
        return bool(np.diff(filled).max(initial=0) > max(_GUARD * self._widths[i], _LINE_BINS))
