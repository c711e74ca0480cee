from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import butter, sosfilt

from benchmarks.ranging import MICROPHONES, Tally, estimates, in_a_room, matched
from benchmarks.scenes.near import SHAPES, WINDOW, places, scene
from benchmarks.scenes.noise import noise
from pipeline import LinearArray, Pipeline, StreamSpec
from pipeline.array.directions import unit_vectors
from pipeline.metrics.crb import near_crb

pytestmark = pytest.mark.filterwarnings("ignore::pipeline.problems.ProblemWarning")

LINE = SHAPES["line of 12"]
BOTH = pytest.mark.parametrize("wideband", [False, True])


def run(array, wideband, sources, snrs_db, range_m=None, change=lambda x: x, **settings):
    """`sources` are angles and ranges in metres."""
    places_m = np.array([range_m * unit_vectors(angle) for angle, range_m in sources])
    own = scene(np.random.default_rng(1), array, wideband, places_m, np.array(snrs_db), **settings)
    spec = replace(own.spec, range_m=range_m or own.spec.range_m)
    return Pipeline(spec).run(change(own.samples))


def wave(array, places_m, wavelength_m=0.1):
    ways_m = np.linalg.norm(places_m[..., None, :] - array.points, axis=-1)
    return np.exp(-2j * np.pi * ways_m / wavelength_m) * ways_m.mean(-1, keepdims=True) / ways_m


def ranges(seen):
    return sorted(each.range_m for each in seen)


def flags(results):
    return {flag for result in results for flag in result.estimate.span.flags}


@pytest.mark.parametrize("name", SHAPES)
def test_the_bound_is_that_of_a_numerical_fisher_matrix(name):
    array, rng = SHAPES[name], np.random.default_rng(0)
    free = [0, 1, 2] if name[0] in "ps" else [0, 1]

    def samples(x):
        place_m = x[0] * unit_vectors(x[1], x[2])
        ways_m = np.linalg.norm(place_m - array.points, axis=1)
        return complex(*x[3:]) * np.exp(-20j * np.pi * ways_m) / ways_m

    at = np.array([0.7, rng.uniform(-40, 40), 35.0 * (len(free) > 2), 7.0, 0.0])
    steps = 1e-6 * np.eye(5)[[*free, 3, 4]]
    slopes = np.array([samples(at + step) - samples(at - step) for step in steps]) / 2e-6
    variances = np.linalg.inv(2 * (slopes.conj() @ slopes.T).real).diagonal()
    across = variances[1] * np.cos(np.radians(at[2])) ** 2 + variances[2] * (len(free) > 2)
    bounds = near_crb(array, 0.7 * unit_vectors(at[1:2], at[2]), np.array([[100.0]]), 10.0)
    assert np.ravel(bounds) == pytest.approx(np.sqrt([across, variances[0]]), rel=1e-4)


@pytest.mark.parametrize(
    ("name", "wideband"), [*((name, False) for name in SHAPES), ("line of 12", True)]
)
def test_errors_are_near_their_bounds_and_as_stated(name, wideband):
    array, ratios = SHAPES[name], []
    for seed in range(6):
        rng = np.random.default_rng(seed)
        places_m = places(rng, array, rng.uniform(1, 3, 2))
        own = scene(rng, array, wideband, places_m, np.array([15, 10]), windows=12)
        least_deg, least_m = near_crb(array, places_m, own.energy, own.wavenumbers)
        for estimate, _ in estimates(own.spec, own.samples):
            assert len(estimate.detections) == 2 and not estimate.span.flags
            assert estimate.solver.status == "solved"
            for k, (seen, off_deg) in matched(estimate, places_m, 180).items():
                off_m = seen.range_m - np.linalg.norm(places_m[k])
                over = least_deg[k], least_m[k], seen.std_deg, seen.range_std_m
                ratios.append(np.divide([off_deg, off_m] * 2, over))
    rms = np.sqrt(np.mean(np.square(ratios), axis=0))  # 144 errors give it to 6%
    assert rms.min() > 0.7 and rms.max() < 1.25


@BOTH
@pytest.mark.parametrize("errors", [0, 1, 3])
def test_a_far_source_gets_no_range_from_the_channels_errors(wideband, errors):
    for seed in range(3 if wideband else 10):
        rng = np.random.default_rng([seed, errors])
        own = scene(
            rng, LINE, wideband, places(rng, LINE, np.array([1e5])), np.array([30]), 8, errors
        )
        results = Pipeline(own.spec).run(own.samples)
        seen = [*results[-1].tracks, *(d for each in results for d in each.estimate.detections)]
        assert len(seen) > 8 and all(each.far and each.range_m is None for each in seen)
        assert min(each.beyond_m for each in seen) > (0.6 if errors else 50)


