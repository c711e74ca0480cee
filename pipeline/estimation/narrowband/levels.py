"""One noise level for each channel: measured in the residual, and carried across windows.

With δ_m for a channel's relative excess and P for the projection off the atoms, the residual's
covariance is σ²·P·(I + diag δ)·P. The data is whitened by the levels that plainly differ. What
whitening has missed is allowed for in each test.
"""

import math

import numpy as np

from pipeline.estimation.narrowband.noise import Split
from pipeline.estimation.narrowband.rules import Rules
from pipeline.estimation.narrowband.waveforms import Data, attenuated
from pipeline.kernels.jit import kernel, lean
from pipeline.kernels.least_squares import Fit
from pipeline.kernels.linalg import cholesky, energy, mix, power, solve, solve_lower
from pipeline.types import Complex, Real

_USUAL_SPREAD = 0.4  # of δ before anything is measured: 1.7 dB, as between cheap receivers
_NEGLIGIBLE = 0.02  # of a test's variance
_FEWEST_FREEDOM = 8  # in a residual; a smaller one shows the fit's errors more than the noise
# A waveform is a source's if the atoms leave less of it than this. Of a single noisy channel, which
# is a waveform too, one atom leaves half or more.
_MOST_UNEXPLAINED = 0.4
_UNPREDICTABLE = 0.7  # of a waveform. For one noisy channel the bound is all of it, or more
_KEPT = 0.85  # of the levels' history, from one window to the next
_PRIOR_SNAPSHOTS = 1.0  # at the mean level, so that no channel takes all the weight by luck
_UNEQUAL, _CHANGED = 2.5, 3.7  # standard deviations that prove levels unequal, or changed


@kernel
def _orthonormal(fit: Fit) -> Complex:
    """Rows (K, M) that span the conjugates of the atoms."""
    rows = np.conj(fit.atoms)
    solve_lower(fit.lower, rows)
    return rows


@kernel
def _channel_energies(rows: Complex) -> Real:
    energies = np.zeros(rows.shape[1])
    for row in range(rows.shape[0]):
        for m in range(rows.shape[1]):
            energies[m] += power(rows[row, m])
    return energies


@kernel
def unequal_share(without: Fit, fit: Fit, parts: Split) -> tuple[float, float]:
    """What unequal levels add to an atom's gain, in units of σ²·L: its mean and its variance.

    The gain has cᵀδ of them. The residual's diagonal measures δ with information L·|P|², and δ
    has a Gaussian prior, so the posterior of cᵀδ takes one solve.
    """
    count, sensors = fit.atoms.shape
    spanning, dimensions = _orthonormal(fit), sensors - count
    inside, before = _channel_energies(spanning), _channel_energies(_orthonormal(without))
    contrast, size, added = np.empty(sensors), 0.0, count - len(without.atoms)
    for m in range(sensors):
        contrast[m] = inside[m] - before[m] - added * (1 - inside[m]) / dimensions
        size += contrast[m] ** 2
    snapshots, energies = parts.noise.snapshots, _channel_energies(parts.rest)
    if size * _USUAL_SPREAD**2 * snapshots < _NEGLIGIBLE:
        return 0.0, 0.0

    projection = np.empty((sensors, sensors), np.complex128)
    mix(spanning, np.conj(spanning), projection)
    precision, weights, total = np.empty((sensors, sensors)), np.empty((sensors, 1)), 1e-300
    for m in range(sensors):
        for n in range(m):
            precision[m, n] = snapshots * power(projection[m, n])
        precision[m, m] = snapshots * (1 - inside[m]) ** 2 + _USUAL_SPREAD**-2
        weights[m, 0], total = contrast[m], total + energies[m]
    cholesky(precision)
    solve(precision, weights)
    mean = variance = 0.0
    for m in range(sensors):
        mean += weights[m, 0] * snapshots * (energies[m] * dimensions / total - (1 - inside[m]))
        variance += weights[m, 0] * contrast[m]
    return mean, variance


