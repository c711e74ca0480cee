"""The models of elements, against closed forms and against NEC-2."""

import subprocess

import numpy as np
import pytest
from scipy import special

from benchmarks.scenes.patterns import TETRAHEDRON, ball_terms
from pipeline import InputError, LinearArray, SpatialArray
from pipeline.array.directions import unit_vectors
from pipeline.array.elements import b_format, coupling, with_elements
from pipeline.array.harmonics import degrees_and_kinds, spherical
from tests.support.tools import program


def likeness(these, those):
    """The squared correlation of columns."""
    these, those = (each / np.linalg.norm(each, axis=0) for each in (these, those))
    return np.abs(these.conj().T @ those) ** 2


def test_harmonics_are_scipys_in_schmidts_normalisation():
    rng, (degrees, kinds) = np.random.default_rng(0), degrees_and_kinds(12)
    angles, elevations = rng.uniform(-180, 180, 9), np.append(rng.uniform(-90, 90, 8), 90)
    orders, (phi, v) = (kinds + 1) // 2, np.radians([angles, 90 - elevations])[..., None]
    theirs = special.sph_harm_y(degrees, orders, v, phi) * (-1.0) ** orders
    theirs = np.where((kinds % 2 == 0) & (kinds > 0), theirs.imag, theirs.real)
    theirs *= np.sqrt(4 * np.pi * (1 + (orders > 0)) / (2 * degrees + 1))
    assert np.allclose(spherical(unit_vectors(angles, elevations), 12), theirs)


@pytest.mark.parametrize(
    ("apart", "ohms"), [(0.1, 67.3 + 7.5j), (0.5, -12.5 - 29.9j), (1, 4 + 17.7j)]
)
def test_two_dipoles_have_the_tabulated_mutual_impedance(apart, ohms):
    matrix = 123 * np.linalg.inv(coupling(np.outer([0, apart], [1, 0, 0]), "dipole"))
    assert matrix[0, 1] == pytest.approx(ohms, abs=0.1)


def by_nec(points, kind, angles_deg, folder):
    """(M, K): the currents in 50 Ω loads on resonant wires, at a wavelength of 1 m."""
    whip, half, cards = kind == "whip", 0.2385, ["CE"]
    segments, feed = (11, 1) if whip else (21, 11)
    for tag, (x, y, _) in enumerate(points, 1):
        cards += [
            f"GW {tag} {segments} {x:.6f} {y:.6f} {half * (whip - 1)} {x:.6f} {y:.6f} {half} 7e-4"
        ]
    cards += ["GE 1", "GN 1"] if whip else ["GE 0"]
    cards += [f"LD 4 {tag} {feed} {feed} 50 0" for tag in range(1, len(points) + 1)]
    cards += ["FR 0 1 0 0 299.8 0"]
    for angle_deg in angles_deg:
        cards += [f"EX 1 1 1 0 90 {90 - angle_deg} 0 0 0", "XQ"]
    (folder / "in").write_text("\n".join([*cards, "EN", ""]))
    subprocess.run([program("nec2c"), "-iin", "-oout"], cwd=folder, check=True)
    tables = (folder / "out").read_text().split("CURRENTS AND LOCATION")[1:]
    rows = [
        [x.split() for x in table.splitlines() if x.split()[:1] and x.split()[0].isdigit()]
        for table in tables
    ]
    fed = [table[feed - 1 : len(points) * segments : segments] for table in rows]
    return np.array([[complex(float(x[6]), float(x[7])) for x in each] for each in fed]).T


@pytest.mark.parametrize("kind", ["dipole", "whip"])
@pytest.mark.parametrize("gap", [0.25, 0.35, 0.45])
def test_antennas_agree_with_nec(kind, gap, tmp_path):
    ideal = SpatialArray.circle(5, gap / (2 * np.sin(np.pi / 5)), None, 0)
    angles_deg, grid_deg = np.arange(0.0, 72, 9), np.arange(-40, 110, 0.05)
    theirs = by_nec(ideal.points, kind, angles_deg, tmp_path)
    ours, plain = (
        likeness(theirs, x.steering(grid_deg)) for x in (with_elements(ideal, kind), ideal)
    )
    assert ours.max(axis=1).min() > 0.995 > plain.max(axis=1).max()
    assert np.abs(grid_deg[ours.argmax(axis=1)] - angles_deg).max() < 1.0


def test_a_ball_is_the_plane_wave_and_what_it_scatters():
    ball = with_elements(SpatialArray(0.05 * TETRAHEDRON + 3, 343.0), "sphere")
    vectors, wavenumbers = unit_vectors([10, -130, 45], [5, 60, -35.26]), np.array([0.1, 6.0, 50.0])
    terms = ball_terms(2 * np.pi * 0.05 * wavenumbers, 40)
    shapes = special.eval_legendre(np.arange(41)[:, None, None], TETRAHEDRON @ vectors.T)
    assert np.allclose(
        ball.responses(vectors, wavenumbers), np.tensordot(terms, shapes, (0, 0)), atol=1e-6
    )


def test_a_small_ball_delays_as_one_half_as_wide_again_would_in_the_open():
    ring = SpatialArray.circle(6, 0.002)
    phases = np.angle(with_elements(ring, "sphere").steering(20, 1.0, 30))
    assert np.allclose(phases, 1.5 * np.angle(ring.steering(20, 1.0, 30)), atol=2e-4)


def test_a_cardioid_faces_outward_and_one_at_the_centre_faces_nowhere():
    array = with_elements(SpatialArray([(0, 1), (1, 0), (0, -1), (-1, 0), (0, 0)]), "cardioid")
    assert np.allclose(np.abs(array.steering(0)), [1, 0.5, 0, 0.5, 1])


def test_cardioids_that_are_left_of_a_ring_still_face_away_from_its_centre():
    whole = SpatialArray.circle(6, 0.3)
    part = with_elements(SpatialArray(whole.positions[:4]), "cardioid")
    assert np.allclose(part.steering(70), with_elements(whole, "cardioid").steering(70)[:4])


def test_b_format_has_each_formats_order_and_levels():
    left, ahead, up = (-90, 1, 0), (0, 1, 0), (0, 1, 90)
    for kind, w, channels in ("ambix", 1, (left, up, ahead)), ("fuma", 0.5**0.5, (ahead, left, up)):
        heard = np.array([b_format(kind).steering(*way) for way in channels])
        assert np.allclose(heard, np.column_stack([np.full(3, w), np.eye(3)]))


@pytest.mark.parametrize(
    ("array", "kind", "message"),
    [
        (SpatialArray.circle(4, 0.03, 343.0), "dipole", "are antennas"),
        (LinearArray.uniform(4), "sphere", "one distance"),
        (LinearArray.uniform(4), "horn", "unknown elements"),
    ],
)
def test_elements_that_cannot_be_are_refused(array, kind, message):
    with pytest.raises(InputError, match=message):
        with_elements(array, kind)
