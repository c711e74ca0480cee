"""The bins of a window, seen against a noise field that is partly diffuse.

Reverberation and ambient noise come from all around, with coherence Γ[m, n] = sinc(κ·(x_m − x_n)).
At low frequencies that looks like one broad source. So every bin is whitened by Γ + δI.
"""

from typing import NamedTuple

import numpy as np

from pipeline.kernels.manifold import Manifold
from pipeline.types import Complex, Real

_LOADING = 0.3  # δ: sensor noise and array error, as a share of the diffuse field
_UNEVENNESS = 1.2  # how far a real ambient field raises a direction's odds over an ideal one
_POINTS_PER_BEAM = 8


class Bins(NamedTuple):
    """One window, whitened."""

    covariance: Complex  # (B, M, M), each of unit trace
    whiteness: Real  # (B, 1): the share of the power that white noise could account for
    snapshots: float  # independent ones, in each bin


class Beams(NamedTuple):
    """K directions in every bin, with A their whitened atoms and R the whitened covariance."""

    atoms: Complex  # (B, M, K): A
    slopes: Complex  # (B, M, K): ∂A/∂u
    outputs: Complex  # (B, M, K): R·A
    gram: Complex  # (B, K, K): AᴴA
    cross: Complex  # (B, K, K): AᴴRA
    chance: Real  # (B, K): the share of a bin's power that noise alone puts on the atom


class Field:
    """What the geometry alone says about noise in each bin."""

    def __init__(self, manifold: Manifold) -> None:
        self._rates = np.multiply.outer(manifold.wavenumbers, manifold.positions)[..., np.newaxis]
        lags = self._rates - self._rates.mT
        spherical = np.sinc(lags / np.pi)
        diffuse, modes = np.linalg.eigh(spherical)
        diffuse = np.maximum(diffuse, 0.0)
        loaded = diffuse + _LOADING
        self._whitener = np.ascontiguousarray(modes.mT / np.sqrt(loaded)[..., np.newaxis])

        # White and diffuse noise after whitening, as shares of their power in each mode.
        spectra = np.stack([1 / loaded, diffuse / loaded])
        spectra /= spectra.sum(axis=2, keepdims=True)
        self.noise_purity: Real = (spectra**2).sum(axis=2).max(axis=0)  # tr R² of noise alone
        self.diffuse_gain: Real = (diffuse**2).mean(axis=1)  # of a beam, over white noise's
        self._white = spectra[0]
        quiet = diffuse < _LOADING  # no wave reaches these modes, so they measure white noise
        self._white_meter = quiet / np.maximum((quiet * spectra[0]).sum(1, keepdims=True), 1e-300)

        points = int(_POINTS_PER_BEAM * (manifold.high - manifold.low) / manifold.beam) + 2
        grid, self._step = np.linspace(manifold.low, manifold.high, points, retstep=True)
        self._low = manifold.low
        white = np.broadcast_to(np.eye(len(manifold.positions)), lags.shape)
        shares = [
            self._noise_shares(noise, grid) for noise in (white, spherical, _cylindrical(lags))
        ]
        worst = np.max(shares, axis=0)
        self._white_chance = shares[0]
        self._diffuse_chance = worst * _UNEVENNESS / (1 + worst * (_UNEVENNESS - 1))

    def bins(self, covariance: Complex, snapshots: float) -> Bins:
        whitened = self._whiten(self._whiten(covariance).conj().mT)
        traces = np.einsum("bmm->b", whitened).real
        whitened *= 1 / np.maximum(traces, 1e-300)[:, np.newaxis, np.newaxis]
        whiteness = (np.einsum("bmm->bm", whitened).real * self._white_meter).sum(axis=1)
        return Bins(whitened, np.minimum(whiteness, 1.0)[:, np.newaxis], snapshots)

    def plain_atoms(self, directions: Real) -> Complex:
        """(B, M, K), before whitening. Single precision is ample, and its sines are far faster."""
        phases = (self._rates * directions).astype(np.float32)
        atoms = np.empty(phases.shape, np.complex128)
        atoms.real, atoms.imag = np.cos(phases), np.sin(phases)
        return atoms

    def beams(self, bins: Bins, directions: Real) -> Beams:
        plain = self.plain_atoms(directions)
        atoms, slopes = self._whiten(plain), self._whiten(1j * self._rates * plain)
        outputs, adjoint = bins.covariance @ atoms, atoms.conj().mT
        cells = np.rint((directions - self._low) / self._step).astype(int)
        diffuse = self._diffuse_chance.take(cells, axis=1)
        chance = diffuse + bins.whiteness * (self._white_chance.take(cells, axis=1) - diffuse)
        return Beams(atoms, slopes, outputs, adjoint @ atoms, adjoint @ outputs, chance)

    def without_white(self, bins: Bins, white: Real) -> Complex:
        """The covariances had each bin lost this share (B,) of white noise.

        Whitening colours such noise, and a fit would lean away from broadside to take some in.
        """
        covariance = bins.covariance.copy()
        np.einsum("bmm->bm", covariance)[...] -= white[:, np.newaxis] * self._white
        return covariance

    def shares(self, bins: Bins, directions: Real) -> Real:
        """(B, K): the share of each bin's power that lies on each direction's atom."""
        beams = self.beams(bins, directions)
        return (np.einsum("bkk->bk", beams.cross) / np.einsum("bkk->bk", beams.gram)).real

    def split_noise(self, bins: Bins, left: Real, count: int) -> tuple[Real, Real]:
        """Each bin's white and diffuse shares, from the share `left` by `count` sources."""
        sensors = self._rates.shape[1]
        noise = np.clip(left * sensors / max(sensors - count, 1), 0.0, 1.0)
        telling = self._white_meter.any(axis=1)
        if sensors - count < 2 or not telling.any():  # the two kinds look alike
            return 0.5 * noise, 0.5 * noise
        white = np.minimum(bins.whiteness[telling, 0], noise[telling]).sum()
        white *= noise / (noise[telling].sum() + 1e-300)
        return white, noise - white

    def _whiten(self, columns: Complex) -> Complex:
        """The whitener is real, so it takes real and imaginary parts as columns side by side."""
        parts = np.ascontiguousarray(columns, np.complex128).view(np.float64)
        return (self._whitener @ parts).view(np.complex128)

    def _noise_shares(self, noise: Real, grid: Real) -> Real:
        """(B, points): the share of the whitened noise that lies on each direction's atom."""
        whitened = self._whitener @ noise @ self._whitener.mT
        shares = np.empty((len(noise), len(grid)))
        for b, matrix in enumerate(whitened):  # bin by bin, since all at once may not fit
            atoms = self._whitener[b] @ np.exp(1j * self._rates[b] * grid)
            along = (atoms.conj() * (matrix @ atoms)).real.sum(axis=0)
            shares[b] = along / ((np.abs(atoms) ** 2).sum(axis=0) * np.trace(matrix))
        return shares


def _cylindrical(lags: Real) -> Real:
    """The coherence of noise that comes from all around the horizon."""
    from scipy.special import j0  # slow to import, and narrowband streams never need it

    return j0(lags)
