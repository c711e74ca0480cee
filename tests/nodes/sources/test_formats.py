import struct
import tracemalloc
import zipfile
import zlib

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.io.wavfile
import sigmf
import soundfile

from nodes.sources.base import InputOptions
from nodes.sources.opening import open_source
from pipeline.errors import InputError
from tests.support.captures import (
    blocks_of,
    faults_of,
    heimdall_frame,
    indices_of,
    info_of,
    plane_waves,
    samples_of,
    save_audio_everywhere,
    save_iq_everywhere,
    save_sigmf,
)
from tests.support.project import SHARED

FORMATS = SHARED / "data/formats"
IQ = plane_waves()
AUDIO = np.ascontiguousarray(IQ.real)
needs_samples = pytest.mark.skipif(not FORMATS.is_dir(), reason="the format samples are not here")


@pytest.fixture(scope="module", params=["iq", "audio"])
def saved(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp(request.param)
    if request.param == "iq":
        return IQ, save_iq_everywhere(folder, IQ)
    return AUDIO, save_audio_everywhere(folder, AUDIO)


def test_one_scene_reads_the_same_from_every_format(saved):
    scene, forms = saved
    for name, (inputs, options, error) in forms.items():
        info, samples = info_of(*inputs, **options), samples_of(*inputs, **options)
        assert (info.samples, info.channels, info.real) == (*scene.shape, scene is AUDIO), name
        assert samples.dtype.isnative and samples.dtype.kind == scene.dtype.kind, name
        assert np.abs(samples - scene).max() <= error, name
        assert faults_of(*inputs, **options) == "", name


def test_every_format_seeks_and_selects(saved):
    scene, forms = saved
    for name, (inputs, options, error) in forms.items():
        options = {"channels": options.get("sensors")} | options | {"sample_rate_hz": 100.0}
        blocks = blocks_of(*inputs, **options, start_s=1.23, stop_s=4.56, select=(3, 0))
        assert indices_of(blocks).tolist() == list(range(123, 456)), name
        samples = np.concatenate([block.samples for block in blocks])
        assert np.abs(samples - scene[123:456, [3, 0]]).max() <= error, name


def test_damage_gives_samples_or_one_line(saved):
    rng = np.random.default_rng(1)
    for inputs, options, _ in saved[1].values():
        path, whole = inputs[0], inputs[0].read_bytes()
        for trial in range(12):
            damaged = bytearray(whole[: rng.integers(len(whole))] if trial % 2 else whole)
            for at in rng.integers(max(min(len(damaged), 300), 1), size=0 if trial % 2 else 3):
                damaged[at] = rng.integers(256)
            path.write_bytes(damaged)
            try:
                channels = info_of(*inputs, **options).channels
                assert all(b.samples.shape[1] == channels for b in blocks_of(*inputs, **options))
            except InputError as error:
                assert "\n" not in str(error)
        path.write_bytes(whole)


def test_memory_does_not_follow_length(tmp_path):
    x = np.zeros((400_000, 8), np.complex128)
    np.save(tmp_path / "x.npy", np.asfortranarray(x))
    np.savez_compressed(tmp_path / "x.npz", x=x)
    scipy.io.savemat(tmp_path / "x.mat", {"x": x}, do_compression=True)
    for path in (tmp_path / "x.npy", tmp_path / "x.npz", tmp_path / "x.mat"):
        tracemalloc.start()
        with open_source([str(path)], InputOptions()) as source:
            sizes = [block.samples.nbytes for block in source]
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert sum(sizes) == x.nbytes and max(sizes) <= 1 << 20 and peak < x.nbytes / 4


@pytest.mark.parametrize("name", ["x.npy", "x.wav", "x.rf64", "x.flac", "x.f64", "x.sigmf-data"])
def test_a_truncated_file_gives_what_it_has_and_a_warning(tmp_path, name):
    x, path = np.random.default_rng(0).uniform(-0.9, 0.9, (30_000, 3)), tmp_path / name
    np.save(tmp_path / "x.npy", x)
    x.tofile(tmp_path / "x.f64")
    save_sigmf(tmp_path / "x", x, "rf64_le")
    for suffix in ("wav", "rf64", "flac"):
        soundfile.write(tmp_path / f"x.{suffix}", x, 8000, "PCM_24")
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2 + 1])
    samples = samples_of(path, sensors=3)
    assert (12_000 if name == "x.flac" else 14_980) <= len(samples) <= 15_000
    np.testing.assert_allclose(samples, x[: len(samples)], atol=2e-7)
    assert "truncated" in faults_of(path, sensors=3)


