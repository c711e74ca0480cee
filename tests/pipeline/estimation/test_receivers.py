"""Narrowband sources on real receivers: unequal gains, phases and noise."""

import numpy as np
import pytest
from scipy.signal import firwin, lfilter

from pipeline import EstimatorSettings, LinearArray, Pipeline, StreamSpec
from tests.support.waves import narrowband, noise

pytestmark = pytest.mark.filterwarnings("ignore::pipeline.problems.ProblemWarning")


def half_waves(sensors):
    return np.arange(sensors) / 2


def waves(rng, sensors, length, angles_deg, snr_db):
    return sum(
        narrowband(10 ** (level / 20) * noise(rng, length), half_waves(sensors), angle)
        for angle, level in zip(angles_deg, snr_db, strict=True)
    )


def levels(rng, sensors, spread_db):
    return 10 ** (spread_db * rng.normal(size=sensors) / 20)


def errors(rng, sensors, gain_db, phase_deg):
    phases = np.radians(phase_deg) * rng.normal(size=sensors)
    return levels(rng, sensors, gain_db) * np.exp(1j * phases)


def run(samples, window, **settings):
    array = LinearArray.uniform(samples.shape[1])
    spec = StreamSpec(array, window, window, estimator=EstimatorSettings(**settings))
    return Pipeline(spec).run(samples)


def just(items, angles_deg, within_deg):
    found = sorted(item.angle_deg for item in items)
    return len(found) == len(angles_deg) and np.allclose(found, angles_deg, atol=within_deg)


@pytest.mark.parametrize("sensors", [3, 4, 6, 12])
@pytest.mark.parametrize("snr_db", [-5, 15, 50])
def test_one_source_is_one_track_at_any_strength_and_its_error_is_stated(sensors, snr_db):
    alone, covered = [], []
    for seed in range(30):
        rng = np.random.default_rng(seed)
        angle = rng.uniform(-40, 40)
        samples = waves(rng, sensors, 4 * 512, [angle], [snr_db]) * errors(rng, sensors, 1.5, 12)
        samples += noise(rng, *samples.shape) * levels(rng, sensors, 1)
        estimate, tracks = run(samples, 512)[-1]
        alone.append(just(tracks, [angle], 12))
        for item in (*estimate.detections[:1], *tracks[:1]) * alone[-1]:
            covered.append(abs(item.angle_deg - angle) < 2 * item.std_deg)
    assert np.mean(alone) >= 0.9
    assert np.mean(covered) >= 0.85


def test_a_track_states_a_bias_too_small_to_show_in_one_window():
    covered = []
    for seed in range(20):
        rng = np.random.default_rng(seed)
        samples = waves(rng, 8, 200 * 64, [20], [0]) * errors(rng, 8, 0.5, 6)
        (track,) = run(samples + noise(rng, *samples.shape), 64)[-1].tracks
        covered.append(abs(track.angle_deg - 20) < 2 * track.std_deg)
    assert np.mean(covered) >= 0.85


@pytest.mark.parametrize("seed", range(4))
def test_gains_many_decibels_apart_hide_nothing(seed):
    rng = np.random.default_rng(seed)
    samples = waves(rng, 6, 2048, [-15], [10]) + noise(rng, 2048, 6)
    for estimate, _ in run(samples * errors(rng, 6, 6, 3), 512):
        assert just(estimate.detections, [-15], 1.5)


@pytest.mark.parametrize("seed", range(4))
def test_a_weak_source_beside_a_strong_one_on_an_imperfect_array(seed):
    rng = np.random.default_rng(seed)
    samples = waves(rng, 8, 4096, [-25, 20], [35, -5]) * errors(rng, 8, 1, 10)
    samples += noise(rng, *samples.shape) * levels(rng, 8, 1)
    for estimate, _ in run(samples, 1024):
        assert just(estimate.detections, [-25, 20], 2.5)
        assert [each.snr_db for each in estimate.detections] == pytest.approx([35, -5], abs=2)


@pytest.mark.parametrize(("window", "snr_db"), [(128, -7), (2048, -13), (32768, -19)])
def test_a_window_sixteen_times_longer_finds_a_source_6_db_fainter(window, snr_db):
    rng, floors = np.random.default_rng(window), 10 ** (np.array([2, -2, 0, 1, -1]) / 20)
    samples = waves(rng, 5, 6 * window, [25], [snr_db]) + noise(rng, 6 * window, 5) * floors
    assert all(just(estimate.detections, [25], 6) for estimate, _ in run(samples, window))


