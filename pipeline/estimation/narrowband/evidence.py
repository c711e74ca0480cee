"""Is one more atom a source? The test, against white noise and against a real array's faults.

The atom's gain is the fall in misfit that it brings. Two things besides a source can cause one.

*Noise.* Under white noise the gain's share of the misfit is a Beta field over direction, and
Rice's formula gives the chance that its maximum is so high. Noise that is not white, in space or
in time, counts as fewer snapshots.

*Array error.* Wrong gains, phases or positions turn Y = A·S into (A + Δ)·S, so what they leave
carries the waveforms of the sources already found. Only that part of the gain is discounted. A
weak source with its own waveform loses nothing, however strong its neighbours.
"""

import math
from typing import NamedTuple

import numpy as np

from pipeline.kernels.jit import kernel
from pipeline.kernels.least_squares import Fit
from pipeline.kernels.linalg import energy, inner, mix, power
from pipeline.types import Complex, Real

# The strongest ghost that a working array makes of a source, as a share of that source's power.
# Random errors spread over M directions, and smooth ones may gather in one at any M.
_GHOST_OF_RANDOM_ERRORS, _GHOST_OF_SMOOTH_ERRORS = 0.25, 0.02
# Variance of the noise's eigenvalues that cannot be ruled out when one dimension is left for it.
_UNSEEN_COLOUR = 0.04
_KNOWN = 1e9  # degrees of freedom of a noise level that the user gave


class Rules(NamedTuple):
    snapshots: float  # L
    independent: float  # what they are worth
    cells: float  # Rice's factor: about the number of independent directions searched
    log_false_alarm: float
    noise_var: float  # the user's, or negative
    least_noise_var: float  # rounding error
    most_sources: int


class Noise(NamedTuple):
    variance: float  # σ², per element and snapshot
    freedom: float  # complex degrees of freedom behind it
    snapshots: float  # the number of white snapshots that would fluctuate as it does


@kernel
def waveforms(amplitudes: Complex) -> tuple[Complex, Real]:
    """An orthonormal basis (J, r) of the rows of S, strongest first, and S's energy along each."""
    count, rank = amplitudes.shape
    rest = amplitudes.copy()
    basis, energies = np.empty((min(count, rank), rank), np.complex128), np.zeros(min(count, rank))
    for j in range(len(basis)):
        strongest, size = 0, 0.0
        for k in range(count):
            if energy(rest[k : k + 1]) > size:
                strongest, size = k, energy(rest[k : k + 1])
        if not size > 1e-20 * energies[0]:
            return basis[:j], energies[:j]
        for row in range(rank):
            basis[j, row] = rest[strongest, row] * (1 / math.sqrt(size))
        for k in range(count):
            along = 0j
            for row in range(rank):
                along += np.conj(basis[j, row]) * rest[k, row]
            for row in range(rank):
                rest[k, row] -= along * basis[j, row]
            energies[j] += power(along)
    return basis, energies


@kernel
def carried(basis: Complex, residual: Complex) -> Complex:
    """The part of the residual (r, M) that each waveform carries, shape (J, M)."""
    parts = np.empty((len(basis), residual.shape[1]), np.complex128)
    mix(np.conj(basis).T.copy(), residual, parts)
    return parts


@kernel
def subtract(basis: Complex, parts: Complex, rows: Complex) -> Complex:
    """rows − Σ_j basis[j] ⊗ parts[j]"""
    rest = np.empty_like(rows)
    mix(basis, parts, rest)
    for row in range(rows.shape[0]):
        for m in range(rows.shape[1]):
            rest[row, m] = rows[row, m] - rest[row, m]
    return rest


@kernel
def white_noise(rules: Rules, fit: Fit) -> Noise:
    """The noise if the whole residual is white."""
    count, sensors = fit.atoms.shape
    if rules.noise_var >= 0:
        return Noise(max(rules.noise_var, rules.least_noise_var), _KNOWN, rules.independent)
    freedom = max((sensors - count) * rules.independent - count / 2, 0.25)
    variance = fit.misfit / freedom * rules.independent / rules.snapshots
    return Noise(max(variance, rules.least_noise_var), freedom, rules.independent)


@kernel
def colour(residual: Complex, dimensions: int, snapshots: float) -> float:
    """The excess in 1/L that the spread of the residual's eigenvalues shows, beyond chance.

    For n dimensions of white noise, tr(R²)/tr(R)² is (n + L)/(nL + 1) on average.
    """
    total = energy(residual)
    if dimensions < 2 or snapshots < 2 or not total > 0:
        return 0.0
    gram = np.empty((len(residual), len(residual)), np.complex128)
    inner(residual, residual, gram)
    spread = energy(gram) / (total * total)
    measured = (spread * dimensions - 1) / (dimensions - spread)
    chance = 1 + 3.5 / min(dimensions, snapshots)
    return max(measured - chance / snapshots, 0.0)


