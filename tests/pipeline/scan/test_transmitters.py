"""One track for each transmitter, whatever its modulation and its neighbours."""

import numpy as np
import pytest

from benchmarks.scenes import bands
from benchmarks.scenes.bands import CENTRE_HZ, Transmitter, circle, is_of, mismatch, receive, scan
from pipeline.array.directions import wrapped_deg

RATE_HZ = 600e3

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def results_of(transmitters, seconds=0.8):
    rng = np.random.default_rng(0)
    samples = receive(circle(), transmitters, seconds, RATE_HZ, gains=mismatch(rng))
    return scan(circle(), bands.with_image(samples), RATE_HZ)


def check(*transmitters):
    results = results_of(transmitters)
    return bands.check_tracks(results, transmitters)


@pytest.mark.parametrize(("seed", "elevation_deg"), [(0, 0.0), (1, None)])
def test_twenty_transmitters_give_twenty_tracks(seed, elevation_deg):
    rng, array = np.random.default_rng(seed), circle(elevation_deg)
    transmitters, gains = bands.crowd(rng, 20, 2.4e6), mismatch(rng)
    samples = bands.with_image(receive(array, transmitters, 0.6, 2.4e6, seed, gains))
    tracks = bands.check_tracks(scan(array, samples, 2.4e6), transmitters)
    for track, each in zip(tracks, transmitters, strict=True):
        assert abs(wrapped_deg(track.angle_deg - bands.apparent_deg(array, gains, each))) < 0.5
        assert track.frequency_hz - CENTRE_HZ == pytest.approx(each.offset_hz, abs=1500)
        assert track.bandwidth_hz == pytest.approx(each.width_hz, abs=800, rel=0.03)


@pytest.mark.parametrize("snr_db", [10, 50])
@pytest.mark.parametrize(
    ("waveform", "width_hz"),
    [
        (bands.carrier, 1e3),
        (bands.fm_voice, 12e3),
        (bands.fm_voice, 150e3),
        (bands.fm_tone(3e3), 16e3),
        (bands.fm_tone(10e3), 150e3),
        (bands.am_voice, 6e3),
        (bands.am_tone, 12e3),
        (bands.fsk, 12e3),
        (bands.fsk, 60e3),
        (bands.qpsk, 20e3),
        (bands.ofdm, 150e3),
        (bands.amplified, 40e3),
        (bands.jittery, 6e3),
    ],
)
def test_a_modulation_with_its_skirts_and_its_image_is_one_track(waveform, width_hz, snr_db):
    check(Transmitter(101e3, width_hz, 140, snr_db, waveform))


@pytest.mark.parametrize("levels", [(10, 10), (50, 10), (50, 50)])
@pytest.mark.parametrize(
    ("first", "second"),
    [
        pytest.param((100e3, 10e3, 20), (112.5e3, 10e3, 20), id="adjacent on one bearing"),
        pytest.param((-100e3, 180e3, 20), (100e3, 180e3, 20), id="wide on one bearing"),
        pytest.param((100e3, 25e3, 20), (125e3, 25e3, -30), id="with no guard band"),
        pytest.param((100e3, 12e3, 20), (100e3, 12e3, -60), id="on one channel"),
        pytest.param((100e3, 50e3, 20), (125e3, 50e3, -60), id="half overlapping"),
        pytest.param((130e3, 6e3, -60), (100e3, 200e3, 20), id="narrow over wide"),
        pytest.param((100e3, 200e3, 20), (130e3, 6e3, -60), id="narrow under wide"),
        pytest.param((100e3, 25e3, 20), (-100e3, 25e3, -160), id="on the image"),
    ],
)
def test_two_transmitters_stay_two(first, second, levels):
    pair = Transmitter(*first, levels[0]), Transmitter(*second, levels[1])
    for track, each in zip(check(*pair), pair, strict=True):
        assert track.bandwidth_hz == pytest.approx(each.width_hz, rel=0.15)


