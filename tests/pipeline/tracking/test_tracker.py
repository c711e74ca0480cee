import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from pipeline.errors import InputError
from pipeline.settings.tracker import TrackerSettings
from pipeline.tracking.tracker import Tracker
from tests.support.detections import (
    SPEECH,
    column,
    detection,
    follow,
    ids,
    observe,
    observe_pair,
    radio,
    rms,
    talker,
)

STEPS = np.arange(800.0)
PATHS = {
    "still": np.full_like(STEPS, 10),
    "steady": 0.05 * STEPS - 30,
    "zigzag": np.abs(0.15 * STEPS % 30 - 15),
    "weaving": 30 * np.sin(STEPS / 100),
}


def rng(seed=0):
    return np.random.default_rng(seed)


@pytest.mark.parametrize("std_deg", [1e-6, 0.1, 3.0])
@pytest.mark.parametrize("path", PATHS)
def test_one_id_follows_any_path_and_knows_its_error(path, std_deg):
    history = follow(radio(), observe(rng(), PATHS[path], std_deg))
    error = column(history, "angle_deg") - PATHS[path]
    assert ids(history) == {1}
    assert np.isfinite(error[3:]).all()
    assert rms(error) < (0.3 if path in ("still", "steady") else 1.1) * std_deg
    assert 0.5 < rms(error / column(history, "std_deg")) < 1.6


@pytest.mark.parametrize("rate", [320_000.0, 1000.0, 32.0, None])
def test_rates_are_per_second_or_per_sample(rate):
    history = follow(radio(rate=rate), observe(rng(), PATHS["steady"], 0.1))
    assert history[-1][0].rate_deg_s == pytest.approx(0.05 * (rate or 1) / 32, rel=0.05)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("merge_deg", "poor", "powers"),
    [(2, False, (1, 1)), (5, False, (1, 1)), (4, True, (1, 1)), (4, False, (1, 0.01))],
)
def test_crossing_tracks_keep_their_ids_and_courses(seed, merge_deg, poor, powers):
    truth = np.linspace((-30, 25), (30, -25), 400)
    history = follow(radio(), observe_pair(rng(seed), truth, 0.1, merge_deg, poor, powers))
    error = np.c_[column(history, "angle_deg", 1), column(history, "angle_deg", 2)] - truth
    assert ids(history) == {1, 2}
    assert np.abs(error[2:]).max() < 0.5


def test_a_crossing_may_last_hundreds_of_windows():
    truth = np.linspace((-6, 5), (6, -5), 3000)
    history = follow(radio(rate=320_000.0), observe_pair(rng(), truth, 0.1, 2))
    assert [(t.id, round(t.angle_deg)) for t in history[-1]] == [(1, 6), (2, -5)]


def test_three_sources_cross_at_one_point():
    truth = np.linspace((-20, 0, 20), (20, 0, -20), 400)
    noise = 0.1 * rng().normal(size=truth.shape)
    windows = [
        [detection(a) for a in (row if np.ptp(row) > 4 else row[1:2])] for row in truth + noise
    ]
    history = follow(radio(), windows)
    assert [(t.id, round(t.angle_deg)) for t in history[-1]] == [(1, 20), (2, 0), (3, -20)]


def test_assignment_is_global_and_not_nearest_first():
    pair = [detection(0, 1), detection(3, 1)]
    history = follow(radio(), [pair] * 20 + [[detection(1.8, 1), detection(5, 1)]])
    assert [track.coasting for track in history[-1]] == [False, False]


def test_a_track_coasts_through_a_fade_and_ends_soon_after_its_source():
    truth = PATHS["steady"][:200].copy()
    truth[50:60] = truth[150:] = np.nan
    history = follow(radio(), observe(rng(), truth, 0.1))
    assert ids(history) == {1}
    assert column(history, "coasting")[49:61].tolist() == [0] + [1] * 10 + [0]
    assert np.all(np.diff(column(history, "std_deg")[49:60]) > 0)
    assert not any(history[170:])


@pytest.mark.parametrize("survivor", [0, 1])
def test_of_two_close_sources_only_the_one_that_stops_ends(survivor):
    pair = [detection(10), detection(11.8)]
    history = follow(radio(), [pair] * 50 + [[pair[survivor]]] * 25)
    assert [track.id for track in history[-1]] == [survivor + 1]


def test_a_new_source_elsewhere_gets_the_next_id():
    tracker = Tracker(radio(), first_id=41)
    for k in range(80):
        tracks = tracker.update(0.032 * k, [detection(10 if k < 40 else 17)])
    assert [track.id for track in tracks] == [42]
    assert tracker.next_id == 43


def test_a_duplicate_track_is_removed():
    split = [[detection(9.6, 0.3), detection(10.4, 0.3)]] * 10
    history = follow(radio(), split + observe(rng(), np.full(40, 10.0), 0.3))
    assert [len(history[9]), len(history[-1])] == [2, 1]


def test_one_outlier_leaves_no_trace():
    windows = [[detection(10)]] * 50 + [[detection(11)]] + [[detection(10)]]
    assert follow(radio(), windows)[-1][0].angle_deg == pytest.approx(10, abs=1e-6)


def test_overlapped_windows_count_as_the_few_they_are_worth():
    truth = np.full(4000, 10.0)
    windows = observe(rng(), truth, 0.1, overlap=16)
    for seen in windows[1000:1020]:
        seen.append(detection(-40))
    history = follow(radio(hop=2), windows)
    assert ids(history) == {1}
    assert 0.5 < rms((column(history, "angle_deg") - truth) / column(history, "std_deg")) < 1.6


