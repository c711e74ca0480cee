import tracemalloc
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from pipeline.array.calibration import Calibration
from pipeline.array.geometry import LinearArray
from pipeline.errors import InputError
from pipeline.front.windower import Windower
from pipeline.spec import StreamSpec
from pipeline.types import Block
from tests.support.waves import noise, windows_of

ULA = LinearArray.uniform(5)
MICROPHONES = LinearArray.uniform(5, 0.04, 343.0)
SKEW = Calibration((0, 1, -2, 3, 0), (0, 50, -100, 170, 5), (0, 1e-4, 0, -2e-4, 0))
SPECS = {
    "narrowband": StreamSpec(ULA, 50, 7, calibration=SKEW),
    "single": StreamSpec(ULA, 1, 13),
    "skipping": StreamSpec(ULA, 9, 100),
    "channel": StreamSpec(ULA, 21, 5, 8e3, band_hz=(900, 2000), calibration=SKEW),
    "channel-with-dc": StreamSpec(ULA, 30, 11, 8e3, band_hz=(-700, 700)),
    "channel-skipping": StreamSpec(ULA, 3, 70, 8e3, band_hz=(900, 2900)),
    "tone": StreamSpec(MICROPHONES, 16, 3, 8e3, real=True, frequency_hz=2500),
    "wideband": StreamSpec(MICROPHONES, 7, 3, 8e3, real=True, frame=64, calibration=SKEW),
    "sonar": StreamSpec(MICROPHONES, 5, 9, 8e3, centre_hz=5e3, band_hz=(3e3, 7e3), frame=64),
}
every_mode = pytest.mark.parametrize("spec", SPECS.values(), ids=SPECS)


def capture(spec, length=4000, seed=0):
    samples = noise(np.random.default_rng(seed), length, spec.array.sensors)
    return samples.real.copy() if spec.real else samples


def assert_identical(windows, expected):
    assert [w.span for w in windows] == [w.span for w in expected]
    for window, other in zip(windows, expected, strict=True):
        assert np.array_equal(window.covariance, other.covariance)
        assert (window.snapshots, window.independent) == (other.snapshots, other.independent)


@pytest.mark.parametrize(("window", "hop"), [(64, 16), (10, 3), (1, 1), (5, 12)])
def test_narrowband_windows_are_sums_of_outer_products(window, hop):
    spec = StreamSpec(ULA, window, hop, sample_rate_hz=100.0)
    samples = capture(spec, 300).astype(np.complex64)
    windows = windows_of(spec, samples)
    starts = range(0, 300 - window + 1, hop)
    for seq, (start, got) in enumerate(zip(starts, windows, strict=True)):
        y = samples[start : start + window].T.astype(complex)
        np.testing.assert_allclose(got.covariance, [y @ y.conj().T], atol=1e-12)
        assert got.span[:4] == (seq, start, start + window, (start + window / 2) / 100)
        assert got.snapshots == got.independent == window


@every_mode
def test_skipping_windows_spares_all_others(spec):
    samples, windower = capture(spec), Windower(spec)
    edges = [0, 1001, 2002, 4000]
    blocks = [Block(a, samples[a:b]) for a, b in pairwise(edges)]
    windows = [w for n, block in enumerate(blocks) for w in windower.push(block, skip=n == 1)]
    whole = windows_of(spec, samples)
    assert_identical(windows, [w for w in whole if not 1001 < w.span.end <= 2002])
    assert windower.skipped_windows == len(whole) - len(windows) > 0


@every_mode
@pytest.mark.parametrize("seed", range(3))
def test_any_chunking_gives_the_same_bits(spec, seed):
    rng = np.random.default_rng(seed)
    samples = capture(spec, seed=seed)
    samples[rng.integers(4000, size=seed * 2), 1] = np.inf
    samples[1000 : 1000 + 600 * seed, 3] = np.nan
    samples[3000 : 3000 + 400 * seed, 0] = 0
    edges = np.sort([0, 4000, *rng.integers(4000, size=30**seed), *range(500, 540)]).tolist()
    windower = Windower(spec)
    blocks = [Block(a, np.asfortranarray(samples[a:b])) for a, b in pairwise(edges)]
    windows = [window for block in blocks for window in windower.push(block)]
    assert len(windows) == spec.windows_due(4000) > 5
    assert_identical(windows, windows_of(spec, samples))
    assert windower.invalid_samples == (~np.isfinite(samples)).any(axis=1).sum()


@every_mode
def test_a_late_start_gives_the_windows_of_an_uncut_run(spec):
    samples = capture(spec)
    expected = [w for w in windows_of(spec, samples) if w.span.start >= 1237]
    assert_identical(windows_of(spec, samples[1237:], start=1237), expected)


@every_mode
def test_a_gap_costs_just_the_windows_that_touch_it(spec):
    samples = capture(spec)
    windower = Windower(spec)
    windows = windower.push(Block(0, samples[:1500])) + windower.push(Block(1803, samples[1803:]))
    whole = windows_of(spec, samples)
    assert_identical(windows, [w for w in whole if w.span.end <= 1500 or w.span.start >= 1803])
    assert (windower.lost_samples, windower.lost_windows) == (303, len(whole) - len(windows))


@every_mode
def test_a_burst_leaves_no_trace(spec):
    samples = capture(spec)
    loud = samples.copy()
    loud[700:900] *= 1e6
    after = [[w for w in windows_of(spec, x) if w.span.start >= 900] for x in (loud, samples)]
    assert_identical(*after)


