from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest

from pipeline.array.geometry import LinearArray
from pipeline.array.spatial import SpatialArray
from pipeline.errors import InputError
from pipeline.metrics.crb import crb_deg, scenario_crb_deg
from pipeline.metrics.gospa import gospa
from pipeline.metrics.scoring import Observation, score
from pipeline.metrics.truth import Truth
from pipeline.simulation.parts import Emitter
from pipeline.simulation.scenario import ExtendedTrueSource, Scenario, TrueSource

ARRAY = LinearArray.uniform(8)
CIRCLE = SpatialArray.circle(8, 0.6)
CROSSING = Scenario(
    ARRAY, 1000.0, 10.0, (Emitter(((0, -20), (10, 20))), Emitter(((0, 20), (10, -20))))
)


def test_the_bound_of_one_source_is_the_closed_form():
    variance = 6 / (64 * 10 * 8 * 63) / (np.pi * np.cos(np.radians(30))) ** 2
    assert crb_deg(ARRAY, [30], np.array([[640.0]])) == pytest.approx(np.degrees(variance**0.5))


def test_the_bound_inverts_the_fisher_matrix_of_all_unknowns():
    rng = np.random.default_rng(0)
    angles, signals = np.array([-5.0, 4.0]), rng.normal(size=(2, 3, 2)) @ [1, 1j]
    slopes = [
        (ARRAY.steering(angles + step) - ARRAY.steering(angles - step)) @ signals / 2e-5
        for step in 1e-5 * np.eye(2)
    ]
    slopes += [ARRAY.steering(angles) @ u.reshape(2, 3) * z for u in np.eye(6) for z in (1, 1j)]
    jacobian = np.reshape(slopes, (14, -1))
    expected = np.sqrt(np.diag(np.linalg.inv(2 * (jacobian.conj() @ jacobian.T).real))[:2])
    np.testing.assert_allclose(crb_deg(ARRAY, angles, signals @ signals.conj().T), expected, 1e-6)


@pytest.mark.parametrize("angles", [[3, 3], [90, 90]])
def test_sources_in_one_direction_have_no_bound(angles):
    assert np.isinf(crb_deg(ARRAY, angles, np.eye(2))).all()


def test_the_wideband_bound_is_that_of_a_time_delay():
    source = Emitter(0.0, 20.0, band_hz=(1000.0, 3000.0))
    scenario = Scenario(LinearArray((0.0, 0.1), 343.0), 8000.0, 1.0, (source,))
    mean_square_hz = (3000**3 - 1000**3) / (3 * 2000)
    delay_var = 2 / (2048 * 100 * 4 * np.pi**2 * mean_square_hz)
    bound = scenario_crb_deg(scenario, scenario.truth_at(0), 2048)
    assert bound == pytest.approx(np.degrees(delay_var**0.5 * 343 / 0.1), rel=1e-3)


def test_gospa_agrees_with_stone_soup():
    from stonesoup.metricgenerator import ospametric as metric
    from stonesoup.types.state import State

    rng, now = np.random.default_rng(0), datetime(2026, 1, 1)
    for _ in range(200):
        true, seen = (rng.uniform(-15, 15, rng.integers(low, 6)) for low in (0, 1))
        cutoff, order = rng.uniform(0.5, 10), int(rng.integers(1, 4))
        states = [[State([angle], timestamp=now) for angle in each] for each in (seen, true)]
        theirs, partners = metric.GOSPAMetric(p=order, c=cutoff).compute_gospa_metric(*states)
        ours = gospa(true, seen, cutoff, order)
        assert ours.distance_deg == pytest.approx(theirs.value["distance"])
        # Its own split into missed and false needs np.power(c, p) == c**p, which AVX-512 breaks.
        paired = sum(j >= 0 and abs(true[i] - seen[j]) < cutoff for i, j in enumerate(partners))
        assert (ours.missed, ours.false) == (len(true) - paired, len(seen) - paired)


def test_truth_is_exact_between_its_rows():
    late = Emitter(((1.003, 0), (1.507, 30), (3, -10)), start_s=0.7001, stop_s=2.913)
    scenario = replace(CROSSING, sources=(late, Emitter(5.0)), duration_s=3.0, repeat=True)
    truth = Truth.of(scenario, 7.0)
    for time_s in np.random.default_rng(0).uniform(0, 6.99, 2000):
        np.testing.assert_allclose(truth.at(time_s), scenario.truth_at(time_s), atol=1e-6)


def run(tracks):
    """100 windows of CROSSING, with tracks made from each one's index and true angles."""
    times = np.arange(100) / 10 + 0.05
    angles = [[source.angle_deg for source in CROSSING.truth_at(time_s)] for time_s in times]
    windows = [Observation(times[k], 100, [], tracks(k, *angles[k])) for k in range(100)]
    return score(windows, Truth.of(CROSSING))


def test_errors_misses_and_false_tracks_are_counted():
    result = run(lambda k, a, b: {1: a + 0.1, 2: b + 0.1} if k >= 10 else {1: a - 0.1, 3: 70.0})
    assert result.rmse_deg == pytest.approx(0.1)
    assert (result.misses, result.miss_rate, result.id_switches) == (10, 0.05, 0)
    assert (result.false_tracks, result.false_track_windows) == (1, 10)
    assert result.gospa == pytest.approx(np.sqrt((190 * 0.01 + 20 * 12.5) / 100))
    assert result.crb_ratio is None


