"""What noise alone does to the covariance of M channels over L frames, whatever its level."""

import math
from functools import lru_cache
from statistics import NormalDist

import numpy as np

from pipeline.types import Real

_POINTS = 4096


@lru_cache(maxsize=256)
def share_limits(sensors: int, frames: int, chance: float) -> Real:
    """(M − 1,): for each j, the share of λ_j in λ_j + … + λ_M that noise passes with this chance,
    where the j eigenvalues above it are signals'."""
    return np.array([share_limit(sensors - j, frames - j, chance) for j in range(sensors - 1)])


def share_limit(m: int, frames: int, chance: float) -> float:
    """The same for the largest of m eigenvalues of white noise.

    In the complex Wishart density, the other eigenvalues enter as Π(t − λ_i)², which is greatest
    when they are equal. So the share t has a density that is exact for m = 2, and else at most

        Γ(mL)/(Γ(L)·Γ(m)·Γ(n)) · t^(L−m)·(1 − t)^(n−1)·(t − (1 − t)/(m − 1))^(2m−2),

    with n = (m − 1)(L − 1).
    """
    edges, step = np.linspace(1 / m, 1, _POINTS + 1, retstep=True)
    t, n = edges[:-1] + step / 2, (m - 1) * (frames - 1)
    density = math.lgamma(m * frames) - math.lgamma(frames) - math.lgamma(m) - math.lgamma(n)
    density += (frames - m) * np.log(t) + (n - 1) * np.log1p(-t)
    density += 2 * (m - 1) * np.log(t - (1 - t) / (m - 1))
    tail = np.logaddexp.accumulate(density[::-1]) + math.log(step)
    return float(np.interp(math.log(chance), tail, edges[-2::-1]))


def gamma_limit(shape: float, chance: float) -> float:
    """Wilson and Hilferty's quantile of a sum of `shape` unit exponentials."""
    sigmas = -NormalDist().inv_cdf(chance)
    return shape * (1 - 1 / (9 * shape) + sigmas / (3 * math.sqrt(shape))) ** 3


def quartile(values: Real) -> Real:
    """The lower one along the last axis, as `np.quantile` gives it in many times the time."""
    ordered, place = np.sort(values), (values.shape[-1] - 1) / 4
    below, above = ordered[..., math.floor(place)], ordered[..., math.ceil(place)]
    return below + (above - below) * (place % 1)