@every_mode
@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_scale_does_not_matter(spec, scale):
    samples = capture(spec, 1500)
    samples[:, 2] = 0
    scaled = (samples * scale).astype(np.float32 if spec.real else np.complex64)
    for got, plain in zip(windows_of(spec, scaled), windows_of(spec, samples), strict=True):
        assert got.span == plain.span
        np.testing.assert_allclose(got.covariance / scale**2, plain.covariance, atol=1e-4)


@every_mode
def test_an_invalid_sample_costs_the_snapshots_that_hold_it(spec):
    plan, samples = spec.plan, capture(spec)
    place = 4 * plan.hop_samples + plan.window_samples - 1
    samples[place] = np.nan
    for window in windows_of(spec, samples):
        starts = window.span.start + plan.decimation * np.arange(plan.window)
        spoilt = ((starts <= place) & (place < starts + plan.frame)).sum()
        left = plan.window - spoilt
        assert window.snapshots == left or (left, window.snapshots) == (1, 0)  # the mean takes one
        assert window.independent <= window.snapshots
        assert window.span.invalid_samples == (window.span.start <= place < window.span.end)
        assert window.span.dead_channels == ()
        assert np.isfinite(window.covariance).all()


@pytest.mark.parametrize("value", [np.nan, np.inf, complex(0, -np.inf), 1e200])
def test_the_valid_snapshots_are_kept(value):
    spec = StreamSpec(ULA, 20, 20)
    samples = capture(spec, 40)
    samples[3, 1] = samples[20:] = value
    some, none = windows_of(spec, samples)
    y = np.delete(samples[:20], 3, axis=0).T
    np.testing.assert_allclose(some.covariance[0], y @ y.conj().T, atol=1e-12)
    assert (none.snapshots, none.span.invalid_samples, none.covariance.any()) == (0, 20, False)


def test_wavenumbers_follow_a_retune():
    spec = StreamSpec(LinearArray.uniform(5, 0.3, 3e8), 10, 5, centre_hz=3e8)
    samples = capture(spec, 50)
    windower = Windower(spec)
    before = windower.push(Block(0, samples[:22], centre_hz=3e8))
    after = windower.push(Block(22, samples[22:], centre_hz=4.5e8))
    assert [(w.span.seq, *w.wavenumbers) for w in before] == [(0, 1), (1, 1), (2, 1)]
    assert [(w.span.seq, *w.wavenumbers) for w in after] == [(seq, 1.5) for seq in range(5, 9)]


def test_a_centre_of_zero_is_unknown_and_no_retune():
    spec = StreamSpec(LinearArray.uniform(5, 0.3, 3e8), 10, frequency_hz=3e8, centre_hz=0.0)
    (window,) = Windower(spec).push(Block(0, capture(spec, 10), centre_hz=0.0))
    assert (window.snapshots, *window.wavenumbers) == (10, 1)


def test_an_absolute_band_stays_put_through_retunes():
    spec = StreamSpec(ULA, 16, 16, 8e3, centre_hz=1e6, band_hz=(1.001e6, 1.002e6))
    windower = Windower(spec)
    for part, centre_hz in enumerate([1e6, 1.003e6, 2e6, 0.9995e6]):
        tone = np.exp(2j * np.pi * (1.0015e6 - centre_hz) / 8e3 * np.arange(1000))
        last = windower.push(Block(1000 * part, np.outer(tone, np.ones(5)), centre_hz))[-1]
        away = centre_hz == 2e6
        assert last.span.flags == (("out-of-band",) if away else ())
        assert last.covariance[0, 0, 0] == pytest.approx(0 if away else 16, abs=1e-3)


def test_times_and_flags_come_from_the_blocks():
    spec = StreamSpec(ULA, 10, 10, sample_rate_hz=1e3)
    samples, epoch = capture(spec, 40), 1_700_000_000_000_000_001
    windower = Windower(spec)
    windows = []
    for start, end, flags in [(0, 18, ()), (18, 21, ("overdrive",)), (21, 40, ())]:
        windows += windower.push(
            Block(start, samples[start:end], None, epoch + start * 10**6, flags)
        )
    assert [w.span.utc_ns - epoch for w in windows] == [t * 10**6 for t in (5, 15, 25, 35)]
    assert [w.span.flags for w in windows] == [(), ("overdrive",), ("overdrive",), ()]


def test_a_huge_block_is_not_copied_whole():
    samples = np.broadcast_to(np.ones(5, np.complex64), (3_000_000, 5))
    tracemalloc.start()
    windows = windows_of(StreamSpec(ULA, 100_000, 100_000), samples)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(windows) == 30
    assert peak < 4 * 100_000 * 5 * 16


@pytest.mark.parametrize(
    ("block", "message"),
    [
        (Block(10, np.zeros((10, 4))), "5 elements"),
        (Block(10, np.zeros(10)), "shape"),
        (Block(10, np.zeros((10, 5), complex)), "real"),
        (Block(9, np.zeros((10, 5))), "overlap"),
    ],
)
def test_bad_blocks_are_refused(block, message):
    windower = Windower(replace(SPECS["wideband"], calibration=None))
    windower.push(Block(0, np.zeros((10, 5))))
    with pytest.raises(InputError, match=message):
        windower.push(block)
