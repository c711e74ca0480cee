"""Wideband sound on arrays of up to 100 wavelengths, and a check of the solver in plain NumPy."""

import importlib.util
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np
from scipy import fft, ndimage

from pipeline import SpatialArray, StreamSpec
from pipeline.array.directions import unit_vectors
from pipeline.array.region import Region
from pipeline.estimation.estimator import Estimator
from pipeline.estimation.search import AtomSearch
from pipeline.front.windower import Windower
from pipeline.kernels.manifold import Manifold
from pipeline.solvers.newton.path import Solution
from pipeline.solvers.newton.step import Goal, Step
from pipeline.types import Block, Complex, Estimate, Real, SolverReport, Window

SPEED_M_S = 343.0
# The layouts that acoustic cameras have, and the sparse ones of sea and ground, with their sizes.
LAYOUTS = {
    "sunflower": (32, 64),
    "arms": (32, 56, 64, 90),
    "ring": (32, 48),
    "oval": (38, 90),
    "dish": (56, 84),
    "grid": (16,),
    "scattered": (6, 9, 13),
    "solid": (4, 5, 8),
}

_DENSE = 3  # samples to the shortest period of the dual polynomial
_BATCH = 2**14  # directions × sensors
_PEAKS, _ZOOMS = 60, 9


class Scene(NamedTuple):
    label: str
    spec: StreamSpec
    samples: Real
    sources: Real  # (K, 3)


class Solve(NamedTuple):
    """A problem as the solver was given it, and its answer."""

    manifold: Manifold
    rows: Complex
    goal: Goal
    found: Solution


