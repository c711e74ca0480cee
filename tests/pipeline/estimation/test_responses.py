"""The estimator and the diagnosis on arrays whose elements are not ideal."""

import warnings
from dataclasses import dataclass

import numpy as np
import pytest

from benchmarks import responses
from benchmarks.scenes import acoustics, patterns
from benchmarks.scenes.noise import noise
from benchmarks.scenes.patterns import ANTENNAS, MICROPHONES, RATE_HZ, TETRAHEDRON
from pipeline import InputError, Pipeline, SpatialArray, StreamSpec
from pipeline.array.directions import apart_deg, unit_vectors
from pipeline.array.elements import b_format, with_elements
from pipeline.array.patterned import PatternedArray
from pipeline.array.region import Region
from pipeline.front.windower import Windower
from pipeline.spectrum import SpatialSpectrum, grid_of
from pipeline.types import Block

DIPOLES = with_elements(SpatialArray.circle(7, 0.45, None, 0), "dipole")
CARDIOIDS = with_elements(SpatialArray.circle(6, 0.3, None, 0), "cardioid")
BALL = with_elements(SpatialArray.circle(6, 0.05, 343.0), "sphere")


@dataclass(frozen=True)
class Head(PatternedArray):
    """Two ears on a ball, whose ratio differs by this much between front and back at 8 kHz."""

    dullness: float = 0.25

    def responses(self, vectors, wavenumbers):
        ball = with_elements(SpatialArray.circle(4, 0.08, 343.0), "sphere")
        shade = self.dullness * np.multiply.outer(
            wavenumbers / 23, np.outer([1, -1], vectors[:, 1])
        )
        return ball.responses(vectors, wavenumbers)[:, [3, 1]] * np.exp(shade * (1 + 1j))

    def region(self, wavenumber=1.0):
        return Region(np.eye(3), False, -np.pi, np.pi, np.pi / 2, np.pi / 2)


def head(dullness):
    return Head(((-0.08, 0, 0), (0.08, 0, 0)), 343.0, (0, 0), dullness)


def run(array, samples, **settings):
    """The results, and the codes of their problems."""
    if samples.dtype.kind == "f":
        settings |= {"sample_rate_hz": RATE_HZ, "real": True}
    with warnings.catch_warnings(record=True, action="always") as raised:
        results = Pipeline(StreamSpec(array, **settings)).run(samples)
    return results, {(each.message.code, *each.message.channels) for each in raised}


def radio(array, angles_deg, level_db=25, length=2048, seed=0):
    rng = np.random.default_rng(seed)
    signals = 10 ** (level_db / 20) * noise(rng, length, len(angles_deg))
    return signals @ array.steering(angles_deg).T + noise(rng, length, array.sensors)


def talker(array, *place, seed=0, hiss=0.02):
    rng = np.random.default_rng(seed)
    spectrum = np.fft.rfft(acoustics.speech(rng, 24_000, RATE_HZ))[:, None]
    wavenumbers = np.fft.rfftfreq(24_000, 343.0 / RATE_HZ)
    heard = array.responses(unit_vectors(*place)[None], wavenumbers)[..., 0]
    samples = np.fft.irfft(spectrum * heard, axis=0)
    return samples + hiss * rng.standard_normal(samples.shape)


def off_deg(found, *place):
    return float(
        apart_deg(unit_vectors(found.angle_deg, found.elevation_deg), unit_vectors(*place))
    )


@pytest.mark.parametrize("kind", ANTENNAS)
def test_antennas_reach_the_cramer_rao_bound(kind):
    generators = (np.random.default_rng([n, 7]) for n in range(12))
    ratios = [x for rng in generators for x in responses.radio_errors(rng, kind, 20)]
    assert ratios.count(None) <= 2
    assert 0.8 < np.sqrt(np.mean([x * x for x in ratios if x is not None])) < 1.2


@pytest.mark.parametrize("angles_deg", [(-18, 41), (2, 87), (78, 138)])
def test_faint_sources_on_few_channels_each_are_not_taken_for_unequal_noise(angles_deg):
    array = with_elements(SpatialArray.circle(5, 0.33, None, 0), "cardioid")
    results, _ = run(array, radio(array, angles_deg, 4.5, 1024), window=128)
    found = sorted(each.angle_deg for each in results[-1].tracks)
    assert found == pytest.approx(angles_deg, abs=8)


