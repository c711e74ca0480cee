"""Other sources are suppressed and a track's own is kept, on arrays that are not as described."""

import numpy as np
import pytest

from benchmarks.separation.measure import Scene, joined, parts, scores, separated
from benchmarks.separation.scenes import RATE_HZ, fm, free_field, gaussian, qpsk, radio
from pipeline import LinearArray, Pipeline
from pipeline.array.spatial import SpatialArray
from pipeline.types import Block
from tests.support.separation import error_db, still, told, told_scores
from tests.support.waves import syllables

LINE, CIRCLE = LinearArray.uniform(8, 0.04, 343.0), SpatialArray.circle(8, 0.1, 343.0)
ANTENNAS = SpatialArray.circle(5, 0.35)
LENGTH = 2 * RATE_HZ


def voices(rng):
    return [syllables(rng, LENGTH, RATE_HZ, pitch_hz) for pitch_hz in (120, 190)]


@pytest.mark.parametrize(("array", "angles"), [(LINE, (-20, 15)), (CIRCLE, (170, -120))])
def test_two_talkers_on_an_imperfect_array_whose_tracks_are_out(array, angles):
    rng = np.random.default_rng(1)
    for each in told_scores(free_field(rng, array, voices(rng), angles, errors=1), (3, -3)):
        assert each.sir_db > 20 and each.distortion_db < -15 and each.written == 1


def test_two_talkers_as_the_pipeline_tracks_them():
    rng = np.random.default_rng(2)
    scene = free_field(rng, LINE, voices(rng), (-35, 10))
    for ours, plain in scores(scene, Pipeline(scene.spec).run(scene.mixture)):
        assert ours.sir_db > 20 > 10 > plain.sir_db and ours.written > 0.99


def test_steady_noise_is_parted_by_its_direction_alone():
    rng = np.random.default_rng(3)
    for each in told_scores(free_field(rng, CIRCLE, rng.standard_normal((2, LENGTH)), (0, 70))):
        assert each.sir_db > 18 and each.distortion_db < -18


@pytest.mark.parametrize("kind", ["noise", "tone"])
def test_a_loud_steady_source_does_not_cancel_itself(kind):
    rng = np.random.default_rng(4)
    sound = rng.standard_normal(LENGTH) if kind == "noise" else np.sin(0.7 * np.arange(LENGTH))
    scene = free_field(rng, LINE, [sound], [30], errors=2)
    (own,) = told_scores(scene._replace(noise=scene.noise / 100), 2)
    assert abs(own.level_db) < 1 and own.distortion_db < -15


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("waveform", "errors", "up_db"),
    [(fm, 2, 0), (qpsk, 2, 0), (gaussian, 0, 0), (gaussian, 1, 30)],
)
def test_radio_signals_on_one_channel(waveform, errors, up_db, seed):
    rng = np.random.default_rng(seed)
    signals = [waveform(rng, 8000) * gain for gain in (1, 10 ** (up_db / 20))]
    scene = radio(rng, ANTENNAS, signals, (160, -140), errors)
    for each in told_scores(scene, (errors, -errors)):
        assert each.sir_db > 22 and abs(each.level_db) < 0.5


def test_a_transmitter_without_a_track_is_suppressed_too():
    rng = np.random.default_rng(5)
    scene = radio(rng, ANTENNAS, [fm(rng, 8000), 5 * fm(rng, 8000)], (0, 50), errors=1)
    (own,) = told_scores(scene, tracked=1)
    assert own.sir_db > 20 and abs(own.level_db) < 0.5


def test_a_signal_and_its_reflection_do_not_cancel_each_other():
    rng = np.random.default_rng(6)
    signal = fm(rng, 8000)
    for each in told_scores(radio(rng, ANTENNAS, [signal, 0.8j * signal], (20, 110), errors=1)):
        assert each.sir_db > 15 and abs(each.level_db) < 1


