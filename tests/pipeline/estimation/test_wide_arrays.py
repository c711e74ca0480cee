"""Arrays of many wavelengths get a true certificate from a few atoms, in bounded work."""

import os
import signal
import sys
import threading

import numpy as np
import pytest

from benchmarks.scenes import wide
from benchmarks.scenes.noise import noise
from pipeline import SpatialArray, StreamSpec
from pipeline.array.directions import apart_deg, unit_vectors
from pipeline.estimation.search import TOL
from pipeline.kernels.beams import sample_beam
from pipeline.kernels.manifold import manifold_over
from pipeline.solvers.newton.path import MAX_ITERATIONS, SOLVED, minimise
from pipeline.solvers.newton.step import Goal
from pipeline.solvers.problem import COLD


def scene_of(name, sensors, width_m, sources, noise_level=0.03, rate_hz=16e3):
    """Hiss from each of `sources`, (angle, elevation), for three windows of default settings."""
    rng = np.random.default_rng(0)
    points = width_m * wide.layout(rng, name, sensors)
    spec = StreamSpec(SpatialArray(points, wide.SPEED_M_S), sample_rate_hz=rate_hz, real=True)
    length = spec.plan.window_samples + 2 * spec.plan.hop_samples
    samples = noise_level * rng.normal(size=(length, sensors))
    vectors = unit_vectors(*np.reshape(sources, (-1, 2)).T)
    for vector in vectors:
        samples += wide.heard(rng.normal(size=length), -points @ vector, rate_hz)
    return wide.Scene(name, spec, samples, vectors)


@pytest.mark.parametrize(
    ("layout", "sources", "noise_level"),
    [
        (("sunflower", 32, 1.3), [(50, 40)], 0.0),
        (("sunflower", 32, 1.3), [(50, 40), (-100, 20)], 0.03),
        (("ring", 32, 0.7), [], 1.0),
        (("grid", 16, 0.18), [(-15, 60), (25, 60)], 0.3),
        (("solid", 4, 0.7), [], 1.0),
        (("solid", 4, 0.7), [(60, -15)], 0.03),
        (("scattered", 9, 2.5), [(170, 30)], 2.0),
    ],
)
def test_each_source_takes_a_few_atoms_and_noise_hardly_any(layout, sources, noise_level):
    scene = scene_of(*layout, sources, noise_level)
    for estimate, solve in wide.solved_windows(scene):
        assert estimate.solver.status == "solved"
        assert len(solve.found.atoms.powers) <= 6 + 3 * len(sources)
        assert len(estimate.detections) == len(sources)
        found = [unit_vectors(each.angle_deg, each.elevation_deg) for each in estimate.detections]
        assert all(apart_deg(np.array(found), truth).min() < 1 for truth in scene.sources)
    assert abs(wide.independent_gap(solve)) <= TOL


def test_a_source_far_below_another_is_found_though_it_has_no_atom():
    loud, faint = (scene_of("sunflower", 32, 1.3, [at], 0.005) for at in ((50, 40), (-100, 20)))
    mixed = loud.samples + np.roll(faint.samples, 1000, axis=0) * 10 ** (-22 / 20)
    for estimate, solve in wide.solved_windows(loud._replace(samples=mixed)):
        assert len(solve.found.atoms.powers) == 1
        assert [round(each.angle_deg) for each in estimate.detections] == [-100, 50]


def test_a_window_that_runs_out_of_atoms_is_certified_at_a_higher_floor(monkeypatch):
    scene = scene_of("sunflower", 16, 1.0, [])
    lengths_m = np.linalg.norm(1.5 * unit_vectors(50, 40) - scene.spec.array.points, axis=1)
    near = wide.heard(np.random.default_rng(1).normal(size=len(scene.samples)), lengths_m, 16e3)
    scene = scene._replace(samples=scene.samples + near)
    _, usual = next(wide.solved_windows(scene))
    monkeypatch.setattr(
        "pipeline.estimation.wideband.price._MOST_ATOMS", len(usual.found.atoms.powers)
    )
    estimate, solve = next(wide.solved_windows(scene))
    assert estimate.solver.status == "solved"
    assert solve.goal.eta > usual.goal.eta
    assert abs(wide.independent_gap(solve)) <= TOL


@pytest.mark.parametrize("seed", [1, 2, 9, 11, 13])
def test_certificates_of_random_scenes_hold_against_a_dense_scan(seed):
    rng = np.random.default_rng(seed)
    points = wide.layout(rng, ("scattered", "solid")[seed % 2], 8)
    for estimate, solve in wide.solved_windows(wide.random_scene(rng, 2, points, 20.0)):
        assert estimate.solver.status == "solved"
        assert abs(wide.independent_gap(solve)) <= TOL


def test_the_dense_scan_sees_through_a_missing_atom():
    _, solve = next(wide.solved_windows(scene_of("scattered", 9, 1.0, [(50, 40), (-100, 20)])))
    atoms = solve.found.atoms
    kept = atoms.powers < atoms.powers.max()
    fewer = atoms._replace(directions=atoms.directions[kept], powers=atoms.powers[kept])
    assert wide.independent_gap(solve._replace(found=solve.found._replace(atoms=fewer))) > 0.01


def test_many_atoms_that_are_dropped_together_do_not_stall_the_solver():
    rng = np.random.default_rng(0)
    array = SpatialArray(15 * wide.layout(rng, "solid", 6))
    manifold, rows = manifold_over(array.region(), array.points, [1.0]), noise(rng, 1, 6, 6) / 6
    assert minimise(manifold, rows, Goal(0.01, 0.0), COLD, TOL, MAX_ITERATIONS).outcome == SOLVED


def test_a_hopeless_problem_ends_by_a_count_and_the_same_way_each_time():
    """Noise that must be fitted closely, on elements with a great many aliases."""
    rng = np.random.default_rng(0)
    array = SpatialArray(15 * wide.layout(rng, "solid", 16))
    manifold, rows = manifold_over(array.region(), array.points, [1.0]), noise(rng, 1, 16, 16) / 16
    first, second = (
        minimise(manifold, rows, Goal(0.01, 0.0), COLD, TOL, MAX_ITERATIONS) for _ in range(2)
    )
    assert first.outcome != SOLVED
    assert first.iterations < MAX_ITERATIONS / 4
    assert (first.gap, first.iterations) == (second.gap, second.iterations)


@pytest.mark.skipif(sys.platform == "win32", reason="it sends itself a signal")
def test_ctrl_c_reaches_into_a_kernel():
    array = SpatialArray.circle(64, 20.0)
    manifold = manifold_over(array.region(), array.points, np.geomspace(0.1, 1, 4000))
    form, places = np.ones((4000, 6, 128)), np.zeros(10**7)
    sample_beam(manifold, form, places[:1], places[:1])
    threading.Timer(0.2, os.kill, (os.getpid(), signal.SIGINT)).start()
    with pytest.raises(KeyboardInterrupt):
        sample_beam(manifold, form, places, places)  # an hour's work
