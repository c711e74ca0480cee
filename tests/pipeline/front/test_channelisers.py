import numpy as np
import pytest
from scipy.signal import ShortTimeFFT, get_window

from pipeline.array.geometry import LinearArray
from pipeline.front.onsets import emphasise_onsets
from pipeline.spec import StreamSpec
from tests.support.waves import (
    beam_peak_deg,
    narrowband,
    noise,
    power_per_sample,
    sound,
    windows_of,
)

ULA = LinearArray.uniform(5)
MICROPHONES = LinearArray((0.11, -0.1, 0.03, 0.07), 343.0)


def tone(frequency, length):
    return np.exp(2j * np.pi * frequency * np.arange(length))


@pytest.mark.parametrize("offset_hz", [0, 3e3, 12e3, 50e3, -80e3])
def test_a_channel_holds_its_own_source_and_no_other(offset_hz):
    rate, centre, width, length = 250e3, 433e6, 25e3, 6000
    band = (centre + offset_hz - width / 2, centre + offset_hz + width / 2)
    array = LinearArray.uniform(5, 0.3, 3e8)
    spec = StreamSpec(array, 400, 400, rate, centre_hz=centre, band_hz=band)
    rng = np.random.default_rng(1)
    wavelengths = np.array(array.positions) * (centre + offset_hz) / 3e8
    samples = narrowband(tone((offset_hz + 1e3) / rate, length), wavelengths, 25)
    samples += 1000 * narrowband(tone((offset_hz + 0.56 * width) / rate, length), wavelengths, -40)
    samples += 1000 * noise(rng, 5) + 0.3 * noise(rng, length, 5)
    (window,) = windows_of(spec, samples)
    values = np.linalg.eigvalsh(window.covariance[0]) / window.snapshots
    assert beam_peak_deg(window, spec) == pytest.approx(25, abs=0.3)
    assert values[-1] == pytest.approx(5, rel=0.05)
    assert values[-2] < 1.7 * values[0]
    assert window.wavenumbers == pytest.approx([(centre + offset_hz) / 3e8], rel=1e-12)


@pytest.mark.parametrize(
    "spec",
    [
        StreamSpec(ULA, 12, 50, 1e3, band_hz=(100, 460)),
        StreamSpec(ULA, 4, 50, 1e3, band_hz=(-200, 330)),
        StreamSpec(ULA, 10, 20, 1e3, real=True, frequency_hz=300),
        StreamSpec(MICROPHONES, 8, 9, 8e3, real=True, band_hz=(1990, 2010), frame=16),
    ],
    ids=["channel", "channel-with-dc", "tone", "wideband"],
)
def test_independent_snapshots_predict_how_noise_power_varies(spec):
    samples = noise(np.random.default_rng(2), 2000 * spec.plan.hop_samples, spec.array.sensors)
    windows = windows_of(spec, samples.real if spec.real else samples)
    powers = np.array([window.covariance[0].trace().real for window in windows])
    worth = powers.mean() ** 2 / powers.var() / spec.array.sensors
    assert worth == pytest.approx(windows[0].independent, rel=0.1)


@pytest.mark.parametrize("band_hz", [None, (1100, 1300)])
@pytest.mark.parametrize("array", [MICROPHONES, ULA], ids=["metres", "wavelengths"])
def test_a_real_tone_has_its_angle_and_power(array, band_hz):
    spec = StreamSpec(array, sample_rate_hz=8e3, real=True, frequency_hz=1234, band_hz=band_hz)
    wavelengths = np.array(array.positions) * (1234 / 343 if array.speed_m_s else 1)
    samples = narrowband(2 * tone(1234 / 8e3, 5000), wavelengths, -33).real + 50
    samples += narrowband(100 * tone(2000 / 8e3, 5000), wavelengths, 10).real
    window = windows_of(spec, samples)[0]
    assert beam_peak_deg(window, spec) == pytest.approx(-33, abs=0.1)
    assert power_per_sample(window) == pytest.approx(2, rel=1e-3)


@pytest.mark.parametrize("angle_deg", [-50, 20])
@pytest.mark.parametrize("rate_hz", [8e3, 44.1e3])
def test_sound_has_its_angle_and_its_power_in_the_band(rate_hz, angle_deg):
    spec = StreamSpec(MICROPHONES, 100, None, rate_hz, real=True, band_hz=(500, 3500))
    signal = np.random.default_rng(3).standard_normal(spec.plan.window_samples)
    (window,) = windows_of(spec, sound(signal, spec, angle_deg))
    assert beam_peak_deg(window, spec) == pytest.approx(angle_deg, abs=0.2)
    assert power_per_sample(window) == pytest.approx(3000 / (rate_hz / 2), rel=0.05)


def test_wideband_covariances_match_scipy():
    spec = StreamSpec(MICROPHONES, 9, None, 8e3, real=True, band_hz=(1000, 2000), frame=64)
    samples = np.random.default_rng(4).standard_normal((320, 4))
    transform = ShortTimeFFT(get_window("hann", 64), 32, 8e3, scale_to="psd")
    y = transform.stft(samples.T, p0=1, p1=10)[:, 8:17] * np.sqrt(2 * transform.delta_f)
    (window,) = windows_of(spec, samples)
    y = emphasise_onsets(y.T.copy())
    np.testing.assert_allclose(window.covariance, np.einsum("lbm,lbn->bmn", y, y.conj()))
    np.testing.assert_allclose(window.wavenumbers, transform.f[8:17] / 343)


def test_sonar_baseband_is_wideband():
    array = LinearArray.uniform(8, 0.05, 1500.0)
    spec = StreamSpec(array, 30, None, 8e3, centre_hz=10e3, band_hz=(7e3, 12e3))
    rng, length = np.random.default_rng(5), spec.plan.window_samples
    lead_s = np.array(array.positions) * np.sin(np.radians(40)) / 1500
    turns = np.outer(10e3 + np.fft.fftfreq(length, 1 / 8e3), lead_s)
    samples = np.fft.ifft(noise(rng, length, 1) * np.exp(2j * np.pi * turns), axis=0, norm="ortho")
    (window,) = windows_of(spec, samples + 100 * noise(rng, 8))
    assert spec.plan.wideband
    assert beam_peak_deg(window, spec) == pytest.approx(40, abs=0.1)
    assert power_per_sample(window) == pytest.approx(5 / 8, rel=0.05)


@pytest.mark.parametrize(
    "spec",
    [
        StreamSpec(MICROPHONES, sample_rate_hz=8e3, real=True),
        StreamSpec(ULA, sample_rate_hz=8e3, band_hz=(-500, 500)),
        StreamSpec(ULA, sample_rate_hz=8e3, band_hz=(1000, 2000)),
    ],
)
def test_an_offset_alone_is_silence(spec):
    window = windows_of(spec, np.full((3000, spec.array.sensors), 0.37))[0]
    assert not window.covariance.any()
