"""The monitor and the front end's checks, on circles, panels and solids."""

from dataclasses import replace

import numpy as np
import pytest

from pipeline import StreamSpec
from pipeline.array.spatial import SpatialArray
from pipeline.problems import Problem
from tests.support.diagnosis import RATE_HZ, SPEED_M_S, noisy, syllables, told
from tests.support.shapes import panel, response, solid, unit
from tests.support.waves import delayed, noise, windows_of

circle = SpatialArray.circle
RADIOS = {"circle": circle(8, 0.6), "panel": panel(4, 4), "solid": solid()}
SMALL = {"four": circle(4, 0.3), "five": circle(5, 0.35), "level": circle(6, 0.45, None, 0)}
MICROPHONES = {
    "circle": circle(6, 0.046, SPEED_M_S),
    "panel": panel(3, 3, 0.04, speed_m_s=SPEED_M_S),
    "solid": solid(0.1, speed_m_s=SPEED_M_S),
}
CUBE = np.array(list(np.ndindex(4, 4, 4))) / 2
DIRECTIONS = [(180, 0), (-65, 35), (20, 90), (110, -50)]


def each(arrays):
    return pytest.mark.parametrize("array", arrays.values(), ids=arrays)


def radio(array, responses, seed=0):
    """What is told of independent sources with these responses (K, M), at 20 dB."""
    rng = np.random.default_rng(seed)
    samples = 10 * noise(rng, 384, len(responses)) @ responses
    return told(StreamSpec(array, 64, 64), noisy(rng, samples))


def talker(array, direction):
    lead = array.points @ unit(*direction) / SPEED_M_S * RATE_HZ
    return delayed(syllables(np.random.default_rng(0), 1.0), -lead)


def heard(array, samples):
    spec = StreamSpec(array, sample_rate_hz=RATE_HZ, real=True, band_hz=(300, 4000))
    return told(spec, noisy(np.random.default_rng(1), samples))


@each(RADIOS | SMALL)
def test_a_sound_array_raises_nothing_at_any_elevation(array):
    rng = np.random.default_rng(0)
    for directions in [*([one] for one in DIRECTIONS), DIRECTIONS[:2], DIRECTIONS[1:]]:
        errors = np.exp(0.15 * noise(rng, array.sensors))
        assert not radio(array, np.array([response(array, *d) for d in directions]) * errors)


@pytest.mark.parametrize(("dimensions", "width"), [(2, 15), (2, 80), (3, 4), (3, 30)])
def test_a_wide_sparse_array_is_not_blamed_for_a_coarse_search(dimensions, width):
    array = SpatialArray(np.random.default_rng(0).uniform(0, width, (16, dimensions)))
    assert not any(radio(array, response(array, *d)[None]) for d in DIRECTIONS)


@each(RADIOS)
@pytest.mark.parametrize(("gain", "code"), [(-1, "inverted-channel"), (0, "unrelated-channel")])
def test_a_radio_channel_at_fault_is_named(array, gain, code):
    for direction in DIRECTIONS:
        responses = response(array, *direction)[None]
        responses[:, 3] *= gain
        assert radio(array, responses) == {Problem(code, (3,))}


@each(RADIOS)
def test_unknown_phases_are_told(array):
    phases = np.exp(2j * np.pi * np.random.default_rng(0).random((10, 1, array.sensors)))
    assert sum(bool(radio(array, responses)) for responses in phases) >= 7


@each(MICROPHONES)
@pytest.mark.parametrize("direction", DIRECTIONS[:2])
def test_a_microphone_at_fault_is_named(array, direction):
    samples = talker(array, direction)
    assert not heard(array, samples)
    for gain, code in (-1, "inverted-channel"), (0, "unrelated-channel"):
        gains = np.where(np.arange(array.sensors) == 2, gain, 1)
        assert heard(array, samples * gains) == {Problem(code, (2,))}


@pytest.mark.parametrize(
    ("order", "named"),
    [
        ((0, 2, 1, 3, 4, 5), (1, 2)),
        ((1, 0, 2, 3), (0, 1, 2, 3)),  # swapping 2 and 3 fits as well, and mirrors every angle
    ],
)
def test_every_swap_that_fits_a_circle_is_named(order, named):
    array = circle(len(order), 0.06, SPEED_M_S)
    samples = talker(array, (-20, 10))[:, order]
    assert heard(array, samples) == {Problem("channel-order", named)}


@pytest.mark.parametrize("array", [circle(32, 2.5), panel(8, 8), SpatialArray(CUBE)])
def test_a_near_source_is_told_though_its_power_is_uneven(array):
    source = array.points.mean(axis=0) + 0.8 * array.aperture * unit(40, 20)
    ranges = np.linalg.norm(array.points - source, axis=1)
    responses = np.exp(-2j * np.pi * ranges) * ranges.mean() / ranges
    assert radio(array, responses[None]) == {Problem("near-source")}


@each(RADIOS | SMALL)
def test_an_offset_is_told_from_a_carrier_at_the_centre(array):
    rng, spec = np.random.default_rng(0), StreamSpec(array, 256, 256)
    hiss = noise(rng, 2560, array.sensors)

    def flagged(constant):
        return "dc-offset" in windows_of(spec, hiss + constant)[-1].span.flags

    assert flagged(noise(rng, array.sensors)) and flagged(0.7)
    assert not flagged(2 * response(array, -65, 35))


@each(RADIOS)
def test_a_dead_channel_is_told_from_one_in_a_null(array):
    rng, spec = np.random.default_rng(0), replace(StreamSpec(array), window=256)
    direct, echo = response(array, 20, 10), response(array, -50, 40)
    signal, hiss = 300 * noise(rng, 256, 1), noise(rng, 256, array.sensors)
    (nulled,) = windows_of(spec, signal * (direct / direct[2] - echo / echo[2]) + hiss)
    (dead,) = windows_of(spec, signal * direct * (np.arange(array.sensors) != 2) + hiss)
    assert (nulled.span.dead_channels, dead.span.dead_channels) == ((), (2,))
