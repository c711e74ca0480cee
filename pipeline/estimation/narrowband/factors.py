"""Each channel's noise level with no model of the array, by factor analysis.

R = H·Hᴴ + diag(d), with H of rank J, determines d if (M − J)² > M (Ledermann's bound). It tells a
noisy channel from a source before any atom has been bent to explain it.
"""

import math

import numpy as np

from pipeline.estimation.narrowband.rules import Rules
from pipeline.estimation.narrowband.waveforms import counted
from pipeline.types import Complex, Real

_ITERATIONS = 6
_SIGNIFICANT = 5.0  # standard deviations of χ² by which the new levels must fit better


def factor_reading(rules: Rules, rows: Complex, atoms: int, strictly: bool = False) -> Real | None:
    """A reading (2, M) of the levels in `rows` (r, M), if they fit better than equal ones and spare
    two of the `atoms`. One atom more is a simpler model than M levels.

    `strictly`, they must also leave white noise. A pattern can put a source on so few channels
    that levels mimic much of it.

    Each iteration whitens, counts the waveforms, and gives each channel the level that the others
    leave in it. The first whitens by the variance that no other channel predicts.
    """
    sensors = rows.shape[1]
    if rules.independent < 2 * sensors:
        return None
    covariance = rows.T @ rows.conj() + rules.least_noise_var * rules.snapshots * np.eye(sensors)
    levels = 1 / np.linalg.inv(covariance).diagonal().real
    for _ in range(_ITERATIONS):
        levels /= levels.mean()
        data = counted(rules, rows / np.sqrt(levels))
        count, squares = data.strong, np.abs(data.rows) ** 2
        if (sensors - count) ** 2 <= sensors:
            return None
        outside = np.maximum(1 - (squares[:count] / data.energies[:count, None]).sum(axis=0), 1e-3)
        left = squares[count:].sum(axis=0)
        levels *= np.maximum(left / (outside * left.mean() + 1e-300), 1e-3)
    if count > atoms - 2:
        return None
    equal, unequal = counted(rules, rows).energies[count:], data.energies[count:]
    if min(equal[-1], unequal[-1]) < 10 * rules.least_noise_var * rules.snapshots:
        return None  # there is no noise, only rounding
    gain = 2 * rules.independent * (_unevenness(equal) - _unevenness(unequal))
    if not gain > sensors + _SIGNIFICANT * math.sqrt(2 * sensors):
        return None
    freedom, rest = (sensors - count) ** 2 - sensors, 2 * rules.independent * _unevenness(unequal)
    if strictly and rest > freedom + _SIGNIFICANT * math.sqrt(2 * freedom):
        return None
    weights = outside * (rules.independent - count)
    return np.array([weights * levels / levels.mean(), weights])


def _unevenness(eigenvalues: Real) -> float:
    """−ln of the likelihood ratio, per snapshot, of their being equal."""
    return float(-np.log(eigenvalues / eigenvalues.mean()).sum())
