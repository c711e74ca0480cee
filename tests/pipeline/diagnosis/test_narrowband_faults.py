import numpy as np
import pytest

from benchmarks.scenes.noise import noise
from tests.support.diagnosis import carriers, noisy, problems, radio, spans, told

IRREGULAR = (0.0, 0.4, 1.1, 1.5, 2.3, 2.8, 3.6)
NO_DIRECTION, LOST = ("no-direction", ()), ("coherence-lost", ())


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def errors(rng, sensors, gain_db, phase_deg):
    gains, phases = rng.standard_normal((2, sensors))
    return 10 ** (gain_db * gains / 20) * np.exp(1j * np.radians(phase_deg * phases))


@pytest.mark.parametrize(("angles_deg", "window"), [([25], 1), ([25], 64), ([-30, 10], 64)])
@pytest.mark.parametrize("sensors", [12, 64])
def test_unknown_phases_fit_no_direction(rng, sensors, angles_deg, window):
    spec = radio(sensors, window)
    phases = np.exp(2j * np.pi * rng.random(sensors))
    last = spans(spec, noisy(rng, carriers(rng, spec, angles_deg) * phases))[-1]
    assert problems(last) == {NO_DIRECTION} and not last.dead_channels


@pytest.mark.parametrize(("sensors", "window"), [(12, 64), (32, 1)])
def test_one_window_is_enough(rng, sensors, window):
    spec = radio(sensors, window)
    samples = carriers(rng, spec, [25], windows=1) * np.exp(2j * np.pi * rng.random(sensors))
    assert told(spec, noisy(rng, samples)) == {NO_DIRECTION}


def test_a_wave_slower_than_the_given_speed_fits_no_direction(rng):
    samples = noisy(rng, carriers(rng, radio(8), [60]))
    assert told(radio(np.arange(8) * 0.25), samples) == {NO_DIRECTION}


@pytest.mark.parametrize("angles_deg", [[25], [-30, 10]])
@pytest.mark.parametrize(
    ("sensors", "channels"),
    [(8, (0,)), (8, (3,)), (IRREGULAR, (6,)), (16, (2, 9, 15)), (128, (70,))],
)
def test_inverted_channels_are_named_and_left_out(rng, sensors, channels, angles_deg):
    spec = radio(sensors)
    samples = carriers(rng, spec, angles_deg) * errors(rng, spec.array.sensors, 0.5, 5)
    samples[:, channels] *= -1
    last = spans(spec, noisy(rng, samples))[-1]
    assert problems(last) == {("inverted-channel", channels)} and last.dead_channels == channels


def test_no_channel_is_blamed_where_another_would_do_as_well(rng):
    """Half a wavelength apart, (1, −1, 1, 1) is (1, 1, 1, −1) from another direction."""
    spec = radio(4)
    assert told(spec, noisy(rng, carriers(rng, spec, [25]) * [1, -1, 1, 1])) == {NO_DIRECTION}


@pytest.mark.parametrize(("sensors", "pair"), [(8, (1, 4)), (IRREGULAR, (0, 2)), (32, (10, 13))])
def test_swapped_channels_are_named(rng, sensors, pair):
    spec = radio(sensors)
    samples = carriers(rng, spec, [14])
    samples[:, pair] = samples[:, pair[::-1]]
    assert told(spec, noisy(rng, samples)) == {("channel-order", pair)}


def test_a_curved_wavefront_is_a_near_source(rng):
    spec = radio(16)
    paths = np.hypot(np.arange(16) / 2 - 6, 7)
    samples = carriers(rng, spec, [0]) * np.exp(-2j * np.pi * paths) * 7 / paths
    assert told(spec, noisy(rng, samples)) == {("near-source", ())}


@pytest.mark.parametrize("amplitude", [0, 30], ids=["disconnected", "another signal"])
@pytest.mark.parametrize(
    ("sensors", "channels"), [(3, (2,)), (5, (0,)), (IRREGULAR, (3,)), (16, (0, 1, 7))]
)
def test_unrelated_channels_are_named_and_left_out(rng, sensors, channels, amplitude):
    spec = radio(sensors)
    samples = carriers(rng, spec, [25])
    samples[:, channels] = amplitude * noise(rng, len(samples), 1)
    last = spans(spec, noisy(rng, samples))[-1]
    assert problems(last) == {("unrelated-channel", channels)} and last.dead_channels == channels


