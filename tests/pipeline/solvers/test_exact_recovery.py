"""Noiseless recovery to the paper's thresholds, and the rule by which its experiments count it."""

import numpy as np
import pytest

from benchmarks.paper import trials
from benchmarks.paper.sweeps import Phase, Separation
from pipeline import minimum_separation, required_separation, solve_anm


@pytest.mark.parametrize(
    ("cell", "run"),
    [
        (Separation("equispaced", 128 * required_separation(np.arange(128)), 1, 0.0), 0),
        (Separation("random", 2.0, 5, 1.0), 0),
        (Separation("equispaced", 1.35, 3, 0.0), 5),  # near the edge, where strays linger
        (Separation("equispaced", 1.35, 3, 0.0), 7),
        (Phase(48, 14, 0.0), 0),
        (Phase(64, 10, 1.0), 0),
    ],
    ids=str,
)
def test_frequencies_and_missing_rows_are_exact(cell, run):
    trial = cell.trial(run)
    result = solve_anm(trial.observed(), trial.omega, 0.0)
    assert result.status == "solved"
    assert result.frequencies == pytest.approx(trial.frequencies, abs=1e-10)
    assert result.completed(128) == pytest.approx(trial.full(), abs=1e-8)
    assert not trials.refuted_on_a_grid(trial)


def test_a_source_90_db_down_is_kept():
    frequencies, signals = np.array([0.1, 0.3, 0.7]), np.array([[1], [1j], [3e-5]])
    y = trials.atoms(np.arange(32), frequencies) @ signals
    result = solve_anm(y, np.arange(32), 0.0, tol=1e-7)
    assert result.frequencies == pytest.approx(frequencies, abs=1e-8)


def test_a_failure_of_anm_counts_though_a_polish_would_mend_it():
    """Two close atoms of opposite sign are the sparsest fit, but not the one of least norm."""
    trial = trials.Trial(np.arange(0, 128, 7), np.array([0.1, 0.102]), np.array([[1], [-1 + 0j]]))
    assert trials.judge(trial) is trials.Outcome.FAILURE
    assert solve_anm(trial.observed(), trial.omega, 0.0).objective < 1.99


def test_random_frequencies_keep_their_distance_and_leave_no_room():
    frequencies = trials.scattered(np.random.default_rng(0), 0.01)
    assert minimum_separation(frequencies) >= 0.01
    assert np.diff(frequencies, append=frequencies[0] + 1).max() < 0.02
