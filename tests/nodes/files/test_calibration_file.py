from pathlib import Path

import pytest

from nodes.files.calibration import load_calibration, save_calibration
from pipeline.array.calibration import Calibration
from pipeline.errors import InputError

SAMPLE = (Path(__file__).parent / "samples/calibration-v1.json").read_text()
VALUES = Calibration((0, -1.5, 0.4), (0, 112, -47.5), (0, 2.5e-6, 0))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_version_1_reads(tmp_path, encoding):
    (tmp_path / "c.json").write_text(SAMPLE, encoding, newline="\r\n")
    assert load_calibration(tmp_path / "c.json") == VALUES


def test_version_1_is_written(tmp_path):
    save_calibration(tmp_path / "c.json", VALUES)
    assert (tmp_path / "c.json").read_text() == SAMPLE


def test_phases_alone_will_do(tmp_path):
    text = '{"format": "doastream-calibration", "version": 1, "phase_deg": [0, 90]}'
    (tmp_path / "c.json").write_text(text)
    assert load_calibration(tmp_path / "c.json") == Calibration((0, 0), (0, 90), (0, 0))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"version": 1', '"version": 2', "upgrade"),
        ("doastream-calibration", "other", "not a calibration"),
        ("gain_db", "gain_dB", "did you mean gain_db"),
        ("112.0", "NaN", r"phase_deg\[1\]"),
        ("112.0, ", "", "3 gains, 2 phases"),
        pytest.param("{", "[" * 100_000, "not JSON", id="deep"),
    ],
)
def test_mistakes_are_named(tmp_path, old, new, message):
    (tmp_path / "c.json").write_text(SAMPLE.replace(old, new))
    with pytest.raises(InputError, match=message):
        load_calibration(tmp_path / "c.json")