@pytest.mark.parametrize(("angle_deg", "snr_db"), [(20, 35), (8, 20)])
def test_a_narrow_signal_on_a_wide_one_from_nearly_its_direction(angle_deg, snr_db):
    check(Transmitter(100e3, 200e3, 20, 20), Transmitter(130e3, 6e3, angle_deg, snr_db))


def test_a_mast_full_of_channels():
    levels = [20, 50, 20, 10, 35, 12, 35, 35, 35, 10]
    check(*(Transmitter(20e3 + 25e3 * k, 16e3, 20, snr_db) for k, snr_db in enumerate(levels)))


def test_two_steady_carriers_on_one_bearing():
    check(*(Transmitter(offset, 6e3, 20, 20, bands.carrier) for offset in (20e3, 32.5e3)))


def test_a_signal_below_the_noise_on_each_element():
    check(Transmitter(100e3, 100e3, 20, -3))


def test_levels_are_the_whole_signals_and_its_own_bands():
    samples = receive(circle(), [Transmitter(-80e3, 60e3, 20, 20)], 0.12, RATE_HZ)
    ((estimate, _),) = scan(circle(), 10 * samples, RATE_HZ)
    assert estimate.noise_var == pytest.approx(100, rel=0.02)
    assert estimate.detections[0].snr_db == pytest.approx(20, abs=0.3)
    assert estimate.detections[0].power_db == pytest.approx(30, abs=0.3)


def test_a_drifting_carrier_keeps_its_track():
    results = results_of([Transmitter(100e3, 30e3, 20, 20, bands.drifting)], seconds=2.0)
    for estimate, (track,) in results:
        drifted_hz = 30e3 * (estimate.span.time_s / 2.02 - 0.5)
        assert track.id == 1
        assert track.frequency_hz - CENTRE_HZ == pytest.approx(100e3 + drifted_hz, abs=1500)


@pytest.mark.parametrize("waveform", [bands.carrier, bands.fsk])
def test_pulses_are_one_track(waveform):
    check(Transmitter(100e3, 12e3, 20, 45, waveform, on=lambda time_s: time_s % 0.25 < 0.02))


def test_neighbours_that_are_switched_on_together_stay_two():
    check(*(Transmitter(hz, 10e3, 20, on=lambda time_s: time_s > 0.25) for hz in (1e5, 1.25e5)))


def test_a_transmitter_on_a_turning_array_is_one_track():
    rng, source = np.random.default_rng(1), Transmitter(100e3, 12e3, 20, 110)
    waveform = receive(circle(), [source], 1.0, RATE_HZ)[:, :1] / 1e3
    angles_deg = 20 + 20 * np.arange(-len(waveform), 0) / RATE_HZ
    waves = waveform * mismatch(rng) * circle().steering(angles_deg, 1 / bands.WAVELENGTH_M).T
    results = scan(circle(), waves + bands.gaussian(rng, *waves.shape), RATE_HZ)
    (track,) = bands.check_tracks(results, [source])
    assert track.rate_deg_s == pytest.approx(20, abs=3)


def test_radios_that_take_turns_come_and_go():
    def radio(offset_hz, angle_deg, start_s):
        def on(time_s):
            return (start_s < time_s) & (time_s < start_s + 0.7)

        return Transmitter(offset_hz, 10e3, angle_deg, 30, bands.fm_voice, on)

    radios = [radio(100e3, 20, 0.3), radio(100e3, -90, 1.0), radio(112.5e3, 20, 1.2)]
    results = results_of(radios, seconds=4.0)
    bands.check_tracks(results, radios)
    for each, start_s in zip(radios, (0.3, 1.0, 1.2), strict=True):
        heard_s = [
            estimate.span.time_s
            for estimate, tracks in results
            if any(is_of(track, each, 6) and not track.coasting for track in tracks)
        ]
        assert (heard_s[0], heard_s[-1]) == pytest.approx((start_s, start_s + 0.7), abs=0.15)
    assert results[-1].tracks == ()
