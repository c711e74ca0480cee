"""The solver's entry for a matrix of snapshots on a grid: one compiled call from Y to S."""

import math

import numpy as np

from pipeline.kernels.jit import kernel, typed_once
from pipeline.kernels.linalg import covariance_rows, energy, inner, mix, solve
from pipeline.kernels.manifold import Manifold
from pipeline.kernels.steering import phasor, steer
from pipeline.solvers.newton.objective import factor_ridge
from pipeline.solvers.newton.path import minimise
from pipeline.solvers.newton.step import NO_LIMIT, Goal, Step
from pipeline.types import Complex, Real

# Below this η/‖Y‖, forming R would lose the digits that the certificate needs.
_FINEST_THROUGH_COVARIANCE = 1e-4


@kernel
def frobenius_norm(y: Complex) -> float:
    """‖Y‖, safe from overflow and underflow; not finite if Y holds NaN or infinity."""
    total = energy(y)
    if 1e-200 < total < 1e200 or math.isnan(total):
        return math.sqrt(total)
    unit = 1e-200 if total > 1 else 1e200
    return math.sqrt(energy(y * unit)) / unit


@kernel
def _unit_rows(y: Complex, norm: float, eta: float) -> Complex:
    """Rows (1, r, M) with the covariance of Y/‖Y‖, and about M of them at most."""
    sensors, snapshots = y.shape
    if 2 * snapshots > 3 * sensors and eta > _FINEST_THROUGH_COVARIANCE and 1e-100 < norm < 1e100:
        covariance = np.empty((1, sensors, sensors), np.complex128)
        conjugate = np.conj(y)
        inner(conjugate, conjugate, covariance[0])
        return covariance_rows(covariance, sensors, 1 / (norm * norm))
    rows = np.empty((1, snapshots, sensors), np.complex128)
    for m in range(sensors):
        for row in range(snapshots):
            rows[0, row, m] = y[m, row] * (1 / norm)
    return rows


@kernel
def amplitudes_of(manifold: Manifold, centre: float, y: Complex, atoms: Step) -> Complex:
    """S = C⁻¹AᴴY, shape (K, L), for atoms of unit modulus with zero phase at grid index 0."""
    count = len(atoms.powers)
    basis = np.empty((3 * count, len(y)), np.complex128)
    steer(manifold, 0, atoms.directions, basis)
    gram, lower = np.empty((count, count), np.complex128), np.empty((count, count), np.complex128)
    inner(basis[:count], basis[:count], gram)
    factor_ridge(gram, atoms.powers, atoms.tau, lower)
    columns = np.empty((len(y), count), np.complex128)
    for k in range(count):
        for m in range(len(y)):
            columns[m, k] = np.conj(basis[k, m])
    amplitudes = np.empty((count, y.shape[1]), np.complex128)
    mix(columns, y, amplitudes)
    solve(lower, amplitudes)
    for k in range(count):
        turn = phasor(-2 * math.pi * centre * atoms.directions[k].real) * abs(basis[k, 0])
        for column in range(y.shape[1]):
            amplitudes[k, column] *= turn
    return amplitudes


@kernel
def toeplitz_of(frequencies: Real, amplitudes: Complex, size: int) -> tuple[Complex, float]:
    """The first row of Σ_k (‖s_k‖/√N)·a(f_k)·a(f_k)ᴴ, and Σ‖s_k‖."""
    row = np.zeros(size, np.complex128)
    objective = 0.0
    for k in range(len(frequencies)):
        norm = frobenius_norm(amplitudes[k : k + 1])
        objective += norm
        term, turn = complex(norm / math.sqrt(size)), phasor(-2 * math.pi * frequencies[k])
        for n in range(size):
            row[n] += term
            term *= turn
    return row, objective


@kernel
def _in_order(atoms: Step) -> Step:
    """The atoms by increasing direction. An insertion sort: they are few, and nearly in order."""
    directions, powers = atoms.directions.copy(), atoms.powers.copy()
    for last in range(1, len(powers)):
        k = last
        while k > 0 and directions[k].real < directions[k - 1].real:
            directions[k], directions[k - 1] = directions[k - 1], directions[k]
            powers[k], powers[k - 1] = powers[k - 1], powers[k]
            k -= 1
    return Step(directions, powers, atoms.tau)


@typed_once
@kernel
def solve_snapshots(
    manifold: Manifold,
    centre: float,
    size: int,
    y: Complex,
    norm: float,
    eta: float,
    warm: Step,
    tol: float,
    max_iterations: int,
) -> tuple[Step, Real, Complex, Complex, float, Complex, float, int, int]:
    """Atoms, frequencies, S, T's first row, objective, E, gap, iterations and outcome.

    `eta` is η/‖Y‖.
    """
    goal = Goal(eta, 0.0, NO_LIMIT)
    found = minimise(manifold, _unit_rows(y, norm, eta), goal, warm, tol, max_iterations)
    atoms = _in_order(found.atoms)
    amplitudes = amplitudes_of(manifold, centre, y, atoms)
    frequencies = atoms.directions.real.astype(np.float64)
    row, objective = toeplitz_of(frequencies, amplitudes, size)
    return (
        atoms,
        frequencies,
        amplitudes,
        row,
        objective,
        found.residual,
        found.gap,
        found.iterations,
        found.outcome,
    )
