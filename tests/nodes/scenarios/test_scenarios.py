from pathlib import Path

import numpy as np
import pytest

from nodes.reports.truth import read_truth
from nodes.scenarios import builtin_scenarios, load_scenario
from nodes.simulator.export import adjusted, export
from nodes.sources.base import InputOptions
from nodes.sources.opening import open_source
from pipeline import LinearArray, Pipeline, SpatialArray, StreamSpec
from pipeline.errors import InputError
from pipeline.metrics.truth import Truth
from pipeline.simulation.parts import Emitter, Failure

SAMPLE = Path(__file__).parent / "samples/scenario-v1.toml"
SOLID = [[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1]]


def played(name, **options):
    """What the input says of itself, the index of each sample, and the samples."""
    with open_source([name], InputOptions(**options)) as source:
        info, blocks = source.describe(1), list(source)
    indices = np.concatenate([np.arange(block.start, block.end) for block in blocks])
    return info, indices, np.concatenate([block.samples for block in blocks])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_version_1_reads(tmp_path, encoding):
    path = tmp_path / "scene.toml"
    path.write_text(SAMPLE.read_text(), encoding, newline="\r\n")
    scenario = load_scenario(path)
    assert scenario.sources[1] == Emitter(45, 6, copy_of=1, start_s=2)
    assert scenario.failures == (Failure(3, start_s=6),)
    assert scenario.truth_at(5) == ((1, -10, 6), (2, 45, 0))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("snr_db = 12", "snr = 12", "sources[0].snr: unknown key: did you mean snr_db?"),
        ("angle_deg = 45", "angle_deg = 95", "sources[1].angle_deg: expected values within ±90"),
        ("snr_db = 6", "elevation_deg = 5", "sources[1].elevation_deg: expected none, as the"),
        ("angle_deg = 45", "angle_deg = nan", "angle_deg: expected values within"),
        ("angle_deg = 45", "angle_deg = [1, 2]", "sources[1].angle_deg: expected a number, or"),
        ("[10, 10]", "[0, 10]", "waypoints at increasing times"),
        ("angle_deg = 45", "", "sources[1].angle_deg: this key is missing"),
        ("copy_of = 1", "copy_of = 2", "sources[1].copy_of: expected the number"),
        ("copy_of = 1", "band_hz = [1, 200]", "sources[1].band_hz: expected none in an IQ scene"),
        ("sensor = 3", "sensor = 8", "failures[0].sensor: expected a channel from 0 to 7"),
        ("stop_s = 8.2", "stop_s = 7", "dropouts[0]: stop_s: expected a time after start_s"),
        (", spacing = 0.5", "", "array: expected either sensors and spacing, sensors and radius"),
        ("spacing = 0.5", "spacing = 0.5, radius = 1", "array: expected either sensors and"),
        ("sensors = 8, spacing = 0.5", "positions = [[0, 0], [1, 0, 0]]", "of [x, y] points, or"),
        ("sensors = 8, spacing = 0.5", "positions = [[0, 0], [0, 1], [0, 0], [1, 0]]", "both at"),
        ("sensors = 8", "sensors = 1000000000", "array.sensors: expected less than or equal to"),
        ("duration_s = 10", "duration_s = inf", "duration_s: expected"),
        ("spacing = 0.5", "spacing = -1", "array.spacing: expected greater than 0"),
        ("[{ sensor = 3, start_s = 6 }]", "{ sensor = 3 }", "head each with [[failures]]"),
        ("version = 1", "version = 2", "version: expected 1"),
    ],
)
def test_a_mistake_names_the_file_the_key_and_what_was_expected(tmp_path, old, new, message):
    path = tmp_path / "scene.toml"
    path.write_text(SAMPLE.read_text().replace(old, new))
    with pytest.raises(InputError) as caught:
        load_scenario(path)
    assert str(caught.value).startswith(f"{path}: ")
    assert message in str(caught.value)


@pytest.mark.parametrize(
    ("keys", "array"),
    [
        ("sensors = 4, radius = 2", SpatialArray(((0, 2), (2, 0), (0, -2), (-2, 0)))),
        ("positions = [[0, 0], [1, 0], [2, 0], [4, 0]]", LinearArray((0, 1, 2, 4))),
        (f"positions = {SOLID}, speed_m_s = 343", SpatialArray(SOLID, 343)),
    ],
)
def test_an_array_is_a_circle_or_any_points(tmp_path, keys, array):
    path = tmp_path / "scene.toml"
    path.write_text(SAMPLE.read_text().replace("sensors = 8, spacing = 0.5", keys))
    assert load_scenario(path).array == array


def test_an_unknown_name_lists_the_known_ones():
    with pytest.raises(InputError, match=r"one of .*crossing, demo"):
        load_scenario("crosing")


@pytest.mark.parametrize("name", [*builtin_scenarios(), str(SAMPLE)])
def test_the_recording_is_the_scenario(tmp_path, name):
    scenario = load_scenario(name)
    duration_s = 0.5 if scenario.real else scenario.duration_s
    export(scenario, tmp_path / "scene", duration_s)
    info, indices, samples = played(str(tmp_path / "scene.sigmf-meta"))
    direct = played(f"sim:{name}", stop_s=duration_s)
    assert (info.positions_m or info.positions_wavelengths) == scenario.array.positions
    assert (info.sample_rate_hz, info.real) == (scenario.sample_rate_hz, scenario.real)
    np.testing.assert_array_equal(indices, direct[1])
    np.testing.assert_array_equal(samples, direct[2])
    assert read_truth(tmp_path / "scene.truth.jsonl") == Truth.of(scenario, duration_s)


def test_the_count_of_samples_leaves_out_dropouts():
    info, indices, _ = played(f"sim:{SAMPLE}")
    assert info.samples == len(indices) == 16000 - 320


def test_an_endless_scene_can_be_joined_late():
    info, indices, _ = played("sim:soak", start_s=1e6, stop_s=1e6 + 1)
    assert (info.samples, indices[0], len(indices)) == (None, 6400 * 10**6, 6400)


def test_a_longer_duration_repeats_the_scene(tmp_path):
    export(adjusted(load_scenario("static"), 3, 12.0), tmp_path / "new/scene", 12.0)
    assert len(played(str(tmp_path / "new/scene.sigmf-meta"))[1]) == 12 * 1600
    truth = read_truth(tmp_path / "new/scene.truth.jsonl")
    assert (truth.scenario.seed, truth.at(11.9)) == (3, ((1, -20, 10), (2, 15, 10)))


def test_the_circle_has_three_tracks_and_never_a_fourth_detection():
    scenario, (info, _, samples) = load_scenario("circle"), played("sim:circle")
    results = Pipeline(StreamSpec(scenario.array, sample_rate_hz=info.sample_rate_hz)).run(samples)
    assert {track.id for result in results for track in result.tracks} == {1, 2, 3}
    assert {len(result.estimate.detections) for result in results} == {2, 3}
