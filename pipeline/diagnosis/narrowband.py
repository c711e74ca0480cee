"""One look at a narrowband covariance.

A fault of wiring or phase leaves every channel with the same power, whereas coherent waves make
it ripple along the array. So a fault is named only where the power is even, and where a few
plane waves do not explain the covariance as well.
"""

import math
from functools import cached_property

import numpy as np

from pipeline.diagnosis.geometry import Geometry
from pipeline.diagnosis.multipath import (
    LEAST_GAIN,
    WEAKEST_WAVEFORM,
    array_error,
    ordinary_error,
    waveforms,
)
from pipeline.diagnosis.nearness import likeliest_spreading, near_wave, spreading
from pipeline.diagnosis.observation import SPLIT, Observation, coherence_of
from pipeline.diagnosis.repairs import Fit, best_repairs
from pipeline.diagnosis.wavefront import (
    Wave,
    Wavefronts,
    ordinary_misfit,
    squared,
    unit,
    wavefronts,
)
from pipeline.problems import Problem
from pipeline.types import Complex, Indices, Real

_LEAST_SHARE = 0.15  # of the channels' power, in a signal that counts as strong
_MOST_SCATTER = 0.025  # the variance that noise may give a channel's phase
_MOST_RIPPLE = 0.55  # deviation over mean of the signal's power: 0.35 for gain errors of 1.5 dB,
# 0.71 for two equal coherent waves, and 1 for many
_SPREADING = 0.4  # of the ripple, which may be left once a near source's distances are taken out
_NOISE_AS_EVEN = 1e-6  # the chance that one snapshot of noise passes for a signal
_CROSSTALK = 0.01  # of the highest squared coherence, which even an unrelated channel may have
_MARGIN = 10.0  # in γ/(1 − γ), by which related channels must be above unrelated ones
_CROWDED = 0.06  # of the first eigenvalue, by which the middle one may exceed the last
_EVEN = 0.35  # by this share, uncorrelated sources may give a channel more or less than the rest
_DOMINANT = 0.85  # of the power: a waveform with this share is not one of many
_LOUD = 10.0  # times the others' noise: a channel with this power is in no null
_CHANCE_LINK = 4.0  # noise gives a channel a partner once in e⁴, or 55, times
_HIGHEST_LINK = 0.9  # if chance reaches this squared coherence, there are too few snapshots


