"""What is done only for speed changes no result."""

import numpy as np
import pytest

from pipeline import LinearArray, SpatialArray, StreamSpec
from pipeline.estimation.estimator import Estimator
from pipeline.estimation.narrowband import rounds
from pipeline.estimation.search import AtomSearch
from tests.support.waves import noise, windows_of


class Stepwise(AtomSearch):
    """Any subclass is asked step by step, since a kernel cannot know what it would do."""


def changing_scene(array, seed):
    """A source joins another, and then a channel is inverted."""
    rng = np.random.default_rng(seed)
    signals = 3 * noise(rng, 2, 64 * 80)
    signals[1, : 64 * 20] = 0
    samples = (array.steering([-25.0, 40.0]) @ signals + noise(rng, array.sensors, 64 * 80)).T
    samples[64 * 40 :, 2] *= -1
    spec = StreamSpec(array, 64, 64)
    return spec, windows_of(spec, samples)


@pytest.mark.parametrize("array", [LinearArray.uniform(8), SpatialArray.circle(8, 0.6)])
def test_a_round_in_one_call_finds_what_its_steps_do(array):
    spec, windows = changing_scene(array, 0)
    at_once, stepwise = Estimator(spec), Estimator(spec, search=Stepwise)
    for window in windows[:40]:
        one, other = at_once.estimate(window), stepwise.estimate(window)
        assert one.solver.status == other.solver.status == "solved"
        assert len(one.detections) == len(other.detections) > 0
        for mine, its in zip(one.detections, other.detections, strict=True):
            assert mine[:4] == pytest.approx(its[:4], abs=0.01)
    # A second signature would be compiled in the middle of a live stream, at its first hard window.
    for step in rounds.refit, rounds.leading, rounds.sources_among:
        assert len(getattr(step, "signatures", [step])) == 1


@pytest.mark.parametrize("missing", [(), (11, 47, 48)])
def test_working_ahead_changes_no_estimate(missing):
    spec, windows = changing_scene(LinearArray.uniform(8), 1)
    plain, ahead, rng = Estimator(spec), Estimator(spec), np.random.default_rng(0)
    for window in (each for each in windows if each.span.seq not in missing):
        assert (estimate := ahead.estimate(window)) == plain.estimate(window)
        for _ in range(rng.integers(3)):
            ahead.work_ahead()
    assert estimate.span.dead_channels == (2,)
