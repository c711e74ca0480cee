"""Each fast kernel against plain NumPy."""

import numpy as np
import pytest
from scipy.optimize import minimize

from benchmarks.scenes.noise import noise
from pipeline.kernels.least_squares import fit_at, polish
from pipeline.kernels.linalg import cholesky, covariance_rows, inner, mix, solve
from pipeline.kernels.manifold import build_manifold
from pipeline.kernels.polynomial import beam_polynomial, find_peaks
from pipeline.kernels.steering import steer

GEOMETRIES = {
    "uniform": (np.arange(70) / 2, [1.0]),
    "irregular": ([0.9, -1.3, 0.0, 0.31, 2.2, -0.55], [1.0]),
    "wideband": ([-0.113, 0.036, 0.076, 0.113], np.arange(1, 12.0)),
}
each_geometry = pytest.mark.parametrize("geometry", GEOMETRIES.values(), ids=GEOMETRIES)


def atoms(manifold, b, directions):
    return np.exp(1j * manifold.wavenumbers[b] * np.outer(directions, manifold.positions[0]))


@pytest.mark.parametrize("size", [3, 30], ids=["loops", "blas"])
def test_products_and_solves(size):
    rng = np.random.default_rng(0)
    a, b, out = noise(rng, size, size + 2), noise(rng, size, size + 2), noise(rng, size, size)
    inner(a, b, out)
    np.testing.assert_allclose(out, a.conj() @ b.T)
    mixed = np.empty((size + 2, size + 2), complex)
    mix(a, b, mixed)
    np.testing.assert_allclose(mixed, a.T @ b)
    gram = a @ a.conj().T
    lower, solved = gram.copy(), b.copy()
    assert cholesky(lower) and not cholesky(-gram)
    solve(lower, solved)
    np.testing.assert_allclose(gram @ solved, b)


@pytest.mark.parametrize("rank", [1, 3, 6])
def test_rows_reproduce_a_covariance_of_any_rank(rank):
    y = noise(np.random.default_rng(rank), 2, 6, rank)
    covariance = y @ y.conj().mT
    rows = covariance_rows(covariance, 6, 0.5)
    np.testing.assert_allclose(rows.mT @ rows.conj(), 0.5 * covariance, atol=1e-12)


@each_geometry
def test_atoms_and_their_derivatives(geometry):
    manifold, directions = build_manifold(*geometry, -1, 1, False), np.array([-0.7, 0.2])
    b, basis = len(manifold.wavenumbers) - 1, np.empty((6, len(geometry[0])), complex)
    steer(manifold, b, directions + 0j, basis)
    plain, rates = (
        atoms(manifold, b, directions),
        1j * manifold.wavenumbers[b] * manifold.positions[0],
    )
    np.testing.assert_allclose(basis, np.vstack([plain, rates * plain, rates**2 * plain]))


@each_geometry
@pytest.mark.parametrize("seed", range(4))
def test_every_peak_is_found_at_its_height(geometry, seed):
    manifold = build_manifold(*geometry, -1, 1, False)
    rows = noise(np.random.default_rng(seed), len(geometry[1]), 2, len(geometry[0]))

    def q(directions):
        beams = [atoms(manifold, b, directions).conj() @ y.T for b, y in enumerate(rows)]
        return (np.abs(beams) ** 2).sum(axis=(0, 2))

    peaks = find_peaks(manifold, beam_polynomial(manifold, rows, 1.0), 0.0)
    grid = np.linspace(-1, 1, 10_001)
    scan = np.pad(q(grid), 1)
    summits = grid[(scan[1:-1] > scan[:-2]) & (scan[1:-1] > scan[2:])]
    np.testing.assert_allclose(peaks.directions, summits, atol=2e-4)
    np.testing.assert_allclose(peaks.heights, q(peaks.directions), atol=peaks.error, rtol=0)
    assert scan.max() <= peaks.heights.max() + peaks.error < scan.max() * 1.001


def test_the_polish_reaches_the_least_squares_directions():
    manifold, rng = build_manifold(*GEOMETRIES["irregular"], -1, 1, False), np.random.default_rng(1)
    truth = np.array([-0.3, 0.0, 0.55])
    rows = noise(rng, 5, 3) @ atoms(manifold, 0, truth) + 0.05 * noise(rng, 5, 6)

    def misfit(directions):
        return np.linalg.lstsq(atoms(manifold, 0, directions).T, rows.T)[1].sum()

    fit = polish(manifold, rows, fit_at(manifold, rows, truth + 0.04 + 0j), 1e-12, 0.01)
    reference = minimize(misfit, truth, method="Nelder-Mead", options={"xatol": 1e-8})
    np.testing.assert_allclose(fit.directions, reference.x, atol=1e-6)
    assert fit.misfit == pytest.approx(reference.fun)