def layout(rng: np.random.Generator, name: str, sensors: int) -> Real:
    """Points (M, 3) whose greatest distance is 1."""
    k = np.arange(sensors)
    radii, turns_deg = np.sqrt((k + 0.5) / sensors), 137.508 * k
    if name in ("arms", "dish"):  # logarithmic spirals, so the middle is crowded
        arms = 7 if sensors % 7 == 0 else 8 if sensors % 8 == 0 else 9
        radii = 0.1 ** (1 - (k // arms + 1) * arms / sensors)
        turns_deg = 360 * k / arms + 70 * np.log(radii)
    elif name == "ring":
        radii, turns_deg = np.ones(sensors), 360 * k / sensors
    points = radii[:, None] * unit_vectors(turns_deg)
    if name == "oval":
        points[:, 1] *= 0.45
    elif name == "dish":
        points[:, 2] = 0.38 * radii**2
    elif name == "grid":
        points = np.stack([k % 4, k // 4, 0 * k], axis=1).astype(float)
    elif name in ("scattered", "solid"):
        points = rng.normal(size=(sensors, 3)) * (1, 1, name == "solid")
    return points / np.linalg.norm(points[:, None] - points, axis=-1).max()


def acoular_arrays() -> list[Real]:
    """The points (M, 3) of each geometry that comes with Acoular, if that is installed."""
    if (package := importlib.util.find_spec("acoular")) is None:
        return []
    files = sorted((Path(str(package.origin)).parent / "xml").glob("*.xml"))
    tables = [
        [[float(mic.attrib[axis]) for axis in "xyz"] for mic in root.iter("pos")]
        for root in (ElementTree.parse(file).getroot() for file in files)
        if root.tag == "MicArray"
    ]
    return [np.array(table) for table in tables]


def sound(rng: np.random.Generator, length: int, rate_hz: float, low: float, high: float) -> Real:
    """Of unit power: steady hiss, bursts of it, a harmonic whine, sweeps or clicks."""
    t, kind = np.arange(length) / rate_hz, rng.choice(5, p=(0.4, 0.2, 0.15, 0.15, 0.1))
    if rng.random() < 0.5:
        low, high = np.sort(rng.uniform(low, high, 2)) * (0.8, 1.0)
    wave, beat = rng.normal(size=length), (t / rng.uniform(0.15, 0.4) + rng.random()) % 1
    if kind == 1:
        wave *= np.sin(np.pi * beat) ** 4
    elif kind == 2:
        pitch_hz = (high - low) / rng.uniform(2, 20)
        wave = 0.01 * wave + (np.diff(t * pitch_hz // 1, prepend=0) > 0)
    elif kind == 3:
        wave = np.cos(2 * np.pi * np.cumsum(low + (high - low) * beat) / rate_hz)
    elif kind == 4:
        wave *= np.exp(-beat * 300)
    hertz = fft.rfftfreq(length, 1 / rate_hz)
    wave = fft.irfft(fft.rfft(wave) * ((low <= hertz) & (hertz <= high)), length)
    return wave / wave.std()


def heard(wave: Real, lengths_m: Real, rate_hz: float) -> Real:
    """(samples, M): `wave` after paths of these lengths (M,)."""
    cycles = np.outer(fft.rfftfreq(len(wave), 1 / rate_hz), lengths_m / SPEED_M_S) % 1
    phases = (2 * np.pi * cycles).astype(np.float32)
    turn = np.cos(phases) - 1j * np.sin(phases)
    return fft.irfft(fft.rfft(wave).astype(np.complex64)[:, None] * turn, len(wave), axis=0)


def random_scene(
    rng: np.random.Generator,
    windows: int,
    points: Real | None = None,
    wavelengths: float | None = None,
    octaves: float | None = None,
) -> Scene:
    """Up to three sources from −5 to 40 dB, some near or with an echo, on imperfect microphones.

    `points` (M, 3) in metres, the `wavelengths` across them and the band's `octaves` are drawn
    unless given.
    """
    name, width = "given", wavelengths or float(np.exp(rng.uniform(np.log(3), np.log(100))))
    if points is None:
        name = str(rng.choice(list(LAYOUTS)))
        points = layout(rng, name, int(rng.choice(LAYOUTS[name])))
        points *= width * SPEED_M_S / rng.uniform(4e3, 16e3)
    array = SpatialArray(tuple(points.tolist()), SPEED_M_S)
    high_hz = width * SPEED_M_S / array.aperture
    rate_hz, band = (
        2.4 * high_hz,
        (high_hz / (2**octaves if octaves else rng.uniform(3, 25)), high_hz),
    )
    spec = StreamSpec(array, sample_rate_hz=rate_hz, real=True, band_hz=band)
    length = fft.next_fast_len(spec.plan.window_samples + (windows - 1) * spec.plan.hop_samples)

    count, level_db = rng.choice(4, p=(0.1, 0.4, 0.3, 0.2)), rng.uniform(0, 40)
    sources = unit_vectors(rng.uniform(-180, 180, count), rng.uniform(10, 85, count))
    samples = rng.standard_normal((length, len(points)), np.float32)
    errors_m = rng.choice([0, 0.01]) * SPEED_M_S / high_hz * rng.normal(size=len(points))
    gains = 1 + rng.choice([0, 0.05]) * rng.normal(size=len(points))
    for source in sources:
        wave = sound(rng, length, rate_hz, *band) * 10 ** ((level_db - rng.uniform(0, 5)) / 20)
        # In units of D²/λ, of which 2 is the usual bound of the far field.
        range_m = array.aperture * max(width * rng.choice([0.25, 2, 1e3]), 3)
        paths = [(source, 0.0, 1.0)]
        if rng.random() < 0.3:
            echo = unit_vectors(rng.uniform(-180, 180), rng.uniform(0, 60))
            paths.append((echo, rng.uniform(0.2, 3), rng.uniform(0.2, 0.6)))
        for way, later_m, gain in paths:
            lengths_m = np.linalg.norm(range_m * way - points, axis=1) - range_m + later_m
            samples += gain * gains * heard(wave, lengths_m + errors_m, rate_hz)
    label = f"{name} of {len(points)}, {width:.0f} wavelengths, {count} at {level_db:.0f} dB"
    return Scene(label, spec, samples, sources)


def windows_of(scene: Scene) -> Iterator[Window]:
    windower, step = Windower(scene.spec), scene.spec.plan.hop_samples
    for start in range(0, len(scene.samples), step):
        yield from windower.push(Block(start, scene.samples[start : start + step]))


def solved_windows(scene: Scene) -> Iterator[tuple[Estimate, Solve]]:
    """Each window's estimate, and the solve that its report speaks of."""
    solves = []

    class Watched(AtomSearch):
        def minimise(
            self, manifold: Manifold, rows: Complex, goal: Goal, warm: Step
        ) -> tuple[Solution, SolverReport]:
            found, report = super().minimise(manifold, rows, goal, warm)
            solves.append(Solve(manifold, rows, goal, found))
            return found, report

    estimator = Estimator(scene.spec, search=Watched)
    for window in windows_of(scene):
        yield estimator.estimate(window), solves[-1]


def _region(manifold: Manifold) -> Region:
    flat = not manifold.positions[2].any()
    return Region(np.eye(3), flat, manifold.low, manifold.high, manifold.near, manifold.far)


def _heights(manifold: Manifold, dual: Complex, vectors: Real, kind: type = np.float64) -> Real:
    """Σ_b ‖a_b(d)ᴴ·V_b‖² at `vectors` (..., 3)."""
    flat, heights = vectors.reshape(-1, 3), np.zeros(vectors[..., 0].size)
    forms = np.block([[dual.real, dual.imag], [dual.imag, -dual.real]]).astype(kind)
    sensors = dual.shape[2]
    for first in range(0, len(flat), batch := _BATCH // sensors):
        lengths = (flat[first : first + batch] @ manifold.positions).T.astype(kind, order="C")
        parts, powers = np.empty((2 * sensors, lengths.shape[1]), kind), 0.0
        for kappa, form in zip(manifold.wavenumbers.tolist(), forms, strict=True):
            phases = np.multiply(kappa, lengths, out=parts[sensors:])
            np.cos(phases, out=parts[:sensors])
            np.sin(phases, out=phases)
            powers += np.square(form @ parts)
        heights[first : first + batch] = np.sum(powers, axis=0)
    return heights.reshape(vectors.shape[:-1])


def _dense_scan(manifold: Manifold, dual: Complex, step: float) -> tuple[Real, Real]:
    """A grid of directions (rows, columns, 3) and their heights. A plane's phases separate."""
    region = _region(manifold)
    if not region.disc:
        vectors = region.vectors(region.lattice(step))
        return vectors, _heights(manifold, dual, vectors, np.float32)
    axis = np.arange(-1, 1 + step, step)
    heights = np.zeros((len(axis), len(axis)))
    for kappa, rows in zip(manifold.wavenumbers, dual, strict=True):
        x, y = np.exp(-1j * kappa * manifold.positions[:2, :, None] * axis).astype(np.complex64)
        beams = (x.T * rows[:, None].astype(np.complex64)) @ y
        heights += (beams.real**2 + beams.imag**2).sum(axis=0)
    vectors = np.stack([*np.meshgrid(axis, axis, indexing="ij"), 0 * heights], axis=-1)
    return vectors, np.where(np.linalg.norm(vectors, axis=-1) < 1 + step, heights, 0.0)


def dense_maximum(manifold: Manifold, dual: Complex) -> float:
    """The highest Σ_b ‖a_b(d)ᴴ·V_b‖² of all directions, from a dense grid and finer ones."""
    region = _region(manifold)
    step = 1 / (_DENSE * max(manifold.wavenumbers.max() * manifold.lags[-1] / (2 * np.pi), 10.0))
    vectors, heights = _dense_scan(manifold, dual, step)
    tops = heights == ndimage.maximum_filter(heights, 3)
    centres = vectors[tops][np.argsort(-heights[tops])[:_PEAKS]]
    offsets, margin = np.mgrid[-2:3, -2:3].reshape(2, -1).T / 2, np.ptp(heights)
    for _ in range(_ZOOMS):
        # The plane's own axes, or two that are tangent to the sphere.
        axes = np.eye(3)[None, :2] if region.disc else np.linalg.svd(centres[:, None])[2][:, 1:]
        places = region.places(centres[:, None] + step * offsets @ axes)
        near = region.vectors(places.real + 1j * places.imag.clip(region.near, region.far))
        values = _heights(manifold, dual, near)
        step, margin = step / 2.5, margin / 6
        centres = near[np.arange(len(near)), values.argmax(axis=1)]
        centres = centres[values.max(axis=1) >= values.max() - margin]
    return float(values.max())


def independent_gap(solve: Solve) -> float:
    """The relative distance of ‖X‖_A + μ·√(‖Y − X‖² + η²) from a lower bound on its least value.

    Only the atoms are taken from the solver. The amplitudes, the dual variable and its bound are
    all formed again here.
    """
    manifold, rows, (eta, mu, _), found = solve
    directions, powers, tau = found.atoms
    vectors = _region(manifold).vectors(directions)
    atoms = np.exp(1j * manifold.wavenumbers[:, None, None] * (vectors @ manifold.positions))
    gram = atoms.conj() @ atoms.mT + np.diag(tau / powers)
    amplitudes = np.linalg.solve(gram, atoms.conj() @ rows.mT)
    residual = rows - amplitudes.mT @ atoms
    size = np.hypot(np.linalg.norm(residual), eta)
    objective = np.linalg.norm(amplitudes, axis=(0, 2)).sum() + mu * size
    highest = _heights(manifold, residual, vectors).max(initial=dense_maximum(manifold, residual))
    bound = (np.vdot(residual, rows).real + eta**2) / max(np.sqrt(highest), size / mu)
    return float(1 - bound / objective)
