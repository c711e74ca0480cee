"""The estimator on circles, planes and solids, with waves made from first principles."""

import warnings

import numpy as np
import pytest

from pipeline import EstimatorSettings, InputError, LinearArray, Pipeline, SpatialArray, StreamSpec
from pipeline.array.directions import apart_deg, unit_vectors
from pipeline.estimation.estimator import Estimator
from pipeline.types import Span, Window
from tests.support.waves import delayed, noise

CIRCLE = SpatialArray.circle(8, 0.6)
PANEL = SpatialArray([(x / 2, 0, z / 2) for x in range(4) for z in range(4)])
SOLID = SpatialArray(np.random.default_rng(0).uniform(-0.6, 0.6, (9, 3)))
SCENES = {  # the array, and its sources' angles and elevations
    "ring": (SpatialArray.circle(5, 0.35, None, 0), [(179.9, 0), (-40, 0)]),
    "raised ring": (SpatialArray.circle(5, 0.35, None, 30), [(-100, 30)]),
    "circle": (CIRCLE, [(40, 35), (-179, 60)]),
    "zenith": (CIRCLE, [(0, 90)]),
    "ceiling": (SpatialArray.circle(8, 0.6, None, (-90, 0)), [(120, -40)]),
    "panel": (PANEL, [(-30, 10), (15, -25), (20, 20)]),
    "panel at one elevation": (SpatialArray(PANEL.positions, None, 10), [(-30, 10), (45, 10)]),
    "panel in a range": (SpatialArray(PANEL.positions, None, (-10, 30)), [(-30, 20), (45, 0)]),
    "solid": (SOLID, [(150, -40), (-60, 20), (0, -90)]),
}
each_scene = pytest.mark.parametrize(("array", "sources"), SCENES.values(), ids=SCENES)


def waves(array, sources):
    """(K, M)"""
    return np.exp(2j * np.pi * unit_vectors(*np.reshape(sources, (-1, 2)).T) @ array.points.T)


def estimates(array, sources, /, windows=60, window=64, gains=1.0, snr_db=10, **settings):
    rng = np.random.default_rng(1)
    signals = 10 ** (snr_db / 20) * noise(rng, windows * window, len(sources))
    samples = signals @ waves(array, sources) * gains + noise(rng, len(signals), array.sensors)
    spec = StreamSpec(array, window, window, estimator=EstimatorSettings(**settings))
    with warnings.catch_warnings(action="ignore"):
        return [result.estimate for result in Pipeline(spec).run(samples)]


def errors_deg(found, sources):
    """From each source to the nearest detection."""
    seen = unit_vectors(*np.transpose([(d.angle_deg, d.elevation_deg) for d in found]))
    return apart_deg(unit_vectors(*np.transpose(sources))[:, None], seen).min(axis=1)


@each_scene
@pytest.mark.parametrize("method", ["anm", "music"])
def test_sources_are_counted_and_placed_within_their_stated_error(array, sources, method):
    found = estimates(array, sources, method=method)
    right = [each.detections for each in found if len(each.detections) == len(sources)]
    assert len(right) >= 58
    assert {each.solver.status for each in found} == {"solved"}
    rms_deg = np.sqrt(np.mean([errors_deg(each, sources) ** 2 for each in right]))
    stated_deg = np.sqrt(np.mean([[d.std_deg**2 for d in each] for each in right]))
    assert 0.7 < rms_deg / stated_deg < 1.25
    assert stated_deg < 0.8
    assert all(-180 < d.angle_deg <= 180 for each in right for d in each)


def test_a_fixed_elevation_is_reported_as_given():
    assert {
        d.elevation_deg for e in estimates(*SCENES["raised ring"], 5) for d in e.detections
    } == {30}


def test_a_source_on_the_horizon_is_sharp_in_angle_and_says_that_its_elevation_is_not():
    found = [each.detections for each in estimates(CIRCLE, [(70, 0)])]
    assert {len(each) for each in found} == {1}
    angles, stated, _, _, elevations = np.array([each[0][:5] for each in found]).T
    assert np.abs(angles - 70).max() < 1
    assert 0.6 < np.sqrt(np.mean(elevations**2) / np.mean(stated**2)) < 1.5


@pytest.mark.parametrize(
    "array", [SCENES["ring"][0], CIRCLE, SOLID], ids=["ring", "disc", "sphere"]
)
def test_noise_alone_gives_about_the_false_alarm_rate(array):
    found = estimates(array, [], 1000, 16, false_alarm=0.03)
    assert 8 <= sum(bool(each.detections) for each in found) <= 55


