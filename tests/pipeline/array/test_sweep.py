"""A measured response, against the formula that made its sweep."""

from dataclasses import replace

import numpy as np
import pytest

from pipeline import Block, InputError, StreamSpec
from pipeline.array.directions import angles_of, unit_vectors
from pipeline.array.sweep import Sweep, fit_sweep
from pipeline.front.windower import Windower
from tests.support.sweeps import RING, SQUARE, error, noise, patches, shaded

LIGHT, ONE = 299_792_458.0, np.ones(1)
ROUND = np.arange(0.0, 360, 10)


def swept(angles, elevations=0, true=None, model=patches, level=0.01, hertz=ONE):
    """Each response has a level and a phase of its own, and some noise."""
    rng, vectors = np.random.default_rng(0), unit_vectors(angles, elevations)
    exact = model(vectors if true is None else unit_vectors(true, elevations))
    exact = exact.reshape(len(vectors), len(hertz), -1)
    exact = exact / np.linalg.norm(exact, axis=2, keepdims=True)
    heard = exact + level / np.sqrt(exact.shape[2]) * noise(rng, *exact.shape)
    return Sweep(vectors, hertz, heard * noise(rng, *exact.shape[:2], 1), np.ones(exact.shape[:2]))


def true_error(array, vectors, model=patches):
    return error(array.responses(vectors, np.array(array.wavenumbers))[0].T, model(vectors))


def codes(array, **settings):
    return [notice.code for notice in StreamSpec(array, **settings).notices()]


@pytest.mark.parametrize("level", [0.003, 0.01, 0.05])
def test_it_predicts_between_its_directions_and_says_how_well(level):
    fit = fit_sweep(swept(ROUND, level=level), RING, None)
    actual = true_error(fit.array, unit_vectors(ROUND + 5))
    assert actual < level and actual < fit.misfit < 3 * level
    assert fit.array.errors(ONE) == pytest.approx(fit.misfit)
    assert fit.array.region().periodic and fit.array.region().axes == 1
    assert not fit.strays and not fit.mirrored and not codes(fit.array)


def test_its_misses_in_degrees_are_those_of_the_turntable():
    slips = np.random.default_rng(1).normal(0, 1.0, 72)
    angles = np.arange(0.0, 360, 5)
    fit = fit_sweep(swept(angles, true=angles + slips, level=1e-3), RING, None)
    assert np.sqrt(np.mean(fit.misses_deg**2)) == pytest.approx(slips.std(), rel=0.3)


def test_two_channels_cannot_pass_noise_off_as_a_pattern():
    fit = fit_sweep(swept(ROUND, model=lambda d: patches(d)[:, :2], level=0.05), RING[:2], None)
    assert fit.misfit > 0.03


def test_it_does_without_positions_that_are_wrong():
    fit = fit_sweep(swept(ROUND), -2 * RING, None)
    assert not fit.array.plane_wave and true_error(fit.array, unit_vectors(ROUND + 5)) < 0.02


@pytest.mark.parametrize(("low", "high"), [(-60, 60), (120, 260)])
def test_an_arc_is_all_that_is_searched_and_the_rest_stays_ordinary(low, high):
    array = fit_sweep(swept(np.arange(low, high + 1.0, 10)), RING, None).array
    assert np.degrees(array.region()[2:4]) == pytest.approx((low, high))
    assert true_error(array, unit_vectors(np.linspace(low, high, 50))) < 0.015
    sizes = np.linalg.norm(array.steering(np.arange(360)), axis=0)
    assert sizes.min() > 0.2 and sizes.max() < 3


def test_a_band_of_elevations():
    angles, elevations = (x.ravel() for x in np.meshgrid(ROUND[::2], [0, 15, 30, 45]))
    array = fit_sweep(swept(angles, elevations), RING, None).array
    assert array.elevation_deg == (0, 45) and array.region().axes == 2
    assert true_error(array, unit_vectors(angles + 7, elevations * 0.8 + 5)) < 0.015
    sizes = np.linalg.norm(array.steering(angles, 1.0, elevations - 80), axis=0)
    assert sizes.min() > 0.1 and sizes.max() < 4
    assert array.searching((20, 80)).elevation_deg == (20, 45)
    assert array.searching(10).region().axes == 1
    with pytest.raises(InputError, match="measured at 0° to 45°"):
        array.searching(-20)


