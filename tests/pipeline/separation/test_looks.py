"""Fixed beams, and the prompt grid that live audio uses."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.separation.measure import beams, joined, steps
from benchmarks.separation.scenes import RATE_HZ, fm, free_field, gaussian, radio
from pipeline import InputError, LinearArray, SpatialArray, StreamSpec
from pipeline.separation.grid import Grid
from pipeline.separation.looks import Look
from pipeline.separation.separator import Separator
from pipeline.types import Block, ExtendedTrack
from tests.support.separation import error_db, result, still, told, track
from tests.support.waves import syllables

RING = SpatialArray.circle(6, 0.05, 343.0)
LINE = LinearArray.uniform(6)


@pytest.fixture(scope="module")
def talkers():
    rng = np.random.default_rng(0)
    voices = [syllables(rng, 3 * RATE_HZ, RATE_HZ, pitch_hz) for pitch_hz in (120, 190)]
    return voices, free_field(rng, RING, voices, (30, -80))


@pytest.mark.parametrize("prompt", [False, True])
@pytest.mark.parametrize(
    ("tracked", "look", "most_db"),
    [((30, -80), 30, -22), ((30, -80), 38, -22), ((-80,), 30, -18)],
    ids=["tracked", "aimed beside", "untracked"],
)
def test_a_beam_hears_its_talker_alone(talkers, prompt, tracked, look, most_db):
    voices, scene = talkers
    results = still(scene.spec, tracked, len(voices[0]))
    (heard,) = beams(scene.spec, scene.mixture, results, [Look(look)], prompt=prompt)
    assert error_db(heard, voices[0]) < most_db


@pytest.mark.parametrize("prompt", [False, True])
def test_a_beam_at_an_empty_seat_is_quiet_and_changes_no_track(talkers, prompt):
    voices, scene = talkers
    results, length = still(scene.spec, (30, -80), len(voices[0])), len(voices[0])
    with_beam = steps(scene.spec, scene.mixture, results, looks=[Look(150)], prompt=prompt)
    without = steps(scene.spec, scene.mixture, results, prompt=prompt)
    heard = joined([p for each in with_beam for p in each.beams], [1], length)
    assert heard.all() and heard.var() < 0.01 * voices[0].var()
    tracks = [
        joined([p for s in run for p in s.pieces], [2], length) for run in (with_beam, without)
    ]
    assert np.array_equal(*tracks) and error_db(tracks[0], voices[1]) < -20


def test_a_loud_untracked_source_survives_an_imperfect_array_and_aim():
    rng = np.random.default_rng(1)
    signals = [10 * gaussian(rng, 20_000), gaussian(rng, 20_000)]
    scene = radio(rng, LINE, signals, (10, -40), errors=1, snr_db=30)
    (heard,) = beams(scene.spec, scene.mixture, still(scene.spec, [-40], 20_000), [Look(11)])
    gains = np.abs(np.linalg.lstsq(np.transpose([signals[0], signals[1]]), heard)[0])
    assert gains[0] > 0.75 and gains[1] < 0.1


def test_a_beam_stays_where_it_is_as_a_source_passes_through_it():
    rng, angles_deg = np.random.default_rng(2), np.linspace(-50, 50, 100_000)[None]
    scene = radio(rng, LINE, [fm(rng, 100_000)], angles_deg, snr_db=30)
    (heard,) = beams(scene.spec, scene.mixture, told(scene.spec, angles_deg), [Look(0)])
    powers = np.mean(np.abs(heard.reshape(10, -1)) ** 2, axis=1)
    assert powers[[4, 5]].min() > 0.8 and powers[[0, 1, 8, 9]].max() < 0.01


@pytest.mark.parametrize(("look", "passes"), [(Look(30), True), (Look(30, 0), False)])
def test_a_beam_with_no_elevation_takes_a_track_at_any(look, passes):
    array, signal = SpatialArray.circle(8, 0.7), fm(np.random.default_rng(3), 8000)
    toward = np.array([0.25, 0.75**0.5 / 2, 0.75**0.5])  # 30°, and 60° up
    samples, spec = np.outer(signal, np.exp(2j * np.pi * array.points @ toward)), StreamSpec(array)
    high = [ExtendedTrack(1, 30.0, 0.0, 0.3, False, 60.0)]
    results = [result(spec, seq, high) for seq in range(spec.windows_due(8000))]
    (heard,) = beams(spec, samples, results, [look])
    assert heard.var() == pytest.approx(float(passes), abs=0.01)


def test_a_beam_in_a_band_is_moved_and_decimated():
    spec = StreamSpec(LINE, sample_rate_hz=48_000, band_hz=(4000, 6000))
    tones = np.exp(2j * np.pi * np.outer(np.arange(48_000), (5300, -9000)) / 48_000).sum(axis=1)
    samples = np.outer(tones, np.ones(6))
    made = steps(spec, samples, still(spec, [], 48_000), looks=[Look(0)], prompt=True)
    pieces = [piece for each in made for piece in each.beams]
    step, centre_hz = pieces[0].decimation, pieces[0].centre_hz
    expected = np.exp(2j * np.pi * (5300 - centre_hz) * np.arange(0, 48_000, step) / 48_000)
    heard = np.concatenate([piece.samples for piece in pieces])
    assert step > 4 and len(heard) == sum(b - a for each in made for a, b, _ in each.covered)
    assert error_db(heard[100:-100], expected[100:-100]) < -35


@pytest.mark.parametrize(
    "spec",
    [
        *(StreamSpec(RING, sample_rate_hz=rate, real=True) for rate in (8e3, 16e3, 44.1e3, 96e3)),
        StreamSpec(RING, sample_rate_hz=16e3, real=True, window=200),
        *(StreamSpec(LINE, sample_rate_hz=rate) for rate in (100, 1600, 48e3, 2.4e6)),
        StreamSpec(LINE, sample_rate_hz=2.4e6, band_hz=(1e5, 1.25e5)),
        StreamSpec(LINE, sample_rate_hz=2.4e6, scan=True),
    ],
)
def test_a_prompt_grid_waits_for_three_tenths_of_a_second_at_most(spec):
    grid = Grid.prompt(spec)
    waited = grid.horizon + spec.plan.window_samples
    assert grid.segment + grid.fade + grid.frame <= waited <= 0.3 * spec.sample_rate_hz


@pytest.mark.parametrize("live", [False, True])
def test_prompt_audio_keeps_up_and_live_audio_even_without_results(talkers, live):
    voices, scene = talkers
    results = still(scene.spec, (30, -80), len(voices[0]))
    separator = Separator(scene.spec, looks=[Look(30)], prompt=True, live=live)
    coming, pieces = iter(results), []
    for start in range(0, len(voices[0]), 160):
        separator.push(Block(start, scene.mixture[start : start + 160]))
        while separator.awaits_result and not live:
            separator.follow(next(coming))
        pieces += [piece for each in iter(separator.step, None) for piece in each.beams]
        assert start + 160 - sum(len(piece.samples) for piece in pieces) < 0.33 * RATE_HZ
    if not live:  # and it is the same however the samples came
        (whole,) = beams(scene.spec, scene.mixture, results, [Look(30)], prompt=True)
        heard = np.concatenate([piece.samples for piece in pieces])
        assert np.array_equal(heard, whole[: len(heard)])


def test_prompt_beams_follow_a_talker_who_moves_between_their_renewals(talkers):
    voices, _ = talkers
    angles_deg = np.array([[30.0], [-60.0]]) - np.outer([0, 15], np.arange(3 * RATE_HZ) / RATE_HZ)
    scene = free_field(np.random.default_rng(4), RING, voices, angles_deg)
    made = steps(scene.spec, scene.mixture, told(scene.spec, angles_deg), prompt=True)
    for k, voice in enumerate(voices, start=1):
        heard = joined([piece for each in made for piece in each.pieces], [k], len(voice))
        assert error_db(heard, voice) < -18


@pytest.mark.parametrize("value", [0.0, np.nan, 1e-42, 1e27])
def test_a_beam_of_strange_samples_is_finite(value):
    spec = StreamSpec(RING, sample_rate_hz=RATE_HZ, real=True)
    samples = value * np.random.default_rng(5).standard_normal((8000, 6))
    results = [result(spec, seq, [track(1, 0)], dead=(2,)) for seq in range(2)]
    assert np.isfinite(beams(spec, samples, results, [Look(0), Look(90)], prompt=True)).all()


@pytest.mark.parametrize(
    ("spec", "look", "words"),
    [
        (StreamSpec(LINE), Look(120), "-90 to 90"),
        (StreamSpec(LINE), Look(10, 20), "one angle"),
        (StreamSpec(LINE, sample_rate_hz=1e6, scan=True), Look(0), "one band"),
        (
            replace(StreamSpec(RING, frequency_hz=2e3), speeds_m_s=(300, 900)),
            Look(0, 9),
            "one angle",
        ),
    ],
)
def test_a_beam_that_cannot_be_steered_is_refused(spec, look, words):
    with pytest.raises(InputError, match=words):
        Separator(spec, looks=[look])
