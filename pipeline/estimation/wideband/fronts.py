"""A source's own wavefront: a plane wave, with a gain and a further path at each element.

    h_b[m] = g_m·exp(i·κ_b·(r_m·d + δ_m)),   Σg² = M

That covers the elements' patterns, the body that holds them, unequal delays and a near source.
Under any of these, some bins fit another plane wave better than the source's own, and would make a
second source. The source's front fits them better still.

So free a model could also be fitted to leftovers, and make sources of them. It is therefore fitted
only to a sound that fills a window, and is remembered for the windows in which that sound does not.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pipeline.estimation.wideband.bins import Bins
from pipeline.estimation.wideband.field import phasors
from pipeline.estimation.wideband.polish import polished
from pipeline.kernels.jit import kernel
from pipeline.kernels.linalg import power
from pipeline.kernels.manifold import Manifold
from pipeline.kernels.places import distance
from pipeline.kernels.steering import paths
from pipeline.types import Complex, Indices, Real

# Of the bins' strongest waveforms, a front holds 0.8 to 0.99 of one talker's, in a room too, and
# 0.5 to 0.7 of two talkers'; more on few elements. It must hold _FILLS + _CHANCE/M.
_FILLS, _CHANCE = 0.62, 0.75
_BENT = 0.04  # of a front, that its plane wave misses; chance gives 0.02
_MOST_BENT = 0.8  # rms δ over the array's rms length; a rigid ball gives 0.5
_BESIDE_PICKUP = 1 / 6  # of what pickup leaves, the most that a front may, lest it be a mixture
_FEWEST_BINS = 4.0
_LEAST_SPAN = 0.1  # var κ / mean κ²; in a narrower band, a delay is not told from one a period away
_KEPT = 0.85  # of a front's weight, from one window to the next: it lasts for about 4 s of silence
_PICKUP_WEIGHT = 100.0  # that of a front which filled a window
_DEAF = 0.15  # a gain; of cardioids that face outward, under a quarter have less
_EAGER_WINDOWS = 8  # at a stream's start, and after pickup was seen
_SAME_PLACE = 0.5  # beams
_MOST_STEPS, _SETTLED = 8, 0.03  # and the phase step, in radians, at which the fit ends
_RIDGE = 0.05  # added to g², so that an element in a null keeps the plane wave's path


class Waves(NamedTuple):
    """K candidates, each with its front."""

    directions: Complex
    gains: Real  # (K, M): g
    bends: Real  # (K, M): δ
    real: NDArray[np.bool_]  # false for what is fitted and not reported: a copy, or pickup

    @classmethod
    def plane(cls, directions: Complex, sensors: int) -> "Waves":
        shape = len(directions), sensors
        return cls(directions, np.ones(shape), np.zeros(shape), np.ones(len(directions), bool))

    @property
    def bent(self) -> NDArray[np.bool_]:
        return (self.gains != 1).any(axis=1)

    def only(self, kept: Indices | NDArray[np.bool_]) -> "Waves":
        return Waves(self.directions[kept], self.gains[kept], self.bends[kept], self.real[kept])

    def before(self, others: "Waves") -> "Waves":
        return Waves._make(map(np.concatenate, zip(self, others, strict=True)))

    def shapes(self, wavenumbers: Real) -> Complex | None:
        """(B, M, K): each front over its plane wave. None if all are plane."""
        if not self.bent.any():
            return None
        return self.gains.T * phasors(wavenumbers[:, None, None] * self.bends.T)


def fitting_shapes(manifold: Manifold, bins: Bins, waves: Waves) -> Complex | None:
    """The waves' `shapes`, but 1 in the bins that a source's plane wave fits better than its front.

    A body or a microphone may bend only part of the band.
    """
    shapes = waves.shapes(manifold.wavenumbers)
    if shapes is None or not (own := waves.bent & waves.real).any():
        return shapes
    plain, bent = bins.plain_atoms(waves.directions[own]), shapes[:, :, own]
    of_plane, of_front = (
        (atoms.conj() * (bins.emphasised @ atoms)).real.sum(axis=1, keepdims=True)
        for atoms in (plain, plain * bent)
    )
    shapes[:, :, own] = np.where(of_front > of_plane, bent, 1.0)
    return shapes


class _Known(NamedTuple):
    wave: Waves  # of one
    weights: Real  # (2,): Σw over the bins that gave its gains, and Σw·κ² for its paths


class Fronts:
    """The bent fronts that a stream has shown lately, and its pickup."""

    def __init__(self) -> None:
        self._known: list[_Known] = []
        self._windows = 0

    @property
    def due(self) -> bool:
        """Whether to seek fronts in this window. While none is known, every second one will do."""
        return bool(self._known) or self._windows < _EAGER_WINDOWS or self._windows % 2 == 0

    @property
    def pickup(self) -> Waves | None:
        return next((wave for wave, _ in self._known if not wave.real[0]), None)

    @pickup.setter
    def pickup(self, wave: Waves | None) -> None:
        self._known = [each for each in self._known if each.wave.real[0]]
        if wave is not None:
            self._known.append(_Known(wave, np.full(2, _PICKUP_WEIGHT)))
            self._windows = 0

    def recalled(self, manifold: Manifold, directions: Complex) -> Waves:
        """The solver's candidates, with the known fronts in their places. Call it once a window."""
        self._windows += 1
        self._known = [_Known(wave, _KEPT * sums) for wave, sums in self._known if sums[0] > 1]
        waves = Waves.plane(directions, len(manifold.gains))
        for wave, _ in self._known:
            waves = _in_place(manifold, wave, waves) if wave.real[0] else waves.before(wave)
        return waves

    def refitted(
        self, manifold: Manifold, bins: Bins, trust: Real, waves: Waves, shares: Real
    ) -> Waves:
        """`waves`, with the front of the window's main sound fitted afresh.

        The fit starts from the wave that has most of `shares` (B, K). That may be an alias, so a
        bent front is also sought from the wave that has most of the lowest bins.
        """
        wavenumbers, sensors, sound = manifold.wavenumbers, len(manifold.gains), shares * waves.real
        worth = trust * _purity(bins.covariance) ** 2
        leader, lowest = (int((w @ sound).argmax()) for w in (worth, worth / wavenumbers**2))
        if not sound[:, leader].any():
            return waves
        vectors = strongest_waveforms(bins.emphasised)
        fit, least = _fitted(manifold, vectors, worth, waves, leader), _FILLS + _CHANCE / sensors
        if lowest != leader and fit.loss > _BENT and fit.fills > least:
            fit = max(fit, _fitted(manifold, vectors, worth, waves, lowest), key=lambda f: f.fills)
        if (pickup := self.pickup) is not None and fit.fills > least:
            held = worth @ np.abs(vectors @ pickup.gains[0]) ** 2 / (worth.sum() * sensors)
            least = 1 - _BESIDE_PICKUP * (1 - held)
        if fit.fills < least:
            return waves
        seen = fit.known
        if 2 * np.count_nonzero(np.abs(seen.wave.gains) > _DEAF) <= sensors:  # so it is no wave
            self.pickup = pickup = seen.wave._replace(real=np.zeros(1, bool))
            return waves.only(waves.real).before(pickup)
        for at, known in enumerate(self._known):
            if _apart(manifold, seen.wave, known.wave)[0] < _SAME_PLACE:
                seen = _pooled(self._known.pop(at), seen)
                fit = fit._replace(loss=_loss(wavenumbers, seen.wave, worth))
                break
        if fit.loss < _BENT:
            return waves
        self._known.append(seen)
        return _in_place(manifold, seen.wave, waves)


