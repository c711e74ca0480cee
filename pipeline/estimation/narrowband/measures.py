"""The sources' powers and errors, and their last polish on an imperfect array."""

import math

import numpy as np

from pipeline.estimation.narrowband.evidence import (
    Rules,
    carried,
    real_noise,
    subtract,
    unit,
    waveforms,
)
from pipeline.estimation.narrowband.selection import extend, settle_at
from pipeline.kernels.jit import inlined, kernel
from pipeline.kernels.least_squares import Fit, fit_at, stepped
from pipeline.kernels.linalg import cholesky, energy, solve
from pipeline.kernels.manifold import Manifold
from pipeline.types import Complex, Real


@kernel
def _error_level(fit: Fit, part: Complex, noise: float) -> float:
    """The residual's energy per dimension along a waveform: the noise's, unless plainly more."""
    count, sensors = fit.atoms.shape
    freedom = max(sensors - count - 0.5, 0.5)
    level = energy(part) / freedom
    return level if level > noise * (1 + 3 / math.sqrt(freedom) + 2 / freedom) else noise


@inlined
def tempered(
    manifold: Manifold, rows: Complex, rules: Rules, fit: Fit, search: bool
) -> tuple[Real, bool]:
    """The directions with array error weighed in, and whether there was any to weigh.

    A strong source's error would pull a weak source off its place, or hide it. Each waveform is
    turned down until its error sinks into the noise's fluctuation; then the search may go on.
    """
    basis, _ = waveforms(fit.amplitudes)
    parts = carried(basis, fit.residual)
    noise = unit(rules, real_noise(rules, fit, basis, parts).variance)
    bearable = noise * max(math.sqrt(rules.independent), 2.0)
    removed = carried(basis, rows)
    found = False
    for j in range(len(basis)):
        kept = math.sqrt(min(bearable / _error_level(fit, parts[j : j + 1], noise), 1.0))
        found |= kept < 1
        for m in range(rows.shape[1]):
            removed[j, m] *= 1 - kept
    if found:
        softer = subtract(basis, removed, rows)
        refit = settle_at(manifold, softer, rules, fit.directions)
        if len(refit.directions) == len(fit.directions):
            fit = extend(manifold, softer, rules, refit) if search else refit
    return stepped(manifold, fit, 1.0), found


@inlined
def measure(
    manifold: Manifold, rows: Complex, rules: Rules, fit: Fit, search: bool
) -> tuple[Real, float]:
    """Rows of direction, its standard deviation and power, shape (3, K); and the noise variance.

    The variance of a direction is the Cramér-Rao bound, with the residual along that source's own
    waveform as its noise, and with the term that weak sources add to maximum likelihood's error.
    """
    directions, moved = tempered(manifold, rows, rules, fit, search)
    if moved:
        fit = fit_at(manifold, rows, directions)
    count = len(directions)
    basis, _ = waveforms(fit.amplitudes)
    variance = real_noise(rules, fit, basis, carried(basis, fit.residual)).variance
    noise = unit(rules, variance)

    system, inverse = fit.information.copy(), np.zeros((count, count))
    for k in range(count):
        system[k, k] = system[k, k] * (1 + 1e-12) + 1e-300
        inverse[k, k] = 1.0
    invertible = cholesky(system)
    solve(system, inverse)

    table = np.empty((3, count))
    for k in range(count):
        total = energy(fit.amplitudes[k : k + 1]) + 1e-300
        signal = max(total - rules.snapshots * variance * fit.spread[k], 0.05 * total)
        own = carried(waveforms(fit.amplitudes[k : k + 1])[0], fit.residual)
        level = _error_level(fit, own, noise)
        spread = math.sqrt(level * inverse[k, k]) * total / signal if invertible else np.inf
        table[0, k] = directions[k]
        table[1, k] = min(spread, (manifold.high - manifold.low) / math.sqrt(12))
        table[2, k] = signal / rules.snapshots
    return table, variance
