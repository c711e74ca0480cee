"""Tracks on circles, planes and solids, from made-up detections."""

import math

import numpy as np
import pytest

from pipeline import StreamSpec, Tracker, TrackerSettings
from pipeline.array.spatial import SpatialArray
from pipeline.types import Candidate, ExtendedDetection, ExtendedTrack
from tests.support.detections import column, follow, follow_candidates, ids, rms
from tests.support.shapes import apart_deg, panel, solid, unit


def spec_of(array, **more):
    return StreamSpec(array, 32, 32, 320.0, **more)


def circle(elevation_deg=None):
    return SpatialArray.circle(8, 0.6, elevation_deg=elevation_deg)


def seen(vector, std_deg):
    x, y, z = vector
    angle_deg, elevation_deg = np.degrees([np.arctan2(x, y), np.arctan2(z, np.hypot(x, y))])
    return ExtendedDetection(float(angle_deg), std_deg, 0.0, 10.0, float(elevation_deg))


def observe(truth, std_deg, seed=0):
    """A window for each of the unit vectors (windows, sources, 3), with round errors."""
    errors = np.radians(std_deg) / np.sqrt(2) * np.random.default_rng(seed).normal(size=truth.shape)
    return [[seen(v, std_deg) for v in row if np.isfinite(v).all()] for row in truth + errors]


def path(history, track_id=1):
    return unit(column(history, "angle_deg", track_id), column(history, "elevation_deg", track_id))


@pytest.mark.parametrize("elevation_deg", [0, 60])
@pytest.mark.parametrize("fixed", [True, False])
def test_an_orbit_keeps_its_id_and_its_rate_through_180_degrees(elevation_deg, fixed):
    angles = np.arange(100, 900, 1.5)
    truth = unit(angles, elevation_deg)
    history = follow(
        spec_of(circle(elevation_deg) if fixed else solid()), observe(truth[:, None], 0.3)
    )
    assert ids(history) == {1} and isinstance(history[-1][0], ExtendedTrack)
    assert rms(apart_deg(path(history), truth)) < 0.3
    assert np.nanmax(np.abs(column(history, "angle_deg"))) <= 180
    assert np.nanmedian(column(history, "rate_deg_s")) == pytest.approx(15, rel=0.05)


@pytest.mark.parametrize("miss_deg", [0, 0.2, 3])
@pytest.mark.parametrize("std_deg", [1e-6, 0.5])
def test_a_track_coasts_straight_over_the_zenith(miss_deg, std_deg):
    along = np.radians(np.linspace(-45, 45, 181))[:, None]
    truth = np.sin(along) * unit(30) + np.cos(along) * unit(120, 90 - miss_deg)
    heard = truth.copy()
    heard[85:95] = np.nan
    history = follow(spec_of(circle()), observe(heard[:, None], std_deg))
    error = apart_deg(path(history), truth)
    assert ids(history) == {1} and np.isfinite([tracks[0][:6] for tracks in history[2:]]).all()
    assert error[20:].max() < max(std_deg, 1e-4)
    assert std_deg < 0.1 or 0.5 < rms(error / column(history, "std_deg")) < 1.6


def test_a_still_source_overhead_is_one_sharp_track():
    truth = np.tile(unit(0, 90), (300, 1))
    history = follow(spec_of(circle()), observe(truth[:, None], 1.0))
    assert ids(history) == {1} and rms(apart_deg(path(history), truth)[50:]) < 0.35


