"""Scenarios whose arrays have a response, or whose sources have a range or a speed."""

import numpy as np
import pytest
import soundfile

from nodes.files.response import save_response
from nodes.locating import locate
from nodes.reports.truth import read_truth
from nodes.scenarios import load_scenario
from nodes.simulator.export import export
from pipeline import InputError, Simulator, SpatialArray
from pipeline.array.measured import MeasuredArray, packed

IQ = "sample_rate_hz = 6400\nduration_s = 0.3\n"
SOUND = "sample_rate_hz = 8000\nduration_s = 1.2\n"
TONE = IQ + "frequency_hz = 1500\n"
RING = "array = { sensors = 6, radius = 0.1, speed_m_s = 343"


def scenario_file(folder, head, source="angle_deg = 25"):
    (path := folder / "scene.toml").write_text(f"{head}\n[[sources]]\nsnr_db = 25\n{source}\n")
    return path


@pytest.mark.parametrize(
    ("head", "source", "expected"),
    [
        (IQ + "array = { sensors = 6, spacing = 0.3, elements = 'whip' }", "", {}),
        (TONE + RING + ", elements = 'cardioid' }", "elevation_deg = 30", {"elevation_deg": 30}),
        (SOUND + "array = { elements = 'fuma' }", "elevation_deg = -40", {"elevation_deg": -40}),
        (TONE + RING + ", elevation_deg = 0 }", "range_m = 0.4", {"range_m": 0.4}),
        (TONE + RING + " }", "speed_m_s = 600", {"speed_m_s": 600}),
    ],
    ids=["whip", "cardioid", "fuma", "range", "speed"],
)
def test_a_scene_and_its_capture_are_located_with_no_flags(tmp_path, head, source, expected):
    path = scenario_file(tmp_path, head, f"angle_deg = 25\n{source}")
    export(load_scenario(path), tmp_path / "scene")
    assert read_truth(tmp_path / "scene.truth.jsonl").scenario == load_scenario(path)
    for given in f"sim:{path}", tmp_path / "scene.sigmf-meta":
        (found,) = locate(given).sources
        for name, value in ({"angle_deg": 25} | expected).items():
            assert getattr(found, name) == pytest.approx(value, rel=0.03)


def test_a_sound_that_goes_round_b_format_has_its_gains_at_every_sample(tmp_path):
    head = SOUND + "noise_db = -100\narray = { elements = 'ambix' }"
    source = "angle_deg = [[0, 0], [1.2, 90]]\nband_hz = [200, 3500]"
    w, left, up, ahead = (
        Simulator(load_scenario(scenario_file(tmp_path, head, source))).samples(0, 9600).T
    )
    angles = np.radians(np.arange(9600) / 9600 * 90)
    expected = [-w * np.sin(angles), 0 * w, w * np.cos(angles)]
    np.testing.assert_allclose([left, up, ahead], expected, atol=0.03 * w.std())
    assert 20 * np.log10(w.std()) == pytest.approx(25, abs=0.3)


def test_a_cardioid_hears_a_plain_elements_sound_at_its_own_gain(tmp_path):
    heard = []
    for elements in "omni", "cardioid":
        head = f"{SOUND}noise_db = -100\n{RING}, elements = '{elements}' }}"
        path = scenario_file(tmp_path, head, "angle_deg = 25\nband_hz = [200, 3500]")
        heard.append(Simulator(load_scenario(path)).samples(0, 9000))
    gains = (1 + np.cos(np.radians(25 - 60 * np.arange(6)))) / 2
    np.testing.assert_allclose(heard[1], gains * heard[0], atol=0.01 * heard[0].std())


def test_a_measured_response_is_played_and_handed_to_the_run(tmp_path):
    rng, ring = np.random.default_rng(0), SpatialArray.circle(5, 0.35)
    pattern = [1, 0, 0] + 0.3 * rng.standard_normal((5, 6)).view(complex)
    tables = {"orders": (1,), "misfits": (0.001,), "coefficients": packed([pattern])}
    array = MeasuredArray(ring.positions, None, (0, 0), (1.0,), paths=(0.0,) * 5, **tables)
    save_response(tmp_path / "roof.json", array)
    path = scenario_file(tmp_path, IQ + "calibration = 'roof.json'")
    assert locate(f"sim:{path}").sources[0].angle_deg == pytest.approx(25, abs=0.3)
    export(load_scenario(path), tmp_path / "scene")
    with pytest.raises(InputError, match="does not say where"):
        locate(tmp_path / "scene.sigmf-meta")
    with pytest.raises(InputError, match="where the response was measured"):
        head = IQ + "calibration = 'roof.json'"
        load_scenario(scenario_file(tmp_path, head, "angle_deg = 0\nelevation_deg = 20"))
    (tmp_path / "roof.json").unlink()
    assert read_truth(tmp_path / "scene.truth.jsonl").at(0.1)[0].angle_deg == pytest.approx(25)


@pytest.mark.parametrize(
    ("head", "source", "words"),
    [
        (IQ, "", "array: this key is missing"),
        (IQ + "calibration = 'gone.json'", "", "gone.json"),
        (IQ + "calibration = 'a.json'\n" + RING + " }", "", "none beside a calibration"),
        (IQ + "array = { sensors = 4, elements = 'ambix' }", "", "no geometry"),
        (IQ + RING + ", elements = 'patch' }", "", "array.elements"),
        (IQ + RING + ", elements = 'sphere' }", "range_m = 1", "holds for far sources"),
    ],
)
def test_a_response_that_cannot_be_played_is_refused(tmp_path, head, source, words):
    with pytest.raises(InputError, match=words):
        load_scenario(scenario_file(tmp_path, head, f"angle_deg = 5\n{source}"))


def test_a_name_that_promises_a_format_gets_it_or_is_refused(tmp_path):
    scenario = load_scenario(scenario_file(tmp_path, SOUND + RING + " }"))
    export(scenario, tmp_path / "x.wav")
    samples, rate_hz = soundfile.read(tmp_path / "x.wav", dtype="float32")
    assert rate_hz == 8000 and np.array_equal(samples, Simulator(scenario).samples(0, 9600))
    for refused, name in (load_scenario("static"), "y.wav"), (scenario, "y.npy"):
        with pytest.raises(InputError, match="y"):
            export(refused, tmp_path / name)
    assert {path.name for path in tmp_path.iterdir()} == {"scene.toml", "x.wav", "x.truth.jsonl"}
