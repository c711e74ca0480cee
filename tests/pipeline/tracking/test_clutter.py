"""Noise that is not as the estimator assumes, through the whole chain."""

import warnings

import numpy as np
import pytest

from pipeline import EstimatorSettings, LinearArray, Pipeline, StreamSpec
from tests.support.waves import narrowband, noise

WINDOW, HOPS = 128, 300
TIME_HOPS = np.arange(HOPS * WINDOW // 2) / (WINDOW // 2)


def run(samples, **settings):
    spec = StreamSpec(LinearArray.uniform(samples.shape[1]), WINDOW, **settings)
    with warnings.catch_warnings(action="ignore"):
        return Pipeline(spec).run(samples)


def hiss(rng, sensors, impulses=0.0, size=10):
    samples = noise(rng, len(TIME_HOPS), sensors)
    return samples * np.where(rng.random((len(samples), 1)) < impulses, size, 1)


def wave(rng, amplitude, sensors, angle_deg):
    return narrowband(amplitude * noise(rng, len(TIME_HOPS)), np.arange(sensors) / 2, angle_deg)


def flagged(result):
    return "clutter" in result.estimate.span.flags


@pytest.mark.parametrize("seed", range(3))
def test_impulsive_noise_makes_next_to_no_tracks(seed):
    results = run(hiss(np.random.default_rng(seed), 8, 0.01))
    assert np.mean([bool(result.estimate.detections) for result in results]) > 0.03
    assert np.mean([bool(result.tracks) for result in results]) < 0.06


@pytest.mark.parametrize(("sensors", "impulses", "size"), [(2, 0.01, 10), (4, 0.002, 40)])
def test_where_impulses_pass_for_waves_the_user_is_told(sensors, impulses, size):
    results = run(hiss(np.random.default_rng(0), sensors, impulses, size))
    assert np.mean([flagged(result) for result in results[100:]]) > 0.9


def test_sources_are_mostly_tracked_in_impulsive_noise():
    right = []
    for rng in map(np.random.default_rng, range(5)):
        pulses = wave(rng, 30 * (TIME_HOPS % 30 < 1), 8, 20)
        for _, tracks in run(hiss(rng, 8, 0.01) + wave(rng, 1, 8, -30) + pulses)[100:]:
            angles = sorted(track.angle_deg for track in tracks)
            right.append(len(angles) == 2 and np.allclose(angles, (-30, 20), atol=3))
    assert np.mean(right) > 0.65  # one stream gives 0.55 to 1, and 0.83 on average


def test_faint_tags_are_no_clutter():
    rng, angles = np.random.default_rng(0), (-45, -15, 15, 45)
    tags = [wave(rng, 0.85 * ((TIME_HOPS + 8 * k) % 32 < 1), 8, a) for k, a in enumerate(angles)]
    results = run(hiss(rng, 8) + sum(tags))
    assert [len(result.tracks) for result in results[150:]] == [4] * (len(results) - 150)
    assert not any(map(flagged, results[100:]))


def test_false_alarms_that_were_asked_for_are_no_clutter():
    results = run(hiss(np.random.default_rng(0), 8), estimator=EstimatorSettings(false_alarm=0.1))
    assert not any(map(flagged, results))