class _Fit(NamedTuple):
    known: _Known
    fills: float = 0.0  # the share of the bins' strongest waveforms that the front holds
    loss: float = 0.0  # the share of the front that its plane wave misses


def _fitted(manifold: Manifold, vectors: Complex, worth: Real, waves: Waves, k: int) -> _Fit:
    """The front that grows from wave k. It fills nothing if it is plane or doubtful."""
    start = waves.only(np.array([k]))
    wavenumbers, was_bent = manifold.wavenumbers, start.bent[0]
    gains, lengths = start.gains[0], paths(manifold, start.directions)[0, :, 0] + start.bends[0]
    fits = fit_front(vectors, worth, wavenumbers, gains, lengths)
    weights = worth * fits**2
    sums = np.array([weights.sum(), weights @ wavenumbers**2])
    wide = (weights @ wavenumbers) ** 2 < (1 - _LEAST_SPAN) * sums.prod()
    if sums[0] < _FEWEST_BINS or not (wide or was_bent):
        return _Fit(_Known(start, sums))
    bends = lengths - paths(manifold, start.directions)[0, :, 0]
    wave = start._replace(gains=gains[None], bends=bends[None])
    if not was_bent and _loss(wavenumbers, wave, worth) < _BENT:  # as most are
        return _Fit(_Known(start, sums))
    wave = _nearest_plane(manifold, waves.directions, gains, lengths)
    if np.mean((wave.gains * wave.bends) ** 2) > _MOST_BENT**2 * manifold.positions.var(1).max():
        return _Fit(_Known(start, sums))
    return _Fit(_Known(wave, sums), worth @ fits / worth.sum(), _loss(wavenumbers, wave, worth))


def _loss(wavenumbers: Real, wave: Waves, worth: Real) -> float:
    overlaps = phasors(np.outer(wavenumbers, wave.bends[0])) @ wave.gains[0] / wave.gains.size
    return float(1 - worth @ np.abs(overlaps) ** 2 / worth.sum())