def test_rooms_give_few_wrong_ranges():
    array, tally = MICROPHONES["line of 8, 56 cm"], Tally()
    spec = StreamSpec(array, sample_rate_hz=16e3, real=True, range_m=(0.2, 10))
    for seed in range(4):
        places_m, samples = in_a_room(np.random.default_rng(seed), array)
        for estimate, _ in estimates(spec, samples):
            tally.add(estimate, places_m, 5)
    counts = tally.counts
    assert len(tally.errors) > 0.7 * counts["sources"] and np.median(tally.errors) < 0.1
    assert counts["wrong"] + counts["false far"] < 0.05 * counts["sources"]


@BOTH
@pytest.mark.parametrize("range_m", [0.15, 0.6])
def test_a_source_nearer_than_the_search_is_one_source_and_a_problem(wideband, range_m):
    results = run(LINE, wideband, [(20, range_m)], [20], (1, 20))
    assert flags(results) == {"too-near"}
    for result in results:
        assert ranges(result.estimate.detections) == pytest.approx([range_m], rel=0.01)


def test_a_source_beyond_the_search_is_far():
    (seen,) = run(LINE, False, [(20, 3.0)], [30], (0.5, 2))[-1].estimate.detections
    assert seen.far and 2 < seen.beyond_m < 3


@BOTH
@pytest.mark.parametrize("name", ["line of 12", "ring of 13"])
@pytest.mark.parametrize("aside_deg", [0, 1])
def test_sources_in_line_have_their_own_ranges_and_tracks(name, wideband, aside_deg):
    length = SHAPES[name].aperture
    sources = [(20, length), (20 + aside_deg, 3 * length)]
    last = run(SHAPES[name], wideband, sources, [20, 20], windows=8)[-1]
    for seen in last.estimate.detections, last.tracks:
        assert ranges(seen) == pytest.approx([length, 3 * length], rel=0.08)


def test_a_source_that_comes_nearer_stays_one():
    rng, ranges_m = np.random.default_rng(2), np.linspace(2, 0.5, 16 * WINDOW)
    samples = 10 * noise(rng, len(ranges_m), 1) * wave(LINE, ranges_m[:, None] * unit_vectors(20))
    spec = StreamSpec(LINE, WINDOW, WINDOW, frequency_hz=3430, range_m=(0.4, 50))
    results = Pipeline(spec).run(samples + noise(rng, *samples.shape))
    seen = [each.range_m for result in results for each in result.estimate.detections]
    assert seen == pytest.approx(ranges_m.reshape(16, -1).mean(axis=1), rel=0.02)


@pytest.mark.parametrize("window", [1, 16])
def test_a_very_near_source_is_found_in_each_window_that_holds_it(window):
    rng, on = (
        np.random.default_rng(3),
        np.repeat([0, 1, 1, 0, 1] if window > 1 else [1] * 5, window),
    )
    sent = 10 * on * np.exp(2j * np.pi * rng.random(len(on)))
    samples = sent[:, None] * wave(LINE, 0.55 * unit_vectors(20)) + noise(rng, len(on), 12)
    spec = StreamSpec(LINE, window, window, frequency_hz=3430, range_m=(0.4, 50))
    for result, held in zip(Pipeline(spec).run(samples), on[::window], strict=True):
        assert ranges(result.estimate.detections) == pytest.approx([0.55] * held, rel=0.1)


@BOTH
def test_range_is_from_the_middle_of_all_the_elements_when_some_are_dead(wideband):
    results = run(LINE, wideband, [(40, 0.6)], [25], change=lambda x: x * (np.arange(12) > 2))
    (seen,) = results[-1].estimate.detections
    assert results[-1].estimate.span.dead_channels == (0, 1, 2)
    assert (seen.angle_deg, seen.range_m) == pytest.approx((40, 0.6), rel=0.01)


def test_noise_alone_gives_no_more_sources_than_is_allowed():
    spec = StreamSpec(LINE, 16, 16, frequency_hz=3430, range_m=(0.4, 50))
    results = Pipeline(spec).run(noise(np.random.default_rng(4), 16_000, 12))
    assert sum(len(each.estimate.detections) for each in results) <= 4


def test_each_channel_of_a_scan_has_its_own_range():
    rng, array = np.random.default_rng(5), LinearArray(LINE.positions, 3e8)
    samples, lowpass = noise(rng, 140_000, 12), butter(6, 0.02, output="sos")
    for turns, angle_deg, range_m in (-0.2, 20, 0.8), (0.1, -35, 2.0):
        sent = sosfilt(lowpass, noise(rng, len(samples)))
        sent *= np.exp(2j * np.pi * turns * np.arange(len(sent)))
        samples += 10 * sent[:, None] * wave(array, range_m * unit_vectors(angle_deg))
    spec = StreamSpec(array, 64, None, 1e6, centre_hz=3e9, scan=True, range_m=(0.5, 50))
    assert ranges(Pipeline(spec).run(samples)[-1].tracks) == pytest.approx([0.8, 2.0], rel=0.02)
