"""Covariances as programs store them. A transposed one would mirror every angle."""

import json

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from pipeline import InputError, LinearArray, StreamSpec
from tests.support.captures import blocks_of, faults_of, plane_waves, samples_of
from tests.support.nodes import doastream, in_process, lines


def means(count, sensors=4, snapshots=50):
    x = plane_waves(count * snapshots, sensors, noise=0.3).reshape(count, snapshots, sensors)
    return np.einsum("tni,tnj->tij", x, x.conj()) / snapshots


def save_hdf5(path, values, matlab=False):
    with h5py.File(path, "w", userblock_size=512 if matlab else 0) as file:
        if matlab:
            values = np.rec.fromarrays([values.T.real, values.T.imag], names="real,imag")
        file["r"] = values
    if matlab:
        with path.open("r+b") as file:
            file.write(b"MATLAB 7.3".ljust(124) + b"\x00\x02IM")


SAVERS = {
    "c.npy": lambda path, r: np.save(path, np.ascontiguousarray(r)),
    "f.npy": lambda path, r: np.save(path, np.asfortranarray(r)),
    "r.npz": lambda path, r: np.savez_compressed(path, r=r, times=np.arange(9.0)),
    "v7.mat": lambda path, r: savemat(path, {"r": r}, do_compression=True),
    "v73.mat": lambda path, r: save_hdf5(path, r, matlab=True),
    "r.h5": save_hdf5,
}


@pytest.mark.parametrize("name", SAVERS)
@pytest.mark.parametrize("count", [1, 4, 7])
@pytest.mark.parametrize("time_axis", [0, 2])
def test_every_layout_gives_the_same_matrices(tmp_path, name, count, time_axis):
    r = means(count)
    SAVERS[name](tmp_path / name, np.moveaxis(r, 0, time_axis))
    np.testing.assert_array_equal(samples_of(tmp_path / name, covariance=50), r)


def test_text_raw_files_and_pairs(tmp_path):
    r = means(3)
    np.savetxt(tmp_path / "r.csv", r[0], delimiter=",")
    r.tofile(tmp_path / "r.dat")
    np.save(tmp_path / "r.npy", np.stack([r.real, r.imag], axis=-1))
    np.testing.assert_allclose(samples_of(tmp_path / "r.csv", covariance=9), r[:1])
    raw = samples_of(tmp_path / "r.dat", covariance=9, format="cf64", channels=4)
    np.testing.assert_array_equal(raw, r)
    np.testing.assert_array_equal(samples_of(tmp_path / "r.npy", covariance=9), r)


@pytest.mark.parametrize("half", [np.triu, np.tril])
def test_a_triangle_is_completed_before_channels_are_chosen(tmp_path, half):
    r, order = means(2), [2, 0, 3]
    np.save(tmp_path / "r.npy", half(r))
    got = samples_of(tmp_path / "r.npy", covariance=50, select=tuple(order), conjugate=True)
    np.testing.assert_allclose(got, r[:, order][:, :, order].conj())


def test_a_stretch_of_time_takes_the_matrices_wholly_within_it(tmp_path):
    np.save(tmp_path / "r.npy", r := means(9))
    options = {"covariance": 50, "sample_rate_hz": 100.0, "start_s": 0.7, "stop_s": 3.2}
    (block,) = blocks_of(tmp_path / "r.npy", **options)
    assert (block.start, block.end) == (100, 300)
    np.testing.assert_array_equal(block.samples, r[2:6])


def test_a_long_file_is_read_in_pieces_as_far_as_it_goes(tmp_path):
    np.save(path := tmp_path / "r.npy", r := means(200, 21, 2))
    path.write_bytes(path.read_bytes()[:-5000])
    np.testing.assert_array_equal(samples_of(path, covariance=2), r[:-1])
    assert "199 of 200 matrices" in faults_of(path, covariance=2)


@pytest.mark.parametrize(
    ("values", "covariance", "message"),
    [
        (plane_waves(600, 4), 50, "not Hermitian"),
        (plane_waves(601, 4), 50, "not square"),
        (plane_waves(600, 4).T, 50, r"shape \(4, 600\)"),
        (means(3).real, 50, "is real"),
        (means(3) * (1 - np.eye(4)), 50, "diagonal"),
        (means(3), None, "give --covariance N"),
    ],
    ids=lambda _: "",
)
def test_what_is_no_covariance_is_refused(tmp_path, values, covariance, message):
    np.save(tmp_path / "r.npy", values)
    with pytest.raises(InputError, match=message):
        samples_of(tmp_path / "r.npy", covariance=covariance)


def test_nodes_batch_and_python_agree(tmp_path):
    np.save(tmp_path / "r.npy", r := means(300))
    flags = "r.npy", "--spacing", 0.5, "--covariance", 50, "--sample-rate", 100
    spec = StreamSpec(LinearArray.uniform(4), sample_rate_hz=100.0, covariance=50)
    expected = in_process(spec, r)
    assert (expected[3]["start"], expected[3]["end"], expected[3]["time"]) == (150, 200, 1.75)
    assert expected[-1]["tracks"][0]["angle_deg"] == pytest.approx(20, abs=1)
    assert lines(doastream("run", *flags, "--out", "-", cwd=tmp_path).stdout) == expected
    done = doastream("batch", *flags, "--out", "o", "--workers", 1, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert lines((tmp_path / "o/r.jsonl").read_bytes()) == expected


def test_info_and_calibrate(command):
    gains = np.exp(1j * np.radians([0, 30, -50, 80])) * [1, 2, 1, 1]
    np.save("r.npy", r := means(40) * np.outer(gains, gains.conj()))
    flags = "--spacing", 0.5, "--covariance", 50
    assert command("calibrate", "r.npy", *flags, "--angle", 20, "--out", "c.json")[0] == 0
    np.save("dead.npy", r * np.outer([1, 1, 0, 1], [1, 1, 0, 1]))
    report = json.loads(command("info", "r.npy", *flags, "--calibration", "c.json", "--json")[1])
    assert (report["covariances"], report["examined_windows"], report["problems"]) == (40, 40, [])
    levels = [channel["level_db"] for channel in report["per_channel"]]
    assert levels[1] - levels[0] == pytest.approx(6, abs=0.3)
    assert "dead-channel" in command("info", "dead.npy", "--covariance", 50)[1]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("run r.npy --record x", "a recording holds samples"),
        ("record r.npy --out x", "a recording holds samples"),
        ("info r.npy r.npy", "reads one"),
        ("info sim:static", "reads files"),
    ],
)
def test_what_cannot_go_with_covariances(command, words, message):
    np.save("r.npy", means(2))
    code, _, error = command(*words.split(), "--covariance", 50)
    assert code == 2 and message in error
