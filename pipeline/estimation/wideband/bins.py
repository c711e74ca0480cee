"""One window's bins, each whitened against the noise that it is likely to hold.

That is the ambient field. In a bin that has risen, it is the steady sound and the reverberation of
the new one.
"""

from typing import NamedTuple

import numpy as np

from pipeline.estimation.wideband.background import Rise
from pipeline.estimation.wideband.field import Field, Matrices, atoms_at, by_real, sloped_atoms_at
from pipeline.kernels.jit import kernel, lean
from pipeline.kernels.linalg import cholesky, inner, mix, real_dot, solve_lower
from pipeline.types import Complex, Indices, Real

_REVERBERANT = 0.1  # of a new sound's power at its onset
_NEGLIGIBLE = 0.05  # a steady sound with less of a bin's power is not worth whitening against


class Beams(NamedTuple):
    """K directions in every bin, with A their whitened atoms and R the whitened covariance."""

    atoms: Complex  # (B, M, K): A
    slopes: Complex  # (B, M, axes·K): ∂A/∂u along each axis
    outputs: Complex  # (B, M, K): R·A
    gram: Complex  # (B, K, K): AᴴA
    cross: Complex  # (B, K, K): AᴴRA
    chance: Real  # (B, K): the share of a bin's power that noise alone puts on the atom


def whitened(whitener: Matrices, covariance: Complex) -> Complex:
    """W·R·Wᴴ for each bin, of unit trace."""
    white = by_real(whitener, by_real(whitener, covariance).conj().mT)
    white *= 1 / np.maximum(np.einsum("bmm->b", white).real, 1e-300)[:, None, None]
    return white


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
        self._manifold = field.manifold._replace(wavenumbers=field.manifold.wavenumbers[kept])
        self._whitener = field.whitener[kept]
        self.diffuse_gain = field.diffuse_gain[kept]
        self._white_weights, self._white = field.white_weights[kept], field.white[kept]
        whiteness = (np.einsum("bmm->bm", ambient).real * self._white_weights).sum(axis=1)
        self._whiteness = np.minimum(whiteness, 1.0)[:, np.newaxis]
        self.risen = np.zeros(len(kept))
        self.risen[rise.bins] = 1.0
        false = (field.false_white[kept] * (1 - self.risen))[:, np.newaxis]  # of steady noise
        self._surely_white = np.maximum(self._whiteness - false, 0.0) / (1 - false)
        self.covariance, self.emphasised = ambient, plain

        shares = np.einsum("bmm->b", rise.steady).real
        notable = shares > _NEGLIGIBLE
        self._masked = masked = rise.bins[notable]
        if len(masked) == 0:
            return
        # A steady sound that was learned from few windows is trusted less.
        uncertainty = shares * plain.shape[1] / (snapshots * rise.windows)
        loading = (_REVERBERANT * (1 - shares) + uncertainty)[notable, None, None]
        rest = loading * field.ambient[kept[masked]]
        self._unmasker, self._ambient_share = _unmask(
            masked, rise.steady[notable], rest, self.emphasised, self.covariance
        )
        self._white[masked] = 0.0  # the steady sound holds it

    def plain_atoms(self, directions: Complex) -> Complex:
        """(B, M, K), before whitening."""
        return atoms_at(self._manifold, directions)

    def beams(self, directions: Complex, shapes: Complex | None = None) -> Beams:
        """`shapes` (B, M, K) multiply the plane waves, where wavefronts are bent."""
        plain, *rates = sloped_atoms_at(self._manifold, directions)
        if shapes is not None:
            plain, rates = plain * shapes, [each * shapes for each in rates]
        turning = np.concatenate(rates, axis=2)
        atoms, slopes = by_real(self._whitener, plain), by_real(self._whitener, turning)
        chance = self._field.chance(self.kept, directions, self._surely_white)
        if len(self._masked):
            _whiten_again(self._unmasker, self._masked, plain, atoms)
            _whiten_again(self._unmasker, self._masked, turning, slopes)
            even = 1 / plain.shape[1]
            chance[self._masked] = even + self._ambient_share * (chance[self._masked] - even)
        outputs, adjoint = self.covariance @ atoms, atoms.conj().mT
        return Beams(atoms, slopes, outputs, adjoint @ atoms, adjoint @ outputs, chance)

    def shares(self, directions: Complex) -> Real:
        """(B, K): the share of each bin's power that lies on each direction's atom."""
        beams = self.beams(directions)
        return (np.einsum("bkk->bk", beams.cross) / np.einsum("bkk->bk", beams.gram)).real

    def split_noise(self, left: Real, count: int) -> tuple[Real, Real]:
        """Each bin's white and diffuse shares, from the share `left` by `count` sources."""
        sensors = self.covariance.shape[1]
        noise = np.clip(left * sensors / max(sensors - count, 1), 0.0, 1.0)
        measurable = self._white_weights.any(axis=1)
        if sensors - count < 2 or not measurable.any():  # the two kinds look alike
            return 0.5 * noise, 0.5 * noise
        white = np.minimum(self._whiteness[measurable, 0], noise[measurable]).sum()
        white *= noise / (noise[measurable].sum() + 1e-300)
        return white, noise - white

    def without_white(self, white: Real) -> Complex:
        """The covariances had each bin lost this share (B,) of white noise.

        Whitening colours such noise, and a fit would lean away from broadside to take some in.
        """
        covariance = self.covariance.copy()
        np.einsum("bmm->bm", covariance)[...] -= white[:, np.newaxis] * self._white
        return covariance


