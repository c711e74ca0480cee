"""One window's bins, each whitened against the noise that it is likely to hold.

That is the ambient field. In a bin that has risen, it is the steady sound and the reverberation of
the new one.
"""

from typing import NamedTuple

import numpy as np

from pipeline.estimation.wideband.background import Rise
from pipeline.estimation.wideband.field import Field, by_real, phasors
from pipeline.kernels.jit import kernel
from pipeline.kernels.linalg import cholesky, solve_lower
from pipeline.types import Complex, Indices, Real

_REVERBERANT = 0.1  # of a new sound's power at its onset
_NEGLIGIBLE = 0.05  # a steady sound with less of a bin's power is not worth whitening against


class Beams(NamedTuple):
    """K directions in every bin, with A their whitened atoms and R the whitened covariance."""

    atoms: Complex  # (B, M, K): A
    slopes: Complex  # (B, M, K): ∂A/∂u
    outputs: Complex  # (B, M, K): R·A
    gram: Complex  # (B, K, K): AᴴA
    cross: Complex  # (B, K, K): AᴴRA
    chance: Real  # (B, K): the share of a bin's power that noise alone puts on the atom


def whitened(whitener: Real, covariance: Complex) -> Complex:
    """W·R·Wᵀ for each bin, of unit trace."""
    return _of_unit_trace(by_real(whitener, by_real(whitener, covariance).conj().mT))


class Bins:
    """The `kept` bins of a window. `plain` (B, M, M) is their covariance at unit trace, `ambient`
    the same `whitened`, and `snapshots` how many independent ones each holds."""

    def __init__(
        self,
        field: Field,
        kept: Indices,
        plain: Complex,
        ambient: Complex,
        rise: Rise,
        snapshots: float,
    ) -> None:
        self.kept, self.snapshots, self._field = kept, snapshots, field
        self.rates, self._whitener = field.rates[kept], field.whitener[kept]
        self.diffuse_gain = field.diffuse_gain[kept]
        self._meter, self._white = field.white_meter[kept], field.white[kept]
        whiteness = (np.einsum("bmm->bm", ambient).real * self._meter).sum(axis=1)
        self._whiteness = np.minimum(whiteness, 1.0)[:, np.newaxis]
        self.risen = np.zeros(len(kept))
        self.risen[rise.bins] = 1.0
        self.covariance, self.emphasised = ambient, plain

        shares = np.einsum("bmm->b", rise.steady).real
        telling = shares > _NEGLIGIBLE
        self._masked = masked = rise.bins[telling]
        if len(masked) == 0:
            return
        # A steady sound that was learned from few windows is trusted less.
        doubt = shares * plain.shape[1] / (snapshots * rise.windows)
        loading = (_REVERBERANT * (1 - shares) + doubt)[telling, None, None]
        rest = loading * field.ambient[kept[masked]]
        self._unmasker = inverse_factors(rise.steady[telling] + rest)
        half = self._unmasker @ plain[masked]
        adjoint = half.conj().mT
        self.covariance[masked] = _of_unit_trace(self._unmasker @ adjoint)
        self.emphasised[masked] = _of_unit_trace(adjoint @ half)  # R·Q⁻¹·R, in which the new leads
        parts = (self._unmasker @ rest * self._unmasker.conj()).real
        self._ambient_share = parts.sum(axis=(1, 2))[:, None] / plain.shape[1]
        self._white[masked] = 0.0  # the steady sound holds it

    def plain_atoms(self, directions: Real) -> Complex:
        """(B, M, K), before whitening."""
        return phasors(self.rates * directions)

    def beams(self, directions: Real) -> Beams:
        plain = self.plain_atoms(directions)
        both = np.concatenate([plain, 1j * self.rates * plain], axis=2)
        columns = by_real(self._whitener, both)
        chance = self._field.chance(self.kept, directions, self._whiteness)
        if len(self._masked):
            columns[self._masked] = self._unmasker @ both[self._masked]
            even = 1 / plain.shape[1]
            chance[self._masked] = even + self._ambient_share * (chance[self._masked] - even)
        atoms, slopes = (np.ascontiguousarray(half) for half in np.split(columns, 2, axis=2))
        outputs, adjoint = self.covariance @ atoms, atoms.conj().mT
        return Beams(atoms, slopes, outputs, adjoint @ atoms, adjoint @ outputs, chance)

    def shares(self, directions: Real) -> Real:
        """(B, K): the share of each bin's power that lies on each direction's atom."""
        beams = self.beams(directions)
        return (np.einsum("bkk->bk", beams.cross) / np.einsum("bkk->bk", beams.gram)).real

    def split_noise(self, left: Real, count: int) -> tuple[Real, Real]:
        """Each bin's white and diffuse shares, from the share `left` by `count` sources."""
        sensors = self.rates.shape[1]
        noise = np.clip(left * sensors / max(sensors - count, 1), 0.0, 1.0)
        telling = self._meter.any(axis=1)
        if sensors - count < 2 or not telling.any():  # the two kinds look alike
            return 0.5 * noise, 0.5 * noise
        white = np.minimum(self._whiteness[telling, 0], noise[telling]).sum()
        white *= noise / (noise[telling].sum() + 1e-300)
        return white, noise - white

    def without_white(self, white: Real) -> Complex:
        """The covariances had each bin lost this share (B,) of white noise.

        Whitening colours such noise, and a fit would lean away from broadside to take some in.
        """
        covariance = self.covariance.copy()
        np.einsum("bmm->bm", covariance)[...] -= white[:, np.newaxis] * self._white
        return covariance


def _of_unit_trace(covariance: Complex) -> Complex:
    covariance *= 1 / np.maximum(np.einsum("bmm->b", covariance).real, 1e-300)[:, None, None]
    return covariance


@kernel
def inverse_factors(covariances: Complex) -> Complex:
    """L⁻¹ for each L·Lᴴ of shape (n, M, M), which is overwritten."""
    inverses = np.zeros_like(covariances)
    for b in range(len(covariances)):
        for m in range(covariances.shape[1]):
            inverses[b, m, m] = 1.0
        cholesky(covariances[b])
        solve_lower(covariances[b], inverses[b])
    return inverses
