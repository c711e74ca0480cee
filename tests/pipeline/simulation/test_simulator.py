from dataclasses import replace
from itertools import islice

import numpy as np
import pytest

from pipeline.array.geometry import LinearArray
from pipeline.array.spatial import SpatialArray
from pipeline.simulation.parts import Emitter, Failure, Interval, Mismatch
from pipeline.simulation.scenario import Scenario
from pipeline.simulation.simulator import Simulator

RADIO = Scenario(LinearArray((0.0, 1.5, -0.5, 0.7)), 1000.0, 10.0, (Emitter(20.0),))
SOUND = Scenario(LinearArray((0.0, 0.31), 343.0), 8000.0, 2.0, (Emitter(20.0),))
SWEEP = ((0.0, -40.0), (10.0, 60.0))
SOLID = ((0.0, 0.0, 0.0), (0.3, 0.0, 0.0), (0.0, 0.2, 0.0), (0.0, 0.0, 0.1))


def render(scenario, **changes):
    scenario = replace(scenario, **changes)
    return Simulator(scenario).samples(0, scenario.samples)


def power_db(samples):
    return 10 * np.log10(np.mean(np.abs(samples) ** 2))


@pytest.mark.parametrize("base", [RADIO, SOUND])
def test_samples_depend_on_the_seed_and_not_on_chunks_or_order(base):
    scenario = replace(base, sources=(Emitter(SWEEP), Emitter(5.0, start_s=0.7)))
    whole = render(scenario)
    for size in 7, 4096, 5001:
        blocks = Simulator(scenario).blocks(size)
        assert np.array_equal(np.concatenate([block.samples for block in blocks]), whole)
    assert np.array_equal(Simulator(scenario).samples(8000, 9000), whole[8000:9000])
    assert abs(np.corrcoef(render(scenario, seed=1)[:, 0], whole[:, 0])[0, 1]) < 0.05


@pytest.mark.parametrize("base", [RADIO, SOUND])
def test_levels_are_as_stated(base):
    assert power_db(render(base, sources=(), noise_db=-7.0)) == pytest.approx(-7, abs=0.2)
    assert power_db(render(base, noise_db=-100.0)) == pytest.approx(10, abs=0.2)


def test_a_moving_source_has_the_phase_of_its_angle_at_every_sample():
    samples = render(RADIO, sources=(Emitter(SWEEP),), noise_db=-200.0)
    sines = np.sin(np.radians(-40 + np.arange(10_000) / 100))
    expected = np.exp(2j * np.pi * np.outer(sines, RADIO.array.positions))
    np.testing.assert_allclose(samples / samples[:, :1], expected, atol=1e-5)


def test_metres_and_a_carrier_stand_for_wavelengths():
    array = LinearArray(tuple(2 * x for x in RADIO.array.positions), 3e8)
    np.testing.assert_allclose(
        render(RADIO, array=array, frequency_hz=1.5e8), render(RADIO), atol=1e-5
    )


def test_a_copy_is_coherent_and_another_source_is_not():
    def rank(second):
        samples = render(RADIO, sources=(Emitter(20.0), second), noise_db=-200.0)
        return np.linalg.matrix_rank(samples, rtol=1e-4)

    assert (rank(Emitter(-30.0, copy_of=1, phase_deg=70)), rank(Emitter(-30.0))) == (1, 2)


def test_wideband_sources_fill_their_band_and_arrive_with_true_delays():
    course = ((0.0, -50.0), (0.9, -50.0), (1.1, 20.0))
    source = Emitter(course, band_hz=(500.0, 3000.0))
    samples = render(SOUND, sources=(source,), noise_db=-200.0)
    for stretch, angle in (samples[:7000], -50), (samples[9000:], 20):
        spectra = np.fft.rfft(stretch * np.hanning(7000)[:, None], axis=0)
        hertz = np.fft.rfftfreq(7000, 1 / 8000)
        lead_s = 0.31 * np.sin(np.radians(angle)) / 343
        error = spectra[:, 1] - spectra[:, 0] * np.exp(2j * np.pi * hertz * lead_s)
        assert power_db(error) < power_db(spectra) - 45
        assert power_db(spectra[(hertz < 400) | (hertz > 3100)]) < power_db(spectra) - 50


def test_a_wideband_copy_lags_by_its_delay():
    direct = render(SOUND, noise_db=-200.0)
    echo = Emitter(20.0, copy_of=1, delay_s=0.01)
    both = render(SOUND, sources=(Emitter(20.0), echo), noise_db=-200.0)
    np.testing.assert_allclose((both - direct)[80:], direct[:-80], atol=1e-4)