@kernel
def _unmask(
    bins: Indices, steady: Complex, rest: Complex, plain: Complex, white: Complex
) -> tuple[Complex, Real]:
    """Whiten these bins against Q = steady + rest, each (n, M, M), with Q = L·Lᴴ.

    `white` gets L⁻¹·R·L⁻ᴴ, and `plain` gets R·Q⁻¹·R in place of R, in which the new sound leads.
    Returns each L⁻¹, and the share (n, 1) of the whitened Q that is `rest`.
    """
    sensors = plain.shape[1]
    inverses, shares = np.zeros_like(steady), np.zeros((len(bins), 1))
    lower, half = np.empty_like(plain[0]), np.empty_like(plain[0])
    for n, b in enumerate(bins):
        for i in range(sensors):
            inverses[n, i, i] = 1.0
            for j in range(sensors):
                lower[i, j] = steady[n, i, j] + rest[n, i, j]
        cholesky(lower)
        solve_lower(lower, inverses[n])
        inner(inverses[n], plain[b], half)  # the conjugate of L⁻¹·R
        inner(half, np.conj(inverses[n]), white[b])
        mix(half, np.conj(half), plain[b])
        _scale_to_unit_trace(white[b])
        _scale_to_unit_trace(plain[b])
        for i in range(sensors):
            for j in range(i + 1):
                for k in range(i + 1):
                    heard = inverses[n, i, j] * rest[n, j, k]
                    shares[n, 0] += real_dot(heard, inverses[n, i, k]) / sensors
    return inverses, shares


@lean
def _scale_to_unit_trace(matrix: Complex) -> None:
    trace = 1e-300
    for m in range(len(matrix)):
        trace += matrix[m, m].real
    for m in range(len(matrix)):
        for n in range(len(matrix)):
            matrix[m, n] *= 1 / trace


@lean
def _whiten_again(whiteners: Complex, bins: Indices, columns: Complex, out: Complex) -> None:
    """out[b] = whitener·columns[b] in these bins, for lower triangular `whiteners` (n, M, M)."""
    for n, b in enumerate(bins):
        for m in range(columns.shape[1]):
            for k in range(columns.shape[2]):
                total = 0j
                for j in range(m + 1):
                    total += whiteners[n, m, j] * columns[b, j, k]
                out[b, m, k] = total
