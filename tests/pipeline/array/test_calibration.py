from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import fftconvolve

from pipeline.array.calibration import Calibration, measure_calibration
from pipeline.array.geometry import LinearArray
from pipeline.array.spatial import SpatialArray
from pipeline.errors import InputError
from pipeline.spec import StreamSpec
from tests.support.shapes import panel, response, solid
from tests.support.waves import beam_peak_deg, delayed, narrowband, noise, sound, windows_of

ULA = LinearArray.uniform(6)
RADIO = StreamSpec(ULA)
AUDIO = StreamSpec(LinearArray.uniform(6, 0.04, 343.0), sample_rate_hz=16e3, real=True)


def radio(rng, *angles_deg, level=0.3):
    waves = sum(narrowband(noise(rng, 8000), ULA.positions, angle) for angle in angles_deg)
    return waves + level * noise(rng, 8000, 6)


def measure(spec, samples, angle_deg):
    return measure_calibration(iter(windows_of(spec, samples)), spec, angle_deg)


@pytest.mark.parametrize("spec", [RADIO, StreamSpec(ULA, 64, 64, 8e3, band_hz=(500, 3000))])
@pytest.mark.parametrize("seed", range(3))
def test_random_phase_offsets_once_calibrated_give_the_right_angles(spec, seed):
    rng = np.random.default_rng(seed)
    gains = rng.uniform(0.5, 2, 6) * np.exp(2j * np.pi * rng.random(6))
    unequal_noise = noise(rng, 8000, 6) * rng.uniform(0, 0.7, 6)
    calibration, _ = measure(spec, radio(rng, 20) * gains + unequal_noise, 20)
    np.testing.assert_allclose(calibration.response(np.zeros(1))[0], gains / gains[0], rtol=0.08)
    elsewhere = radio(rng, -42, level=0.1) * gains
    assert abs(beam_peak_deg(windows_of(spec, elsewhere)[0], spec) + 42) > 2
    corrected = windows_of(replace(spec, calibration=calibration), elsewhere)[0]
    assert beam_peak_deg(corrected, spec) == pytest.approx(-42, abs=0.5)


@pytest.mark.parametrize("reverberation", [0.0, 0.3])
def test_delays_are_found_through_wraps_pauses_and_reverberation(reverberation):
    rng = np.random.default_rng(4)
    delays, gains = np.array([0, 6.3, -4.6, 0.4, 11, -2]), np.array([1, 0.5, -1, 2, 1, 1.3])

    def record(angle_deg):
        talk = rng.standard_normal(32000) * (np.arange(32000) % 16000 < 6000)
        tail = rng.standard_normal((3000, 6)) * np.exp(-np.arange(3000) / 600)[:, None]
        echo = fftconvolve(talk[:, None], tail / np.linalg.norm(tail, axis=0), axes=0)[:32000]
        field = sound(talk, AUDIO, angle_deg) + np.sqrt(reverberation) * echo
        field += 0.05 * rng.standard_normal(field.shape)
        return np.hstack([delayed(x, [d]) for x, d in zip(field.T, delays, strict=True)]) * gains

    calibration, quality = measure(AUDIO, record(-15), -15)
    np.testing.assert_allclose(np.array(calibration.delay_s) * 16e3, delays, atol=0.2)
    np.testing.assert_allclose(calibration.gain_db, 20 * np.log10(abs(gains)), atol=0.7)
    assert (quality.phase_residual_deg > 3) == (reverberation > 0)
    corrected = windows_of(replace(AUDIO, calibration=calibration), record(35))[0]
    assert beam_peak_deg(corrected, AUDIO) == pytest.approx(35, abs=1)


def test_a_tone_gives_no_delays():
    rng = np.random.default_rng(5)
    samples = sound(np.sin(2 * np.pi * 1010 * np.arange(16000) / 16e3), AUDIO, 30)
    calibration, _ = measure(AUDIO, samples + 1e-3 * rng.standard_normal(samples.shape), 30)
    assert calibration.delay_s == (0,) * 6
    np.testing.assert_allclose(calibration.phase_deg, 0, atol=2)