def test_sources_live_and_noise_changes_as_the_truth_says():
    source = Emitter(SWEEP, 20.0, start_s=2, stop_s=4)
    scenario = replace(RADIO, sources=(source,), noise_db=((5.0, -60.0), (6.0, 3.0)))
    samples = render(scenario)
    assert np.flatnonzero(np.abs(samples[:5000, 0]) > 5).tolist() == list(range(2000, 4000))
    assert power_db(samples[6000:]) == pytest.approx(3, abs=0.2)
    assert [scenario.truth_at(t) for t in (1.999, 3, 4)] == [(), ((1, -10, 80),), ()]


def test_gain_and_phase_errors_have_the_stated_spread():
    scenario = replace(RADIO, array=LinearArray.uniform(400), duration_s=0.001, noise_db=-200.0)
    gains = render(scenario, mismatch=Mismatch(1.0, 5.0)) / render(scenario)
    assert np.std(20 * np.log10(np.abs(gains))) == pytest.approx(1, rel=0.15)
    assert np.std(np.angle(gains, deg=True)) == pytest.approx(5, rel=0.15)


def test_sensors_fail_in_three_ways():
    modes = enumerate(["dead", "deaf", "nan"])
    samples = render(RADIO, failures=tuple(Failure(m, mode, start_s=5) for m, mode in modes))
    assert np.array_equal(samples[:5000], render(RADIO)[:5000])
    assert not samples[5000:, 0].any()
    assert power_db(samples[5000:, 1]) == pytest.approx(0, abs=0.3)
    assert np.isnan(samples[5000:, 2]).all()


def test_dropouts_are_gaps_that_leave_other_samples_alone():
    dropouts = (Interval(start_s=2, stop_s=4), Interval(start_s=1, stop_s=3), Interval(start_s=9))
    blocks = list(Simulator(replace(RADIO, dropouts=dropouts)).blocks(10_000))
    assert [(block.start, block.end) for block in blocks] == [(0, 1000), (4000, 9000)]
    assert np.array_equal(blocks[1].samples, render(RADIO)[4000:9000])


def test_a_repeating_scene_runs_on_with_fresh_noise_and_honest_ids():
    scenario = replace(RADIO, sources=(Emitter(5.0), Emitter(SWEEP)), repeat=True)
    laps = list(islice(Simulator(scenario).blocks(10_000, start=10**12), 2))
    assert [block.start for block in laps] == [10**12, 10**12 + 10_000]
    assert abs(np.corrcoef(laps[0].samples[:, 0], laps[1].samples[:, 0])[0, 1]) < 0.05
    assert scenario.truth_at(23) == ((1, 5, 10), (6, -10, 10))


def test_a_path_runs_on_behind_the_array_and_overhead():
    source = Emitter(((0, 170), (10, 190)), elevation_deg=((0, 60), (10, 110)))
    scenario = replace(RADIO, array=SpatialArray(SOLID), sources=(source,), noise_db=-200.0)
    samples = render(scenario)
    for time_s, angle, elevation in (1, 172, 65), (5.5, -179, 87.5), (9, 8, 75):
        assert scenario.truth_at(time_s) == (pytest.approx((1, angle, 210, elevation)),)
        a, e = np.radians([angle, elevation])
        paths = np.dot(SOLID, [np.sin(a) * np.cos(e), np.cos(a) * np.cos(e), np.sin(e)])
        snapshot = samples[round(1000 * time_s)]
        np.testing.assert_allclose(snapshot / snapshot[0], np.exp(2j * np.pi * paths), atol=1e-5)


@pytest.mark.parametrize(("angle", "elevation"), [(-135.0, 30.0), (60.0, -50.0)])
def test_sound_reaches_a_solid_with_true_delays(angle, elevation):
    source = Emitter(angle, band_hz=(500.0, 3000.0), elevation_deg=elevation)
    samples = render(SOUND, array=SpatialArray(SOLID, 343.0), sources=(source,), noise_db=-200.0)
    spectra = np.fft.rfft(samples * np.hanning(16000)[:, None], axis=0)
    a, e = np.radians([angle, elevation])
    leads_s = np.dot(SOLID, [np.sin(a) * np.cos(e), np.cos(a) * np.cos(e), np.sin(e)]) / 343
    turns = np.outer(np.fft.rfftfreq(16000, 1 / 8000), leads_s)
    assert power_db(spectra - spectra[:, :1] * np.exp(2j * np.pi * turns)) < power_db(spectra) - 45


def test_a_source_that_goes_right_round_keeps_its_id_in_the_next_lap():
    sources = Emitter(((0, 0), (10, 360))), Emitter(0.0, elevation_deg=((0, 0), (10, 40)))
    scenario = replace(RADIO, array=SpatialArray(SOLID), sources=sources, repeat=True)
    assert [source.id for source in scenario.truth_at(15)] == [1, 4]
