import numpy as np
import pytest

from benchmarks.scenes.noise import noise
from pipeline.front.covariance import independent_snapshots, is_covariance, noise_correlation


@pytest.mark.parametrize("centred", [False, True])
@pytest.mark.parametrize("length", [2, 5, 40])
def test_independent_snapshots_match_the_explicit_matrices(length, centred):
    rng = np.random.default_rng(length)
    taps, step = noise(rng, 23) + 1, 3
    valid = rng.random(length) < 0.8
    valid[:2] = True
    rows = np.array([np.pad(taps, (step * j, step * (length - j))) for j in np.flatnonzero(valid)])
    if centred:
        rows -= rows.mean(axis=0)
    values = np.linalg.svd(rows, compute_uv=False) ** 2
    got = independent_snapshots(valid, noise_correlation(taps, step), centred)
    assert got == pytest.approx(values.sum() ** 2 / (values**2).sum())


def test_a_covariance_is_told_from_square_samples():
    x = noise(np.random.default_rng(0), 100, 6)
    covariance = x.T @ x.conj()
    assert all(map(is_covariance, [covariance, covariance.real, covariance.round(1)]))
    assert is_covariance(np.outer(x[0], x[0].conj()).astype(np.complex64))
    symmetric = x[:6] + x[:6].T
    for samples in (x[:6], symmetric, covariance[:5], np.ones((4, 4)), np.zeros((4, 4)), x[0]):
        assert not is_covariance(samples)
