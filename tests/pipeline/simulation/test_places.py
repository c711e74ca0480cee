"""Stations, places, ranges and speeds, against geometry worked by hand."""

import math

import numpy as np
import pytest

from pipeline import Emitter, InputError, LinearArray, Scenario, Simulator
from pipeline.array.spatial import SpatialArray
from pipeline.simulation.places import Station

RING = SpatialArray.circle(5, 0.5, 343.0)
DRIVE = Station(route=((0, 0, 0), (10, 0, 100), (12, 0, 100), (22, -100, 100)))


def scene(*sources, array=RING, **keys):
    return Scenario(array, 1000, 30, sources, noise_db=-200, **{"frequency_hz": 300.0} | keys)


@pytest.mark.parametrize(
    ("time_s", "station", "angle_deg"),
    [(5, (0, 50, 0), 45), (17, (-50, 100, 270), 180), (29, (-100, 100, 270), 180)],
)
def test_a_placed_source_is_seen_from_the_route_and_its_heading(time_s, station, angle_deg):
    scenario = scene(Emitter(place=(50, 100)), station=DRIVE)
    at, (source,) = scenario.station_at(time_s), scenario.truth_at(time_s)
    assert (at["x_m"], at["y_m"], at["heading_deg"]) == pytest.approx(station)
    assert abs(source.angle_deg) == pytest.approx(angle_deg)
    assert len(source) == 4
    assert source._asdict().items() >= {"id": 1, "x_m": 50, "y_m": 100, "z_m": 0}.items()


def test_a_corner_is_turned_the_short_way():
    station = Station(route=((0, 0, 0), (10, 10, -100), (20, 0, -200)))
    assert station.heading_at(10.0) % 360 == pytest.approx(180)


def test_a_line_folds_a_place_behind_it_and_an_echo_has_no_place():
    sources = Emitter(place=(1, -(3**0.5))), Emitter(place=(-1, 1), copy_of=1)
    line = LinearArray.uniform(4, 0.1, 343.0)
    direct, echo = scene(*sources, array=line, station=Station()).truth_at(1)
    assert (direct.angle_deg, echo.angle_deg) == pytest.approx((30, -45))
    assert direct.details and not echo.details


def test_places_on_the_earth_have_the_known_lengths_of_a_degree():
    at = scene(station=Station((788.47, 1111.32), origin=(45, 179.995))).station_at(0)
    assert (at["latitude_deg"], at["longitude_deg"]) == pytest.approx((45.01, -179.995), abs=1e-6)


@pytest.mark.parametrize(
    "keys", [{"angle_deg": 30, "range_m": 2.0}, {"place": (3**0.5, -1)}], ids=["range", "place"]
)
def test_a_near_source_sends_a_spherical_wave(keys):
    scenario = scene(Emitter(**keys), station=Station(heading_deg=90))
    distances = np.linalg.norm(RING.points - (1, 3**0.5, 0), axis=1)
    expected = np.exp(-2j * np.pi * 300 / 343 * distances) / distances
    snapshot = Simulator(scenario).samples(7, 8)[0]
    np.testing.assert_allclose(snapshot / snapshot[0], expected / expected[0], atol=1e-5)


def test_a_reflection_beats_with_its_source_as_the_station_drives():
    ahead, behind = Emitter(place=(0, 500)), Emitter(place=(0, -500), copy_of=1)
    power = np.abs(Simulator(scene(ahead, behind, station=DRIVE)).samples(0, 4000)[:, 0]) ** 2
    beat_hz = np.abs(np.fft.rfft(power - power.mean())).argmax() / 4
    assert beat_hz == pytest.approx(2 * 10 * 300 / 343, abs=0.25)


def test_each_wave_crosses_at_its_own_speed():
    array = SpatialArray(((0, 0, 0), (60, 0, 0), (0, 60, 0)), 343.0)
    scenario = scene(Emitter(90, speed_m_s=3000), array=array, frequency_hz=None)
    samples = Simulator(scenario).samples(0, 2000)
    np.testing.assert_allclose(samples[20:, 0], samples[:-20, 1], atol=0.02)
    (source,) = scenario.truth_at(1)
    assert source._asdict() == {"id": 1, "angle_deg": 90, "snr_db": 210, "speed_m_s": 3000}
    assert scenario.speeds_m_s[0] < 3000 < scenario.speeds_m_s[1]


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: scene(Emitter(place=(1, 2))), "station: expected one"),
        (lambda: Emitter(10, place=(1, 2)), "angle_deg: expected none"),
        (lambda: Emitter(place=(1, math.nan)), "place: expected"),
        (lambda: Station(route=((1, 0, 0), (1, 5, 5))), "increasing"),
        (lambda: Station(route=((1, 0),)), "route: expected waypoints"),
        (lambda: Station(origin=(91, 0)), "origin"),
        (lambda: Emitter(10, range_m=0), "above 0"),
        (lambda: scene(Emitter(10, range_m=2), array=LinearArray.uniform(4)), "in metres"),
        (lambda: scene(Emitter(10, speed_m_s=900), Emitter(5, elevation_deg=9)), "elevation_deg"),
    ],
)
def test_what_cannot_be_played_is_refused(make, words):
    with pytest.raises(InputError, match=words):
        make()
