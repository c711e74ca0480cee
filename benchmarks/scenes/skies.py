"""Varied arrays that are not a line, windows for them, and a check of the solver in plain NumPy."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from benchmarks.scenes.noise import noise
from pipeline.array.region import Region
from pipeline.array.spatial import SpatialArray
from pipeline.kernels.manifold import Manifold, manifold_over
from pipeline.solvers.newton.path import MAX_ITERATIONS, SOLVED, Solution, minimise
from pipeline.solvers.newton.step import Goal
from pipeline.solvers.problem import COLD
from pipeline.types import Complex, Real

TOL = 1e-6
Solved = tuple[SpatialArray, Complex, float, Solution]  # with its rows and η
SHAPES = ("circle", "level", "upright", "tilted", "thin", "solid")

_DENSE = 12  # samples to the shortest period of the dual polynomial
_ZOOMS = 9


class Sky(NamedTuple):
    """One array and scene. Positions are in wavelengths."""

    shape: str
    array: SpatialArray
    sources: Real  # (K, 3)
    amplitudes: Real  # (K,), over noise of unit variance
    gains: Complex  # (M,): the array's errors
    snapshots: int
    coherent: bool

    @property
    def region(self) -> Region:
        return self.array.region()

    @property
    def manifold(self) -> Manifold:
        return manifold_over(self.region, self.array.points, [1.0])

    def window(self, rng: np.random.Generator) -> tuple[Complex, float]:
        """Rows (r, M) of unit norm with the covariance of fresh snapshots, and the paper's η.

        The array's errors count as noise, since no plane waves can explain them.
        """
        signals = noise(rng, 1 if self.coherent else len(self.sources), self.snapshots)
        clean = atoms(self.array.points, self.sources) @ (self.amplitudes[:, None] * signals)
        y = self.gains[:, None] * clean + noise(rng, *clean.shape)
        eta = np.linalg.norm(y - clean) * np.sqrt(1 + 2 / np.sqrt(y.size))
        norm = np.linalg.norm(y)
        return np.ascontiguousarray(np.linalg.qr(y.T / norm, mode="r")), float(eta / norm)


def atoms(points: Real, vectors: Real) -> Complex:
    """Shape (M, K)."""
    return np.exp(2j * np.pi * points @ vectors.T)


def random_array(rng: np.random.Generator, shape: str, most_sensors: int = 24) -> SpatialArray:
    """From 4 elements up, 0.2 to 0.7 wavelengths apart. Its elevation is free, fixed or a range."""
    sensors, pitch = int(rng.integers(4, most_sensors + 1)), rng.uniform(0.2, 0.7)
    points = rng.uniform(-0.5, 0.5, (sensors, 3)) * pitch * np.sqrt(sensors)
    if shape == "circle":
        points = SpatialArray.circle(sensors, pitch * sensors / (2 * np.pi)).points
    elif shape == "upright":
        across = int(rng.integers(2, sensors // 2 + 1))
        points = pitch * np.array([(m % across, 0, m // across) for m in range(sensors)])
    elif shape == "tilted":
        points = points * (1, 1, 0) @ np.linalg.qr(rng.normal(size=(3, 3)))[0]
    elif shape != "solid":
        points[:, 2] *= 0.01 * (shape == "thin")
    low = float(rng.uniform(-40, 40))
    choices = None, None, (0.0, 0.0), (low, low), (low, low + rng.uniform(5, 50))
    return SpatialArray(tuple(points.tolist()), None, choices[rng.integers(len(choices))])


def random_sky(rng: np.random.Generator, most_sensors: int = 24) -> Sky:
    """Up to five sources from −5 to 40 dB. Some are close, or on the region's edge, or overhead."""
    shape = str(rng.choice(SHAPES))
    array = random_array(rng, shape, most_sensors)
    region, count = array.region(), int(rng.integers(1, min(array.sensors // 2, 5) + 1))
    shares = rng.uniform(-0.2, 1.2, count).clip(0, 1)
    places = rng.uniform(region.low, region.high, count) + 1j * (
        region.near + shares * (region.far - region.near)
    )
    if rng.random() < 0.3:
        places[-1] = places[0] + rng.uniform(0.01, 0.2)
    amplitudes = 10 ** ((rng.uniform(0, 40) - rng.uniform(0, 5, count)) / 20)
    gains = 1 + rng.choice([0, 0, 0.02, 0.1]) * noise(rng, array.sensors)
    snapshots = int(rng.choice([1, 2, 8, 64, 512]))
    return Sky(
        shape, array, region.vectors(places), amplitudes, gains, snapshots, rng.random() < 0.3
    )


def dense_maximum(array: SpatialArray, dual: Complex) -> float:
    """The highest ‖aᴴV‖² in the region, for V as rows (r, M), from a dense grid and finer ones."""
    region, points = array.region(), array.points - array.points.mean(axis=0)

    def heights(places: Complex) -> Real:
        beams = dual.conj() @ atoms(points, region.vectors(places.ravel()))
        return (np.abs(beams) ** 2).sum(axis=0).reshape(places.shape)

    step = 1 / (_DENSE * max(array.aperture, 1.0))
    lattice = region.lattice(step)
    values = heights(lattice)
    padded = np.pad(values, 1, constant_values=-1.0)
    around = np.lib.stride_tricks.sliding_window_view(padded, (3, 3)).max(axis=(2, 3))
    centres = lattice[(values >= around) & (values > values.max() - 0.2 * np.ptp(values))]
    offsets = np.arange(-3, 4) + 1j * np.arange(-3, 4)[: 7 if region.axes == 2 else 1, None]
    for _ in range(_ZOOMS):
        step /= 2.5
        near = centres[:, None] + step * offsets.ravel()
        azimuths = near.real if region.periodic else near.real.clip(region.low, region.high)
        near = azimuths + 1j * near.imag.clip(region.near, region.far)
        centres = near[np.arange(len(near)), heights(near).argmax(axis=1)]
    return float(heights(centres).max(initial=values.max()))


def checked(array: SpatialArray, rows: Complex, eta: float, found: Solution) -> tuple[float, float]:
    """The objective, and its relative distance from the optimum or excess over η, if greater.

    Only the atoms are taken from the solver. The amplitudes, the dual variable and its bound are
    all formed again here.
    """
    directions, powers, tau = found.atoms
    if len(powers) == 0:
        return 0.0, max(float(np.linalg.norm(rows)) / eta - 1, 0.0)
    region, points = array.region(), array.points - array.points.mean(axis=0)
    inside = (region.near <= directions.imag) & (directions.imag <= region.far)
    inside &= (region.low <= directions.real) & (directions.real <= region.high)
    steering = atoms(points, region.vectors(directions))
    ridged = np.vstack([steering, np.diag(np.sqrt(tau / powers))])
    amplitudes = np.linalg.lstsq(ridged, np.pad(rows.T, ((0, len(powers)), (0, 0))))[0]
    residual = rows - (steering @ amplitudes).T
    objective, size = np.linalg.norm(amplitudes, axis=1).sum(), np.linalg.norm(residual)
    at_atoms = (np.abs(residual.conj() @ steering) ** 2).sum(axis=0).max()
    highest = max(dense_maximum(array, residual), at_atoms)  # a grid can miss a ridge's top
    bound = (np.vdot(residual, rows).real - eta * size) / np.sqrt(highest)
    above = 1 - bound / objective  # below counts half: the proof's margin can hide so much of it
    return float(objective), float(max(above, -above / 2, size / eta - 1, not inside.all()))


def on_a_grid(array: SpatialArray, rows: Complex, eta: float, near: Complex) -> float:
    """The optimum in CVXPY, with atoms on a grid that is finer about the directions `near`.

    Any grid's optimum is at least the gridless one, so those directions cannot flatter the solver.
    """
    import cvxpy

    region, step = array.region(), 1 / (4 * max(array.aperture, 1.0))
    offsets = np.add.outer(np.arange(-1.5, 2), 1j * np.arange(-1.5, 2) * (region.axes - 1))
    fine = np.add.outer(near, np.multiply.outer([step / 8, step / 200], offsets)).ravel()
    azimuths = fine.real if region.periodic else fine.real.clip(region.low, region.high)
    places = np.r_[
        region.lattice(step).ravel(), azimuths + 1j * fine.imag.clip(region.near, region.far)
    ]
    steering = atoms(array.points, region.vectors(np.unique(places)))
    amplitudes = cvxpy.Variable((steering.shape[1], len(rows)), complex=True)
    fits = cvxpy.norm(rows.T - steering @ amplitudes, "fro") <= eta
    problem = cvxpy.Problem(cvxpy.Minimize(cvxpy.sum(cvxpy.norm(amplitudes, 2, axis=1))), [fits])
    return float(problem.solve(solver="CLARABEL"))


def solved_windows(seed: int, count: int, most_sensors: int = 24) -> Iterator[Solved]:
    """A stream's windows: the first from a cold start, and each later one from the last."""
    rng = np.random.default_rng(seed)
    sky, warm = random_sky(rng, most_sensors), COLD
    for _ in range(count):
        rows, eta = sky.window(rng)
        found = minimise(sky.manifold, rows[None], Goal(eta, 0.0), warm, TOL, MAX_ITERATIONS)
        warm = found.atoms if found.outcome == SOLVED else COLD
        yield sky.array, rows, eta, found
