"""Counts, errors and stated errors of the narrowband estimator, over seeded windows."""

import numpy as np
import pytest

from pipeline import EstimatorSettings, LinearArray, Pipeline, StreamSpec
from pipeline.estimation.estimator import Estimator
from tests.support.waves import noise, windows_of

WINDOWS = 100


def ula(sensors, spacing=0.5):
    return np.arange(sensors) * spacing


def capture(positions, window, angles_deg, snr_db, seed=0, coherent=False, mismatch=0.0):
    """Samples without noise, and the signals. The noise to add has unit variance."""
    rng = np.random.default_rng(seed)
    signals = np.exp(2j * np.pi * rng.random((WINDOWS * window, len(angles_deg))))
    if coherent:
        signals = signals[:, :1] * signals[0]
    signals = signals * 10 ** (np.asarray(snr_db) / 20)
    gains = 1 + mismatch * noise(rng, len(positions))
    return signals @ atoms(positions, angles_deg).T * gains, signals


def atoms(positions, angles_deg):
    return np.exp(2j * np.pi * np.outer(positions, np.sin(np.radians(angles_deg))))


def white(clean, seed=99):
    return noise(np.random.default_rng(seed), *clean.shape)


def estimates(positions, window, samples, **settings):
    array, chosen = LinearArray(tuple(positions)), EstimatorSettings(**settings)
    results = Pipeline(StreamSpec(array, window, window, estimator=chosen)).run(samples)
    assert {result.estimate.solver.status for result in results} == {"solved"}
    return [result.estimate for result in results]


def right(found, count, share=0.95):
    """(windows, K, 4): the detections of the windows with the right count."""
    table = [estimate.detections for estimate in found if len(estimate.detections) == count]
    assert len(table) >= share * len(found)
    return np.array(table)


def bound_deg(positions, angles_deg, signals):
    """The deterministic Cramér-Rao bound of one window, as a root mean square over the sources."""
    a = atoms(positions, angles_deg)
    slopes = 2j * np.pi * np.outer(positions, np.cos(np.radians(angles_deg))) * a
    across = slopes - a @ np.linalg.lstsq(a, slopes)[0]
    powers = signals.reshape(WINDOWS, -1, len(angles_deg))
    fisher = 2 * ((slopes.conj().T @ across) * (powers.conj().mT @ powers)).real
    return np.degrees(np.sqrt(np.einsum("wkk->wk", np.linalg.inv(fisher)).mean()))


SCENES = {
    "plain": (ula(8), 64, [-20, 15], 10, False),
    "two-elements": (ula(2), 64, [25], 10, False),
    "close": (ula(16), 64, [-31, -28.8], 15, False),
    "coherent": (ula(12), 32, [-30, 0, 25], 10, True),
    "one-snapshot": (ula(24), 1, [-35, 10], 15, False),
    "irregular": ([0.9, -1.3, 0, 0.31, 2.2, -0.55], 64, [-40, 12], 10, False),
    "dense": (ula(5, 0.2), 256, [-20, 30], 10, False),
    "weak-beside-strong": (ula(12), 64, [-10, 25], [30, 0], False),
    "crowded": (ula(8), 128, [-55, -30, -10, 10, 30, 55], 15, False),
    "near-endfire": (ula(8), 64, [78], 10, False),
    "nearly-noiseless": (ula(8), 16, [-20, 15], 80, False),
}


@pytest.mark.parametrize("scene", SCENES.values(), ids=SCENES)
def test_errors_reach_the_bound_and_match_what_is_stated(scene):
    positions, window, angles_deg, snr_db, coherent = scene
    clean, signals = capture(positions, window, angles_deg, snr_db, coherent=coherent)
    found = estimates(positions, window, clean + white(clean))
    table = right(found, len(angles_deg))
    errors = table[..., 0] - angles_deg
    assert np.sqrt(np.mean(errors**2)) < 1.25 * bound_deg(positions, angles_deg, signals)
    assert np.sqrt(np.mean((errors / table[..., 1]) ** 2)) == pytest.approx(1, abs=0.25)
    assert np.median(table[..., 2] - snr_db) == pytest.approx(0, abs=0.5)
    assert np.median([estimate.noise_var for estimate in found]) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(("sensors", "window"), [(2, 16), (4, 1), (8, 2), (24, 2), (5, 300)])
def test_noise_alone_is_seldom_a_detection(sensors, window):
    samples = noise(np.random.default_rng(sensors), 500 * window, sensors)
    right(estimates(ula(sensors), window, samples), 0, share=0.99)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    ("positions", "window", "angles_deg", "mismatch"),
    [(ula(8), 128, [-25, 20], 0.06), (ula(5, 0.35), 512, [33], 0.15), (ula(32), 1, [-30, 20], 0.1)],
    ids=["eight", "five", "one-snapshot"],
)
def test_array_errors_make_no_ghosts_and_widen_std(positions, window, angles_deg, mismatch, seed):
    clean, _ = capture(positions, window, angles_deg, 30, seed, mismatch=mismatch)
    table = right(estimates(positions, window, clean + white(clean)), len(angles_deg), share=0.99)
    assert np.sqrt(np.mean(((table[..., 0] - angles_deg) / table[..., 1]) ** 2)) < 3


