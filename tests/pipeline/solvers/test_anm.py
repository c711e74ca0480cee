"""`solve_anm` and `vandermonde`, through the public interface."""

import dataclasses

import numpy as np
import pytest

from benchmarks.scenes.anm import atoms, independent_gap, paper_eta, varied_stream
from benchmarks.scenes.noise import noise
from pipeline import InputError, dual_polynomial, solve_anm, vandermonde

SOLVERS = ["newton", "scs"]


def scene(omega=(0, 1, 2, 4, 7, 8), snapshots=4, seed=0):
    rng = np.random.default_rng(seed)
    y = atoms(omega, [0.1, 0.62]) @ noise(rng, 2, snapshots)
    y += 0.1 * noise(rng, len(omega), snapshots)
    return y, np.array(omega), paper_eta(y, 0.01)


@pytest.mark.parametrize("first_seed", range(0, 120, 40))
def test_varied_windows_are_certified_cold_and_warm(first_seed):
    for seed in range(first_seed, first_seed + 40):
        omega, eta, windows = varied_stream(seed, 3, most_sensors=32, most_snapshots=200)
        result = None
        for y in windows:
            result = solve_anm(y, omega, eta, result)
            assert (result.status, result.gap <= 1e-6) == ("solved", True), seed
            assert independent_gap(y, omega, eta, result) < 2e-6, seed


@pytest.mark.parametrize("seed", range(6))
def test_the_two_solvers_agree(seed):
    omega, eta, windows = varied_stream(seed, 2, most_sensors=6, most_snapshots=20)
    reference = None
    for y in windows:
        reference = solve_anm(y, omega, eta, reference, "scs", tol=1e-5)
        assert solve_anm(y, omega, eta).objective == pytest.approx(reference.objective, rel=1e-4)


@pytest.mark.parametrize("solver", SOLVERS)
def test_one_atom_is_shrunk_by_eta_over_root_m(solver):
    amplitude = np.array([3.0, 4.0j])
    result = solve_anm(np.outer(atoms(range(9), 0.3), amplitude), range(9), 6.0, solver=solver)
    assert result.frequencies == pytest.approx([0.3], abs=1e-6)
    assert result.objective == pytest.approx(5 - 6 / 3, rel=1e-5)
    np.testing.assert_allclose(result.amplitudes, [amplitude * 3 / 5], atol=1e-4)
    # The first row of T(u), whose power is the paper's: the amplitude's norm over √N.
    np.testing.assert_allclose(result.toeplitz, atoms(range(9), 0.3).conj(), atol=1e-4)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("tightness", [1.0, 0.1], ids=["low-rank", "crowded"])
def test_the_decomposition_of_toeplitz_gives_the_atoms_back(solver, tightness):
    y, omega, eta = scene(omega=range(6), snapshots=8)
    result = solve_anm(y, omega, tightness * eta, solver=solver)
    frequencies, powers = vandermonde(result.toeplitz)
    assert frequencies == pytest.approx(result.frequencies, abs=1e-4)
    assert powers * np.sqrt(6) == pytest.approx(np.linalg.norm(result.amplitudes, axis=1), abs=1e-4)


def test_vandermonde_copes_with_noise_full_rank_and_zero():
    row = atoms(range(8), [0.2, 0.7]).conj() @ [2.0, 1.0]
    frequencies, powers = vandermonde(row + 1e-9 * noise(np.random.default_rng(0), 8))
    assert (*frequencies, *powers) == pytest.approx((0.2, 0.7, 2, 1), abs=1e-6)
    row[0] += 0.5
    frequencies, powers = vandermonde(row)
    assert powers.min() > 0
    np.testing.assert_allclose(atoms(range(8), frequencies).conj() @ powers, row, atol=1e-8)
    assert len(vandermonde(np.zeros(4))[0]) == 0


def test_a_warm_start_saves_iterations_and_a_stale_one_does_no_harm():
    y, omega, eta = scene(omega=range(16), snapshots=40)
    first, cold = solve_anm(y[:, :-1], omega, eta), solve_anm(y, omega, eta)
    assert solve_anm(y, omega, eta, first).iterations < cold.iterations
    other = scene(seed=5)
    for stale in solve_anm(*other), solve_anm(*other, solver="scs"), solve_anm(y, omega, 1e9):
        assert solve_anm(y, omega, eta, stale).objective == pytest.approx(cold.objective, rel=2e-6)


def test_a_splitting_atom_takes_few_iterations():
    """A tight η splits strong atoms, which Newton's method in (p, f) alone does at a crawl."""
    rng, omega, iterations = np.random.default_rng(0), np.arange(8), []
    for _ in range(100):
        error = 0.3 * noise(rng, 8, 64)
        y = atoms(omega, [0.05, 0.25]) @ noise(rng, 2, 64) + error
        iterations.append(solve_anm(y, omega, np.linalg.norm(error)).iterations)
    assert np.percentile(iterations, 90) <= 15


@pytest.mark.parametrize("scale", [1e-150, 1e150])
def test_scale_and_the_order_of_sensors_do_not_matter(scale):
    y, omega, eta = scene()
    plain, other = solve_anm(y, omega, eta), solve_anm(scale * y[::-1], omega[::-1], scale * eta)
    assert other.frequencies == pytest.approx(plain.frequencies, abs=1e-5)
    assert other.objective / scale == pytest.approx(plain.objective, rel=2e-6)


def test_the_dual_polynomial_touches_one_at_the_atoms_only():
    result = solve_anm(*scene())
    assert dual_polynomial(result, result.frequencies) == pytest.approx(1, abs=1e-5)
    assert dual_polynomial(result, np.linspace(0, 1, 2000)).max() < 1 + 1e-5


@pytest.mark.parametrize("solver", SOLVERS)
def test_data_within_eta_of_zero_gives_no_atoms(solver):
    y, omega, _ = scene()
    result = solve_anm(y, omega, 1.01 * np.linalg.norm(y), solver=solver)
    assert (result.status, result.objective, result.amplitudes.shape) == ("solved", 0, (0, 4))


def test_a_tolerance_below_rounding_is_not_claimed():
    assert solve_anm(*scene(), tol=1e-18).status != "solved"


def test_the_result_is_frozen():
    result = solve_anm(*scene())
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.gap = 0
    with pytest.raises(ValueError, match="read-only"):
        result.frequencies[0] = 0


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"y": np.ones((5, 4))}, "one row per index"),
        ({"y": np.full((6, 4), np.nan)}, "NaN"),
        ({"y": "text"}, "matrix of numbers"),
        ({"omega": [0, 1, 2, 3, 4, 4]}, "repeats"),
        ({"omega": [0, 1, 2, 3, 4, 4.5]}, "whole numbers"),
        ({"eta": -1.0}, "finite bound"),
        ({"solver": "mosek"}, "newton, scs"),
        ({"tol": 0}, "between 0 and 1"),
        ({"warm": 3}, "earlier solve"),
    ],
)
def test_bad_arguments_name_the_remedy(change, words):
    arguments = dict(zip(("y", "omega", "eta"), scene(), strict=True))
    with pytest.raises(InputError, match=words):
        solve_anm(**arguments | change)


def test_an_objective_below_the_optimum_is_not_certified():
    """With η near ‖Y‖, a residual that passes η by under 1e-6 lowers the objective by far more."""
    omega, eta, stream = varied_stream(1027, 4)
    result = None
    for y in stream:
        result = solve_anm(y, omega, eta, result)
        assert independent_gap(y, omega, eta, result) < 1.01e-6
