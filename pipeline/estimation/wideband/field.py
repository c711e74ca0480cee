"""What the geometry alone says about noise in each bin.

Reverberation and ambient noise come from all around, with coherence Γ[m, n] = sinc(κ·‖r_m − r_n‖).
At low frequencies that looks like one broad source. So every bin is whitened by Γ + δI. Where the
elements are not ideal, Γ is the mean of a·aᴴ over the sphere.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pipeline.estimation.aperture import Aperture
from pipeline.kernels.manifold import Manifold, distances_between, unpacked
from pipeline.kernels.series import harmonics_at, series_atoms
from pipeline.kernels.steering import paths
from pipeline.types import Complex, Indices, Real

Matrices = NDArray[Any]  # real where the elements are ideal, which halves the work

_LOADING = 0.3  # δ: sensor noise and array error, as a share of the diffuse field
_UNEVENNESS = 1.2  # how far a real ambient field raises a direction's odds over an ideal one
_MOST_FALSE_WHITE = 0.9  # so that a bin in which the two noises look alike stays finite
_POINTS_PER_BEAM = 8
# In one angle and in two. Where beams are finer, noise favours none.
_MOST_POINTS, _MOST_ROWS, _MOST_COLUMNS = 513, 17, 97


class Field:
    def __init__(self, aperture: Aperture) -> None:
        manifold = self.manifold = aperture.manifold
        sensors, (around, spherical) = len(manifold.gains), _coherences(aperture)
        diffuse, modes = np.linalg.eigh(spherical)
        diffuse = np.maximum(diffuse, 0.0)
        loaded = diffuse + _LOADING
        self.whitener: Matrices = np.ascontiguousarray(modes.conj().mT / np.sqrt(loaded)[..., None])
        # Γ + δI, of unit trace.
        self.ambient = (spherical + _LOADING * np.eye(sensors)) / (sensors * (1 + _LOADING)) + 0j

        # White and diffuse noise after whitening, as shares of their power in each mode.
        spectra = np.stack([1 / loaded, diffuse / loaded])
        spectra /= spectra.sum(axis=2, keepdims=True)
        self.noise_purity: Real = (spectra**2).sum(axis=2).max(axis=0)  # tr R² of noise alone
        self.diffuse_gain: Real = (diffuse**2).mean(axis=1)  # of a beam, over white noise's
        self.white: Real = spectra[0]
        quiet = diffuse < _LOADING  # waves hardly reach these modes, so they measure white noise
        self.white_weights = quiet / np.maximum((quiet * spectra[0]).sum(1, keepdims=True), 1e-300)

        self._grid, self._steps = _grid(manifold)
        # What diffuse noise alone measures so: up to 0.7, where a mode is only just quiet.
        level = ((self.whitener @ around) * self.whitener.conj()).real.sum(axis=2)
        fields = np.stack([spectra[1], level])
        measured = (fields * self.white_weights).sum(axis=2) / fields.sum(axis=2)
        self.false_white: Real = np.minimum(measured.max(axis=0), _MOST_FALSE_WHITE)
        white = np.broadcast_to(np.eye(sensors), spherical.shape)
        shares = self._noise_shares(np.stack([white, spherical, around], axis=1))
        worst = shares.max(axis=0)
        self._white_chance = shares[0]
        self._diffuse_chance = worst * _UNEVENNESS / (1 + worst * (_UNEVENNESS - 1))

    def chance(self, bins: Indices, directions: Complex, whiteness: Real) -> Real:
        """(B, K): the share of each bin's whitened power that noise puts on each atom.

        `whiteness` (B, 1) is the share of that noise which is white.
        """
        parts = (directions - self._grid[0, 0]).view(np.float64).reshape(-1, 2)
        cells = np.rint(parts / self._steps).astype(int) @ (1, self._grid.shape[1])
        diffuse = self._diffuse_chance.take(cells, axis=1)[bins]
        return diffuse + whiteness * (self._white_chance.take(cells, axis=1)[bins] - diffuse)

    def _noise_shares(self, noises: Matrices) -> Real:
        """(n, B, points): the share of each whitened noise (B, n, M, M) on each direction."""
        shares = np.empty((noises.shape[1], len(noises), self._grid.size))
        for b, plain in enumerate(_bin_by_bin(self.manifold, self._grid.ravel())):
            whitener = self.whitener[b]
            whitened, atoms = whitener @ noises[b] @ whitener.conj().T, by_real(whitener, plain)
            parts, heard = atoms.view(np.float64), by_real(whitened, atoms).view(np.float64)
            along = (parts * heard).sum(axis=1).reshape(len(whitened), -1, 2).sum(axis=2)
            norms = (parts**2).sum(axis=0).reshape(-1, 2).sum(axis=1)
            shares[:, b] = along / np.outer(np.einsum("nmm->n", whitened).real, norms)
        return shares


def _coherences(aperture: Aperture) -> tuple[Matrices, Matrices]:
    """Γ in each bin, of noise from all round the horizon and from the whole sphere."""
    if aperture.table:
        return aperture.table.ambient[:, 0], aperture.table.ambient[:, 1]
    from scipy.special import j0  # slow to import, and narrowband streams never need it

    manifold = aperture.manifold
    wavenumbers = manifold.wavenumbers[:, None, None]
    level = (manifold.positions.T @ aperture.frame)[:, :2]
    around = j0(wavenumbers * np.linalg.norm(level[:, None] - level, axis=-1))
    return around, np.sinc(wavenumbers * distances_between(manifold) / np.pi)


def _bin_by_bin(manifold: Manifold, directions: Complex) -> Iterator[Complex]:
    """The atoms (M, K), which for all bins at once may not fit in memory."""
    if not manifold.patterned:
        lengths = paths(manifold, directions)[0]
        yield from (phasors(kappa * lengths) for kappa in manifold.wavenumbers)
        return
    harmonics = np.ascontiguousarray(harmonics_at(manifold, directions)[:, : len(directions)].T)
    for coefficients in unpacked(manifold.series).coefficients:
        yield (harmonics @ coefficients).view(np.complex128).T


def atoms_at(manifold: Manifold, directions: Complex) -> Complex:
    """(B, M, K)"""
    if manifold.patterned:
        return series_atoms(manifold, directions)[0]
    return phasors(manifold.wavenumbers[:, None, None] * paths(manifold, directions)[0])


def sloped_atoms_at(manifold: Manifold, directions: Complex) -> list[Complex]:
    """The atoms, and then their derivatives along each axis, each (B, M, K)."""
    if manifold.patterned:
        return list(series_atoms(manifold, directions))
    (lengths, *rates), wavenumbers = (
        paths(manifold, directions),
        manifold.wavenumbers[:, None, None],
    )
    atoms = phasors(wavenumbers * lengths)
    return [atoms, *(1j * (wavenumbers * each) * atoms for each in rates)]


def _grid(manifold: Manifold) -> tuple[Complex, Real]:
    """Directions (rows, columns) over the whole manifold, and their steps in Re u and Im u."""
    spans = np.array([manifold.high - manifold.low, manifold.far - manifold.near])
    counts = (_POINTS_PER_BEAM * spans / manifold.beam).astype(int) + 2
    counts = np.minimum(counts, (_MOST_COLUMNS, _MOST_ROWS) if manifold.axes == 2 else _MOST_POINTS)
    along = np.linspace(manifold.low, manifold.high, counts[0])
    across = np.linspace(manifold.near, manifold.far, counts[1] if manifold.axes == 2 else 1)
    return along + 1j * across[:, None], np.where(spans > 0, spans / (counts - 1), 1.0)


def phasors(phases: Real) -> Complex:
    """exp(i·phases). Single precision is ample, and its sines are far faster."""
    single, values = phases.astype(np.float32), np.empty(phases.shape, np.complex128)
    values.real, values.imag = np.cos(single), np.sin(single)
    return values


def by_real(matrix: Matrices, columns: Complex) -> Complex:
    """matrix @ columns. A real one takes their two parts as columns side by side."""
    if matrix.dtype.kind == "c":
        return matrix @ columns
    parts = np.ascontiguousarray(columns, np.complex128).view(np.float64)
    return (matrix @ parts).view(np.complex128)
