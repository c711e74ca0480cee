"""A hopper's bursts, joined across windows into one candidate with the band that it hops in.

A *place* is one frequency on one bearing. A *chain* is places whose bursts followed one another
from one bearing at one level, and never overlapped. Once it has enough of them it is a hopper,
which then takes every new burst on its bearing. Until then only its first place is passed on. A
place leaves its chain if it outlasts any hop, or comes back before the chain is a hopper.

Times are in input samples.
"""

import math
from collections import deque
from dataclasses import dataclass, field

import numpy as np

from pipeline.scan.gating import Bearings
from pipeline.spec import StreamSpec
from pipeline.types import AnyDetection, Burst, Candidate, ExtendedDetection, Span

FEWEST_HOPS = 3  # frequencies: two are as likely to be two transmitters
SAME_LEVEL = 10.0  # the frames' taper alone weakens a short burst by this much
SMEAR_FRAMES = 3  # that the edge of a burst can reach

_DWELL_S = 0.5  # the longest hop, or pause between two. Licence-free bands allow 0.4 s
_FORGOTTEN_DWELLS = 30  # after which a silent place is, as a beacon's track would be
_SILENT_DWELLS = 4  # after which a silent hopper takes no more
# Unrelated bursts seldom meet if they fill less than this share of the time, so more are needed.
_SPARSE, _FEWEST_SPARSE_HOPS = 0.25, 6
_PLAIN_DB = 6.0  # a fainter one may be missing from a window although it is on
_SAME_PLACE = 0.2  # of their joint band, which two windows of one transmitter share
_CONCENTRIC = 0.15  # of a voice's band, by which its bare carrier may be off the middle
_FIXED_BURSTS = 3  # in which no hopper took it
_BAND_HOPS = 128  # the latest, which a hopper's band holds
_MOST_PLACES = 1024
_THROUGHOUT = Burst(0.0, 1.0, 1)


@dataclass(eq=False)
class _Chain:
    places: list["_Place"] = field(default_factory=list)  # until it is a hopper
    edges_hz: deque[tuple[float, float]] = field(default_factory=lambda: deque(maxlen=_BAND_HOPS))
    latest: "_Place | None" = None  # once it is
    began: int = 0  # the start of the window in which it became one

    @property
    def band_hz(self) -> tuple[float, float]:
        return min(low for low, _ in self.edges_hz), max(high for _, high in self.edges_hz)


@dataclass(eq=False)
class _Place:
    """With its latest burst."""

    seen: AnyDetection
    since: float
    until: float
    gain_db: float  # from the window's mean power to the burst's own
    chain: _Chain = field(default_factory=_Chain)
    bursts: int = 1
    fixed: bool = False  # it is known to keep its frequency

    @property
    def edges_hz(self) -> tuple[float, float]:
        centre_hz, half_hz = self.seen.frequency_hz or 0.0, (self.seen.bandwidth_hz or 0.0) / 2
        return centre_hz - half_hz, centre_hz + half_hz

    def leave(self) -> None:
        if self in self.chain.places:
            self.chain.places.remove(self)
        self.chain = _Chain([self])


