"""Whether narrowband samples hold a DC offset that could pass for a source.

The samples are taken as a constant μ plus a process of covariance C. The constant is an offset if
it is certain, steady, strong enough to be detected, and not a few plane waves, which is
what carriers at exactly the centre frequency, or constant test signals, would be.
"""

import math
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pipeline.array.patterned import PatternedArray
from pipeline.diagnosis.geometry import Geometry, cube
from pipeline.front.health import Elements
from pipeline.front.queue import in_double
from pipeline.types import Complex, Indices, Real

EVERY = 8  # windows between looks; the last three lie within the overlap of batch's segments

_LOOKS, _MOST_PARTS, _SHORTEST_PART = 3, 8, 8
_FEWEST_SAMPLES = 16  # fewer are taken for phasors, which may well stand still
_CHANCE = 1e-7  # that a signal with no constant in it seems to have one
_COLOUR = 3.0  # how much more than white noise the parts' means may scatter
_DRIFT = 0.01  # or else, as a share of the constant's power
_DETECTABLE = 2.5  # standard deviations of a beam's power in one window
_LOADING = 1e-6  # of the power, which stands for noise where there is none
_NOISELESS = 1e-10  # of the constant's power: no receiver varies so little
_SOURCE = 10.0  # an eigenvalue of C this far above the median is a strong source
_WAVE_CHANCE = 0.01  # that unrelated offsets fit some plane waves
_BETTER = 4.0  # waves leave this many times less than equal offsets do
_MOST_WAVES = 3
_ZOOM = (8, 3, 2)  # by which each round refines the grid, on a line, a plane and a solid


class _Look(NamedTuple):
    """One window, calibrated."""

    means: Complex  # (parts, M)
    covariance: Complex  # (M, M), about the window's mean


