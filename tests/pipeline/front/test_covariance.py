import numpy as np
import pytest

from pipeline.front.covariance import independent_snapshots, noise_correlation
from tests.support.waves import noise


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
