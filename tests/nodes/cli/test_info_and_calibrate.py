import json

import numpy as np
import pytest
import soundfile

from nodes.files.calibration import load_calibration
from tests.support.captures import plane_waves, save_sigmf


def problems(out):
    return [(problem["kind"], problem["channel"]) for problem in json.loads(out)["problems"]]


def test_info_on_a_sound_capture(tmp_path, command):
    capture = {"core:frequency": 433e6, "core:datetime": "2024-05-03T10:00:00Z"}
    meta = save_sigmf(
        tmp_path / "x", plane_waves(600, 9), captures=[capture], core__sample_rate=200
    )
    code, out, _ = command("info", meta, "--spacing", 0.5, "--json")
    report = json.loads(out)
    assert (code, report["channels"], report["duration_s"], report["problems"]) == (0, 9, 3, [])
    assert (report["centre_hz"], report["utc"]) == (433e6, "2024-05-03T10:00:00.000000Z")
    array = report["array"]
    assert (array["max_sources"], array["max_coherent_sources"]) == (8, 4)
    assert array["separation_sine"] == pytest.approx(1)
    text = command("info", meta, "--spacing", 0.5)[1]
    assert "433 MHz" in text and "60.0° at broadside" in text and "No problems" in text


def test_info_says_where_the_spark_is_only_bounded(tmp_path, command):
    np.save(path := tmp_path / "x.npy", plane_waves(600, 6))
    assert "at least" not in command("info", path, "--spacing", 0.5)[1]
    nested = command("info", path, "--positions", "0,0.5,1,1.5,3.5,5.5")[1]
    assert "3 can be told apart" in nested and "11 uncorrelated" in nested
    irregular = ["info", path, "--positions", "0,0.43,1.1,1.57,2.2,2.71"]
    text = command(*irregular)[1]
    assert "at least 1 can be told apart" in text and "say nothing" in text
    assert text.index("Channels") < text.index("No problems") < text.index("Positions")
    spark = json.loads(command(*irregular, "--json")[1])["array"]["spark"]
    assert spark == {"least": 3, "most": 7, "exact": False}


def test_info_on_a_bad_capture(tmp_path, command):
    x, path = plane_waves(600, 6), tmp_path / "\x1b[31m.npy"
    x[:, 1], x[:, 2], x[:, 4], x[9, 5] = 0, x[:, 2].real.clip(-0.3, 0.3), x[:, 3], np.nan
    np.save(path, x)
    path.write_bytes(path.read_bytes()[:-9])
    code, out, err = command("info", path, "--spacing", 1, "--json")
    assert (code, err) == (0, "")
    assert problems(out) == [
        ("file", None),
        ("dead", 1),
        ("clipped", 2),
        ("duplicated", 4),
        ("non-finite", 5),
        ("aliasing", None),
    ]
    text = command("info", path, "--spacing", 1)[1]
    assert "-30.0° to 30.0°" in text and "\x1b" not in text
    assert ("settings", None) in problems(command("info", path, "--positions", "0,1", "--json")[1])


def test_info_names_the_frequency_from_which_audio_aliases(tmp_path, command):
    soundfile.write(tmp_path / "x.wav", plane_waves(16_000).real, 16_000)
    out = command("info", tmp_path / "x.wav", "--spacing-m", 0.1, "--band", "300:4000", "--json")[1]
    assert json.loads(out)["array"]["aliased_from_hz"] == pytest.approx(343 / 0.2, abs=35)


def test_info_refuses_an_endless_input(command):
    code, _, err = command("info", "heimdall://127.0.0.1:1")
    assert code == 2 and "--stop" in err


def test_calibrate_measures_delays_from_audio(tmp_path, command):
    rate, delays_s = 16_000, np.array([0, 40e-6, -90e-6, 250e-6])
    rng = np.random.default_rng(0)
    lead_s = 0.04 * np.arange(4) * np.sin(np.radians(30)) / 343 - delays_s
    turns = np.outer(np.fft.rfftfreq(rate, 1 / rate), lead_s)
    spectrum = np.fft.rfft(rng.normal(0, 0.1, rate))[:, None] * np.exp(2j * np.pi * turns)
    x = np.fft.irfft(spectrum, axis=0) + rng.normal(0, 0.002, (rate, 4))
    soundfile.write(tmp_path / "x.wav", x, rate)
    flags = ["--spacing-m", 0.04, "--angle", 30, "--out", tmp_path / "c.json"]
    assert command("calibrate", tmp_path / "x.wav", *flags)[0] == 0
    assert load_calibration(tmp_path / "c.json").delay_s == pytest.approx(delays_s, abs=2e-6)


def test_calibrate_leaves_files_alone_when_it_fails(tmp_path, command):
    path, out = tmp_path / "x.npy", tmp_path / "c.json"
    np.save(path, plane_waves(angles=(-20, 30)))
    out.write_text("earlier")
    for target, message in [(path, "overwrite the input"), (out, "source")]:
        code, _, err = command("calibrate", path, "--spacing", 0.5, "--angle", -20, "--out", target)
        assert code == 2 and message in err
    assert out.read_text() == "earlier" and np.load(path).shape == (600, 4)
