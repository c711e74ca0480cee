"""Long windows, which are summed in parts and may be held in single precision."""

from itertools import pairwise

import numpy as np
import pytest

from pipeline import Block, Calibration, LinearArray, StreamSpec
from pipeline.front.parts import has_parts
from pipeline.front.windower import Windower
from tests.support.waves import noise, windows_of

ULA = LinearArray.uniform(4)
LENGTH = 40_000


def single(scale=1.0):
    return (scale * noise(np.random.default_rng(0), LENGTH, 4)).astype(np.complex64)


def pushed(spec, pieces):
    windower, starts = Windower(spec), np.cumsum([0, *map(len, pieces)]).tolist()
    return [w for at, x in zip(starts, pieces, strict=False) for w in windower.push(Block(at, x))]


@pytest.mark.parametrize(
    ("window", "hop"), [(4096, 1024), (3072, 2048), (9000, 9000), (1024, 5120)]
)
@pytest.mark.parametrize("scale", [1e-30, 1.0, 1e30])
def test_each_window_is_its_own_sum_in_double_precision(window, hop, scale):
    spec, samples = StreamSpec(ULA, window, hop), single(scale)
    samples[:100] *= 1e6  # whose rounding must not outlive it
    assert has_parts(spec.plan)
    windower = Windower(spec)
    windows = windower.push(Block(0, samples))
    assert len(windows) == spec.windows_due(LENGTH) and windower.invalid_samples == 0
    for got in windows:
        y = samples[got.span.start : got.span.end].T.astype(complex)
        exact = y @ y.conj().T
        np.testing.assert_allclose(got.covariance[0], exact, atol=1e-13 * abs(exact).max())
    level_db = 10 * np.log10(np.mean(abs(samples.astype(complex)) ** 2))
    assert windower.levels.in_db()["input_level_db"] == pytest.approx(level_db, abs=0.1)


def test_neither_chunking_nor_the_type_of_the_blocks_changes_a_bit():
    skew = Calibration((0, 1, -2, 3), (0, 50, -100, 170), (0, 0, 0, 0))
    spec, samples = StreamSpec(ULA, 4096, 1024, calibration=skew), single()
    samples[5000, 1] = np.inf
    samples[12_000:18_000, 2] = 0
    samples[22_000:28_000].real.clip(-1, 1, out=samples[22_000:28_000].real)
    samples[28_000:] += np.complex64([1, -1j, -0.3, 0.5])
    edges = np.sort([0, LENGTH, *np.random.default_rng(1).integers(LENGTH, size=40)])
    pieces = [samples[a:b] for a, b in pairwise(edges)]
    expected = windows_of(spec, samples.astype(complex))
    flags = {flag for window in expected for flag in window.span.flags}
    assert {"invalid-samples", "dead-channel", "clipping"} <= flags
    for cut in [samples], pieces, pieces[:20] + [each.astype(complex) for each in pieces[20:]]:
        for got, other in zip(pushed(spec, cut), expected, strict=True):
            assert got.span == other.span and np.array_equal(got.covariance, other.covariance)


def test_a_block_of_double_precision_is_not_rounded_after_one_of_single():
    spec, fine = StreamSpec(ULA, 2048, 1024), noise(np.random.default_rng(2), 2048, 4)
    last = pushed(spec, [single()[:1024], fine])[-1]
    np.testing.assert_allclose(last.covariance[0], fine.T @ fine.conj(), atol=1e-10)
