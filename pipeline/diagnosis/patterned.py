"""One look at an array that is known by its response.

Its channels differ in power by design, so nothing is read from that. The bins that one waveform
fills are laid beside the response, in the few directions that suit them best. If they fit badly, a
repair is named only where it makes them fit as a healthy array's do, and no other repair does.
"""

import itertools
import math

import numpy as np

from pipeline.array.patterned import PatternedArray
from pipeline.diagnosis.observation import Observation, coherence_of
from pipeline.problems import Problem
from pipeline.types import Complex, Indices, Real

_MOST_BINS, _FEWEST_BINS = 24, 6  # that are looked at in a wide band; and filled, to judge by
_MOST_DIRECTIONS = {1: 240, 2: 1500}  # by axes
_COARSEST = 0.5  # radians of phase at the array's rim, from any direction to the grid
_FILLED = 12.0  # the first eigenvalue over the second
_FEWEST_SNAPSHOTS = 4.0  # in fewer, noise has so uneven a pair
_HEALTHY, _REPAIRED, _UNFIT = 0.85, 0.95, 0.7  # squared correlations, as the bins' median
_MOST_SOURCES = 3  # with more, a wrong response could be fitted bin by bin
_MOST_SWAPPED = 16  # sensors, among which every swap is tried
_FEWEST_SPARE = 4  # of a waveform's 2M − 2 real numbers, beyond those of a direction
_HEARD, _RELATED = 0.3, 0.1  # a channel's expected power over the mean; and its squared coherence


class PatternedCheck:
    def __init__(self, array: PatternedArray, live: Indices, wavenumbers: Real) -> None:
        region = array.region(float(wavenumbers.max())).on_sphere()
        step = (region.size / _MOST_DIRECTIONS[region.axes]) ** (1 / region.axes)
        fine = np.flatnonzero(math.pi * array.aperture * wavenumbers * step / 2 < _COARSEST)
        self._bins = fine[:: max(-(-len(fine) // _MOST_BINS), 1)]
        self._least = 1 if len(wavenumbers) == 1 else _FEWEST_BINS
        self._spare = 2 * len(live) - 2 - region.axes
        self._slack = np.minimum(array.errors(wavenumbers)[self._bins] ** 2, 1.0)
        vectors = region.vectors(region.lattice(step).ravel())
        atoms = array.responses(vectors, wavenumbers[self._bins if len(fine) else [0]])[:, live]
        self._atoms = _unit(atoms).astype(np.complex64)

    def observe(self, covariance: Complex, snapshots: float) -> Observation:
        """`covariance` is (B, M, M), and is worth this many independent snapshots."""
        covariance, everyone = covariance[self._bins], np.arange(covariance.shape[1])
        if snapshots < _FEWEST_SNAPSHOTS or len(covariance) < self._least:
            return Observation()
        filled, waveforms = _filled(covariance)
        if len(filled) >= self._least and self._fit(filled, waveforms, everyone) > _HEALTHY:
            return Observation((), tuple(everyone.tolist()), fits=True)
        if self._spare < _FEWEST_SPARE:
            return Observation()
        if stray := self._unrelated(covariance):
            return Observation.naming(Problem("unrelated-channel", stray), len(everyone))
        return self._explain(filled, waveforms) if len(filled) >= self._least else Observation()

    def _fit(self, bins: Indices, waveforms: Complex, channels: Indices) -> float:
        """How like the atoms of a few directions the unit `waveforms` (B, M) are."""
        atoms = self._atoms[bins]
        if len(channels) < atoms.shape[1]:
            atoms = _unit(atoms[:, channels])
        fits = np.abs(waveforms.conj()[:, None].astype(np.complex64) @ atoms)[:, 0] ** 2
        best = np.zeros((len(bins), 1))
        for _ in range(1 + min(len(bins) // _FEWEST_BINS, _MOST_SOURCES - 1)):
            fits = np.maximum(fits, best)
            best = fits[:, [fits.sum(axis=0).argmax()]]
        return float(np.median(best[:, 0] + self._slack[bins]))

    def _unrelated(self, covariance: Complex) -> tuple[int, ...]:
        """The channel that is coherent with no other, though the rest fit a wave that it hears."""
        sensors, links = covariance.shape[1], np.abs(coherence_of(covariance)[0]) ** 2
        partners = (links - np.eye(sensors)).max(axis=1)
        stray = int(partners.mean(axis=0).argmin())
        rest = np.delete(np.arange(sensors), stray)
        filled, waveforms = _filled(covariance[:, rest[:, None], rest])
        if len(filled) < self._least or np.median(partners[filled, stray]) > _RELATED:
            return ()
        atoms = self._atoms[filled]
        best = np.abs(waveforms.conj()[:, None] @ _unit(atoms[:, rest]))[:, 0].argmax(axis=1)
        expected = sensors * np.abs(atoms[np.arange(len(filled)), stray, best]) ** 2
        heard = np.median(expected) > _HEARD
        return (stray,) if heard and self._fit(filled, waveforms, rest) > _REPAIRED else ()

    def _explain(self, bins: Indices, waveforms: Complex) -> Observation:
        """Coherent waves fit no one direction either, but across a wide band they seldom fill
        bins. In one bin, the estimator says whether a few waves will do."""
        sensors = waveforms.shape[1]
        everyone, repairs = np.arange(sensors), []
        for channel in range(sensors):
            signs = np.where(everyone == channel, -1, 1)
            repairs.append((Problem("inverted-channel", (channel,)), waveforms * signs))
        for pair in itertools.combinations(range(sensors * (sensors <= _MOST_SWAPPED)), 2):
            order = everyone.copy()
            order[list(pair)] = pair[::-1]
            repairs.append((Problem("channel-order", pair), waveforms[:, order]))
        named = [each for each, mended in repairs if self._fit(bins, mended, everyone) > _REPAIRED]
        if len(named) == 1:
            return Observation.naming(named[0], sensors)
        if named or (self._least > 1 and self._fit(bins, waveforms, everyone) < _UNFIT):
            return Observation((Problem("no-direction"),), tuple(range(sensors)))
        return Observation()


def _filled(covariance: Complex) -> tuple[Indices, Complex]:
    """The bins that one waveform fills, and those waveforms (B, M), of unit norm."""
    values, vectors = np.linalg.eigh(covariance)
    filled = np.flatnonzero(values[:, -1] > _FILLED * np.abs(values[:, -2]))
    return filled, vectors[filled, :, -1]


def _unit(atoms: Complex) -> Complex:
    return atoms / (np.linalg.norm(atoms, axis=1, keepdims=True) + 1e-30)