def test_two_tracks_of_one_source_both_hold_it():
    rng = np.random.default_rng(7)
    scene = free_field(rng, LINE, voices(rng)[:1], [10])
    results = still(scene.spec, (9.7, 10.4), LENGTH)
    pieces = separated(scene.spec, [Block(0, scene.mixture)], results)
    source = scene.images[0][:, 3:5].mean(axis=1)  # beside the centroid
    assert all(error_db(joined(pieces, [k], LENGTH), source) < -15 for k in (1, 2))


def test_moving_talkers_are_followed():
    rng = np.random.default_rng(8)
    angles = np.array([np.linspace(150, 210, LENGTH), np.linspace(60, 20, LENGTH)])
    for each in told_scores(free_field(rng, CIRCLE, voices(rng), angles, errors=1)):
        assert each.sir_db > 18 and each.distortion_db < -15


@pytest.mark.parametrize("sources", [1, 2])
def test_a_source_that_grows_as_it_nears_is_not_nulled_while_it_is_faint(sources):
    """Its reflection moves the other way, so it sounds different at each place."""
    rng, ramp = np.random.default_rng(12), np.linspace(0, 1, LENGTH)
    sound = rng.standard_normal(LENGTH) * 10 ** (2 * ramp - 1)
    sounds = [sound, 0.7 * np.roll(sound, 40), rng.standard_normal(LENGTH)]
    scene = free_field(rng, LINE, sounds, np.array([40 * ramp, 70 - 20 * ramp, 0 * ramp - 50]))
    images = np.array([scene.images[:2].sum(axis=0), scene.images[2]])[:sources]
    scene = Scene(scene.spec, images, scene.noise / 30, scene.angles_deg[::2][:sources])
    output = joined(parts(scene, told(scene.spec, scene.angles_deg))[0], [1], LENGTH)
    early = slice(1000, LENGTH // 4)
    assert abs(20 * np.log10(output[early].std() / sound[early].std())) < 2


@pytest.mark.parametrize("real", [True, False], ids=["sound", "radio"])
def test_moving_tones_have_no_clicks(real):
    """A step in a tone's amplitude or phase shows in what its own recurrence cannot predict."""
    rng, turns = np.random.default_rng(9), (0.125, 0.19)
    tones = np.exp(2j * np.pi * np.outer(turns, np.arange(LENGTH)))
    angles = np.array([np.linspace(-50, -10, LENGTH), np.linspace(55, 25, LENGTH)])
    if real:
        scene = free_field(rng, LINE, tones.real, angles, errors=1)
    else:
        scene = radio(rng, LinearArray.uniform(6), tones, angles, errors=1)
    samples = scene.images.sum(axis=0) + scene.noise / 1000
    pieces = separated(scene.spec, [Block(0, samples)], told(scene.spec, angles))
    notch = np.poly(np.exp(2j * np.pi * np.outer((1, -1), turns).ravel()))
    for k in 1, 2:
        signal = joined(pieces, [k], LENGTH)[2048:-2048]
        assert np.abs(np.convolve(signal, notch, "valid")).max() < 2e-3
        levels = np.abs(signal[: len(signal) // 400 * 400]).reshape(-1, 400).max(axis=1)
        assert 0.85 < levels.min() <= levels.max() < 1.15


def test_transmitters_that_cross_are_never_lost_and_are_parted_again():
    rng, length = np.random.default_rng(10), 40_000
    signals = [fm(rng, length), fm(rng, length)]
    angles = np.array([np.linspace(-40, 40, length), np.linspace(40, -40, length)])
    scene = radio(rng, LinearArray.uniform(8), signals, angles)
    pieces = separated(scene.spec, [Block(0, scene.mixture)], told(scene.spec, angles))
    for k, signal in enumerate(signals, 1):
        output = joined(pieces, [k], length)
        gains = (output * signal.conj()).reshape(-1, 1000).mean(axis=1)
        assert np.abs(gains - 1).max() < 0.5
        assert error_db(output[-10_000:], signal[-10_000:]) < -20


def test_more_tracks_than_elements():
    rng = np.random.default_rng(11)
    scene = radio(
        rng, LinearArray.uniform(3), [fm(rng, 4000) for _ in range(4)], (-50, -15, 15, 50)
    )
    assert all(each.sir_db > -3 and each.level_db > -6 for each in told_scores(scene))