@pytest.mark.parametrize("array", [CIRCLE, PANEL, SOLID], ids=["circle", "panel", "solid"])
def test_a_strong_source_on_an_imperfect_array_stays_one(array):
    gains = 1 + 0.1 * noise(np.random.default_rng(2), array.sensors)
    found = estimates(array, [(25, 40)], 20, 256, gains, 35)
    assert [len(each.detections) for each in found] == [1] * 20
    (only,) = found[-1].detections
    assert errors_deg([only], [(25, 40)])[0] < min(3 * only.std_deg, 5)


def test_a_count_that_is_given_is_kept():
    assert {len(each.detections) for each in estimates(CIRCLE, [(25, 40)], 10, sources=3)} == {3}


def test_faint_sources_in_a_long_window_are_found_beside_a_broad_one_in_coloured_noise():
    rng, sources = np.random.default_rng(3), [(-60, 70), (100, 35), (170, 50)]
    array = SpatialArray(rng.uniform(-4, 4, (40, 2)))
    strong = waves(array, sources) * np.sqrt([[0.008], [0.006], [0.005]])
    halo = waves(array, np.add(sources[0], rng.normal(0, 3, (30, 2)))) * np.sqrt(0.004 / 30)
    mixing = np.eye(40) + 0.008 * noise(rng, 40, 40)
    rows, snapshots = np.vstack([strong, halo, mixing]), 400_000
    covariance = snapshots * rows.T @ rows.conj()
    window = Window(Span(0, 0, snapshots, 0.0), covariance[None], snapshots, snapshots, np.ones(1))
    found = Estimator(StreamSpec(array)).estimate(window).detections
    assert len(found) <= 5
    assert errors_deg(found, sources).max() < 2


@pytest.mark.parametrize(
    ("points", "dead", "code"),
    [
        (
            [(0, 0, 0), (0.4, 0, 0), (0, 0.4, 0), (0.4, 0.4, 0), (0.2, 0.2, 0.4)],
            4,
            "ambiguous-direction",
        ),
        ([(0, 0, 0), (0.4, 0, 0), (0.8, 0, 0), (0.3, 0.4, 0)], 3, "no-direction"),
    ],
    ids=["a solid left a plane", "a plane left a line"],
)
def test_a_dead_channel_that_takes_a_dimension_away_is_told_of(points, dead, code):
    gains = np.arange(len(points)) != dead
    assert code in estimates(SpatialArray(points), [(25, -40)], 4, gains=gains)[-1].span.flags


@pytest.mark.parametrize(
    "settings", [{"method": "spa"}, {"method": "reweighted"}, {"solver": "scs"}]
)
def test_methods_that_need_a_line_say_so_at_the_start(settings):
    with pytest.raises(InputError, match="needs elements on a line"):
        StreamSpec(CIRCLE, estimator=EstimatorSettings(**settings))


@pytest.mark.parametrize(
    ("array", "sources"),
    [
        (SpatialArray.circle(6, 0.046, 343.0, 0), [(179, 0), (-60, 0)]),
        (SpatialArray.circle(6, 0.046, 343.0), [(179, 30), (-60, 55)]),
        (SpatialArray(PANEL.points * 0.08, 343.0), [(-35, 20), (30, -15)]),
        (SpatialArray(SOLID.points * 0.08, 343.0), [(150, -40), (-60, 20)]),
    ],
    ids=["ring", "circle", "panel", "solid"],
)
def test_two_sounds_are_found_over_a_wide_band(array, sources):
    rng, rate_hz = np.random.default_rng(4), 16_000
    leads = unit_vectors(*np.transpose(sources)) @ array.points.T * rate_hz / 343.0
    samples = sum(delayed(rng.standard_normal(rate_hz), -lead) for lead in leads)
    samples += 0.2 * rng.standard_normal(samples.shape)
    for estimate, _ in Pipeline(StreamSpec(array, sample_rate_hz=rate_hz, real=True)).run(samples):
        assert (len(estimate.detections), estimate.solver.status) == (2, "solved")
        assert errors_deg(estimate.detections, sources).max() < 2


@pytest.mark.parametrize("array", [LinearArray.uniform(5), SCENES["ring"][0]], ids=["line", "ring"])
@pytest.mark.parametrize("snr_db", [40, 50])
def test_a_strong_source_that_moves_within_each_window_stays_one(array, snr_db):
    rng, window = np.random.default_rng(5), 256
    path_deg = -30 + 2 * np.arange(16 * window) / window
    responses = array.steering(path_deg).T * (1 + 0.06 * noise(rng, 5))
    samples = 10 ** (snr_db / 20) * noise(rng, len(path_deg), 1) * responses
    results = Pipeline(StreamSpec(array, window, window)).run(samples + noise(rng, *samples.shape))
    for (span, _, (only,), _), _ in results:
        assert only.angle_deg == pytest.approx(path_deg[span.start + window // 2], abs=3)
