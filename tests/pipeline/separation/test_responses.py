"""Patterns, near sources and slow waves. The samples are made here, by formulas of their own."""

import numpy as np
import pytest

from benchmarks.separation.measure import beams, delayed, joined, steps
from benchmarks.separation.scenes import RATE_HZ, gaussian
from pipeline import LinearArray, SpatialArray, StreamSpec
from pipeline.array.elements import b_format, with_elements
from pipeline.array.patterned import PatternedArray
from pipeline.separation.looks import Look
from pipeline.types import ExtendedTrack, Wave, noted
from tests.support.separation import error_db, result, track

LENGTH = 2 * RATE_HZ
RING = SpatialArray.circle(6, 0.05, 343.0)
FACING = np.radians(np.arange(6) * 60)


@pytest.fixture(scope="module")
def sounds():
    """Steady noise has no pauses to learn from, so only the right response parts it."""
    spectra = np.fft.rfft(np.random.default_rng(0).standard_normal((2, LENGTH)))
    hertz = np.fft.rfftfreq(LENGTH, 1 / RATE_HZ)
    return np.fft.irfft(spectra * ((hertz > 500) & (hertz < 6000)))


def toward(track_id, angle_deg, elevation_deg=0.0):
    return ExtendedTrack(track_id, angle_deg, 0.0, 0.3, False, elevation_deg)


def following(spec, tracks, length=LENGTH):
    return [result(spec, seq, tracks) for seq in range(spec.windows_due(length))]


def parted(spec, samples, tracks):
    made = steps(spec, samples, following(spec, tracks, len(samples)))
    pieces = [piece for each in made for piece in each.pieces]
    return [joined(pieces, [each.id], len(samples)) for each in tracks]


def sound_of(array):
    return StreamSpec(array, sample_rate_hz=RATE_HZ, real=True)


def cardioids(sound, angle_deg):
    """What the ring's outward cardioids hear, and their rms gain."""
    cosines = np.cos(np.radians(angle_deg) - FACING)
    heard = [delayed(sound, np.array([-0.05 * c / 343 * RATE_HZ])) * (1 + c) / 2 for c in cosines]
    return np.transpose(heard), np.sqrt(3 / 8)


def ambix(sound, angle_deg):
    """W, left, up and ahead."""
    angle = np.radians(angle_deg)
    return np.outer(sound, [1, -np.sin(angle), 0, np.cos(angle)]), np.sqrt(1 / 2)


class Scrambled(PatternedArray):
    """The cardioids, with a common factor that is anything in each bin, as a measurement's is."""

    def responses(self, vectors, wavenumbers):
        cosines = self.points @ vectors.T / 0.05
        true = (1 + cosines) * np.exp(2j * np.pi * 0.05 * np.multiply.outer(wavenumbers, cosines))
        return true * ((2 + np.cos(wavenumbers)) * np.exp(1e4j * wavenumbers**2))[:, None, None]


@pytest.mark.parametrize(
    ("array", "hear"),
    [
        (with_elements(RING, "cardioid"), cardioids),
        (b_format("ambix"), ambix),
        (Scrambled(RING.positions, 343.0), cardioids),
    ],
    ids=["cardioid", "ambix", "measured"],
)
def test_a_signal_has_the_phase_of_the_centre_and_the_level_of_the_elements(sounds, array, hear):
    (first, gain), (second, _) = hear(sounds[0], 20), hear(sounds[1], 110)
    spec, tracks = sound_of(array), [toward(1, 20.0), toward(2, 110.0)]
    for heard, sound in zip(parted(spec, first + second, tracks), sounds, strict=True):
        assert error_db(heard, gain * sound) < -18
    (beam,) = beams(spec, first + second, following(spec, tracks[1:]), [Look(20)])
    assert error_db(beam, gain * sounds[0]) < -18


def test_a_source_that_goes_round_b_format_is_followed(sounds):
    spec, angles = sound_of(b_format("ambix")), np.radians(np.linspace(60, 140, LENGTH))
    moving = sounds[1] * np.array([angles**0, -np.sin(angles), 0 * angles, np.cos(angles)])
    middles = np.arange(spec.windows_due(LENGTH)) * spec.plan.hop_samples
    middles += spec.plan.window_samples // 2
    results = [
        result(spec, seq, [toward(1, -30.0), toward(2, np.degrees(angles[at]))])
        for seq, at in enumerate(middles)
    ]
    (beam,) = beams(spec, ambix(sounds[0], -30)[0] + moving.T, results, [Look(-30)])
    assert error_db(beam, np.sqrt(1 / 2) * sounds[0]) < -18


def test_two_sources_at_one_angle_are_parted_by_their_ranges():
    rng, line = np.random.default_rng(1), LinearArray.uniform(8, 0.08, 343.0)
    spec = StreamSpec(line, frequency_hz=2000, range_m=(0.2, 10))
    signals, ranges_m = [gaussian(rng, 20_000) for _ in "ab"], (0.5, 4.0)
    samples, tracks = 0.01 * gaussian(rng, 160_000).reshape(-1, 8), []
    for k, (signal, range_m) in enumerate(zip(signals, ranges_m, strict=True), start=1):
        place = range_m * np.exp(1j * np.radians(90 - 15))
        distances = np.abs(place - 0.08 * (np.arange(8) - 3.5))
        response = np.exp(-2j * np.pi * 2000 / 343 * (distances - range_m)) / distances
        samples = samples + np.outer(signal, response / np.sqrt(np.mean(np.abs(response) ** 2)))
        tracks.append(noted(track(k, 15), wave=Wave(range_m, 0.01)))
    for heard, signal in zip(parted(spec, samples, tracks), signals, strict=True):
        assert error_db(heard, signal) < -25


def test_two_waves_from_one_angle_are_parted_by_their_speeds(sounds):
    array = SpatialArray.circle(7, 0.5, 343.0)
    spec = StreamSpec(array, sample_rate_hz=RATE_HZ, real=True, speeds_m_s=(1000, 9000))
    leads_m = 0.5 * np.cos(np.radians(40 - np.arange(7) * 360 / 7))
    samples, tracks = 0, []
    for k, (sound, speed) in enumerate(zip(sounds, (1500, 5000), strict=True), start=1):
        heard = [delayed(sound, np.array([-lead / speed * RATE_HZ])) for lead in leads_m]
        samples = samples + np.transpose(heard)
        tracks.append(noted(toward(k, 40.0, None), wave=Wave(speed_m_s=speed, speed_std_m_s=9)))
    for heard, sound in zip(parted(spec, samples, tracks), sounds, strict=True):
        assert error_db(heard, sound) < -18
