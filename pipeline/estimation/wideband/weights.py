"""How much each bin is worth. Loudness plays no part, so coloured noise does no harm."""

import numpy as np
from numpy.typing import NDArray

from pipeline.estimation.wideband.field import Field
from pipeline.kernels.jit import kernel
from pipeline.types import Complex, Indices, Real

_EMPTY = 1e-4  # of the power that the loudest tenth of the bins exceeds
MOST_BINS, _FEWEST_BINS = 160, 96  # that are searched, of a band with more than the former
_FEWEST_ALIASED = 48  # that may be searched besides those below the aliasing limit
_STRETCH = 7  # bins in a row
_SOUNDING, _SOUNDING_SCATTER = 0.15, 0.8  # noise seldom gives them a mean worth of 0.15 + 0.8/M
MOST_OF_BAND = 0.9
_COARSE = 1 / 32  # of their frequency: bins further apart than this misplace a neighbour's sound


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


def purity(field: Field, bins: Indices, whitened: Complex, snapshots: float) -> Real:
    """From 0, where a bin's eigenvalues are as even as noise's, to 1, where one wave fills it."""
    parts, of_noise = whitened.view(np.float64), field.noise_purity[bins]
    by_chance = of_noise + (1 - of_noise) / (2 * snapshots)
    excess = np.einsum("bmn,bmn->b", parts, parts) - by_chance  # tr R²
    return np.maximum(excess / np.maximum(1 - by_chance, 1e-9), 0.0)


def best_bins(worth: Real, unaliased: NDArray[np.bool_], sensors: int) -> Indices:
    """The bins below the aliasing limit, and those above it that hold the most sound.

    Noise in a high bin would outweigh sound in a low one, so quiet ones are kept only where
    the low ones are quiet too.
    """
    nearby = np.convolve(worth, np.full(_STRETCH, 1 / _STRETCH), "same")
    sounding = nearby > _SOUNDING + _SOUNDING_SCATTER / sensors
    fewest = 1 if (sounding & unaliased).any() else _FEWEST_BINS
    most = max(MOST_BINS, int(unaliased.sum()) + _FEWEST_ALIASED)
    count = min(max(int((sounding | unaliased).sum()), fewest), most)
    return np.sort(np.argsort(np.where(unaliased, np.inf, nearby))[-count:])


@kernel
def placing_weights(shares: Real, worth: Real, wavenumbers: Real) -> Real:
    """(B, K): shares × worth, with no bin given more leverage than the top of its source's band."""
    weights = np.empty_like(shares)
    for k in range(shares.shape[1]):
        total, below, top = 0.0, 0.0, 0.0
        for b in range(len(shares)):
            total += shares[b, k] ** 4  # so that the bins which it fills say where its band is
        for b in range(len(shares)):
            if below <= MOST_OF_BAND * total:
                below, top = below + shares[b, k] ** 4, wavenumbers[b]
            weights[b, k] = shares[b, k] * worth[b] * min((top / wavenumbers[b]) ** 2, 1.0)
    return weights


def own_share(powers: Real, wavenumbers: Real) -> Real:
    """(B,): among the lowest bins, each one's power over the greatest beside it; and else 1."""
    if len(powers) < 2:
        return np.ones(1)
    coarse = wavenumbers[1] - wavenumbers[0] > _COARSE * wavenumbers
    beside = np.maximum(np.append(powers[1:], 0.0), np.append(0.0, powers[:-1]))
    return np.where(coarse, powers / np.maximum(powers, beside), 1.0)
