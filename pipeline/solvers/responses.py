"""A narrowband manifold's atoms as NumPy arrays, for the methods that are not compiled."""

import numpy as np

from pipeline.kernels.manifold import Manifold
from pipeline.types import Complex, Real


def responses(manifold: Manifold, directions: Real) -> Complex:
    """The atoms at unit cost, shape (M, K)."""
    phases = manifold.wavenumbers[0] * np.multiply.outer(manifold.positions, directions)
    return manifold.gains[:, None] * np.exp(1j * phases)


def slopes(manifold: Manifold, steering: Complex) -> Complex:
    """The derivatives of those atoms by direction."""
    return 1j * manifold.wavenumbers[0] * manifold.positions[:, None] * steering


def prices(weight: Complex, steering: Complex) -> Real:
    """√(aᴴ·weight·a) for each column a."""
    return np.sqrt(np.abs((steering.conj() * (weight @ steering)).sum(axis=0)))


def covariance_of(rows: Complex) -> Complex:
    """Σ_l y_l·y_lᴴ of rows (1, r, M)."""
    return rows[0].T @ rows[0].conj()