def uneven(samples):
    return samples * 10 ** (np.linspace(-3, 3, 8) / 20)


def diffuse(samples):
    gains, modes = np.linalg.eigh(np.sinc(2 * np.subtract.outer(ula(8, 0.2), ula(8, 0.2))))
    return samples @ (modes * np.sqrt(gains + 0.05)).T


def impulsive(samples):
    return samples * np.where(np.random.default_rng(1).random((len(samples), 1)) < 0.02, 10, 1)


def oversampled(samples):
    return sum(np.roll(samples, shift, axis=0) for shift in range(4)) / 2


@pytest.mark.parametrize(
    ("colour", "spacing", "share"),
    [(uneven, 0.5, 0.95), (diffuse, 0.2, 0.95), (impulsive, 0.5, 0.8), (oversampled, 0.5, 0.9)],
)
def test_noise_that_is_not_white_seldom_adds_a_source(colour, spacing, share):
    clean, _ = capture(ula(8, spacing), 128, [20], 7)
    table = right(estimates(ula(8, spacing), 128, clean + colour(white(clean))), 1, share)
    assert table[:, 0, 0].mean() == pytest.approx(20, abs=0.3)


def test_no_noise_gives_exact_angles_and_silence_gives_none():
    clean, _ = capture(ula(16), 1, [-20, 15, 50], 0)
    assert right(estimates(ula(16), 1, clean), 3, 1.0)[..., 0] - [-20, 15, 50] == pytest.approx(
        0, abs=1e-6
    )
    right(estimates(ula(16), 1, 0 * clean), 0, 1.0)


@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_scale_changes_only_the_powers(scale):
    clean, _ = capture(ula(8), 16, [-20, 15], 10)
    plain, scaled = (
        right(estimates(ula(8), 16, s * (clean + white(clean))), 2) for s in (1, scale)
    )
    np.testing.assert_allclose(scaled - [0, 0, 20 * np.log10(scale), 0], plain, atol=1e-3)


def test_a_change_of_scene_is_followed_at_once():
    loud, quiet = capture(ula(8), 32, [-40, 30], 50)[0], capture(ula(8), 32, [5], 3)[0]
    clean = np.vstack([loud[:320], quiet[:320], 0 * quiet[:320], loud[:320]])
    counts = [
        len(each.detections)
        for each in estimates(ula(8), 32, clean + white(clean), false_alarm=1e-5)
    ]
    assert counts == [2] * 10 + [1] * 10 + [0] * 10 + [2] * 10


def test_a_dead_channel_is_left_out():
    clean, _ = capture(ula(8), 64, [-20, 15], 10)
    table = right(estimates(ula(8), 64, (clean + white(clean)) * (np.arange(8) != 2)), 2)
    assert np.abs(table[..., 0] - [-20, 15]).max() < 0.5


@pytest.mark.parametrize("count", [0, 1, 2, 4])
def test_a_given_count_is_obeyed(count):
    clean, _ = capture(ula(8), 16, [-20, 15], 10)
    right(estimates(ula(8), 16, clean + white(clean), sources=count), count, 1.0)


def test_a_given_count_splits_a_pair_that_the_tests_would_not():
    clean, _ = capture(ula(8), 64, [10, 11], 10)
    table = right(estimates(ula(8), 64, clean + white(clean), sources=2), 2, 1.0)
    assert np.mean(np.abs(table[..., 0] - 10.5).max(axis=1) < 10) > 0.9


def test_a_given_noise_level_decides_what_counts():
    clean, _ = capture(ula(8), 64, [-20, 15], [20, 0])
    for noise_var, count in (1.0, 2), (30.0, 1):
        found = estimates(ula(8), 64, clean + white(clean), noise_var=noise_var)
        right(found, count)
        assert found[-1].noise_var == pytest.approx(noise_var)


def test_scs_gives_the_same_sources():
    clean, _ = capture(ula(6), 16, [-20, 15], 10)
    samples = (clean + white(clean))[:64]
    ours, theirs = (right(estimates(ula(6), 16, samples, solver=s), 2) for s in ("newton", "scs"))
    np.testing.assert_allclose(theirs, ours, atol=0.02)


def test_a_spent_time_budget_shows_in_the_status_and_still_gives_the_sources():
    angles_deg = np.linspace(-50, 50, 9)
    clean, _ = capture(ula(32), 8, angles_deg, np.linspace(0, 40, 9))
    spec = StreamSpec(LinearArray.uniform(32), 8, 8, estimator=EstimatorSettings(noise_var=0.9))
    (window,) = windows_of(spec, (clean + white(clean))[:8])
    hurried = Estimator(spec, lambda: True).estimate(window)
    assert hurried.solver.status == "time_limit"
    assert min(abs(each.angle_deg - 50) for each in hurried.detections) < 0.1
    assert Estimator(spec, lambda: False).estimate(window) == Estimator(spec).estimate(window)
