"""Containers whose libraries refuse a file that is cut short."""

import h5py
import numpy as np
import pytest

from pipeline.errors import InputError
from tests.support.captures import faults_of, plane_waves, samples_of, save_mat73

X = plane_waves(20_000)


def save_hdf5(path, libver=None, **layout):
    with h5py.File(path, "w", libver=libver) as file:
        file["rate"] = 1000.0
        file.create_dataset("site/x", data=X, **layout)


SAVERS = {
    "stored.npz": lambda path: np.savez(path, rate=1000, x=X),
    "packed.npz": lambda path: np.savez_compressed(path, rate=1000, x=X),
    "plain.h5": save_hdf5,
    "chunked.h5": lambda path: save_hdf5(path, chunks=(100, 4), compression="gzip"),
    "latest.h5": lambda path: save_hdf5(path, "latest", chunks=(100, 4), maxshape=(None, 4)),
    "v73.mat": lambda path: save_mat73(path, "x", X.T),
}


@pytest.mark.parametrize("share", [0.4, 0.9])
@pytest.mark.parametrize("name", SAVERS)
def test_a_truncated_container_gives_what_it_has_and_a_warning(tmp_path, name, share):
    SAVERS[name](path := tmp_path / name)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    samples = samples_of(path, sensors=4)
    assert len(samples) / len(X) == pytest.approx(share, abs=0.07)
    np.testing.assert_array_equal(samples, X[: len(samples)])
    assert "truncated" in faults_of(path, sensors=4)


def test_an_archive_that_lost_only_its_directory_is_whole(tmp_path):
    np.savez(path := tmp_path / "x.npz", x=X, rate=1000)
    path.write_bytes(path.read_bytes()[:-30])
    np.testing.assert_array_equal(samples_of(path), X)
    assert "is whole" in faults_of(path)


def test_a_scalar_is_not_taken_for_samples_that_were_cut_off(tmp_path):
    np.savez(path := tmp_path / "x.npz", rate=1000, x=X)
    path.write_bytes(path.read_bytes()[:220])
    with pytest.raises(InputError, match="truncated before its samples"):
        samples_of(path)
