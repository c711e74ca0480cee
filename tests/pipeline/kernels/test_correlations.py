"""Wideband beams from tables of pairs, and the proof that rests on them, against plain NumPy."""

import numpy as np
import pytest

from benchmarks.scenes import wide
from benchmarks.scenes.noise import noise
from pipeline.array.spatial import SpatialArray
from pipeline.kernels.beams import real_form, sample_beam
from pipeline.kernels.correlations import correlations, look_up_beam
from pipeline.kernels.manifold import manifold_over
from pipeline.kernels.scan import beam_peaks

# Evenly spaced but for a gap, as a window's bins are.
WAVENUMBERS = np.delete(np.linspace(1.0, 12.0, 34), [20, 21, 22])
each_layout = pytest.mark.parametrize("name", ["sunflower", "ring", "dish", "solid"])


def drawn(name, seed):
    """A manifold, its array, and rows that hold noise and perhaps a wave."""
    rng = np.random.default_rng(seed)
    array = SpatialArray(wide.layout(rng, name, 9))
    region = array.region(WAVENUMBERS.max())
    manifold = manifold_over(region, array.points, WAVENUMBERS)
    lengths = region.vectors(np.array(1 + 0.6j)) @ region.frame.T @ manifold.positions
    wave = np.exp(1j * np.outer(manifold.wavenumbers, lengths))
    return manifold, region, noise(rng, len(WAVENUMBERS), 2, 9) + seed % 2 * wave[:, None]


def heights(manifold, rows, vectors):
    atoms = np.exp(1j * manifold.wavenumbers[:, None, None] * (vectors @ manifold.positions).T)
    return (np.abs((rows * manifold.gains).conj() @ atoms) ** 2).sum(axis=(0, 1))


@each_layout
@pytest.mark.parametrize("seed", [0, 1])
def test_samples_are_within_their_stated_errors(name, seed):
    manifold, region, rows = drawn(name, seed)
    manifold = manifold._replace(gains=np.linspace(0.7, 1.3, 9))
    places = region.lattice(0.04).ravel()  # more than one batch, and the edges
    exact = heights(manifold, rows, region.vectors(places) @ region.frame.T)
    tables, parts = (
        correlations(manifold, rows, 24 * np.pi),
        (places.real.copy(), places.imag.copy()),
    )
    errors = np.abs(look_up_beam(manifold, tables, *parts) - exact)
    assert errors.max() <= tables.error < 0.2 * exact.std()
    np.testing.assert_allclose(
        sample_beam(manifold, real_form(manifold, rows), *parts), exact, 1e-10
    )


@each_layout
@pytest.mark.parametrize("seed", [0, 1])
def test_no_line_through_the_ball_bends_more_than_the_bound(name, seed):
    manifold, region, rows = drawn(name, seed)
    middles, ways = np.random.default_rng(2).uniform(-0.57, 0.57, (2, 3000, 3))
    middles[:500] = region.vectors(np.array(1 + 0.6j)) @ region.frame.T  # the wave's own peak
    ways *= 1e-4 / np.linalg.norm(ways, axis=1, keepdims=True)
    before, at, after = (heights(manifold, rows, middles + n * ways) for n in (-1, 0, 1))
    sharpest = np.abs(before - 2 * at + after).max() / 1e-8
    assert sharpest <= correlations(manifold, rows, 24 * np.pi).bend < 8 * sharpest


@each_layout
def test_the_proven_bound_is_above_a_dense_scan_and_close_to_it(name):
    for seed in range(4):
        manifold, _, rows = drawn(name, seed)
        peaks = beam_peaks(manifold, rows, 1 / wide.dense_maximum(manifold, rows), 1 - 1e-7, 1e-6)
        assert 1 <= peaks.heights.max(initial=1 - 1e-7) + peaks.error + peaks.margin < 1 + 1e-5
