"""Where a track's signal begins and ends, and what a stream's faults and bands do to it."""

import tracemalloc
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from benchmarks.separation.measure import joined, separated
from benchmarks.separation.scenes import fm, gaussian, radio
from pipeline import Calibration, InputError, LinearArray, Pipeline, StreamSpec, TrackerSettings
from pipeline.separation.separator import Separator
from pipeline.types import Block
from tests.support.separation import error_db, result, still, track
from tests.support.waves import delayed, narrowband

ARRAY = LinearArray.uniform(6)
CENTRED = np.arange(6) - 2.5  # half wavelengths from the centroid
ANGLES = (-25, 20)


@pytest.fixture(scope="module")
def pair():
    """Two signals, and their mixture at 30 dB."""
    rng = np.random.default_rng(0)
    signals = [fm(rng, 30_000), fm(rng, 30_000)]
    scene = radio(rng, ARRAY, signals, ANGLES, snr_db=30)
    return scene.spec, signals, scene.mixture


def spans(pieces, track_id):
    """The unbroken stretches of a track's signal."""
    found = []
    for piece in (each for each in pieces if each.track_id == track_id):
        if found and found[-1][1] == piece.start:
            found[-1][1] += len(piece.samples)
        else:
            found.append([piece.start, piece.start + len(piece.samples)])
    return found


def in_turn(spec, blocks, results):
    """As a node does it: each result when it is awaited, and each segment as soon as it can be."""
    separator, results = Separator(spec), iter(results)
    for block in blocks:
        separator.push(block)
        while separator.awaits_result:
            separator.follow(next(results))
        yield from iter(separator.step, None)
    separator.end_samples()
    separator.end_results()
    yield from iter(separator.step, None)


def test_the_output_does_not_depend_on_chunking_or_timing(pair):
    spec, _, samples = pair
    results = Pipeline(spec).run(samples)
    whole = separated(spec, [Block(0, samples)], results)
    cuts = [0, *np.sort(np.random.default_rng(1).choice(30_000, 200, replace=False)), 30_000]
    blocks = [Block(a, samples[a:b]) for a, b in pairwise(cuts)]
    progress = list(in_turn(spec, blocks, results))
    pieces = [piece for each in progress for piece in each.pieces]
    assert spans(whole, 1) == spans(whole, 2) == [[0, 30_000]]
    assert [(p.track_id, p.start, p.samples.tobytes()) for p in pieces] == [
        (p.track_id, p.start, p.samples.tobytes()) for p in whole
    ]
    assert sum(len(each.reports) for each in progress) == sum(len(r.tracks) for r in results)
    assert [k for each in progress for k in each.ended] == [1, 2]


def test_a_signal_begins_with_its_source_and_not_with_its_track(pair):
    spec, signals, _ = pair
    spec = replace(spec, tracker=TrackerSettings(confirm_windows=30, coast_s=0.02))
    late = signals[1] * (np.abs(np.arange(30_000) - 17_000) < 8000)
    samples = radio(np.random.default_rng(2), ARRAY, [signals[0], late], ANGLES, snr_db=30).mixture
    results = Pipeline(spec).run(samples)
    pieces = separated(spec, [Block(0, samples)], results)
    assert next(r.estimate.span.start for r in results if len(r.tracks) == 2) > 15_000
    ((start, end),) = spans(pieces, 2)
    assert 6000 < start <= 9000 and 25_000 <= end < 27_000
    assert error_db(joined(pieces, [2], 30_000), late) < -25
    assert error_db(joined(pieces, [1], 30_000), signals[0]) < -25