@kernel
def real_noise(rules: Rules, fit: Fit, basis: Complex, parts: Complex) -> Noise:
    """The noise, measured away from the waveforms that array error would follow."""
    noise = white_noise(rules, fit)
    count, sensors = fit.atoms.shape
    dimensions, clear = sensors - count, rules.independent - len(basis)
    if rules.noise_var >= 0 or clear < 1 or dimensions * clear < 4:
        return noise
    rest = subtract(basis, parts, fit.residual)
    variance = energy(rest) / (dimensions * clear) * rules.independent / rules.snapshots
    unseen = _UNSEEN_COLOUR * min((count - 1) / (dimensions + 1), 1.2) ** 2 * (count > 0)
    snapshots = 1 / (1 / rules.independent + colour(rest, dimensions, clear) + unseen)
    alike = noise.variance < variance * (
        1 + 3 / math.sqrt(dimensions * min(clear, rules.snapshots))
    )
    if alike and energy(parts) <= 3 * len(basis) * dimensions * unit(rules, variance):
        return Noise(noise.variance, noise.freedom, max(snapshots, 1.0))
    return Noise(max(variance, rules.least_noise_var), dimensions * clear, max(snapshots, 1.0))


@kernel
def unit(rules: Rules, variance: float) -> float:
    """The energy that noise puts in one spatial dimension along one waveform."""
    return variance * rules.snapshots / rules.independent


@kernel
def log_chance(rules: Rules, gain: float, noise: Noise) -> float:
    """The log of the chance that noise alone gives this gain in some direction."""
    a = noise.snapshots
    b = max(noise.freedom * noise.snapshots / rules.independent, 0.25)
    ratio = gain / (noise.variance * rules.snapshots)  # 1 on average
    if not ratio > 1:
        return 0.0
    log_share, log_rest = -math.log1p(b / (a * ratio)), -math.log1p(a * ratio / b)
    density = math.lgamma(a + b - 0.5) - math.lgamma(a) - math.lgamma(b)
    # Rice's count of crossings; with under one degree of freedom left, the plain tail.
    tail = (a - 0.5) * log_share + max(b - 0.5, b / 2) * log_rest
    return min(math.log(rules.cells) + density + tail, 0.0)


@kernel
def _ghost(rules: Rules, host: float, left: float, noise: float, fit: Fit) -> float:
    """The gain that array error could give along one waveform.

    `host` is the energy of the sources with that waveform, `left` the residual's along it, and
    `noise` what noise alone leaves per dimension.
    """
    count, sensors = fit.atoms.shape
    freedom = sensors - 1.5 * count
    strongest = host * _ghost_share(fit)
    if freedom < 0.5:
        return strongest
    rarity = math.log(rules.cells) - rules.log_false_alarm
    # An error large enough to make the ghost would rarely leave as little as this besides.
    by_residual = left * max(math.expm1(rarity / freedom), 4.0)
    spread_evenly = rarity * (left / max(freedom, 4.0) - 2 * noise)
    return max(min(strongest, by_residual), spread_evenly)


@kernel
def _ghost_share(fit: Fit) -> float:
    sensors = fit.atoms.shape[1]
    return max(_GHOST_OF_RANDOM_ERRORS / sensors, _GHOST_OF_SMOOTH_ERRORS)


@kernel
def plainly_source(rules: Rules, fit: Fit, gain: float) -> bool:
    """A quick test, under the worst view of the residual: one snapshot's worth of noise."""
    noise = white_noise(rules, fit)
    worst = Noise(noise.variance, noise.freedom, 1.0)
    ghost = _ghost_share(fit) * fit.atoms.shape[1] * energy(fit.amplitudes)
    return log_chance(rules, gain - ghost, worst) < 3 * rules.log_false_alarm


@kernel
def evidence(rules: Rules, without: Fit, fit: Fit) -> float:
    """The log of the chance that noise and array error explain why `fit` beats `without`."""
    sensors = fit.atoms.shape[1]
    basis, hosts = waveforms(without.amplitudes)
    before, after = carried(basis, without.residual), carried(basis, fit.residual)
    if sensors - len(fit.atoms) <= 2 and rules.independent > 4 * len(fit.atoms):
        # The smaller fit's weak waveforms can hold all of so thin a residual, and hide it.
        own, _ = waveforms(fit.amplitudes)
        noise = real_noise(rules, fit, own, carried(own, fit.residual))
    else:
        noise = real_noise(rules, fit, basis, after)
    per_dimension = unit(rules, noise.variance)
    gain = without.misfit - fit.misfit
    for j in range(len(basis)):
        left = energy(after[j : j + 1])
        along = energy(before[j : j + 1]) - left
        ghost = _ghost(rules, sensors * hosts[j], left, per_dimension, fit)
        gain -= max(min(along - per_dimension, ghost), 0.0)
    return log_chance(rules, gain, noise)
