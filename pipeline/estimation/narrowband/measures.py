"""The sources' powers and errors."""

import math

import numpy as np

from pipeline.estimation.aperture import BIAS, DIRECTION, EVIDENCE, POWER, ROWS, SPREAD
from pipeline.estimation.narrowband.rules import Rules, exceeds_noise, unit
from pipeline.kernels.jit import kernel
from pipeline.kernels.least_squares import Fit
from pipeline.kernels.linalg import cholesky, energy, inner, mix, power, solve
from pipeline.kernels.manifold import ERROR, Manifold, unpacked
from pipeline.kernels.places import widest
from pipeline.types import Complex, Real

_LARGEST_LEAK = 12.0  # times the array's error in one dimension
_LEAST_SIGNAL = 0.05  # of an atom's energy, however much of it the noise could explain


@kernel
def without_leaks(rules: Rules, rows: Complex, fit: Fit, errors: Real, variance: float) -> Complex:
    """`rows`, less the array error that atoms with other waveforms pick up from the strong ones."""
    cleaner = rows.copy()
    for k in range(len(fit.atoms)):
        total, floor = energy(fit.amplitudes[k : k + 1]), variance * rules.snapshots * fit.spread[k]
        for j, error in enumerate(errors):
            leak = power(fit.amplitudes[k, j])
            other = exceeds_noise((total - leak) / floor, rules.independent)
            if other and leak < _LARGEST_LEAK * error * fit.spread[k]:
                total -= leak
                for m in range(rows.shape[1]):
                    cleaner[j, m] -= fit.amplitudes[k, j] * fit.atoms[k, m]
    return cleaner


@kernel
def _along_own_waveform(fit: Fit, k: int) -> tuple[Complex, Complex]:
    """The parts (1, M) of A·S and of the residual that atom k's waveform carries."""
    count, sensors = fit.atoms.shape
    own = fit.amplitudes[k : k + 1]
    overlaps, waveform = np.empty((1, count), np.complex128), np.empty((own.size, 1), np.complex128)
    inner(own, fit.amplitudes, overlaps)
    size = math.sqrt(energy(own)) + 1e-300
    for row in range(len(waveform)):
        waveform[row, 0] = np.conj(own[0, row]) / size
    wave, left = np.empty((1, sensors), np.complex128), np.empty((1, sensors), np.complex128)
    mix(overlaps.reshape(count, 1), fit.atoms, wave)
    mix(waveform, fit.residual, left)
    return wave, left


@kernel
def _array_error(fit: Fit, k: int, level: float) -> tuple[float, float]:
    """What array error adds to the noise `level` of atom k's direction, and its own deviation.

    Errors of phase move a direction, and the residual shows all of them but their mean and slope.
    A small array leaves so few that its errors of gain must speak for them too, and the result is
    widened as Student's t is.
    """
    wave, left = _along_own_waveform(fit, k)
    in_gain = in_phase = 0.0
    for m in range(wave.shape[1]):
        relative = left[0, m] * np.conj(wave[0, m]) / math.sqrt(power(wave[0, m]) + 1e-300)
        in_gain, in_phase = in_gain + relative.real**2, in_phase + relative.imag**2
    gains = wave.shape[1] - len(fit.atoms)  # real degrees of freedom
    phases = max(gains - len(fit.information) // len(fit.atoms), 0)
    weight = 2 / (2 + phases)
    excess, variance = weight * (2 * in_gain / gains - level), 2 * weight**2 / gains
    if phases:
        excess, variance = excess + 2 * in_phase / phases - level, variance + 2 / phases
    widening = 1 + 3 / max(phases, 1)
    return excess * widening, level * math.sqrt(variance) * widening


@kernel
def measure(
    manifold: Manifold, rules: Rules, fit: Fit, directions: Complex, evidence: Real, variance: float
) -> Real:
    """The table of `Sources`, for noise of this `variance`.

    The variance of a direction is the Cramér-Rao bound, with array error added to the noise, and
    with the term that weak sources add to maximum likelihood's error.
    """
    count, level = len(directions), unit(rules, variance)
    system, inverse = fit.information.copy(), np.zeros_like(fit.information)
    for k in range(len(system)):
        system[k, k] = system[k, k] * (1 + 1e-12) + 1e-300
        inverse[k, k] = 1.0
    invertible = cholesky(system)
    solve(system, inverse)

    table = np.zeros((ROWS, count))
    missed = unpacked(manifold.series).bins[0, ERROR] ** 2 if len(manifold.series) else 0.0
    for k in range(count):
        total = energy(fit.amplitudes[k : k + 1]) + 1e-300
        signal = max(total - rules.snapshots * variance * fit.spread[k], _LEAST_SIGNAL * total)
        error, error_std = _array_error(fit, k, level)
        known = missed * total
        stated = level + max(error - error_std, known)
        table[DIRECTION, k], table[DIRECTION + 1, k] = directions[k].real, directions[k].imag
        for axis in range(manifold.axes):
            bound = inverse[axis * count + k, axis * count + k] if invertible else np.inf
            most = widest(manifold).imag if axis else widest(manifold).real
            table[SPREAD + axis, k] = min(math.sqrt(stated * bound) * total / signal, most)
        table[POWER, k] = signal / rules.snapshots
        table[EVIDENCE, k], table[BIAS, k] = evidence[k], (error + known) / stated
    return table
