"""Covariance input against the windows of the samples that it was made from."""

from dataclasses import replace

import numpy as np
import pytest

from pipeline import Block, Calibration, InputError, LinearArray, Pipeline, StreamSpec
from pipeline.front.windower import Windower
from tests.support.captures import plane_waves
from tests.support.waves import windows_of

SPEC = StreamSpec(LinearArray.uniform(5), sample_rate_hz=1e3, covariance=40)
IQ = plane_waves(120, 5, noise=0.3)
MEANS = np.einsum("tni,tnj->tij", IQ.reshape(3, 40, 5), IQ.reshape(3, 40, 5).conj()) / 40


def windows(means, spec=SPEC, **fields):
    return Windower(spec).push(Block(0, means, mean_of=40, **fields))


def test_a_matrix_makes_the_window_that_its_samples_would():
    calibration = Calibration((0, 1, -2, 3, 0), (0, 40, -70, 10, 170), (0,) * 5)
    spec = replace(SPEC, calibration=calibration)
    sampled = windows_of(replace(spec, covariance=None, window=40, hop=40), IQ)
    for got, wanted in zip(windows(MEANS, spec), sampled, strict=True):
        assert (got.span, *got[2:4]) == (wanted.span, *wanted[2:4])
        np.testing.assert_allclose(got.covariance, wanted.covariance, atol=1e-12)


def test_times_and_gaps():
    windower = Windower(SPEC)
    first = windower.push(Block(0, MEANS[:2], utc_ns=10**9, mean_of=40))
    (last,) = windower.push(Block(200, MEANS[2:], utc_ns=5 * 10**9, mean_of=40))
    spans = [(each.span.seq, each.span.utc_ns) for each in (*first, last)]
    assert spans == [(0, 1_020_000_000), (1, 1_060_000_000), (5, 5_020_000_000)]
    assert windower.lost_windows == 3


@pytest.mark.parametrize("value", [0.0, 1e-9, np.nan, np.inf])
def test_a_dead_channel_is_left_out(value):
    means = MEANS.copy()
    means[1, 3] = means[1, :, 3] = value
    got = windows(means)
    assert [each.span.dead_channels for each in got] == [(), (3,), ()]
    live = np.ix_([0, 1, 2, 4], [0, 1, 2, 4])
    np.testing.assert_allclose(got[1].covariance[0][live], 40 * MEANS[1][live], atol=1e-9)


def test_a_missing_pair_costs_one_channel():
    means = MEANS.copy()
    means[0, 1, 2] = means[0, 4, 2] = np.nan
    assert windows(means)[0].span.dead_channels == (2,)


@pytest.mark.parametrize("bad", [MEANS[1] * 1j, -MEANS[1], MEANS[1] * np.nan])
def test_a_damaged_matrix_costs_only_its_window(bad):
    got = windows(np.array([MEANS[0], bad, MEANS[2]]))
    assert [(each.snapshots, each.span.flags) for each in got] == [
        (40, ()),
        (0, ("invalid-covariance",)),
        (40, ()),
    ]


@pytest.mark.parametrize("snapshots", [1000, 10**10])
def test_an_exact_covariance_gives_its_angles(snapshots):
    steering = SPEC.array.steering([-31.0, 12.5])
    mean = steering @ steering.conj().T + 0.1 * np.eye(5)
    (result,) = Pipeline(replace(SPEC, covariance=snapshots)).run(mean)
    angles = [each.angle_deg for each in result.estimate.detections]
    assert angles == pytest.approx([-31, 12.5], abs=0.01)
    assert result.estimate.noise_var == pytest.approx(0.1, rel=0.05)


@pytest.mark.parametrize(
    "field", [{"window": 8}, {"hop": 20}, {"band_hz": (0, 99)}, {"frame": 64}, {"remove_dc": True}]
)
def test_settings_for_samples_are_refused(field):
    with pytest.raises(InputError, match="needs samples"):
        replace(SPEC, **field)


@pytest.mark.parametrize(
    ("values", "message"), [(IQ, r"\(T, 5, 5\)"), (IQ[:5], "not Hermitian"), (MEANS.real, "real")]
)
def test_python_refuses_what_is_no_covariance(values, message):
    with pytest.raises(InputError, match=message):
        Pipeline(SPEC).run(values)