def _apart(manifold: Manifold, one: Waves, waves: Waves) -> Real:
    """(K,): in beams."""
    apart = [distance(manifold, one.directions[0], each) for each in waves.directions]
    return np.where(waves.real, np.array(apart) / manifold.beam, np.inf)


def _in_place(manifold: Manifold, one: Waves, waves: Waves) -> Waves:
    """`one`, and then `waves` without the nearest, if that is the same source."""
    apart = _apart(manifold, one, waves)
    return one.before(waves.only(apart > min(apart.min(initial=np.inf), _SAME_PLACE)))


def _pooled(old: _Known, new: _Known) -> _Known:
    sums = old.weights + new.weights
    of_gains, of_bends = old.weights / sums
    gains = new.wave.gains + of_gains * (old.wave.gains - new.wave.gains)
    bends = new.wave.bends + of_bends * (old.wave.bends - new.wave.bends)
    return _Known(new.wave._replace(gains=gains / np.sqrt(np.mean(gains**2)), bends=bends), sums)


def _nearest_plane(manifold: Manifold, starts: Complex, gains: Real, lengths: Real) -> Waves:
    """The front with these paths, as the direction that minimises Σg²·δ² and the δ that is left."""
    weights, axes = gains**2 / len(gains), manifold.axes
    misses = lengths[:, None] - paths(manifold, starts)[0]
    direction = starts[[(weights @ (misses - weights @ misses) ** 2).argmin()]]
    score, hessian = np.zeros((1, 2)), np.zeros((1, 2, 2))
    for _ in range(_MOST_STEPS):
        rows = paths(manifold, direction)[:, :, 0]
        rows[0] = lengths - rows[0]
        rows -= (rows @ weights)[:, None]
        products = (rows[1:] * weights) @ rows.T
        score[0, :axes], hessian[0, :axes, :axes] = products[:, 0], products[:, 1:]
        after = polished(manifold, direction, score, hessian, hessian)[0]
        if distance(manifold, after[0], direction[0]) < _SETTLED * manifold.beam:
            break
        direction = after
    bends = lengths - paths(manifold, after)[0, :, 0]
    return Waves(after, gains[None], (bends - bends @ weights)[None], np.ones(1, bool))


def _purity(whitened: Complex) -> Real:
    """(B,): from 0, where a bin's eigenvalues are even, to 1, where one waveform fills it."""
    parts, sensors = whitened.view(np.float64), whitened.shape[1]
    return (sensors * np.einsum("bmn,bmn->b", parts, parts) - 1) / (sensors - 1)


def strongest_waveforms(covariance: Complex) -> Complex:
    """(B, M): each bin's leading eigenvector, by the power method from its loudest channel."""
    loudest = np.einsum("bmm->bm", covariance).real.argmax(axis=1)
    vectors = (covariance @ (covariance @ covariance[np.arange(len(loudest)), :, loudest, None]))[
        ..., 0
    ]
    return vectors / (np.linalg.norm(vectors, axis=1, keepdims=True) + 1e-300)


@kernel
def fit_front(vectors: Complex, worth: Real, wavenumbers: Real, gains: Real, lengths: Real) -> Real:
    """Move `gains` and `lengths`, each (M,), to raise Σ_b worth·fit³, with fit = |hᴴv|²/M.

    So high a power leaves out the bins of other sounds. Returns each bin's fit.
    """
    bins, sensors = vectors.shape
    fits, aligned, sums = np.zeros(bins), np.empty(sensors, np.complex128), np.empty((2, sensors))
    for _ in range(_MOST_STEPS):
        mass = leverage = 1e-300
        for m in range(sensors):
            sums[0, m], sums[1, m] = 1e-9 * gains[m], 0.0
        for b in range(bins):
            beam = 0j
            for m in range(sensors):
                phase = wavenumbers[b] * lengths[m]
                aligned[m] = vectors[b, m] * complex(math.cos(phase), -math.sin(phase))
                beam += gains[m] * aligned[m]
            fits[b] = power(beam) / sensors
            weight = worth[b] * fits[b] ** 2
            mass, leverage = mass + weight, leverage + weight * wavenumbers[b] ** 2
            turn = beam.conjugate() * (weight / math.sqrt(fits[b] + 1e-30))
            for m in range(sensors):
                sums[0, m] += (aligned[m] * turn).real
                sums[1, m] += (aligned[m] * turn).imag * wavenumbers[b]
        total, longest = 0.0, 0.0
        for m in range(sensors):
            total += sums[0, m] ** 2 / sensors
        for m in range(sensors):
            gain = sums[0, m] / math.sqrt(total)
            step = sums[1, m] * gain / (leverage * (gain * gain + _RIDGE))
            longest = max(longest, abs(step) * math.sqrt(leverage / mass), abs(gain - gains[m]) / 2)
            gains[m], lengths[m] = gain, lengths[m] + step
        if longest < _SETTLED:
            break
    return fits
