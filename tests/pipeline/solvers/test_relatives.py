"""Reweighted ANM, SPA and MUSIC, against semidefinite programmes and closed forms."""

import cvxpy as cp
import numpy as np
import pytest

from benchmarks.scenes.noise import noise
from pipeline import InputError, solve_anm, solve_music, solve_reweighted, solve_spa
from pipeline.kernels.manifold import weighted
from pipeline.solvers.anm import solve_newton
from pipeline.solvers.problem import checked_problem

NESTED = np.array([0, 1, 2, 3, 7, 11])
SPARSE = np.array([0, 1, 4, 6, 9])


def atoms(omega, frequencies):
    return np.exp(2j * np.pi * np.outer(omega, frequencies))


def scene(seed, omega, frequencies, snapshots, noise_var):
    rng = np.random.default_rng(seed)
    clean = atoms(omega, frequencies) @ noise(rng, len(frequencies), snapshots)
    return clean + np.sqrt(noise_var) * noise(rng, *clean.shape)


def by_sdp(omega, weight, data, eta):
    """min tr(Zᴴ·T_Ω⁻¹·Z) + tr(weight·T_Ω) over Toeplitz T ⪰ 0 and ‖Z − data‖ ≤ η."""
    size, columns = max(omega) + 1, data.shape[1]
    toeplitz = cp.Variable((size, size), hermitian=True)
    gram = cp.Variable((columns, columns), hermitian=True)
    z, seen = cp.Variable(data.shape, complex=True), toeplitz[omega][:, omega]
    constraints = [
        toeplitz >> 0,
        toeplitz[1:, 1:] == toeplitz[:-1, :-1],
        cp.bmat([[gram, z.H], [z, seen]]) >> 0,
        cp.norm(z - data, "fro") <= eta if eta else z == data,
    ]
    cost = cp.real(cp.trace(gram) + cp.trace(weight @ seen))
    return cp.Problem(cp.Minimize(cost), constraints).solve(cp.SCS, eps=1e-7)


@pytest.mark.parametrize("omega", [np.arange(6), SPARSE], ids=["full", "sparse"])
@pytest.mark.parametrize("eta", [0.0, 0.8])
def test_weighted_atoms_agree_with_the_sdp(omega, eta):
    y = scene(1, omega, [0.1, 0.4], 2, 0.05)
    root = noise(np.random.default_rng(2), len(omega), len(omega))
    weight = root @ root.conj().T / len(omega) + 0.1 * np.eye(len(omega))
    problem = checked_problem(y, omega, eta)
    grid = problem.grid._replace(manifold=weighted(problem.grid.manifold, weight[None]))
    result = solve_newton(problem._replace(grid=grid), None, 1e-6)
    steering = atoms(omega, result.frequencies)
    prices = np.sqrt(np.diag(steering.conj().T @ weight @ steering).real)
    assert result.status == "solved"
    assert np.linalg.norm(y - steering @ result.amplitudes) == pytest.approx(eta, abs=2e-5)
    assert 2 * prices @ np.linalg.norm(result.amplitudes, axis=1) == pytest.approx(
        by_sdp(omega, weight, y, eta), rel=1e-4
    )


@pytest.mark.parametrize("omega", [np.arange(6), SPARSE], ids=["full", "sparse"])
@pytest.mark.parametrize("snapshots", [3, 40])
def test_spa_minimises_its_criterion(omega, snapshots):
    y = 3 * scene(3, omega, [0.1, 0.4], snapshots, 0.3)
    sample, identity = y @ y.conj().T / snapshots, np.eye(len(omega))
    data, weight = sample, identity
    if snapshots >= len(omega):
        data, weight = np.linalg.cholesky(sample), np.linalg.inv(sample)
    result = solve_spa(y, omega)
    steering = atoms(omega, result.frequencies)
    fit = steering * result.powers @ steering.conj().T + result.noise_var * identity
    criterion = np.trace(data.conj().T @ np.linalg.solve(fit, data)) + np.trace(weight @ fit)
    assert result.status == "solved"
    assert len(result.frequencies) <= max(omega)
    assert criterion.real == pytest.approx(by_sdp(omega, weight, data, 0), rel=1e-4)


