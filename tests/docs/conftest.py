"""A reader's folder: the files that the manual's examples take to be there."""

import shutil

import numpy as np
import pytest
import scipy.io
import soundfile

from benchmarks.scenes.bands import Transmitter, circle, receive
from tests.support.captures import heimdall_frame, plane_waves, quantised, save_sigmf
from tests.support.sweeps import radio, write_sofa


@pytest.fixture(scope="session")
def readers_files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reader")
    rng = np.random.default_rng(0)
    sound = 0.1 * rng.standard_normal((8000, 1)) + 0.01 * rng.standard_normal((8000, 4))
    for name in "array", "meeting", "room":
        soundfile.write(folder / f"{name}.wav", sound, 16_000)
    for channel in range(4):
        soundfile.write(folder / f"mic{channel}.wav", sound[:, channel], 16_000)

    np.save(folder / "snapshots.npy", plane_waves())
    np.save(folder / "capture.npy", plane_waves(sensors=6))
    np.save(folder / "reference.npy", plane_waves(sensors=6, angles=(0.0,)))
    scipy.io.savemat(folder / "trial.mat", {"X": plane_waves()})
    quantised(plane_waves(100_000), "<i2").tofile(folder / "radio.bin")
    (folder / "frames").mkdir()
    for number in range(2):
        frame = heimdall_frame(plane_waves(sensors=5), number)
        (folder / f"frames/{number}.iqf").write_bytes(frame)

    soundfile.write(folder / "board.wav", sound[:, [0, 0, 1, 2, 3, 0]], 16_000)
    (folder / "mics.csv").write_text("x,y\n0,0.04\n0.035,-0.02\n-0.035,-0.02\n0,0\n")
    np.save(folder / "covariance.npy", np.cov(plane_waves().T))

    turns = range(0, 360, 10)
    for angle in turns:
        np.save(folder / f"at{angle}.npy", radio(rng, angle, length=512))
    (folder / "sweep.csv").write_text(
        "file,angle_deg\n" + "".join(f"at{a}.npy,{a}\n" for a in turns)
    )
    write_sofa(folder / "array.sofa", np.array(turns))

    np.save(folder / "band.npy", receive(circle(), [Transmitter(3e5, 12e3, 40)], 0.12, 2.4e6))

    places = [{"point": [0.0, 0.5 * n, 0.0]} for n in range(4)]  # in metres, and wavelengths
    capture = {"core:frequency": 299_792_458, "spatial:element_geometry": places}
    (folder / "captures").mkdir()
    for name in "capture", "site", "captures/roof":
        save_sigmf(folder / name, plane_waves(), captures=[capture], core__sample_rate=1000)
    return folder


@pytest.fixture
def readers_folder(readers_files, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(readers_files, tmp_path / "reader"))
