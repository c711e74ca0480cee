import numpy as np
import pytest

from benchmarks.ranging import estimates
from benchmarks.scenes import acoustics
from benchmarks.scenes.near import earthquake, spiral
from pipeline import SpatialArray, StreamSpec
from pipeline.array.directions import unit_vectors, wrapped_deg
from pipeline.spec import fitted

SEARCHED = {"speeds_m_s": (2000, 9000)}


def seen_in(points, samples, rate_hz=100, band_hz=(1, 8), **settings):
    """All the detections, and all the flags."""
    array = SpatialArray(points, 343.0)
    spec = StreamSpec(array, sample_rate_hz=rate_hz, real=True, band_hz=band_hz, **settings)
    found = [each for each, _ in estimates(fitted(spec, len(samples)), samples)]
    flags = {flag for each in found for flag in each.span.flags}
    return [seen for each in found for seen in each.detections], flags


@pytest.mark.parametrize("relief", [0, 0.02])
def test_speeds_and_angles_are_right_to_their_stated_errors(relief):
    ratios = []
    for seed, speed_m_s in enumerate(np.geomspace(2020, 8500, 12)):
        points, angle_deg, samples = earthquake(np.random.default_rng(seed), speed_m_s, 9, relief)
        detections, flags = seen_in(points, samples, **SEARCHED)
        best = min(detections, key=lambda each: each.speed_std_m_s)
        assert not flags and best.elevation_deg is None
        assert best.speed_m_s == pytest.approx(speed_m_s, rel=0.03 + 5 * relief)
        off_deg = wrapped_deg(best.angle_deg - angle_deg)
        ratios.append(((best.speed_m_s - speed_m_s) / best.speed_std_m_s, off_deg / best.std_deg))
    assert np.sqrt(np.mean(np.square(ratios), axis=0)) == pytest.approx(1, abs=0.7)


@pytest.mark.parametrize(
    ("speed_m_s", "problem"),
    [(700, "too-slow"), (1400, "too-slow"), (1750, "too-slow"), (25_000, "too-fast")],
)
def test_a_wave_outside_the_speeds_is_a_problem_and_no_source(speed_m_s, problem):
    for seed in range(3):
        points, _, samples = earthquake(np.random.default_rng(seed), speed_m_s, 9)
        assert seen_in(points, samples, **SEARCHED) == ([], {problem})


@pytest.mark.parametrize("relief", [0, 0.08])
@pytest.mark.parametrize(("speed_m_s", "warned"), [(343, False), (600, False), (5000, True)])
def test_only_a_wave_that_outruns_sound_doubts_the_speed(speed_m_s, warned, relief):
    points, _, samples = earthquake(np.random.default_rng(2), speed_m_s, 7, relief)
    assert ("unknown-speed" in seen_in(points, samples, speed_assumed=True)[1]) == warned
    assert "unknown-speed" not in seen_in(points, samples)[1]


@pytest.mark.parametrize(("radius_m", "band_hz"), [(0.05, None), (8.0, (100, 400))])
def test_sound_from_overhead_is_no_problem_for_microphones(radius_m, band_hz):
    rng, points = np.random.default_rng(0), spiral(7, radius_m)
    delays = -points @ unit_vectors(30, 85) / 343 * 16_000
    samples = acoustics.delayed(rng.standard_normal((48_000, 1)), delays)
    samples += 0.1 * rng.standard_normal(samples.shape)
    detections, flags = seen_in(points, samples, 16_000, band_hz, speed_assumed=True)
    assert detections[0].elevation_deg == pytest.approx(85, abs=1) and not flags