@pytest.mark.parametrize(("gap", "last_id"), [(5, 1), (100, 1), (10**7, 2)])
def test_time_passes_across_a_gap(gap, last_id):
    tracker = Tracker(radio())
    for k in [*range(200), *range(200 + gap, 205 + gap)]:
        angle = min(0.1 * k - 30, 50)
        tracks = tracker.update(0.032 * k, [detection(angle)])
    assert [(t.id, t.angle_deg) for t in tracks] == [(last_id, pytest.approx(angle, abs=0.01))]


def test_tracks_form_when_most_windows_are_shed():
    tracker = Tracker(radio())
    history = [tracker.update(0.032 * k, [detection(0.02 * k)]) for k in range(0, 2000, 50)]
    assert ids(history) == {1}
    assert all(history[2:])


def test_tracks_stay_in_range_at_endfire():
    truth = np.r_[np.linspace(60, 90, 60), np.full(30, np.nan)]
    angles = column(follow(radio(), observe(rng(), truth, 1.0)), "angle_deg")
    assert 89 < np.nanmax(angles) <= 90


def test_noise_that_wraps_round_endfire_makes_no_second_track():
    sines = (np.sin(np.radians(87)) + 0.002 * rng().normal(size=300) + 1) % 2 - 1
    stds = np.degrees(0.002 / np.sqrt(1 - sines**2))
    windows = [[detection(a, s)] for a, s in zip(np.degrees(np.arcsin(sines)), stds, strict=True)]
    assert (sines < 0).mean() > 0.2
    assert ids(follow(radio(), [[detection(87, 2)]] * 3 + windows)) == {1}


def test_a_talker_is_one_track_despite_pauses_turns_and_echoes():
    kept, alone, near = [], [], []
    for seed in range(30):
        truth, windows = talker(rng(seed), SPEECH.plan.hop_s)
        history = follow(SPEECH, windows)[5:]
        kept.append(ids(history) == {1})
        alone += [len(tracks) == 1 for tracks in history]
        near += [
            any(abs(track.angle_deg - angle) < 3 for track in tracks)
            for tracks, angle in zip(history, truth[5:], strict=True)
        ]
    assert np.mean(kept) >= 0.8
    assert np.mean(alone) > 0.97
    assert np.mean(near) > 0.88


def test_any_detections_give_finite_tracks_in_range():
    random = rng()
    for spec in radio(), radio(hop=1, rate=None), SPEECH:
        tracker, time_s = Tracker(replace(spec, tracker=TrackerSettings(1))), 0.0
        for _ in range(1000):
            time_s += spec.plan.hop_s * random.choice([0, 1, 1, 1, 1, 1, 3, 1e6, -2])
            stds = random.choice([0, 1e-9, 0.1, 30, np.inf, np.nan], random.integers(4))
            angles = random.choice([-90, -89, 0, 1, 2, 90], len(stds))
            tracks = tracker.update(time_s, list(map(detection, angles, stds)))
            assert np.isfinite(tracks).all()
            assert all(abs(track.angle_deg) <= 90 and track.std_deg > 0 for track in tracks)
            assert len({track.id for track in tracks}) == len(tracks)


def test_settings_fix_confirmation_and_coasting():
    spec = radio(tracker=TrackerSettings(confirm_windows=5, coast_s=0.1))
    history = follow(spec, [[detection(10)]] * 10 + [[]] * 5)
    assert [len(tracks) for tracks in history] == [0] * 4 + [1] * 9 + [0] * 2


@pytest.mark.parametrize("given", [{"confirm_windows": 0}, {"coast_s": -1}, {"coast_s": np.nan}])
def test_impossible_settings_are_refused(given):
    with pytest.raises(InputError, match="give"):
        TrackerSettings(**given)


def test_separate_sources_need_no_scipy():
    program = (
        "import sys; from tests.support.detections import *;"
        "follow(radio(), [[detection(-20), detection(15)]] * 9 + [[detection(15)]]);"
        "sys.exit('scipy.optimize' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0


def speech_tracks(windows):
    tracker = Tracker(SPEECH)
    return [tracker.update(k * SPEECH.plan.hop_s, seen) for k, seen in enumerate(windows)]


def test_a_talker_who_stops_walking_in_a_pause_is_waited_for_nearby():
    walking = [[detection(2.0 * k, 0.5)] for k in range(20)]
    tracks = speech_tracks(walking + [[]] * 12 + [[detection(42, 0.5)]] * 6)
    assert 40 < tracks[31][0].angle_deg < 52  # and not 62°, where the same pace would lead
    assert [(t.id, round(t.angle_deg)) for t in tracks[-1]] == [(1, 42)]


def test_a_brief_sound_is_forgotten_sooner_than_a_long_one():
    def lifetime(heard):
        return sum(map(bool, speech_tracks([[detection(5, 0.5)]] * heard + [[]] * 30)[heard:]))

    assert lifetime(5) <= 10 < lifetime(40) <= 14


def test_a_fan_heard_only_in_pauses_makes_no_lasting_track():
    fan, talker = [detection(40, 1.0, -30.0)], [detection(-10, 0.5)]
    tracks = speech_tracks([fan] * 10 + ([talker] * 12 + [fan] * 8) * 4)
    assert [len(tracks[9]), {len(each) for each in tracks[14:]}] == [1, {1}]
    assert {each[0].id for each in tracks[14:]} == {2}
