"""Which humps are one transmitter's.

Humps with different signatures are not, unless the one drifts into the other. Those on one bearing
are if something ties them:

- they overlap, or their centres are closer than any two channels;
- no valley parts them, or only a notch too narrow for a guard band (OFDM's empty subcarrier);
- they are a symmetric comb of lines (modulation by a tone);
- their powers are complementary from frame to frame (FSK), or are keyed together (a pulse);
- or the weaker is a sideband of the stronger. Modulation, phase noise and distortion all put the
  same power on its other side, and the two rise and fall together.
"""

import math
from functools import cache
from itertools import pairwise

import numpy as np

from pipeline.scan.bins import Bins
from pipeline.scan.envelopes import Envelopes, one_envelope, rise_together
from pipeline.scan.humps import (
    LIKE_SIGNATURE,
    SAME_SIGNATURE,
    SKIRT,
    VALLEY,
    Hump,
    distances,
    strands,
    upper_bound,
)
from pipeline.types import Indices

_CLOSEST_BINS = 8  # 4.7 kHz by default; the narrowest channels in use are 6.25 kHz apart
_NOTCH = 0.07  # of the narrower side's width; guard bands take a tenth of a channel or more
_MOST_TONES, _WIDEST_SHIFT_HZ = 8, 250e3  # of FSK
_LINE_BINS = 3  # hold nearly all of a line's power
_HIGHEST_TONE_HZ = 20e3
_TWIN = math.log(1.5)  # two lines of one modulation differ by less
_FAINT = 10.0  # times the noise, below which a hump's power from frame to frame is mostly noise
_NEXT_LOBE = 4  # widths away, at most
_GUARD = 0.4  # of a hump's width: the null between two lobes is narrower
_TAIL = 1.5  # times as far out as a skirt is seen, it may show again


def group_humps(
    humps: list[Hump], bins: Bins, envelopes: Envelopes, bin_hz: float
) -> list[list[Hump]]:
    """Each transmitter's humps."""
    return _Grouping(humps, bins, envelopes, bin_hz).groups() if humps else []


