"""The atoms and the scan of an array with a response, against plain NumPy."""

from itertools import islice

import numpy as np
import pytest

from benchmarks import responses
from benchmarks.scenes import patterns, wide
from benchmarks.scenes.noise import noise
from pipeline import LinearArray, SpatialArray
from pipeline.array.elements import b_format, with_elements
from pipeline.array.harmonics import circular, spherical
from pipeline.estimation.aperture import aperture_of
from pipeline.kernels.expansion import degree_sizes, expansion_bounds, expansion_of, sum_expansion
from pipeline.kernels.places import moved
from pipeline.kernels.scan import beam_peaks
from pipeline.kernels.series import series_atoms
from pipeline.kernels.steering import steer

ARRAYS = {
    "raised ring": with_elements(SpatialArray.circle(5, 0.38, None, 20), "dipole"),
    "arc": with_elements(LinearArray.uniform(6, 0.4), "whip"),
    "disc": with_elements(SpatialArray.circle(6, 0.4), "sphere"),
    "upright disc": with_elements(
        SpatialArray(0.3 * np.eye(3)[[0, 2, 0, 2]] * [[1], [1], [-1], [-1]]), "cardioid"
    ),
    "band": with_elements(SpatialArray(0.4 * patterns.TETRAHEDRON, None, (-10, 40)), "cardioid"),
    "sphere": b_format("fuma"),
}
each_array = pytest.mark.parametrize("array", ARRAYS.values(), ids=ARRAYS)
BAND = np.linspace(0.3, 1, 12)


def manifold_of(array, wavenumbers=(1.0,)):
    return aperture_of(array, (), np.array(wavenumbers)).manifold


def basis_at(manifold, u):
    basis = np.empty((3 * manifold.axes, len(manifold.gains)), complex)
    steer(manifold, 0, np.array([u]), basis)
    return basis


def beam(manifold, rows, places):
    return (np.abs(rows.conj() @ series_atoms(manifold, places)[0]) ** 2).sum(axis=(0, 1))


@each_array
def test_the_atoms_are_the_response_at_unit_power(array):
    places = array.region().lattice(0.4).ravel()
    wanted = array.responses(array.region().vectors(places), BAND)
    wanted /= np.sqrt((np.abs(wanted) ** 2).mean(axis=1, keepdims=True))
    assert np.allclose(series_atoms(manifold_of(array, BAND), places)[0], wanted, atol=3e-3)


@each_array
@pytest.mark.parametrize("share", [0.02, 0.6, 1.0])
def test_the_derivatives_are_those_of_differences(array, share):
    manifold, h = manifold_of(array), 1e-4
    manifold = manifold._replace(gains=np.linspace(0.8, 1.2, array.sensors))
    u = complex(0.7, manifold.far - (1 - share) * (manifold.far - manifold.near))
    basis, at = basis_at(manifold, u), lambda step: basis_at(manifold, moved(manifold, u, step))[0]
    steps = [(h + 0j, 1, 1 + manifold.axes)]
    if manifold.axes == 2 and share < 1:  # an edge is only followed
        steps.append((1j * h, 2, 5))
        mixed = at(h + 1j * h) + at(-h - 1j * h) - at(h - 1j * h) - at(-h + 1j * h)
        assert np.allclose(mixed / (4 * h * h), basis[4], atol=1e-3)
    for step, first, second in steps if u.imag < np.pi else ():
        assert np.allclose((at(step) - at(-step)) / (2 * h), basis[first], atol=1e-4)
        assert np.allclose((at(step) + at(-step) - 2 * basis[0]) / h**2, basis[second], atol=1e-3)
    assert np.isfinite(basis).all()


@each_array
@pytest.mark.parametrize("wavenumbers", [(1.0,), BAND], ids=["one bin", "a band"])
def test_the_expansion_is_the_beam_and_bounds_its_derivatives(array, wavenumbers):
    manifold, region = manifold_of(array, wavenumbers), array.region()
    rows = noise(np.random.default_rng(1), len(wavenumbers), 3, array.sensors)
    coefficients = expansion_of(manifold, rows)
    sizes, round_places = (
        degree_sizes(manifold, coefficients),
        region.on_sphere().lattice(0.3).ravel(),
    )
    own = region.on_sphere()._replace(frame=np.eye(3)).vectors(round_places)
    last, wanted = len(sizes) - 1, beam(manifold, rows, region.places(own @ region.frame))
    plain = spherical(own, last) if region.axes == 2 else circular(round_places.real, last)
    assert np.allclose(plain @ coefficients, wanted, rtol=1e-7)

    def summed(shift):
        there = round_places + shift
        return sum_expansion(manifold, coefficients, last, there.real.copy(), there.imag.copy())

    assert np.allclose(summed(0), wanted, rtol=1e-7)
    step, length = (1e-3j, 1e-3) if region.axes == 2 else (1e-3, 1e-3 * np.sin(region.far))
    slopes = (summed(step) - summed(-step)) / (2 * length)
    bends = (summed(step) + summed(-step) - 2 * summed(0)) / length**2
    seen = np.abs([wanted, slopes, bends]).max(axis=1) / expansion_bounds(manifold, sizes)
    assert np.all((seen > 0.05) & (seen <= 1 + 1e-6))


@each_array
@pytest.mark.parametrize("seed", range(3))
def test_no_direction_passes_the_proven_peak(array, seed):
    manifold = manifold_of(array)
    rows = noise(np.random.default_rng(seed), 1, 1 + seed, array.sensors)
    highest = beam(manifold, rows, array.region().lattice(0.02).ravel()).max()
    peaks = beam_peaks(manifold, rows, 1.0, highest, 1e-6)
    assert highest <= peaks.heights.max() + peaks.error + 1e-9 < 1.01 * highest
    assert np.allclose(beam(manifold, rows, peaks.directions), peaks.heights)


@pytest.mark.parametrize(
    ("seed", "sound"), [*((n, False) for n in range(12)), (0, True), (1, True), (2, True)]
)
def test_a_certificate_holds_by_a_dense_scan(seed, sound):
    for estimate, solve in islice(wide.solved_windows(responses.any_scene(seed, sound, 2)), 2):
        assert estimate.solver.status == "solved"
        assert patterns.independent_gap(solve) <= 1.001e-6
    if len(solve.found.atoms.powers):  # and the check can fail
        aside = solve.found.atoms._replace(directions=solve.found.atoms.directions + 0.02)
        assert (
            patterns.independent_gap(solve._replace(found=solve.found._replace(atoms=aside))) > 1e-5
        )
