import numpy as np
import pytest

from pipeline.array.geometry import LinearArray
from pipeline.chain import Pipeline
from pipeline.errors import InputError
from pipeline.spec import StreamSpec
from pipeline.types import Block
from tests.support.waves import narrowband, noise

SPEC = StreamSpec(LinearArray.uniform(8), sample_rate_hz=1e3)


def two_sources():
    rng = np.random.default_rng(0)
    waves = sum(narrowband(noise(rng, 1000), SPEC.array.positions, angle) for angle in (-20, 35))
    return waves + 0.3 * noise(rng, 1000, 8)


def test_samples_become_tracks_whatever_the_chunking():
    samples = two_sources()
    results = Pipeline(SPEC).run(samples)
    angles = sorted(track.angle_deg for track in results[-1].tracks)
    assert angles == pytest.approx([-20, 35], abs=0.5)
    pipeline = Pipeline(SPEC)
    pieces = pipeline.push(samples[:7]) + pipeline.push(Block(7, samples[7:501]))
    assert pieces + pipeline.push(samples[501:]) + pipeline.finish() == results


def test_a_capture_shorter_than_a_window_is_refused():
    with pytest.raises(InputError, match="63 samples but one window takes 64"):
        Pipeline(SPEC).run(two_sources()[:63])


def test_the_warnings_of_the_spec_are_issued():
    with pytest.warns(UserWarning, match="sector"):
        Pipeline(StreamSpec(LinearArray.uniform(8, 1.0)))
