import math
from dataclasses import replace

import numpy as np
import pytest

from pipeline import Pipeline
from pipeline.array.calibration import Calibration
from pipeline.array.geometry import LinearArray
from pipeline.array.spatial import SpatialArray
from pipeline.errors import InputError
from pipeline.settings.estimator import EstimatorSettings
from pipeline.spec import StreamSpec

ULA = LinearArray.uniform(4)
MICROPHONES = LinearArray.uniform(4, 0.04, 343.0)
ANTENNAS = LinearArray.uniform(4, 0.3, 3e8)
AUDIO = {"array": MICROPHONES, "real": True, "sample_rate_hz": 16e3}


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({}, ("narrowband", 64, 32)),
        ({"sample_rate_hz": 1e3}, ("narrowband", 64, 32)),
        ({"sample_rate_hz": 2.4e6}, ("narrowband", 32768, 16384)),
        ({"window": 1}, ("narrowband", 1, 1)),
        ({"window": 9}, ("narrowband", 9, 4)),
        ({"sample_rate_hz": 2.4e6, "band_hz": (1e5, 1.25e5)}, ("channel", 256, 128)),
        ({**AUDIO, "frequency_hz": 1e3}, ("tone", 64, 32)),
        ({**AUDIO, "array": ULA, "band_hz": (990, 1010)}, ("tone", 64, 32)),
        ({**AUDIO, "array": ULA, "band_hz": (500, 1500)}, ("wideband", 15, 7)),
        (AUDIO, ("wideband", 15, 7)),
    ],
)
def test_defaults(settings, expected):
    plan = StreamSpec(**{"array": ULA, **settings}).plan
    assert (plan.mode, plan.window, plan.hop) == expected


@pytest.mark.parametrize("rate_hz", [8e3, 16e3, 22.05e3, 44.1e3, 48e3, 96e3, 192e3])
def test_audio_windows_last_a_quarter_of_a_second(rate_hz):
    plan = StreamSpec(MICROPHONES, sample_rate_hz=rate_hz, real=True).plan
    assert 0.02 < plan.frame / min(rate_hz, 48e3) < 0.046
    assert plan.window_samples / rate_hz == pytest.approx(0.25, abs=0.015)
    assert plan.hop_s == pytest.approx(0.12, abs=0.02)
    assert plan.band.high_hz == pytest.approx(0.475 * rate_hz)


@pytest.mark.parametrize("sensors", [2, 16, 17, 128, 400, 1024])
@pytest.mark.parametrize(
    ("spacing_m", "speed_m_s", "rate_hz"),
    [(0.004, 343.0, 384e3), (0.04, 343.0, 48e3), (0.1, 343.0, 16e3), (2.0, 1500.0, 2e3)],
)
def test_the_defaults_never_exceed_the_limits(sensors, spacing_m, speed_m_s, rate_hz):
    array = LinearArray.uniform(sensors, spacing_m, speed_m_s)
    plan = StreamSpec(array, sample_rate_hz=rate_hz, real=True).plan
    assert 2 <= plan.bins <= 512 and 16 * plan.bins * sensors**2 <= 2**25
    assert plan.frame >= min(2 * array.aperture / speed_m_s * rate_hz, 2**18)


def test_frames_suit_long_arrays_low_bands_and_ultrasound():
    def plan(array, rate_hz, band_hz):
        return StreamSpec(array, sample_rate_hz=rate_hz, real=True, band_hz=band_hz).plan

    assert plan(LinearArray.uniform(16, 7.5, 1500.0), 1e3, (50, 400)).frame >= 8 * 75
    assert plan(LinearArray.uniform(4, 0.1, 343.0), 8e3, (10, 40)).bins >= 8
    assert plan(LinearArray.uniform(4, 0.004, 343.0), 384e3, (20e3, 100e3)).bins <= 256


def test_windows_due():
    spec = StreamSpec(ULA, 10, 4)
    assert [spec.windows_due(n) for n in (0, 9, 10, 13, 14, 100)] == [0, 0, 1, 1, 2, 23]


def test_wide_spacing_warns_of_the_sector():
    (warning,) = StreamSpec(LinearArray.uniform(4, 1.0)).warnings()
    assert "-30.0° to 30.0°" in warning
    assert "`sector_centre_deg`" in warning
    radio = StreamSpec(ANTENNAS, frequency_hz=1e9)
    assert radio.warnings() == [warning]
    assert replace(radio, frequency_hz=5e8).warnings() == []
    assert StreamSpec(**AUDIO, band_hz=(300, 7000)).warnings() == []


@pytest.mark.parametrize(("band_hz", "warns"), [((2000, 4000), False), ((3800, 4000), True)])
def test_a_band_that_is_all_aliased_warns_only_if_it_cannot_settle_the_direction(band_hz, warns):
    array, rng = LinearArray.uniform(4, 0.2, 343.0), np.random.default_rng(0)
    spec = StreamSpec(array, sample_rate_hz=16000, real=True, band_hz=band_hz, frame=512)
    lead_s = np.array(array.positions) * math.sin(math.radians(55)) / 343
    phases = np.exp(2j * np.pi * np.outer(np.fft.rfftfreq(16000, 1 / 16000), lead_s))
    sound = np.fft.irfft(np.fft.rfft(rng.standard_normal((16000, 1)), axis=0) * phases, axis=0)
    (track,) = Pipeline(spec).run(sound + 0.1 * rng.standard_normal(sound.shape))[-1].tracks
    assert bool(spec.warnings()) == warns == (abs(track.angle_deg - 55) > 1)