def test_a_truncated_channel_major_file_gives_what_all_channels_have(tmp_path):
    np.save(tmp_path / "x.npy", np.asfortranarray(IQ))
    scipy.io.savemat(tmp_path / "x.mat", {"x": IQ})
    (tmp_path / "x.iqf").write_bytes(heimdall_frame(IQ, 0))
    for name, lost_bytes in [("x.npy", 1600), ("x.mat", 800), ("x.iqf", 800)]:
        path = tmp_path / name
        path.write_bytes(path.read_bytes()[:-lost_bytes])
        np.testing.assert_allclose(samples_of(path), IQ[:500], atol=1e-7)
        assert "500 of its 600" in faults_of(path)


@pytest.mark.parametrize("claimed", [0, 0xFFFFFFFF])
def test_a_wav_whose_recorder_was_killed_is_read_to_its_end(tmp_path, claimed):
    path = tmp_path / "x.wav"
    scipy.io.wavfile.write(path, 8000, (AUDIO * 32768).astype("i2"))
    data = bytearray(path.read_bytes())
    struct.pack_into("<I", data, 4, claimed or 36)
    struct.pack_into("<I", data, 40, claimed)
    path.write_bytes(data)
    np.testing.assert_allclose(samples_of(path), AUDIO, atol=4e-5)


@pytest.mark.parametrize(
    ("shape", "options", "sensors"),
    [
        ((86,), {"window": 1}, 86),
        ((1, 86), {"window": 1}, 86),
        ((86, 1), {"window": 1}, 86),
        ((1, 400, 8), {}, 8),
        ((400, 32), {}, 32),
        ((8, 400), {}, 8),
        ((900, 2000), {}, 900),
        ((20, 32), {"sensors": 32}, 32),
        ((20, 32), {"sensors": 20}, 20),
        ((32, 20), {"sensors": 32}, 32),
        ((20, 32), {"window": 25}, 20),
        ((10, 64), {"window": 10}, 64),
        ((20, 32), {"sensor_axis": 0}, 20),
        ((400, 8), {"sensors": 2, "select": (1, 5)}, 2),
    ],
)
def test_the_sensor_axis(tmp_path, shape, options, sensors):
    np.save(tmp_path / "x.npy", np.ones(shape, np.float32))
    assert info_of(tmp_path / "x.npy", **options).channels == sensors


def test_a_square_matrix_is_samples_by_sensors(tmp_path):
    np.save(tmp_path / "x.npy", IQ[:4])
    np.testing.assert_array_equal(samples_of(tmp_path / "x.npy", sensors=4), IQ[:4])


def test_matlab_doubles_stored_as_small_integers_keep_their_values(tmp_path):
    body = struct.pack("<4I", 6, 8, 6, 0) + struct.pack("<4I", 5, 8, 3, 2)
    body += struct.pack("<HH4s", 1, 1, b"x") + struct.pack("<II8B", 2, 6, 1, 2, 3, 4, 5, 200, 0, 0)
    head = b"MATLAB 5.0".ljust(124) + b"\x00\x01IM"
    (tmp_path / "x.mat").write_bytes(head + struct.pack("<II", 14, len(body)) + body)
    assert samples_of(tmp_path / "x.mat").tolist() == [[1, 4], [2, 5], [3, 200]]


def test_frames_unfit_for_bearings_leave_gaps_in_iqf(tmp_path):
    frames = [heimdall_frame(IQ[:50], n, kind=3 if n == 1 else 0) for n in (0, 1, 2, 4)]
    (tmp_path / "x.iqf").write_bytes(b"".join(frames))
    assert [block.start for block in blocks_of(tmp_path / "x.iqf")] == [0, 100, 200]
    assert "1 calibration frames, 1 lost frames" in faults_of(tmp_path / "x.iqf")


def test_channel_files_of_different_lengths_give_their_common_part(tmp_path):
    soundfile.write(tmp_path / "a.wav", AUDIO[:, 0], 8000)
    soundfile.write(tmp_path / "b.flac", AUDIO[:500, 1], 8000)
    inputs = tmp_path / "b.flac", tmp_path / "a.wav"
    np.testing.assert_allclose(samples_of(*inputs), AUDIO[:500, [1, 0]], atol=4e-5)
    assert "differ in length" in faults_of(*inputs)


