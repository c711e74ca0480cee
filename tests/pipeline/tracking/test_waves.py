"""Range and speed through the tracker, on candidates whose errors are known."""

import copy
import math
import pickle

import numpy as np
import pytest

from nodes.locating.found import Found
from nodes.output.formats import extensions_of
from nodes.wire.codec import decode
from nodes.wire.headers import Description
from nodes.wire.items import Item, pack, unpack
from pipeline import LinearArray, SpatialArray, StreamSpec, Tracker, to_record
from pipeline.tracking.scanning import result_of
from pipeline.types import (
    Candidate,
    Curvature,
    Detection,
    Estimate,
    ExtendedDetection,
    Findings,
    SolverReport,
    Span,
)

RADIO = {"window": 1000, "hop": 250, "sample_rate_hz": 1e4, "centre_hz": 3000.0}
RANGED = StreamSpec(LinearArray.uniform(8, 0.05, 343.0), range_m=(0.3, 20), **RADIO)
RING = SpatialArray(SpatialArray.circle(9, 0.2).positions, 300.0)
TIMED = StreamSpec(RING, speeds_m_s=(300, 3000), **RADIO)


def findings(seq, *candidates):
    span = Span(seq, 250 * seq, 250 * seq + 1000, 0.05 + 0.025 * seq)
    detections = tuple(each.detection for each in candidates)
    return Findings(Estimate(span, 1.0, detections, SolverReport("solved", 0.0, 1)), candidates)


def overlapped(rng, windows):
    """Unit errors, of which each window shares three quarters with the next."""
    return np.convolve(rng.standard_normal(windows + 3), np.full(4, 0.5), "valid")


def ranged(rng, per_m, std=0.03, lasting=0.0):
    tracker, whole = Tracker(RANGED), math.hypot(std, lasting)
    seen = per_m + std * overlapped(rng, len(per_m)) + lasting * rng.standard_normal()
    plain = Candidate(Detection(20.0, 0.2, 0.0, 20.0), 100.0)
    candidates = [plain._replace(curvature=Curvature(each, whole, lasting)) for each in seen]
    return [result_of(tracker, findings(seq, each)) for seq, each in enumerate(candidates)]


def crossing(angle_deg, speed_m_s, error=0.0, std=0.004):
    """A wave whose slowness, over the greatest, has this error along each axis."""
    elevation = math.acos(300 / speed_m_s + std * error)
    across, up = math.degrees(std), math.degrees(std / math.sin(elevation))
    seen = ExtendedDetection(angle_deg, math.hypot(across, up), 0.0, 20.0, math.degrees(elevation))
    return Candidate(seen, 100.0, 0.0, up)


@pytest.mark.parametrize("lasting", [0.0, 0.02])
@pytest.mark.parametrize("last_m", [2.0, 0.8])
def test_a_track_states_the_error_of_its_range(lasting, last_m):
    rng, truth_m = np.random.default_rng(1), np.linspace(2.0, last_m, 120)
    errors, stated = [], []
    for _ in range(40):
        tracks = [result.tracks[0] for result in ranged(rng, 1 / truth_m, lasting=lasting)[20:]]
        errors.append([track.range_m for track in tracks] - truth_m[20:])
        stated.append([track.range_std_m for track in tracks])
    assert 0.7 < np.sqrt(np.mean((np.array(errors) / stated) ** 2)) < 1.35
    one_window = math.hypot(0.03, lasting) * truth_m[20:] ** 2
    assert np.sqrt(np.mean((errors / one_window) ** 2)) < 0.9


def test_a_far_source_gets_no_range_however_long_its_error_lasts():
    rng = np.random.default_rng(2)
    tracks = [r.tracks[0] for _ in range(30) for r in ranged(rng, np.zeros(200), lasting=0.03)]
    assert np.mean([track.far for track in tracks]) > 0.99
    assert all(t.range_m is None and 3 < t.beyond_m < 10 for t in tracks[100:200])


def test_a_source_beyond_the_search_is_far_and_no_nearer_than_is_said():
    track = ranged(np.random.default_rng(3), np.full(50, 1 / 40), std=0.001)[-1].tracks[0]
    assert track.far and 30 < track.beyond_m < 40


def test_two_waves_from_one_angle_are_two_tracks_with_their_speeds():
    rng, tracker = np.random.default_rng(4), Tracker(TIMED)
    errors = overlapped(rng, 80), overlapped(rng, 80)
    results = [
        result_of(tracker, findings(seq, crossing(125, 600, a), crossing(125, 1200, b)))
        for seq, (a, b) in enumerate(zip(*errors, strict=True))
    ]
    slow, fast = results[-1].tracks
    for track, speed_m_s in (slow, 600), (fast, 1200):
        assert track.elevation_deg is None
        assert abs(track.speed_m_s - speed_m_s) < 3 * track.speed_std_m_s < 0.04 * speed_m_s
    seen = results[-1].estimate.detections[1]
    assert seen.speed_std_m_s == pytest.approx(0.004 * 1200**2 / 300, rel=0.1)
    assert seen.std_deg == pytest.approx(math.degrees(0.004) * 1200 / 300, rel=0.1)
    found = Found([to_record(each) for each in results], [], "", extensions_of(TIMED))
    assert sorted(x.speed_m_s for x in found.sources) == pytest.approx([600, 1200], rel=0.01)
    assert "m/s" in repr(found) and "elevation" not in repr(found)


def test_a_slow_wave_that_follows_a_fast_one_is_another_source():
    tracker = Tracker(TIMED)
    heard = [[crossing(125, 1200)]] * 30 + [[]] * 60 + [[crossing(125, 600)]] * 30
    records = [to_record(result_of(tracker, findings(n, *x))) for n, x in enumerate(heard)]
    assert sorted(round(x.speed_m_s) for x in Found(records, [], "", ()).sources) == [600, 1200]


def test_reported_detections_can_be_tracked_again():
    first = result_of(Tracker(TIMED), findings(0, crossing(10, 900))).estimate.detections
    near = ranged(np.random.default_rng(5), np.ones(1), std=1e-3)[0].estimate.detections
    for spec, detections, name in (TIMED, first, "speed_m_s"), (RANGED, near, "range_m"):
        tracker = Tracker(spec)
        (track,) = [tracker.update(0.025 * n, detections) for n in range(20)][-1]
        assert getattr(track, name) == pytest.approx(getattr(detections[0], name))


def test_ranges_survive_the_wire_and_copying():
    rng = np.random.default_rng(6)
    results = [ranged(rng, np.full(5, per_m))[-1] for per_m in (0.0, 1.0)]
    weighed = (Candidate(Detection(1.0, 2.0, 3.0, 4.0), 9.0, curvature=Curvature(-0.1, 0.2, 0.1)),)
    frames = pack("a", 1, [Item(each, 0, None, weighed) for each in results])
    items = unpack(decode(frames), [], "tracks", Description("", spec=RANGED))
    far, near = (to_record(item.value) for item in items)
    assert [far, near] == [to_record(each) for each in results] and items[1].candidates == weighed
    assert far["tracks"][0]["far"] is True and "range_m" not in far["detections"][0]
    assert near["detections"][0]["range_m"] == pytest.approx(1, abs=0.1)
    (track,) = results[1].tracks
    copies = copy.deepcopy(track), pickle.loads(pickle.dumps(track)), track._replace(id=7)
    assert all(each.range_m == track.range_m and len(each) == 5 for each in copies)
    assert repr(track).startswith("Track(id=1") and "range_m=" in repr(track)