@pytest.mark.parametrize(
    ("settings", "remedy"),
    [
        ({"window": 0}, "`window`"),
        ({"window": 2.5}, "`window`"),
        ({"window": 10**12}, "`window`"),
        ({"array": LinearArray.uniform(64), "window": 4_000_000}, "MiB.* `window`"),
        ({"hop": -1}, "`hop`"),
        ({"sample_rate_hz": 0}, "`sample_rate_hz`"),
        ({"sample_rate_hz": math.nan}, "`sample_rate_hz`"),
        ({"frequency_hz": -5}, "`frequency_hz`"),
        ({"band_hz": (1, 2)}, "`sample_rate_hz`"),
        ({"band_hz": (2, 1), "sample_rate_hz": 10}, "LO below HI"),
        ({"band_hz": (1, 6), "sample_rate_hz": 10}, "within -5:5"),
        ({"band_hz": (1, 2), "sample_rate_hz": 10, "centre_hz": 100}, "within 95:105"),
        ({"band_hz": (-1, 1), "sample_rate_hz": 10, "window": 1}, "DC offset"),
        ({"band_hz": (1, 1.001), "sample_rate_hz": 1e7}, "widen `band_hz`"),
        ({"array": ANTENNAS}, "`frequency_hz`"),
        ({"array": ANTENNAS, "frequency_hz": 1e15}, "wavelengths long"),
        ({"real": True, "sample_rate_hz": 8e3}, "`frequency_hz` or `band_hz`"),
        ({**AUDIO, "sample_rate_hz": None}, "`sample_rate_hz`"),
        ({**AUDIO, "frequency_hz": 8e3}, "half the sample rate"),
        ({**AUDIO, "band_hz": (300, 9000)}, "within 0:8000"),
        ({**AUDIO, "band_hz": (300, 900), "frequency_hz": 1e3}, "outside the band"),
        ({**AUDIO, "band_hz": (300, 310), "frame": 16}, "no usable bin"),
        ({**AUDIO, "frame": 2}, "`frame`"),
        (
            {
                **AUDIO,
                "array": LinearArray.uniform(64, 0.04, 343.0),
                "frame": 2**16,
                "band_hz": (300, 4000),
            },
            "covariance",
        ),
        ({"calibration": Calibration((0,), (0,), (0,))}, "`calibration`"),
        ({"estimator": EstimatorSettings(sources=4)}, "`sources=3`"),
    ],
)
def test_impossible_settings_get_one_line_with_the_remedy(settings, remedy):
    with pytest.raises(InputError, match=remedy) as caught:
        StreamSpec(**{"array": ULA, **settings})
    assert "\n" not in str(caught.value)


STATIONS = SpatialArray(((0, 0, 9), (400, 0, -6), (0, 500, 0), (-300, -200, 4)), 343.0)
CUBE = SpatialArray(((0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1)), 343.0)


def test_a_range_of_speeds_flattens_the_array_and_gives_it_the_lowest():
    spec = StreamSpec(STATIONS, sample_rate_hz=100, real=True, speeds_m_s=[2000, 9000])
    assert spec.speeds_m_s == (2000.0, 9000.0)
    assert spec.array == SpatialArray(STATIONS.points[:, :2], 2000.0)
    assert replace(spec) == spec


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"range_m": (0, 5)}, "above 0"),
        ({"range_m": (5, 1)}, "LO below HI"),
        ({"range_m": (1, math.inf)}, "finite"),
        ({"range_m": 3}, "in metres"),
        ({"range_m": (1, 5), "array": ULA, "frequency_hz": 1e3}, "in wavelengths"),
        ({"range_m": (1, 5), "array": LinearArray.uniform(2, 0.1, 343.0)}, "needs 3 or more"),
        ({"range_m": (1, 5), "array": SpatialArray.circle(3, 0.1, 343.0)}, "needs 4 or more"),
        ({"range_m": (1, 5), "array": STATIONS, "speeds_m_s": (300, 900)}, "needs one speed"),
        (
            {"range_m": (1, 5), "frequency_hz": 1e3, "estimator": EstimatorSettings(method="spa")},
            "only plane waves",
        ),
        ({"speeds_m_s": (900, 300), "array": STATIONS}, "LO below HI"),
        ({"speeds_m_s": (300, 900)}, "one line"),
        ({"speeds_m_s": (300, 900), "array": CUBE}, "level array"),
        ({"speeds_m_s": (300, 900), "array": SpatialArray.circle(5, 1.0)}, "in wavelengths"),
        ({"speeds_m_s": (300, 900), "array": SpatialArray.circle(5, 1, 343, 0)}, "of elevation"),
    ],
)
def test_a_range_or_speeds_that_cannot_be_searched_are_refused(settings, words):
    with pytest.raises(InputError, match=words):
        StreamSpec(**AUDIO | settings)
