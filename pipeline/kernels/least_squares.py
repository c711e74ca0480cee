"""Least-squares directions: the deterministic maximum-likelihood estimate, by Newton's method.

The misfit ‖Y − A(u)·S‖² is minimised over u with S = A⁺Y eliminated. Y is rows, shape (r, M).
The n = axes·K unknowns are the K directions' first axes, and then their second ones.
"""

import math
from typing import NamedTuple

import numpy as np

from pipeline.kernels.jit import kernel, two_uses
from pipeline.kernels.linalg import (
    cholesky,
    copy,
    energy,
    inner,
    power,
    project_out,
    real_dot,
    solve,
)
from pipeline.kernels.manifold import Manifold
from pipeline.kernels.places import closest_pair, moved, room
from pipeline.kernels.steering import atom_of, steer
from pipeline.types import Complex, Real

_LONGEST_MOVE = 0.3  # in one step, in beams


class Fit(NamedTuple):
    directions: Complex  # (K,)
    atoms: Complex  # (K, M)
    lower: Complex  # (K, K): the Cholesky factor of AᴴA
    amplitudes: Complex  # (K, r)
    residual: Complex  # (r, M)
    misfit: float
    spread: Real  # (K,): diag((AᴴA)⁻¹), the noise in each amplitude per unit of noise
    information: Real  # (n, n): σ² times the Fisher information of u
    step: Complex  # (K,): the next Newton step
    promise: float  # the fall in misfit that it predicts


@kernel
@two_uses
def fit_at(manifold: Manifold, rows: Complex, directions: Complex) -> Fit:
    """The fit with the directions held."""
    count, (rank, sensors) = len(directions), rows.shape
    basis = np.empty((3 * manifold.axes * count, sensors), np.complex128)
    steer(manifold, 0, directions, basis)
    sloped = (1 + manifold.axes) * count
    gram = np.empty((sloped, sloped), np.complex128)
    inner(basis[:sloped], basis[:sloped], gram)
    lower = np.empty((count, count), np.complex128)
    ridge = 0.0  # needed only where two atoms coincide
    while True:
        copy(gram, lower)
        for k in range(count):
            lower[k, k] += ridge
        if cholesky(lower) or ridge > sensors:
            break
        ridge = max(100 * ridge, 1e-13 * sensors)

    beams = np.empty((len(basis), rank), np.complex128)  # S, A′ᴴE, A″ᴴE
    residual = np.empty_like(rows)
    project_out(basis[:count], lower, rows, beams[:count], residual)
    inner(basis[count:], residual, beams[count:])
    solved = np.empty((count, sloped), np.complex128)  # (AᴴA)⁻¹·[I, AᴴA′]
    for j in range(count):
        for k in range(sloped):
            solved[j, k] = gram[j, k] if k >= count else 1.0 * (j == k)
    solve(lower, solved)
    spread = np.empty(count)
    for k in range(count):
        spread[k] = solved[k, k].real
    gradient, information, hessian = _derivatives(manifold.axes, gram, solved, beams)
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
def _derivatives(
    axes: int, gram: Complex, solved: Complex, beams: Complex
) -> tuple[Real, Real, Real]:
    """The misfit's gradient, its Gauss-Newton Hessian 2·Re(A′ᴴP⊥A′ ∘ (SSᴴ)ᵀ), and its true one."""
    count, unknowns = len(solved), axes * len(solved)
    cross = np.empty_like(gram)
    inner(beams[: len(gram)], beams[: len(gram)], cross)
    gradient = np.empty(unknowns)
    information, hessian = np.empty((unknowns, unknowns)), np.empty((unknowns, unknowns))
    for x in range(unknowns):
        k, dk = atom_of(x, count), count + x  # its atom's row, and its slope's
        gradient[x] = -2 * cross[k, dk].real
        for y in range(unknowns):
            j, dj = atom_of(y, count), count + y
            across = gram[dk, dj]
            for i in range(count):
                across -= gram[dk, i] * solved[i, dj]
            information[x, y] = 2 * (across * cross[k, j]).real
            bending = real_dot(cross[k, dj], solved[j, dk]) + real_dot(cross[j, dk], solved[k, dj])
            bending -= real_dot(cross[dj, dk], solved[k, j])
            for row in range(beams.shape[1] if j == k else 0):
                bending -= real_dot(beams[len(gram) + x + y - k, row], beams[k, row])
            hessian[x, y] = information[x, y] + 2 * bending
    return gradient, information, hessian


@kernel
def _newton_step(
    manifold: Manifold, directions: Complex, gradient: Real, information: Real, hessian: Real
) -> tuple[Complex, float]:
    """A step on the true Hessian, or on Gauss-Newton's where that is indefinite."""
    count, unknowns = len(directions), len(gradient)
    system, change = np.empty((unknowns, unknowns)), np.zeros((unknowns, 1))
    steps = np.zeros(count, np.complex128)
    for attempt in range(2):
        copy(information if attempt else hessian, system)
        for x in range(unknowns):
            system[x, x] += 1e-9 * information[x, x] + 1e-300
            change[x, 0] = -gradient[x]
            least, most = room(manifold, directions[atom_of(x, count)])
            downhill = least if gradient[x] > 0 else most
            if (downhill.real if x < count else downhill.imag) == 0:
                system[x, x], change[x, 0] = 1e100, 0.0
        if cholesky(system):
            solve(system, change)
            promise = longest = 0.0
            for x in range(unknowns):
                if system[x, x] < 1e49:  # or else it is held at its bound
                    promise -= gradient[x] * change[x, 0] / 2
                    steps[atom_of(x, count)] += change[x, 0] * (1j if x >= count else 1 + 0j)
            for step in steps:
                longest = max(longest, math.sqrt(power(step)) / (_LONGEST_MOVE * manifold.beam))
            for k in range(count):
                steps[k] *= 1 / max(longest, 1.0)
            return steps, promise
    return steps, 0.0


@kernel
def stepped(manifold: Manifold, fit: Fit, share: float) -> Complex:
    """The directions after `share` of the fit's next step."""
    directions = np.empty_like(fit.directions)
    for k in range(len(directions)):
        directions[k] = moved(manifold, fit.directions[k], share * fit.step[k])
    return directions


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
