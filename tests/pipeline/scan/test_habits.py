"""One track for a transmitter that hops, sweeps, sparks or sits on the tuned frequency."""

import numpy as np
import pytest

import doastream
from benchmarks.scenes import bands
from benchmarks.scenes.bands import CENTRE_HZ, Transmitter, circle, gaussian
from benchmarks.scoreboard.scanned import RATE_HZ, Station

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::pipeline.ProblemWarning")

CHANNELS_HZ = 12.5e3 * np.array([3, -7, 9, -2, 5, -10, 1, 7, -4, 10, -8, 2])


def station(seconds=0.7, rate_hz=RATE_HZ):
    """A circle."""
    return Station(np.random.default_rng(4), seconds, rate_hz)


def check(heard, *angles_deg):
    """Each angle has one track, and there has been no other. They are given as last seen."""
    found = doastream.locate(heard.samples, **heard.settings)
    tracks = {track["id"]: track for record in found.records for track in record["tracks"]}
    tracks = sorted(tracks.values(), key=lambda each: each["angle_deg"])
    assert [each["angle_deg"] for each in tracks] == pytest.approx(sorted(angles_deg), abs=5)
    assert not found.problems
    return tracks


def hop(heard, period_s, duty, angle_deg, channels_hz=CHANNELS_HZ):
    order = channels_hz[(heard.time_s / period_s).astype(int) % len(channels_hz)]
    keyed = heard.gate(duty * period_s, period_s, period_s / 20) * heard.waveform(bands.flat)
    heard.narrow(keyed, order, angle_deg, 30)


@pytest.mark.parametrize(
    ("kind", "offset_hz"),
    [(bands.fm_voice, 0), (bands.am_voice, 0), (bands.fsk, 0), (bands.carrier, -45)],
)
def test_the_tuned_channel_is_no_dc_offset(kind, offset_hz):
    heard = station()
    heard.steady(offset_hz, 60, 30, [kind])
    (track,) = check(heard, 60)
    assert track["frequency_hz"] == pytest.approx(CENTRE_HZ, abs=1500)


@pytest.mark.parametrize("change", [lambda t: t**2, lambda t: np.sin(377 * t), lambda t: t > 0.3])
def test_an_offset_that_drifts_hums_or_steps_is_no_transmitter_though_it_fits_a_wave(change):
    heard = station()
    heard.hear(change(heard.time_s), 60, 1.0)
    check(heard)


@pytest.mark.parametrize(
    ("period_s", "duty"), [(0.001, 0.8), (0.02, 0.9), (0.02, 0.2), (0.07, 1.0), (0.3, 0.9)]
)
def test_a_hopper_is_one_track_with_the_band_that_it_hops_in(period_s, duty):
    heard = station(2.0)
    hop(heard, period_s, duty, 70)
    (track,) = check(heard, 70)
    assert track["bandwidth_hz"] == pytest.approx(np.ptp(CHANNELS_HZ) + 6e3, rel=0.2)


def test_two_hoppers_on_the_same_channels():
    heard = station(1.5)
    hop(heard, 0.02, 0.8, 70)
    hop(heard, 0.09, 0.8, -20, CHANNELS_HZ[::-1])
    check(heard, 70, -20)


@pytest.mark.parametrize("start_s", [0.0, 0.6])
def test_a_steady_one_on_the_hoppers_mast_keeps_its_own_track(start_s):
    heard = station(2.0)
    hop(heard, 0.02, 0.8, 70)
    heard.narrow(heard.waveform(bands.flat) * (heard.time_s >= start_s), 50e3, 70, 25)
    narrow, wide = sorted(check(heard, 70, 70), key=lambda each: each["bandwidth_hz"])
    assert narrow["frequency_hz"] == pytest.approx(CENTRE_HZ + 50e3, abs=1000)
    assert wide["bandwidth_hz"] > 200e3


def test_beacons_on_one_bearing_are_no_hopper():
    heard, offsets_hz = station(3.0), [-50e3, 25e3, 100e3]
    for k, offset_hz in enumerate(offsets_hz):
        heard.narrow(np.roll(heard.gate(0.02, 0.6, 1e-3), 50_000 * k + 5000), offset_hz, 70, 30)
    found = doastream.locate(heard.samples, **heard.settings)
    assert [s.frequency_hz - CENTRE_HZ for s in found.sources] == pytest.approx(offsets_hz, abs=600)


@pytest.mark.parametrize("kind", [bands.fsk, bands.am_voice])
def test_equal_transmitters_on_a_masts_raster_stay_apart(kind):
    heard = station()
    for offset_hz in 25e3 + 7, 37.5e3 - 30, 50e3 + 60, 62.5e3 + 11:  # no two crystals agree
        heard.steady(offset_hz, 70, 25, [kind])
    check(heard, *[70] * 4)