@kernel
def _may_be_noise(rules: Rules, data: Data, j: int) -> bool:
    """Whether waveform j may be some channels' own noise, and not one that they share.

    A channel's own noise is at most what the others cannot predict of it, which is 1/(R⁻¹)_mm.
    """
    rank, sensors = data.rows.shape
    if rank < sensors or rules.independent < 2 * sensors:
        return True
    most = 0.0
    for m in range(sensors):
        inverse = 0.0
        for row in range(rank):
            inverse += power(data.rows[row, m]) / (data.energies[row] ** 2 + 1e-300)
        most += power(data.rows[j, m]) / data.energies[j] / (inverse + 1e-300)
    return most > _UNPREDICTABLE * data.energies[j] * (1 - sensors / rules.independent)


@kernel
def read_levels(rules: Rules, data: Data, fit: Fit, noise_var: float) -> Real:
    """(2, M): each channel's noise energy in units of the mean level, and what it should be."""
    count, sensors = fit.atoms.shape
    kept, clear = np.ones(data.strong), rules.independent
    for j in range(data.strong):
        explained = energy(fit.residual[j : j + 1]) < _MOST_UNEXPLAINED * data.energies[j]
        if explained or not _may_be_noise(rules, data, j):
            kept[j], clear = noise_var * rules.snapshots / data.energies[j], clear - 1
    energies = _channel_energies(attenuated(fit.residual, kept))
    inside = _channel_energies(_orthonormal(fit))
    reading, freedom = np.zeros((2, sensors)), (sensors - count) * clear
    total = 0.0
    for m in range(sensors):
        total += energies[m]
    if freedom >= _FEWEST_FREEDOM and total > 10 * rules.least_noise_var * freedom:
        for m in range(sensors):
            reading[0, m] = energies[m] * freedom / total
            reading[1, m] = max(1 - inside[m], 0.0) * clear
    return reading


@lean
def _inequality(reading: Real, margin: float, levels: Real) -> float:
    """Fill `levels`, and return their likelihood-ratio statistic over what chance can give."""
    sensors = len(levels)
    total = weight = 1e-300
    for m in range(sensors):
        total, weight = total + reading[0, m], weight + reading[1, m]
    statistic = 0.0
    for m in range(sensors):
        counted = reading[1, m] + _PRIOR_SNAPSHOTS
        levels[m] = (reading[0, m] * weight / total + _PRIOR_SNAPSHOTS) / counted
        statistic += 2 * counted * (levels[m] - 1 - math.log(levels[m]))
    ninth = 2 / (9 * (sensors - 1))  # Wilson and Hilferty's quantile of χ²
    return statistic / ((sensors - 1) * (1 - ninth + margin * math.sqrt(ninth)) ** 3)


@kernel
def _learn(
    history: Real, reading: Real, scales: Real, overlap: float, last: bool
) -> tuple[bool, bool]:
    """Add a reading of whitened data to the history, and bring the `scales` up to date.

    Returns whether the levels are unequal, and whether they have changed. In that case this
    reading replaces the history, unless it is the window's `last`.
    """
    sensors = len(scales)
    levels = np.empty(sensors)
    changed = not last and _inequality(reading, _CHANGED, levels) > 1
    mean = 0.0
    for m in range(sensors):
        mean += scales[m] ** -2 / sensors
    kept, fresh = (0.0, 1.0) if changed else (_KEPT, 1 / overlap)
    for m in range(sensors):
        history[0, m] = kept * history[0, m] + fresh * reading[0, m] / (mean * scales[m] ** 2)
        history[1, m] = kept * history[1, m] + fresh * reading[1, m]
    inequality = _inequality(history, _UNEQUAL, levels)
    believed = max(1 - 1 / max(inequality, 1.0) ** 2, 0.0)  # from 0, so that nothing jumps
    mean = 0.0
    for m in range(sensors):
        scales[m] = levels[m] ** (-believed / 2)
        mean += scales[m] ** 2 / sensors
    for m in range(sensors):
        scales[m] /= math.sqrt(mean)
    return believed > 0, changed


class ChannelLevels:
    """`scales` (M,) whiten the channels, and have unit mean square. `overlap` is window ÷ hop."""

    def __init__(self, sensors: int, overlap: float) -> None:
        self.scales, self.unequal = np.ones(sensors), False
        self._history, self._overlap = np.zeros((2, sensors)), overlap

    def learn(self, reading: Real, last: bool) -> bool:
        """Take in a window's `read_levels`. True if the window should be whitened again."""
        self.unequal, changed = _learn(self._history, reading, self.scales, self._overlap, last)
        return changed
