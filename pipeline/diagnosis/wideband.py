"""One look at the bins of a wide band.

A fault is the same in every bin, whereas reverberation is not. So each channel is given a delay
and a phase of its own, and a fault is a fit of these that is much better than any wave's.
"""

import math
from typing import NamedTuple

import numpy as np

from pipeline.diagnosis.geometry import Geometry, phasors
from pipeline.diagnosis.multipath import LEAST_GAIN, share_left
from pipeline.diagnosis.narrowband import NarrowbandCheck
from pipeline.diagnosis.observation import SPLIT, Observation, coherence_of
from pipeline.diagnosis.repairs import IN_STEP, Fit, best_repairs
from pipeline.diagnosis.wavefront import (
    Wave,
    Wavefronts,
    agreement,
    ordinary_misfit,
    squared,
    unit,
    wavefronts,
)
from pipeline.problems import Problem
from pipeline.types import Complex, Indices, Real

_FEWEST_BINS, _MOST_BINS = 8, 48
_MOST_WEIGHTS = 2**20  # bins × directions × channels, which leaves a large array fewer bins
# Across a line, a plane and a solid. Higher bins cost a finer grid, and are used only for want of
# lower ones.
_AMPLE_WAVELENGTHS = (math.inf, 2.6, 1.3)
_COHERENT = 0.6  # squared coherence of a channel with its best partner, in a bin that is used
_CLEAR = 0.85  # of all the power: a wave that gathers this much needs no further test
_CLEAR_AGREEMENT = 0.7  # of the best channel's, which every channel must then have
_LEAST_CONSISTENCY = 0.5  # of the products of two channels, which the free delays must align
_UNRELATED = 0.35  # of the correlation that the other channels have
_BY_CHANCE = 1.5  # times √bins: the correlation that unrelated channels reach at some delay
_DELAY_REACH = 2.0  # diameters: a wrong spacing or speed takes delays beyond the array
_MOST_RIPPLE = 0.3  # beyond this, the signal may be a few coherent waves
_GRID_LOSS = 0.02  # of the power, which waves on the grid may leave
_WIDE = 1.3  # highest over lowest frequency; in less, echoes too are the same in every bin
_TONE = 0.8  # of the power, in three bins: then the middle one is judged as narrowband
_TALKERS = 3
_INSTANT = 0.6  # of the squared coherences, real and the same in every bin: a signal with no delays
_MOST_UNEVEN = 0.35  # deviation over mean of a wave's amplitudes; gains of 1.5 dB rms give 0.17
_IN_FOCUS = 0.4  # a plane wave that gathers this much of a near source still has one main lobe


class Delays(NamedTuple):
    """The best beam, if every channel may have any delay and phase."""

    paths: Real  # (M,)
    aligned: Complex  # (R, M): the rows, with those delays and phases taken out


