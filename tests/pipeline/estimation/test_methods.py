"""Each method in a stream, and more sources than sensors on sparse arrays."""

import numpy as np
import pytest

from pipeline import EstimatorSettings, InputError, LinearArray, Pipeline, StreamSpec
from pipeline.estimation import estimator
from pipeline.estimation.narrowband import coarray
from pipeline.estimation.narrowband.finder import NarrowbandFinder
from pipeline.estimation.narrowband.uncorrelated import Likelihood
from pipeline.kernels.manifold import build_manifold
from pipeline.solvers.spa import Spectrum
from tests.support.waves import noise, windows_of

ULA = LinearArray.uniform(8)
NESTED = LinearArray((0, 0.5, 1, 1.5, 3.5, 5.5))
COPRIME = LinearArray((0, 1.5, 2, 3, 4, 4.5))
IRREGULAR = LinearArray((0, 0.4312, 1.0771, 1.6139, 3.4403, 5.7187))
EIGHT = np.array([-55.0, -38, -22, -7, 6, 21, 37, 58])
LAGS = 2 * np.subtract.outer(NESTED.positions, NESTED.positions)
METHODS = ("anm", "reweighted", "spa", "music")


def capture(array, angles, samples, snr_db=10.0, noise_covariance=None, seed=0):
    rng = np.random.default_rng(seed)
    clean = 10 ** (snr_db / 20) * array.steering(angles) @ noise(rng, len(angles), samples)
    added = noise(rng, array.sensors, samples)
    if noise_covariance is not None:
        added = np.linalg.cholesky(noise_covariance) @ added
    return (clean + added).T


def spec_of(array, window, **settings):
    return StreamSpec(array, window, window, estimator=EstimatorSettings(**settings))


def estimates(array, samples, window, **settings):
    return [result.estimate for result in Pipeline(spec_of(array, window, **settings)).run(samples)]


def check(found, angles, snr_db=10.0):
    """The count is right, the stated errors are the real ones, and so are the powers."""
    right = np.array([one.detections for one in found if len(one.detections) == len(angles)])
    assert len(right) >= 0.95 * len(found)
    assert np.sqrt(np.mean(((right[..., 0] - angles) / right[..., 1]) ** 2)) == pytest.approx(
        1, 0.3
    )
    assert right[..., 2].mean(axis=0) == pytest.approx(snr_db, abs=0.5)
    assert {one.solver.status for one in found} == {"solved"}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("array", [ULA, IRREGULAR], ids=["uniform", "irregular"])
@pytest.mark.parametrize("given", [{}, {"sources": 2}, {"noise_var": 1.0}], ids=str)
def test_each_method_counts_and_measures(method, array, given):
    found = estimates(array, capture(array, [-20, 15], 64 * 40), 64, method=method, **given)
    check(found, [-20, 15])
    assert np.mean([one.noise_var for one in found]) == pytest.approx(1, 0.1)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("array", [ULA, NESTED], ids=["uniform", "nested"])
def test_noise_alone_is_seldom_a_source(method, array):
    found = estimates(array, capture(array, [], 32 * 200), 32, method=method)
    assert sum(len(one.detections) for one in found) <= 2


def test_music_says_when_its_peaks_have_merged():
    found = estimates(ULA, capture(ULA, [0, 30], 640), 64, method="music", sources=7)
    assert any(len(one.detections) < 7 for one in found)
    assert all((len(one.detections) == 7) == (one.solver.status == "solved") for one in found)


@pytest.mark.parametrize("array", [NESTED, COPRIME, IRREGULAR], ids=["nested", "coprime", "off"])
@pytest.mark.parametrize(
    "given", [{}, {"sources": 8}, {"method": "spa"}, {"method": "reweighted"}], ids=str
)
def test_eight_sources_with_six_elements(array, given):
    check(estimates(array, 1e-6 * capture(array, EIGHT, 1000 * 12), 1000, **given), EIGHT, -110)


def test_the_stream_follows_a_crowd_that_comes_and_goes():
    scenes = [EIGHT[[1, 5]], EIGHT, EIGHT[:7], EIGHT[[3]], []]
    samples = np.vstack([capture(NESTED, angles, 500 * 3) for angles in scenes])
    counts = [len(one.detections) for one in estimates(NESTED, samples, 500)]
    assert counts == [len(angles) for angles in scenes for _ in range(3)]