def test_coherent_paths_are_resolved_through_coupling():
    rng = np.random.default_rng(2)
    samples = 20 * noise(rng, 512, 1) * (DIPOLES.steering([-40, 70]) @ [1, 0.7j]) + noise(
        rng, 512, 7
    )
    results, problems = run(DIPOLES, samples, window=128)
    assert [round(each.angle_deg) for each in results[-1].estimate.detections] == [-40, 70]
    assert not problems


@pytest.mark.parametrize("kind", MICROPHONES)
@pytest.mark.parametrize("seed", [0, 1])
def test_a_talker_is_one_track_in_its_place(kind, seed):
    rng = np.random.default_rng(seed)
    array, place = patterns.microphones(rng, kind), (rng.uniform(-180, 180), 30)
    samples = patterns.heard(
        acoustics.speech(rng, 16_000, RATE_HZ), 9 * unit_vectors(*place), array
    )
    results, problems = run(array, samples + 0.02 * rng.standard_normal(samples.shape))
    (track,) = results[-1].tracks
    assert off_deg(track, *place) < 3 and not problems


@pytest.mark.parametrize("angle_deg", [15, 165, -35, -150])
def test_a_head_tells_front_from_back_in_every_window(angle_deg):
    results, problems = run(array := head(0.25), talker(array, angle_deg))
    errors = [off_deg(each, angle_deg) for x in results for each in x.estimate.detections]
    assert len(errors) > len(results) / 2 and max(errors) < 5 and not problems


def test_a_head_that_cannot_says_so():
    results, problems = run(array := head(0.0), talker(array, 150))
    assert ("ambiguous-direction",) in problems
    assert all(x.std_deg > 20 for each in results for x in each.estimate.detections)


def test_a_channel_in_its_patterns_null_is_alive_and_a_silent_one_is_not():
    samples = radio(CARDIOIDS, [180], 50)
    results, problems = run(CARDIOIDS, samples, window=256)
    assert off_deg(results[-1].tracks[0], 180) < 0.1 and not problems
    samples[:, 2] = 0
    results, problems = run(CARDIOIDS, samples, window=256)
    assert off_deg(results[-1].tracks[0], 180) < 0.1 and ("dead-channel", 2) in problems


def test_a_sound_panned_ahead_leaves_two_channels_of_b_format_silent():
    results, problems = run(array := b_format("ambix"), talker(array, 0, hiss=0).round(4))
    (track,) = results[-1].tracks
    assert off_deg(track, 0) < 0.1 and not problems


@pytest.mark.parametrize(
    ("order", "signs", "problem"),
    [
        ([0, 1, 2, 3, 4, 5], [1, 1, -1, 1, 1, 1], ("inverted-channel", 2)),
        ([0, 2, 1, 3, 4, 5], 1, ("channel-order", 1, 2)),
    ],
)
def test_a_fault_of_wiring_is_named(order, signs, problem):
    assert problem in run(BALL, talker(BALL, 50, 25)[:, order] * signs)[1]


def test_an_unrelated_channel_is_left_out():
    samples = radio(DIPOLES, [33])
    samples[:, 1] = np.random.default_rng(1).permutation(samples[:, 1])
    results, problems = run(DIPOLES, samples, window=256)
    (track,) = results[-1].tracks
    assert off_deg(track, 33) < 0.5 and problems == {("unrelated-channel", 1)}


def test_a_carrier_at_the_centre_is_no_offset_but_an_offset_is():
    rng = np.random.default_rng(0)
    hiss = noise(rng, 8192, 6)
    assert not run(CARDIOIDS, hiss + 5 * CARDIOIDS.steering(50), window=256)[1]
    assert ("dc-offset",) in run(CARDIOIDS, hiss + 5 * noise(rng, 6), window=256)[1]


def test_the_spectrum_peaks_at_the_source_and_not_where_the_array_is_deaf():
    array = with_elements(SpatialArray([(0, 0.1), (0.1, 0), (0, -0.1), (-0.1, 0)], None, 0), "whip")
    (window, *_) = Windower(StreamSpec(array, 512)).push(Block(0, radio(array, [-70], 0)))
    grid = grid_of(array)
    assert grid.angles_deg[SpatialSpectrum(array, grid).of(window).argmax()] == pytest.approx(
        -70, abs=4
    )


def test_a_response_too_fine_for_a_series_is_refused_or_its_band_is_lowered():
    array = with_elements(SpatialArray(0.5 * TETRAHEDRON, 343.0), "cardioid")
    assert StreamSpec(array, sample_rate_hz=48e3, real=True).plan.band.high_hz < 2000
    with pytest.raises(InputError, match="wavelengths wide"):
        StreamSpec(array, sample_rate_hz=48e3, real=True, band_hz=(300, 8000))