@pytest.fixture(scope="module")
def bad(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bad")
    np.save(folder / "ambiguous.npy", np.ones((20, 32)))
    np.save(folder / "cube.npy", np.ones((3, 4, 5)))
    np.save(folder / "pickle.npy", np.array([[{}, {}]]))
    np.savez(folder / "two.npz", a=IQ, b=IQ)
    soundfile.write(folder / "8k.wav", AUDIO[:, 0], 8000)
    soundfile.write(folder / "16k.wav", AUDIO[:, 0], 16000)
    for name in ("x.bin", "x.cf32", "text.wav", "text.mat", "text.iqf", "text.h5"):
        (folder / name).write_text("not samples " * 200)
    (folder / "empty.npy").touch()
    with (folder / "claims.npy").open("wb") as file:
        header = {"descr": "<c16", "fortran_order": False, "shape": (10**15, 8)}
        np.lib.format.write_array_header_1_0(file, header)
    with zipfile.ZipFile(folder / "bomb.npz", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("x.npy", (folder / "claims.npy").read_bytes())
        archive.getinfo("x.npy").file_size = 1 << 50
    with h5py.File(folder / "hollow.h5", "w") as file:
        file.create_dataset("x", (10**12, 8), "f4", chunks=(100, 8))
    with h5py.File(folder / "sparse.h5", "w") as file:
        file.create_dataset("x", (10**12, 8), "f4", chunks=(100, 8))[:100] = 1
    cut = zlib.compress(struct.pack("<II", 14, 1 << 31))
    head = b"MATLAB 5.0".ljust(124) + b"\x00\x01IM"
    (folder / "cut.mat").write_bytes(head + struct.pack("<II", 15, len(cut)) + cut)
    frame = bytearray(heimdall_frame(IQ, 0))
    struct.pack_into("<I", frame, 64, 1 << 31)
    (folder / "huge.iqf").write_bytes(frame)
    return folder


@pytest.mark.parametrize(
    ("names", "options", "message"),
    [
        ("ambiguous.npy", {}, "--sensor-axis 0 for 20"),
        ("ambiguous.npy", {"sensors": 7}, "fits 7 sensors"),
        ("cube.npy", {}, r"shape \(3, 4, 5\)"),
        ("pickle.npy", {}, "not numbers"),
        ("two.npz", {}, "--variable one of 'a'"),
        ("two.npz", {"variable": "c"}, "no numeric 'c'"),
        ("8k.wav 16k.wav", {}, "different sample rates .8000.0 and 16000.0"),
        ("8k.wav x.cf32", {}, "real in one and IQ in the other"),
        ("8k.wav", {"channels": 4}, "--channels says 4"),
        ("8k.wav", {"format": "wav-iq"}, "an I and a Q"),
        ("x.bin", {}, "--format"),
        ("x.bin", {"format": "cf33"}, "not a format"),
        ("x.cf32", {}, "--channels"),
        ("x.cf32", {"channels": 10**9}, "limit"),
        ("text.wav", {}, "--format"),
        ("text.mat", {}, "--format"),
        ("text.h5", {}, "--format"),
        ("text.iqf", {}, "no Heimdall header"),
        ("empty.npy", {}, "empty"),
        ("absent.npy", {}, "No such file"),
        (".", {}, "directory"),
        ("claims.npy", {}, "holds 0 of its"),
        ("bomb.npz", {}, "above the limit"),
        ("hollow.h5", {}, "never written"),
        ("sparse.h5", {}, "never written"),
        ("cut.mat", {}, "cannot read"),
        ("huge.iqf", {}, "above the limits"),
    ],
)
def test_bad_input_names_its_cause(bad, names, options, message):
    with pytest.raises(InputError, match=message):
        info_of(*(bad / name for name in names.split()), **options)


@needs_samples
@pytest.mark.filterwarnings("ignore::scipy.io.wavfile.WavFileWarning")
def test_other_programs_files_read_as_their_libraries_read_them():
    waves = list(FORMATS.glob("*.wav"))
    assert waves
    for path in waves:
        rate, values = scipy.io.wavfile.read(path)
        scale = 1 if values.dtype.kind == "f" else 2.0 ** (8 * values.itemsize - 1)
        np.testing.assert_array_equal(samples_of(path), values / scale)
        assert (info_of(path).sample_rate_hz, faults_of(path)) == (rate, "")
    for path in FORMATS.glob("testcomplex*.mat"):
        np.testing.assert_array_equal(samples_of(path), scipy.io.loadmat(path)["testcomplex"])
    path = FORMATS / "testhdf5_7.4_GLNX86.mat"
    np.testing.assert_allclose(samples_of(path), [np.arange(9) * np.pi / 4])
    path = FORMATS / "sigmf_logo.sigmf-meta"
    np.testing.assert_array_equal(samples_of(path), sigmf.fromfile(path).read_samples())
