"""How much each bin is worth. Loudness plays no part, so coloured noise does no harm."""

import numpy as np

from pipeline.estimation.wideband.field import Bins, Field
from pipeline.types import Real

_EMPTY = 1e-4  # of the power that the loudest tenth of the bins exceeds


def leakage_pattern(bins: int) -> Real:
    """The most power that the Hann taper leaks from a bin to those −(B−1) … B−1 away.

    Its main lobe is left out: a neighbour's wavenumber is nearly the bin's own.
    """
    distance = np.abs(np.arange(1 - bins, bins)) - 0.5
    far = np.maximum(distance, 1.5)
    return np.where(distance >= 1.5, (np.pi * far * (far**2 - 1)) ** -2.0, 0.0)


def trust(powers: Real, leakage: Real) -> Real:
    """From 0 to 1: near 0 where a bin holds little but leakage, which points the wrong way.

    Bins far below the loud ones hold what resampling and coding left, which does the same.
    """
    loud = np.sort(powers)[-max(len(powers) // 10, 1)]
    leaked = 2 * np.convolve(powers, leakage, "valid") + _EMPTY * loud + 1e-12 * powers.sum()
    return powers**2 / (powers**2 + leaked**2)


def occupied(powers: Real) -> float:
    """A generous count of the bins that hold sound: all for speech or noise, a dozen for a tone."""
    return float(5 * np.sqrt(powers).sum() ** 2 / powers.sum())


def solver_weights(field: Field, bins: Bins) -> Real:
    """High where few waves fill a bin, and where its beam is narrow enough to reject the rest."""
    parts = bins.covariance.view(np.float64)
    purity = np.einsum("bmn,bmn->b", parts, parts)  # tr R²: 1 for one wave
    by_chance = field.noise_purity + (1 - field.noise_purity) / (2 * bins.snapshots)
    excess = np.maximum((purity - by_chance) / np.maximum(1 - by_chance, 1e-9), 0.0)
    return (excess + 0.05) ** 2 / field.diffuse_gain
