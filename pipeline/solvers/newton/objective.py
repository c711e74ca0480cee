"""The objective F(p, u; τ) = ½Σp + ½Σ_b tr(W_b·R_b), with its first and second derivatives.

W = (A·diag(p)·Aᴴ + τI)⁻¹ is never formed. With the K×K matrix C = AᴴA + τ·diag(p)⁻¹,

    S = C⁻¹·Aᴴ·Y  are the amplitudes,   E = Y − A·S  is the residual,   V = W·Y = E/τ,

and q(u) = ‖a(u)ᴴ·V‖² is the dual polynomial. Y is held as rows, shape (B, r, M), and any factor
of R will do. The variables are ordered p_1 … p_K, u_1 … u_K.
"""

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
from pipeline.kernels.manifold import Manifold, steer
from pipeline.types import Complex, Real


class Point(NamedTuple):
    """F and all that a Newton step needs, at one set of atoms."""

    directions: Real  # (K,): u
    powers: Real  # (K,): p
    tau: float
    value: float  # F; infinite where C could not be factored
    residual: Complex  # (B, r, M): E
    misfit: float  # ‖E‖²
    q: Real  # (3, K): q, q′ and q″ at the atoms
    hessian: Real  # (2K, 2K): ∂²F through the first derivatives of T, so never indefinite
    drift: Real  # (2K,): ∂/∂τ of F's gradient, which is also −1/(2τ²) of the misfit's gradient
    yielding: float  # ∂‖E‖²/∂(τ²) with the atoms held


@kernel
def evaluate(
    manifold: Manifold, rows: Complex, directions: Real, powers: Real, tau: float
) -> Point:
    bins, rank, sensors = rows.shape
    count = len(directions)
    residual = np.empty_like(rows)
    q = np.zeros((3, count))
    hessian = np.zeros((2 * count, 2 * count))
    drift = np.zeros(2 * count)
    basis = np.empty((3 * count, sensors), np.complex128)  # A, A′, A″
    beams = np.empty((3 * count, rank), np.complex128)  # AᴴV, A′ᴴV, A″ᴴV
    relaxed = np.empty((count, rank), np.complex128)  # S, and then C⁻¹AᴴV
    lower = np.empty((count, count), np.complex128)
    overlap = np.empty((count, 2 * count), np.complex128)  # C⁻¹AᴴB, with B = [A, A′]
    w = np.empty((2 * count, 2 * count), np.complex128)  # BᴴB, and then BᴴWB
    g = np.empty((2 * count, 2 * count), np.complex128)  # the conjugate of BᴴVVᴴB
    yielding = 0.0
    for b in range(bins):
        steer(manifold, b, directions, basis)
        inner(basis[: 2 * count], basis[: 2 * count], w)
        if not factor_ridge(w, powers, tau, lower):
            return Point(directions, powers, tau, np.inf, residual, np.inf, q, hessian, drift, 0.0)
        project_out(basis[:count], lower, rows[b], relaxed, residual[b])
        _form_beams(basis, relaxed, residual[b], powers, tau, beams)
        inner(beams[: 2 * count], beams[: 2 * count], g)
        copy(w, overlap)
        solve(lower, overlap)
        copy(beams, relaxed)
        solve(lower, relaxed)
        _weight_gram(overlap, powers, tau, w)
        _add_polynomial(beams, g, q)
        _add_hessian(w, g, powers, hessian)
        yielding += _add_drift(beams, relaxed, overlap, g, powers, tau, drift)
    misfit = energy(residual)
    value = misfit / (2 * tau)
    for k in range(count):
        value += powers[k] * (1 + q[0, k]) / 2
    return Point(directions, powers, tau, value, residual, misfit, q, hessian, drift, yielding)


@kernel
def factor_ridge(gram: Complex, powers: Real, tau: float, lower: Complex) -> bool:
    """The Cholesky factor of C, from a matrix whose top left corner is AᴴA."""
    copy(gram, lower)
    for k in range(len(powers)):
        lower[k, k] += tau / powers[k]
    return cholesky(lower)


