"""Real harmonics, in which any smooth response is a short series.

With φ for the angle and v for the distance from the pole, as in `region`:

    circular    T = 1, cos φ, sin φ, cos 2φ, sin 2φ, …        T_k has the order m = ⌈k/2⌉
    spherical   Y_(l²+k) = P_l^m(cos v)·T_k(φ),  k ≤ 2l

The P have Schmidt's normalisation, so the squares of each degree's harmonics sum to 1.
"""

import numpy as np

from pipeline.types import Indices, Real


def circular(azimuths: Real, order: int) -> Real:
    """T, shape (K, 2·order + 1), at angles (K,) in radians."""
    kinds = np.arange(2 * order + 1)
    phases = np.outer(azimuths, (kinds + 1) // 2)
    return np.where((kinds % 2 == 0) & (kinds > 0), np.sin(phases), np.cos(phases))


def spherical(vectors: Real, order: int) -> Real:
    """Y, shape (K, (order + 1)²), at unit `vectors` (K, 3). The pole is z."""
    x, y, z = vectors.T
    return legendre(z, order) * circular(np.arctan2(x, y), order)[:, degrees_and_kinds(order)[1]]


def degrees_and_kinds(order: int) -> tuple[Indices, Indices]:
    """l and k of each spherical harmonic."""
    degrees = np.repeat(np.arange(order + 1), 2 * np.arange(order + 1) + 1)
    return degrees, np.arange(len(degrees)) - degrees**2


def legendre(heights: Real, order: int) -> Real:
    """Each spherical harmonic's P_l^m at `heights` cos v (K,), shape (K, (order + 1)²)."""
    z = np.clip(heights, -1.0, 1.0)[:, None]
    table = np.zeros((order + 2, len(z), order + 1))  # the last degree stands for −1
    table[0, :, 0] = 1.0
    for n in range(1, order + 1):
        m = np.arange(n)
        before = np.sqrt((n - 1) ** 2 - m**2) * table[n - 2, :, :n]
        table[n, :, :n] = ((2 * n - 1) * z * table[n - 1, :, :n] - before) / np.sqrt(n**2 - m**2)
        shrink = 1.0 if n == 1 else 1 - 1 / (2 * n)
        table[n, :, n] = np.sqrt(shrink * (1 - z[:, 0] ** 2)) * table[n - 1, :, n - 1]
    degrees, kinds = degrees_and_kinds(order)
    return np.ascontiguousarray(table[degrees, :, (kinds + 1) // 2].T)
