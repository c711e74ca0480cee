"""Sources that get no signal: ignored ones, which are suppressed, and echoes, which are not."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.scenes import bands
from benchmarks.separation.measure import delay_and_sum, joined, separated
from benchmarks.separation.scenes import SPEED_M_S, fm, free_field, gaussian, radio
from pipeline import EstimatorSettings, LinearArray
from pipeline.estimation.scanning import estimator_for
from pipeline.separation.separator import Separator
from pipeline.tracking.scanning import result_of, tracker_for
from pipeline.types import Block, ExtendedTrack, as_echo
from tests.support.separation import error_db, result, still
from tests.support.waves import windows_of

pytestmark = pytest.mark.filterwarnings("ignore::pipeline.ProblemWarning")


def ignoring(spec, samples, sector):
    """All that is handed on, as the nodes would make it."""
    spec = replace(spec, estimator=EstimatorSettings(ignore_deg=(sector,)))
    estimator, tracker, separator = estimator_for(spec), tracker_for(spec), Separator(spec)
    separator.push(Block(0, samples))
    for findings in map(estimator.examine, windows_of(spec, samples)):
        separator.follow(result_of(tracker, findings), findings.candidates)
    separator.end_samples()
    separator.end_results()
    progress = list(iter(separator.step, None))
    assert {report.track.id for each in progress for report in each.reports} == {1}
    assert [n for each in progress for n in each.ended] == [1]
    return [piece for each in progress for piece in each.pieces]


@pytest.mark.parametrize("kind", ["narrowband", "wideband"])
def test_an_ignored_source_is_suppressed(kind):
    """It is 15 dB louder."""
    rng, length = np.random.default_rng(0), 64_000
    if kind == "narrowband":
        signals = [fm(rng, length), 5.6 * fm(rng, length)]
        scene = radio(rng, LinearArray.uniform(3), signals, (-20, 45), snr_db=30)
    else:
        turns = np.arange(length) // 5000 % 3
        sounds = rng.standard_normal((2, length)) * [turns != 0, 5.6 * (turns != 1)]
        scene = free_field(rng, LinearArray.uniform(4, 0.04, SPEED_M_S), sounds, (-20, 45))
    pieces = ignoring(scene.spec, scene.mixture, (30, 60))
    assert {piece.track_id for piece in pieces} == {1}
    signal = joined(pieces, [1], length)[length // 2 :]
    wanted = delay_and_sum(scene.spec, scene.images[0], scene.angles_deg[0])[length // 2 :]
    assert error_db(signal, wanted) < -10


def test_an_ignored_source_is_suppressed_in_a_scan():
    rate_hz, circle = bands.SMALL_RATE_HZ, bands.circle()
    pair = [bands.Transmitter(30e3, 10e3, 20, 30), bands.Transmitter(30e3, 10e3, 70, 45)]
    samples = bands.receive(circle, pair, 1.0, rate_hz)
    pieces = ignoring(bands.scan_spec(circle, rate_hz), samples, (55, 85))
    power = np.mean(np.abs(np.concatenate([piece.samples for piece in pieces])) ** 2)
    assert power == pytest.approx(1e3 * 10e3 / rate_hz, rel=0.1)


@pytest.mark.parametrize("marked_from", [0, 2])
def test_an_echo_has_no_signal_and_takes_nothing_from_its_source(marked_from):
    rng, length = np.random.default_rng(1), 30_000
    one, other = fm(rng, length), fm(rng, length)
    scene = radio(rng, LinearArray.uniform(6), [one, other, 0.6j * one], (-25, 20, -13), snr_db=30)
    results = [
        each._replace(tracks=(*each.tracks[:2], as_echo(each.tracks[2], 1)))
        if seq >= marked_from
        else each
        for seq, each in enumerate(still(scene.spec, (-25, 20, -13), length))
    ]
    pieces = separated(scene.spec, [Block(0, scene.mixture)], results)
    assert {piece.track_id for piece in pieces} == {1, 2}
    both_paths = delay_and_sum(scene.spec, scene.images[0] + scene.images[2], scene.angles_deg[0])
    assert error_db(joined(pieces, [1], length), both_paths) < -20
    assert error_db(joined(pieces, [2], length), other) < -20


def test_a_wide_track_among_many_takes_memory_for_its_own_signal_only():
    spec = bands.scan_spec(bands.circle(), bands.SMALL_RATE_HZ)
    samples = gaussian(np.random.default_rng(2), 5 * 2**17).reshape(-1, 5)

    def peak_bytes(count):
        places = [(0.0, 140e3), *((hz, 300.0) for hz in np.linspace(-60e3, 60e3, count))]
        tracks = [
            ExtendedTrack(k, 1.7 * k, 0.0, 0.3, False, 0.0, bands.CENTRE_HZ + hz, width_hz)
            for k, (hz, width_hz) in enumerate(places, 1)
        ]
        results = [result(spec, seq, tracks) for seq in range(spec.windows_due(len(samples)))]
        tracemalloc.start()
        separated(spec, [Block(0, samples)], results)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    assert peak_bytes(100) < 1.3 * peak_bytes(10)
