"""Noise that reaches the channels by wire, from a supply or a ground that they share.

It takes no time to cross the array, so its response is one real vector g in every bin. Summed over
the bins, the real parts of its covariances add up where those of waves do not. It becomes a
candidate like any other, which takes its own bins and is never reported.
"""

import math

import numpy as np
from numpy.typing import NDArray

from pipeline.estimation.wideband.bins import Bins
from pipeline.estimation.wideband.field import phasors
from pipeline.estimation.wideband.fronts import Waves
from pipeline.kernels.manifold import Manifold
from pipeline.kernels.steering import paths
from pipeline.types import Complex, Real

_FEWEST_BINS = 12  # steady ones, in which the array is at least half a wavelength wide
_OVER_CHANCE = 1.3  # times 1/M: the share of those bins' power that it must hold
_EVEN = 0.6  # (Σg)²/(M·Σg²). With more it may be a wave from broadside, on unequal channels
_SHADE = 0.5  # the least gain of a wave that is given its levels, as cardioids might give them
_MARGIN, _LEADS = 1.05, 0.3  # it holds this many times any wave's excess, in this share of the bins


def pickup_in(manifold: Manifold, bins: Bins, trust: Real, directions: Complex) -> Waves | None:
    """The window's pickup, if it shows any that the waves from these directions do not explain."""
    sensors, wavenumbers = len(manifold.gains), manifold.wavenumbers
    used = np.flatnonzero(_wide(manifold) & (trust * (1 - bins.risen) > 0.5))
    if len(used) < _FEWEST_BINS or not len(directions):
        return None
    covariance = bins.emphasised[used]
    shares, vectors = np.linalg.eigh(covariance.real.mean(axis=0))
    response = vectors[:, -1]
    if shares[-1] * sensors < _OVER_CHANCE:
        return None
    if response.sum() ** 2 > _EVEN * sensors and _has_broadside(manifold, wavenumbers[used].mean()):
        return None
    lengths = paths(manifold, directions)[0]
    atoms = phasors(wavenumbers[used, None, None] * lengths)
    shaded = np.maximum(np.abs(response), _SHADE / math.sqrt(sensors))[:, None]
    atoms = np.concatenate([atoms, atoms * (shaded / np.sqrt(np.mean(shaded**2)))], axis=2)
    of_waves = (atoms.conj() * (covariance @ atoms)).real.sum(axis=1).max(axis=1)
    least = np.maximum(1 + _MARGIN * (of_waves - 1), _OVER_CHANCE) / sensors
    if np.mean(covariance.real @ response @ response > least) < _LEADS:
        return None
    gains = math.sqrt(sensors) * response[None]
    return Waves(directions[:1], gains, -lengths.T[:1], np.array([False]))


def is_steady(manifold: Manifold, bins: Bins, pickup: Waves) -> bool:
    """False if it fills most of the wide bins that hold something new, as a talker would."""
    gains, risen = pickup.gains[0], _wide(manifold) & (bins.risen > 0)
    shares = bins.emphasised[risen].real @ gains @ gains / len(gains)
    return bool(np.count_nonzero(shares > 0.5) < max(_FEWEST_BINS, len(shares) / 2))


def _wide(manifold: Manifold) -> NDArray[np.bool_]:
    return manifold.wavenumbers * manifold.lags[-1] > math.pi


def _has_broadside(manifold: Manifold, wavenumber: float) -> bool:
    """Whether some wave reaches all the elements within half a radian, rms."""
    moments = manifold.positions @ manifold.positions.T / len(manifold.gains)
    return bool(np.linalg.eigvalsh(moments)[0] * wavenumber**2 < 0.25)
