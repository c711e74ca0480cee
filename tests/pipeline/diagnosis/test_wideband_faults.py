import numpy as np
import pytest

from pipeline.diagnosis.geometry import Geometry
from pipeline.diagnosis.wideband import WidebandCheck
from tests.support.diagnosis import (
    RATE_HZ,
    diffuse,
    microphones,
    near_talker,
    noisy,
    problems,
    spans,
    syllables,
    talker,
    told,
)
from tests.support.waves import delayed, sound

FOUR, EIGHT, UNEVEN = np.arange(4) * 0.04, np.arange(8) * 0.04, (0.0, 0.13, 0.18, 0.22, 0.31)


@pytest.fixture
def rng():
    return np.random.default_rng(1)


@pytest.mark.parametrize("band_hz", [(300, 4000), (300, 7600)])
@pytest.mark.parametrize(
    ("positions", "channels"),
    [(FOUR[:3], (1,)), (FOUR, (0,)), (FOUR, (2,)), (UNEVEN, (4,)), (EIGHT, (0, 1, 5))],
)
def test_inverted_microphones_are_named_in_a_room(rng, positions, channels, band_hz):
    spec = microphones(positions, band_hz)
    samples = talker(rng, spec, 35, reverberation=0.5)
    samples[:, channels] *= -1
    last = spans(spec, noisy(rng, samples))[-1]
    assert problems(last) == {("inverted-channel", channels)} and last.dead_channels == channels


def test_an_inverted_microphone_is_named_by_one_tone(rng):
    spec = microphones(EIGHT)
    samples = sound(np.sin(2 * np.pi * 1010 * np.arange(RATE_HZ) / RATE_HZ), spec, 35)
    assert not told(spec, noisy(rng, samples))
    samples[:, 2] *= -1
    assert told(spec, noisy(rng, samples)) == {("inverted-channel", (2,))}


@pytest.mark.parametrize(
    "order", [(0, 2, 1, 3), (1, 0, 2, 3, 4, 5), (0, 5, 6, 1, 2, 3, 4, 7, 8, 9)]
)
def test_channels_out_of_place_are_named(rng, order):
    spec = microphones(np.arange(len(order)) * 0.04)
    moved = tuple(place for place, channel in enumerate(order) if place != channel)
    last = spans(spec, noisy(rng, talker(rng, spec, 40)[:, order]))[-1]
    assert problems(last) == {("channel-order", moved)} and not last.dead_channels


def test_a_spacing_given_too_small_fits_no_direction(rng):
    samples = noisy(rng, talker(rng, microphones(EIGHT), 50))
    assert told(microphones(EIGHT / 3), samples) == {("no-direction", ())}


def test_a_near_source_is_a_problem_once_it_splits_the_beam(rng):
    spec = microphones(np.arange(24) * 0.04)
    assert told(spec, noisy(rng, near_talker(rng, spec, 20, 0.8))) == {("near-source", ())}
    samples = noisy(rng, near_talker(rng, spec, 20, 3.0))
    assert not told(spec, samples)
    samples[:, 0] *= -1
    assert told(spec, samples) == {("inverted-channel", (0,))}


@pytest.mark.parametrize(("positions", "channels"), [(FOUR, (0,)), (UNEVEN, (2,)), (EIGHT, (3, 7))])
def test_microphones_that_only_hiss_are_left_out(rng, positions, channels):
    spec = microphones(positions)
    samples = talker(rng, spec, -20, reverberation=0.5)
    samples[:, channels] = 0.2 * rng.standard_normal((len(samples), len(channels)))
    last = spans(spec, noisy(rng, samples))[-1]
    assert problems(last) == {("unrelated-channel", channels)} and last.dead_channels == channels


def test_playback_is_left_out_though_the_microphones_hear_it_too(rng):
    spec, played = microphones(EIGHT), syllables(rng, 2)
    samples = sound(np.roll(played, 60), spec, 10)
    samples[:, 6:] = played[:, None]
    assert spans(spec, noisy(rng, samples))[-1].dead_channels == (6, 7)


def test_channels_that_slip_apart_have_lost_coherence(rng):
    spec = microphones(FOUR)
    samples = sound(rng.standard_normal(4 * RATE_HZ), spec, 20)
    later = samples[2 * RATE_HZ :]
    for channel in range(4):
        later[:, channel] = np.roll(later[:, channel], 1000 * channel)
    assert problems(spans(spec, noisy(rng, samples))[-1]) == {("coherence-lost", ())}
    later[:] = 0
    assert not told(spec, noisy(rng, samples))


