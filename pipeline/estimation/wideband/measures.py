"""The sources' powers, and what they leave."""

import numpy as np

from pipeline.kernels.jit import kernel
from pipeline.kernels.linalg import cholesky, solve
from pipeline.types import Complex, Real

_RIDGE = 1e-3  # atoms are nearly alike in the lowest bins
_LEAST_SIGNAL = 0.05  # of the noise's energy, so that a source's power is never negative


@kernel
def explained(gram: Complex, cross: Complex) -> Real:
    """diag((AᴴA)⁻¹·AᴴRA), shape (B, K): each atom's part of the energy in their span."""
    lower, solved, parts = gram.copy(), cross.copy(), np.empty(gram.shape[:2])
    for b in range(len(gram)):
        for k in range(gram.shape[1]):
            lower[b, k, k] *= 1 + _RIDGE
        cholesky(lower[b])
        solve(lower[b], solved[b])
        for k in range(gram.shape[1]):
            parts[b, k] = solved[b, k, k].real * (1 + _RIDGE)
    return parts


def powers_and_noise(covariance: Complex, atoms: Complex) -> tuple[Real, float]:
    """The energy per element of each source, and of the noise, summed over the bins.

    `covariance` is (B, M, M), and `atoms` (B, M, K) has entries of unit mean square.
    """
    _, sensors, count = atoms.shape
    adjoint = atoms.conj().mT
    parts = explained(adjoint @ atoms, adjoint @ covariance @ atoms).sum(axis=0)
    total = np.einsum("bmm->", covariance).real
    noise = max(total - parts.sum(), 1e-10 * total) / max(sensors - count, 0.5)
    return np.maximum(parts - noise, _LEAST_SIGNAL * noise) / sensors, float(noise)
