"""The filter bank and the thresholds, against plain NumPy and against simulated noise."""

import numpy as np
import pytest
from scipy import signal, stats

from benchmarks.scenes.bands import gaussian, with_image
from pipeline.scan.bins import analyse
from pipeline.scan.filterbank import FilterBank, covariances, independent_bins
from pipeline.scan.images import without_images
from pipeline.scan.thresholds import gamma_limit, share_limit


def spectra_of(samples, bins=256):
    return FilterBank(bins, samples.shape[1])(samples.astype(complex), 1.0)


def test_the_bins_are_every_other_one_of_a_tapered_transform():
    samples = gaussian(np.random.default_rng(0), 256 * 8, 3)
    phases = 2 * np.pi * np.arange(512) / 512
    taper = signal.windows.general_cosine(512, (0.355768, 0.487396, 0.144232, 0.012604), False)
    kernel = np.exp(-2j * np.outer(np.arange(256), phases)) * taper / np.sqrt(256 * taper @ taper)
    wanted = np.stack([kernel @ samples[256 * frame :][:512] for frame in range(7)], axis=1)
    assert spectra_of(samples) == pytest.approx(wanted, abs=1e-6)


def test_a_sum_of_bins_varies_as_its_worth_says():
    spectra = spectra_of(gaussian(np.random.default_rng(1), 256 * 400, 2))
    sums = (np.abs(spectra) ** 2).reshape(32, 8, -1).sum(axis=1)
    assert sums.mean() ** 2 / sums.var() == pytest.approx(independent_bins(8), rel=0.03)


@pytest.mark.parametrize(
    ("sensors", "frames", "least"), [(2, 16, 0.85), (5, 64, 0.3), (8, 32, 0.1)]
)
def test_noise_passes_the_limit_of_an_eigenvalue_at_most_as_often_as_asked(sensors, frames, least):
    noise = gaussian(np.random.default_rng(2), 20_000, frames, sensors)
    values = np.linalg.eigvalsh(covariances(noise))
    rate = np.mean(values[:, -1] / values.sum(axis=1) > share_limit(sensors, frames, 0.02))
    assert least * 0.02 < rate < 1.15 * 0.02


def test_the_gamma_limit():
    assert gamma_limit(10, 2e-7) == pytest.approx(stats.gamma(10).isf(2e-7), rel=0.03)


def test_each_bin_has_its_own_rank_and_floor():
    rng, levels = np.random.default_rng(3), np.geomspace(1, 1e3, 512)
    ranks = np.arange(512) % 8 // 2 * (np.arange(512) % 2)
    signatures = np.linalg.qr(gaussian(rng, 512, 5, 3)).Q.swapaxes(1, 2)
    waves = 10 * gaussian(rng, 512, 64, 3) * (np.arange(3) < ranks[:, None, None])
    spectra = (waves @ signatures + gaussian(rng, 512, 64, 5)) * np.sqrt(levels)[:, None, None]
    bins = analyse(covariances(spectra.astype(np.complex64)) / 64, 64, 1e-3)
    assert bins.rank.tolist() == ranks.tolist()
    for rank in range(4):
        assert np.mean((bins.noise / levels)[ranks == rank]) == pytest.approx(1, abs=0.04)


def test_an_image_goes_and_what_lay_beneath_it_stays():
    rng, count = np.random.default_rng(4), 256 * 65

    def wave(first, last, amplitude):
        spectrum = np.zeros((count, 1), complex)
        spectrum[65 * first : 65 * last] = amplitude * gaussian(rng, 65 * (last - first), 1)
        return np.fft.ifft(spectrum, axis=0, norm="ortho") * np.exp(2j * np.pi * rng.random(5))

    clean = wave(40, 60, 300) + wave(-60, -40, 3) + gaussian(rng, count, 5)
    wanted = covariances(spectra_of(clean))[-58:-42].sum(axis=0)
    spectra = spectra_of(with_image(clean))
    before = covariances(spectra)[-58:-42].sum(axis=0)
    after = without_images(covariances(spectra), spectra)[-58:-42].sum(axis=0)
    assert np.linalg.norm(before - wanted) > 5 * np.linalg.norm(wanted)
    assert np.linalg.norm(after - wanted) < 0.03 * np.linalg.norm(wanted)