def test_id_switches_are_swaps_and_renumberings_but_not_errors_at_a_crossing():
    assert run(lambda k, a, b: {1: min(a, b), 2: max(a, b)}).id_switches == 2
    assert run(lambda k, a, b: {1: a, 2 + (k > 80): b}).id_switches == 1
    assert run(lambda k, a, b: {1: a + 1, 2: b - 1}).id_switches == 0


def test_detections_at_twice_the_bound_score_two():
    scenario = replace(CROSSING, sources=(Emitter(30.0),))
    wide = 30 + 2 * crb_deg(ARRAY, [30], np.array([[640.0]]))
    result = score([Observation(1.0, 64, wide, {})], Truth.of(scenario))
    assert result.crb_ratio == pytest.approx(2)


def test_results_beyond_the_truth_are_refused():
    with pytest.raises(InputError, match="no window lies within"):
        score([Observation(11.0, 64, [], {})], Truth.of(CROSSING))


def test_the_bound_on_a_circle_is_the_closed_form():
    across = np.degrees((640 * 8 * (2 * np.pi * 0.6) ** 2) ** -0.5)
    for elevation in 20, 90:
        both = crb_deg(CIRCLE, [130], np.array([[640.0]]), elevations_deg=elevation)
        assert both == pytest.approx(np.hypot(across, across / np.sin(np.radians(elevation))))
    level = replace(CIRCLE, elevation_deg=0)
    assert crb_deg(level, [130], np.array([[640.0]])) == pytest.approx(across)


def test_a_source_in_a_flat_arrays_plane_has_no_bound_and_leaves_the_others_theirs():
    bounds = crb_deg(CIRCLE, [130, -20], 640 * np.eye(2), elevations_deg=[0, 40])
    assert np.isinf(bounds[0]) and 0 < bounds[1] < 1


def test_the_bound_of_two_angles_inverts_the_fisher_matrix_of_all_unknowns():
    rng = np.random.default_rng(0)
    array, signals = SpatialArray(rng.normal(size=(6, 3))), rng.normal(size=(2, 3, 2)) @ [1, 1j]
    place = np.array([170.0, -175.0, 20.0, 60.0])

    def atoms(at):
        return array.steering(at[:2], 1.0, at[2:])

    slopes = [(atoms(place + h) - atoms(place - h)) @ signals / 2e-5 for h in 1e-5 * np.eye(4)]
    slopes += [atoms(place) @ u.reshape(2, 3) * z for u in np.eye(6) for z in (1, 1j)]
    jacobian = np.reshape(slopes, (16, -1))
    variances = np.diag(np.linalg.inv(2 * (jacobian.conj() @ jacobian.T).real))
    expected = np.sqrt(variances[:2] * np.cos(np.radians(place[2:])) ** 2 + variances[2:4])
    got = crb_deg(array, place[:2], signals @ signals.conj().T, elevations_deg=place[2:])
    np.testing.assert_allclose(got, expected, 1e-6)


@pytest.mark.parametrize(
    ("true", "seen", "distance"),
    [(179, -179, 2), ((0, 89), (180, 88), 3), ((40, 10), (40, 14), 4), (179, (-178, 50), 3)],
)
def test_gospa_measures_along_great_circles(true, seen, distance):
    assert gospa([true], [seen], 5).distance_deg == pytest.approx(distance)


def test_truth_holds_between_its_rows_behind_the_array_and_overhead():
    sources = (
        Emitter(((0, 0), (0.5, 720)), elevation_deg=45.0),
        Emitter(30.0, elevation_deg=((0, 50), (0.4, 130))),
    )
    scenario = Scenario(CIRCLE, 1000.0, 0.5, sources)
    truth = Truth.of(scenario)
    for time_s in np.random.default_rng(0).uniform(0, 0.49, 300):
        np.testing.assert_allclose(truth.at(time_s), scenario.truth_at(time_s), atol=2e-3)


def test_a_source_takes_the_shortest_way_between_rows():
    def quarter_way(first, last):
        return Truth((0.0, 4.0), ((first,), (last,))).at(1.0)[0]

    assert quarter_way(TrueSource(1, 176, 0), TrueSource(1, -160, 0)).angle_deg == -178
    assert quarter_way(TrueSource(1, 90, 0), TrueSource(1, -90, 0)).angle_deg == 45
    overhead = quarter_way(ExtendedTrueSource(1, 0, 0, 80), ExtendedTrueSource(1, 180, 0, 20))
    assert (abs(overhead.angle_deg), overhead.elevation_deg) == pytest.approx((180, 80))


@pytest.mark.parametrize("told", [False, True])
def test_a_run_that_was_told_the_elevation_is_held_to_the_bound_of_one_angle(told):
    scenario = Scenario(CIRCLE, 1000.0, 10.0, (Emitter(180.0, elevation_deg=30.0),))
    across = np.degrees((640 * 8 * (2 * np.pi * 0.6) ** 2) ** -0.5)
    turn, rise = across / np.cos(np.radians(30)), 0 if told else 2 * across
    seen = [(180 - turn, 30 + rise), (turn - 180, 30 - rise)]
    result = score([Observation(1.0, 64, [each], {1: each}) for each in seen], Truth.of(scenario))
    assert (result.crb_ratio, result.misses) == (pytest.approx(1, rel=1e-3), 0)
