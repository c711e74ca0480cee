"""Is one more atom a source? Its evidence is −ln of the chance that something else explains it.

The atom's gain is the fall in misfit that it brings. Two things besides a source can cause one.

*Noise.* The gain's share of the noise is a Beta field over direction, and Rice's formula gives the
chance that its maximum is so high.

*Array error*, which follows the waveforms of the sources already found. An atom with a waveform
of its own has only noise to beat, however strong its neighbours and however poor the array. One
that shares a waveform must explain it much better than array error would.
"""

import math

from pipeline.estimation.narrowband.levels import unequal_share
from pipeline.estimation.narrowband.noise import LEAST_FREEDOM, Noise, Split, noise_along, pooled
from pipeline.estimation.narrowband.rules import ARRAY_ERROR, WHITEST, Rules
from pipeline.estimation.narrowband.waveforms import Data
from pipeline.kernels.jit import kernel, lean
from pipeline.kernels.least_squares import Fit
from pipeline.kernels.linalg import energy

# Coupling and a bent cable are smooth errors, which can gather in one atom at any M: up to this
# share of a source's power, and up to this many times the error that is left besides.
_SMOOTH_SHARE, _SMOOTH_GATHERING = 0.02, 4.0
_FEWEST_FREEDOM = 4.0  # on a smaller array, too, a third of a waveform may be error
_NOISIEST = 4.0  # the most that unequal levels can make of the noise in a beam, once whitened


@lean
def _beta_evidence(rules: Rules, gain: float, noise: Noise) -> float:
    a = noise.snapshots
    # The atom's direction has used some freedom, which Rice's formula counts itself.
    b = max((noise.freedom + rules.per_atom) * noise.snapshots / rules.independent, LEAST_FREEDOM)
    ratio = gain / (noise.variance * rules.snapshots)  # 1 on average
    if not ratio > 1:
        return 0.0
    log_share, log_rest = -math.log1p(b / (a * ratio)), -math.log1p(a * ratio / b)
    density = math.lgamma(a + b - 0.5) - math.lgamma(a) - math.lgamma(b)
    # Rice's count of crossings; with under one degree of freedom left, the plain tail.
    tail = (a - 0.5) * log_share + max(b - rules.per_atom, b / (4 * rules.per_atom)) * log_rest
    return max(-math.log(rules.cells) - density - tail, 0.0)


@lean
def over_noise(rules: Rules, gain: float, noise: Noise) -> float:
    """The evidence that this gain is not the highest peak of the noise."""
    alone = _beta_evidence(rules, gain, noise)
    if rules.earlier_freedom == 0:
        return alone
    return max(alone, _beta_evidence(rules, gain, pooled(rules, noise)))


@lean
def _over_array_error(
    rules: Rules, data: Data, fit: Fit, noise: Noise, j: int, gain: float, shared: float
) -> float:
    """The evidence that a gain along waveform j is a plane wave's, and not the array's error.

    The other atoms explain `shared` of that waveform. If the gain is greater, the waveform is this
    atom's own, and need only be much like a plane wave. If it is shared, either the gain is too
    large for a working array's errors, or it leaves too little for errors of any size.
    """
    count, sensors = fit.atoms.shape
    eigenvalue, left = data.energies[j], energy(fit.residual[j : j + 1])
    by_noise = (sensors - count) * noise_along(rules, noise.variance, eigenvalue)
    if j >= data.strong:  # coloured noise turns a faint waveform as fewer snapshots would
        by_noise *= max(rules.independent / max(noise.snapshots, WHITEST), 1.0)
    error = max(left - 2 * by_noise, 0.0)
    if gain > shared:
        freedom = max(sensors - count - rules.per_atom, _FEWEST_FREEDOM)
        return gain * freedom / (error + 1e-9 * gain) - math.log(rules.cells)
    if gain < min(_SMOOTH_SHARE * shared, _SMOOTH_GATHERING * left):
        return 0.0
    # Enough atoms fit any waveform, but they leave more of it than a working array does.
    freedom = max(sensors - count - (max(count - data.strong, 0) + 1) * rules.per_atom, 0.5)
    usual = ARRAY_ERROR / sensors
    inflation = max(error / (eigenvalue * freedom * usual), 1.0)
    by_size = gain / (shared * usual * inflation**2)
    spare = max(sensors - (1 + rules.per_atom) * count, 0.0)
    by_residual = spare * math.log1p(gain / (left + 1e-300))  # an F test
    return max(by_size, by_residual) - math.log(rules.cells)


@kernel
def evidence(rules: Rules, data: Data, without: Fit, fit: Fit, parts: Split) -> float:
    """For the atom that `fit` has and `without` lacks, or has elsewhere. `parts` is `fit`'s."""
    variance, freedom, snapshots = parts.noise
    floor = variance * rules.snapshots
    unequal, unequal_var = unequal_share(without, fit, parts)
    noise = Noise(variance, freedom, max(1 / (1 / snapshots + unequal_var), 1.0))

    # The gain that has only noise to beat, and that which has beaten array error as well.
    weak = without.misfit - fit.misfit - max(unequal, 0.0) * floor
    weak += floor * (len(without.atoms) == len(fit.atoms))  # which the other atom took from noise
    strong = strong_evidence = 0.0
    for j in range(min(max(data.strong, len(fit.atoms)), len(data.energies))):
        eigenvalue, before = data.energies[j], energy(without.residual[j : j + 1])
        gain, shared = before - energy(fit.residual[j : j + 1]), eigenvalue - before
        if eigenvalue > floor and (j < data.strong or gain < shared):
            excess = gain * (1 - floor / eigenvalue)
            weak -= excess
            weight = _over_array_error(rules, data, fit, parts.noise, j, gain, shared)
            if weight > rules.threshold:
                strong, strong_evidence = strong + excess, max(strong_evidence, weight)
    both = min(over_noise(rules, weak + strong, noise), strong_evidence)
    return max(over_noise(rules, weak, noise), both)


@lean
def least_evidence(rules: Rules, fit: Fit, parts: Split, k: int, gain: float) -> float:
    """A quick lower bound for a strong atom: as if array error and uneven noise did their worst."""
    sensors, noise = fit.atoms.shape[1], parts.noise
    shared = sensors * (energy(fit.amplitudes) - energy(fit.amplitudes[k : k + 1]))
    error = ARRAY_ERROR * shared / sensors
    for seen in parts.errors:
        error = max(error, 2 * seen)
    ghost = max((rules.threshold + math.log(rules.cells)) * error, _SMOOTH_SHARE * shared)
    return over_noise(rules, (gain - ghost) / _NOISIEST, noise)
