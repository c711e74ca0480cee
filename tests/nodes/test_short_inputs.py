"""An input that is shorter than the usual window gets an answer, or a remedy that works."""

import json
import subprocess
import sys

import numpy as np
import pytest

from benchmarks.scenes import wide
from doastream import InputError, locate
from pipeline.array.directions import apart_deg, unit_vectors

RATE_HZ, SPEED_M_S, TRUTH = 20.0, 6000.0, unit_vectors(-130, 62)
STATIONS = 90e3 * wide.layout(np.random.default_rng(0), "sunflower", 12)
SETTINGS = {"geometry": STATIONS, "sample_rate": RATE_HZ, "speed": SPEED_M_S}


def shaking(length):
    rng = np.random.default_rng(1)
    lengths_m = -STATIONS @ TRUTH * wide.SPEED_M_S / SPEED_M_S
    ground = wide.heard(rng.normal(size=4096), lengths_m, RATE_HZ)[:length]
    return ground + 0.2 * rng.normal(size=ground.shape)


@pytest.mark.parametrize(
    ("length", "settings"), [(2400, {}), (1100, {}), (2400, {"window": 1}), (2400, {"frame": 512})]
)
def test_minutes_from_a_seismic_array_are_enough(length, settings):
    found = locate(shaking(length), **SETTINGS, **settings)
    (source,) = found.sources
    assert apart_deg(unit_vectors(source.angle_deg, source.elevation_deg), TRUTH) < 1
    assert not found.problems


def test_less_than_a_wave_needs_is_refused_with_a_remedy_that_works():
    with pytest.raises(InputError, match=r"passage over the array.*shorter `?frame"):
        locate(shaking(700), **SETTINGS)
    assert locate(shaking(700), **SETTINGS, frame=512).records


def test_the_command_gives_the_same_track(tmp_path):
    np.save(tmp_path / "quake.npy", shaking(2400))
    np.savetxt(tmp_path / "stations.csv", STATIONS, delimiter=",")
    words = f"run quake.npy --geometry stations.csv --sample-rate {RATE_HZ} --speed {SPEED_M_S}"
    command = [sys.executable, "-m", "nodes", *words.split(), "--out=-"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    (record,) = map(json.loads, done.stdout.splitlines())
    assert len(record["tracks"]) == 1
    assert record["tracks"] == locate(shaking(2400), **SETTINGS).records[0]["tracks"]
    assert "large-aperture" not in done.stderr
