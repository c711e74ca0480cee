"""Which simple fault, once undone, makes the wavefronts fit a wave.

A repair that takes the misfit from D₀ to D₁, with ν degrees of freedom, and is one of n repairs as
simple as itself, has the log odds (ν/2)·ln(D₀/D₁) − ln n. That is the likelihood ratio for
Gaussian phase errors of unknown size, with a penalty for the search.

The wiring is blamed only if that leads the innocent causes too: a near source, and converters that
do not sample at one instant.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pipeline.diagnosis.geometry import Geometry
from pipeline.diagnosis.nearness import MOST_CURVATURES, near_wave
from pipeline.diagnosis.wavefront import Wave, Wavefronts, ordinary_misfit, squared
from pipeline.problems import Problem
from pipeline.types import Indices, Real

IN_STEP = 0.5  # of the agreement that other channels have, in a channel that is wired rightly
_LEAST_ODDS = math.log(20)  # against no repair
_LEAST_LEAD = math.log(3)  # over any other repair
_LEAST_ERROR = math.radians(5)  # no array is better than this, so a closer fit is chance
_SUSPECTS = 6  # the channels that agree least with the rest are tried singly and in pairs
_POLISHED = 3  # of the repairs that fit best on the grid
_MOST_SWAPS = 3
_SKEWS = 48  # that a band can tell apart: three patterns, each of sixteen sizes


class Repair(NamedTuple):
    """Element m is wired to channel `order[m]`, with the sign `signs[m]`."""

    order: Indices
    signs: Real
    curved: bool = False  # nothing is changed, but the source is near
    power: float = 0.0  # that the best wave then gathers
    suspects: tuple[int, ...] = ()  # the channels to name, where other orders fit as well

    @property
    def problem(self) -> Problem:
        if self.curved:
            return Problem("near-source")
        if (self.signs < 0).any():
            return Problem("inverted-channel", tuple(np.flatnonzero(self.signs < 0).tolist()))
        moved = np.flatnonzero(self.order != np.arange(len(self.order)))
        return Problem("channel-order", self.suspects or tuple(moved.tolist()))

    @property
    def penalty(self) -> float:
        """ln n, where n repairs touch as many channels; and 1 for each further fault."""
        code, channels = self.problem
        further = math.lgamma(len(channels)) if code == "channel-order" else len(channels) - 1
        return math.log(math.comb(len(self.order), len(channels))) + further

    def on(self, fronts: Wavefronts) -> Wavefronts:
        return fronts._replace(rows=fronts.rows[:, self.order] * self.signs)


class Fit(NamedTuple):
    """How well the best plane wave fits, and what its misfit is to be measured against."""

    wave: Wave
    ceiling: float
    scatter: float  # the variance that noise gives a channel's phase
    freedom: int  # how many numbers of the channels' own the wave has to match


def best_repairs(fronts: Wavefronts, fit: Fit, delays: Real | None = None) -> tuple[Repair, ...]:
    """None, if no repair is credible; one; or several that the data cannot tell apart.

    `delays` (M,) are the channels' own paths, where a wide band has measured them.
    """
    geometry = fronts.geometry
    before = fronts.misfit(fit.wave.power, fit.ceiling)
    ordinary = ordinary_misfit(geometry, fit.scatter)
    least = fit.freedom * (_LEAST_ERROR**2 + fit.scatter)

    def odds(start: float, after: float) -> float:
        return fit.freedom / 2 * math.log(max(start, least) / max(after, least))

    ranked, starts = [], [(fit.wave, 0.0)]
    if before > ordinary and fit.freedom > 2:
        near, penalty = near_wave(fronts), math.log(MOST_CURVATURES)
        after = fronts.misfit(near.power, fit.ceiling)
        if odds(before, after) > penalty:  # the source may be near, and a channel faulty too
            starts = [(near, penalty), *starts][: 1 if after < ordinary / 4 else 2]
        if after <= ordinary and odds(before, after) - penalty >= _LEAST_ODDS:
            as_wired = np.arange(geometry.sensors), np.ones(geometry.sensors)
            ranked.append((odds(before, after) - penalty, Repair(*as_wired, True, near.power)))
    for wave, penalty in starts:
        start = fronts.misfit(wave.power, fit.ceiling)
        if odds(start, 0.0) - math.log(geometry.sensors) < _LEAST_ODDS:
            continue
        for repair in _rewirings(fronts, wave, delays if start > ordinary else None):
            after = fronts.misfit(repair.power, fit.ceiling)
            if after <= ordinary and odds(start, after) - repair.penalty >= _LEAST_ODDS:
                ranked.append((odds(before, after) - repair.penalty - penalty, repair))
    if any(not repair.curved for _, repair in ranked):
        innocent = max(
            odds(before, fronts.misfit(power, fit.ceiling)) - math.log(count)
            for power, count in _innocent_fits(fronts, delays)
        )
        ranked = [each for each in ranked if each[1].curved or each[0] > innocent + _LEAST_LEAD]
    best = max((value for value, _ in ranked), default=0.0)
    equals = {repair.problem: repair for value, repair in ranked if value > best - _LEAST_LEAD}
    if equals and all(code == "channel-order" for code, _ in equals):
        return (_likeliest_order(list(equals.values()), geometry),)
    return tuple(equals.values())


def _innocent_fits(fronts: Wavefronts, delays: Real | None) -> Iterator[tuple[float, int]]:
    """The power that each cause gathers with the wiring as it is, and of how many it is the best.

    Channels may be sampled by turns, by two converters, or one after another. The `delays` are
    fitted by each such skew and a wave, plane or curved.
    """
    yield near_wave(fronts).power, MOST_CURVATURES
    if delays is None:
        return
    places, channels = fronts.geometry.places, np.arange(fronts.geometry.sensors)
    for skew in channels % 2, 2 * channels >= len(channels), channels:
        terms = np.column_stack([np.ones(len(places)), places, skew, (places**2).sum(axis=1)])
        for used, count in (terms[:, :-1], _SKEWS), (terms, _SKEWS * MOST_CURVATURES):
            paths = used @ np.linalg.lstsq(used, delays)[0]
            yield float(squared(fronts.aligned(paths).sum(axis=1)).sum()), count


def _likeliest_order(repairs: list[Repair], geometry: Geometry) -> Repair:
    """A symmetric array fits as well when it is mirrored or turned.

    A line has one mirror image, and the order that moves its channels less is taken. A circle has
    many, so every channel is named that an order as simple as the best would move.
    """
    places = np.arange(geometry.sensors)
    if geometry.dimensions == 1:
        return min(repairs, key=lambda each: np.abs(each.order - places).sum())
    orders = np.concatenate([each.order[geometry.symmetries] for each in repairs])
    moved = orders != places
    counts = moved.sum(axis=1)
    suspects = np.flatnonzero(moved[counts == counts.min()].any(axis=0))
    return max(repairs, key=lambda each: each.power)._replace(suspects=tuple(suspects.tolist()))


def _rewirings(fronts: Wavefronts, wave: Wave, delays: Real | None) -> list[Repair]:
    """The likeliest changes of sign and of order, with `wave` as the start of each fit."""
    geometry = fronts.geometry
    sag = geometry.paths(wave.direction, wave.curvature) - geometry.paths(wave.direction)
    focused = fronts._replace(rows=fronts.aligned(sag))
    agreements = fronts.agreements(wave)
    suspects = agreements.argsort()[:_SUSPECTS]
    tried = [*_inversions(focused, agreements, suspects), *_swaps(focused, suspects)]
    if delays is not None:
        tried.append(_sorted_by_delay(fronts, delays))
    distinct = [r for problem, r in {r.problem: r for r in tried}.items() if problem.channels]
    powers = fronts.powers_of(np.stack([r.on(focused).rows for r in distinct], axis=1))
    found = []
    for at in (-powers.max(axis=0)).argsort()[:_POLISHED]:
        repair, repaired = distinct[at], distinct[at].on(fronts)
        start = wave._replace(direction=fronts.directions[powers[:, at].argmax()])
        best = repaired.polish(start, curved=wave.curvature > 0)
        agreements = repaired.agreements(best)
        if agreements[list(repair.problem.channels)].min() > IN_STEP * np.median(agreements):
            found.append(repair._replace(power=best.power))
    return found


def _inversions(fronts: Wavefronts, agreements: Real, suspects: Indices) -> Iterator[Repair]:
    """Each suspect alone; then the channels that oppose the rest, at two likely directions.

    One is that of the best wave. The other is found without regard to signs.
    """
    sensors = fronts.geometry.sensors
    trials = [np.where(np.arange(sensors) == channel, -1.0, 1.0) for channel in suspects]
    trials.append(np.where(agreements < 0, -1.0, 1.0))
    reference = squared(fronts.rows).sum(axis=0).argmax()
    products = (fronts.rows * fronts.rows[:, reference, None].conj()).astype(np.complex64)
    if len(fronts.weights) == 1:
        products = products.sum(axis=0, keepdims=True)
    relative = products[:, None] * fronts.weights[:, :, [reference]].conj()
    turned = (fronts.weights * relative).real.sum(axis=0)  # (G, M)
    likeness = np.abs(turned).sum(axis=1)
    found = np.where(turned[likeness > 0.95 * likeness.max()] < 0, -1.0, 1.0)
    trials.append(found[np.abs(found.sum(axis=1)).argmax()])
    for signs in trials:
        # Only relative signs can be seen: the fewer are at fault, and channel 0 settles a tie.
        signs = signs * (np.sign(signs.sum()) or signs[0])
        # At one frequency, signs that alternate are only another direction.
        if len(fronts.wavenumbers) > 1 or np.count_nonzero(signs < 0) <= max(sensors // 3, 1):
            yield Repair(np.arange(sensors), signs)


def _swaps(fronts: Wavefronts, suspects: Indices) -> Iterator[Repair]:
    """The best few swaps of two suspects, and the best with further swaps added one by one."""
    sensors = fronts.geometry.sensors
    order, pairs = np.arange(sensors), list(itertools.combinations(suspects.tolist(), 2))
    power = 0.0
    for depth in range(_MOST_SWAPS):
        if not pairs or sensors < 3:
            return
        swapped = np.tile(order, (len(pairs), 1))
        for row, (i, j) in zip(swapped, pairs, strict=True):
            row[i], row[j] = row[j], row[i]
        powers = fronts.powers_of(fronts.rows[:, swapped]).max(axis=0)
        if powers.max() <= power:
            return
        ranks = (-powers).argsort()
        for rank in ranks[: 1 if depth else _POLISHED]:
            yield Repair(swapped[rank], np.ones(sensors))
        order, power = swapped[ranks[0]], powers.max()
        pairs = [pair for pair in pairs if not set(pair) & set(pairs[ranks[0]])]


def _sorted_by_delay(fronts: Wavefronts, delays: Real) -> Repair:
    """The order that ranks the channels' delays as the likeliest direction ranks the paths."""
    paths = fronts.directions @ fronts.geometry.places.T
    spread = (np.sort(paths, axis=1) - np.sort(delays)).var(axis=1)
    likely = paths[spread <= 1.01 * spread.min()]  # a symmetric array has mirror images
    orders = delays.argsort()[likely.argsort(axis=1).argsort(axis=1)]
    kept = (orders == np.arange(len(delays))).sum(axis=1)
    return Repair(orders[kept.argmax()], np.ones(len(delays)))