def test_a_poor_elevation_does_not_blur_the_angle():
    """As a level array sees the horizon: the cosine of the elevation has the angle's error."""
    rng, sigma = np.random.default_rng(0), math.radians(0.3)

    def candidate(angle_deg):
        elevation = math.acos(min(1 + sigma * rng.normal(), 1.0))
        up_deg = math.degrees(sigma / max(math.sin(elevation), math.sqrt(sigma / 2)))
        angle_deg, std_deg = angle_deg + 0.3 * rng.normal(), math.hypot(0.3, up_deg)
        detection = ExtendedDetection(angle_deg, std_deg, 0.0, 10.0, math.degrees(elevation))
        return Candidate(detection, 100.0, 0.0, up_deg)

    history = follow_candidates(
        [[candidate(40), candidate(44)] for _ in range(400)], spec_of(circle())
    )
    assert ids(history) == {1, 2}
    for track_id, angle_deg in (1, 40), (2, 44):
        assert rms(column(history, "angle_deg", track_id)[20:] - angle_deg) < 0.12
        elevations = column(history, "elevation_deg", track_id)[20:]
        assert elevations.min() >= 0 and rms(elevations) < 6
        assert 0.6 < rms(elevations / column(history, "std_deg", track_id)[20:]) < 1.4


@pytest.mark.parametrize("merge_deg", [0, 4])
def test_crossing_tracks_keep_their_ids(merge_deg):
    steps = np.linspace(-30, 30, 300)
    truth = np.stack([unit(180 + steps, 20), unit(180 - steps / 2, 20 + steps)], axis=1)
    heard = truth.copy()
    close = apart_deg(truth[:, 0], truth[:, 1]) < merge_deg
    heard[close, 0], heard[close, 1] = truth[close].mean(axis=1), np.nan
    history = follow(spec_of(solid()), observe(heard, 0.2))
    assert ids(history) == {1, 2}
    assert all(apart_deg(path(history, k + 1), truth[:, k])[2:].max() < 0.7 for k in (0, 1))


def test_sources_at_one_angle_are_told_apart_by_elevation():
    truth = np.tile(unit(10, np.array([20, 35])), (80, 1, 1))
    truth[40:, 0] = truth[:40, 1] = np.nan
    history = follow(spec_of(solid()), observe(truth, 0.3))
    assert [(t.id, round(t.elevation_deg)) for t in history[-1]] == [(2, 35)]


@pytest.mark.parametrize(
    ("array", "end", "edge"),
    [
        (circle(), (20, -40), (20, 0)),
        (circle((10, 50)), (20, 80), (20, 50)),
        (circle((-60, 0)), (20, 40), (20, 0)),
        (panel(4, 4), (130, 0), (90, 0)),
        (panel(4, 4, elevation_deg=(-20, 20)), (-130, 0), (-90, 0)),
        (panel(4, 4, elevation_deg=0), (130, 0), (90, 0)),
    ],
)
def test_a_track_coasts_to_the_edge_of_the_region_and_no_further(array, end, edge):
    course = np.linspace(2 * np.array(edge) - end, end, 81)
    heard = unit(*course.T)
    heard[38:] = np.nan
    history = follow(spec_of(array), observe(heard[:, None], 1e-3))
    assert apart_deg(path(history)[42:50], unit(*edge)).max() < 0.05


@pytest.mark.parametrize("array", [circle(), circle(30), circle((0, 1e-9)), panel(3, 3), solid()])
def test_any_detections_give_finite_tracks_in_the_region(array):
    rng, time_s = np.random.default_rng(0), 0.0
    tracker = Tracker(spec_of(array, tracker=TrackerSettings(1)))
    low, high = array.elevation_deg or (0 if array == circle() else -90, 90)
    for _ in range(600):
        time_s += 0.1 * rng.choice([0, 1, 1, 1, 1, 1, 3, 1e6, -2])
        detections = [
            ExtendedDetection(
                float(rng.choice([-180, -90, 0, 1, 90, 179, 180])),
                float(rng.choice([0, 1e-9, 0.1, 30, np.inf, np.nan])),
                0.0,
                0.0,
                float(rng.choice([low, high, (low + high) / 2])),
            )
            for _ in range(rng.integers(4))
        ]
        for track in tracker.update(time_s, detections):
            assert np.isfinite(track[:6]).all() and track.std_deg > 0
            assert -180 < track.angle_deg <= 180 and low <= track.elevation_deg <= high
