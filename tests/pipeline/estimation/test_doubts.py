"""Problems that only a stream's results show: a wrong unit, and answers without proof."""

import numpy as np
import pytest

from benchmarks.scenes import wide
from benchmarks.scenes.noise import noise
from pipeline import Pipeline, SpatialArray, StreamSpec
from pipeline.array.directions import unit_vectors
from pipeline.solvers.newton.path import minimise

pytestmark = pytest.mark.filterwarnings("ignore::pipeline.ProblemWarning")


def problems_of(points, samples, speed_m_s=wide.SPEED_M_S, **settings):
    spec = StreamSpec(SpatialArray(points, speed_m_s), **settings)
    assert "large-aperture" not in [notice.code for notice in spec.notices()]
    return {flag for result in Pipeline(spec).run(samples) for flag in result.estimate.span.flags}


@pytest.mark.parametrize("name", ["ring", "solid"])
@pytest.mark.parametrize(("true_scale", "level"), [(1.0, 1.0), (1.0, 0.0), (0.01, 1.0)])
def test_a_unit_is_blamed_only_for_sound_that_crosses_the_array_in_no_time(name, true_scale, level):
    rng = np.random.default_rng(1)
    points = 8 * wide.layout(rng, name, 5)
    lengths_m = -true_scale * points @ unit_vectors(70, 20)
    samples = level * wide.heard(rng.normal(size=48_000), lengths_m, 16e3)
    samples += 0.1 * rng.normal(size=samples.shape)
    flags = problems_of(points, samples, sample_rate_hz=16e3, real=True)
    assert ("large-aperture" in flags) == (true_scale < 1)


@pytest.mark.parametrize("true_scale", [1.0, 0.01])
def test_so_it_is_at_one_frequency_if_the_array_has_no_aliases(true_scale):
    rng = np.random.default_rng(1)
    points = 70 * wide.layout(rng, "sunflower", 16)
    wave = np.exp(2j * np.pi * true_scale * points @ unit_vectors(70, 20))
    samples = noise(rng, 96, 1) * wave + 0.1 * noise(rng, 96, 16)
    assert ("large-aperture" in problems_of(points, samples, None)) == (true_scale < 1)


def test_only_windows_that_keep_ending_uncertified_raise_a_problem(monkeypatch):
    """And it is forgotten within the windows by which a batch's segments overlap."""
    failing, calls = {1, 12, 13, 14, 15, 30}, iter(range(100))

    def sometimes(*arguments):
        found = minimise(*arguments)
        return found._replace(outcome=1) if next(calls) in failing else found

    monkeypatch.setattr("pipeline.estimation.search.minimise", sometimes)
    spec = StreamSpec(SpatialArray.circle(4, 0.04, 343.0), sample_rate_hz=16e3, real=True)
    results = Pipeline(spec).run(np.random.default_rng(0).normal(size=(72_000, 4)))
    spans = [result.estimate.span for result in results]
    assert [span.seq for span in spans if "uncertified" in span.flags] == [14, 15]
