"""Smooth patterns through measurements y_k, each of which has an unknown complex factor s_k:

    minimise  Σ_k ‖s_k·y_k − C·Y(d_k)‖² + λ·Σ_n (1 + order_n²)²·‖c_n‖²

For given s this is ridge regression. With H for its hat matrix and z = s·y, the fit to all other
directions predicts (H·z − H_kk·z_k)/(1 − H_kk) at d_k. The misfit of those predictions
chooses the order and λ at each frequency. Fitting s_k uses up one of each direction's M values, so
1 − H_kk is scaled to a mean of 1 − mean(H_kk)·M/(M − 1). Without that, a rich fit would seem exact.
"""

from typing import NamedTuple

import numpy as np

from pipeline.array.harmonics import degrees_and_kinds
from pipeline.array.measured import harmonics, terms
from pipeline.types import Complex, Real

_ORDERS = (0, 1, 2, 3, 4, 5, 6, 8, 10, 12, 14, 17, 20, 24, 28, 34, 40, 50, 64)
_RIDGES = (1e-2, 1e-4, 1e-6, 1e-8, 1e-10)  # λ, for each direction
_WORK, _FEWEST_ROUNDS, _MOST_ROUNDS = 200_000, 2, 40  # values; and rounds of s at each order
_WORTH = 0.95  # A richer fit must leave this share of the misfit, since it makes searches dearer.
# A misfit below which little is gained: at one frequency, and in a band, whose bins blur it anyway.
_ENOUGH, _ENOUGH_IN_A_BAND = 1e-3, 5e-3
# Shares of the measured values that C and s use up. Beyond the first, s may follow a fit's own
# faults, so the s found until then is tried as well. Beyond the second, no test is left.
_SETTLED, _MOST_USED = 0.15, 0.9
_MOST_GAIN = 2.0  # of |s|, either way
_LARGEST_RMS = 1.6  # over all directions, measured or not, where that over the measured ones is 1


class Patterns(NamedTuple):
    tables: list[Complex]  # C (M, terms), for each frequency
    orders: list[int]
    misfits: Real  # (F,): rms over the directions, each left out
    predicted: Complex  # (K, F, M): each direction, from the others


