"""One Gauss-Newton step on all directions, each fitted in the bins assigned to it.

It lowers Σ_b w·tr(P⊥·R), with P⊥ the projection off a bin's own sources and their neighbours.
"""

import math

import numpy as np
from numpy.typing import NDArray

from pipeline.kernels.jit import kernel, lean
from pipeline.kernels.linalg import cholesky, power, real_dot, solve
from pipeline.kernels.manifold import Manifold
from pipeline.kernels.places import moved, uphill
from pipeline.types import Complex, Indices, Real

_LONGEST_MOVE = 0.25  # beams
_OVERLAP = 0.3  # a squared correlation above which a neighbour would bias a fit
_CLEANEST = 0.2  # added to a bin's unexplained share, so that no bin has all the weight


@lean
def _members(gram: Complex, active: NDArray[np.bool_], weights: Real, members: Indices) -> int:
    """List the atoms that one bin's fit needs, and return how many they are."""
    count = 0
    for k in range(len(active)):
        needed = False
        for j in range(len(active) if active[k] else 0):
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


@lean
def _across(
    slope: Complex, atoms: Complex, members: Indices, inverse: Complex, rest: Complex
) -> None:
    """Fill `rest` with P⊥·a′: the part of a slope that no change of amplitudes can mimic."""
    for m in range(len(rest)):
        rest[m] = slope[m]
    for i, k in enumerate(members):
        along = 0j
        for m in range(len(rest)):
            along += inverse[i, m] * slope[m]
        for m in range(len(rest)):
            rest[m] -= along * atoms[m, k]


@kernel
def normal_equations(
    covariance: Complex,
    atoms: Complex,
    slopes: Complex,
    gram: Complex,
    active: NDArray[np.bool_],
    weights: Real,
) -> tuple[Real, Real, Real]:
    """Each source's score (K, 2) on the two axes, its Gauss-Newton Hessian (K, 2, 2), and the
    covariance (K, 2, 2) of the score that the scatter between bins implies.

    `covariance` is (B, M, M), `atoms` is (B, M, K), `slopes` is (B, M, axes·K), `gram` is AᴴA, and
    `weights` (B, K) is zero in the bins that are not a source's.
    """
    bins, sensors, count = atoms.shape
    scores, hessian, scatter = (
        np.zeros((count, 2)),
        np.zeros((count, 2, 2)),
        np.zeros((count, 2, 2)),
    )
    axes = slopes.shape[2] // max(count, 1)
    across, gradient = np.empty((axes, sensors), np.complex128), np.empty(axes)
    listed, response = np.empty(count, np.int64), np.empty((count, sensors), np.complex128)
    for b in range(bins):
        members = listed[: _members(gram[b], active, weights[b], listed)]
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
            weight, strength = weights[b, k] / (max(unexplained, 0.0) + _CLEANEST), 0.0
            for m in range(sensors):
                strength += (inverse[i, m] * response[i, m]).real
            for x in range(axes):
                _across(slopes[b, :, x * count + k], atoms[b], members, inverse, across[x])
                gradient[x] = weight * _real_inner(across[x], response[i])
                scores[k, x] += gradient[x]
                for y in range(x + 1):
                    hessian[k, x, y] += (
                        weight * max(strength, 0.0) * _real_inner(across[x], across[y])
                    )
                    # The taper correlates neighbouring bins, so that two are worth one.
                    scatter[k, x, y] += 2 * gradient[x] * gradient[y]
    return scores, hessian, scatter


@lean
def _real_inner(these: Complex, those: Complex) -> float:
    total = 0.0
    for m in range(len(these)):
        total += real_dot(these[m], those[m])
    return total


@kernel
def polished(
    manifold: Manifold, directions: Complex, scores: Real, hessian: Real, scatter: Real
) -> tuple[Complex, Real]:
    """The directions after the step, and their standard deviations (axes, K) by the sandwich rule.

    Of `hessian` and `scatter`, only the lower triangles are read.
    """
    after, spreads = np.empty_like(directions), np.empty((manifold.axes, len(directions)))
    for k, u in enumerate(directions):
        h11, h12, h22 = hessian[k, 0, 0], hessian[k, 1, 0], hessian[k, 1, 1]
        score, reach = complex(scores[k, 0], scores[k, 1]), _LONGEST_MOVE * manifold.beam
        after[k] = moved(manifold, u, uphill(manifold, u, score, (h11, h12, h22), reach))
        h22 += manifold.axes == 1
        for axis in range(manifold.axes):
            first, second = (-h12, h11) if axis else (h22, -h12)  # a row of the adjugate
            square = first * (first * scatter[k, 0, 0] + 2 * second * scatter[k, 1, 0])
            square += second * second * scatter[k, 1, 1]
            spreads[axis, k] = math.sqrt(abs(square)) / (abs(h11 * h22 - h12 * h12) + 1e-300)
    return after, spreads