class NarrowbandCheck:
    def __init__(self, geometry: Geometry, wavenumber: Real) -> None:
        self._geometry, self._wavenumber = geometry, wavenumber
        # On few elements, coherent waves often leave little ripple by chance.
        self._most_ripple = _MOST_RIPPLE * math.sqrt(min((geometry.sensors - 1) / 7, 1.0))
        self._subarray: NarrowbandCheck | None = None

    @cached_property
    def _grid(self) -> Wavefronts:
        no_rows = np.empty((0, self._geometry.sensors), complex)
        return wavefronts(no_rows, self._wavenumber, self._geometry)

    def observe(self, covariance: Complex, snapshots: float) -> Observation:
        """`covariance` is (1, M, M), and is worth this many independent snapshots."""
        if self._wavenumber[0] > self._geometry.highest_wavenumber:
            return Observation()
        coherence, _ = coherence_of(covariance[0])
        groups = self._groups(squared(coherence), snapshots)
        if groups is None:
            return self._judge_phases(covariance[0], coherence, snapshots)
        return self._judge_groups(covariance[0], coherence, snapshots, groups)

    def _judge_groups(
        self, covariance: Complex, coherence: Complex, snapshots: float, groups: Indices
    ) -> Observation:
        """Coherent waves can put a channel in a null, and two sources can cancel a correlation."""
        sizes, sensors, wavenumber = np.bincount(groups), self._geometry.sensors, self._wavenumber
        whole = array_error(covariance, snapshots, wavenumber, self._geometry)
        if whole <= LEAST_GAIN / sensors:
            return Observation(fits=True)
        if np.count_nonzero(sizes == sizes.max()) > 1:
            if len(np.unique(groups)) > 2:
                return Observation()
            # Sources give pairs that are equally far apart the same coherence.
            same, lengths = groups[:, None] == groups, self._geometry.distances
            uneven = np.isclose(lengths[same], lengths[~same].min(), 0.01, 0).any()
            sources = array_error(covariance, snapshots, wavenumber, self._geometry, echoes=0)
            return SPLIT if uneven or sources > ordinary_error(sensors) else Observation()
        related = np.flatnonzero(groups == sizes.argmax())
        geometry, part = self._geometry.only(related), np.ix_(related, related)
        if not geometry.dimensions:
            return Observation()
        if self._subarray is None or self._subarray._geometry is not geometry:
            self._subarray = NarrowbandCheck(geometry, wavenumber)
        seen = self._subarray._judge_phases(covariance[part], coherence[part], snapshots)
        if not seen.fits and np.sort(sizes)[-2] > 1:
            return Observation(seen.among(related).problems)
        noise = waveforms(covariance[part], snapshots)[1]
        outside = np.delete(covariance.diagonal().real, related)
        if outside.min() < _LOUD * noise:
            # A null is likely unless the others, which must be several, show no ripple.
            even = _ripple(covariance[part], noise) < self._subarray._most_ripple
            if not (even and seen.cleared and 2 * len(related) > sensors):
                return Observation()
        # Many sources can cancel all of one channel's correlations, but leave it the same power.
        values = np.linalg.eigvalsh(coherence[part])
        levels = outside / covariance[part].diagonal().real.mean()
        if np.abs(levels - 1).max() < _EVEN and values[-1] - 1 < _DOMINANT * (len(related) - 1):
            return Observation()
        rest = array_error(covariance[part], snapshots, wavenumber, geometry)
        if whole <= min(rest + LEAST_GAIN / sensors, ordinary_error(sensors)):
            return Observation()
        return seen.without(related, sensors)

    def _groups(self, links: Real, snapshots: float) -> Indices | None:
        """A label (M,) for each group that coherence joins; None unless there are clearly several.

        `links` is the squared coherence (M, M), which exceeds γ by chance with probability
        (1 − γ)^(N − 1).
        """
        sensors = len(links)
        np.fill_diagonal(links, 0.0)
        strongest = float(links.max())
        by_chance = 1 - math.exp(-(math.log(sensors) + _CHANCE_LINK) / max(snapshots - 1, 1e-9))
        threshold = max(by_chance, _CROSSTALK * strongest)
        clear = _MARGIN * threshold / (1 + (_MARGIN - 1) * threshold)
        if strongest <= clear or threshold > _HIGHEST_LINK:
            return None
        np.fill_diagonal(links, 1.0)
        joined = links > threshold
        if (joined[0] @ joined).all():  # two steps from channel 0 reach every other
            return None
        labels = np.arange(sensors)
        while ((lowest := np.where(joined, labels, sensors).min(axis=1)) != labels).any():
            labels = lowest[lowest]
        group = labels == np.bincount(labels).argmax()
        if group.all():
            return None
        # Diffuse noise joins close elements alone, so compare with pairs that are as far apart.
        distances = self._geometry.distances
        nearest = min(distances[~group][:, group].min(axis=1).max(), 0.5 / self._wavenumber[0])
        apart = distances[group][:, group] > 0.99 * nearest
        partners = np.where(apart, links[group][:, group], 0.0).max(axis=1)
        return labels if apart.any() and np.median(partners[apart.any(axis=1)]) > clear else None

    def _judge_phases(
        self, covariance: Complex, coherence: Complex, snapshots: float
    ) -> Observation:
        sensors, geometry = self._geometry.sensors, self._geometry
        # The sum of the squared eigenvalues bounds the largest, and spares noise the rest.
        if np.vdot(coherence, coherence).real < sensors * (1 + (sensors - 1) * _LEAST_SHARE**2):
            return Observation()
        values, vectors = np.linalg.eigh(coherence)
        share = min((float(values[-1]) - 1) / (sensors - 1), 1 - 1e-9)
        if share < _LEAST_SHARE:
            return Observation()
        scatter = (1 - share) * (1 + 1 / (sensors * share)) / (2 * snapshots * share)
        if scatter > _MOST_SCATTER or not _above_noise(share, covariance, snapshots):
            return Observation()
        powers = values - (1 - share)
        weak = powers.searchsorted(WEAKEST_WAVEFORM * powers[-1])
        rows = (vectors[:, weak:] * np.sqrt(powers[weak:])).T
        fronts = self._grid._replace(rows=rows)
        beams = squared(fronts.beams()).sum(axis=0)
        wave = Wave(float(beams[best := beams.argmax()]), fronts.directions[best])
        free = rows @ unit(rows[-1]).conj()
        ceiling = max(float(np.vdot(free, free).real), wave.power)
        # A channel whose correlation with the rest of the beam is negative.
        opposed = (
            coherence @ fronts.weights[0, best].conj() * fronts.weights[0, best]
        ).real.min() < 1
        misfit, ordinary = fronts.misfit(wave.power, ceiling), ordinary_misfit(geometry, scatter)
        if misfit <= ordinary and not opposed:
            return Observation((), tuple(range(sensors)), fits=True)
        # With about as many sources as elements, the lower eigenvalues are no floor of noise.
        if values[(sensors - 1) // 2] - values[0] > _CROWDED * powers[-1]:
            return Observation()
        if not self._is_even(covariance, snapshots, fronts):
            return Observation()
        # With several sources the first waveform is a mixture, so start from the wave as well.
        phases = fronts.weights[0, best].conj()
        for _ in range(2):
            phases = unit(rows.T @ (rows.conj() @ phases))
        ceiling = max(ceiling, squared(rows @ phases.conj()).sum())
        fit = Fit(fronts.polish(wave), ceiling, scatter, max(sensors - 1 - geometry.dimensions, 1))
        return self._explain(covariance, snapshots, fronts, fit)

    def _is_even(self, covariance: Complex, snapshots: float, fronts: Wavefronts) -> bool:
        """Whether all channels have one power, or else that of their distance from one source."""
        geometry, most = self._geometry, self._most_ripple
        noise = waveforms(covariance, snapshots)[1]
        if (ripple := _ripple(covariance, noise)) <= most:
            return True
        powers, most = _signal_powers(covariance, noise), min(most, _SPREADING * ripple)
        return (
            _unevenness(powers * likeliest_spreading(geometry, powers)) <= most  # a quick screen
            and _unevenness(powers * spreading(geometry, near_wave(fronts))) <= most
        )

    def _explain(
        self, covariance: Complex, snapshots: float, fronts: Wavefronts, fit: Fit
    ) -> Observation:
        sensors, geometry = self._geometry.sensors, self._geometry
        error = array_error(covariance, snapshots, self._wavenumber, geometry)
        if error <= LEAST_GAIN / sensors:
            return Observation(fits=True)
        repairs = best_repairs(fronts, fit)
        if repairs and not repairs[0].curved:
            order, signs, *_ = repairs[0]
            repaired = covariance[order[:, None], order] * np.outer(signs, signs)
            rest = array_error(repaired, snapshots, self._wavenumber, geometry)
            repairs = repairs if error > rest + LEAST_GAIN / sensors else ()
        if len(repairs) == 1:
            return Observation.naming(repairs[0].problem, sensors)
        unfit = fronts.misfit(fit.wave.power, fit.ceiling) > ordinary_misfit(geometry, fit.scatter)
        if repairs or (unfit and error > ordinary_error(sensors)):
            return Observation((Problem("no-direction"),), tuple(range(sensors)))
        return Observation()


def _above_noise(share: float, covariance: Complex, snapshots: float) -> bool:
    """Whether noise alone cannot have given one waveform this share of the power."""
    sensors = len(covariance)
    if snapshots >= 2:
        # The log-likelihood ratio of one waveform to none, which noise takes to about 2·M.
        fit = math.log(1 + (sensors - 1) * share) + (sensors - 1) * math.log(1 - share)
        return -(snapshots - 1) * fit > 3 * sensors + 15
    # In one snapshot of noise the channels' shares of the power are uniform on a simplex. The
    # chance of so little ripple is the volume of a ball over that of the simplex.
    radius, free = max(_ripple(covariance, 0.0), 1e-9) / math.sqrt(sensors), sensors - 1
    ball = free * math.log(math.sqrt(math.pi) * radius) - math.lgamma(free / 2 + 1)
    return ball + math.lgamma(sensors) - math.log(sensors) / 2 < math.log(_NOISE_AS_EVEN)


def _ripple(covariance: Complex, noise: float) -> float:
    return _unevenness(_signal_powers(covariance, noise))


def _signal_powers(covariance: Complex, noise: float) -> Real:
    return np.asarray(covariance.diagonal().real - noise, float)


def _unevenness(powers: Real) -> float:
    return float(powers.std() / powers.mean()) if powers.mean() > 0 else math.inf
