"""One Gauss-Newton step on all directions, each fitted in the bins that it has claimed.

It lowers Σ_b w·tr(P⊥·R), with P⊥ the projection off a bin's own sources and their neighbours.
"""

import math

import numpy as np
from numpy.typing import NDArray

from pipeline.kernels.jit import kernel
from pipeline.kernels.linalg import cholesky, power, solve
from pipeline.types import Complex, Indices, Real

_OVERLAP = 0.3  # a squared correlation above which a neighbour would bias a fit
_CLEANEST = 0.2  # added to a bin's unexplained share, so that no bin has all the weight


@kernel
def _members(gram: Complex, standing: NDArray[np.bool_], weights: Real, members: Indices) -> int:
    """List the atoms that one bin's fit needs, and return how many they are."""
    count = 0
    for k in range(len(standing)):
        needed = False
        for j in range(len(standing) if standing[k] else 0):
            overlaps = power(gram[j, k]) > _OVERLAP * gram[j, j].real * gram[k, k].real
            needed |= weights[j] > 0 and overlaps
        if needed:
            members[count] = k
            count += 1
    return count


@kernel
def _pseudo_inverse(atoms: Complex, gram: Complex, members: Indices) -> Complex:
    """A⁺ = (AᴴA)⁻¹·Aᴴ of the members, shape (n, M)."""
    lower = np.empty((len(members), len(members)), np.complex128)
    rows = np.empty((len(members), len(atoms)), np.complex128)
    for i, k in enumerate(members):
        for j, other in enumerate(members):
            lower[i, j] = gram[k, other] * (1 + 1e-6 * (i == j))
        for m in range(len(atoms)):
            rows[i, m] = np.conj(atoms[m, k])
    cholesky(lower)
    solve(lower, rows)
    return rows


@kernel
def _across(slope: Complex, atoms: Complex, members: Indices, inverse: Complex) -> Complex:
    """P⊥·a′: the part of a slope that no change of amplitudes can mimic."""
    rest = slope.copy()
    for i, k in enumerate(members):
        along = 0j
        for m in range(len(rest)):
            along += inverse[i, m] * slope[m]
        for m in range(len(rest)):
            rest[m] -= along * atoms[m, k]
    return rest


@kernel
def polish(
    covariance: Complex,
    atoms: Complex,
    slopes: Complex,
    gram: Complex,
    standing: NDArray[np.bool_],
    weights: Real,
) -> tuple[Real, Real]:
    """The steps in u, and the standard deviations of u that the scatter between bins implies.

    `covariance` is (B, M, M), `atoms` and `slopes` are (B, M, K), `gram` is AᴴA, and `weights`
    (B, K) is zero where a source has no claim.
    """
    bins, sensors, count = atoms.shape
    pulls, squares, curvatures = np.zeros(count), np.zeros(count), np.full(count, 1e-300)
    listed, response = np.empty(count, np.int64), np.empty((count, sensors), np.complex128)
    for b in range(bins):
        members = listed[: _members(gram[b], standing, weights[b], listed)]
        inverse = _pseudo_inverse(atoms[b], gram[b], members)
        unexplained = 0.0
        for m in range(sensors):
            unexplained += covariance[b, m, m].real
        for i, k in enumerate(members):  # R·A⁺ᴴ: each amplitude's correlation with the sensors
            for m in range(sensors):
                total = 0j
                for n in range(sensors):
                    total += covariance[b, m, n] * np.conj(inverse[i, n])
                response[i, m] = total
                unexplained -= (np.conj(atoms[b, m, k]) * total).real
        for i, k in enumerate(members):
            across = _across(slopes[b, :, k], atoms[b], members, inverse)
            gradient = bend = strength = 0.0
            for m in range(sensors):
                gradient += (np.conj(across[m]) * response[i, m]).real
                bend += power(across[m])
                strength += (inverse[i, m] * response[i, m]).real
            weight = weights[b, k] / (max(unexplained, 0.0) + _CLEANEST)
            pulls[k] += weight * gradient
            squares[k] += (weight * gradient) ** 2
            curvatures[k] += weight * bend * max(strength, 0.0)
    for k in range(count):
        pulls[k] /= curvatures[k]
        # The taper correlates neighbouring bins, so that two are worth one.
        squares[k] = math.sqrt(2 * squares[k]) / curvatures[k]
    return pulls, squares
