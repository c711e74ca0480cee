"""The noise in a window: what a fit leaves, apart from the strong waveforms.

Measured so, a strong source on an imperfect array does not pass for noise.
"""

import math
from typing import NamedTuple

import numpy as np

from pipeline.estimation.narrowband.rules import Rules, exceeds_noise, unit
from pipeline.estimation.narrowband.waveforms import Data, attenuated, row_energies
from pipeline.kernels.jit import kernel, lean
from pipeline.kernels.least_squares import Fit
from pipeline.kernels.linalg import energy, inner
from pipeline.types import Complex, Real

LEAST_FREEDOM = 0.25  # so that a fit which uses up every degree of freedom still has a variance
_KNOWN = 1e9  # degrees of freedom of a noise level that the user gave
_SCATTER = 3.5  # white noise seldom shows a 1/L too high by a share of _SCATTER/min(n, L)
_FEWEST_SNAPSHOTS = 6  # with fewer, the eigenvalues of noise spread as widely as a source's


class Noise(NamedTuple):
    variance: float  # σ², per element and snapshot
    freedom: float  # complex degrees of freedom behind it
    snapshots: float  # the number of white snapshots that would fluctuate as it does


class Split(NamedTuple):
    """A fit's residual, as noise and array error."""

    noise: Noise
    rest: Complex  # (r, M): the residual, with the strong waveforms attenuated to the noise
    dispersion: float  # that of `rest`
    errors: Real  # (J,): its energy per dimension along each of those; 0 where that is just noise


@lean
def white_noise(rules: Rules, fit: Fit) -> Noise:
    """The noise if the whole residual is white."""
    count, sensors = fit.atoms.shape
    if rules.noise_var >= 0:
        return Noise(max(rules.noise_var, rules.least_noise_var), _KNOWN, rules.independent)
    freedom = max((sensors - count) * rules.independent - count * rules.per_atom, LEAST_FREEDOM)
    variance = fit.misfit / freedom * rules.independent / rules.snapshots
    return Noise(max(variance, rules.least_noise_var), freedom, rules.independent)


@lean
def pooled(rules: Rules, noise: Noise) -> Noise:
    """The noise of this window and the earlier ones together, unless it has plainly risen."""
    if rules.earlier_freedom == 0 or exceeds_noise(
        noise.variance / rules.earlier_var, noise.freedom
    ):
        return noise
    freedom = noise.freedom + rules.earlier_freedom
    total = noise.variance * noise.freedom + rules.earlier_var * rules.earlier_freedom
    return Noise(total / freedom, freedom, noise.snapshots)


@kernel
def dispersion(residual: Complex, dimensions: int, snapshots: float) -> float:
    """The excess in 1/L that the spread of the residual's eigenvalues shows, beyond chance.

    For n dimensions of white noise, tr(R²)/tr(R)² is (n + L)/(nL + 1) on average. Noise that is
    impulsive, oversampled or correlated between channels spreads as fewer snapshots would.
    """
    total = energy(residual)
    if dimensions < 2 or snapshots < 2 or not total > 0:
        return 0.0
    gram = np.empty((len(residual), len(residual)), np.complex128)
    inner(residual, residual, gram)
    spread = energy(gram) / (total * total)
    measured = (spread * dimensions - 1) / (dimensions - spread)
    chance = 1 + _SCATTER / min(dimensions, snapshots)
    return max(measured - chance / snapshots, 0.0)


@lean
def noise_along(rules: Rules, variance: float, eigenvalue: float) -> float:
    """What noise leaves in each dimension of a perfect fit, along a principal waveform.

    It is `unit` for a strong one. A weak one's eigenvector is itself partly noise.
    """
    signal = max(eigenvalue - variance * rules.snapshots, 1e-3 * eigenvalue)
    return unit(rules, variance) * (eigenvalue / signal) ** 2


@kernel
def split(rules: Rules, data: Data, fit: Fit) -> Split:
    """A share ρ_j of strong waveform j lies outside the atoms' span, so the residual of the others
    has M − K − Σρ_j dimensions."""
    variance, freedom, _ = white_noise(rules, fit)
    dimensions, clear = fit.atoms.shape[1] - len(fit.atoms), rules.independent - data.strong
    rest, errors = fit.residual, row_energies(fit.residual[: data.strong])
    if data.strong:
        others = 1.0 * dimensions
        for j, left in enumerate(errors):
            others -= left / data.energies[j]
        if rules.noise_var < 0:
            freedom = max(others * clear, LEAST_FREEDOM)
            level = energy(rest[data.strong :]) / freedom
            variance = max(level * rules.independent / rules.snapshots, rules.least_noise_var)
        kept = np.empty(data.strong)
        for j, left in enumerate(errors):
            kept[j] = variance * rules.snapshots / data.energies[j]
            expected = dimensions * noise_along(rules, variance, data.energies[j])
            plain = exceeds_noise(left / expected, 1 / (1 / dimensions + 1 / freedom))
            errors[j] = left / dimensions if plain else 0.0
        rest = attenuated(rest, kept)
    excess = 0.0 if rules.noise_var >= 0 else dispersion(rest, dimensions, clear)
    snapshots = max(1 / (1 / rules.independent + max(excess, rules.earlier_dispersion)), 1.0)
    return Split(Noise(variance, freedom, snapshots), rest, excess, errors)


@lean
def _enough_snapshots(rules: Rules, dimensions: int) -> bool:
    """Whether there are snapshots enough for a source to show in the `dispersion`."""
    return rules.independent >= max(
        min(dimensions / 2, math.sqrt(2 * dimensions)), _FEWEST_SNAPSHOTS
    )


@lean
def plainly_white(rules: Rules, fit: Fit, parts: Split) -> bool:
    """Whether the eigenvalues of the noise in a residual show that no source hides in it."""
    dimensions = fit.atoms.shape[1] - len(fit.directions)
    if fit.misfit < rules.least_noise_var * dimensions * rules.snapshots or rules.noise_var >= 0:
        return True
    return _enough_snapshots(rules, dimensions) and parts.dispersion == 0


@kernel
def leaves_white_noise(rules: Rules, fit: Fit) -> bool:
    """Whether the whole residual is seen to be white, so that it holds no source and no error."""
    dimensions = fit.atoms.shape[1] - len(fit.directions)
    testable = _enough_snapshots(rules, dimensions) and dimensions > 1
    return testable and dispersion(fit.residual, dimensions, rules.independent) == 0
