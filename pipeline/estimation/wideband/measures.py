"""The sources' powers, and what they leave."""

import numpy as np

from pipeline.types import Complex, Real

_RIDGE = 1e-3  # atoms are nearly alike in the lowest bins


def explained(gram: Complex, cross: Complex) -> Real:
    """diag((AᴴA)⁻¹·AᴴRA), shape (B, K): each atom's part of the energy in their span."""
    loaded = gram + _RIDGE * gram * np.eye(gram.shape[1])
    return np.einsum("bkk->bk", np.linalg.solve(loaded, cross)).real * (1 + _RIDGE)


def powers_and_noise(covariance: Complex, atoms: Complex) -> tuple[Real, float]:
    """The energy per element of each source, and of the noise, summed over the bins.

    `covariance` is (B, M, M), and `atoms` (B, M, K) has entries of unit modulus.
    """
    _, sensors, count = atoms.shape
    adjoint = atoms.conj().mT
    parts = explained(adjoint @ atoms, adjoint @ covariance @ atoms).sum(axis=0)
    total = np.einsum("bmm->", covariance).real
    noise = max(total - parts.sum(), 1e-10 * total) / max(sensors - count, 0.5)
    return np.maximum(parts - noise, 0.05 * noise) / sensors, float(noise)
