"""The sequential test, the rhythm and the bias, on made-up evidence."""

import math

import numpy as np
import pytest

from pipeline import EstimatorSettings, TrackerSettings
from pipeline.types import Candidate
from tests.support.detections import column, detection, ids, radio
from tests.support.detections import follow_candidates as follow


def seen(angle_deg, evidence, std_deg=0.5, bias_var=0.0):
    return [Candidate(detection(angle_deg, std_deg), evidence, bias_var)]


def first_track(history):
    return next((seq for seq, tracks in enumerate(history) if tracks), None)


def test_stronger_evidence_confirms_sooner():
    firsts = [first_track(follow([seen(10, evidence)] * 30)) for evidence in (21, 12, 7, 3, 1)]
    assert firsts[:3] == [0, 1, 2] and firsts[2] < firsts[3] < firsts[4]


def test_the_false_alarm_rate_sets_the_evidence_that_one_window_needs():
    for rate in 1e-2, 1e-6:
        spec, needed = radio(estimator=EstimatorSettings(false_alarm=rate)), -3 * math.log(rate)
        assert follow([seen(10, needed + 0.01)], spec)[0]
        assert not follow([seen(10, needed - 0.01)], spec)[0]


def test_faint_evidence_adds_up_in_one_place_and_not_in_many():
    assert ids(follow([seen(10, 4), []] * 12)) == {1}
    angles = np.random.default_rng(0).uniform(-80, 80, 300)
    assert not ids(follow([window for a in angles for window in (seen(a, 4), [])]))


def test_overlapped_windows_count_one_event_once():
    assert not ids(follow([seen(10, 9)] * 8 + [[]] * 20, radio(hop=4)))


def test_a_given_number_of_windows_overrules_the_evidence():
    spec = radio(tracker=TrackerSettings(confirm_windows=4))
    assert first_track(follow([seen(10, 1000)] * 9, spec)) == 3
    assert not ids(follow([seen(10, 5)] * 30, spec))


def test_evidence_is_discounted_where_noise_gives_too_much_of_it():
    rng = np.random.default_rng(0)
    clutter = [seen(rng.uniform(-80, 0), 8) if k % 5 == 0 else [] for k in range(200)]
    assert not follow([*clutter, seen(50, 30)])[-1]
    assert follow([*clutter, seen(50, 300)])[-1]


def test_a_source_is_waited_for_as_long_as_its_rhythm_and_no_longer():
    beat = [seen(10, 100)] + [[]] * 39
    history = follow(beat * 5 + [[]] * 40)
    assert [len(history[k]) for k in (0, 30, 40, 70, 199, 235)] == [1, 0, 1, 1, 1, 0]
    assert ids(history[40:]) == {2}
    assert np.nanmax(np.abs(column(history, "angle_deg", 2) - 10)) < 1e-9


def test_a_given_coasting_time_overrules_the_rhythm():
    history = follow(([seen(10, 100)] + [[]] * 39) * 4, radio(tracker=TrackerSettings(coast_s=0.2)))
    assert ids(history) == {1, 2, 3, 4}


def test_a_strong_source_that_jumps_keeps_its_id():
    truth = np.r_[np.zeros(30), 4.0 * np.arange(1, 10)]
    assert ids(follow([seen(angle, 1000, 0.1) for angle in truth])) == {1}


def test_a_track_keeps_the_bias_that_smoothing_cannot_remove():
    rng = np.random.default_rng(0)

    def stated(bias_var):
        windows = [seen(rng.normal(), 50, 1.0, bias_var + rng.normal()) for _ in range(300)]
        return follow(windows)[-1][0].std_deg

    assert stated(0.0) < 0.3
    assert stated(0.64) == pytest.approx(0.8, abs=0.15)


def test_a_track_is_not_reported_while_it_coasts_through_an_ignored_sector():
    spec = radio(estimator=EstimatorSettings(ignore_deg=((0, 3),)))
    truth = np.arange(-10.25, 10, 0.5)
    history = follow([[] if 0 < angle < 3 else seen(angle, 100, 0.05) for angle in truth], spec)
    assert ids(history) == {1}
    assert [bool(tracks) for tracks in history] == [not 0 < angle < 3 for angle in truth]
