import numpy as np
import pytest

from benchmarks.scenes.noise import noise
from pipeline.front.onsets import emphasise_onsets, emphasise_unless_steady


def powers(snapshots):
    return (np.abs(snapshots) ** 2).sum(axis=-1)


def test_each_bin_keeps_its_power_and_each_snapshot_its_direction():
    snapshots = noise(np.random.default_rng(0), 2, 15, 6, 4) * np.logspace(-9, 9, 6)[:, None]
    weighted = emphasise_onsets(snapshots)
    assert powers(weighted).sum(axis=1) == pytest.approx(powers(snapshots).sum(axis=1), rel=1e-9)
    gains = weighted / snapshots
    assert np.allclose(gains, np.abs(gains[..., :1]))


def test_the_first_frame_of_a_sound_outweighs_its_whole_tail():
    levels = np.array([0.01] * 4 + [1.0] + [0.8**n for n in range(1, 11)])
    shares = powers(emphasise_onsets(levels[:, None, None] * np.ones((1, 1, 3), complex)))[:, 0]
    assert shares[4] > 0.95 * shares.sum()


def test_a_steady_tone_and_silence_are_left_as_they_are():
    tone = np.exp(1j * np.arange(24.0)).reshape(8, 1, 3)
    assert np.allclose(emphasise_onsets(tone), tone)
    assert not emphasise_onsets(0 * tone).any()


def test_a_steady_window_can_be_left_as_it_is():
    rng = np.random.default_rng(3)
    snapshots = rng.standard_normal((2, 15, 100, 8)).view(np.complex128)
    snapshots[1, 8:] *= 3
    steady, rising = emphasise_unless_steady(snapshots)
    assert np.array_equal(steady, snapshots[0])
    assert np.array_equal(rising, emphasise_onsets(snapshots[1]))


def test_a_steady_window_that_echoes_is_weighted():
    snapshots = np.random.default_rng(3).standard_normal((17, 100, 8)).view(np.complex128)
    echoing = snapshots[2:] + 0.7 * np.roll(snapshots[:-2], 1, axis=-1)
    assert np.array_equal(emphasise_unless_steady(echoing), emphasise_onsets(echoing))
