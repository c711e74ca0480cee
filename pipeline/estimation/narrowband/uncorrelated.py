"""The likelihood of uncorrelated sources, R = Σ p_k·a_k·a_kᴴ + σ²I, and its maximum.

It has 2K + 1 unknowns whatever the number of snapshots, so a sparse array's many lags can
determine more sources than it has sensors. The misfit per snapshot is

    ln det R + tr(R⁻¹·R̂) − ln det R̂ − M,

and 2L times a fall in it is a likelihood-ratio statistic. Unknowns are ordered (u, p, σ²).
"""

from typing import NamedTuple

import numpy as np

from pipeline.estimation.narrowband.moves import RESOLUTION
from pipeline.kernels.manifold import Manifold
from pipeline.kernels.places import closest_pair, confine, offset, toward
from pipeline.solvers.responses import responses, slopes
from pipeline.solvers.spa import Spectrum
from pipeline.types import Complex, Indices, Real

_FLOOR = 1e-9  # of σ², as a share of the power per sensor
_LONGEST_MOVE = 0.3  # in one step, in beams
_PROBES = 8  # directions tried in each beam
_MOST_STEPS = 30
_CONVERGED = 0.05  # a fall in deviance; a move of one standard deviation changes it by 1


class Fit(NamedTuple):
    spectrum: Spectrum
    misfit: float
    whitener: Complex  # C⁻¹, where C·Cᴴ = R
    excess: Complex  # C⁻¹·R̂·C⁻ᴴ − I

    @property
    def order(self) -> int:
        """K"""
        return len(self.spectrum.powers)