@pytest.mark.parametrize("positions", [(0, 0.06), (0, 1.0), FOUR, UNEVEN, (0, 0.02, 0.04, 0.6)])
def test_rooms_raise_nothing(rng, positions):
    spec = microphones(positions, (300, 7600))
    samples = 0.1 * diffuse(rng, spec, 2)
    for angle_deg in (35, -50, 0):
        assert not told(spec, noisy(rng, samples))
        samples += talker(rng, spec, angle_deg, reverberation=1.0)
    assert not told(spec, noisy(rng, samples))


def test_sources_that_hold_different_bins_raise_nothing(rng):
    spec = microphones(EIGHT)
    spectrum = np.fft.rfft(rng.standard_normal(RATE_HZ))
    low = np.fft.irfft(np.where(np.arange(len(spectrum)) < 2000, spectrum, 0))
    samples = sound(low, spec, -20) + sound(np.fft.irfft(spectrum) - low, spec, 25)
    assert not told(spec, noisy(rng, samples))


@pytest.mark.parametrize("dimensions", [2, 3])
def test_planes_and_solids_are_judged_as_lines_are(rng, dimensions):
    places_m, wavenumbers = rng.uniform(-0.06, 0.06, (7, dimensions)), np.linspace(1, 12, 60)
    direction = np.array([0.6, -0.48, 0.64])[:dimensions]
    response = np.exp(2j * np.pi * np.outer(wavenumbers, places_m @ direction))
    check = WidebandCheck(Geometry(places_m), wavenumbers)

    def observe(rows):
        return check.observe(rows[:, :, None] * rows[:, None].conj() + 0.05 * np.eye(7), 10.0)

    assert observe(response).fits and not observe(response).problems
    assert observe(response * [1, -1, 1, 1, 1, 1, 1]).problems == (("inverted-channel", (1,)),)


@pytest.mark.parametrize("positions", [FOUR, EIGHT, 2 * EIGHT])
def test_copies_of_one_sound_from_several_directions_raise_nothing(rng, positions):
    spec = microphones(positions)
    for gains in [(1, -1), (1, -0.8, 0.7), (1, 0.9, -0.9)] * 3:
        signal = rng.standard_normal(RATE_HZ // 2)
        samples = sum(sound(gain * signal, spec, rng.uniform(-65, 65)) for gain in gains)
        assert not told(spec, noisy(rng, samples))


def test_a_channel_of_zeros_that_nothing_has_marked_dead_is_unrelated():
    check = WidebandCheck(Geometry(FOUR[:3, None]), np.linspace(1, 12, 60))
    seen = check.observe(np.tile(np.outer([0, 1, 1], [0, 1, 1]) + 0j, (60, 1, 1)), 10.0)
    assert seen.problems == (("unrelated-channel", (0,)),)


@pytest.mark.parametrize("late", [np.arange(8) % 2, np.arange(8) // 4], ids=["turns", "halves"])
@pytest.mark.parametrize("samples", [1 / 3, 1])
@pytest.mark.parametrize("angle_deg", [-6, 3, 12])
def test_skewed_converters_and_a_near_talker_are_no_swap(rng, late, samples, angle_deg):
    spec = microphones(np.arange(8) * 0.03, (300, 7600))
    heard = near_talker(rng, spec, angle_deg, 0.45)
    skewed = np.hstack([delayed(x, [n]) for x, n in zip(heard.T, samples * late, strict=True)])
    assert told(spec, noisy(rng, skewed)) <= {("no-direction", ())}


def test_wind_that_follows_an_event_is_no_lost_clock(rng):
    spec = microphones(FOUR)
    event = sound(rng.standard_normal(2 * RATE_HZ), spec, 20)
    wind = rng.standard_normal(event.shape) * (0.6, 1.3, 0.8, 1.2)
    assert not told(spec, noisy(rng, np.vstack([event, wind])))


@pytest.mark.parametrize(
    "pickup", [(1.5, -0.4, 0.9, -1.6, 0.3, 0.6, 1, 2), (0, 1, 1, 0, 0, 0, 0, 0)]
)
def test_noise_that_some_channels_share_blames_none(rng, pickup):
    samples = 0.3 * np.outer(rng.standard_normal(RATE_HZ), pickup)
    assert not told(microphones(EIGHT), noisy(rng, samples))


def test_an_inverted_microphone_is_named_from_broadside_too(rng):
    samples = talker(rng, microphones(FOUR), 0) * (1.1, 0.9, -1, 1.2)
    assert told(microphones(FOUR), noisy(rng, samples)) == {("inverted-channel", (2,))}