def test_faults_of_two_kinds_are_told_apart(rng):
    spec = radio(10)
    samples = noisy(rng, carriers(rng, spec, [25]) * [1, 0, 1, 1, 1, 1, -1, 1, 1, 1])
    assert told(spec, samples) == {("unrelated-channel", (1,)), ("inverted-channel", (6,))}


def test_two_receivers_that_share_no_oscillator_lose_no_channel(rng):
    spec = radio(8)
    samples = carriers(rng, spec, [25])
    samples[:, 4:] *= np.exp(2j * np.pi * np.arange(len(samples)) / 16)[:, None]
    assert told(spec, noisy(rng, samples)) == {LOST}


@pytest.mark.parametrize("sensors", [2, 5, 32])
def test_coherence_is_lost_only_if_the_power_stays(rng, sensors):
    spec = radio(sensors)
    samples = carriers(rng, spec, [25], windows=90)
    later = samples[40 * 64 :]
    later *= np.exp(2j * np.pi * rng.random(later.shape))
    assert told(spec, noisy(rng, samples)) == {LOST}
    later *= 10  # a burst of noise
    assert not told(spec, noisy(rng, samples))
    later *= 0  # the transmitter stops
    assert not told(spec, noisy(rng, samples))


def test_phases_that_wander_are_told_from_fixed_ones_under_a_moving_source(rng):
    spec = radio(8)
    samples = carriers(rng, spec, [0], windows=60)
    drift = np.exp(1j * np.cumsum(0.04 * rng.standard_normal(samples.shape), axis=0))
    assert LOST in told(spec, noisy(rng, samples * drift))
    motion = np.exp(1j * np.outer(np.linspace(-1, 1, len(samples)), np.arange(8)))
    assert told(spec, noisy(rng, samples * motion * errors(rng, 8, 0, 180))) == {NO_DIRECTION}


@pytest.mark.parametrize("window", [1, 4, 64])
@pytest.mark.parametrize("sensors", [2, 4, 8, IRREGULAR, 24])
def test_sound_input_raises_nothing(rng, sensors, window):
    spec = radio(sensors, window)
    floors = 10 ** rng.uniform(-0.2, 0.2, spec.array.sensors)
    for count, coherent in [(1, False), (3, False), (2, True)] * 3:
        samples = carriers(rng, spec, rng.uniform(-70, 70, count), coherent=coherent)
        for level in (0, 0.05, 3):
            assert not told(spec, level * samples + floors * noise(rng, *samples.shape))


@pytest.mark.parametrize("sensors", [4, 5, 6, 8, 16])
@pytest.mark.parametrize("angle_deg", [30, 19.47, 10])
def test_two_equal_waves_are_no_fault_though_they_null_and_invert_channels(rng, sensors, angle_deg):
    spec = radio(sensors)
    for phase in np.arange(8) * np.pi / 4:
        field = np.cos(np.pi * np.sin(np.radians(angle_deg)) * np.arange(sensors) + phase / 2)
        assert not told(spec, noisy(rng, carriers(rng, spec, [0]) * field))
    assert not told(spec, noisy(rng, carriers(rng, spec, [-angle_deg, angle_deg])))


def test_ordinary_arrays_are_seldom_flagged_and_lose_no_channel(rng):
    seen = []
    for sensors in (3, 4, 5, 8, 16) * 40:
        spec = radio(sensors)
        samples = carriers(rng, spec, [rng.uniform(-60, 60)], 2) * errors(rng, sensors, 1.5, 20)
        seen.append(spans(spec, noisy(rng, samples))[-1])
    assert sum(bool(span.flags) for span in seen) <= 3
    assert not any(span.dead_channels for span in seen)


@pytest.mark.parametrize("grid", [(0, 1, 4, 7, 9), (0, 1, 2, 3, 7, 11), range(8)])
def test_more_sources_than_elements_raise_nothing(rng, grid):
    spec = radio(np.array(grid) / 2)
    for count in range(4, 13):
        for widest_deg in (40, 50, 60):
            samples = carriers(rng, spec, np.linspace(-widest_deg, widest_deg, count), windows=4)
            assert not told(spec, noisy(rng, samples))