def test_a_line_tells_front_from_back_only_if_its_patterns_do():
    line = np.outer(np.arange(4) * 0.4, [1, 0, 0])

    def plain(vectors):
        return np.exp(2j * np.pi * vectors @ line.T)

    def facing_both_ways(vectors):
        return plain(vectors) * (1 + 0.6 * np.outer(vectors[:, 1], [1, -1, 1, -1]))

    assert codes(fit_sweep(swept(ROUND, model=plain), line, None).array) == ["ambiguous-geometry"]
    assert not codes(fit_sweep(swept(ROUND, model=facing_both_ways), line, None).array)
    assert not codes(fit_sweep(swept(ROUND[:19] - 90, model=plain), line, None).array)


@pytest.mark.parametrize("wrong", [{7: 250}, {0: 20, 20: 170}, {11: 120, 12: 110, 13: 300}])
def test_rows_that_disagree_are_named_and_left_out(wrong):
    true = ROUND.copy()
    true[list(wrong)] = list(wrong.values())
    fit = fit_sweep(swept(ROUND, true=true), RING, None)
    assert [stray.row for stray in fit.strays] == list(wrong)
    likely = [angles_of(stray.likely)[0] % 360 for stray in fit.strays]
    assert likely == pytest.approx(list(wrong.values()), abs=2)
    assert true_error(fit.array, unit_vectors(np.delete(ROUND, list(wrong)))) < 0.015


def test_a_direction_may_be_measured_twice():
    fit = fit_sweep(swept(np.r_[ROUND, ROUND, 360], level=0.05), RING, None)
    assert 0.02 < fit.misfit < 0.06 and fit.cover.step_deg == pytest.approx(10)


@pytest.mark.parametrize("step", [45, 60, 120])
def test_a_coarse_sweep_is_refused_and_the_step_that_it_names_will_do(step):
    with pytest.raises(InputError, match=r"too coarse.* step of 20° or less"):
        fit_sweep(swept(np.arange(0.0, 360, step)), RING, None)
    array = fit_sweep(swept(ROUND[::2]), RING, None).array
    assert true_error(array, unit_vectors(ROUND + 5)) < 0.03


def test_angles_that_run_the_other_way_are_noticed():
    assert fit_sweep(swept(ROUND, true=-ROUND), RING, None).mirrored


def test_a_turntable_that_stood_still_is_refused():
    with pytest.raises(InputError, match="hardly changes"):
        fit_sweep(swept(ROUND, true=0 * ROUND), RING, None)


def test_angles_in_no_order_are_refused():
    shuffled = np.random.default_rng(0).permutation(ROUND)
    with pytest.raises(InputError, match="check its angles"):
        fit_sweep(swept(ROUND, true=shuffled), RING, None)


@pytest.fixture(scope="module")
def wideband():
    """With nothing but noise above 6 kHz."""
    hertz = np.arange(200.0, 7000, 50)
    sweep = swept(ROUND, model=lambda d: shaded(d, hertz), hertz=hertz)
    sweep.responses[:, hertz > 6000] = noise(np.random.default_rng(1), 36, 19, 4)
    return fit_sweep(sweep, SQUARE, 343.0).array


def test_a_band_holds_between_its_frequencies(wideband):
    hertz, vectors = np.linspace(230, 5800, 41), unit_vectors(ROUND + 5)
    own = wideband.responses(vectors, hertz / 343).transpose(2, 0, 1)
    assert error(own, shaded(vectors, hertz)) < 0.01


def test_the_default_band_keeps_to_what_it_predicts(wideband):
    audio = {"real": True, "sample_rate_hz": 16_000}
    assert StreamSpec(wideband, **audio).plan.band.high_hz == pytest.approx(5900, abs=150)
    assert not codes(wideband, **audio) and not codes(wideband, **audio, band_hz=(200, 6000))
    assert codes(wideband, **audio, band_hz=(300, 7500)) == ["response-frequency"]
    assert wideband.errors(np.array([7500 / 343]))[0] > 0.3


def test_a_retune_or_a_scan_away_from_its_frequency_is_a_problem():
    array = fit_sweep(swept(ROUND, hertz=np.array([433e6])), RING * LIGHT / 433e6, LIGHT).array
    windower = Windower(StreamSpec(array, centre_hz=433e6))
    samples = noise(np.random.default_rng(0), 64, 5)
    flags = [
        windower.push(Block(64 * at, samples, centre_hz=hertz))[-1].span.flags
        for at, hertz in enumerate([433e6, 435e6, 460e6, 433e6])
    ]
    assert flags == [(), (), ("response-frequency",), ()]
    assert not codes(array, scan=True, centre_hz=433e6, sample_rate_hz=2.4e6)
    assert "response-frequency" in codes(array, scan=True, centre_hz=423e6, sample_rate_hz=20e6)


def test_it_is_a_plain_value(wideband):
    assert replace(wideband) == wideband and hash(replace(wideband)) == hash(wideband)
    assert replace(wideband, plane_wave=False) != wideband
