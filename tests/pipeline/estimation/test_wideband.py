"""Wideband streams, on waves that are delayed exactly and know nothing of bins."""

import numpy as np
import pytest
from scipy.signal import resample_poly

from pipeline import EstimatorSettings, LinearArray, Pipeline, StreamSpec
from tests.support.waves import noise, sound

RATE_HZ, SAMPLES = 16_000, 32_000


def microphones(count=8, spacing_m=0.04, band_hz=(300, 4000), **settings):
    array = LinearArray.uniform(count, spacing_m, 343.0)
    estimator = EstimatorSettings(**settings)
    return StreamSpec(array, None, None, RATE_HZ, True, band_hz=band_hz, estimator=estimator)


def hiss(rng, spec):
    return rng.standard_normal((SAMPLES, spec.array.sensors))


def voice(rng, pitch_hz):
    """Syllables of a gliding harmonic sound."""
    time_s = np.arange(SAMPLES) / RATE_HZ
    turns = np.cumsum(pitch_hz * (1 + 0.1 * np.sin(2 * np.pi * 1.3 * time_s))) / RATE_HZ
    tones = sum(np.cos(2 * np.pi * (n * turns + rng.random())) / n for n in range(2, 24))
    tones *= np.maximum(np.sin(2 * np.pi * (4 * time_s + rng.random())), 0)
    return tones / tones.std()


def diffuse(rng, spec):
    """Brown noise from all around."""
    shape = 1 / (np.fft.rfftfreq(SAMPLES, 1 / RATE_HZ) + 200)
    waves = sum(
        sound(np.fft.irfft(np.fft.rfft(rng.standard_normal(SAMPLES)) * shape), spec, angle)
        for angle in np.degrees(np.arcsin(np.linspace(-0.99, 0.99, 60)))
    )
    return waves / waves.std()


def angles(items):
    return [item.angle_deg for item in sorted(items, key=lambda item: item.angle_deg)]


def assert_tracked(spec, samples, truth_deg, within_deg):
    results = Pipeline(spec).run(samples)
    assert {result.estimate.solver.status for result in results} == {"solved"}
    for result in results[-6:]:
        assert angles(result.tracks) == pytest.approx(truth_deg, abs=within_deg)
    assert len({track.id for result in results for track in result.tracks}) == len(truth_deg)
    return [result.estimate for result in results]


@pytest.mark.parametrize(
    ("spec", "truth_deg"),
    [
        (microphones(), [-40, 0, 25]),
        (microphones(2, 0.08, None), [35]),
        (microphones(4, 0.05), [-30, 20]),
        (microphones(6, 0.2), [-50, 10]),
        (microphones(6, 0.15, (2000, 7000)), [62]),
        (microphones(32, 0.04, (500, 2500)), [5, 12]),
        (microphones(8, 0.04, (1000, 1250)), [-15]),
    ],
    ids=["three", "pair", "four", "mostly-aliased", "all-aliased", "long", "narrow-band"],
)
def test_noise_sources_are_counted_and_placed(spec, truth_deg):
    rng = np.random.default_rng(1)
    waves = sum(sound(rng.standard_normal(SAMPLES), spec, angle) for angle in truth_deg)
    assert_tracked(spec, waves + 0.3 * hiss(rng, spec), truth_deg, 1.5)


def test_powers_noise_and_errors_are_those_of_the_scene():
    spec, rng = microphones(), np.random.default_rng(2)
    waves = 3 * sound(rng.standard_normal(SAMPLES), spec, -30) + sound(
        hiss(rng, spec)[:, 0], spec, 20
    )
    estimates = assert_tracked(spec, waves + 0.5 * hiss(rng, spec), [-30, 20], 0.5)
    in_band = 3700 / 8000
    table = np.array([estimate.detections for estimate in estimates])
    assert table[..., 2].mean(axis=0) == pytest.approx(10 * np.log10([9 * in_band, in_band]), abs=1)
    assert np.mean([e.noise_var for e in estimates]) == pytest.approx(0.25 * in_band, rel=0.2)
    assert 0.4 < np.std((table[..., 0] - [-30, 20]) / table[..., 1]) < 2


@pytest.mark.parametrize("seed", range(3))
def test_two_voices_in_diffuse_noise(seed):
    spec, rng = microphones(), np.random.default_rng(seed)
    voices = sound(voice(rng, 110), spec, -25) + sound(voice(rng, 170), spec, 30)
    assert_tracked(spec, voices + 0.3 * diffuse(rng, spec) + 0.01 * hiss(rng, spec), [-25, 30], 1.5)


