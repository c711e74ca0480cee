"""Arrays that are not a line: their checks, and the directions that each searches."""

import numpy as np
import pytest

from pipeline import InputError, LinearArray, SpatialArray, array_of
from pipeline.array.directions import angles_of, unit_vectors, wrapped_deg

SQUARE = np.array([(0, 0, 0), (0.4, 0, 0), (0.4, 0.4, 0), (0, 0.4, 0)])
UPRIGHT = SQUARE[:, [0, 2, 1]]
SOLID = np.vstack([SQUARE, (0.2, 0.2, 0.3)])


def test_the_frame_has_x_right_y_ahead_and_z_up():
    np.testing.assert_allclose(unit_vectors([90, 0, 0], [0, 0, 90]), np.eye(3), atol=1e-15)
    np.testing.assert_allclose(angles_of(unit_vectors([-170, 180], 20)), [[-170, 180], [20, 20]])
    assert wrapped_deg([-180, 180, 190, -540]).tolist() == [180, 180, -170, 180]


def test_a_circle_starts_ahead_and_runs_clockwise():
    circle = SpatialArray.circle(4, 0.25)
    assert circle.positions == ((0, 0.25, 0), (0.25, 0, 0), (0, -0.25, 0), (-0.25, 0, 0))
    np.testing.assert_allclose(circle.steering(90), [1, 1j, 1, -1j], atol=1e-15)


def test_points_on_a_line_are_a_line():
    assert array_of([(0, 2), (0.5, 2), (-1, 2)]) == LinearArray((0, 0.5, -1))
    slanted = array_of([(0, 0), (0.354, 0.354), (0.707, 0.708)])
    np.testing.assert_allclose(slanted.positions, [0, 0.5, 1], atol=2e-3)


@pytest.mark.parametrize(
    ("points", "elevation", "angles", "elevations"),
    [
        (SQUARE, None, 180, (0, 90)),
        (SQUARE, 15, 180, (15, 15)),
        (SQUARE, (-60, 10), 180, (-60, 0)),
        (np.vstack([SQUARE, (0.2, 0.2, 0.004)]), None, 180, (0, 90)),
        (UPRIGHT, None, 90, (-90, 90)),
        (UPRIGHT, (-10, 30), 90, (-10, 30)),
        (SOLID, None, 180, (-90, 90)),
        (SOLID, (-10, 30), 180, (-10, 30)),
    ],
)
def test_the_region_is_all_that_the_array_can_tell_apart(points, elevation, angles, elevations):
    region = array_of(points, None, elevation).region()
    vectors = region.vectors(region.lattice(0.01))
    found, rises = angles_of(vectors)
    assert np.abs(found[np.abs(rises) < 89]).max() == pytest.approx(angles, abs=1)
    assert (rises.min(), rises.max()) == pytest.approx(elevations, abs=1)
    np.testing.assert_allclose(region.vectors(region.places(vectors)), vectors, atol=1e-7)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: array_of([*SQUARE, SQUARE[1]]), "elements 1 and 4"),
        (lambda: array_of([1, 2, 3]), "no table of points"),
        (lambda: array_of([*SQUARE, (np.nan, 0, 0)]), "not finite"),
        (lambda: array_of(SQUARE[:2], None, 30), "cannot tell elevation"),
        (lambda: array_of(SQUARE, None, (30, 10)), "LO below HI"),
        (lambda: array_of(SQUARE, None, 90), "a range, such as 60:90"),
        (lambda: array_of(1000 * SQUARE).region(), "not millimetres"),
        (lambda: SpatialArray.circle(2, 0.3), "give 3 or more"),
    ],
)
def test_mistakes_are_named(make, message):
    with pytest.raises(InputError, match=message):
        make()
