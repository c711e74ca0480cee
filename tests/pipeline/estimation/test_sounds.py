"""Real signals, from samples to tracks: claps, faint talkers, fans, birds and whistles."""

from collections import Counter

import numpy as np
import pytest
from scipy.signal import lfilter

from pipeline import EstimatorSettings, LinearArray, Pipeline, ProblemWarning, StreamSpec
from tests.support.waves import diffuse_sound, narrowband, noise, sound, syllables

RATE_HZ = 16_000


def microphones(count=4, spacing_m=0.045, rate_hz=RATE_HZ, **settings):
    array, chosen = LinearArray.uniform(count, spacing_m, 343.0), EstimatorSettings(**settings)
    return StreamSpec(array, sample_rate_hz=rate_hz, real=True, estimator=chosen)


def run(spec, samples, hiss, rng):
    return Pipeline(spec).run(samples + hiss * rng.standard_normal(samples.shape))


def assert_held(results, angles_deg, within_deg):
    """Over the last two thirds: one id on each source nearly always, and no other."""
    late = results[len(results) // 3 :]
    for angle in angles_deg:
        near = [t.id for _, tracks in late for t in tracks if abs(t.angle_deg - angle) < within_deg]
        assert max(Counter(near).values(), default=0) >= 0.9 * len(late)
    assert max(len(tracks) for _, tracks in late) == len(angles_deg)
    assert not any(estimate.span.flags for estimate, _ in results)


def claps(rng, times_s, seconds):
    signal = np.zeros(seconds * RATE_HZ)
    for time_s in times_s:
        signal[round(time_s * RATE_HZ) :][:200] = rng.standard_normal(200) * np.linspace(1, 0, 200)
    return signal


def heard(results):
    """Each track's id and angle, in the windows that had a detection of it."""
    return [(t.id, round(t.angle_deg)) for _, tracks in results for t in tracks if not t.coasting]


def test_one_clap_is_a_track_at_once_and_not_for_long():
    spec, rng = microphones(), np.random.default_rng(0)
    results = run(spec, sound(claps(rng, [1.0], 3), spec, -30), 0.003, rng)
    first = next(result for result in results if result.estimate.detections)
    assert heard([first]) == [(1, -30)]
    assert not results[-1].tracks


def test_two_sources_that_take_turns_keep_their_ids_once_their_rhythms_have_shown():
    spec, rng = microphones(), np.random.default_rng(1)
    left, right = claps(rng, np.arange(0.5, 9, 2), 10), claps(rng, np.arange(1.4, 9, 2), 10)
    results = run(spec, sound(left, spec, 10) + sound(right, spec, 28), 0.003, rng)
    assert sorted(set(heard(results))) == [(1, 10), (2, 28), (3, 10), (4, 28)]


@pytest.mark.parametrize("period_s", [0.4, 3.0])
def test_a_radio_tag_keeps_its_id_and_its_place_between_pulses(period_s):
    rng, time_s = np.random.default_rng(2), np.arange(round(6 * period_s * 8000)) / 8000
    pulses = 3 * np.exp(2j * np.pi * 900 * time_s) * ((time_s - 0.1) % period_s < 0.01)
    samples = narrowband(pulses, np.arange(4) / 2, -35) + noise(rng, len(pulses), 4)
    results = Pipeline(StreamSpec(LinearArray.uniform(4), sample_rate_hz=8000)).run(samples)
    late = [tracks for estimate, tracks in results if estimate.span.time_s > period_s + 0.12]
    assert {tuple(track.id for track in tracks) for tracks in late} == {(2,)}
    assert max(abs(track.angle_deg + 35) for (track,) in late) < 4


@pytest.mark.parametrize("seed", range(2))
def test_a_talker_below_the_noise_is_held(seed):
    spec, rng = microphones(), np.random.default_rng(seed)
    talker = sound(syllables(rng, 6 * RATE_HZ, RATE_HZ, 150), spec, -25)
    assert_held(run(spec, talker, 1.2, rng), [-25], 6)


@pytest.mark.parametrize("seed", range(2))
def test_a_talker_straight_ahead_of_two_microphones_in_diffuse_noise(seed):
    spec, rng = microphones(2, 0.065), np.random.default_rng(seed)
    talker = sound(syllables(rng, 6 * RATE_HZ, RATE_HZ, 170), spec, 0)
    assert_held(run(spec, talker + diffuse_sound(rng, len(talker), spec), 0.03, rng), [0], 6)


def fan_and_talker(spec, rng):
    whir = lfilter([1], [1, -0.85], rng.standard_normal(6 * RATE_HZ))
    talker = syllables(rng, len(whir), RATE_HZ, 130)
    return 2 * sound(whir / whir.std(), spec, 30) + sound(talker, spec, -20)


def test_a_louder_fan_hides_no_talker():
    spec, rng = microphones(), np.random.default_rng(3)
    samples = fan_and_talker(spec, rng) + 0.3 * diffuse_sound(rng, 6 * RATE_HZ, spec)
    assert_held(run(spec, samples, 0.03, rng), [-20, 30], 4)


def test_an_ignored_fan_makes_no_track():
    spec, rng = microphones(ignore_deg=((20, 40),)), np.random.default_rng(3)
    assert_held(run(spec, fan_and_talker(spec, rng), 0.03, rng), [-20], 4)


def test_diffuse_bangs_make_no_track():
    spec, rng = microphones(), np.random.default_rng(4)
    loudness = 1 + 6 * (np.arange(6 * RATE_HZ) % 11_000 < 2500)
    samples = diffuse_sound(rng, len(loudness), spec) * loudness[:, None]
    assert not any(tracks for _, tracks in run(spec, samples, 0.3, rng))


def test_birdsong_above_the_aliasing_limit_needs_no_band():
    spec, rng = microphones(rate_hz=44_100), np.random.default_rng(5)
    phase = np.arange(2 * 44_100) / 44_100 % 0.2
    song = (
        np.sin(2 * np.pi * (10_000 * phase - 20_000 * phase**2)) * np.sin(np.pi * phase / 0.2) ** 8
    )
    assert_held(run(spec, sound(song, spec, -50), 0.02, rng), [-50], 2)


def test_speech_on_a_pair_one_metre_apart_needs_no_band():
    spec, rng = microphones(2, 1.0), np.random.default_rng(6)
    talker = sound(syllables(rng, 3 * RATE_HZ, RATE_HZ, 120), spec, 40)
    assert_held(run(spec, talker, 0.05, rng), [40], 0.5)


def test_a_whistle_with_two_directions_says_so():
    spec, rng = microphones(), np.random.default_rng(7)
    whistle = sound(np.sin(2 * np.pi * 6000 * np.arange(RATE_HZ) / RATE_HZ), spec, 55)
    with pytest.warns(ProblemWarning, match="several directions"):
        estimate, (track,) = run(spec, whistle, 0.1, rng)[-1]
    alias_deg = np.degrees(np.arcsin(np.sin(np.radians(55)) - 343 / 6000 / 0.045))
    assert "ambiguous-direction" in estimate.span.flags
    assert track.angle_deg == pytest.approx(alias_deg, abs=2)
    assert abs(track.angle_deg - 55) < 2 * track.std_deg


def test_the_error_of_mismatched_microphones_is_stated():
    covered = []
    for seed in range(12):
        spec, rng = microphones(6), np.random.default_rng(seed)
        errors = np.exp(0.2 * rng.normal(size=6) + 0.15j * rng.normal(size=6))
        spectra = np.fft.rfft(sound(rng.standard_normal(RATE_HZ), spec, 20), axis=0) * errors
        (track,) = run(spec, np.fft.irfft(spectra, axis=0), 0.1, rng)[-1].tracks
        covered.append(abs(track.angle_deg - 20) < 2 * track.std_deg < 10)
    assert sum(covered) >= 11


def test_a_bang_does_not_deafen_the_tracker():
    spec, rng = microphones(), np.random.default_rng(8)
    bang = 300 * sound(claps(rng, [0.5], 5), spec, 40)
    talker = sound(syllables(rng, 5 * RATE_HZ, RATE_HZ, 140), spec, -10)
    talker[:RATE_HZ] = 0
    assert [round(track.angle_deg) for track in run(spec, bang + talker, 0.03, rng)[-8].tracks] == [
        -10
    ]


@pytest.mark.parametrize("frequencies_hz", [[300], [100, 200, 300, 400]])
def test_a_low_tone_or_a_hum_on_a_wide_array_needs_no_band(frequencies_hz):
    spec, rng = microphones(4, 0.2), np.random.default_rng(9)
    time_s = np.arange(3 * RATE_HZ) / RATE_HZ
    hum = sum(np.sin(2 * np.pi * hz * time_s + hz) for hz in frequencies_hz)
    assert_held(run(spec, sound(hum, spec, 45), 0.1, rng), [45], 4)


def test_a_quiet_clapper_between_a_loud_one_s_claps_makes_a_track():
    spec, rng = microphones(), np.random.default_rng(10)
    times_s = np.array([0.7, 1.9, 2.8, 4.1, 5.2])
    loud, quiet = claps(rng, times_s, 7), 0.03 * claps(rng, times_s + 0.5, 7)
    results = run(spec, sound(loud, spec, -30) + sound(quiet, spec, 30), 0.0003, rng)
    assert {angle for _, angle in heard(results)} == {-30, 30}


def test_two_tags_within_a_beam_do_not_share_a_track():
    rng, time_s = np.random.default_rng(11), np.arange(12 * 8000) / 8000
    samples = noise(rng, len(time_s), 5)
    for angle, first_s, period_s in (25, 0.2, 1.5), (37, 0.8, 1.1):  # never at one time
        pulses = 10 * np.exp(2j * np.pi * 900 * time_s) * ((time_s - first_s) % period_s < 0.02)
        samples += narrowband(pulses, np.arange(5) / 2, angle)
    results = Pipeline(StreamSpec(LinearArray.uniform(5), sample_rate_hz=8000)).run(samples)
    left = {number for number, angle in heard(results) if abs(angle - 25) <= 2}
    right = {number for number, angle in heard(results) if abs(angle - 37) <= 2}
    assert left and right and not left & right
    assert len(left | right) <= 4