class Likelihood:
    """Of one sample covariance (M, M) of unit trace, worth `snapshots` independent snapshots."""

    def __init__(
        self, manifold: Manifold, sample: Complex, snapshots: float, noise: float | None
    ) -> None:
        self.manifold, self.snapshots = manifold, snapshots
        self._identity, self._floor = np.eye(len(sample)), _FLOOR / len(sample)
        self.sample = sample + self._floor * self._identity
        self._noise = noise
        self._saturated = np.linalg.slogdet(self.sample)[1]

    def at(self, spectrum: Spectrum) -> Fit:
        noise = max(spectrum.noise if self._noise is None else self._noise, self._floor)
        steering = responses(self.manifold, spectrum.directions)
        model = steering * spectrum.powers @ steering.conj().T + noise * self._identity
        lower = np.linalg.cholesky(model)
        whitener = np.asarray(np.linalg.inv(lower), complex)
        excess: Complex = whitener @ self.sample @ whitener.conj().T
        excess -= self._identity
        misfit = 2 * np.log(lower.diagonal().real).sum() + excess.trace().real - self._saturated
        return Fit(spectrum._replace(noise=noise), float(misfit), whitener, excess)

    def deviance(self, fit: Fit) -> float:
        """χ² with M² − 2K − 1 degrees of freedom, if the model is right."""
        return 2 * self.snapshots * fit.misfit

    def polished(self, spectrum: Spectrum) -> Fit:
        """The nearest maximum, by damped Fisher scoring. Atoms that meet are merged."""
        fit, damping = self.at(spectrum), 1e-6
        for _ in range(_MOST_STEPS):
            first, second, distance = closest_pair(self.manifold, fit.spectrum.directions)
            if distance < RESOLUTION:
                fit = self.at(self._merged(fit.spectrum, first, second))
                continue
            score, information = self._derivatives(fit)
            while True:
                step = self._step(fit.spectrum, score, information, damping)
                trial = self.at(self._moved(fit.spectrum, step))
                if trial.misfit <= fit.misfit + 1e-12:
                    break
                if (damping := max(10 * damping, 1e-2)) > 1e3:
                    return fit
            fall, fit, damping = self.deviance(fit) - self.deviance(trial), trial, damping / 10
            if fall < _CONVERGED:
                break
        return fit

    def variances(self, fit: Fit) -> Real:
        """The stochastic Cramér-Rao bound of each unknown, shape (2K + 1,)."""
        return _inverse(self._derivatives(fit)[1]).diagonal() / self.snapshots

    def without(self, fit: Fit, dropped: Indices) -> Fit:
        """The fit with these atoms gone. Each one's power goes to its neighbour or to the noise."""
        directions, powers, noise = fit.spectrum
        kept, left = np.delete(directions, dropped), np.delete(powers, dropped)
        for k in dropped:
            apart = np.abs([offset(self.manifold, u, directions[k]) for u in kept.tolist()])
            if apart.min(initial=np.inf) < self.manifold.beam / 2:
                left[apart.argmin()] += powers[k]
            else:
                noise += powers[k]
        return self.polished(Spectrum(kept, left, noise))

    def with_another(self, fit: Fit) -> tuple[Spectrum, float]:
        """The spectrum with the most promising atom added, and the fall in deviance foreseen.

        It is the score test, with all that the present unknowns could explain taken out.
        """
        manifold, (directions, powers, noise) = self.manifold, fit.spectrum
        probes = np.arange(manifold.low, manifold.high, manifold.beam / _PROBES) + 0j
        beams = fit.whitener @ responses(manifold, probes)
        score, information = self._derivatives(fit)
        x, y = self._factors(fit)
        overlaps = np.vstack(
            [
                2 * ((x.conj().T @ beams) * (y.conj().T @ beams).conj()).real,
                _energies(fit.whitener.conj().T @ beams),
            ]
        )
        explained, whole = _inverse(information) @ overlaps, _energies(beams) ** 2
        own = np.maximum(whole - (overlaps * explained).sum(axis=0), 1e-3 * whole)
        scores = (beams.conj() * (fit.excess @ beams)).sum(axis=0).real - score @ explained
        best = np.argmax(scores / np.sqrt(own))
        # Beside another atom the linear forecast of the power can be far too high.
        power = np.clip(scores[best] / own[best], self._floor, 0.5 / len(beams) / (fit.order + 1))
        more = Spectrum(np.append(directions, probes[best]), np.append(powers, power), noise)
        return more, float(self.snapshots * max(scores[best], 0.0) ** 2 / own[best])

    def _factors(self, fit: Fit) -> tuple[Complex, Complex]:
        """Columns x and y, (M, 2K), with which each whitened ∂R/∂u and ∂R/∂p is x·yᴴ + y·xᴴ."""
        directions, powers, _ = fit.spectrum
        steering = responses(self.manifold, directions)
        atoms = fit.whitener @ steering
        turns = fit.whitener @ slopes(self.manifold, directions, steering)[0] * powers
        return np.hstack([atoms, atoms]), np.hstack([turns, atoms / 2])

    def _derivatives(self, fit: Fit) -> tuple[Real, Real]:
        """The score and the Fisher information of one snapshot."""
        x, y = self._factors(fit)
        white, adjoint = fit.whitener @ fit.whitener.conj().T, y.conj().T
        mixed = adjoint @ x
        score, information = np.zeros(len(mixed) + 1), np.zeros((len(mixed) + 1,) * 2)
        score[:-1] = 2 * (y.conj() * (fit.excess @ x)).sum(axis=0).real
        information[:-1, :-1] = 2 * (mixed * mixed.T + (adjoint @ y) * (x.T @ x.conj())).real
        information[-1, -1] = np.vdot(white, white).real
        if self._noise is None:
            score[-1] = np.vdot(white, fit.excess).real
            information[-1, :-1] = 2 * (y.conj() * (white @ x)).sum(axis=0).real
            information[:-1, -1] = information[-1, :-1]
        else:
            information[-1, -1] *= 1e30
        return score, information

    def _step(self, spectrum: Spectrum, score: Real, information: Real, damping: float) -> Real:
        """A scoring step within bounds. The unknowns that meet one are held, and the rest adapt."""
        directions, powers, noise = spectrum
        manifold, reach = self.manifold, np.full(len(powers), _LONGEST_MOVE * self.manifold.beam)
        back, forth = reach, reach
        if not manifold.periodic:
            back = np.minimum(reach, directions.real - manifold.low)
            forth = np.minimum(reach, manifold.high - directions.real)
        least = -np.concatenate([back, 0.9 * powers, [0.9 * noise]])
        most = np.concatenate([forth, np.full(len(powers) + 1, np.inf)])
        system = information + np.diag((damping + 1e-10) * information.diagonal() + 1e-300)
        step, held = np.linalg.solve(system, score), np.zeros(len(score), bool)
        while (beyond := (step < least) | (step > most)).any():
            step, held = np.clip(step, least, most), held | beyond
            rest = score[~held] - system[~held][:, held] @ step[held]
            step[~held] = np.linalg.solve(system[~held][:, ~held], rest)
        return np.asarray(step, float)

    def _moved(self, spectrum: Spectrum, step: Real) -> Spectrum:
        count = len(spectrum.powers)
        directions = [confine(self.manifold, u) for u in spectrum.directions + step[:count]]
        powers = np.maximum(spectrum.powers + step[count:-1], self._floor)
        return Spectrum(np.array(directions, complex), powers, spectrum.noise + step[-1])

    def _merged(self, spectrum: Spectrum, first: int, second: int) -> Spectrum:
        directions, powers = spectrum.directions.copy(), spectrum.powers.copy()
        powers[first] += powers[second]
        share = powers[second] / powers[first]
        directions[first] = toward(self.manifold, directions[first], directions[second], share)
        return Spectrum(np.delete(directions, second), np.delete(powers, second), spectrum.noise)


def _energies(columns: Complex) -> Real:
    return (columns.real**2 + columns.imag**2).sum(axis=0)


def _inverse(information: Real) -> Real:
    """Large, not infinite, along what the data leaves undetermined."""
    scale = 1 / np.sqrt(information.diagonal() + 1e-300)
    scales = np.outer(scale, scale)
    return np.linalg.inv(information * scales + 1e-10 * np.eye(len(scale))) * scales
