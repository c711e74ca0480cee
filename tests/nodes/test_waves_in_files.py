"""Ranges, speeds and kinds of element, through the nodes, a batch, a recording and CSV."""

import numpy as np
import pytest

from doastream import load_results, locate
from nodes.sources.base import InputOptions
from nodes.sources.opening import open_source
from tests.support.nodes import doastream, lines

RATE_HZ, CARRIER_HZ = 1000.0, 2000.0
AROUND = np.radians(np.arange(8) * 45)
POINTS_M = 0.08 * np.c_[np.sin(AROUND), np.cos(AROUND)]
TOWARD = np.array([np.sin(np.radians(125)), np.cos(np.radians(125))])


def heard(delays_s):
    rng = np.random.default_rng(1)
    wave = np.exp(2j * np.pi * (rng.random((3000, 1)) - CARRIER_HZ * delays_s))
    return wave + 0.03 * rng.standard_normal((*wave.shape, 2)) @ (1, 1j)


def flags(settings):
    return [f"--{key.replace('_', '-')}={value}" for key, value in settings.items()]


def test_a_speed_is_the_same_from_every_command(tmp_path):
    np.save(capture := tmp_path / "wave.npy", heard(-POINTS_M @ TOWARD / 700))
    array = {"circle_m": 0.08, "sample_rate": RATE_HZ, "centre_frequency": CARRIER_HZ}
    array |= {"speed": "340:2000"}
    found = locate(capture, window=200, **array)
    (source,) = found.sources
    assert (source.angle_deg, source.speed_m_s) == pytest.approx((125, 700), rel=0.005)
    assert source.elevation_deg is source.range_m is source.far is None
    words = capture, "--window=200", *flags(array)
    run = doastream("run", *words, "--record", tmp_path / "kept")
    assert lines(run.stdout) == found.records
    assert locate(tmp_path / "kept", window=200).records == found.records
    batch = doastream("batch", *words, "--out", tmp_path / "all", "--workers=1")
    assert batch.returncode == 0, batch.stderr
    assert load_results(tmp_path / "all/wave.jsonl").sources[0].speed_m_s == source.speed_m_s
    found.save(tmp_path / "out.csv")
    assert load_results(tmp_path / "out.csv").sources[0].speed_m_s == source.speed_m_s
    assert list(found.to_pandas())[-3:] == ["echo_of", "speed_m_s", "speed_std_m_s"]


@pytest.mark.parametrize(
    ("channels", "settings", "kept"),
    [
        (8, {"circle_m": 0.08, "elements": "cardioid"}, {"elements": "cardioid"}),
        (8, {"circle_m": 0.08, "range": "0.2:3"}, {"range_m": (0.2, 3)}),
        (4, {"array": "fuma"}, {"elements": "fuma"}),
    ],
)
def test_a_recording_keeps_what_was_said_of_the_array(tmp_path, channels, settings, kept):
    np.save(tmp_path / "in.npy", np.random.default_rng(1).standard_normal((4000, channels)))
    words = *flags(settings), "--sample-rate=16000", "--out", tmp_path / "kept"
    made = doastream("record", tmp_path / "in.npy", *words)
    assert made.returncode == 0, made.stderr
    with open_source([str(tmp_path / "kept")], InputOptions()) as source:
        info = source.describe(0)
    assert {name: getattr(info, name) for name in kept} == kept
