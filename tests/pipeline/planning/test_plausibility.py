import numpy as np
import pytest

from benchmarks.scenes.wide import SPEED_M_S, heard
from pipeline import LinearArray, Pipeline, StreamSpec

LIGHT = 299_792_458.0


def codes(sensors, spacing, speed=None, rate_hz=None, **settings):
    real = settings.pop("real", rate_hz is not None)
    array = LinearArray.uniform(sensors, spacing, speed)
    spec = StreamSpec(array, sample_rate_hz=rate_hz, real=real, **settings)
    return [notice.code for notice in spec.notices() if notice.code != "aliased-sector"]


@pytest.mark.parametrize(
    ("code", "arguments", "settings"),
    [
        ("small-aperture", (5, 0.345, LIGHT), {"frequency_hz": 433.92}),
        ("small-aperture", (5, 0.345, LIGHT), {"centre_hz": 433_920}),
        ("small-aperture", (16, 0.02, LIGHT), {"frequency_hz": 37e3}),  # sonar, with no --speed
        ("small-aperture", (4, 0.04, None, 16e3), {"band_hz": (300, 4000)}),
        ("small-aperture", (32, 0.06, None, 16e3), {"frequency_hz": 2000}),
        ("large-aperture", (4, 40, 343, 16e3), {}),
        ("large-aperture", (8, 4, 343, 48e3), {}),
        ("large-aperture", (5, 34.5, LIGHT), {"frequency_hz": 433.92e6}),
        ("low-band", (4, 0.04, 343, 16e3), {"band_hz": (0.3, 4)}),
        ("low-band", (4, 0.5, None, 16e3), {"frequency_hz": 2}),
        ("low-band", (4, 0.5, None, 250e3), {"band_hz": (10, 30), "real": False}),
        ("unused-frame", (4, 0.5), {"frame": 64}),
    ],
)
def test_slips_of_the_hand(code, arguments, settings):
    assert codes(*arguments, **settings) == [code]


@pytest.mark.parametrize(
    ("arguments", "settings"),
    [
        ((2, 0.1), {}),
        ((4, 0.1, None, 16e3), {"band_hz": (300, 4000)}),
        ((3, 5), {}),
        ((2, 0.02, 343, 16e3), {}),
        ((2, 0.02, 343, 48e3), {"frequency_hz": 100}),
        ((2, 1, 343, 96e3), {}),
        ((24, 2, 1500, 2000), {}),
        ((4, 10, 1500, 96e3), {"band_hz": (2000, 40e3)}),
        ((4, 50, 343, 100), {"band_hz": (0.5, 10)}),
        ((5, 0.3, LIGHT), {"frequency_hz": 27e6}),
        ((5, 0.5, None, 2.4e6), {"band_hz": (-500, 500), "real": False}),
    ],
)
def test_ordinary_arrays_raise_nothing(arguments, settings):
    assert codes(*arguments, **settings) == []


@pytest.mark.filterwarnings("ignore::pipeline.ProblemWarning")
@pytest.mark.parametrize("true_scale", [1.0, 0.01])
@pytest.mark.parametrize(
    ("sensors", "spacing_m", "speed", "rate_hz", "band_hz"),
    [(4, 4, 343, 16e3, None), (2, 2, 343, 48e3, (300, 4000)), (3, 75, 1500, 48e3, (100, 600))],
)
def test_a_wide_band_is_left_to_bear_out_a_large_spacing(
    sensors, spacing_m, speed, rate_hz, band_hz, true_scale
):
    array, rng = LinearArray.uniform(sensors, spacing_m, speed), np.random.default_rng(0)
    spec = StreamSpec(array, sample_rate_hz=rate_hz, real=True, band_hz=band_hz)
    lengths_m = -0.6 * true_scale * np.array(array.positions) * SPEED_M_S / speed
    sound = heard(rng.normal(size=spec.plan.window_samples), lengths_m, rate_hz)
    (result,) = Pipeline(spec).run(sound + 0.1 * rng.normal(size=sound.shape))
    assert spec.notices() == []
    assert ("large-aperture" in result.estimate.span.flags) == (true_scale < 1)
