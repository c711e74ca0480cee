"""One source is one track, whatever the station adds to it, and no real source is lost for that."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import j0

import doastream
from benchmarks.scenes import stations
from benchmarks.scenes.stations import circle, line, station
from benchmarks.scoreboard import narrowband
from benchmarks.scoreboard.scoring import Place, Scene, judge
from pipeline import LinearArray, Pipeline, SpatialArray, StreamSpec
from pipeline.estimation.aperture import aperture_of
from pipeline.estimation.narrowband.colour import coherences
from pipeline.estimation.narrowband.images import without_images
from tests.support.waves import noise, windows_of

pytestmark = pytest.mark.filterwarnings("ignore::pipeline.problems.ProblemWarning")

EIGHT = line(range(8))


def runs(draw, count):
    return [judge(draw(np.random.default_rng(seed))._replace(peer=None)) for seed in range(count)]


def sources(samples, s):
    return doastream.locate(samples, **s.settings).sources


@pytest.mark.parametrize(
    ("trouble", "points", "levels_db"),
    [
        ("ambient_noise", EIGHT, []),
        ("ambient_noise", EIGHT, [20, 5]),
        ("ambient_noise", circle(5, 0.25), []),
        ("ambient_noise", circle(5, 0.25), [20]),
        ("shared_noise", EIGHT, [25]),
        ("leakage", line(range(16)), [25]),
        ("coupling", circle(8, 0.45), [30]),
        ("patterns", circle(8, 0.45), [40]),
        ("iq_images", EIGHT, [45, 35]),
        ("iq_images", circle(5, 0.4), [40]),
        ("unequal_delays", EIGHT, [35]),
        ("scattered", line(range(16)), [30]),
        ("driven_past", EIGHT, [40]),
    ],
)
def test_a_trouble_adds_no_source(trouble, points, levels_db):
    def draw(rng):
        s = station(rng, levels_db, points, window=512)
        return narrowband.scene(rng, getattr(stations, trouble)(rng, s))

    right = [run for run in runs(draw, 8) if run.outcome == "right" and not run.problems]
    assert len(right) >= 7
    assert all(error < 4 for run in right for error in run.errors_in_stds)


@pytest.mark.parametrize("family", ["weak_beside_strong", "mirrored", "close_pair"])
def test_a_real_source_is_not_taken_for_a_trouble(family):
    assert [run.outcome for run in runs(getattr(narrowband, family), 12)] == ["right"] * 12


@pytest.mark.parametrize(
    ("count", "snr_db", "window"), [(2, -3, 64), (2, -11, 512), (6, 10, 64), (6, 10, 512)]
)
def test_a_row_of_sources_near_broadside_is_not_taken_for_ambient_noise(count, snr_db, window):
    array, counts = LinearArray.uniform(8), []
    waves = 10 ** (snr_db / 20) * array.steering(13 * (np.arange(count) - count / 2 + 0.5)).T
    for rng in map(np.random.default_rng, range(10)):
        samples = noise(rng, 4 * window, count) @ waves + noise(rng, 4 * window, 8)
        results = Pipeline(StreamSpec(array, window, window)).run(samples)
        counts += [len(estimate.detections) for estimate, _ in results]
    assert np.mean(np.equal(counts, count)) > 0.9


def test_six_sources_on_eight_elements_are_not_one_that_is_spread():
    array, counts = LinearArray.uniform(8), []
    for rng in map(np.random.default_rng, range(60)):
        waves = array.steering(rng.uniform(-10, 10) + 12 * (np.arange(6) - 2.5)).T
        samples = 10**0.5 * noise(rng, 32, 6) @ waves + noise(rng, 32, 8)
        ((estimate, _),) = Pipeline(StreamSpec(array, 32)).run(samples)
        counts.append(len(estimate.detections))
    assert counts.count(6) >= 55


def test_strong_coupling_on_five_elements_does_not_pull_a_source_aside():
    """A far echo would fit it, but only with the source moved from where a beam puts it."""
    rng, scan_deg = np.random.default_rng(0), np.arange(-180, 180, 0.5)
    s = station(rng, [20], circle(5, 0.45), window=256, windows=4)
    mutual = 0.3 * np.exp(-2j * np.pi * (s.distances - 0.1)) * 0.45 / (s.distances + np.eye(5))
    np.fill_diagonal(mutual, 1)
    for angle_deg in range(0, 72, 6):
        response = s.waves([angle_deg]) @ mutual * stations.channel_errors(rng, 5)
        beam_deg = scan_deg[np.abs(s.waves(scan_deg).conj() @ response[0]).argmax()]
        found = sources(replace(s, responses=response).samples(), s)
        own = [each.angle_deg for each in found if each.echo_of is None]
        assert own == pytest.approx([beam_deg], abs=3)


def test_five_faint_tags_on_four_elements_are_five_sources():
    assert sum(run.outcome == "right" for run in runs(narrowband.faint_tags, 6)) >= 5


def test_the_scoreboard_can_fail():
    s = station(np.random.default_rng(0), [20, 20], EIGHT, window=128)
    first, second = map(Place, s.angles_deg)
    for truths in [first], [first, second, Place(80)], [first, Place(second.angle_deg + 5)]:
        assert judge(Scene(s.samples(), s.settings, truths, 2.0)).outcome == "silent"
    assert judge(Scene(s.samples(), s.settings, [second, first], 2.0)).outcome == "right"


@pytest.mark.parametrize("window", [1, 256])
@pytest.mark.parametrize("lengths", [2, 4, 8])
def test_a_near_source_is_one_detection_where_it_is(window, lengths):
    rng, along = np.random.default_rng(lengths), line(range(24))[:, 0]
    place = lengths * np.ptp(along) * np.exp(1j * np.radians(20))
    paths = np.hypot(place.real, place.imag - along)
    wave = np.exp(-2j * np.pi * paths) * abs(place) / paths
    samples = 30 * np.exp(2j * np.pi * rng.random((8 * window, 1))) * wave
    spec = StreamSpec(LinearArray(tuple(along)), window, window)
    results = Pipeline(spec).run(samples + noise(rng, *samples.shape))
    for estimate, _ in results:
        assert [each.angle_deg for each in estimate.detections] == pytest.approx([20], abs=0.1)


@pytest.mark.parametrize("delay", [0, 1])
@pytest.mark.parametrize("apart_deg", [8, 40])
def test_a_reflection_is_resolved_and_marked_and_another_source_is_not(apart_deg, delay):
    """A delay of one sample leaves the two paths partly coherent."""
    rng = np.random.default_rng(apart_deg)
    s = station(rng, [], EIGHT, window=256)
    direct = 20 * stations.lowpassed(noise(rng, len(s.rest), 1), 0.2)
    signals = np.hstack([direct, 0.6j * np.roll(direct, delay), noise(rng, len(s.rest), 1)])
    angles_deg = [-30, -30 + apart_deg, 45]
    found = source, echo, other = sources(signals @ s.waves(angles_deg) + s.rest, s)
    assert [each.angle_deg for each in found] == pytest.approx(angles_deg, abs=0.5)
    assert (source.echo_of, echo.echo_of, other.echo_of) == (None, source.track_ids[0], None)


def test_an_echo_is_a_source_once_its_source_has_gone():
    rng, array = np.random.default_rng(0), LinearArray.uniform(8)
    signals = 10 * noise(rng, 20 * 64, 1) * [1, 0.5]
    signals[10 * 64 :, 0] = 0
    samples = signals @ array.steering([-20, 25]).T + noise(rng, 20 * 64, 8)
    results = Pipeline(StreamSpec(array, 64, 64)).run(samples)
    echoes = [next(t for t in tracks if t.angle_deg > 0).echo_of for _, tracks in results]
    assert echoes == [results[0].tracks[0].id] * 10 + [None] * 10


def test_a_close_pair_stays_two_while_the_station_turns():
    rng, array = np.random.default_rng(0), SpatialArray.circle(8, 0.6, elevation_deg=0)
    turn_deg = np.linspace(0, 40, 40 * 256)
    samples = noise(rng, len(turn_deg), 8)
    for angle_deg, size in (0, 10), (30, 3):
        samples += size * noise(rng, len(turn_deg), 1) * array.steering(angle_deg + turn_deg).T
    results = Pipeline(StreamSpec(array, 256, 256)).run(samples)
    assert np.mean([len(estimate.detections) == 2 for estimate, _ in results]) > 0.9


def test_the_coherences_are_the_closed_forms():
    array = SpatialArray(((0, 0, 0), (0.3, 0.1, 0), (-0.2, 2.4, 0.5), (0.1, -0.3, -0.7)))
    apart = 2 * np.pi * (array.points[:, None] - array.points)
    horizon, sphere, *_ = coherences(aperture_of(array, (), np.ones(1)))
    np.testing.assert_allclose(horizon, j0(np.linalg.norm(apart[..., :2], axis=-1)), atol=1e-9)
    np.testing.assert_allclose(sphere, np.sinc(np.linalg.norm(apart, axis=-1) / np.pi), atol=1e-9)


def test_ambient_noise_that_comes_and_goes_makes_no_track_and_is_measured():
    rng = np.random.default_rng(0)
    s = station(rng, [], EIGHT, window=512, windows=60)
    factor = np.linalg.cholesky(j0(2 * np.pi * s.distances))
    loud = (np.arange(len(s.rest)) // (20 * 512) == 1)[:, None]
    samples = s.rest + 3 * loud * noise(rng, *s.rest.shape) @ factor.T
    results = Pipeline(StreamSpec(LinearArray.uniform(8), 512, 512)).run(samples)
    assert not any(tracks for _, tracks in results)
    levels = [estimate.noise_var for estimate, _ in results]
    assert [levels[k] for k in (10, 35, 41)] == pytest.approx([1, 10, 1], rel=0.1)


@pytest.mark.parametrize("window", [256, 2048])
def test_a_window_holds_the_pseudo_covariance(window):
    samples = noise(np.random.default_rng(0), window, 4)
    (found,) = windows_of(StreamSpec(LinearArray.uniform(4), window, window), samples)
    np.testing.assert_allclose(found.pseudo, samples.T @ samples, atol=1e-9)


def test_images_are_taken_out_and_a_real_source_among_them_is_left():
    rng = np.random.default_rng(0)
    s = station(rng, [], EIGHT, window=4096, windows=1)
    signals = noise(rng, 4096, 3) * [100, 60, 2]
    clean = signals @ s.waves([20, -45, -20]) + s.rest
    mixed = clean + 0.04 * np.exp(0.7j) * clean.conj()

    def values(x):
        return np.linalg.eigvalsh(x)[:-2]

    found = without_images((mixed.T @ mixed.conj())[None], mixed.T @ mixed, 4096)[0]
    np.testing.assert_allclose(values(found), values(clean.T @ clean.conj()), rtol=0.03)


def test_carriers_at_opposite_offsets_are_two_sources():
    s = station(np.random.default_rng(0), [], EIGHT, window=512)
    carriers = np.exp(np.outer(np.arange(len(s.rest)), [0.4j, -0.4j])) * [100, 3]
    found = sources(replace(s, signals=carriers, responses=s.waves([10, 40])).samples(), s)
    assert [each.angle_deg for each in found] == pytest.approx([10, 40], abs=0.2)


def test_shared_noise_alone_gets_a_warning_and_no_direction():
    rng = np.random.default_rng(1)
    s = station(rng, [], line(range(16)), window=512)
    samples = s.rest + noise(rng, len(s.rest), 1) * np.exp(2j * np.pi * rng.random(16))
    found = doastream.locate(samples, **s.settings)
    assert not found.sources and [each.code for each in found.problems] == ["no-direction"]
