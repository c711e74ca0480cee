"""The plane that touches the earth, against spherical trigonometry."""

import numpy as np
import pytest

from pipeline.fixing.earth import Plane


def course(start_deg, end_deg):
    (a, b), (c, d) = np.radians(start_deg), np.radians(end_deg)
    return np.arctan2(np.sin(d - b), np.cos(a) * np.tan(c) - np.sin(a) * np.cos(d - b))


@pytest.mark.parametrize("origin", [(47, 8), (-78, 166), (0.1, 179.9), (89.5, 0)])
def test_places_come_back_and_bearings_hold_far_from_the_origin(origin):
    plane = Plane(*origin)
    station, source = plane.on_earth(90e3, -40e3), plane.on_earth(30e3, 70e3)
    x_m, y_m, north = plane.place(*station)
    assert (x_m, y_m) == pytest.approx((90e3, -40e3), abs=1e-3)
    off = np.arctan2(-60, 110) - north - course(station, source)
    assert np.degrees(np.angle(np.exp(1j * off))) == pytest.approx(0, abs=0.01)


def test_a_minute_of_latitude_is_a_nautical_mile_and_the_far_side_is_out_of_reach():
    assert Plane(45, 0).place(45 + 1 / 60, 0)[:2] == pytest.approx((0, 1852), abs=2)
    assert Plane(45, 0).place(-45, 180) is None