@pytest.mark.parametrize("delay_s", [0.0003, 0.002, 0.006])
def test_a_source_and_its_strong_reflection_are_one_track(delay_s):
    spec, rng = microphones(12), np.random.default_rng(3)
    signal = rng.standard_normal(SAMPLES)
    echo = 0.7 * sound(np.roll(signal, round(delay_s * RATE_HZ)), spec, -20)
    assert_tracked(spec, sound(signal, spec, 20) + echo + 0.1 * hiss(rng, spec), [20], 1.0)


def test_a_steady_source_below_the_noise_is_found():
    spec, rng = microphones(), np.random.default_rng(4)
    assert_tracked(spec, 0.42 * sound(hiss(rng, spec)[:, 0], spec, 30) + hiss(rng, spec), [30], 1.5)


@pytest.mark.parametrize("hertz", [440.0, 1000.0, 2718.0])
def test_a_pure_tone_is_one_source(hertz):
    spec, rng = microphones(), np.random.default_rng(5)
    tone = sound(np.cos(2 * np.pi * hertz * np.arange(SAMPLES) / RATE_HZ), spec, -35)
    assert_tracked(spec, tone + 0.03 * hiss(rng, spec), [-35], 2.0)


def test_a_source_with_no_noise_at_all():
    spec = microphones()
    assert_tracked(
        spec, sound(np.random.default_rng(6).standard_normal(SAMPLES), spec, 10), [10], 0.1
    )


@pytest.mark.parametrize("count", [2, 4, 16])
@pytest.mark.parametrize("field", [hiss, diffuse])
def test_noise_alone_makes_no_track(count, field):
    spec, rng = microphones(count), np.random.default_rng(7)
    assert_tracked(spec, field(rng, spec) + 0.01 * hiss(rng, spec), [], 0)


@pytest.mark.parametrize("count", [0, 1, 3])
def test_a_given_count_and_noise_level_are_obeyed(count):
    spec, rng = microphones(sources=count, noise_var=0.01), np.random.default_rng(8)
    waves = 2 * sound(hiss(rng, spec)[:, 0], spec, 40) + sound(hiss(rng, spec)[:, 0], spec, -10)
    for estimate, _ in Pipeline(spec).run((waves + 0.1 * hiss(rng, spec))[:12_000]):
        assert len(estimate.detections) == count
        assert estimate.noise_var == pytest.approx(0.01)
        assert count == 0 or np.abs(np.subtract(angles(estimate.detections), 40)).min() < 1


def test_scale_changes_no_angle():
    spec, rng = microphones(), np.random.default_rng(9)
    samples = (sound(voice(rng, 130), spec, 15) + 0.1 * hiss(rng, spec))[:12_000]
    plain, tiny = (Pipeline(spec).run(scale * samples) for scale in (1.0, 1e-30))
    for one, other in zip(plain, tiny, strict=True):
        assert len(one.estimate.detections) == 1
        assert angles(other.estimate.detections) == pytest.approx(angles(one.estimate.detections))


def test_sonar_baseband_is_wideband_too():
    array = LinearArray.uniform(12, 0.075, 1500.0)
    spec = StreamSpec(array, sample_rate_hz=4e3, centre_hz=8e3, band_hz=(6500, 9500))
    rng, hertz = np.random.default_rng(10), 8e3 + np.fft.fftfreq(8000, 1 / 4e3)
    samples = 0.3 * noise(rng, 8000, 12)
    for angle in (-20, 33):
        turns = np.outer(hertz, array.positions) * np.sin(np.radians(angle)) / 1500
        samples += np.fft.ifft(
            noise(rng, 8000, 1) * np.exp(2j * np.pi * turns), axis=0, norm="ortho"
        )
    assert spec.plan.wideband
    assert_tracked(spec, samples, [-20, 33], 0.3)


def test_the_images_that_upsampling_leaves_make_no_source():
    spec, rng = microphones(4, 0.05), np.random.default_rng(11)
    samples = sound(voice(rng, 120), spec, 35) + 0.01 * hiss(rng, spec)
    wide = StreamSpec(spec.array, sample_rate_hz=48_000, real=True, band_hz=(100, 20_000))
    assert_tracked(wide, resample_poly(samples, 3, 1), [35], 1.0)


def test_floor_and_ceiling_together_make_no_second_track():
    """Two reflections from one bearing split their coherence between two delays."""
    spec, rng = microphones(6, band_hz=(300, 7500)), np.random.default_rng(12)
    signal = rng.standard_normal(SAMPLES)
    echoes = 0.45 * (np.roll(signal, 67) + np.roll(signal, 83) + np.roll(signal, 140))
    samples = sound(signal, spec, 25) + sound(echoes, spec, 10) + 0.1 * hiss(rng, spec)
    results = Pipeline(spec).run(samples)
    assert {len(result.tracks) for result in results[8:]} == {1}
    assert results[-1].tracks[0].angle_deg == pytest.approx(24, abs=3)