class _Grouping:
    """Humps are known by their place in frequency order, and a group's share a label."""

    def __init__(self, humps: list[Hump], bins: Bins, envelopes: Envelopes, bin_hz: float) -> None:
        self._humps = humps = sorted(humps, key=lambda each: each.centre)
        self._bins, self._envelopes = bins, envelopes
        self._tone_bins, self._shift_bins = _HIGHEST_TONE_HZ / bin_hz, _WIDEST_SHIFT_HZ / bin_hz
        self._centres = np.array([each.centre for each in humps])
        self._peaks = np.array([each.power.max() for each in humps])
        self._powers = np.array([each.power.sum() for each in humps])
        self._cores = [each.above(1 / VALLEY) for each in humps]
        self._widths = np.array([core.stop - core.start for core in self._cores])
        self._distances = distances(humps)
        self._labels = np.arange(len(humps))
        self._envelope = cache(
            lambda i: envelopes(
                humps[i].signature, humps[i].above(SKIRT), float(self._peaks[i]) / VALLEY
            )
        )

    def groups(self) -> list[list[Hump]]:
        self._join_strands()
        for i, j in self._neighbours(LIKE_SIGNATURE):
            if self._continues(i, j):
                self._join(i, j)
        for i, j in self._neighbours(SAME_SIGNATURE):
            if self._centres[j] - self._centres[i] < _CLOSEST_BINS or self._notched(i, j):
                self._join(i, j)
        # The strongest hump of each transmitter in turn takes what is tied to it.
        free = np.ones(len(self._humps), bool)
        for host in np.argsort(-self._peaks, kind="stable").tolist():
            if not free[host]:
                continue
            alike = np.flatnonzero(free & (self._distances[host] <= LIKE_SIGNATURE))
            if (self._labels[alike] != self._labels[host]).any():
                same = alike[self._distances[host, alike] <= SAME_SIGNATURE]
                self._join_comb(host, same)
                self._join_keyed(host, alike)
                self._join_sidebands(host, alike)
            free[self._kin(host)] = False
        return [[self._humps[i] for i in self._kin(i)] for i in np.unique(self._labels)]

    def _kin(self, i: int) -> Indices:
        return np.flatnonzero(self._labels == self._labels[i])

    def _join(self, first: int, *others: int) -> None:
        for other in others:
            self._labels[self._kin(other)] = self._labels[first]

    def _neighbours(self, tolerance: float) -> list[tuple[int, int]]:
        """Each hump, with the next one up in frequency that has its signature."""
        above = np.triu(self._distances <= tolerance, 1)
        return [(i, int(above[i].argmax())) for i in np.flatnonzero(above.any(axis=1)).tolist()]

    def _join_strands(self) -> None:
        """Humps that take turns at one unbroken spectrum, as its signature drifts."""
        labels, top = strands(self._bins), self._bins.values[:, 0]
        places = [each.start + int(each.power.argmax()) for each in self._humps]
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
            alone = not (self._humps[i].beneath.size or self._humps[j].beneath.size)
            return bool(self._distances[i, j] <= SAME_SIGNATURE or (faint and alone))
        between, (weaker, stronger) = (
            slice(low.stop - 1, high.start + 1),
            sorted(self._peaks[[i, j]]),
        )
        if stronger > VALLEY * weaker or not self._bins.rank[between].all():
            return False
        bounds = [upper_bound(self._bins, self._humps[k].signature, between) for k in (i, j)]
        # A signature's own error hides from Capon's estimate all that is far above the noise.
        level = np.minimum(weaker, self._bins.noise[between] / SAME_SIGNATURE)
        # That leaves a valley between strong neighbours for the total power to show.
        filled = self._bins.values[between, 0] * VALLEY > weaker
        return bool((filled & (np.maximum(*bounds) * VALLEY > level)).all())

    def _notched(self, i: int, j: int) -> bool:
        gap, peaks = self._cores[j].start - self._cores[i].stop + 1, self._peaks[[i, j]]
        return bool(peaks.max() < 2 * peaks.min() and gap < _NOTCH * self._widths[[i, j]].min())

    def _join_comb(self, host: int, same: Indices) -> None:
        """Lines at most a tone apart, or two where one vanishes, with a twin for each."""
        lines = same[self._widths[same] <= _LINE_BINS]
        runs = np.split(
            lines, np.flatnonzero(np.diff(self._centres[lines]) > 2 * self._tone_bins) + 1
        )
        comb = next((run for run in runs if host in run), lines[:0])
        if len(comb) < 3:
            return
        centres, powers = self._centres[comb], self._powers[comb]
        twins = np.abs(np.log(powers[:, None] / powers)) < _TWIN
        for middle in (self._centres[host] + centres[twins[comb == host][0]]) / 2:
            paired = (twins & (np.abs(centres[:, None] + centres - 2 * middle) < 1)).any(axis=1)
            if paired.sum() >= 3 and powers[paired].sum() > (1 - SKIRT) * powers.sum():
                self._join(host, *comb[paired].tolist())
                return

    def _join_keyed(self, host: int, alike: Indices) -> None:
        """Its peers, next to it in frequency, whose powers follow one envelope with its own."""
        peers = alike[self._peaks[alike] * VALLEY > self._peaks[host]]
        peers = peers[np.abs(self._centres[peers] - self._centres[host]) < self._shift_bins]
        labels = list(dict.fromkeys(self._labels[peers].tolist()))
        if len(labels) < 2:
            return
        place = labels.index(self._labels[host])
        labels = labels[max(place + 1 - _MOST_TONES, 0) : place + _MOST_TONES]
        place = labels.index(self._labels[host])
        parts = [peers[self._labels[peers] == label].tolist() for label in labels]
        envelopes = np.array([sum(map(self._envelope, part)) for part in parts])
        for count in range(min(len(parts), _MOST_TONES), 1, -1):
            for first in range(max(place + 1 - count, 0), min(place, len(parts) - count) + 1):
                if one_envelope(envelopes[first : first + count]):
                    self._join(host, *(part[0] for part in parts[first : first + count]))
                    return

    def _join_sidebands(self, host: int, alike: Indices) -> None:
        """From the middle outward, so that each lobe can be compared with the one before."""
        kin = self._kin(host)
        peers = kin[self._peaks[kin] * VALLEY > self._peaks[host]]
        middle = (self._centres[peers[0]] + self._centres[peers[-1]]) / 2
        for i in alike[np.argsort(np.abs(self._centres[alike] - middle), kind="stable")].tolist():
            own = self._kin(i)
            leads = host not in own and i == own[self._peaks[own].argmax()]
            if leads and (self._is_skirt(i, host) or self._is_sideband(i, host, middle)):
                self._join(host, i)

    def _is_skirt(self, i: int, host: int) -> bool:
        """Whether no valley parts it from the host, though other transmitters may lie between."""
        if self._peaks[i] > SKIRT * self._peaks[host] or self._distances[i, host] > SAME_SIGNATURE:
            return False
        low, high = sorted(round(self._centres[k]) for k in (i, host))
        bound = upper_bound(self._bins, self._humps[host].signature, slice(low, high + 1))
        return bool(bound.min() * VALLEY > self._peaks[i] + self._bins.noise[low : high + 1].max())

    def _is_sideband(self, i: int, host: int, middle: float) -> bool:
        bins, hump, core, kin = self._bins, self._humps[i], self._cores[i], self._kin(host)
        count, where = len(bins.rank), hump.above(SKIRT)
        level, own = (
            self._peaks[i] / self._peaks[host],
            upper_bound(bins, hump.signature, where).sum(),
        )
        faint = level < 1 / VALLEY and own < _FAINT * bins.noise[where].sum()
        if faint:  # where a skirt sinks into the noise, it shows only here and there
            reach = max(
                max(middle - self._humps[k].start, self._humps[k].stop - middle) for k in kin
            )
            if abs((self._centres[i] - middle + count / 2) % count - count / 2) < _TAIL * reach:
                return True
        elif level > SKIRT and self._distances[i, host] > SAME_SIGNATURE:
            return False
        if core.start < middle < core.stop:  # a pedestal, whose halves are each other's twins
            return bool(level < SKIRT and abs(self._centres[i] - middle) < self._widths[i] / 8)
        nearest = kin[np.abs(self._centres[kin] - self._centres[i]).argmin()]
        beside = abs(self._centres[nearest] - self._centres[i]) < max(
            _NEXT_LOBE * self._widths[[i, nearest]].max(), self._tone_bins
        )
        comparable = beside and not self._envelopes.mirrored(core, self._cores[nearest])
        if level < 1 / VALLEY and comparable and rise_together(*map(self._envelope, (i, nearest))):
            return True
        mirror = (round(2 * middle) - np.arange(where.start, where.stop)) % count
        other = upper_bound(bins, hump.signature, mirror).sum()
        if other * VALLEY < own or where.start <= mirror[len(mirror) // 2] < where.stop:
            return False
        twin = self._envelopes(hump.signature, mirror, float(self._peaks[i]) / VALLEY)
        if (faint and 2 * other > own) or rise_together(self._envelope(i), twin):
            return True
        # Otherwise only its twin's power tells, and that a lobe has no guard band.
        imbalance = abs(math.log(twin.sum() / self._envelope(i).sum()))
        if self._widths[i] <= _LINE_BINS and (level < SKIRT or beside):
            return imbalance < 2 * _TWIN
        most = _TWIN if level > SKIRT else math.log(VALLEY)
        return bool(level < 1 / VALLEY and imbalance < most and not self._guarded(i, nearest))

    def _guarded(self, i: int, j: int) -> bool:
        """Whether the spectrum falls away for a guard band's width, on its way to another hump."""
        low, high = sorted(round(self._centres[k]) for k in (i, j))
        between = slice(low, high + 1)
        power = upper_bound(self._bins, self._humps[i].signature, between)
        filled = np.flatnonzero(power * VALLEY > self._peaks[i] + self._bins.noise[between])
        return bool(np.diff(filled).max(initial=0) > max(_GUARD * self._widths[i], _LINE_BINS))
