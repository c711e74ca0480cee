"""One sound is one source, whatever bends its wavefront or shares its channels."""

import numpy as np
import pytest

import doastream
from benchmarks.scenes import acoustics
from benchmarks.scenes.noise import noise
from pipeline.array.directions import apart_deg, unit_vectors
from pipeline.estimation.wideband.fronts import fit_front, strongest_waveforms
from pipeline.estimation.wideband.levels import channel_scales

pytestmark = pytest.mark.filterwarnings("ignore::pipeline.ProblemWarning")

RATE_HZ, LENGTH = 16_000, 28_000
CUBE = (2 * np.array(list(np.ndindex(2, 2, 2))) - 1) / np.sqrt(3)
TETRAHEDRON = CUBE[CUBE.prod(axis=1) > 0]
RING = 0.046 * unit_vectors(np.arange(6) * 60.0)


def line(count, spacing_m):
    return np.outer(np.arange(count) - (count - 1) / 2, (spacing_m, 0, 0))


def talker(rng, points_m, place, range_m=2.0, **how):
    sound = acoustics.speech(rng, LENGTH, RATE_HZ)
    return acoustics.heard(sound, range_m * unit_vectors(*place), points_m, RATE_HZ, **how)


def locate(rng, clean, points_m, hiss=0.02):
    samples = clean + hiss * rng.standard_normal(clean.shape)
    return doastream.locate(samples, geometry=points_m, sample_rate=RATE_HZ)


def assert_sources(found, places, within_deg):
    """One for each place, with a stated error that covers the distance."""
    assert len(found.sources) == len(places)
    for source, place in zip(found.sources, sorted(places), strict=True):
        seen = unit_vectors(source.angle_deg, source.elevation_deg or 0.0)
        assert apart_deg(seen, unit_vectors(*place)) < min(within_deg, 3 * source.std_deg + 0.3)


@pytest.mark.parametrize("place", [(140, -1), (-35, -30), (75, 20)])
@pytest.mark.parametrize("how", [{"pattern": 0.5}, {"ball": True}], ids=["cardioids", "ball"])
def test_patterns_that_are_not_announced(how, place):
    rng, points_m = np.random.default_rng(0), 0.042 * TETRAHEDRON
    assert_sources(locate(rng, talker(rng, points_m, place, **how), points_m), [place], 8)


def test_a_second_talker_on_cardioids_is_not_taken_for_pickup():
    rng, points_m, places = np.random.default_rng(1), 0.02 * TETRAHEDRON, [(-127, -3), (-10, 5)]
    clean = sum(talker(rng, points_m, place, pattern=0.47) for place in places)
    angles_deg = np.array([source.angle_deg for source in locate(rng, clean, points_m).sources])
    assert all(np.abs(angles_deg - angle_deg).min() < 5 for angle_deg, _ in places)


@pytest.mark.parametrize("angle_deg", [45, -20])
def test_converters_that_take_turns(angle_deg):
    rng, points_m = np.random.default_rng(2), line(8, 0.043)
    clean = acoustics.delayed(talker(rng, points_m, (angle_deg, 0)), np.arange(8) % 2 * 1.1)
    assert_sources(locate(rng, clean, points_m), [(angle_deg, 0)], 5)


def test_a_talker_at_one_length_from_a_long_line():
    rng, points_m = np.random.default_rng(3), line(20, 0.04)
    assert_sources(locate(rng, talker(rng, points_m, (20, 0), 0.8), points_m), [(20, 0)], 4)


