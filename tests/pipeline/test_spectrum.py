import numpy as np
import pytest

from pipeline import LinearArray
from pipeline.spectrum import ANGLES_DEG, FLOOR_DB, spatial_spectrum
from pipeline.types import Span, Window

ARRAY = LinearArray.uniform(8)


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


def test_silence_is_the_floor():
    assert set(spatial_spectrum(window(np.zeros((1, 8, 8))), ARRAY)) == {FLOOR_DB}
