import numpy as np
import pytest

from pipeline import LinearArray, SpatialArray
from pipeline.array.directions import apart_deg, unit_vectors
from pipeline.spectrum import FLOOR_DB, SpatialSpectrum, by_angle, grid_of
from pipeline.types import Channel, Scan, ScanWindow, Span, Window

ARRAY = LinearArray.uniform(8)
ANGLES_DEG = np.arange(-90, 91)
SQUARE = np.array([(x, y) for x in range(4) for y in range(4)]) * 0.45
LEVEL, UPRIGHT, SIDEWAYS = (np.insert(SQUARE, axis, 0, axis=1) for axis in (2, 1, 0))
SOLID = np.random.default_rng(0).uniform(-0.6, 0.6, (10, 3))
SCATTERED = np.random.default_rng(0).uniform(-10, 10, (40, 2))


def spatial_spectrum(window, array):
    return SpatialSpectrum(array, grid_of(array)).of(window)[0]


def window(covariance, wavenumbers=(1.0,), dead=()):
    span = Span(0, 0, 1, 0.5, dead_channels=dead)
    return Window(span, np.array(covariance, complex), 1, 1.0, np.array(wavenumbers))


@pytest.mark.parametrize("scale", [1e-200, 1.0, 1e200])
def test_one_source_gives_the_closed_form_at_any_scale(scale):
    a = ARRAY.steering(25.0)
    match = np.abs(a.conj() @ ARRAY.steering(ANGLES_DEG)) ** 2
    power = 1 / (8 - match / (0.05 + 8))  # by the Sherman-Morrison formula
    got = spatial_spectrum(window([scale * np.outer(a, a.conj())]), ARRAY)
    np.testing.assert_allclose(got, 10 * np.log10(power / power.max()), atol=1e-9)


def test_bins_agree_on_the_direction_without_the_dead_channel():
    wavenumbers = np.linspace(0.3, 2, 100)
    atoms = np.array([ARRAY.steering(-40.0, k) for k in wavenumbers]) * (np.arange(8) != 2)
    covariance = atoms[:, :, None] * atoms[:, None].conj()
    power_db = spatial_spectrum(window(covariance, wavenumbers, (2,)), ARRAY)
    assert ANGLES_DEG[power_db.argmax()] == -40 and np.median(power_db) < -15


def test_a_scan_shows_each_channel_at_its_own_wavelength_however_faint():
    def channel(angle_deg, wavenumber, power):
        a, ones = ARRAY.steering(angle_deg, wavenumber), np.ones(8)
        return Channel(0, 1, wavenumber, power * np.outer(a, a.conj()), 1, 1, ones, ones)

    scan = Scan((channel(25, 1.0, 1e5), channel(-50, 0.9, 1.0)), 0.0)
    power_db = spatial_spectrum(ScanWindow.of(window([np.eye(8)]), scan), ARRAY)
    assert ANGLES_DEG[power_db > -0.1].tolist() == [-50, 25] and np.median(power_db) < -15


def test_silence_is_the_floor():
    assert set(spatial_spectrum(window(np.zeros((1, 8, 8))), ARRAY)) == {FLOOR_DB}


@pytest.mark.parametrize(
    ("array", "source", "angles", "elevations"),
    [
        (SpatialArray.circle(7, 0.5, elevation_deg=20.5), (-170, 20.5), 180, [20.5, 20.5]),
        (SpatialArray(LEVEL), (140, 50), 180, [0, 90]),
        (SpatialArray(LEVEL, elevation_deg=(-90, 0)), (140, -50), 180, [-90, 0]),
        (SpatialArray(LEVEL, elevation_deg=(40, 60)), (140, 50), 180, [40, 60]),
        (SpatialArray(UPRIGHT), (-35, -25), 90, [-90, 90]),
        (SpatialArray(SIDEWAYS), (125, 25), 180, [-90, 90]),
        (SpatialArray(SOLID), (178, -61), 180, [-90, 90]),
        (SpatialArray(SCATTERED), (31.5, 46.5), 180, [0, 90]),
    ],
)
def test_any_array_shows_a_source_once_within_what_it_searches(array, source, angles, elevations):
    grid, a = grid_of(array), array.steering(source[0], 1.0, source[1])
    assert grid.angles_deg[[0, -1]].tolist() == [-angles, angles]
    assert grid.elevations_deg[[0, -1]].tolist() == elevations
    power_db = SpatialSpectrum(array, grid).of(window([np.outer(a, a.conj())]))
    vectors = unit_vectors(grid.angles_deg, grid.elevations_deg[:, None])
    assert apart_deg(vectors[power_db > -0.1], unit_vectors(*source)).max() < 3
    assert power_db.size < 5000


def test_a_source_overhead_does_not_hide_the_angle_of_another():
    array = SpatialArray(LEVEL)
    grid, atoms = grid_of(array), array.steering([0, -120], 1.0, [90, 30])
    power_db = by_angle(SpatialSpectrum(array, grid).of(window([atoms @ atoms.conj().T])), grid)
    assert grid.angles_deg[power_db.argmax()] == -120 and np.median(power_db) < -10
