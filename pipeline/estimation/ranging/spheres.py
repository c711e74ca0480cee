"""Spherical waves, and their joint fit to one window by maximum likelihood.

A source in direction d at range 1/c is ρ_m = √(1 − 2c·r_m·d + c²·|r_m|²) times as far from element
m as from the centre, so

    a_b[m] = exp(i·κ_b·(1 − ρ_m)/c) / ρ_m,      R_b = A_b·P_b·A_bᴴ + σ_b²·Q_b.

At c = 0 that is the plane wave. c may be negative, so that a far source's is unbiased. The signals
are Gaussian, with any P_b and σ_b² in each bin, and Q is white or partly diffuse noise.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pipeline.estimation.wideband.field import by_real
from pipeline.kernels.manifold import Manifold, distances_between
from pipeline.kernels.places import moved, offset
from pipeline.kernels.steering import paths
from pipeline.types import Complex, Indices, Real

_LOADINGS = (1.0, 0.05)  # white noise over diffuse, in the two kinds of Q that are not white
_NEAREST_ELEMENT = 1e-4  # ρ², so that a source on an element stays finite
_ROUNDING = 1e-10  # of a bin's power
_LONGEST_STEP = 0.6  # radians rms across the array, in the highest bin
_SETTLED = 0.01  # the log likelihood that another step promises: 0.14 standard deviations
_MOST_STEPS, _MOST_HALVINGS = 20, 4


class Spheres(NamedTuple):
    """K sources."""

    directions: Complex
    curvatures: Real  # c, in 1/m

    def only(self, kept: Indices | NDArray[np.bool_]) -> "Spheres":
        return Spheres(self.directions[kept], self.curvatures[kept])

    def before(self, others: "Spheres") -> "Spheres":
        return Spheres._make(map(np.concatenate, zip(self, others, strict=True)))


NO_SPHERES = Spheres(np.empty(0, complex), np.empty(0))


class Model:
    """The array's spherical waves. `manifold.positions` are measured from where range is."""

    def __init__(self, manifold: Manifold, most_curvature: float) -> None:
        self.manifold, self.most_curvature = manifold, most_curvature
        self.squares: Real = (manifold.positions**2).sum(axis=0)[:, np.newaxis]
        self.radius = math.sqrt(self.squares.max())
        lags = manifold.wavenumbers[:, None, None] * distances_between(manifold)
        diffuse, modes = np.linalg.eigh(np.sinc(lags / np.pi))
        self.whiteners: list[Real | None] = [None]  # Q^−½ (B, M, M) of each kind, with det Q = 1
        for loading in _LOADINGS:
            logs = np.log(np.maximum(diffuse, 0) + loading)[:, np.newaxis]
            scales = np.exp((logs.mean(axis=2, keepdims=True) - logs) / 2)
            self.whiteners.append(modes * scales @ modes.mT)

    def leads(self, along: Real, curvatures: Real | float) -> tuple[Real, Real]:
        """(1 − ρ)/c and ρ, each (M, K), from r·d (M, K)."""
        bend = 2 * along - curvatures * self.squares
        ratios = np.sqrt(np.maximum(1 - curvatures * bend, _NEAREST_ELEMENT))
        return bend / (1 + ratios), ratios

    def waves(self, spheres: Spheres) -> Complex:
        """(B, M, K): A."""
        leads, ratios = self.leads(paths(self.manifold, spheres.directions)[0], spheres.curvatures)
        return np.exp(1j * self.manifold.wavenumbers[:, None, None] * leads) / ratios

    def rates(self, spheres: Spheres) -> tuple[Real, Real]:
        """The derivatives (M, n·K) of the lead and of −ln ρ, by each axis and last by c."""
        (along, *slopes), c = paths(self.manifold, spheres.directions), spheres.curvatures
        leads, ratios = self.leads(along, c)
        growth = (c * self.squares - along) / ratios
        of_lead = [
            *(each / ratios for each in slopes),
            -(self.squares + leads * growth) / (1 + ratios),
        ]
        of_level = [*(c * each / ratios**2 for each in slopes), -growth / ratios]
        return np.concatenate(of_lead, axis=1), np.concatenate(of_level, axis=1)


