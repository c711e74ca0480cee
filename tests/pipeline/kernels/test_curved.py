"""Steps, atoms and scans on discs, spheres and rings, against unit vectors in plain NumPy."""

import numpy as np
import pytest

from benchmarks.scenes.noise import noise
from benchmarks.scenes.skies import SHAPES, atoms, dense_maximum, random_array
from pipeline.array.directions import apart_deg
from pipeline.array.spatial import SpatialArray
from pipeline.kernels.beams import real_form, sample_beam
from pipeline.kernels.least_squares import fit_at, polish
from pipeline.kernels.manifold import manifold_over
from pipeline.kernels.places import concave_part, distance, moved, offset, room
from pipeline.kernels.scan import beam_peaks
from pipeline.kernels.steering import paths, steer

SOLID = np.random.default_rng(0).uniform(-0.6, 0.6, (7, 3))
ARRAYS = {
    "disc": SpatialArray.circle(6, 0.5),
    "annulus": SpatialArray.circle(6, 0.5, None, (10, 50)),
    "ring": SpatialArray.circle(6, 0.5, None, 20),
    "upright disc": SpatialArray(SOLID * (1, 0, 1)),
    "upright patch": SpatialArray(SOLID * (1, 0, 1), None, (-20, 30)),
    "sphere": SpatialArray(SOLID),
}
each_array = pytest.mark.parametrize("array", ARRAYS.values(), ids=ARRAYS)


def manifold_of(array, wavenumbers=(1.0,)):
    return manifold_over(array.region(), array.points, wavenumbers)


def inside(array, *shares):
    """Places at these shares of the region's two extents."""
    region, shares = array.region(), np.array(shares)
    azimuths = region.low + shares.real * (region.high - region.low)
    return azimuths + 1j * (region.near + shares.imag * (region.far - region.near))


def plain_atoms(array, places):
    """(K, M)"""
    return atoms(array.points - array.points.mean(axis=0), array.region().vectors(places)).T


@each_array
def test_an_offset_is_the_step_that_leads_there(array):
    manifold, rng = manifold_of(array), np.random.default_rng(1)
    for _ in range(50):
        origin, there = inside(array, *rng.uniform(0.05, 0.95, 4).view(complex))
        step = offset(manifold, there, origin)
        assert distance(manifold, moved(manifold, origin, step), there) < 1e-12


def test_distances_on_a_sphere_are_along_great_circles_and_a_pole_is_an_ordinary_place():
    array = ARRAYS["sphere"]
    manifold, places = manifold_of(array), np.array([0.3 + 0.01j, -2.9 + 0.02j, 3.1 + 3.1j, 1j])
    vectors = array.region().vectors(places)
    ours = [[distance(manifold, u, other) for other in places] for u in places]
    np.testing.assert_allclose(np.degrees(ours), apart_deg(vectors[:, None], vectors), atol=1e-9)
    assert moved(manifold, 0.3 + 0.01j, -0.03j) == pytest.approx(0.3 - np.pi + 0.02j)


def test_a_step_that_takes_all_the_room_lands_on_the_edge_and_can_follow_it():
    manifold, start = manifold_of(ARRAYS["annulus"]), 1 + 0.8j
    edge = moved(manifold, start, complex(0.1, room(manifold, start)[0].imag))
    assert edge.imag == manifold.near
    assert moved(manifold, edge, 0.2 + 0j) == pytest.approx(edge + 0.2 / manifold.near)


