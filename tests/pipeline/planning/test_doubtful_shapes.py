"""What is said at start-up of arrays that are not a line."""

import itertools
import re

import numpy as np
import pytest

from pipeline import InputError, StreamSpec
from pipeline.array.spatial import SpatialArray
from tests.support.shapes import apart_deg, panel, response, solid, unit

LIGHT = 299_792_458.0
SOUND = {"sample_rate_hz": 16e3, "real": True}
CUBE = np.array(list(itertools.product((0, 1), repeat=3)))
circle = SpatialArray.circle


def notices(array, **settings):
    return {notice.code: notice.message for notice in StreamSpec(array, **settings).notices()}


def tilted(array, elevation_deg):
    return SpatialArray(array.points @ unit([90, 0, 180], [0, 30, 60]), None, elevation_deg)


def squashed(array, axis, share, elevation_deg=None):
    return SpatialArray(
        array.points * np.where(np.arange(3) == axis, share, 1), None, elevation_deg
    )


@pytest.mark.parametrize(
    ("array", "settings"),
    [
        *[(circle(5, radius, None, e), {}) for radius in (0.17, 0.425, 0.6) for e in (None, 0)],
        (circle(5, 0.2, LIGHT), {"frequency_hz": 433.92e6}),
        (circle(4, 0.5**1.5), {}),
        (circle(8, 0.6, None, (0, 40)), {}),
        (circle(8, 0.6, None, (-90, 0)), {}),
        (panel(8, 8), {}),
        (panel(4, 4, elevation_deg=(-30, 30)), {}),
        (squashed(panel(4, 4), 2, 2, (-20, 20)), {}),
        (tilted(circle(8, 0.6), None), {}),
        (squashed(solid(), 2, 0.01), {}),
        (squashed(solid(), 2, 0.12, (0, 90)), {}),
        (SpatialArray(CUBE / 2), {}),
        (solid(elevation_deg=(-30, 30)), {}),
        (circle(4, 0.032, 343.0), SOUND),
        (circle(6, 0.3, 343.0), SOUND),
        (circle(6, 60, 340.0), {"sample_rate_hz": 20.0, "real": True, "band_hz": (0.5, 2)}),
    ],
)
def test_ordinary_arrays_raise_nothing(array, settings):
    assert notices(array, **settings) == {}


@pytest.mark.parametrize(
    ("code", "array", "settings"),
    [
        ("large-aperture", circle(6, 46.3, 343.0), SOUND),
        ("large-aperture", circle(4, 32, 343.0), SOUND),
        ("large-aperture", circle(5, 20, LIGHT), {"frequency_hz": 433.92e6}),
        ("small-aperture", circle(5, 0.2, LIGHT), {"frequency_hz": 433.92}),
        ("small-aperture", circle(6, 0.0463), SOUND | {"band_hz": (300, 4000)}),
    ],
)
def test_a_wrong_unit_is_told_alone(code, array, settings):
    assert list(notices(array, **settings)) == [code]


def test_millimetres_are_refused_where_they_make_the_array_too_wide():
    with pytest.raises(InputError, match="millimetres"):
        notices(circle(6, 46.3, 343.0), band_hz=(300, 4000), **SOUND)


@pytest.mark.parametrize(
    "array",
    [
        circle(3, 0.4),
        circle(4, 0.45, None, 0),
        circle(6, 0.7, None, (10, 50)),
        panel(4, 4, 0.7),
        panel(4, 4, 0.7, elevation_deg=20),
        squashed(panel(4, 4), 2, 2, (-40, 40)),
        SpatialArray(0.7 * CUBE),
        SpatialArray(0.7 * CUBE, None, 10),
        tilted(circle(8, 0.6), (0, 90)),
    ],
)
def test_two_directions_that_look_alike_are_named(array):
    message = notices(array)["ambiguous-geometry"]
    first, second = np.array(re.findall(r"(-?\d+)° at elevation (-?\d+)°", message), float)
    low, high = array.elevation_deg or (-90, 90)
    assert low <= first[1] <= high and low <= second[1] <= high
    assert apart_deg(unit(*first), unit(*second)) > 15
    assert abs(np.vdot(response(array, *first), response(array, *second))) > 0.97 * array.sensors


@pytest.mark.parametrize(
    ("array", "words"),
    [
        (circle(8, 0.6, None, (-20, 40)), "a plane, so only the side above"),
        (circle(8, 0.6, None, (-60, 20)), "a plane, so only the side below"),
        (squashed(solid(), 2, 0.12), "0.028 wavelengths thick .* side above"),
        (squashed(solid(), 1, 0.12, 0), "side around -3° at elevation -1°"),
    ],
)
def test_a_side_that_is_not_searched_is_told(array, words):
    assert re.search(words, notices(array)["one-sided"])