def fit_patterns(
    vectors: Real, measured: Complex, weights: Real, judged: Real, on_sphere: bool, highest: int
) -> Patterns:
    """`measured` (K, F, M) have unit length, at `vectors` (K, 3).

    As far as its weight (K, F) is below 1, a measurement gives way to its prediction. Directions
    count in the misfit as `judged` (K,) says.
    """
    count, bins, sensors = measured.shape
    basis = harmonics(vectors, highest, on_sphere)
    degrees = degrees_and_kinds(highest)[0] if on_sphere else (np.arange(len(basis.T)) + 1) // 2
    mean_squares = 1 / (2 * degrees + 1) if on_sphere else np.where(degrees, 0.5, 1.0)
    priors, votes = 1 / (1 + degrees**2), weights * judged[:, None] + 1e-12
    rounds = min(max(_WORK // measured.size, _FEWEST_ROUNDS), _MOST_ROUNDS)
    enough = _ENOUGH if bins == 1 else _ENOUGH_IN_A_BAND
    best = Patterns(
        [np.empty(0, complex)] * bins, [0] * bins, np.full(bins, np.inf), np.empty_like(measured)
    )

    def offer(order: int, aims: Complex, followed: int) -> None:
        """Keep this order's fits where they predict better. s has followed so many terms."""
        parts = _times(left.T, aims)
        for ridge in _RIDGES:
            passed = singular**2 / (singular**2 + count * ridge)
            used = min(passed.sum(), followed) / count
            freedom = np.maximum(1 - left**2 @ passed, 1e-9)
            freedom *= (1 - used * sensors / (sensors - 1)) / (1 - used)
            predicted = aims - (aims - _times(left * passed, parts)) / freedom[:, None, None]
            squares = np.average(misfit(predicted, measured) ** 2, 0, votes)
            tables = _times(priors[:size, None] * right.T * (passed / (singular + 1e-30)), parts)
            bounded = mean_squares[:size] @ np.vecdot(tables, tables).real < _LARGEST_RMS**2
            wanted = _WORTH**2 * (best.misfits**2 + enough**2)
            for at in np.flatnonzero(bounded & (squares + enough**2 < wanted)):
                best.misfits[at], best.predicted[:, at] = np.sqrt(squares[at]), predicted[:, at]
                best.tables[at], best.orders[at] = tables[:, at].T.copy(), order

    settled = following = _aligned(vectors, measured, weights, on_sphere)
    settled_on = 0
    for order in sorted({min(each, highest) for each in _ORDERS}):
        size = terms(order, on_sphere)
        left, singular, right = np.linalg.svd(basis[:, :size] * priors[:size], full_matrices=False)
        used = size * sensors / (sensors - 1) / count
        if order and used <= (_MOST_USED if rounds > _FEWEST_ROUNDS else _SETTLED):
            smoother = left * (singular**2 / (singular**2 + count * _RIDGES[3]))
            for _ in range(rounds):
                fitted = _times(smoother, _times(left.T, following))
                following = _following(measured, weights[..., None], fitted)
            if used <= _SETTLED:
                settled, settled_on = following, size
            else:
                offer(order, following, size)
        offer(order, settled, settled_on)
        if best.misfits.max() < enough / 3:
            break
    return best


def misfit(these: Complex, those: Complex) -> Real:
    """The sine of the angle between responses (..., M): the error that no common factor mends."""
    powers = np.vecdot(these, these).real * np.vecdot(those, those).real
    return np.sqrt(np.maximum(1 - np.abs(np.vecdot(these, those)) ** 2 / (powers + 1e-300), 0.0))


def _following(measured: Complex, trust: Real, fitted: Complex) -> Complex:
    """s·y nearest to `fitted`. The sizes of s keep a mean of 1, or all would shrink to nothing."""
    factors = np.vecdot(measured, fitted)[..., None] + 1e-30
    sizes = np.abs(factors)
    mean = np.average(sizes, 0, trust + 1e-12)
    wanted = (sizes / mean).clip(1 / _MOST_GAIN, _MOST_GAIN)
    aims = measured * (trust * factors * (wanted / sizes))
    return aims if trust.min() == 1 else aims + (1 - trust) / mean * fitted


def _aligned(vectors: Real, measured: Complex, weights: Real, on_sphere: bool) -> Complex:
    """The measurements with a first guess at their phases.

    On a sphere each agrees with their principal direction. Round a circle each agrees with those
    just before it, and what is left over on coming round is spread evenly.
    """
    weighted = measured * weights[..., None]
    if on_sphere:
        scatter = weighted.transpose(1, 2, 0) @ measured.conj().transpose(1, 0, 2)
        principal = np.linalg.eigh(scatter)[1][..., -1]
        return measured * np.exp(1j * np.angle(np.vecdot(measured, principal)))[..., None]
    azimuths = np.arctan2(vectors[:, 0], vectors[:, 1])
    way = azimuths.argsort()
    phases, lately = np.zeros((2, *weights.shape)), weighted[way[0]]
    for lap in phases:
        for k in way:
            lap[k] = np.angle(np.vecdot(measured[k], lately))
            turned = weighted[k] * np.exp(1j * lap[k])[:, None]
            lately = turned + (1 - 0.9 * weights[k, :, None]) * lately
    gained = np.angle((weights * np.exp(1j * (phases[1] - phases[0]))).sum(axis=0))
    return measured * np.exp(1j * (phases[1] - np.outer(azimuths / (2 * np.pi), gained)))[..., None]


def _times(matrix: Real, values: Complex) -> Complex:
    """A real matrix (J, K) times (K, F, M), in real arithmetic."""
    flat = np.ascontiguousarray(values).reshape(len(values), -1).view(float)
    return (matrix @ flat).view(complex).reshape(len(matrix), *values.shape[1:])