class OffsetCheck:
    """`response` (M,) is the channels' calibration, and `wavenumber` that of a patterned array."""

    def __init__(
        self, points: Elements, response: Complex, window: int, wavenumber: float = 1.0
    ) -> None:
        self._patterned = (points, wavenumber) if isinstance(points, PatternedArray) else None
        places = points.points * wavenumber if isinstance(points, PatternedArray) else points
        self._geometry, self._response, self._window = Geometry(places), response, window
        self._parts = min(max(window // _SHORTEST_PART, 1), _MOST_PARTS)
        self._size = window // self._parts
        self._looks: deque[_Look] = deque(maxlen=_LOOKS)
        self._group, self._found = -1, False

    def holds(self, seq: int, samples: Complex, covariance: Complex, dead: tuple[int, ...]) -> bool:
        """For window `seq`, of samples (n, M) whose calibrated sum of y·yᴴ is `covariance`."""
        group = (seq + EVERY // 2) // EVERY  # between the windows on which the estimator explores
        if group != self._group and self._window >= _FEWEST_SAMPLES:
            self._group = group
            if (look := self._look(in_double(samples), covariance, dead)) is not None:
                self._looks.append(look)
                self._found = self._stands_out(look) and self._judge(dead)
        return self._found

    def _look(self, samples: Complex, covariance: Complex, dead: tuple[int, ...]) -> _Look | None:
        whole = self._parts * self._size
        parts = samples[:whole].view(np.float64).reshape(self._parts, self._size, -1)
        sums = (np.ones(self._size) @ parts).view(np.complex128)
        total = sums.sum(axis=0) + (samples[whole:].sum(axis=0) if whole < len(samples) else 0)
        if dead:
            sums[:, dead] = total[dead,] = 0
        mean = total / (self._window * self._response)
        if math.isnan(np.vdot(mean, mean).real):
            return None
        centred = covariance / self._window - mean[:, np.newaxis] * mean.conj()
        return _Look(sums / (self._size * self._response), centred)

    def _stands_out(self, look: _Look) -> bool:
        """A quick screen: whether a window's mean has twice the power that chance gives it."""
        mean = look.means.sum(axis=0) / self._parts
        if look.covariance.trace().real <= _NOISELESS * np.vdot(mean, mean).real:
            return False
        snr = np.vdot(mean, np.linalg.solve(self._loaded(look.covariance), mean)).real
        return bool(snr * self._window > 2 * len(mean))

    def _loaded(self, covariance: Complex) -> Complex:
        """C, made invertible. Too few samples tell only its size, so it is taken for white."""
        identity, power = np.eye(len(covariance)), covariance.trace().real
        if self._window < 4 * len(covariance):
            return identity * (power / len(covariance))
        return covariance + _LOADING * power * identity

    def _judge(self, dead: tuple[int, ...]) -> bool:
        """All is whitened by C first, so that a strong source neither hides nor feigns anything."""
        live = np.delete(np.arange(self._geometry.sensors), dead)
        covariance = np.mean([look.covariance for look in self._looks], axis=0)[np.ix_(live, live)]
        powers, axes = np.linalg.eigh(self._loaded(covariance))
        if len(live) < 2 or powers[0] <= 0:
            return False
        whitening = axes.conj() / np.sqrt(powers)  # for rows
        means = np.concatenate([look.means for look in self._looks])[:, live] @ whitening
        mean, count = means.mean(axis=0), len(means)
        snr = np.vdot(mean, mean).real  # μᴴ·C⁻¹·μ
        scatter = np.linalg.norm(means - mean) ** 2 / (count - 1)
        along = np.linalg.norm((means - mean) @ mean.conj()) ** 2 / (count - 1)
        # At worst all the scatter is one source's, and count·snr/scatter is F(2, 2·count − 2).
        certain = count * snr > scatter * (count - 1) * (_CHANCE ** (-1 / (count - 1)) - 1)
        drift = _DRIFT if len(self._looks) > 1 else 0.0  # one window is too short to show it
        steady = along < max(_COLOUR * snr / self._size, drift * snr**2)
        detectable = snr * math.sqrt(self._window) > _DETECTABLE
        if not (certain and steady and detectable):
            return False
        # Equal offsets look like a wave from broadside, so waves must do better than those.
        equal, mean = (1 / self._response[live]) @ whitening, mean / math.sqrt(snr)
        unequal = 1 - abs(np.vdot(equal, mean) / np.linalg.norm(equal)) ** 2
        free = int(np.count_nonzero(powers < _SOURCE * powers[(len(live) - 1) // 2]))
        if not (geometry := self._geometry.only(live)).dimensions:
            return True
        sky = _heard_by(*self._patterned, live) if self._patterned else _plane_waves(geometry)
        size = np.prod(1 + 4 * math.sqrt(math.pi * max(free, 2)) * geometry.places.std(axis=0))
        waves = _Waves(sky, float(size), whitening, max(free, 2))
        return not waves.fit(mean, unequal / _BETTER, scatter / count / snr)


class _Sky(NamedTuple):
    """An array's directions, each given by n numbers."""

    grid: Real  # (G, n)
    step: float
    atoms: Callable[[Real], Complex]  # from (K, n) to (K, M)


def _plane_waves(geometry: Geometry) -> _Sky:
    def atoms(directions: Real) -> Complex:
        return np.exp(2j * np.pi * (directions @ geometry.places.T))

    return _Sky(geometry.directions(1.0), geometry.step(1.0), atoms)


def _heard_by(array: PatternedArray, wavenumber: float, live: Indices) -> _Sky:
    region = array.region(wavenumber).on_sphere()

    def atoms(directions: Real) -> Complex:
        places = directions[:, 0] + 1j * (directions[:, 1] if region.axes == 2 else region.far)
        return array.responses(region.vectors(places), np.array([wavenumber]))[0, live].T

    step = 1 / (8 + 6 * array.aperture * wavenumber)
    places = region.lattice(step).ravel()
    return _Sky(np.column_stack([places.real, places.imag][: region.axes]), step, atoms)


class _Waves(NamedTuple):
    """Plane waves on an array, whitened."""

    sky: _Sky
    size: float  # about how many of them can be told apart
    whitening: Complex
    free: int  # M, less one for each strong source, which whitening has all but removed

    def fit(self, unit: Complex, to_beat: float, noise_share: float) -> bool:
        """Whether a few fit a unit vector (M,) better than they would fit unrelated offsets.

        On an array of n dimensions, K waves have (2 + n)·K of its 2M real numbers to choose. By
        the volume of a tube around them, they leave a share below ε of a random vector with a
        chance of about sizeᴷ·ε^(M − K − n·K/2).
        """
        sensors, directions = self.free, list[Real]()
        size, numbers = self.size, 2 + self.sky.grid.shape[1]
        for waves in range(1, min(_MOST_WAVES, max((2 * sensors - 1) // numbers, 1)) + 1):
            for turn in range(1 if waves == 1 else 2 * waves):  # each in turn, beside the others
                others = directions[turn > 0 :]
                direction, misfit = self._best(unit, others)
                directions = [*others, direction]
            # One faint wave gets the benefit of the doubt. Several fit anything within noise.
            beyond_noise = max(misfit - 3 * noise_share * (waves == 1), 0.0)
            chance = size**waves * beyond_noise ** max(sensors - numbers * waves / 2, 0.5)
            if chance < _WAVE_CHANCE and misfit + noise_share < to_beat:
                return True
        return False

    def _best(self, unit: Complex, others: list[Real]) -> tuple[Real, float]:
        """The direction of the wave that adds most to those of `others`, and the power left."""
        dimensions = self.sky.grid.shape[1]
        basis = np.linalg.qr(self._atoms(np.reshape(others, (-1, dimensions))).T)[0]
        rest = unit - basis @ (basis.conj().T @ unit)
        directions, step = self.sky.grid, self.sky.step
        zoom = cube(_ZOOM[dimensions - 1], dimensions)
        for _ in range(3 + dimensions**2):
            atoms = self._atoms(directions).conj()
            room = 1 - (np.abs(atoms @ basis) ** 2).sum(axis=1)
            gains = np.abs(atoms @ rest) ** 2 / np.maximum(room, _LOADING)
            best = directions[gains.argmax()]
            directions, step = best + step * zoom, step / _ZOOM[dimensions - 1]
        return best, max(float(np.vdot(rest, rest).real - gains.max()), 0.0)

    def _atoms(self, directions: Real) -> Complex:
        """(K, M), each of unit norm."""
        atoms = self.sky.atoms(directions) @ self.whitening
        return atoms / np.linalg.norm(atoms, axis=1, keepdims=True)
