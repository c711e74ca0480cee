"""The objective F(p, u; τ) = ½Σp + ½Σ_b tr(W_b·R_b), with its first and second derivatives.

W = (A·diag(p)·Aᴴ + τI)⁻¹ is never formed. With the K×K matrix C = AᴴA + τ·diag(p)⁻¹,

    S = C⁻¹·Aᴴ·Y  are the amplitudes,   E = Y − A·S  is the residual,   V = W·Y = E/τ,

and q(u) = ‖a(u)ᴴ·V‖² is the dual polynomial. Y is held as rows, shape (B, r, M), and any factor
of R will do. The variables are ordered as the first n = (1 + axes)·K rows of a basis (see
`steering`): the powers p, the directions' first axes, and then their second ones.
"""

from typing import NamedTuple

import numpy as np

from pipeline.kernels.jit import kernel, lean
from pipeline.kernels.linalg import (
    cholesky,
    copy,
    energy,
    inner,
    project_out,
    real_dot,
    solve,
)
from pipeline.kernels.manifold import Manifold
from pipeline.kernels.places import Form
from pipeline.kernels.series import harmonics_at, steer_series
from pipeline.kernels.signals import HEEDFUL_WORK, heed_signals
from pipeline.kernels.steering import atom_of, steer
from pipeline.types import Complex, Real


class Point(NamedTuple):
    """F and all that a Newton step needs, at one set of atoms."""

    directions: Complex  # (K,): u
    powers: Real  # (K,): p
    tau: float
    value: float  # F; infinite where C could not be factored
    residual: Complex  # (B, r, M): E
    misfit: float  # ‖E‖²
    q: Real  # (3·axes, K): q and its derivatives at the atoms, in the order of a basis
    hessian: Real  # (n, n): ∂²F through the first derivatives of T, so never indefinite
    drift: Real  # (n,): ∂/∂τ of F's gradient, which is also −1/(2τ²) of the misfit's gradient
    yielding: float  # ∂‖E‖²/∂(τ²) with the atoms held


@kernel
def evaluate(
    manifold: Manifold, rows: Complex, directions: Complex, powers: Real, tau: float
) -> Point:
    bins, rank, sensors = rows.shape
    count = len(directions)
    size = (1 + manifold.axes) * count
    residual = np.empty_like(rows)
    q = np.zeros((3 * manifold.axes, count))
    hessian = np.zeros((size, size))
    drift = np.zeros(size)
    basis = np.empty((q.size, sensors), np.complex128)  # A, A′, A″
    beams = np.empty((q.size, rank), np.complex128)  # AᴴV, A′ᴴV, A″ᴴV
    relaxed = np.empty((count, rank), np.complex128)  # S, and then C⁻¹AᴴV
    lower = np.empty((count, count), np.complex128)
    overlap = np.empty((count, size), np.complex128)  # C⁻¹AᴴB, with B = [A, A′]
    w = np.empty((size, size), np.complex128)  # BᴴB, and then BᴴWB
    g = np.empty((size, size), np.complex128)  # the conjugate of BᴴVVᴴB
    harmonics = harmonics_at(manifold, directions) if len(manifold.series) else q[:0]
    yielding = 0.0
    for b in range(bins):
        if b % 16 == 15 and 16 * size * size * sensors > HEEDFUL_WORK:
            heed_signals()
        if len(harmonics):
            steer_series(manifold, b, harmonics, basis)
        else:
            steer(manifold, b, directions, basis)
        inner(basis[:size], basis[:size], w)
        if not factor_ridge(w, powers, tau, lower):
            return Point(directions, powers, tau, np.inf, residual, np.inf, q, hessian, drift, 0.0)
        project_out(basis[:count], lower, rows[b], relaxed, residual[b])
        _form_beams(basis, relaxed, residual[b], powers, tau, beams)
        inner(beams[:size], beams[:size], g)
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


@lean
def slope_at(point: Point, k: int) -> complex:
    """The gradient of q at atom k."""
    return complex(point.q[1, k], point.q[2, k] if len(point.q) > 3 else 0.0)


@lean
def curvature_at(point: Point, k: int) -> Form:
    q = point.q
    return (q[3, k], q[4, k], q[5, k]) if len(q) > 3 else (q[2, k], 0.0, 0.0)