def test_spa_takes_eight_sources_and_the_noise_from_six_sensors():
    frequencies, powers = np.linspace(0.05, 0.9, 8), np.linspace(1, 2, 8)
    steering = atoms(NESTED, frequencies)
    y = np.linalg.cholesky(6 * (steering * powers @ steering.conj().T + 0.5 * np.eye(6)))
    result = solve_spa(y, NESTED, tol=1e-8)
    strong = result.powers > 0.1
    assert result.frequencies[strong] == pytest.approx(frequencies, abs=1e-3)
    assert result.powers[strong] == pytest.approx(powers, rel=0.02)
    assert result.noise_var == pytest.approx(0.5, rel=0.05)


def test_spa_is_certified_where_the_best_fit_has_no_noise():
    omega = np.array([0, 1, 4, 9, 15, 22, 32, 34])
    results = [solve_spa(scene(seed, omega, [0.1, 0.4, 0.7], 64, 0.1), omega) for seed in range(30)]
    assert {result.status for result in results} == {"solved"}
    assert min(result.noise_var for result in results) < 1e-4


def test_reweighting_mostly_resolves_what_anm_cannot():
    frequencies, exact = np.array([0.1, 0.1 + 0.3 / 32, 0.1 + 0.7 / 32, 0.5]), 0
    for seed in range(5):
        omega = np.sort(np.random.default_rng(seed).choice(32, 18, replace=False))
        y = scene(seed, omega, frequencies, 2, 0.0)
        assert len(solve_anm(y, omega, 0).frequencies) > 4
        result = solve_reweighted(y, omega, 0)
        assert result.status == "solved"
        exact += result.frequencies == pytest.approx(frequencies, abs=1e-8)
    assert exact >= 4  # the method is local


def test_reweighting_removes_spurious_atoms_and_keeps_the_constraint():
    omega, eta, plain, sparse = np.arange(16), np.sqrt(0.1 * (80 + 2 * np.sqrt(80))), [], []
    for seed in range(10):
        y = scene(seed, omega, [0.1, 0.14, 0.6], 5, 0.1)
        result = solve_reweighted(y, omega, eta)
        assert result.status == "solved"
        assert np.linalg.norm(y - result.completed()) == pytest.approx(eta, rel=1e-4)
        plain.append(len(solve_anm(y, omega, eta).frequencies))
        sparse.append(len(result.frequencies))
    assert sparse == [3] * 10
    assert sum(plain) > 30


def test_music_finds_the_peaks_of_the_textbook_spectrum():
    y, grid = scene(5, SPARSE, [0.2, 0.7], 100, 0.1), np.arange(20_000) / 20_000
    noise_space = np.linalg.eigh(y @ y.conj().T)[1][:, :3]
    spectrum = 5 / np.linalg.norm(noise_space.conj().T @ atoms(SPARSE, grid), axis=0) ** 2
    result = solve_music(y, SPARSE)
    peaks = [grid[np.argmax(spectrum * (np.abs(grid - f) < 0.2))] for f in (0.2, 0.7)]
    assert result.sources == 2
    assert result.frequencies == pytest.approx(peaks, abs=5e-5)
    assert result.spectrum(grid) == pytest.approx(spectrum)


@pytest.mark.parametrize(("snapshots", "noise_var"), [(8, 0.01), (200, 0.3), (50, 0.0)])
def test_mdl_counts(snapshots, noise_var):
    omega = np.arange(24)
    assert solve_music(scene(6, omega, [0.1, 0.3, 0.8], snapshots, noise_var), omega).sources == 3
    assert solve_music(scene(6, omega, [], snapshots, noise_var), omega).sources == 0


@pytest.mark.parametrize("scale", [0.0, 1e-120, 1e120])
def test_any_scale_will_do(scale):
    y, expected = scale * scene(7, SPARSE, [0.3], 20, 0.0), [0.3] if scale else []
    assert solve_music(y, SPARSE, 1).frequencies == pytest.approx(expected, abs=1e-6)
    assert solve_reweighted(y, SPARSE, 0).frequencies == pytest.approx(expected, abs=1e-6)
    assert solve_spa(y, SPARSE).frequencies == pytest.approx(expected, abs=1e-6)


def test_bad_arguments_are_refused():
    y = np.ones((5, 2))
    with pytest.raises(InputError, match="from 0 to 4"):
        solve_music(y, SPARSE, 5)
    with pytest.raises(InputError, match="rounds"):
        solve_reweighted(y, SPARSE, 0, rounds=-1)
    with pytest.raises(InputError, match="tol"):
        solve_spa(y, SPARSE, tol=0)
