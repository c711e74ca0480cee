"""A scan of what real receivers deliver, and its settings."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import fft

from benchmarks.scenes import bands
from benchmarks.scenes.bands import CENTRE_HZ, Transmitter, check_tracks, circle, gaussian, scan
from pipeline import (
    Block,
    Calibration,
    EstimatorSettings,
    InputError,
    LinearArray,
    Pipeline,
    SpatialArray,
    Tracker,
    TrackerSettings,
)
from pipeline.array.directions import wrapped_deg
from pipeline.scan.channels import MAX_CHANNELS

RATE_HZ = 600e3
THREE = [
    Transmitter(-150e3, 12e3, 100, 50, bands.fm_voice),
    Transmitter(60e3, 80e3, -40, 25),
    Transmitter(200e3, 6e3, 170, 10),
]

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::pipeline.ProblemWarning")


def receive(transmitters, array=None, seconds=0.6):
    return bands.receive(array or circle(), transmitters, seconds, RATE_HZ)


def times(samples):
    return np.arange(len(samples))[:, None] / RATE_HZ


def filtered(samples, response):
    frequencies = fft.fftfreq(len(samples), 1 / RATE_HZ)[:, None]
    return fft.ifft(fft.fft(samples, axis=0) * response(frequencies), axis=0)


def flags_of(results):
    return {flag for result in results for flag in result.estimate.span.flags}


def sloping_rippled_and_rolled_off(samples, rng):
    def response(hz):
        return 10 ** ((15 * hz / RATE_HZ + 3 * np.sin(hz / 9e3)) / 20) / np.hypot(
            1, (hz / 24e4) ** 20
        )

    return filtered(samples, response) + 0.01 * gaussian(rng, *samples.shape)


def unequal_noise(samples, rng):
    return samples + gaussian(rng, *samples.shape) * [0, 2, 0, 1, 0]


def sky_noise(samples, rng):
    points = circle().points / bands.WAVELENGTH_M
    coherence = np.sinc(2 * np.linalg.norm(points[:, None] - points, axis=2))
    return samples + gaussian(rng, *samples.shape) @ np.linalg.cholesky(coherence).T * 1.5


def wandering_offset(samples, rng):
    flicker = filtered(gaussian(rng, *samples.shape), lambda hz: np.sqrt(2e4 / (np.abs(hz) + 5)))
    return samples + flicker + 30 * gaussian(rng, 5) * (1 + 0.1 * np.sin(9 * times(samples)))


def spurs(samples, rng):
    return samples + np.exp(2j * np.pi * times(samples) * [70e3, -30e3, 0, 250e3, 0]) * [
        3,
        3,
        0,
        3,
        0,
    ]


def phase_noise_of_each_tuner(samples, rng):
    phase = filtered(gaussian(rng, *samples.shape), lambda hz: 1 / (1 + 1j * hz / 2e3)).real
    return samples * np.exp(0.03j * phase / phase.std())


def sparks(samples, rng):
    samples = samples.copy()
    samples[rng.integers(len(samples), size=15)] += 300 * gaussian(rng, 15, 1)
    return samples


def alias_at_the_edge(samples, rng):
    return samples + receive([Transmitter(-296e3, 20e3, 50, 40)]) / 2


def few_bits(samples, rng):
    return np.round(samples * 1.2)


def far_beyond_single_precision(samples, rng):
    return samples.astype(complex) * 1e60


@pytest.mark.parametrize("transmitters", [[], THREE], ids=["empty", "three"])
@pytest.mark.parametrize(
    "fault",
    [
        sloping_rippled_and_rolled_off,
        unequal_noise,
        sky_noise,
        wandering_offset,
        spurs,
        phase_noise_of_each_tuner,
        sparks,
        alias_at_the_edge,
        few_bits,
        far_beyond_single_precision,
    ],
)
def test_a_receivers_own_faults_make_no_tracks_and_hide_none(fault, transmitters):
    results = scan(circle(), fault(receive(transmitters), np.random.default_rng(0)), RATE_HZ)
    check_tracks(results, transmitters, within_deg=2)
    assert not flags_of(results) - {"clipping", "clipping:0,1,2,3,4"}


def test_an_empty_band_gives_no_track_in_a_minute():
    rng, pipeline = np.random.default_rng(1), Pipeline(bands.scan_spec(circle(), 150e3))
    results = [each for _ in range(60) for each in pipeline.push(gaussian(rng, 150_000, 5))]
    assert len(results) == 549
    assert not any(result.tracks for result in results)
    assert sum(len(result.estimate.detections) for result in results) <= 2


def test_a_band_with_no_free_bin():
    angles = [-150, 0, 100, -70, 50]
    full = [Transmitter(120e3 * (k - 2), 120e3, angle, 25) for k, angle in enumerate(angles)]
    check_tracks(scan(circle(), receive(full) * [1, 2, 1, 0.7, 1], RATE_HZ), full)


def test_a_transmitter_on_the_dc_offset():
    on_centre = [Transmitter(0, 12e3, 40)]
    samples = bands.with_image(receive(on_centre)) + np.array([30, 20j, -10, 5, 40j])
    check_tracks(scan(circle(), samples, RATE_HZ), on_centre, within_deg=1)


def test_a_line_too_estimates_each_channel_at_its_own_wavelength(monkeypatch):
    monkeypatch.setattr(bands, "CENTRE_HZ", 1e6)
    array = LinearArray.uniform(5, 100.0, bands.LIGHT_M_S)
    pair = [Transmitter(-250e3, 6e3, 50), Transmitter(250e3, 6e3, 50)]
    check_tracks(scan(array, receive(pair, array), RATE_HZ), pair, within_deg=0.3)


@pytest.mark.parametrize("sensors", [2, 3, 12])
def test_arrays_of_other_sizes(sensors):
    array = LinearArray.uniform(sensors, 0.45 * bands.WAVELENGTH_M, bands.LIGHT_M_S)
    pair = [Transmitter(-150e3, 12e3, 30, 50), Transmitter(60e3, 80e3, -40, 10)]
    samples = bands.with_image(receive(pair, array, seconds=0.3))
    check_tracks(scan(array, samples, RATE_HZ, frame=1502), pair, within_deg=1)


def test_with_no_centre_frequencies_are_offsets():
    results = scan(SpatialArray.circle(5, 0.35, None, 0), receive(THREE), RATE_HZ, centre_hz=None)
    found = sorted((track.frequency_hz, track.angle_deg) for track in results[-1].tracks)
    assert found == [pytest.approx((each.offset_hz, each.angle_deg), rel=0.01) for each in THREE]


def test_the_chunking_changes_nothing():
    samples, pipeline = receive(THREE), Pipeline(bands.scan_spec(circle(), RATE_HZ, hop=40))
    cuts = np.sort(np.random.default_rng(2).integers(len(samples), size=30))
    results = [each for piece in np.split(samples, cuts) for each in pipeline.push(piece)]
    assert results == scan(circle(), samples, RATE_HZ, hop=40)
    check_tracks(results, THREE)


def test_the_band_limits_the_scan_and_a_skirt_from_outside_it_makes_no_track():
    inside = Transmitter(60e3, 6e3, -40, 25)
    samples = receive([Transmitter(0e3, 30e3, 100, 50, bands.qpsk), inside, THREE[2]])
    results = scan(circle(), samples, RATE_HZ, band_hz=(CENTRE_HZ + 25e3, CENTRE_HZ + 1e5))
    check_tracks(results, [inside])


def test_tracks_outlast_a_gap_and_a_retune():
    samples, pipeline = receive(THREE, seconds=1.2), Pipeline(bands.scan_spec(circle(), RATE_HZ))
    retuned = samples * np.exp(-2j * np.pi * 40e3 * times(samples))
    results = pipeline.push(Block(0, samples[:200_000]))
    results += pipeline.push(Block(250_000, samples[250_000:450_000]))
    results += pipeline.push(Block(450_000, retuned[450_000:], CENTRE_HZ + 40e3))
    assert [result.estimate.span.seq for result in results] == [0, 1, 2, 4, 5, 7, 8, 9]
    assert not any(track.coasting for track in check_tracks(results, THREE, within_deg=1))


def test_a_retune_away_from_the_band_is_told():
    spec = bands.scan_spec(circle(), RATE_HZ, band_hz=(CENTRE_HZ, CENTRE_HZ + 1e5))
    results = Pipeline(spec).run(Block(0, receive(THREE), CENTRE_HZ + 1e6))
    assert flags_of(results) == {"out-of-band"}
    check_tracks(results, [])


@pytest.mark.parametrize(
    ("damage", "code"),
    [
        (lambda column: 0, "dead-channel"),
        (lambda column: np.nan, "dead-channel"),
        (lambda column: -column, "inverted-channel"),
        (lambda column: 3 * gaussian(np.random.default_rng(3), len(column)), "unrelated-channel"),
    ],
)
def test_a_faulty_channel_is_named_and_left_out(damage, code):
    samples = receive(THREE)
    samples[:, 1] = damage(samples[:, 1])
    results = scan(circle(), samples, RATE_HZ)
    assert flags_of(results) == {code, f"{code}:1"}
    assert results[-1].estimate.span.dead_channels == (1,)
    check_tracks(results, THREE, within_deg=1)


def test_invalid_samples_cost_their_frames_only():
    samples = receive(THREE)
    samples[::30_000, 2] = np.nan
    results = scan(circle(), samples, RATE_HZ)
    assert results[0].estimate.span.invalid_samples == 3
    check_tracks(results, THREE, within_deg=1)


def test_receivers_that_share_no_oscillator_are_told_of():
    samples = receive(THREE[1:])
    unlocked = samples * np.exp(2j * np.pi * times(samples) * [0, 130, -210, 340, 55])
    assert "coherence-lost" in flags_of(scan(circle(), unlocked, RATE_HZ))


def test_a_calibration_takes_out_phases_and_delays():
    calibration = Calibration((0, 2, -1, 1, 0), (0, 140, -100, 60, 170), (0, 1e-6, -2e-6, 0, 3e-6))
    samples = filtered(receive(THREE), lambda hz: calibration.response(hz[:, 0]))
    assert "no-direction" in flags_of(scan(circle(), samples, RATE_HZ))
    check_tracks(scan(circle(), samples, RATE_HZ, calibration=calibration), THREE, within_deg=0.5)


def test_a_transmitter_that_cannot_be_parted_from_a_stronger_is_told_of():
    pair = [Transmitter(100e3, 200e3, 20, 50), Transmitter(130e3, 6e3, 12, 12)]
    gains = bands.mismatch(np.random.default_rng(0), size=0.1)
    results = scan(circle(), bands.receive(circle(), pair, 0.6, RATE_HZ, gains=gains), RATE_HZ)
    assert flags_of(results) == {"unresolved-source"}
    check_tracks(results, pair[:1])


def test_ignored_sectors_and_counted_confirmation():
    settings = {
        "estimator": EstimatorSettings(ignore_deg=((150, -150),)),
        "tracker": TrackerSettings(confirm_windows=3),
    }
    results = scan(circle(), receive(THREE), RATE_HZ, **settings)
    assert [len(result.estimate.detections) for result in results] == [2] * 5
    assert [len(result.tracks) for result in results] == [0, 0, 2, 2, 2]
    check_tracks(results, THREE[:2])


def test_a_higher_false_alarm_rate_finds_fainter_signals():
    faint = [Transmitter(offset, 3e3, 20, -5.5) for offset in np.arange(10e3, 280e3, 20e3)]
    samples = receive(faint)
    found = [
        sum(len(result.estimate.detections) for result in results)
        for rate in (1e-8, 0.1)
        for results in [
            scan(circle(), samples, RATE_HZ, estimator=EstimatorSettings(false_alarm=rate))
        ]
    ]
    assert 3 * found[0] < found[1]


def test_past_the_limit_the_strongest_are_kept():
    crowd = [
        Transmitter(7.5e3 * (k - 34.5), 3e3, float(wrapped_deg(47 * k)), 30) for k in range(70)
    ]
    weak = [replace(each, snr_db=15) for each in crowd[MAX_CHANNELS:]]
    results = scan(circle(), receive(crowd[:MAX_CHANNELS] + weak, seconds=0.25), RATE_HZ)
    assert flags_of(results) == {"too-many-channels"}
    check_tracks(results, crowd[:MAX_CHANNELS])


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"real": True}, "samples are real"),
        ({"covariance": 100}, "`scan` needs samples"),
        ({"sample_rate_hz": None}, "give `sample_rate_hz`"),
        ({"centre_hz": None}, "`centre_hz`"),
        ({"estimator": EstimatorSettings(sources=2)}, "leave out `sources`"),
        ({"estimator": EstimatorSettings(noise_var=1.0)}, "leave out `noise_var`"),
        ({"window": 8}, "`window` of 20 or more"),
        ({"frame": 100}, "`frame` an even number of 512 or more"),
        ({"band_hz": (1e6, 2e6)}, "not all in the samples"),
    ],
)
def test_what_a_scan_cannot_do_is_refused(settings, words):
    with pytest.raises(InputError, match=words):
        replace(bands.scan_spec(circle(), RATE_HZ), **settings)


def test_a_plain_tracker_refuses_a_scan():
    with pytest.raises(InputError, match="one channel"):
        Tracker(bands.scan_spec(circle(), RATE_HZ))
