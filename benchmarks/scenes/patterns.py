"""Arrays whose elements are not ideal, what they hear, and a check of the solver in plain NumPy."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import ndimage, special
from scipy.fft import irfft, rfft, rfftfreq
from scipy.signal import fftconvolve

from benchmarks.scenes import acoustics, stations
from benchmarks.scenes.acoustics import SPEED_M_S, Room
from benchmarks.scenes.noise import noise
from benchmarks.scenes.wide import Solve
from pipeline.array import harmonics
from pipeline.array.directions import unit_vectors
from pipeline.array.elements import b_format, coupling, with_elements
from pipeline.array.patterned import PatternedArray
from pipeline.array.region import Region
from pipeline.array.spatial import SpatialArray, array_of
from pipeline.array.sweep import Sweep, fit_sweep
from pipeline.kernels.manifold import unpacked
from pipeline.types import Complex, Real

RATE_HZ = 16_000
ANTENNAS = ("dipole", "whip", "cardioid", "line", "two-angles", "measured")
MICROPHONES = ("cardioid", "sphere", "ambix", "fuma")
TETRAHEDRON = np.array([(1, 1, 1), (1, -1, -1), (-1, 1, -1), (-1, -1, 1)]) / np.sqrt(3)

_DENSE, _PEAKS, _ZOOMS = 4, 24, 10  # samples to a period of the last harmonic; and refinements
_FINER = 16  # steps of delay in a sample


class Antennas(NamedTuple):
    """Positions are in wavelengths."""

    array: PatternedArray  # as the product is told of it
    truth: Callable[[Real], Complex]  # from unit vectors (K, 3) to responses (M, K)

    def directions(self, rng: np.random.Generator, count: int, apart_deg: float = 50) -> Real:
        """(K, 3), clear of a line's ends and of a plane's horizon."""
        region = self.array.region()
        widest_deg, rises = (180 if region.periodic else 55), region.axes == 2
        while True:
            angles_deg = np.sort(rng.uniform(-widest_deg, widest_deg, count))
            if count < 2 or np.diff([*angles_deg, angles_deg[0] + 360]).min() > apart_deg:
                return unit_vectors(angles_deg, rises * rng.uniform(25, 55, count))

    def responses(self, vectors: Real) -> Complex:
        """Of unit mean square, so that a source's SNR is that of the mean element."""
        responses = self.truth(vectors)
        return responses / np.sqrt((np.abs(responses) ** 2).mean(axis=0))


def antennas(rng: np.random.Generator, kind: str) -> Antennas:
    """Five to nine, 0.2 to 0.45 wavelengths apart."""
    count, gap = int(rng.choice([5, 5, 7, 9])), rng.uniform(0.2, 0.45)
    if kind == "measured":
        return _swept(rng, stations.circle(count, gap))
    points = stations.line(range(count), gap) if kind == "line" else stations.circle(count, gap)
    elements = kind if kind in ("dipole", "whip", "cardioid") else "dipole"
    array = with_elements(array_of(points, None, None if kind == "two-angles" else 0), elements)
    return Antennas(array, lambda vectors: array.responses(vectors, np.ones(1))[0])


def _swept(rng: np.random.Generator, points: Real) -> Antennas:
    """Patches that face roughly outward, couple, and stand near a post; measured every 5°."""
    count, radius = len(points), np.linalg.norm(points[0])
    facing = unit_vectors(360 * np.arange(count) / count + rng.normal(0, 10, count))
    post = (radius + rng.uniform(0.3, 0.8)) * unit_vectors(rng.uniform(-180, 180))
    ways, depth = np.linalg.norm(points - post, axis=1, keepdims=True), rng.uniform(0.5, 1.5)
    mixing = np.exp(2j * np.pi * rng.random((count, 1))) * coupling(points, "whip")

    def truth(vectors: Real) -> Complex:
        direct = np.exp(depth * (facing @ vectors.T - 1) + 2j * np.pi * points @ vectors.T)
        return mixing @ (direct + 0.06 * np.exp(2j * np.pi * (post @ vectors.T - ways)) / ways)

    vectors = unit_vectors(np.arange(0.0, 360, 5))
    seen = (truth(vectors) + 1e-4 * noise(rng, count, 72)) * np.exp(2j * np.pi * rng.random(72))
    sweep = Sweep(vectors, np.ones(1), seen.T[:, None], np.ones((72, 1)))
    return Antennas(fit_sweep(sweep, points, None).array, truth)