class Heard:
    """One window's `covariance` (B, M, M), whitened for one kind of noise. `worth` (B,) is how many
    independent snapshots each bin counts for."""

    def __init__(self, model: Model, covariance: Complex, worth: Real, kind: int) -> None:
        self.model, self.worth, self.kind, self._plain = model, worth, kind, covariance
        self.whitener = model.whiteners[kind]
        self.covariance = self.whitened(self.whitened(covariance).conj().mT) if kind else covariance
        self.traces = np.einsum("bmm->b", self.covariance).real + 1e-100

    def as_kind(self, kind: int) -> "Heard":
        return Heard(self.model, self._plain, self.worth, kind)

    def whitened(self, columns: Complex) -> Complex:
        return columns if self.whitener is None else by_real(self.whitener, columns)


class Fit:
    """These spheres, with the likeliest P and σ². `cost` is −ln of the likelihood.

    With E the eigenvectors of R within the span of A, and λ their eigenvalues, the pseudo-inverse
    is A⁺ = `unmixer`·Eᴴ, and the share of each λ that is signal is g = 1 − σ²/λ, or 0.
    """

    def __init__(self, heard: Heard, spheres: Spheres) -> None:
        self.heard, self.spheres = heard, spheres
        self.waves = heard.model.waves(spheres)
        atoms, count = heard.whitened(self.waves), len(spheres.directions)
        sensors = atoms.shape[1]
        gram = atoms.conj().mT @ atoms + _ROUNDING * sensors * np.eye(count)
        inverse = np.linalg.inv(np.linalg.cholesky(gram)).conj().mT
        basis = atoms @ inverse
        outputs = heard.covariance @ basis
        values, vectors = np.linalg.eigh(basis.conj().mT @ outputs)
        self.basis, self._outputs = basis @ vectors, outputs @ vectors
        self.unmixer = inverse @ vectors
        left = np.maximum(heard.traces - values.sum(axis=1), _ROUNDING * heard.traces)
        self.noise = (left / (sensors - count))[:, np.newaxis]  # σ², (B, 1)
        self.values = np.maximum(values / self.noise, 1.0)  # λ/σ², (B, K)
        self.shares = 1 - 1 / self.values
        costs = (np.log(self.values) + np.minimum(values / self.noise, 1.0) - 1).sum(axis=1)
        self.cost = float(heard.worth @ (costs + sensors * np.log(self.noise[:, 0])))

    def across(self, columns: Complex) -> Complex:
        """P⊥ times whitened columns (B, M, n)."""
        return columns - self.basis @ (self.basis.conj().mT @ columns)

    def spectra(self, values: Real) -> Complex:
        """(B, K, K): the sources' covariance that has these eigenvalues (B, K) along E."""
        return (self.unmixer * values[:, np.newaxis]) @ self.unmixer.conj().mT

    @property
    def signals(self) -> Complex:
        """(B, K, K): P."""
        return self.spectra(self.noise * (self.values - 1))

    @property
    def unexplained(self) -> Complex:
        """(B, M, M): the covariance of what is left, less all that follows the sources' waveforms,
        as an array's errors do."""
        follows = self.across(self._outputs) / np.sqrt(self.values * self.noise)[:, np.newaxis]
        return (
            self.across(self.across(self.heard.covariance).conj().mT) - follows @ follows.conj().mT
        )

    @cached_property
    def pulls(self) -> Complex:
        """(B, M, K): a change δ of whitened wave k raises the log likelihood by Re δᴴ·pull_k."""
        weights = 2 * self.heard.worth[:, np.newaxis] * self.shares / self.noise
        return self.across(self._outputs * weights[:, np.newaxis]) @ self.unmixer.conj().mT

    @cached_property
    def strengths(self) -> Complex:
        """(B, K, K): changes δ_j and δ_k have the information Re δ_jᴴ·P⊥·δ_k·strength_jk."""
        return self.spectra(2 * self.heard.worth[:, np.newaxis] * self.values * self.shares**2).mT

    @cached_property
    def rates(self) -> tuple[Real, Real]:
        return self.heard.model.rates(self.spheres)

    @cached_property
    def slopes(self) -> Complex:
        """(B, M, n·K): P⊥ times the whitened waves' derivatives, for n unknowns in each."""
        manifold, (of_lead, of_level) = self.heard.model.manifold, self.rates
        growth = 1j * manifold.wavenumbers[:, None, None] * of_lead + of_level
        return self.across(self.heard.whitened(growth * self.waves[:, :, self.owners]))

    @cached_property
    def owners(self) -> Indices:
        """(n·K,): whose each unknown is."""
        count = len(self.spheres.directions)
        return np.arange((self.heard.model.manifold.axes + 1) * count) % max(count, 1)

    @cached_property
    def scores(self) -> Real:
        """(B, n·K): the log likelihood's slope in each bin."""
        return np.einsum("bmi,bmi->bi", self.slopes.conj(), self.pulls[:, :, self.owners]).real

    @cached_property
    def information(self) -> Real:
        """(n·K, n·K): Fisher's, and the little that the bounds on each unknown give."""
        model, strengths = self.heard.model, self.strengths[:, self.owners[:, None], self.owners]
        fisher = ((self.slopes.conj().mT @ self.slopes) * strengths).real.sum(axis=0)
        bounds = np.ones(len(fisher))
        bounds[-len(self.spheres.directions) :] = model.most_curvature**-2
        return fisher + np.diag(bounds + _ROUNDING * fisher.diagonal())

    @cached_property
    def inverse(self) -> Real:
        return np.asarray(np.linalg.inv(self.information), float)

    @property
    def deviations(self) -> Real:
        """(n, K): what noise alone gives each unknown."""
        variances = np.abs(self.inverse.diagonal())
        return np.sqrt(variances).reshape(self.heard.model.manifold.axes + 1, -1)