def test_talkers_in_different_bands_are_not_made_one_front():
    rng, points_m = np.random.default_rng(4), line(8, 0.04)
    spectrum = np.fft.rfft(rng.standard_normal(LENGTH))
    low = np.fft.irfft(spectrum * (np.arange(len(spectrum)) < len(spectrum) // 3))
    parts = zip((low, np.fft.irfft(spectrum) - low), (-20, 10), strict=True)
    clean = sum(acoustics.heard(x, 30 * unit_vectors(a), points_m, RATE_HZ) for x, a in parts)
    assert_sources(locate(rng, clean, points_m), [(-20, 0), (10, 0)], 1)


@pytest.mark.parametrize("places", [[], [(70, 25)]])
@pytest.mark.parametrize(
    ("points_m", "pickup"),
    [
        (RING, (1.5, -0.4, 0.9, -1.6, 0.3, 0.6)),
        (RING, (0, 1, 1, 0, 0, 0)),
        (0.04 * CUBE, (1,) * 8),
    ],
    ids=["in-all", "in-two", "equal-on-a-solid"],
)
def test_noise_that_the_channels_share_is_no_source(points_m, pickup, places):
    rng = np.random.default_rng(5)
    clean = 0.15 * np.outer(rng.standard_normal(LENGTH), pickup)
    clean += sum(talker(rng, points_m, place) for place in places)
    found = locate(rng, clean, points_m)
    assert_sources(found, places, 5)
    assert not {"inverted-channel", "unrelated-channel"} & {each.code for each in found.problems}


def test_a_source_at_broadside_of_unequal_channels_is_no_pickup():
    rng, points_m = np.random.default_rng(6), line(6, 0.04)
    clean = np.outer(rng.standard_normal(LENGTH), (1, 0.6, 1.4, 0.8, 1.2, 0.7))
    assert_sources(locate(rng, clean, points_m, hiss=0.3), [(0, 0)], 1)


@pytest.mark.parametrize("seed", range(3))
def test_noise_from_the_horizon_beside_a_talker(seed):
    rng, points_m = np.random.default_rng(seed), 0.03 * CUBE
    clean = acoustics.ambient(rng, LENGTH, points_m, RATE_HZ, level=True)
    assert_sources(
        locate(rng, clean + talker(rng, points_m, (-100, 10)), points_m), [(-100, 10)], 6
    )


def test_two_loudspeakers_with_one_signal_do_not_pull_each_other():
    """Each is the other's alias at about 6 kHz."""
    rng = np.random.default_rng(7)
    sound = rng.standard_normal(LENGTH)
    clean = acoustics.heard(sound, 9 * unit_vectors(-170, 25), RING, RATE_HZ)
    clean += 0.8 * acoustics.heard(np.roll(sound, 12), 9 * unit_vectors(25, 60), RING, RATE_HZ)
    assert_sources(locate(rng, clean, RING), [(-170, 25)], 3)


def test_a_front_is_recovered_from_a_plane_start():
    rng, wavenumbers = np.random.default_rng(8), np.linspace(6, 130, 80)
    gains, lengths = np.array([1.5, 0.4, 1.0, -0.7, 1.1]), np.array([0.012, -0.01, 0, 0.008, -0.01])
    responses = gains * np.exp(1j * np.outer(wavenumbers, lengths)) * noise(rng, 80, 1)
    vectors = strongest_waveforms(responses[:, :, None] * responses[:, None].conj())
    fitted, paths = np.ones(5), np.zeros(5)
    assert fit_front(vectors, np.ones(80), wavenumbers, fitted, paths).min() > 0.99
    assert fitted == pytest.approx(gains / np.sqrt(np.mean(gains**2)), abs=0.03)
    assert paths - paths.mean() == pytest.approx(lengths - lengths.mean(), abs=5e-4)


def test_a_channel_s_gain_is_levelled_and_an_element_s_pattern_is_not():
    rng, levels = np.random.default_rng(9), np.array([1, 1, 1, 1, 1, 0.1])
    sound, hiss = noise(rng, 64, 1, 200) * np.ones((6, 1)), 0.03 * noise(rng, 64, 6, 200)

    def relative(snapshots):
        covariance = snapshots @ snapshots.conj().mT
        scales = channel_scales(covariance, np.einsum("bmm->b", covariance).real)
        return scales[-1] / scales[0]

    assert relative(levels[:, None] * (sound + hiss)) == pytest.approx(10, rel=0.1)
    assert relative(levels[:, None] * sound + hiss) == pytest.approx(1, abs=0.2)