def microphones(rng: np.random.Generator, kind: str) -> PatternedArray:
    """A tetrahedron, a ring of six or eight, or a cube."""
    if kind in ("ambix", "fuma"):
        return b_format(kind)
    ring = stations.circle(int(rng.choice([6, 8])), 1.0)
    shapes = TETRAHEDRON, ring / np.linalg.norm(ring[0]), np.vstack([TETRAHEDRON, -TETRAHEDRON])
    radius_m = rng.uniform(0.012, 0.04) if kind == "cardioid" else rng.uniform(0.03, 0.06)
    points = radius_m * shapes[rng.integers(3)]
    return with_elements(SpatialArray(tuple(points.tolist()), SPEED_M_S), kind)


def ball_terms(sizes: Real, order: int) -> Complex:
    """(order + 1, F): each degree of a plane wave and of what a rigid ball scatters, on its
    surface. `sizes` are 2π·radius/λ."""
    degrees = np.arange(order + 1)[:, None]
    j, dj = (special.spherical_jn(degrees, sizes, slope) for slope in (False, True))
    y, dy = (special.spherical_yn(degrees, sizes, slope) for slope in (False, True))
    return (2 * degrees + 1) * 1j**degrees * (j - dj * ((j - 1j * y) / (dj - 1j * dy)))


def heard(sound: Real, place_m: Real, array: PatternedArray, room: Room | None = None) -> Real:
    """(N, M): a source at `place_m`, as these `microphones` hear it."""
    if array.elements == "cardioid":
        return acoustics.heard(sound, place_m, array.points, RATE_HZ, room, pattern=0.5)
    images_m, gains = acoustics.images(place_m, room) if room else (place_m[None], np.ones(1))
    ranges_m, range_m, length = np.linalg.norm(images_m, axis=1), np.linalg.norm(place_m), 4096
    steps = np.rint(((ranges_m - range_m) / SPEED_M_S * RATE_HZ + 64) * _FINER).astype(int)
    ways, hertz = images_m / ranges_m[:, None], rfftfreq(length, 1 / RATE_HZ)

    def arrivals(sizes: Real) -> Complex:
        train = np.bincount(steps, sizes * gains * range_m / ranges_m, _FINER * length)
        return rfft(train[: _FINER * length])[: len(hertz)]

    if array.elements == "sphere":
        radius_m = np.linalg.norm(array.points[0])
        sizes = np.maximum(2 * np.pi * hertz * radius_m / SPEED_M_S, 0.01)
        terms = ball_terms(sizes, int(sizes[-1]) + 5)
        spectra = [
            sum(term * arrivals(special.eval_legendre(n, cosines)) for n, term in enumerate(terms))
            for cosines in array.points @ ways.T / radius_m
        ]
    else:
        w, (right, ahead, up) = np.ones(len(ways)), ways.T
        order = (
            (w, -right, up, ahead) if array.elements == "ambix" else (w / 2**0.5, ahead, -right, up)
        )
        spectra = list(map(arrivals, order))
    responses = irfft(np.transpose(spectra), length, axis=0)
    return fftconvolve(sound[:, None], responses, axes=0)[64:][: len(sound)]