@kernel
def _form_beams(
    basis: Complex, amplitudes: Complex, residual: Complex, powers: Real, tau: float, beams: Complex
) -> None:
    """AᴴV is S/p, which is free of the cancellation in E. The derivatives' beams need E."""
    count = len(powers)
    inner(basis[count:], residual, beams[count:])
    for k in range(count):
        for row in range(beams.shape[1]):
            beams[k, row] = amplitudes[k, row] * (1 / powers[k])
            beams[count + k, row] *= 1 / tau
            beams[2 * count + k, row] *= 1 / tau


@kernel
def _weight_gram(overlap: Complex, powers: Real, tau: float, w: Complex) -> None:
    """Turn BᴴB into BᴴWB: AᴴW = diag(p)⁻¹C⁻¹Aᴴ, and W = (I − A·C⁻¹·Aᴴ)/τ."""
    count = len(powers)
    for j in range(count, 2 * count):
        for k in range(count):
            factor = w[j, k]
            for i in range(count, 2 * count):
                w[j, i] -= factor * overlap[k, i]
        for i in range(count, 2 * count):
            w[j, i] *= 1 / tau
    for k in range(count):
        for i in range(2 * count):
            w[k, i] = overlap[k, i] * (1 / powers[k])
        for i in range(count, 2 * count):
            w[i, k] = np.conj(w[k, i])


@kernel
def _add_polynomial(beams: Complex, g: Complex, q: Real) -> None:
    count = q.shape[1]
    for k in range(count):
        q[0, k] += g[k, k].real
        q[1, k] += 2 * g[k, count + k].real
        q[2, k] += 2 * g[count + k, count + k].real
        for row in range(beams.shape[1]):
            q[2, k] += 2 * real_dot(beams[2 * count + k, row], beams[k, row])


@kernel
def _add_hessian(w: Complex, g: Complex, powers: Real, hessian: Real) -> None:
    """Re tr(W·∂T·G·∂T), with G = VVᴴ, ∂T/∂p = a·aᴴ and ∂T/∂u = p·(a′·aᴴ + a·a′ᴴ)."""
    count = len(powers)
    for j in range(count):
        dj = count + j
        for k in range(count):
            dk = count + k
            mixed = powers[k] * (w[j, k] * g[j, dk] + w[j, dk] * g[j, k]).real
            moved = w[dj, k] * g[j, dk] + w[dj, dk] * g[j, k]
            moved += w[j, k] * g[dj, dk] + w[j, dk] * g[dj, k]
            hessian[j, k] += (w[j, k] * g[j, k]).real
            hessian[j, dk] += mixed
            hessian[dk, j] += mixed
            hessian[dj, dk] += powers[j] * powers[k] * moved.real


@kernel
def _add_drift(
    beams: Complex,
    relaxed: Complex,
    overlap: Complex,
    g: Complex,
    powers: Real,
    tau: float,
    drift: Real,
) -> float:
    """Add Re tr(W·∂T·G) for each variable. Returns ∂‖E‖²/∂(τ²) = tr(VᴴA·C⁻¹·AᴴV)."""
    count = len(powers)
    total = 0.0
    for k in range(count):
        along = across = 0.0
        for row in range(beams.shape[1]):
            along += real_dot(relaxed[k, row], beams[k, row])
            across += real_dot(relaxed[k, row], beams[count + k, row])
        slope = g[k, count + k].real
        for j in range(count):
            slope -= real_dot(g[k, j], overlap[j, count + k])
        drift[k] += along / powers[k]
        drift[count + k] += across + slope * powers[k] / tau
        total += along
    return total


@kernel
def value_at(point: Point, tau: float) -> float:
    """A lower bound on F with the atoms held and τ moved, exact to second order in the move.

    tr(W·R) changes by −δ·‖V‖² + δ²·tr(VᴴW′V), and Jensen's inequality bounds the last trace.
    """
    move = tau - point.tau
    dual_energy = point.misfit / point.tau**2
    stiffness = (dual_energy - point.yielding) / (point.tau * dual_energy)
    return point.value - 0.5 * move * dual_energy / (1 + move * stiffness)
