"""What the geometry alone says about noise in each bin.

Reverberation and ambient noise come from all around, with coherence Γ[m, n] = sinc(κ·(x_m − x_n)).
At low frequencies that looks like one broad source. So every bin is whitened by Γ + δI.
"""

import numpy as np

from pipeline.kernels.manifold import Manifold
from pipeline.types import Complex, Indices, Real

_LOADING = 0.3  # δ: sensor noise and array error, as a share of the diffuse field
_UNEVENNESS = 1.2  # how far a real ambient field raises a direction's odds over an ideal one
_POINTS_PER_BEAM = 8


class Field:
    def __init__(self, manifold: Manifold) -> None:
        sensors = len(manifold.positions)
        self.rates: Real = np.multiply.outer(manifold.wavenumbers, manifold.positions)[..., None]
        lags = self.rates - self.rates.mT
        spherical = np.sinc(lags / np.pi)
        diffuse, modes = np.linalg.eigh(spherical)
        diffuse = np.maximum(diffuse, 0.0)
        loaded = diffuse + _LOADING
        self.whitener: Real = np.ascontiguousarray(modes.mT / np.sqrt(loaded)[..., np.newaxis])
        # Γ + δI, of unit trace.
        self.ambient: Real = (spherical + _LOADING * np.eye(sensors)) / (sensors * (1 + _LOADING))

        # White and diffuse noise after whitening, as shares of their power in each mode.
        spectra = np.stack([1 / loaded, diffuse / loaded])
        spectra /= spectra.sum(axis=2, keepdims=True)
        self.noise_purity: Real = (spectra**2).sum(axis=2).max(axis=0)  # tr R² of noise alone
        self.diffuse_gain: Real = (diffuse**2).mean(axis=1)  # of a beam, over white noise's
        self.white: Real = spectra[0]
        quiet = diffuse < _LOADING  # no wave reaches these modes, so they measure white noise
        self.white_meter = quiet / np.maximum((quiet * spectra[0]).sum(1, keepdims=True), 1e-300)

        points = int(_POINTS_PER_BEAM * (manifold.high - manifold.low) / manifold.beam) + 2
        self.grid, self._step = np.linspace(manifold.low, manifold.high, points, retstep=True)
        white = np.broadcast_to(np.eye(sensors), lags.shape)
        shares = self._noise_shares(np.stack([white, spherical, _cylindrical(lags)], axis=1))
        worst = shares.max(axis=0)
        self._white_chance = shares[0]
        self._diffuse_chance = worst * _UNEVENNESS / (1 + worst * (_UNEVENNESS - 1))

    def chance(self, bins: Indices, directions: Real, whiteness: Real) -> Real:
        """(B, K): the share of each bin's whitened power that noise puts on each atom.

        `whiteness` (B, 1) is the share of that noise which is white.
        """
        cells = np.rint((directions - self.grid[0]) / self._step).astype(int)
        diffuse = self._diffuse_chance.take(cells, axis=1)[bins]
        return diffuse + whiteness * (self._white_chance.take(cells, axis=1)[bins] - diffuse)

    def _noise_shares(self, noises: Real) -> Real:
        """(n, B, points): the share of each whitened noise (B, n, M, M) on each direction."""
        shares = np.empty((noises.shape[1], len(noises), len(self.grid)))
        for b, whitener in enumerate(self.whitener):  # bin by bin, since all at once may not fit
            whitened = whitener @ noises[b] @ whitener.T
            atoms = by_real(whitener, phasors(self.rates[b] * self.grid)).view(np.float64)
            along = (atoms * (whitened @ atoms)).sum(axis=1).reshape(len(whitened), -1, 2).sum(2)
            norms = (atoms**2).sum(axis=0).reshape(-1, 2).sum(axis=1)
            shares[:, b] = along / np.outer(np.einsum("nmm->n", whitened), norms)
        return shares


def phasors(phases: Real) -> Complex:
    """exp(i·phases). Single precision is ample, and its sines are far faster."""
    single, values = phases.astype(np.float32), np.empty(phases.shape, np.complex128)
    values.real, values.imag = np.cos(single), np.sin(single)
    return values


def by_real(matrix: Real, columns: Complex) -> Complex:
    """matrix @ columns, with their real and imaginary parts as columns side by side."""
    parts = np.ascontiguousarray(columns, np.complex128).view(np.float64)
    return (matrix @ parts).view(np.complex128)


def _cylindrical(lags: Real) -> Real:
    """The coherence of noise that comes from all around the horizon."""
    from scipy.special import j0  # slow to import, and narrowband streams never need it

    return j0(lags)