@pytest.mark.parametrize("spacing_hz", [12.5e3, 25e3, 37.5e3])
def test_radios_with_one_squelch_tone_and_one_clock_stay_apart(spacing_hz):
    heard = station()
    tone = np.exp(4j * np.sin(2 * np.pi * 88.5 * heard.time_s))
    for k in range(5):
        voice = np.exp(0.3j * heard.waveform(bands.flat).real)
        carrier = np.exp(2j * np.pi * (spacing_hz * (k - 2) + 5e3) * heard.time_s)
        heard.hear(tone * voice * carrier, 70, 6.0)
    check(heard, *[70] * 5)


@pytest.mark.parametrize("period_s", [11e-6, 90e-6, 2e-3, 0.05, 0.6])
def test_a_sweeper_is_one_track(period_s):
    heard = station(0.7, 1.2e6)
    turns = 1e6 * period_s / 2 * (heard.time_s / period_s % 1 - 0.5) ** 2
    heard.hear(np.exp(2j * np.pi * turns), -30, 30.0)
    check(heard, -30)


def test_sparks_have_a_track_and_join_no_others():
    heard = station()
    heard.hear(gaussian(heard.rng, len(heard.time_s)) * heard.gate(3e-4, 0.01, 1e-5), -60, 300.0)
    for offset_hz in 25e3, 50e3:
        heard.steady(offset_hz, 70, 35, [bands.fm_voice])
    assert check(heard, -60, 70, 70)[0]["bandwidth_hz"] > 0.9 * RATE_HZ


def test_one_spark_and_a_transmitters_clicks_have_none():
    heard = station()
    heard.hear(gaussian(heard.rng, len(heard.time_s)) * heard.gate(3e-4, 1.0, 1e-5)[::-1], -60, 300)
    heard.narrow(heard.gate(0.01, 0.03, 1e-9), 50e3, 70, 65)
    check(heard, 70)


@pytest.mark.parametrize("kind", [bands.carrier, bands.flat])
@pytest.mark.parametrize("rate_deg_s", [15, 60])
def test_a_turn_is_no_second_signal(kind, rate_deg_s):
    heard = station(0.66)
    heard.narrow(heard.waveform(kind), 25e3, rate_deg_s * (heard.time_s - 0.6), 45)
    check(heard, 0)


def test_strong_noise_from_the_horizon_is_the_floor():
    heard = station()
    heard.points *= 0.5
    heard.settings["circle_m"] *= 0.5
    for angle_deg in range(0, 360, 15):
        heard.hear(gaussian(heard.rng, len(heard.time_s)), angle_deg, 4.0)
    heard.steady(50e3, 40, 40, [bands.flat])
    assert check(heard, 40)[0]["bandwidth_hz"] < 8e3


def test_a_crowded_band_has_no_wide_track():
    """They are 7.5 kHz apart, so that each has another just half the sample rate away."""
    angles_deg = np.random.default_rng(0).choice(np.arange(-180, 180, 30), 76)
    crowd = [Transmitter(7.5e3 * (k - 37.5), 2e3, a, 25) for k, a in enumerate(angles_deg)]
    with pytest.warns(doastream.ProblemWarning, match="more than 64"):
        results = bands.scan(circle(), bands.receive(circle(), crowd, 0.6, 600e3), 600e3)
    assert max(track.bandwidth_hz for result in results for track in result.tracks) < 4e3


def test_each_channels_echo_is_marked_with_its_own_source():
    heard, paths_deg = station(1.0), {25e3: (70, -40), -50e3: (-120, 10)}
    for offset_hz, (direct_deg, reflected_deg) in paths_deg.items():
        sent = heard.waveform(bands.flat)
        heard.narrow(sent, offset_hz, direct_deg, 35)
        heard.narrow(sent, offset_hz, reflected_deg, 29)
    far, near, echo_of_far, echo_of_near = np.array(check(heard, -120, -40, 10, 70))[[0, 3, 2, 1]]
    assert (echo_of_far["echo_of"], echo_of_near["echo_of"]) == (far["id"], near["id"])
    assert far.get("echo_of") is near.get("echo_of") is None


def test_a_hoppers_echo_is_one_echo():
    heard = station(1.5)
    order = CHANNELS_HZ[(heard.time_s / 0.03).astype(int) % len(CHANNELS_HZ)]
    sent = heard.gate(0.025, 0.03, 1e-3) * heard.waveform(bands.flat)
    heard.narrow(sent, order, 70, 35)
    heard.narrow(np.roll(sent, 1), np.roll(order, 1), -40, 28)
    echo, source = check(heard, -40, 70)
    assert (echo["echo_of"], source.get("echo_of")) == (source["id"], None)