def test_a_dead_channel_lowers_a_given_count_to_what_is_left():
    samples = capture(NESTED, EIGHT, 3000) * [1, 1, 1, 1, 1, 0]
    assert [len(one.detections) for one in estimates(NESTED, samples, 1000, sources=8)] == [7] * 3


@pytest.mark.parametrize("given", [{"sources": 8}, {"method": "spa"}, {"method": "reweighted"}])
def test_a_spent_time_budget_is_reported(given):
    spec = spec_of(NESTED, 500, **given)
    window = windows_of(spec, capture(NESTED, EIGHT, 500))[0]
    assert estimator.Estimator(spec, lambda: True).estimate(window).solver.status == "time_limit"


@pytest.mark.parametrize("window", [64, 2000])
@pytest.mark.parametrize(
    "covariance",
    [0.9 ** np.abs(LAGS), 0.6 ** np.abs(LAGS) * np.exp(1j * LAGS), np.diag([1, 2, 0.5, 1, 3, 0.7])],
    ids=["correlated", "from one side", "unequal"],
)
def test_coloured_noise_does_not_pass_for_a_crowd(monkeypatch, covariance, window):
    samples = capture(NESTED, [-20, 15], 20 * window, noise_covariance=covariance)
    found = estimates(NESTED, samples, window)
    monkeypatch.setattr(estimator, "narrowband_finder", lambda *a: NarrowbandFinder(*a))
    assert found == estimates(NESTED, samples, window)


def test_an_ordinary_scene_on_a_sparse_array_costs_no_second_solve(monkeypatch):
    monkeypatch.delattr(coarray, "fit_spa")
    check(estimates(NESTED, capture(NESTED, [-20, 15], 64 * 60), 64), [-20, 15])


def test_the_variances_are_the_stochastic_bound():
    def model(unknowns):
        steering = NESTED.steering(np.degrees(np.arcsin(unknowns[:8])))
        return steering * unknowns[8:16] @ steering.conj().T + unknowns[16] * np.eye(6)

    truth = np.concatenate([np.sin(np.radians(EIGHT)), np.linspace(1, 2, 8) / 78, [1 / 78]])
    turns = [model(truth + step) - model(truth - step) for step in 1e-6 * np.eye(17)]
    whitened = np.linalg.solve(model(truth), np.array(turns) / 2e-6)
    fisher = 100 * np.einsum("iab,jba->ij", whitened, whitened).real
    manifold = build_manifold(NESTED.positions, [1.0], -1, 1, True)
    likelihood = Likelihood(manifold, model(truth), 100, None)
    fit = likelihood.polished(Spectrum(truth[:8] + 0.01 + 0j, np.full(8, 0.02), 0.02))
    assert fit.spectrum.directions == pytest.approx(truth[:8], abs=1e-4)
    assert likelihood.variances(fit) == pytest.approx(np.diag(np.linalg.inv(fisher)), rel=0.01)


AUDIO = {"array": LinearArray((0, 0.04, 0.16, 0.24), 343.0), "sample_rate_hz": 16e3, "real": True}


@pytest.mark.parametrize(
    ("stream", "settings", "remedy"),
    [
        (AUDIO, {"solver": "scs"}, '`solver="scs"` needs narrowband'),
        *((AUDIO, {"method": name}, f'"{name}"` needs narrowband') for name in METHODS[1:]),
        (AUDIO, {"sources": 4}, "`sources=3` or fewer"),
        (
            {"array": LinearArray((0, 1, 2**0.5, np.e, np.pi))},
            {"solver": "scs"},
            '`solver="newton"`',
        ),
        ({"array": LinearArray((0, 0.5, 0.5, 1))}, {"solver": "scs"}, '`solver="newton"`'),
        ({"array": ULA}, {"solver": "scs", "method": "spa"}, "leave one of them out"),
        ({"array": ULA, "window": 1}, {"method": "music"}, "longer `window`"),
        ({"array": ULA}, {"sources": 8}, "`sources=7` or fewer"),
        ({"array": NESTED}, {"sources": 12}, "`sources=11` or fewer"),
        ({"array": NESTED}, {"sources": 6, "method": "music"}, "`sources=5` or fewer"),
    ],
)
def test_what_cannot_be_done_is_refused_at_the_start(stream, settings, remedy):
    with pytest.raises(InputError, match=remedy):
        StreamSpec(**stream, estimator=EstimatorSettings(**settings))
