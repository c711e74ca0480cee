"""The filter bank and the thresholds, against plain NumPy and against simulated noise."""

import subprocess
import sys

import numpy as np
import pytest
from scipy import signal, stats

from benchmarks.scenes.bands import gaussian, with_image
from pipeline.scan.bins import analyse
from pipeline.scan.envelopes import Envelopes
from pipeline.scan.filterbank import FilterBank, covariances, independent_bins, whole_covariance
from pipeline.scan.images import without_images
from pipeline.scan.lobes import upper_bound
from pipeline.scan.thresholds import gamma_limit, quartile, share_limit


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


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
def test_the_sums_of_products(dtype):
    samples = gaussian(np.random.default_rng(5), 256 * 12, 3).astype(dtype)
    wide, spectra = samples[:700].astype(complex), FilterBank(256, 3)(samples, 2.0)
    assert whole_covariance(samples[:700])[0] == pytest.approx(wide.T @ wide.conj(), rel=1e-12)
    assert np.array_equal(whole_covariance(samples[:700]), whole_covariance(wide))
    assert np.array_equal(spectra, 2 * spectra_of(samples))
    assert covariances(spectra) == pytest.approx(spectra.mT @ spectra.conj(), abs=1e-6)


@pytest.mark.parametrize("count", [1, 2, 9, 256])
def test_the_quartile(count):
    values = np.random.default_rng(count).random((3, count))
    assert quartile(values) == pytest.approx(np.quantile(values, 0.25, axis=1))


def test_eigenpairs_bounds_and_envelopes_are_those_of_the_formulas():
    rng = np.random.default_rng(6)
    ranks = np.arange(256) % 8 // 3 * (np.arange(256) % 2)
    waves = 30 * gaussian(rng, 256, 64, 2) * (np.arange(2) < ranks[:, None, None])
    spectra = (waves @ gaussian(rng, 256, 2, 5) + gaussian(rng, 256, 64, 5)).astype(np.complex64)
    bins = analyse(covariances(spectra) / 64, 64, 1e-3)
    held, signature = bins.rank > 0, np.full(5, 0.2j + 0.4, np.complex64)
    assert bins.rank.tolist() == ranks.tolist()

    vectors, values = bins.vectors[held].astype(complex), bins.values[held]
    exact = np.linalg.eigh(bins.covariance[held].astype(complex))
    assert values[:, 0] == pytest.approx(exact.eigenvalues[:, -1], rel=1e-5)
    assert abs(np.vecdot(vectors[..., 0], exact.eigenvectors[..., -1])) == pytest.approx(1, 1e-5)
    assert abs(vectors.mT.conj() @ vectors - np.eye(5)).max() < 1e-5

    model = np.zeros((256, 5, 5), complex)
    model[held] = vectors * values[:, None] @ vectors.mT.conj()
    bounds = (bins.covariance @ signature @ signature.conj()).real.astype(float)
    bounds[held] = 1 / (np.linalg.inv(model[held]) @ signature @ signature.conj()).real
    assert upper_bound(bins, signature, slice(None)) == pytest.approx(bounds, rel=1e-3)

    beams = np.linalg.inv(model + 50 * np.eye(5)) @ signature
    beams /= (beams @ signature.conj())[:, None]
    heard = np.vecdot(beams[:, None], spectra @ np.linalg.inv(bins.colouring).T)
    found = Envelopes(spectra, np.arange(256), bins, np.ones(64))(signature, slice(None), 50.0)
    assert found == pytest.approx((abs(heard) ** 2).sum(axis=0), rel=1e-3)


def test_a_prepared_scan_loads_no_further_kernel():
    """Or a live stream would wait for the compiler."""
    code = """
import sys, numba, numpy as np
from benchmarks.scenes import bands
from pipeline import Block
from pipeline.front.scanning import prepare_scan
from pipeline.front.windower import Windower
def loaded():
    modules = [m for name, m in sys.modules.items() if name.startswith("pipeline.scan.")]
    return sum(len(getattr(f, "overloads", ())) for m in modules for f in vars(m).values())
prepare_scan()
before, rng = loaded(), np.random.default_rng(0)
crowd = bands.crowd(rng, 20, 2.4e6, (bands.flat, bands.amplified, bands.fsk))
samples = bands.receive(bands.circle(), crowd, 0.12, 2.4e6, 0, bands.mismatch(rng))
samples[5, 1] = np.nan
(window,) = Windower(bands.scan_spec(bands.circle(), 2.4e6)).push(Block(0, samples))
assert len(window.scan.channels) > 15 and loaded() == before > 0
"""
    subprocess.run([sys.executable, "-c", code], check=True)