class Hoppers:
    """One stream's. Give it every window in order."""

    def __init__(self, spec: StreamSpec, drift_hz: float) -> None:
        assert spec.sample_rate_hz is not None
        self._dwell, self._drift_hz = _DWELL_S * spec.sample_rate_hz, drift_hz
        self._smear = SMEAR_FRAMES * spec.plan.decimation
        self._places: list[_Place] = []
        self._hoppers: list[_Chain] = []
        self._span = Span(0, 0, 0, 0.0)

    def joined(self, span: Span, candidates: list[Candidate]) -> dict[int, Candidate]:
        """Those to be tracked, by their places in `candidates`. A hopper has its strongest."""
        unseen = max(span.start - self._span.end, 0)
        self._forget(span)
        crowded = "too-many-channels" in span.flags  # steady ones then come and go by chance
        passed, heard = {}, {}
        for index, each in enumerate(candidates):
            begin, end, frequencies = each.burst or _THROUGHOUT
            if frequencies and (each.burst or not crowded):
                since, until = (span.start + at * (span.end - span.start) for at in (begin, end))
                gain_db = -10 * math.log10(max(end - begin, 1e-3))
                heard[index] = _Place(each.detection, since, until, gain_db)
            else:
                passed[index] = each
        several = {k for k in heard if (candidates[k].burst or _THROUGHOUT).frequencies > 1}
        known = self._known({k: each for k, each in heard.items() if k not in several})
        for index in sorted(
            heard, key=lambda k: (k not in known, k not in several, heard[k].since)
        ):
            if index in known:
                heard[index] = self._renewed(known[index], heard[index], unseen)
            else:
                self._place(heard[index], index in several, candidates[index].burst is not None)
        for place in heard.values():
            if not place.fixed and self._outlasts_a_hop(place, list(heard.values())):
                place.fixed = True
                place.leave()
        strongest: dict[_Chain, int] = {}
        for index in sorted(heard, key=lambda k: -candidates[k].detection.power_db):
            chain = heard[index].chain
            if chain.latest is not None:
                if strongest.setdefault(chain, index) == index:
                    chain.latest = heard[index]
                    passed[index] = _widened(candidates[index], *chain.band_hz)
            elif chain.places[0] is heard[index]:
                passed[index] = candidates[index]
        return dict(sorted(passed.items()))

    def _forget(self, span: Span) -> None:
        if span.start < self._span.start:  # the stream has begun again
            self._places, self._hoppers = [], []
        self._span, kept = span, list[_Place]()
        for place in sorted(self._places, key=lambda each: -each.until):
            dwells = 1 if place.chain.latest else _FORGOTTEN_DWELLS
            if place.until > span.start - dwells * self._dwell and len(kept) < _MOST_PLACES:
                kept.append(place)
            else:
                place.leave()
        oldest = span.start - _SILENT_DWELLS * self._dwell
        self._places = kept
        self._hoppers = [c for c in self._hoppers if c.latest and c.latest.until > oldest]

    def _known(self, heard: dict[int, _Place]) -> dict[int, _Place]:
        """The earlier place of each that has one."""
        if not (heard and self._places):
            return {}
        new, old = _bearings(list(heard.values())), _bearings(self._places)
        shares = new.overlap(old, self._drift_hz)
        apart_hz = np.abs(new.frequency_hz[:, None] - old.frequency_hz)
        concentric = apart_hz < _CONCENTRIC * np.maximum.outer(new.bandwidth_hz, old.bandwidth_hz)
        same = ((shares > _SAME_PLACE) | concentric) & new.near(old)
        pairs, indices = np.argwhere(same), list(heard)
        known: dict[int, _Place] = {}
        for k, at in pairs[np.argsort(-shares[same], kind="stable")].tolist():
            if indices[k] not in known and self._places[at] not in known.values():
                known[indices[k]] = self._places[at]
        return known

    def _renewed(self, place: _Place, now: _Place, unseen: int) -> _Place:
        goes_on = now.since - place.until < 2 * self._smear + unseen
        place.seen, place.until, place.gain_db = now.seen, now.until, now.gain_db
        if not goes_on:
            place.since = now.since
        if not (goes_on or place.fixed or self._hopped_to(place, False)):
            place.bursts += 1
            place.fixed = place.bursts >= _FIXED_BURSTS
            if place.fixed or place.chain.latest or place.chain.places[0] is not place:
                place.leave()
        return place

    def _place(self, place: _Place, several: bool, brief: bool) -> None:
        """A new one. `several` hops have been joined already, within their window."""
        if not several:
            self._places.append(place)
        if self._hopped_to(place, brief):
            return
        chain = place.chain = self._chain_before(place) or place.chain
        if chain.latest is not None:
            chain.edges_hz.append(place.edges_hz)
            return
        chain.places.append(place)
        recent = [p for p in chain.places if p.until > place.since - _SILENT_DWELLS * self._dwell]
        busy = sum(each.until - each.since for each in recent)
        sparse = busy < _SPARSE * (place.until - min(each.since for each in recent))
        if several or len(recent) >= (_FEWEST_SPARSE_HOPS if sparse else FEWEST_HOPS):
            chain.edges_hz.extend(each.edges_hz for each in chain.places)
            chain.latest, chain.places, chain.began = place, [], self._span.start
            self._hoppers.append(chain)

    def _hopped_to(self, place: _Place, brief: bool) -> bool:
        """Give it to the oldest hopper on its bearing, or else to the nearest that is near. What
        is there when a hopper begins is of it only if it is `brief`, and on its very bearing."""
        if not self._hoppers:
            return False
        own = _bearings([place, *(chain.latest for chain in self._hoppers if chain.latest)])
        older = np.array([chain.began < self._span.start for chain in self._hoppers])
        alike = own.alike()[0, 1:] & (older | brief)
        nearness = (own.vectors[1:] @ own.vectors[0]) * (own.near(own)[0, 1:] & older)
        if not (alike.any() or nearness.any()):
            return False
        place.leave()
        place.chain = self._hoppers[int(alike.argmax() if alike.any() else nearness.argmax())]
        place.chain.edges_hz.append(place.edges_hz)
        return True

    def _chain_before(self, place: _Place) -> _Chain | None:
        """That of the last burst which this may have followed."""

        def may_precede(other: _Place) -> bool:
            rise_db = place.seen.power_db + place.gain_db - other.seen.power_db - other.gain_db
            return (
                -self._smear < place.since - other.until < self._dwell
                and not other.fixed
                and not other.edges_hz[0] < sum(place.edges_hz) / 2 < other.edges_hz[1]
                and abs(rise_db) < 10 * math.log10(SAME_LEVEL)
                and all(each.seen.snr_db + each.gain_db > _PLAIN_DB for each in (place, other))
                and not any(self._overlap(place, each) for each in other.chain.places)
            )

        before = [each for each in self._places if each is not place and may_precede(each)]
        alike = _bearings([place, *before]).alike()[0, 1:]
        last = max((before[k] for k in np.flatnonzero(alike)), key=lambda p: p.until, default=None)
        return None if last is None else last.chain

    def _overlap(self, one: _Place, other: _Place) -> bool:
        return min(one.until, other.until) - max(one.since, other.since) > self._smear

    def _outlasts_a_hop(self, place: _Place, heard: list[_Place]) -> bool:
        """What fills a hopper's band, and is all that is heard of it, is the hopper itself."""
        if place.until - place.since < self._dwell:
            return False
        if place.chain.latest is None:
            return True
        low_hz, high_hz = place.chain.band_hz
        alone = sum(each.chain is place.chain for each in heard) == 1
        wide = 2 * (place.seen.bandwidth_hz or 0.0) > high_hz - low_hz
        return place in self._places and not (wide and alone)


def _bearings(places: list[_Place]) -> Bearings:
    return Bearings.of([each.seen for each in places])


def _widened(candidate: Candidate, low_hz: float, high_hz: float) -> Candidate:
    seen = candidate.detection
    band = (low_hz + high_hz) / 2, high_hz - low_hz
    detection = ExtendedDetection(*seen[:4], seen.elevation_deg, *band)
    return candidate._replace(detection=detection, burst=Burst(0.0, 1.0, FEWEST_HOPS))
