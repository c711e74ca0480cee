"""Navigation files, as people and programs save them."""

import re

import numpy as np
import pytest

from nodes.navigation.files import read_navigation
from nodes.navigation.readings import Clock
from pipeline.errors import InputError
from pipeline.station.logbook import Logbook, Reading
from tests.support import drives
from tests.support.drives import sentence

UNIX_S = drives.START.timestamp()


@pytest.fixture
def read(tmp_path):
    def reading(text, encoding="utf-8"):
        (tmp_path / "route").write_bytes(text.encode(encoding))
        return read_navigation(str(tmp_path / "route"))

    return reading


@pytest.mark.parametrize(
    "text",
    [
        "time,latitude,longitude,heading\n1.5,47.25,-8.5,30\n",
        "A drive\n\nHeading (°);Lon;Lat;Time [s];note\r\n30°;−8,5;47,25;1,5;à gauche\r\n;;;;\r\n",
        "time,lat,lon,heading\ns,deg,deg,deg\n1.5,47.25,-8.5,30\n2.5,47.25,-8",
        "# t lat lon hdg\n1.500e+00   47.25 -8.5 30\n",
        '"","time_s","latitude_deg","longitude_deg","heading_deg"\n"0",1.5,47.25,-8.5,30',
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_table_is_read_by_its_titles(read, text, encoding):
    assert read(text, encoding) == ([Reading(1.5, (47.25, -8.5), 30)], Clock.STREAM, [])


@pytest.mark.parametrize(
    ("titles", "cells"),
    [
        ("time", "2026-05-03T23:59:50Z"),
        ("time", "2026-05-04 01:59:50.000+02:00"),
        ("utc", "2026-05-03 23:59:50"),
        ("date,time", "2026-05-03,23:59:50"),
        ("timestamp", UNIX_S),
        ("timestamp", 1000 * UNIX_S),
    ],
)
def test_a_table_may_have_a_clock(read, titles, cells):
    assert read(f"{titles},x,y\n{cells},1,2") == ([Reading(UNIX_S, (1, 2, 0))], Clock.UNIX, [])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("0,47,8\n1,47,8", "no line of titles"),
        ("time,lat,lon\n0,4715.3,830.1", "line 2: 4715.3, 830.1 is no place in decimal degrees"),
        ("time,lat,lon,heading\ns,deg,deg,rad\n0,47,8,1", "radians"),
        ("time,lat,lon\n0,47,25,8,5", "more cells"),
        ("time,lat,lon\n0,47N,8", "cannot be the latitude"),
        ("time,lat,lon,heading\n0,47,8,inf", "the heading is inf"),
        ("time,lat,lon\n0,47,8\n2026-05-03T10:00:00Z,47,8", "another kind"),
        ("time,lat,lon\n0,0,0\n1,,", "holds no place"),
        (drives.gpx()[:-30], "cannot read .* as GPX"),
        (re.sub("<time>.*</time>", "", drives.gpx()), "holds no place with a time"),
        ('<!DOCTYPE gpx [<!ENTITY a "b">]><gpx>&a;</gpx>', "entities"),
    ],
    ids=range(11),
)
def test_a_file_that_cannot_be_used_says_why(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


def test_a_column_that_may_be_a_heading_is_not_dropped_in_silence(read):
    assert "'yaw'" in read("time,lat,lon,yaw\n0,47,8,1.2").faults[0]


def test_nmea_outlasts_a_loggers_marks_damage_and_a_lost_fix(read):
    lines = drives.nmea(range(20), ["RMC"]).splitlines()
    lines[3] = lines[3].replace("4700", "4800")
    lines[15] = sentence("GPRMC,000005.00,V,,,,,,,040526,,,N")
    readings, clock, faults = read("".join(f"\x02NMEA,{line},17\n" for line in lines))
    assert clock is Clock.UNIX and "1 damaged" in faults[0]
    logbook = Logbook.of(readings)
    for time_s in 3, 12:
        assert logbook.pose(UNIX_S + time_s).place == pytest.approx(drives.location(time_s))
    assert logbook.pose(UNIX_S + 15.5) == (None, None)


def test_a_fast_compass_is_spread_between_the_places(read):
    text = "".join(
        drives.nmea([second], ["GGA"]) + drives.nmea(second + np.arange(5) / 5, ["HDT"])
        for second in range(14)
    )
    readings, clock, _ = read(re.sub(r"\*..", "", text))
    logbook = Logbook.of(readings)
    assert clock is Clock.DAY
    assert logbook.pose(logbook.first_s + 10.3).heading_deg == pytest.approx(51.75, abs=0.1)


def test_a_magnetic_heading_with_no_variation_is_not_taken_for_true(read):
    readings, _, faults = read(drives.nmea([0], ["GGA"]) + sentence("HCHDM,12.0,M"))
    assert "magnetic" in faults[0] and all(each.heading_deg is None for each in readings)
