"""A window's spatial spectrum, for people to look at. No estimate depends on it."""

import numpy as np

from pipeline.array.geometry import LinearArray
from pipeline.types import Real, Window

ANGLES_DEG = np.linspace(-90.0, 90.0, 181)
FLOOR_DB = -60.0

_LOADING = 0.05  # of the mean power, which keeps peaks wide enough for a 1° grid to see
_MOST_BINS = 32


def spatial_spectrum(window: Window, array: LinearArray) -> Real:
    """Capon's 1/(aᴴ(R + δI)⁻¹a) at ANGLES_DEG, in dB below its peak. Silence is FLOOR_DB.

    Each of up to 32 evenly spread bins is scaled to unit power, and their spectra are summed.
    """
    live = np.delete(np.arange(array.sensors), window.span.dead_channels or [])
    step = -(-len(window.wavenumbers) // _MOST_BINS)
    covariance = window.covariance[::step][:, live[:, None], live]
    powers = np.einsum("bmm->b", covariance).real / max(len(live), 1)
    heard = powers > 1e-290
    if not heard.any():
        return np.full(len(ANGLES_DEG), FLOOR_DB)
    loaded = covariance[heard] / powers[heard, None, None] + _LOADING * np.eye(len(live))
    wavenumbers = window.wavenumbers[::step][heard]
    steering = np.stack([array.steering(ANGLES_DEG, k)[live] for k in wavenumbers])
    inverse_power = (steering.conj() * np.linalg.solve(loaded, steering)).real.sum(axis=1)
    power = (1 / inverse_power).sum(axis=0)
    return 10 * np.log10(np.maximum(power / power.max(), 10 ** (FLOOR_DB / 10)))