class WidebandCheck:
    def __init__(self, geometry: Geometry, wavenumbers: Real) -> None:
        self._geometry, self._wavenumbers = geometry, wavenumbers
        self._ample = _AMPLE_WAVELENGTHS[geometry.dimensions - 1] / geometry.diameter
        size = len(geometry.directions(min(wavenumbers.max(), self._ample))) * geometry.sensors
        self._most_bins = min(max(_MOST_WEIGHTS // size, 2 * _FEWEST_BINS), _MOST_BINS)

    def observe(self, covariance: Complex, snapshots: float) -> Observation:
        """`covariance` is (B, M, M), and each bin is worth about this many snapshots."""
        levels = np.abs(np.einsum("bmm->bm", covariance))
        powers = levels.sum(axis=1)
        peak = int(powers.argmax())
        bins, coherence = self._coherent_bins(covariance, powers)
        used = self._wavenumbers[bins]
        enough = len(bins) >= min(_FEWEST_BINS, max(len(covariance) // 2, 4))
        narrow = enough and used.max() < _WIDE * used.min()
        seen = Observation()
        if enough and not narrow:
            seen = self._observe_band(coherence, levels[bins], used, snapshots)
        tone = powers[max(peak - 1, 0) : peak + 2].sum() > _TONE * powers.sum()
        if seen == Observation() and (narrow or tone):
            check = NarrowbandCheck(self._geometry, self._wavenumbers[[peak]])
            return check.observe(covariance[[peak]], snapshots)
        return seen

    def _observe_band(
        self, coherence: Complex, levels: Real, wavenumbers: Real, snapshots: float
    ) -> Observation:
        sensors = self._geometry.sensors
        fronts = wavefronts(_principal(coherence), wavenumbers, self._geometry)
        wave = fronts.scan()
        agreements = fronts.agreements(wave)
        if (
            _consistency(wave.power, fronts.rows) > _CLEAR
            and agreements.min() > _CLEAR_AGREEMENT * agreements.max()
        ):
            return Observation((), tuple(range(sensors)), fits=True)
        if _by_wire(coherence, levels, wavenumbers * self._geometry.diameter, snapshots):
            return Observation()
        delays = _free_delays(fronts, wave)
        related = self._related(coherence, wavenumbers, delays)
        seen = self._judge(coherence, fronts, wave, delays, related)
        if seen.problems and _ripple(levels[:, related]) > _MOST_RIPPLE:
            rows = fronts.rows * np.sqrt(levels)
            return Observation() if _echoes(fronts._replace(rows=rows), seen) else seen
        return seen

    def _judge(
        self, coherence: Complex, fronts: Wavefronts, wave: Wave, delays: Delays, related: Indices
    ) -> Observation:
        sensors, wavenumbers = self._geometry.sensors, fronts.wavenumbers
        if len(related) == sensors:
            return _judge_phases(fronts, wave, delays)
        if 2 * len(related) <= sensors:
            rest = np.delete(np.arange(sensors), related)
            shifts = phasors(-wavenumbers, _lags(wavenumbers, self._geometry))
            peaks = np.abs(coherence[:, rest[:-1], rest[1:]].T @ shifts)
            if peaks.max() > _BY_CHANCE * math.sqrt(len(wavenumbers)):
                return SPLIT
        rows = _principal(coherence[:, related[:, None], related])
        fronts = wavefronts(rows, wavenumbers, self._geometry.only(related))
        wave = fronts.scan()
        return _judge_phases(fronts, wave, _free_delays(fronts, wave)).without(related, sensors)

    def _coherent_bins(self, covariance: Complex, powers: Real) -> tuple[Indices, Complex]:
        """Bins from all over the band, with their coherence, where half the channels have some."""
        usable = self._wavenumbers <= self._geometry.highest_wavenumber
        bins = np.flatnonzero(usable & (powers > _leakage(powers)))
        low = self._wavenumbers[bins] <= self._ample
        bins = np.concatenate([_spread(bins[part], 2 * self._most_bins) for part in (low, ~low)])
        coherence, _ = coherence_of(covariance[bins])
        sensors = self._geometry.sensors
        links = squared(coherence) > _COHERENT
        joined = (np.count_nonzero(links, axis=1) > 1).sum(axis=1)
        chosen = np.flatnonzero(2 * joined >= sensors)
        if len(chosen):  # the fewest of the lowest that make a band
            used = self._wavenumbers[bins[chosen]]
            top = max(self._ample, used[:_FEWEST_BINS].max(), _WIDE**2 * used[0])
            chosen = _spread(chosen[used <= top], self._most_bins)
        return bins[chosen], coherence[chosen]

    def _related(self, coherence: Complex, wavenumbers: Real, delays: Delays) -> Indices:
        """All channels but those that, at any delay, share little with their nearest neighbour.

        Reverberation joins close elements alone, so the measure is a pair as far apart; or else the
        farthest pair, in the bins where that is half a wavelength apart.
        """
        distances = self._geometry.distances
        agreements = np.abs(agreement(delays.aligned))
        related = agreements >= IN_STEP * np.sort(agreements)[-2]
        sound = np.flatnonzero(related)
        among = distances[sound[:, None], sound]
        if related.all() or not among.any():
            return np.arange(len(related))
        shifts = phasors(-wavenumbers, _lags(wavenumbers, self._geometry))
        for channel in np.flatnonzero(~related):
            partner = sound[distances[channel, sound].argmin()]
            wanted = 0.99 * distances[channel, partner]
            length = among[among > wanted].min(initial=among.max())
            first, second = (sound[each] for each in np.nonzero(np.isclose(among, length, 0.01, 0)))
            used = (length > wanted) | (wavenumbers * length >= 0.5)
            products = coherence[used][:, [channel, *first[:8]], [partner, *second[:8]]]
            own, *others = np.abs(products.T @ shifts[used]).max(axis=1)
            typical, count = np.median(others), np.count_nonzero(used)
            clear = typical > max(_LEAST_CONSISTENCY * count, _BY_CHANCE * math.sqrt(count), 1.0)
            related[channel] = not (clear and own < _UNRELATED * typical)
        return np.flatnonzero(related)


def _judge_phases(fronts: Wavefronts, wave: Wave, delays: Delays) -> Observation:
    geometry, sensors = fronts.geometry, fronts.geometry.sensors
    powers = squared(delays.aligned.sum(axis=1))
    ceiling = max(float(powers.sum()), wave.power)
    consistency = _consistency(ceiling, fronts.rows)
    bins = squared(fronts.rows).sum() ** 2 / (squared(fronts.rows).sum(axis=1) ** 2).sum()
    # Random phases reach about this, once every channel has chosen its delay and phase.
    choices = 2 * _DELAY_REACH * geometry.diameter * np.ptp(fronts.wavenumbers)
    by_chance = 2.5 / math.sqrt(bins * (sensors - 1)) + max(math.log(choices), 2) / bins
    if consistency < max(_LEAST_CONSISTENCY, by_chance):
        return Observation()
    scatter = (1 - min(consistency, 1.0)) / (consistency * bins)
    fit = Fit(fronts.polish(wave), ceiling, scatter, 2 * sensors - 2 - geometry.dimensions)
    repairs = best_repairs(fronts, fit, delays.paths)
    misfit = fronts.misfit(fit.wave.power, ceiling)
    ordinary = ordinary_misfit(geometry, scatter)
    agreements = fronts.agreements(fit.wave)
    cleared = tuple(np.flatnonzero(agreements > IN_STEP * np.sort(agreements)[-2]).tolist())
    if not repairs and misfit <= ordinary:
        return Observation((), cleared, fits=misfit <= ordinary / 2)
    if len(repairs) == 1 and repairs[0].curved and fit.wave.power > _IN_FOCUS * ceiling:
        return Observation((), tuple(range(sensors)), fits=True)
    # Talkers that hold different bins also look like delays that fit no one direction.
    several = _several_waves(fronts)
    if repairs and not repairs[0].curved:
        gain = fronts.misfit(several, max(repairs[0].power, _several_waves(repairs[0].on(fronts))))
        repairs = repairs if gain > misfit / 4 else ()
    elif fronts.misfit(several, ceiling) <= ordinary / 2:
        repairs = ()
    if len(repairs) == 1:
        return Observation.naming(repairs[0].problem, sensors)
    if repairs or fronts.misfit(several, ceiling) > ordinary:
        return Observation((Problem("no-direction"),))
    return Observation()


def _by_wire(coherence: Complex, levels: Real, widths: Real, snapshots: float) -> bool:
    """Whether this is noise that some channels share, which says nothing of the array.

    A wave from broadside has no delays either, but most channels hear it, and about equally. Under
    a quarter of a wavelength in `widths` (R,), any wave seems to have none.
    """
    shared = coherence * (1 - np.eye(levels.shape[1]))
    instant, whole = shared.real.mean(axis=0) ** 2, squared(shared).mean(axis=0)
    whole *= whole > min(2 / snapshots, _COHERENT)  # what chance gives is left out
    if widths.max() < 0.25 or (instant * whole).sum() <= _INSTANT * (whole**2).sum():
        return False
    links = np.sqrt(instant.max(axis=1))
    heard = links > _UNRELATED * links.max()
    amplitudes = (links * np.sqrt((levels.T / levels.sum(axis=1)).mean(axis=1)))[heard]
    return 2 * heard.sum() <= len(heard) or amplitudes.std() > _MOST_UNEVEN * amplitudes.mean()


def _several_waves(fronts: Wavefronts) -> float:
    """The power gathered when each bin takes the best of a few directions, chosen greedily."""
    powers = squared(fronts.beams())
    for _ in range(_TALKERS):
        powers = np.maximum(powers, powers[:, powers.sum(axis=0).argmax(), None])
    return float(powers.min(axis=1).sum())


def _free_delays(fronts: Wavefronts, wave: Wave) -> Delays:
    """Each channel's cross-correlation peak against a beam of the others, found in turns.

    The first beam is one channel alone: the one that is most in step with the best wave.
    """
    rows, wavenumbers = fronts.rows.astype(np.complex64), fronts.wavenumbers
    lags = _lags(wavenumbers, fronts.geometry)
    shifts = phasors(-wavenumbers, lags)
    agreements = agreement(fronts.aligned(fronts.geometry.paths(wave.direction)))
    others = rows[:, [np.abs(agreements).argmax()]]
    for _ in range(3):
        correlations = (rows * others.conj()).T @ shifts
        at = squared(correlations).argmax(axis=1)
        peaks = correlations[np.arange(len(at)), at]
        aligned = rows * shifts[:, at] * unit(peaks).conj()
        # A channel's own part is halved, not removed, so that two channels do not trade places.
        others = aligned.sum(axis=1, keepdims=True) - aligned / 2
    # The envelope's peak is broad. The phase at the band's middle gives the path more finely.
    middle = np.average(wavenumbers, weights=squared(rows).sum(axis=1))
    return Delays(lags[at] + np.angle(peaks) / (2 * np.pi * middle), aligned)


def _lags(wavenumbers: Real, geometry: Geometry) -> Real:
    """Paths by which one channel may lead another, at ten points to a correlation's width."""
    reach = _DELAY_REACH * max(geometry.diameter, 1.5 / np.ptp(wavenumbers))
    return np.linspace(-reach, reach, 2 * math.ceil(10 * reach * np.ptp(wavenumbers)) + 3)


def _principal(coherence: Complex) -> Complex:
    """Each bin's strongest waveform (R, M), by the power method, weighted by its coherence."""
    sensors = coherence.shape[1]
    shared = (coherence * (1 - np.eye(sensors))).astype(np.complex64)
    start = squared(shared).sum(axis=1).argmax(axis=1)
    vectors = coherence[np.arange(len(start)), :, start, None].astype(np.complex64)
    for _ in range(2):
        vectors = shared @ vectors + vectors / 2
    rows = vectors[:, :, 0] / np.sqrt(squared(vectors).sum(axis=1) + 1e-30)
    return (shared @ rows[:, :, None])[:, :, 0].astype(complex)


def _consistency(power: float, rows: Complex) -> float:
    """The share of the products of different channels that a beam of this power has aligned."""
    own = squared(rows).sum()
    return float((power - own) / max((np.abs(rows).sum(axis=1) ** 2).sum() - own, 1e-30))


def _ripple(levels: Real) -> float:
    """Deviation over mean of the channels' powers (R, M), as a root mean square over the bins."""
    return float(np.sqrt(np.mean((levels.std(axis=1) / levels.mean(axis=1)) ** 2)))


def _echoes(fronts: Wavefronts, seen: Observation) -> bool:
    """Whether copies of one sound from a few directions explain the rows as well as a fault does.

    They can null and invert the same channels in every bin.
    """
    sensors, left = fronts.geometry.sensors, share_left(fronts, _TALKERS)
    if left > _GRID_LOSS + LEAST_GAIN / sensors:
        return False
    inverted = np.isin(np.arange(sensors), dict(seen.problems).get("inverted-channel", ()))
    repaired = fronts._replace(rows=np.where(inverted, -fronts.rows, fronts.rows))
    return not inverted.any() or left < share_left(repaired, _TALKERS)


def _leakage(powers: Real) -> Real:
    """A bound (B,) on the power that a Hann window spreads to each bin from all the others."""
    apart = np.abs(np.arange(1 - len(powers), len(powers), dtype=float))
    skirt = np.where(apart > 1, 10 / np.maximum(apart, 1) ** 6, 0.3 * apart)
    return np.convolve(powers, skirt, "valid")


def _spread(indices: Indices, most: int) -> Indices:
    return indices if len(indices) <= most else indices[np.arange(most) * len(indices) // most]
