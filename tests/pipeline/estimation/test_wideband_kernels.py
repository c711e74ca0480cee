"""The wideband kernels, against plain NumPy."""

import numpy as np

from benchmarks.scenes.noise import noise
from pipeline.estimation.wideband.bins import _unmask, _whiten_again
from pipeline.estimation.wideband.errors import _RIDGE, _shared_responses
from pipeline.estimation.wideband.measures import explained


def covariances(rng, bins, sensors):
    snapshots = noise(rng, bins, sensors, 9)
    return snapshots @ snapshots.conj().mT


def of_unit_trace(matrices):
    return matrices / np.einsum("bmm->b", matrices)[:, None, None]


def test_whitening_against_a_steady_sound():
    rng, bins = np.random.default_rng(0), np.array([0, 2])
    given, steady = covariances(rng, 3, 5), covariances(rng, 2, 5)
    rest = np.ascontiguousarray(covariances(rng, 2, 5).real)
    plain, white = given.copy(), np.zeros_like(given)
    inverses, shares = _unmask(bins, steady, rest, plain, white)
    wanted, own = np.linalg.inv(np.linalg.cholesky(steady + rest)), given[bins]
    np.testing.assert_allclose(inverses, wanted, atol=1e-12)
    np.testing.assert_allclose(white[bins], of_unit_trace(wanted @ own @ wanted.conj().mT))
    np.testing.assert_allclose(plain[bins], of_unit_trace(own @ np.linalg.inv(steady + rest) @ own))
    np.testing.assert_array_equal(plain[1], given[1])
    np.testing.assert_allclose(
        shares[:, 0], np.einsum("bmm->b", wanted @ rest @ wanted.conj().mT) / 5
    )

    columns, out = noise(rng, 3, 5, 2), np.zeros((3, 5, 2), complex)
    _whiten_again(inverses, bins, columns, out)
    np.testing.assert_allclose(out[bins], wanted @ columns[bins])


def test_the_responses_that_the_bins_share():
    rng = np.random.default_rng(1)
    covariance, atoms, weights = covariances(rng, 4, 6), noise(rng, 4, 6, 2), rng.random((4, 2))
    unmixer = np.linalg.solve(atoms.conj().mT @ atoms + 6 * _RIDGE * np.eye(2), atoms.conj().mT)
    responses = covariance @ unmixer.conj().mT
    responses -= atoms @ (unmixer @ responses * (1 - np.eye(2)))
    wanted = np.einsum("bk,bmk->mk", weights, responses * atoms.conj())
    np.testing.assert_allclose(_shared_responses(covariance, atoms, weights), wanted)


def test_the_parts_sum_to_the_energy_in_the_span():
    rng = np.random.default_rng(2)
    covariance, atoms = covariances(rng, 4, 6), noise(rng, 4, 6, 3)
    parts = explained(atoms.conj().mT @ atoms, atoms.conj().mT @ covariance @ atoms)
    inside = np.einsum("bmm->b", atoms @ np.linalg.pinv(atoms) @ covariance).real
    np.testing.assert_allclose(parts.sum(axis=1), inside, rtol=0.01)