def test_memory_does_not_grow_with_the_stream():
    spec, peaks = StreamSpec(LinearArray.uniform(2)), []
    samples = gaussian(np.random.default_rng(3), 2048).reshape(-1, 2)
    for length in 10, 110:
        blocks = (Block(1024 * n, samples) for n in range(length))
        tracks = ([track(1, 0), track(2 + seq // 200, 50)] for seq in range(10**6))
        results = (result(spec, seq, each, (0, 50), (1,)) for seq, each in enumerate(tracks))
        tracemalloc.start()
        assert sum(len(each.pieces) for each in in_turn(spec, blocks, results)) > length
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] - peaks[0] < 0.07 * 100 * samples.nbytes  # of the further blocks


def test_gaps_and_retunes_keep_their_places_and_times(pair):
    spec, signals, samples = pair
    far, utc_ns = 2**40, 1_700_000_000 * 10**9
    blocks = [
        Block(0, samples[:9000], 1e8, utc_ns),
        Block(9100, samples[9100:15_000], 1e8),
        Block(15_000, samples[15_000:20_000], 2e8),
        Block(far, samples[20_000:], 2e8, 2 * utc_ns),
    ]
    pipeline = Pipeline(spec)
    seqs = [each.estimate.span.seq for block in blocks for each in pipeline.push(block)]
    results = [result(spec, seq, [track(1, ANGLES[0]), track(2, ANGLES[1])]) for seq in seqs]
    pieces = [p for each in in_turn(spec, blocks, results) for p in each.pieces if p.track_id == 1]
    assert spans(pieces, 1) == [[0, 9000], [9100, 20_000], [far, far + 10_000]]
    for piece in pieces:
        at, clock = (piece.start, utc_ns) if piece.start < far else (piece.start - far, 2 * utc_ns)
        assert piece.utc_ns == clock + round(at * 1e9 / 48_000)
        assert piece.centre_hz == (1e8 if piece.start < 15_000 else 2e8)
    expected = np.delete(signals[0], np.s_[9000:9100])
    assert error_db(np.concatenate([piece.samples for piece in pieces]), expected) < -25


def test_dead_channels_and_invalid_samples_are_left_out(pair):
    spec, signals, samples = pair
    spoilt = samples.copy()
    spoilt[:, 1], spoilt[:, 4], spoilt[12_345, 0], spoilt[20_000, 5] = np.nan, 7.0, np.inf, 3e38
    pieces = separated(spec, [Block(0, spoilt)], still(spec, ANGLES, 30_000, dead=(1, 4)))
    output = joined(pieces, [1], 30_000)
    assert output[12_345] == output[20_000] == 0 and error_db(output, signals[0]) < -25


def test_a_dead_channel_does_not_move_the_point_that_phases_refer_to(pair):
    spec, signals, samples = pair
    pieces = separated(spec, [Block(0, samples)], still(spec, ANGLES, 30_000, dead=(0,)))
    assert error_db(joined(pieces, [2], 30_000), signals[1]) < -25


@pytest.mark.parametrize("scale", [0.0, 1e-30, 1e25])
def test_any_scale_of_samples(pair, scale):
    spec, signals, samples = pair
    pieces = separated(spec, [Block(0, samples[:8000] * scale)], still(spec, ANGLES, 8000))
    output = joined(pieces, [1], 8000).astype(complex)
    assert error_db(output / scale, signals[0][:8000]) < -25 if scale else not output.any()


def test_a_calibration_is_applied(pair):
    spec, signals, samples = pair
    gains_db, phases_deg = np.array([0, 3, -4, 6, 0, -2]), np.array([0, 170, -60, 95, 20, -140])
    spec = replace(spec, calibration=Calibration(gains_db, phases_deg, (0,) * 6))
    samples = samples * 10 ** (gains_db / 20) * np.exp(1j * np.radians(phases_deg))
    pieces = separated(spec, [Block(0, samples)], still(spec, ANGLES, 30_000))
    assert error_db(joined(pieces, [2], 30_000), signals[1]) < -25


def tones(hertz, length, rate_hz):
    return np.exp(2j * np.pi * np.outer(hertz, np.arange(length)) / rate_hz)


def at_baseband(pieces, track_id, frequency_hz, rate_hz):
    """A track's signal without its ends, and the tone that it should be."""
    own = [piece for piece in pieces if piece.track_id == track_id]
    signal, first = np.concatenate([piece.samples for piece in own]), own[0]
    time_s = (first.start + np.arange(len(signal))) * first.decimation / rate_hz
    inner = slice(len(signal) // 10, -len(signal) // 10)
    return signal[inner], np.exp(2j * np.pi * (frequency_hz - first.centre_hz) * time_s[inner])


@pytest.mark.parametrize(("centre_hz", "wideband"), [(1e8, False), (6e5, True)])
def test_a_band_is_moved_to_baseband_and_decimated(centre_hz, wideband):
    rate_hz, length, offsets_hz = 1e6, 400_000, np.array([103_456.0, 121_000.0, 160_000.0])
    array = LinearArray.uniform(6, 0.5, centre_hz + 110e3)  # metres, at a metre's wavelength
    band_hz = (centre_hz + 90e3, centre_hz + 130e3) if not wideband else (690e3, 740e3)
    spec = StreamSpec(array, sample_rate_hz=rate_hz, centre_hz=centre_hz, band_hz=band_hz)
    wavenumbers = (centre_hz + offsets_hz) / array.speed_m_s
    waves = zip(tones(offsets_hz, length, rate_hz), wavenumbers, (*ANGLES, ANGLES[0]), strict=True)
    samples = sum(narrowband(wave, CENTRED / 2 * k, angle) for wave, k, angle in waves)
    samples += gaussian(np.random.default_rng(4), samples.size).reshape(-1, 6) / 30
    pieces = separated(spec, [Block(0, samples)], still(spec, ANGLES, length))
    assert spec.plan.wideband == wideband and {piece.decimation for piece in pieces} == {16}
    for k in 1, 2:
        assert error_db(*at_baseband(pieces, k, centre_hz + offsets_hz[k - 1], rate_hz)) < -25


def test_a_tone_of_sound_keeps_its_rate_and_pitch():
    spec = StreamSpec(ARRAY, sample_rate_hz=8000, real=True, frequency_hz=1000)
    sounds = tones([990, 1015, 2000], 40_000, 8000).real
    leads = np.outer(np.sin(np.radians([*ANGLES, 0])), CENTRED) * 4
    samples = sum(delayed(sound, -lead) for sound, lead in zip(sounds, leads, strict=True))
    samples += np.random.default_rng(5).standard_normal(samples.shape) / 30
    pieces = separated(spec, [Block(0, samples)], still(spec, ANGLES, 40_000))
    for k in 1, 2:
        assert error_db(joined(pieces, [k], 40_000)[2000:-2000], sounds[k - 1, 2000:-2000]) < -25


def test_a_scan_gives_each_transmitter_its_own_channel():
    """Two share a channel, and a stronger one lies beside it on the bearing of the first."""
    rng, rate_hz, length, centre_hz = np.random.default_rng(6), 192_000, 2**17, 4e8
    spec = StreamSpec(ARRAY, sample_rate_hz=rate_hz, centre_hz=centre_hz, scan=True)
    hertz = np.fft.fftfreq(length, 1 / rate_hz)
    stations = [(30e3, -25, 1.0), (30e3, 20, 1.0), (50e3, -25, 5.0)]
    signals = [
        np.fft.ifft(np.fft.fft(gaussian(rng, length)) * (np.abs(hertz - f) < 5e3)) * 4 * level
        for f, _, level in stations
    ]
    samples = sum(narrowband(s, CENTRED / 2, x[1]) for s, x in zip(signals, stations, strict=True))
    samples += gaussian(rng, samples.size).reshape(-1, 6) / 10
    results = Pipeline(spec).run(samples)
    pieces = separated(spec, [Block(0, samples)], results)
    assert len(results[-1].tracks) == 3
    for found in results[-1].tracks:
        distances = [
            abs(found.frequency_hz - centre_hz - f) / 1e3 + abs(found.angle_deg - angle)
            for f, angle, _ in stations
        ]
        first = next(piece for piece in pieces if piece.track_id == found.id)
        shift = tones([centre_hz - first.centre_hz], length, rate_hz)[0]
        expected = (signals[np.argmin(distances)] * shift)[:: first.decimation]
        assert first.decimation >= 4
        assert error_db(joined(pieces, [found.id], len(expected)), expected) < -20


def test_covariances_and_disorder_are_refused(pair):
    with pytest.raises(InputError, match="`covariance` has none"):
        Separator(StreamSpec(ARRAY, covariance=100))
    with pytest.raises(InputError, match="in order"):
        separated(pair[0], [Block(5, pair[2]), Block(0, pair[2])], [])