def test_quiet_channels_count_for_more():
    """The bound is that of weighted least squares, which is far below the unweighted one."""
    rng, floors = np.random.default_rng(0), np.array([1, 1, 1, 1, 1, 1, 10.0, 1])
    samples = waves(rng, 8, 100 * 256, [0], [0]) + noise(rng, 100 * 256, 8) * floors
    found = [estimate for estimate, _ in run(samples, 256)]
    weights = floors**-2
    spread = weights @ (np.arange(8) - np.average(np.arange(8), weights=weights)) ** 2
    bound_deg = np.degrees(np.sqrt((1 + 1 / weights.sum()) / (2 * 256 * spread)) / np.pi)
    angles = [detection.angle_deg for estimate in found for detection in estimate.detections]
    assert len(angles) == 100
    assert np.sqrt(np.mean(np.square(angles))) == pytest.approx(bound_deg, rel=0.2)


def test_a_channel_that_turns_noisy_is_followed_at_once():
    rng = np.random.default_rng(0)
    hiss = noise(rng, 20 * 512, 8)
    hiss[10 * 512 :, 3] *= 4
    results = run(waves(rng, 8, len(hiss), [-20, 30], [5, 5]) + hiss, 512)
    assert all(just(estimate.detections, [-20, 30], 0.5) for estimate, _ in results)
    assert results[-1].estimate.noise_var == pytest.approx((7 + 16) / 8, rel=0.1)


@pytest.mark.parametrize(("sensors", "window"), [(2, 64), (4, 1), (5, 1024), (8, 16)])
@pytest.mark.parametrize("spread_db", [0, 4])
def test_false_alarms_are_as_asked_and_make_no_track(sensors, window, spread_db):
    rng = np.random.default_rng(sensors)
    samples = noise(rng, 1000 * window, sensors) * levels(rng, sensors, spread_db)
    results = run(samples, window, false_alarm=0.02)
    assert 0.002 < np.mean([bool(estimate.detections) for estimate, _ in results]) < 0.04
    assert not any(tracks for _, tracks in run(samples[: 400 * window], window))


def test_oversampled_noise_makes_no_lasting_track():
    samples = lfilter(firwin(64, 0.1), 1, noise(np.random.default_rng(0), 150 * 512, 4), axis=0)
    assert np.mean([bool(tracks) for _, tracks in run(samples, 512)]) < 0.1


def test_two_targets_in_single_snapshots_of_four_elements_wherever_they_are():
    """One snapshot cannot measure its noise, but many unrelated ones can."""
    rng = np.random.default_rng(0)
    truth = rng.uniform([-50, 10], [-20, 50], (150, 2))
    atoms = np.exp(2j * np.pi * np.sin(np.radians(truth))[..., None] * half_waves(4))
    samples = (30 * np.exp(2j * np.pi * rng.random((150, 2, 1))) * atoms).sum(axis=1)
    results = run(samples + noise(rng, 150, 4), 1)
    right = [just(r.estimate.detections, t, 4) for r, t in zip(results, truth, strict=True)]
    assert np.mean(right[20:]) > 0.85


@pytest.mark.parametrize("window", [1, 64])
def test_no_detections_cancel_one_another(window):
    """A wavefront with a taper and a bend, which a derivative of a plane wave would follow."""
    rng, along = np.random.default_rng(0), np.linspace(-1, 1, 32)
    front = (0.3 + along) * np.exp(1j * (along**2 + 20 * along))
    samples = np.outer(np.exp(2j * np.pi * rng.random(20 * window)), front)
    input_db = 10 * np.log10(np.mean(np.abs(front) ** 2))
    for estimate, _ in run(samples + 0.01 * noise(rng, *samples.shape), window):
        assert max(each.power_db for each in estimate.detections) < input_db + 2


def test_a_waveform_that_fits_no_direction_is_flagged_and_not_hidden():
    rng = np.random.default_rng(3)
    scrambled = waves(rng, 16, 8 * 256, [10], [20]) * np.exp(2j * np.pi * rng.random(16))
    estimate, _ = run(scrambled + noise(rng, *scrambled.shape), 256)[-1]
    assert "no-direction" in estimate.span.flags
    assert min(each.std_deg for each in estimate.detections) > 1


def test_an_ignored_source_is_left_out_and_biases_no_other():
    rng = np.random.default_rng(0)
    samples = waves(rng, 8, 20 * 64, [-5, 10], [30, 5]) + noise(rng, 20 * 64, 8)
    for estimate, tracks in run(samples, 64, ignore_deg=((-15, 0),)):
        assert just(estimate.detections, [10], 1) and just(tracks, [10], 1)


@pytest.mark.parametrize("sensors, snr_db", [(4, 40), (8, 30), (16, 10)])
def test_a_strong_source_that_moves_within_the_window_is_not_split(sensors, snr_db):
    counts = []
    for seed in range(6):
        rng, length = np.random.default_rng(seed), 40 * 256
        steering = LinearArray.uniform(sensors).steering(np.linspace(-14, 14, length)).T
        carrier = 10 ** (snr_db / 20) * np.exp(0.3j * np.arange(length))
        samples = carrier[:, None] * steering * errors(rng, sensors, 1, 10)
        results = run(samples + noise(rng, length, sensors), 256)
        counts += [len(estimate.detections) for estimate, _ in results]
    assert np.mean(np.equal(counts, 1)) >= 0.99