@each_array
@pytest.mark.parametrize("share", [0.3 + 0.4j, 0.7 + 1j], ids=["inside", "on an edge"])
def test_atoms_and_their_derivatives_along_steps(array, share):
    manifold, places = manifold_of(array), inside(array, share)
    if places[0].imag == np.pi:
        places -= 1e-3j  # a sphere has no edge, so this tries its pole
    basis = np.empty((3 * manifold.axes, array.sensors), complex)
    steer(manifold, 0, places, basis)
    np.testing.assert_allclose(basis[:1], plain_atoms(array, places), atol=1e-12)
    slopes = 2j * np.pi * paths(manifold, places)[1:, :, 0] * basis[0]
    np.testing.assert_allclose(basis[1 : 1 + manifold.axes], slopes, atol=1e-12)
    free = manifold.axes == 2 and share.imag < 1
    for x, y in [(1, 0), (0, 1), (0.6, 0.8)] if free else [(1, 0)]:
        steps = 1e-4 * complex(x, y) * np.array([-1, 1])
        back, forth = plain_atoms(array, np.array([moved(manifold, places[0], s) for s in steps]))
        first = [x, y][: manifold.axes] @ basis[1 : 1 + manifold.axes]
        second = [x * x, 2 * x * y, y * y][: 2 * manifold.axes - 1] @ basis[1 + manifold.axes :]
        np.testing.assert_allclose((forth - back) / 2e-4, first, atol=1e-5)
        np.testing.assert_allclose((forth + back - 2 * basis[0]) / 1e-8, second, atol=1e-4)


def test_the_concave_part_keeps_the_negative_eigenvalues():
    for c11, c12, c22 in np.random.default_rng(2).normal(size=(30, 3)):
        values, vectors = np.linalg.eigh([[c11, c12], [c12, c22]])
        expected = vectors * np.maximum(-values, 0) @ vectors.T
        np.testing.assert_allclose(
            concave_part((c11, c12, c22)), expected.flat[[0, 1, 3]], atol=1e-12
        )


@each_array
def test_a_beam_is_sampled_over_bins_with_its_gains(array):
    rng, wavenumbers = np.random.default_rng(3), np.array([0.5, 30.0])
    manifold = manifold_of(array, wavenumbers)._replace(gains=rng.uniform(0.5, 2, array.sensors))
    rows, places = noise(rng, 2, 3, array.sensors), inside(array, *rng.random(600).view(complex))
    points, vectors = array.points - array.points.mean(axis=0), array.region().vectors(places)
    beams = [
        (y * manifold.gains).conj() @ atoms(k * points, vectors)
        for k, y in zip(wavenumbers, rows, strict=True)
    ]
    ours = sample_beam(manifold, real_form(manifold, rows), places.real.copy(), places.imag.copy())
    np.testing.assert_allclose(ours, (np.abs(beams) ** 2).sum(axis=(0, 1)), rtol=1e-8)


@pytest.mark.parametrize("shape", SHAPES)
def test_the_bound_is_above_a_dense_scan_and_close_to_it(shape):
    for seed in range(8):
        rng = np.random.default_rng(seed)
        array = random_array(rng, shape, 12)
        rows = noise(rng, rng.integers(1, 4), array.sensors)
        highest = dense_maximum(array, rows)
        peaks = beam_peaks(manifold_of(array), rows[None], 1 / highest, 1 - 1e-7, 1e-6)
        ceiling = peaks.heights.max(initial=1 - 1e-7) + peaks.error + peaks.margin
        assert 1 <= ceiling < 1 + 1e-5


def test_a_peak_that_barely_passes_the_floor_is_found_even_at_the_pole():
    array = ARRAYS["disc"]
    for place in 0j, 1 + 0.004j, 2 + 0.5j, -3.14 + 1j:
        rows = plain_atoms(array, np.array([place])) / array.sensors
        peaks = beam_peaks(manifold_of(array), rows[None], 1.0, 1 - 1e-5, 1e-6)
        assert [distance(manifold_of(array), u, place) < 1e-3 for u in peaks.directions] == [True]


@each_array
def test_the_polish_recovers_noiseless_directions(array):
    manifold, truth = manifold_of(array), inside(array, 0.3 + 0.5j, 0.65 + 0.7j)
    rows = noise(np.random.default_rng(4), 3, 2) @ plain_atoms(array, truth)
    start = np.array([moved(manifold, u, 0.05 + 0.03j * (manifold.axes - 1)) for u in truth])
    fit = polish(manifold, rows, fit_at(manifold, rows, start), 1e-9, 0.01)
    np.testing.assert_allclose(fit.directions, truth, atol=1e-6)
