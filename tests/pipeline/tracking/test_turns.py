"""An array that turns, on the random drives of the benchmark."""

import numpy as np
import pytest

from benchmarks.turns import score
from doastream import locate
from tests.support import drives


@pytest.mark.parametrize("array", ["circle", "two angles", "scan"])
def test_a_turn_costs_a_pulsed_source_no_id(array):
    turning, straight = (score(array, each, True, 2) for each in ("compass", "no turns"))
    assert turning.ids <= straight.ids and turning.error_deg < 0.6 and not turning.wrong


def test_without_its_heading_the_same_drive_costs_many():
    assert score("circle", "none", True, 2).ids > 5


@pytest.mark.parametrize("navigation", ["course", "live course", "places"])
def test_a_late_or_rough_heading_costs_a_steady_source_no_id(navigation):
    found = score("circle", navigation, False, 3)
    assert found.ids == 1 and found.error_deg < 3 and found.wrong < 0.05


def test_a_line_finds_the_side_of_its_source_by_turning():
    found = score("line", "compass", False, 6)
    assert found.ids == 1 and found.error_deg < 0.6 and found.wrong < 0.002


@pytest.mark.filterwarnings("ignore::pipeline.problems.ProblemWarning")
@pytest.mark.parametrize("bearing_deg", [40, 215])
def test_a_lines_bearings_are_flagged_until_they_are_true(tmp_path, bearing_deg):
    rng, times_s = np.random.default_rng(1), np.arange(40_000) / drives.RATE_HZ
    sines = np.sin(np.radians(bearing_deg - drives.heading_deg(times_s)))
    wave = np.exp(2j * np.pi * (rng.random((len(sines), 1)) + np.outer(sines, 0.4 * np.arange(5))))
    wave += 0.1 * rng.standard_normal((*wave.shape, 2)) @ (1, 1j)
    (route := tmp_path / "route.csv").write_text(drives.table())
    found = locate(wave, spacing=0.4, sample_rate=drives.RATE_HZ, window=200, navigation=route)
    doubted = [x["time"] for x in found.records if "unknown-side" in x.get("flags", ())]
    assert doubted[0] < 0.3 and 8 < doubted[-1] < 9.5
    for record in (each for each in found.records if each["time"] > doubted[-1]):
        (track,), (detection,) = record["tracks"], record["detections"]
        assert track["id"] == 1 and track["bearing_deg"] == pytest.approx(bearing_deg, abs=2)
        assert detection["bearing_deg"] == pytest.approx(bearing_deg, abs=2)
    assert found.sources[0].bearing_deg == pytest.approx(bearing_deg, abs=1)
