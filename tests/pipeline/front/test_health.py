import numpy as np
import pytest

from pipeline.array.geometry import LinearArray
from pipeline.spec import StreamSpec
from tests.support.waves import narrowband, noise, windows_of

ULA = LinearArray.uniform(8)
SPECS = {
    "short": StreamSpec(ULA, 8),
    "narrowband": StreamSpec(ULA),
    "channel": StreamSpec(ULA, sample_rate_hz=8e3, band_hz=(1000, 3000)),
    "wideband": StreamSpec(LinearArray.uniform(8, 0.04, 343.0), sample_rate_hz=8e3, real=True),
}


def scene(spec, snr_db=10, seed=0):
    rng = np.random.default_rng(seed)
    samples = narrowband(noise(rng, 3000), ULA.positions, 17)
    samples += 10 ** (-snr_db / 20) * noise(rng, 3000, 8)
    return samples.real.copy() if spec.real else samples


def verdicts(spec, samples):
    return {window.span.dead_channels for window in windows_of(spec, samples)}


@pytest.mark.parametrize("spec", SPECS.values(), ids=SPECS)
@pytest.mark.parametrize(("gain", "offset"), [(0, 0), (0, 0.7), (0, 1e4), (0, np.nan), (3e-3, 0)])
@pytest.mark.parametrize("channels", [(0,), (2, 7)])
def test_dead_channels_are_named_and_cost_nothing_else(spec, gain, offset, channels):
    samples, within = scene(spec), 1e-5 if spec.plan.wideband else 1e-12
    broken = samples.copy()
    broken[:, channels] = gain * samples[:, channels] + offset
    live = np.ix_([0], *2 * [np.setdiff1d(range(8), channels)])
    if spec.plan.wideband:  # onsets are judged on the live channels alone
        samples[:, channels] = 0
    for got, sound in zip(windows_of(spec, broken), windows_of(spec, samples), strict=True):
        assert got.span.dead_channels == channels
        assert (got.snapshots, got.span.invalid_samples) == (spec.plan.window, 0)
        assert np.isfinite(got.covariance).all()
        np.testing.assert_allclose(got.covariance[live], sound.covariance[live], atol=within)


def test_most_channels_may_be_dead():
    samples = scene(SPECS["narrowband"])
    samples[:, :5] = 0
    assert verdicts(SPECS["narrowband"], samples) == {(0, 1, 2, 3, 4)}


def test_a_channel_with_only_its_own_noise_is_dead():
    samples = scene(SPECS["narrowband"], snr_db=40)
    samples[:, 3] = 0.01 * noise(np.random.default_rng(9), 3000)
    assert verdicts(SPECS["narrowband"], samples) == {(3,)}


def test_a_channel_that_stays_nan_is_found_with_single_snapshots():
    spec = StreamSpec(ULA, 1)
    samples = scene(spec)[:20]
    samples[2, 1] = samples[10:, 5] = np.nan
    windows = windows_of(spec, samples)
    assert [w.span.seq for w in windows if w.snapshots == 0] == [2, 10, 11, 12]
    assert [w.span.dead_channels for w in windows] == 13 * [()] + 7 * [(5,)]


def test_a_channel_riddled_with_nan_does_not_cost_every_frame():
    samples = scene(SPECS["wideband"])
    samples[::50, 4] = np.nan
    window = windows_of(SPECS["wideband"], samples)[0]
    assert (window.span.dead_channels, window.snapshots) == ((4,), 15)


@pytest.mark.parametrize("window", [1, 2, 4, 16])
def test_chance_fades_are_not_dead(window):
    samples = noise(np.random.default_rng(1), 20_000, 8)
    assert verdicts(StreamSpec(ULA, window, window), samples) == {()}


@pytest.mark.parametrize("spec", SPECS.values(), ids=SPECS)
@pytest.mark.parametrize("steps", [0, 0.1, 0.2, 0.4, 1])
@pytest.mark.parametrize("carrier", [0, 20.3])
def test_coarse_quantisation_silence_and_constant_sources_are_not_dead(spec, steps, carrier):
    rng = np.random.default_rng(2)
    samples = narrowband(np.full(6000, carrier), ULA.positions, 17)
    samples = np.round(samples + steps * np.sqrt(2) * noise(rng, 6000, 8))
    assert verdicts(spec, samples.real if spec.real else samples) == {()}


@pytest.mark.parametrize("angles", [(30, -30), (0, 41.81), (10, 14), (-20, 25)])
@pytest.mark.parametrize("level", [0, 1e-3, 1e-2])
@pytest.mark.parametrize("null", [0, 3])
def test_a_null_between_coherent_sources_is_not_dead(angles, level, null):
    rng = np.random.default_rng(3)
    signal, positions = noise(rng, 1000), np.array(ULA.positions) - ULA.positions[null]
    samples = narrowband(signal, positions, angles[0]) - narrowband(signal, positions, angles[1])
    samples += level * noise(rng, 1000, 8)
    assert verdicts(SPECS["narrowband"], samples) == {()}
    if level:
        samples[:, 6] = 0
        assert verdicts(SPECS["narrowband"], samples) == {(6,)}
