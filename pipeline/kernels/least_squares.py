"""Least-squares directions: the deterministic maximum-likelihood estimate, by Newton's method.

The misfit ‖Y − A(u)·S‖² is minimised over u with S = A⁺Y eliminated. Y is rows, shape (r, M).
"""

import math
from typing import NamedTuple

import numpy as np

from pipeline.kernels.jit import kernel
from pipeline.kernels.linalg import (
    cholesky,
    copy,
    energy,
    inner,
    project_out,
    real_dot,
    solve,
)
from pipeline.kernels.manifold import Manifold, confine, offset, steer
from pipeline.types import Complex, Real

_LONGEST_MOVE = 0.3  # in one step, in beams


class Fit(NamedTuple):
    directions: Real  # (K,)
    atoms: Complex  # (K, M)
    lower: Complex  # (K, K): the Cholesky factor of AᴴA
    amplitudes: Complex  # (K, r)
    residual: Complex  # (r, M)
    misfit: float
    spread: Real  # (K,): diag((AᴴA)⁻¹), the noise in each amplitude per unit of noise
    information: Real  # (K, K): σ² times the Fisher information of u
    step: Real  # (K,): the next Newton step
    promise: float  # the fall in misfit that it predicts


@kernel
def fit_at(manifold: Manifold, rows: Complex, directions: Real) -> Fit:
    """The fit with the directions held."""
    count, (rank, sensors) = len(directions), rows.shape
    basis = np.empty((3 * count, sensors), np.complex128)
    steer(manifold, 0, directions, basis)
    gram = np.empty((2 * count, 2 * count), np.complex128)
    inner(basis[: 2 * count], basis[: 2 * count], gram)
    lower = np.empty((count, count), np.complex128)
    ridge = 0.0  # needed only where two atoms coincide
    while True:
        copy(gram, lower)
        for k in range(count):
            lower[k, k] += ridge
        if cholesky(lower) or ridge > sensors:
            break
        ridge = max(100 * ridge, 1e-13 * sensors)

    beams = np.empty((3 * count, rank), np.complex128)  # S, A′ᴴE, A″ᴴE
    residual = np.empty_like(rows)
    project_out(basis[:count], lower, rows, beams[:count], residual)
    inner(basis[count:], residual, beams[count:])
    solved = np.empty((count, 2 * count), np.complex128)  # (AᴴA)⁻¹·[I, AᴴA′]
    for j in range(count):
        for k in range(count):
            solved[j, k], solved[j, count + k] = 1.0 if j == k else 0.0, gram[j, count + k]
    solve(lower, solved)
    spread = np.empty(count)
    for k in range(count):
        spread[k] = solved[k, k].real
    gradient, information, hessian = _derivatives(gram, solved, beams)
    step, promise = _newton_step(manifold, directions, gradient, information, hessian)
    return Fit(
        directions,
        basis[:count],
        lower,
        beams[:count],
        residual,
        energy(residual),
        spread,
        information,
        step,
        promise,
    )


@kernel
def _derivatives(gram: Complex, solved: Complex, beams: Complex) -> tuple[Real, Real, Real]:
    """The misfit's gradient, its Gauss-Newton Hessian 2·Re(A′ᴴP⊥A′ ∘ (SSᴴ)ᵀ), and its true one."""
    count = len(solved)
    cross = np.empty((2 * count, 2 * count), np.complex128)
    inner(beams[: 2 * count], beams[: 2 * count], cross)
    gradient = np.empty(count)
    information, hessian = np.empty((count, count)), np.empty((count, count))
    for k in range(count):
        dk = count + k
        gradient[k] = -2 * cross[k, dk].real
        for j in range(count):
            dj = count + j
            across = gram[dk, dj]
            for i in range(count):
                across -= gram[dk, i] * solved[i, dj]
            information[k, j] = 2 * (across * cross[k, j]).real
            bending = real_dot(cross[k, dj], solved[j, dk]) + real_dot(cross[j, dk], solved[k, dj])
            hessian[k, j] = information[k, j] + 2 * (
                bending - real_dot(cross[dj, dk], solved[k, j])
            )
        for row in range(beams.shape[1]):
            hessian[k, k] -= 2 * real_dot(beams[2 * count + k, row], beams[k, row])
    return gradient, information, hessian


@kernel
def _newton_step(
    manifold: Manifold, directions: Real, gradient: Real, information: Real, hessian: Real
) -> tuple[Real, float]:
    """A step on the true Hessian, or on Gauss-Newton's where that is indefinite."""
    count = len(directions)
    system, step = np.empty((count, count)), np.zeros((count, 1))
    for attempt in range(2):
        copy(information if attempt else hessian, system)
        for k in range(count):
            system[k, k] += 1e-9 * information[k, k] + 1e-300
            step[k, 0] = -gradient[k]
            edge = manifold.low if gradient[k] > 0 else manifold.high
            if not manifold.periodic and directions[k] == edge:
                system[k, k], step[k, 0] = 1e100, 0.0
        if cholesky(system):
            solve(system, step)
            promise = longest = 0.0
            for k in range(count):
                promise -= gradient[k] * step[k, 0] / 2
                longest = max(longest, abs(step[k, 0]) / (_LONGEST_MOVE * manifold.beam))
            for k in range(count):
                step[k, 0] /= max(longest, 1.0)
            return step.reshape(count), promise
    return np.zeros(count), 0.0


@kernel
def stepped(manifold: Manifold, fit: Fit, share: float) -> Real:
    """The directions after `share` of the fit's next step."""
    directions = np.empty(len(fit.directions))
    for k in range(len(directions)):
        directions[k] = confine(manifold, fit.directions[k] + share * fit.step[k])
    return directions


@kernel
def closest_pair(manifold: Manifold, directions: Real) -> tuple[int, int, float]:
    """Two indices, and their distance in beams; infinite if there is no pair."""
    first, second, distance = 0, 0, math.inf
    for k in range(len(directions)):
        for j in range(k):
            apart = abs(offset(manifold, directions[k], directions[j])) / manifold.beam
            if apart < distance:
                first, second, distance = j, k, apart
    return first, second, distance


@kernel
def polish(manifold: Manifold, rows: Complex, fit: Fit, precision: float, closest: float) -> Fit:
    """Descend until a step promises under `precision` of the misfit.

    It stops early when two atoms come within `closest` beams: they are becoming a derivative.
    """
    share = 1.0
    for _ in range(40):
        if not fit.promise * share > precision * fit.misfit or share < 1e-3:
            break
        if closest_pair(manifold, fit.directions)[2] < closest:
            break
        trial = fit_at(manifold, rows, stepped(manifold, fit, share))
        if trial.misfit < fit.misfit:
            fit, share = trial, min(2 * share, 1.0)
        else:
            share /= 4
    return fit