def test_an_earlier_calibration_is_included():
    samples = radio(np.random.default_rng(6), 10) * np.exp(1j * np.arange(6) ** 2)
    earlier = Calibration((0, 1, 2, 3, 4, 5), (9, 170, -170, 40, 0, 90), (0,) * 6)
    plain, _ = measure(RADIO, samples, 10)
    again, _ = measure(replace(RADIO, calibration=earlier), samples, 10)
    np.testing.assert_allclose(again.response(np.zeros(1)), plain.response(np.zeros(1)))


def test_a_noiseless_source_is_measured_exactly():
    samples = narrowband(np.ones(100), ULA.positions, 30) * [1, 1j, 10, 1, 1, 1]
    calibration, quality = measure(RADIO, samples, 30)
    np.testing.assert_allclose(calibration.gain_db, [0, 0, 20, 0, 0, 0], atol=1e-9)
    np.testing.assert_allclose(calibration.phase_deg, [0, 90, 0, 0, 0, 0], atol=1e-9)
    assert (quality.windows, quality.snapshots) == (2, 128)


def replace_channel(samples, values):
    samples[:, 2] = values
    return samples


@pytest.mark.parametrize(
    ("spec", "make", "message"),
    [
        (RADIO, lambda rng: radio(rng), "no single dominant"),
        (RADIO, lambda rng: radio(rng, 10, -30), "no single dominant"),
        (RADIO, lambda rng: radio(rng, 10)[:50], "longer capture"),
        (RADIO, lambda rng: 0 * radio(rng), "silent"),
        (RADIO, lambda rng: replace_channel(radio(rng, 10), 0), "channel 2"),
        (RADIO, lambda rng: replace_channel(radio(rng, 10), np.nan), "channel 2"),
        (RADIO, lambda rng: replace_channel(radio(rng, 10), noise(rng, 8000)), "channel 2"),
        (AUDIO, lambda rng: rng.standard_normal((16000, 6)), "no single dominant"),
        (
            AUDIO,
            lambda rng: sum(sound(rng.standard_normal(16000), AUDIO, a) for a in (10, -40)),
            "no single dominant",
        ),
    ],
)
def test_unfit_captures_are_refused(spec, make, message):
    with pytest.raises(InputError, match=message):
        measure(spec, make(np.random.default_rng(7)), 10)


@pytest.mark.parametrize(
    "fields", [((0, 0), (0,), (0, 0)), ((), (), ()), ((999,), (0,), (0,)), ((0,), (np.nan,), (0,))]
)
def test_bad_values_are_refused(fields):
    with pytest.raises(InputError, match="calibration"):
        Calibration(*fields)


@pytest.mark.parametrize(
    ("array", "direction", "given"),
    [
        (SpatialArray.circle(5, 0.35), (-150, 0), (210,)),
        (SpatialArray.circle(5, 0.35, elevation_deg=40), (120, 40), (120,)),
        (SpatialArray.circle(5, 0.35, elevation_deg=0), (0, 90), (0, 90)),
        (panel(3, 2), (20, -30), (20, -30)),
        (solid(), (180, -55), (180, -55)),
        (ULA, (40, 35), (40, 35)),
    ],
)
def test_any_shape_is_calibrated_from_a_source_at_any_elevation(array, direction, given):
    rng, spec = np.random.default_rng(0), StreamSpec(array)
    gains = rng.uniform(0.5, 2, array.sensors) * np.exp(2j * np.pi * rng.random(array.sensors))
    samples = noise(rng, 4000, 1) * response(array, *direction) * gains
    samples += 0.1 * noise(rng, *samples.shape)
    calibration, _ = measure_calibration(windows_of(spec, samples), spec, *given)
    np.testing.assert_allclose(calibration.response(np.zeros(1))[0], gains / gains[0], rtol=0.02)


@pytest.mark.parametrize("given", [(400, 0), (np.nan, 0), (0, 91), (0, np.nan)])
def test_a_direction_that_is_none_is_refused(given):
    with pytest.raises(InputError, match="give one in"):
        measure_calibration([], StreamSpec(solid()), *given)