def ambient(rng: np.random.Generator, length: int, array: PatternedArray) -> Real:
    """Noise from the whole sphere, of unit mean power."""
    steps = np.arange(400)
    ways = unit_vectors(137.508 * steps, np.degrees(np.arcsin((steps + 0.5) / 200 - 1)))
    waves = array.responses(ways, np.linspace(0, RATE_HZ / 2, 129) / SPEED_M_S)
    powers, modes = np.linalg.eigh(waves @ waves.conj().mT)
    roots = (modes * np.sqrt(powers.clip(0))[:, None]) @ modes.conj().mT
    spectra = rfft(acoustics.rush(rng, (length, array.sensors), RATE_HZ), axis=0)
    nearest = np.linspace(0, 128, len(spectra)).round().astype(int)
    samples = irfft(np.einsum("fmn,fn->fm", roots[nearest], spectra), length, axis=0)
    return samples / samples.std()


def independent_gap(solve: Solve) -> float:
    """The objective's relative distance from a lower bound, or the residual's excess over η.

    Only the series and the atoms are taken from the product. The amplitudes, the dual variable and
    its highest beam are all formed again here.
    """
    manifold, rows, (eta, mu, _), found = solve
    directions, powers, tau = found.atoms
    if not len(powers) and not mu:
        return max(float(np.linalg.norm(rows)) / eta - 1, 0.0)
    region = Region(np.eye(3), manifold.shape == 1, *manifold[7:9], manifold.near, manifold.far)
    nearest = np.abs(manifold.wavenumbers[:, None] - manifold.series_bins[:, 0]).argmin(axis=1)
    series = (
        unpacked(manifold.series).coefficients[nearest].view(complex) * manifold.gains
    )  # (B, terms, M)
    order = int(manifold.series_bins[:, 1].max())

    def harmonics_of(vectors: Real) -> Real:
        if region.axes == 2:
            return harmonics.spherical(vectors, order)
        return harmonics.circular(np.arctan2(vectors[:, 0], vectors[:, 1]), order)

    own = harmonics_of(region.vectors(directions))
    atoms = own @ series
    gram = atoms.conj() @ atoms.mT + np.diag(tau / powers)
    amplitudes = np.linalg.solve(gram, atoms.conj() @ rows.mT)
    residual = rows - amplitudes.mT @ atoms
    beams = np.concatenate(list(series.conj() @ residual.mT), axis=1)
    form = (beams @ beams.conj().T).real

    def heights(values: Real) -> Real:
        return ((values @ form) * values).sum(axis=1)

    scanned = _dense_maximum(region.on_sphere(), order, lambda each: heights(harmonics_of(each)))
    root, size = np.sqrt(heights(own).max(initial=scanned)), np.linalg.norm(residual)
    objective, along = np.linalg.norm(amplitudes, axis=(0, 2)).sum(), np.vdot(residual, rows).real
    if mu:
        size = np.hypot(size, eta)
        return float(1 - (along + eta**2) / max(root, size / mu) / (objective + mu * size))
    return float(max(1 - (along - eta * size) / root / objective, size / eta - 1))


def _dense_maximum(region: Region, order: int, heights: Callable[[Real], Real]) -> float:
    """The highest value in the region, from a dense grid and finer ones about its peaks."""
    step = np.pi / (_DENSE * max(order, 8))
    lattice = region.lattice(step)
    values = heights(region.vectors(lattice.ravel())).reshape(lattice.shape)
    tops = values == ndimage.maximum_filter(values, 3)
    centres = region.vectors(lattice[tops][np.argsort(-values[tops])[:_PEAKS]])
    offsets = np.mgrid[-3:4, -3:4].reshape(2, -1).T / 2
    for _ in range(_ZOOMS):
        places = region.places(
            centres[:, None] + step * offsets @ np.linalg.svd(centres[:, None])[2][:, 1:]
        )
        azimuths = places.real.clip(region.low, region.high)
        near = region.vectors(azimuths + 1j * places.imag.clip(region.near, region.far))
        values = heights(near.reshape(-1, 3)).reshape(places.shape)
        centres, step = near[np.arange(len(near)), values.argmax(axis=1)], step / 2.5
    return float(values.max())