def fitted(heard: Heard, spheres: Spheres) -> Fit:
    """The nearest maximum of the likelihood, by Fisher's scoring."""
    fit = Fit(heard, spheres)
    for _ in range(_MOST_STEPS if len(spheres.directions) else 0):
        step, promise = _step(fit)
        if promise < _SETTLED:
            break
        for _ in range(_MOST_HALVINGS):
            after = Fit(heard, _moved(heard.model, fit.spheres, step))
            if after.cost < fit.cost:
                break
            step /= 2
        gain = fit.cost - after.cost
        fit = after if gain > 0 else fit
        if gain < _SETTLED:
            break
    return fit


def in_likeliest_noise(fit: Fit) -> Fit:
    """The same, or its refit if another kind of noise is plainly likelier."""
    heard, kinds = fit.heard, range(len(fit.heard.model.whiteners))
    others = (Fit(heard.as_kind(kind), fit.spheres) for kind in kinds if kind != heard.kind)
    best = min(others, key=lambda each: each.cost)
    # A bin's chance lean toward a wrong kind is under 1; and a first lean of 5 is chance too.
    return fitted(best.heard, fit.spheres) if best.cost < fit.cost - 5 else fit


def _step(fit: Fit) -> tuple[Real, float]:
    """A step (n·K,) that stays within the bounds, and the log likelihood that it promises."""
    model, score = fit.heard.model, fit.scores.sum(axis=0)
    step = _shortened(fit, fit.inverse @ score)
    taken = _between(model.manifold, fit.spheres, _moved(model, fit.spheres, step))
    stopped = np.abs(taken - step) > 0.1 * np.abs(step) + 1e-12
    if stopped.any():
        free, step = ~stopped, taken
        rest = score[free] - fit.information[np.ix_(free, stopped)] @ taken[stopped]
        step[free] = np.linalg.solve(fit.information[np.ix_(free, free)], rest)
        step = _shortened(fit, step)
    return step, float(step @ (score - fit.information @ step / 2))


def _shortened(fit: Fit, step: Real) -> Real:
    """Each source's step is cut to where its wave is still nearly linear in it."""
    sensors, count = fit.waves.shape[1:]
    of_lead, of_level = (
        (each * step).reshape(sensors, -1, count).sum(axis=1) for each in fit.rates
    )
    top = fit.heard.model.manifold.wavenumbers.max()
    lengths = np.hypot(top * of_lead.std(axis=0), of_level.std(axis=0))
    return step / np.maximum(lengths / _LONGEST_STEP, 1.0)[fit.owners]


def _moved(model: Model, spheres: Spheres, step: Real) -> Spheres:
    *axes, bend = step.reshape(model.manifold.axes + 1, -1)
    steps = axes[0] + 1j * (axes[1] if len(axes) > 1 else 0)
    pairs = zip(spheres.directions.tolist(), steps.tolist(), strict=True)
    directions = np.array([moved(model.manifold, *each) for each in pairs])
    most = model.most_curvature
    return Spheres(directions, np.clip(spheres.curvatures + bend, -most, most))


def _between(manifold: Manifold, before: Spheres, after: Spheres) -> Real:
    pairs = zip(after.directions.tolist(), before.directions.tolist(), strict=True)
    steps = np.array([offset(manifold, *each) for each in pairs])
    axes = (steps.real, steps.imag)[: manifold.axes]
    return np.concatenate([*axes, after.curvatures - before.curvatures])