@lean
def factor_ridge(gram: Complex, powers: Real, tau: float, lower: Complex) -> bool:
    """The Cholesky factor of C, from a matrix whose top left corner is AᴴA."""
    copy(gram, lower)
    for k in range(len(powers)):
        lower[k, k] += tau / powers[k]
    return cholesky(lower)


@lean
def _form_beams(
    basis: Complex, amplitudes: Complex, residual: Complex, powers: Real, tau: float, beams: Complex
) -> None:
    """AᴴV is S/p, which is free of the cancellation in E. The derivatives' beams need E."""
    count = len(powers)
    inner(basis[count:], residual, beams[count:])
    for k in range(len(beams)):
        for row in range(beams.shape[1]):
            if k < count:
                beams[k, row] = amplitudes[k, row] * (1 / powers[k])
            else:
                beams[k, row] *= 1 / tau


@lean
def _weight_gram(overlap: Complex, powers: Real, tau: float, w: Complex) -> None:
    """Turn BᴴB into BᴴWB: AᴴW = diag(p)⁻¹C⁻¹Aᴴ, and W = (I − A·C⁻¹·Aᴴ)/τ."""
    count = len(powers)
    for j in range(count, len(w)):
        for k in range(count):
            factor = w[j, k]
            for i in range(count, len(w)):
                w[j, i] -= factor * overlap[k, i]
        for i in range(count, len(w)):
            w[j, i] *= 1 / tau
    for k in range(count):
        for i in range(len(w)):
            w[k, i] = overlap[k, i] * (1 / powers[k])
        for i in range(count, len(w)):
            w[i, k] = np.conj(w[k, i])


@lean
def _add_polynomial(beams: Complex, g: Complex, q: Real) -> None:
    count, axes = q.shape[1], len(q) // 3
    for k in range(count):
        q[0, k] += g[k, k].real
        for i in range(1, axes + 1):
            q[i, k] += 2 * g[k, i * count + k].real
            for j in range(i, axes + 1):
                second = axes + i + j - 1
                bend = g[i * count + k, j * count + k].real
                for row in range(beams.shape[1]):
                    bend += real_dot(beams[second * count + k, row], beams[k, row])
                q[second, k] += 2 * bend


@lean
def _add_hessian(w: Complex, g: Complex, powers: Real, hessian: Real) -> None:
    """Re tr(W·∂T·G·∂T), with G = VVᴴ, ∂T/∂p = a·aᴴ and ∂T/∂u = p·(a′·aᴴ + a·a′ᴴ)."""
    count = len(powers)
    for j in range(count):
        for k in range(count):
            hessian[j, k] += (w[j, k] * g[j, k]).real
    for dk in range(count, len(w)):
        k = atom_of(dk, count)
        for j in range(count):
            mixed = powers[k] * (w[j, k] * g[j, dk] + w[j, dk] * g[j, k]).real
            hessian[j, dk] += mixed
            hessian[dk, j] += mixed
        for dj in range(count, len(w)):
            j = atom_of(dj, count)
            moved = w[dj, k] * g[j, dk] + w[dj, dk] * g[j, k]
            moved += w[j, k] * g[dj, dk] + w[j, dk] * g[dj, k]
            hessian[dj, dk] += powers[j] * powers[k] * moved.real


@lean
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
    for variable in range(len(drift)):
        k, along = atom_of(variable, count), 0.0
        for row in range(beams.shape[1]):
            along += real_dot(relaxed[k, row], beams[variable, row])
        if variable < count:
            drift[k] += along / powers[k]
            total += along
            continue
        slope = g[k, variable].real
        for j in range(count):
            slope -= real_dot(g[k, j], overlap[j, variable])
        drift[variable] += along + slope * powers[k] / tau
    return total


@lean
def value_at(point: Point, tau: float) -> float:
    """A lower bound on F with the atoms held and τ moved, exact to second order in the move.

    tr(W·R) changes by −δ·‖V‖² + δ²·tr(VᴴW′V), and Jensen's inequality bounds the last trace.
    """
    move = tau - point.tau
    dual_energy = point.misfit / point.tau**2
    stiffness = (dual_energy - point.yielding) / (point.tau * dual_energy)
    return point.value - 0.5 * move * dual_energy / (1 + move * stiffness)
