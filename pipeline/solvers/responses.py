"""A narrowband manifold's atoms as NumPy arrays, for the methods that are not compiled."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pipeline.kernels.manifold import Manifold
from pipeline.kernels.series import series_atoms
from pipeline.kernels.steering import paths
from pipeline.types import Complex, Real


def responses(manifold: Manifold, directions: Complex) -> Complex:
    """The atoms at unit cost, shape (M, K)."""
    if manifold.patterned:
        return series_atoms(manifold, directions)[0, 0]
    phases = manifold.wavenumbers[0] * paths(manifold, directions)[0]
    return manifold.gains[:, None] * np.exp(1j * phases)


def slopes(manifold: Manifold, directions: Complex, steering: Complex) -> Complex:
    """The derivatives of those atoms along each axis, shape (axes, M, K)."""
    if manifold.patterned:
        return series_atoms(manifold, directions)[1:, 0]
    return 1j * manifold.wavenumbers[0] * paths(manifold, directions)[1:] * steering


def turning(manifold: Manifold, directions: Complex) -> Real:
    """Re a′ᴴ·P⊥·a′/‖a‖² of a series in every bin, shape (B, K, axes, axes)."""
    atoms, *rest = series_atoms(manifold, directions)
    norms = (atoms.real**2 + atoms.imag**2).sum(axis=1, keepdims=True) + 1e-300
    across = rest - atoms * (atoms.conj() * rest).sum(axis=2, keepdims=True) / norms
    return np.einsum("ibmk,jbmk->bkij", across.conj(), across / norms).real


def prices(weight: Complex, steering: Complex) -> Real:
    """√(aᴴ·weight·a) for each column a."""
    return np.sqrt(np.abs((steering.conj() * (weight @ steering)).sum(axis=0)))


def covariance_of(rows: Complex) -> Complex:
    """Σ_l y_l·y_lᴴ of rows (1, r, M)."""
    return rows[0].T @ rows[0].conj()


def across(basis: NDArray[Any], columns: NDArray[Any]) -> NDArray[Any]:
    """`columns`, or one vector, less their parts along the orthonormal columns of `basis`."""
    return columns - basis @ (basis.conj().T @ columns)
