import numpy as np
import pytest

from pipeline import InputError, LinearArray, Pipeline, StreamSpec
from tests.support.waves import narrowband, noise


def test_an_element_further_along_leads_in_phase_for_a_positive_angle():
    np.testing.assert_allclose(LinearArray((0.0, 0.5)).steering(30.0), [1, 1j])


@pytest.mark.parametrize("positions", [(0.0,), (1.0, 1.0), (0.0, np.nan), (0.0, np.inf)], ids=str)
def test_an_array_needs_two_distinct_finite_positions(positions):
    with pytest.raises(InputError):
        LinearArray(positions)


@pytest.mark.parametrize(
    ("centre_deg", "sector", "seen_deg"),
    [(0.0, "-30.0° to 30.0°", -20.9), (30.0, "0.0° to 90.0°", 40.0)],
)
def test_wide_spacing_warns_and_reports_in_the_chosen_sector(centre_deg, sector, seen_deg):
    array, rng = LinearArray(tuple(range(6)), None, centre_deg), np.random.default_rng(0)
    samples = narrowband(noise(rng, 64), array.positions, 40) + 0.01 * noise(rng, 64, 6)
    with pytest.warns(UserWarning, match=sector):
        (result,) = Pipeline(StreamSpec(array, 64)).run(samples)
    assert [round(each.angle_deg, 1) for each in result.estimate.detections] == [seen_deg]
