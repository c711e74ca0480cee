from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import firwin, lfilter

from pipeline import Calibration, InputError, LinearArray, Pipeline, ProblemWarning, StreamSpec
from tests.support.waves import narrowband, noise, windows_of

SPEC = StreamSpec(LinearArray.uniform(5), window=512)
N = 20 * 512
RNG = np.random.default_rng(0)
HISS = noise(RNG, N, 5)
OFFSETS = np.array([0.5 + 0.2j, -0.1 + 0.6j, 0.3 - 0.4j, 0.2j, -0.6])


def wave(signal, angle_deg):
    return narrowband(signal * np.ones(N), SPEC.array.positions, angle_deg)


def tone(cycles):
    return np.exp(2j * np.pi * cycles * np.arange(N))


def flagged(x, spec=SPEC, start=0):
    return ["dc-offset" in w.span.flags for w in windows_of(spec, x[start:], start)]


@pytest.mark.parametrize(
    "x",
    [
        HISS + OFFSETS,
        HISS + 0.4,
        HISS + 1e3 * OFFSETS,
        HISS + OFFSETS + wave(30 * noise(RNG, N), 20),
        OFFSETS + wave(tone(0.2137), 20),
        (HISS + OFFSETS) * [1, 1, np.nan, 1, 1],
    ],
    ids=["unequal", "equal", "huge", "behind a source", "noiseless", "beside a dead channel"],
)
def test_an_offset_is_flagged(x):
    assert all(flagged(x)[8:])  # a weak one may take a second look


@pytest.mark.parametrize(
    "x",
    [
        HISS + 0.1 * OFFSETS,
        HISS + wave(3, 20),
        HISS + wave(3, -20) + wave(2j, 30),
        wave(1, 0),
        HISS + wave(10 * tone(0.1 / 512), 0),
        HISS + sum(wave(lfilter(firwin(801, 0.005), 1, 99 * noise(RNG, N)), a) for a in (0, 30)),
    ],
    ids=["too faint", "constant source", "two", "noiseless", "near the centre", "narrow noise"],
)
def test_what_is_no_offset_or_does_no_harm_is_not(x):
    assert not any(flagged(x))


def test_a_constant_source_is_known_through_the_calibration():
    phases_deg = (0, 158, -132, 57, 20)
    x = (HISS + wave(3, 20)) * np.exp(1j * np.radians(phases_deg))
    calibration = Calibration((0,) * 5, phases_deg, (0,) * 5)
    assert all(flagged(x)) and not any(flagged(x, replace(SPEC, calibration=calibration)))


def test_single_snapshots_may_stand_still():
    assert not any(flagged(HISS[:200] + 30, replace(SPEC, window=1)))


def test_a_late_start_soon_agrees_with_an_uncut_run():
    x, spec = HISS + 0.68 * OFFSETS, replace(SPEC, window=64)
    whole = flagged(x, spec)
    assert 0.1 < np.mean(whole) < 0.9
    for first in (3, 50, 101):
        assert flagged(x, spec, 32 * first)[24:] == whole[first + 24 :]


def test_removing_the_offset_leaves_only_the_source():
    x = HISS + 2 + wave(tone(0.2137), 35)
    with pytest.warns(ProblemWarning, match="`remove_dc`"):
        assert len(Pipeline(SPEC).run(x)[-1].tracks) == 2
    results = Pipeline(replace(SPEC, remove_dc=True)).run(x)
    assert [track.angle_deg for track in results[-1].tracks] == pytest.approx([35], abs=0.5)
    assert not any(result.estimate.span.flags for result in results)


def test_removing_it_gives_the_covariance_about_the_mean():
    (window,) = windows_of(replace(SPEC, remove_dc=True), x := HISS[:512] + 1e4 * OFFSETS)
    np.testing.assert_allclose(window.covariance[0], 511 * np.cov(x.T), atol=1e-6)
    assert window.independent == pytest.approx(511)
    with pytest.raises(InputError, match=r"`remove_dc` .* `window` of 2"):
        replace(SPEC, window=1, remove_dc=True)
