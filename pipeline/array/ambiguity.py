"""Two directions of a region that an array cannot tell apart at one frequency.

Their responses differ by the phases 2π·r_m·(d₁ − d₂). So they are alike if the difference is a
grating lobe, at which all these phases agree, or if they are mirror images in a plane array.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from pipeline.array.patterned import PatternedArray
from pipeline.array.region import Region, one_side, principal_axes
from pipeline.types import Complex, Indices, Real

# The squared correlation of two responses that differ by 13° rms, as cheap receivers' channels do.
_ALIKE = 0.95
# The longest lobe that counts. One of 2 joins only the two endfires of a half-wavelength grid.
_LONGEST_LOBE = 1.98
_LEAST_MIRRORED = math.sin(math.radians(10))  # a source nearer the plane is close to its image
_MOST_TRIALS, _MOST_LOBES, _MOST_STARTS = 4096, 24, 64
_FINEST_STEP = 0.02  # radians, of a lattice in two angles
_MOST_COMPARED, _MOST_BINS = 1200, 8  # directions and bins, of a response
_FAR_APART = math.cos(math.radians(20))
_DIP = 2.0  # times what two directions differ by, that each differs from the one halfway


def ambiguous_pair(points: Real, region: Region) -> tuple[Real, Real] | None:
    """Two such unit vectors, if there are any. `points` (M, 3) are in wavelengths."""
    extents, axes = principal_axes(points)
    normal = one_side(points)
    step = min(0.02 / extents[0], 0.05)
    ring = region.axes == 1
    firsts = region.vectors(region.lattice(step / 4 if ring else max(step, _FINEST_STEP)).ravel())
    for first, second in _pairs(points, region, firsts, axes, normal):
        if abs(np.exp(2j * np.pi * points @ (first - second)).mean()) ** 2 > _ALIKE:
            return first, second
    return None


def looks_alike(
    array: PatternedArray, live: Indices, wavenumbers: Real
) -> tuple[Real, Real] | None:
    """Two such unit vectors for any response, over all its bins (B,) and these channels.

    They are alike, and yet the way between them is not. It compares every pair of a lattice.
    """
    some, region = (
        wavenumbers[:: -(-len(wavenumbers) // _MOST_BINS)],
        array.region(wavenumbers.max()),
    )
    fewest = (region.size / _MOST_COMPARED) ** (1 / region.axes)
    sphere = region.on_sphere()
    vectors = sphere.vectors(sphere.lattice(max(fewest, _FINEST_STEP)).ravel())

    def atoms_at(these: Real) -> Complex:
        atoms = array.responses(these, some)[:, live]
        return (atoms / (np.linalg.norm(atoms, axis=1, keepdims=True) + 1e-300)).astype("c8")

    atoms = atoms_at(vectors)
    alike = sum(np.abs(each.conj().T @ each) ** 2 for each in atoms) / np.float32(len(some))
    first, second = np.nonzero(np.triu((alike > _ALIKE) & (vectors @ vectors.T < _FAR_APART)))
    if not len(first):
        return None
    likest = np.argsort(-alike[first, second])[:_MOST_TRIALS]
    first, second = first[likest], second[likest]
    places = sphere.places(vectors)
    between = vectors[first] + vectors[second] + 1e-6 * sphere.vectors(places[first] + 1)
    halfway = atoms_at(_confined(sphere, between / np.linalg.norm(between, axis=1, keepdims=True)))
    on_the_way = (np.abs((atoms[..., first].conj() * halfway).sum(axis=1)) ** 2).mean(axis=0)
    dips = (1 - on_the_way) - _DIP * (1 - alike[first, second])
    if region.axes == 1 and not region.periodic:  # as on a line, whose two endfires may be alike
        dips[np.abs(places[first] - places[second]) > 2 * math.asin(_LONGEST_LOBE / 2) - 0.3] = 0
    best = dips.argmax()
    return (vectors[first[best]], vectors[second[best]]) if dips[best] > 1 - _ALIKE else None


def _pairs(
    points: Real, region: Region, firsts: Real, axes: Real, normal: Real | None
) -> Iterator[tuple[Real, Real]]:
    """For the mirror and for each lobe, the pair in the region that comes nearest to it."""
    if normal is not None and (heights := firsts @ normal).min() < -_LEAST_MIRRORED:
        behind = firsts[heights < -_LEAST_MIRRORED]
        images = behind - 2 * np.outer(behind @ normal, normal)
        inside = _confined(region, images)
        best = np.linalg.norm(inside - images, axis=1).argmin()
        if np.linalg.norm(inside[best] - images[best]) < _LEAST_MIRRORED / 2:
            yield behind[best], inside[best]
    if region.axes == 1:  # differences of directions at one elevation are level
        extents, axes = principal_axes(points * (1, 1, 0))
        seen = axes[:2] if extents[1] > 1e-3 * extents[0] else axes[:1]
    else:
        seen = axes if normal is None else axes[:2]
    for lobe in _lobes(points @ seen.T):
        wanted = firsts @ seen.T - lobe
        seconds = wanted @ seen
        if region.axes == 1:
            seconds[:, 2] = firsts[:, 2]
        if normal is not None and len(seen) < 3 - (region.axes == 1):  # what is unseen is free
            rest = np.sqrt(np.maximum(1 - (seconds**2).sum(axis=1), 0.0))
            seconds += np.outer(rest, normal)
        seconds = _confined(region, seconds / (np.linalg.norm(seconds, axis=1)[:, None] + 1e-12))
        misses = np.linalg.norm(seconds @ seen.T - wanted, axis=1)
        best = (misses + 1e-3 * np.linalg.norm(wanted + lobe / 2, axis=1)).argmin()  # or central
        if misses[best] < np.linalg.norm(lobe) / 4:
            yield firsts[best], seconds[best]


def _confined(region: Region, vectors: Real) -> Real:
    places = region.places(vectors)
    azimuths = places.real.clip(region.low, region.high)
    return region.vectors(azimuths + 1j * places.imag.clip(region.near, region.far))


def _lobes(places: Real) -> Real:
    """The grating lobes (K, n) of elements at `places` (M, n), shortest first.

    A lobe turns every baseline by nearly whole cycles. So n short baselines give all that it can
    be, and a least-squares fit to every element's phase refines each.
    """
    baselines, centred = _short_baselines(places), places - places.mean(axis=0)
    most = np.minimum(2 * np.linalg.norm(baselines, axis=1) + 0.5, 20).astype(int)
    cycles = np.array(list(itertools.product(*(range(-n, n + 1) for n in most))))
    trials = np.linalg.solve(baselines, cycles[len(cycles) // 2 + 1 :].T).T  # one of each ± pair
    trials = trials[np.linalg.norm(trials, axis=1).argsort()[:_MOST_TRIALS]]
    for _ in range(3):
        phasors = np.exp(2j * np.pi * trials @ centred.T)
        beams = phasors.mean(axis=1, keepdims=True)
        trials = trials - np.angle(phasors * beams.conj()) @ np.linalg.pinv(centred).T / math.tau
    found = (np.abs(beams[:, 0]) ** 2 > _ALIKE) & (np.linalg.norm(trials, axis=1) < _LONGEST_LOBE)
    beyond_main_lobe = np.abs(trials @ baselines.T).max(axis=1) > 0.5
    return trials[found & beyond_main_lobe][:_MOST_LOBES]


def _short_baselines(places: Real) -> Real:
    """n differences of `places` (M, n), each short and far from the span of those before."""
    differences = (places[:_MOST_STARTS, None] - places).reshape(-1, places.shape[1])
    squares, rest, chosen = (differences**2).sum(axis=1), differences, []
    for _ in range(places.shape[1]):
        lengths = np.linalg.norm(rest, axis=1)
        best = (lengths / (squares + 1e-4 * squares.max())).argmax()
        chosen.append(differences[best])
        rest = rest - np.outer(rest @ rest[best], rest[best]) / lengths[best] ** 2
    return np.array(chosen)
