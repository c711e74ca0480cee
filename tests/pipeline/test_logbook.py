import numpy as np
import pytest

from pipeline.station.logbook import Logbook, Reading
from pipeline.station.route import Pose, extended, pose_at


def eastward(speeds_m_s, scatter_m=0.0, interval_s=1.0, seed=0):
    """Places alone."""
    east_m = np.cumsum(speeds_m_s) * interval_s
    off = np.random.default_rng(seed).normal(0, scatter_m, (len(east_m), 2))
    rows = np.c_[east_m + off[:, 0], off[:, 1], 0 * east_m]
    return Logbook.of([Reading(k * interval_s, tuple(row)) for k, row in enumerate(rows)])


def test_angles_are_interpolated_the_short_way_round():
    logbook = Logbook.of([Reading(0, (10, 179.9), 350), Reading(1, (10.2, -179.7), 30)])
    assert logbook.pose(0.5) == Pose((10.1, -179.9), 10.0)
    ends = [(0, logbook.pose(0)), (100, logbook.pose(1))]
    assert pose_at(ends, 50) == logbook.pose(0.5) and pose_at(ends, 101) == Pose()


@pytest.mark.parametrize("scatter_m", [0, 0.1, 1, 3])
@pytest.mark.parametrize("interval_s", [0.1, 1])
def test_scattered_places_give_a_course_only_while_the_station_moves(scatter_m, interval_s):
    speeds_m_s = np.repeat([14, 0, 14], round(30 / interval_s))
    for seed in range(5):
        logbook = eastward(speeds_m_s, scatter_m, interval_s, seed)
        assert all(logbook.pose(time_s).heading_deg is None for time_s in range(34, 56))
        moving = [logbook.pose(time_s).heading_deg for time_s in (*range(4, 26), *range(64, 86))]
        assert np.sqrt(np.mean((np.array(moving, float) - 90) ** 2)) < 7


def test_a_receivers_course_counts_only_above_a_walk_and_a_compass_wins():
    readings = [Reading(t, (1, 1), None, 40 + t, 5 if t < 4 else 0.3) for t in range(9)]
    logbook = Logbook.of(readings)
    assert logbook.pose(1.5).heading_deg == 41.5 and logbook.pose(6) == Pose((1, 1), None)
    compass = [Reading(t, None, 200) for t in (6, 7, 8)]
    headings_deg = [Logbook.of(readings + compass).pose(t).heading_deg for t in (1, 7)]
    assert headings_deg == [41, 200]


def test_a_place_goes_on_at_its_last_rate_until_it_is_stale_or_lost():
    readings = [Reading(t, (10.0 * t, 0.0, 0.0)) for t in range(4)]
    assert Logbook.of(readings).pose(4.5) == Pose((45, 0, 0), 90)
    assert Logbook.of(readings).pose(5.1) == Logbook.of(readings).pose(-2.1) == Pose()
    assert Logbook.of([*readings, Reading(4)]).pose(4.5) == Pose()


def test_sparse_places_are_joined_but_give_no_course_round_a_corner():
    corners = [(0, 0), (0, 300), (0, 600), (0, 900), (300, 900), (600, 900), (900, 900)]
    places = [(0, -300 * k) for k in range(8, 0, -1)] + corners
    logbook = Logbook.of([Reading(30 * k - 240, (*xy, 0)) for k, xy in enumerate(places)])
    assert logbook.pose(15) == Pose((0, 150, 0), 0) and logbook.pose(165).heading_deg == 90
    assert logbook.pose(80) == Pose((0, 800, 0), None)


def test_a_turn_is_not_foretold_far():
    logbook = Logbook.of([Reading(t, (1, 1), 30.0 * t) for t in range(3)])
    assert logbook.pose(2.2).heading_deg == 66 and logbook.pose(2.8).heading_deg is None


def test_a_route_keeps_only_what_is_still_needed():
    route = [(at, Pose(None, at)) for at in range(0, 50, 10)]
    assert extended(route[:4], route[3:], since=15) == route[1:]
