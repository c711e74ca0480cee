import numpy as np
import pytest

from nodes.batch.segments import OVERLAP_WINDOWS
from pipeline import Pipeline
from pipeline.diagnosis.monitor import MEMORY_WINDOWS
from pipeline.problems import ProblemWarning
from tests.support.diagnosis import (
    RATE_HZ,
    carriers,
    microphones,
    noisy,
    problems,
    radio,
    spans,
    spans_of,
    talker,
)
from tests.support.waves import windows_of

SIGNS = np.array([1, 1, -1, 1, 1, 1, 1, 1])


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def test_the_estimate_is_right_without_the_inverted_channel(rng):
    spec = radio(8)
    with pytest.warns(ProblemWarning, match="inverted"):
        results = Pipeline(spec).run(noisy(rng, carriers(rng, spec, [25]) * SIGNS))
    for (span, _, detections, _), _ in results:
        assert span.dead_channels == (2,)
        assert [each.angle_deg for each in detections] == pytest.approx([25], abs=0.3)


def test_a_channel_stays_out_through_a_pause_and_comes_back_when_mended(rng):
    spec = microphones(np.arange(4) * 0.04)
    samples = talker(rng, spec, 35, seconds=10)
    samples[2 * RATE_HZ : 8 * RATE_HZ, 1] *= -1
    samples[4 * RATE_HZ : 7 * RATE_HZ] = 0
    out = [span.time_s for span in spans(spec, noisy(rng, samples)) if span.dead_channels == (1,)]
    assert 2 < out[0] < 3.2 and 8 < out[-1] < 9.2
    assert np.diff(out) == pytest.approx(spec.plan.hop_s)


def test_a_lone_pulse_is_judged_in_its_own_window(rng):
    spec = radio(8)
    samples = carriers(rng, spec, [25], windows=100) * SIGNS
    samples[np.arange(len(samples)) // 64 != 41] = 0
    out = [span.seq for span in spans(spec, noisy(rng, samples)) if span.dead_channels == (2,)]
    assert out[0] == 41 and out[-1] < 41 + MEMORY_WINDOWS


@pytest.mark.parametrize("wideband", [False, True])
def test_a_late_start_soon_gives_the_same_spans(rng, wideband):
    spec = microphones(np.arange(8) * 0.04, (1000, 3000)) if wideband else radio(8)
    samples = talker(rng, spec, 35, seconds=14) if wideband else carriers(rng, spec, [25], 420)
    faults = [SIGNS, 1, 0, SIGNS > 0, SIGNS[::-1], np.tile([1, 1, -1, -1], 2) * SIGNS, 0]
    for part, fault in zip(np.array_split(samples, 21), faults * 3, strict=True):
        part *= fault
    windows = [window for window in windows_of(spec, noisy(rng, samples)) if rng.random() > 0.1]
    whole = spans_of(spec, windows)
    assert len({span.flags for span in whole}) > 2
    for start in range(1, len(windows) - MEMORY_WINDOWS, 23 if wideband else 19):
        stop = start + MEMORY_WINDOWS + 24
        late = spans_of(spec, windows[start:stop])
        for own, other in zip(late, whole[start:stop], strict=True):
            assert own == other or own.seq < late[0].seq + MEMORY_WINDOWS
    assert MEMORY_WINDOWS <= OVERLAP_WINDOWS


def test_channels_keep_their_numbers_beside_a_dead_one(rng):
    spec = radio(8)
    samples = noisy(rng, carriers(rng, spec, [25]) * SIGNS)
    samples[:, 0] = 0
    last = spans(spec, samples)[-1]
    assert problems(last) == {("inverted-channel", (2,))} and last.dead_channels == (0, 2)


def test_an_empty_window_keeps_the_verdict_and_a_retune_ends_it(rng):
    spec = radio(8)
    faulty, empty, retuned = windows_of(spec, noisy(rng, carriers(rng, spec, [25], 3) * SIGNS))
    nothing = {"covariance": 0 * empty.covariance, "snapshots": 0, "independent": 0.0}
    retuned = retuned._replace(wavenumbers=np.array([0.9]), **nothing)
    seen = spans_of(spec, [faulty, empty._replace(**nothing), retuned])
    assert [span.dead_channels for span in seen] == [(2,), (2,), ()]


@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_the_unit_of_the_samples_does_not_matter(rng, scale):
    spec = radio(8)
    samples = carriers(rng, spec, [25])  # and no noise is needed
    assert not spans(spec, scale * samples)[-1].dead_channels
    assert spans(spec, scale * samples * SIGNS)[-1].dead_channels == (2,)
