"""A coarse search for the sphere of which a plane wave may be a part.

Seen from the array's edge, a source at curvature c lies up to c·radius from where the centre sees
it. So each curvature is tried at the directions that are this near the plane wave's.
"""

import math

import numpy as np

from pipeline.estimation.ranging.spheres import Fit, Model, Spheres, fitted
from pipeline.estimation.wideband.field import phasors
from pipeline.kernels.manifold import Manifold
from pipeline.kernels.places import confine, girth
from pipeline.kernels.steering import paths
from pipeline.types import Complex, Real

_MOST_BINS, _WAVEFORMS = 24, 3  # that are searched, and of each bin
_SAG = 1.5  # radians at the array's edge, from one curvature to the next
_FEWEST_CURVATURES = 4
_MOST_TERMS = 2e7  # of one search, about 0.2 s. A larger one begins in the lower bins
_CHUNK = 2**19  # terms
_STRONG = 1.5  # times the ratio of the greatest eigenvalue of noise to the least
_FEWEST_DIMENSIONS = 3  # in fewer, some sphere fits any waveform
_IN_SPAN = 0.8  # of a sphere; errors of 1 dB and 15° leave 0.92


def sought(fit: Fit, seed: complex, most_curvature: float) -> Spheres:
    """The one sphere near `seed` that gathers most of what `fit` leaves."""
    return _search(fit.heard.model, *_left_by(fit), seed, 0.0, most_curvature)


def strong_waveforms(fit: Fit) -> Complex:
    """(M, r): the eigenvectors that stand out of what a narrowband `fit` leaves, whitened."""
    left, snapshots = fit.unexplained[0], fit.heard.worth[0] - len(fit.spheres.directions)
    dimensions = len(left) - len(fit.spheres.directions)
    values, vectors = np.linalg.eigh(left)
    if dimensions < _FEWEST_DIMENSIONS or snapshots < 1:
        return vectors[:, :0]
    values = values[-min(dimensions, math.ceil(snapshots)) :]
    noise = values[: (len(values) + 1) // 2].mean()
    edges = ((1 + (root := math.sqrt(dimensions / snapshots))) / max(abs(1 - root), 0.2)) ** 2
    return vectors[:, len(left) - int((values > _STRONG * edges * noise).sum()) :]


def sphere_among(fit: Fit, waveforms: Complex, most_curvature: float) -> Fit | None:
    """`fit` with one more sphere, from anywhere, if there is one in the span of `waveforms`."""
    heard, manifold = fit.heard, fit.heard.model.manifold
    middle = complex(manifold.low + manifold.high, manifold.near + manifold.far) / 2
    rows = heard.whitened(waveforms[np.newaxis]).conj().mT
    new = _search(heard.model, manifold.wavenumbers, rows, middle, math.pi, most_curvature)
    more = fitted(heard, fit.spheres.before(new))
    wave = fit.across(heard.whitened(more.waves[:, :, -1:]))[0]
    inside = np.linalg.norm(waveforms.conj().T @ wave) ** 2 > _IN_SPAN * np.linalg.norm(wave) ** 2
    return more if inside else None


def _search(
    model: Model,
    wavenumbers: Real,
    rows: Complex,
    seed: complex,
    doubt: float,
    most_curvature: float,
) -> Spheres:
    """The highest beam on `rows` (B, r, M), where the plane wave is within `doubt` of `seed`."""
    top, terms = wavenumbers.max(), rows[:, 0].size
    while True:
        beam, bend = _steps(model, top)
        count = max(math.ceil(most_curvature / bend), _FEWEST_CURVATURES)
        widest = min(doubt + most_curvature * model.radius, 1.6) / beam
        if terms * count * (2 * widest) ** model.manifold.axes < _MOST_TERMS:
            break
        top /= 1.4
    trials = [(c, doubt + c * model.radius) for c in np.linspace(0, most_curvature, count + 1)]
    while True:
        low = wavenumbers <= max(top, np.sort(wavenumbers)[: _MOST_BINS // 6].max())
        found = [
            _best(model, wavenumbers[low], rows[low], _around(model.manifold, seed, reach, beam), c)
            for c, reach in trials
        ]
        _, seed, curvature = max(found, key=lambda each: each[0])
        if top >= wavenumbers.max():
            return Spheres(np.array([seed]), np.array([curvature]))
        top = min(2 * top, wavenumbers.max())
        beam, bend = _steps(model, top)
        trials = [(max(curvature + n * bend, 0.0), 3 * beam) for n in range(-3, 4)]


def _steps(model: Model, wavenumber: float) -> tuple[float, float]:
    """Between the directions and between the curvatures of a search up to this wavenumber."""
    turn = wavenumber * model.radius
    return min(1.2 / turn, 0.3), 2 * _SAG / (turn * model.radius)


def _left_by(fit: Fit) -> tuple[Real, Complex]:
    """Bins from all over the band in which a wave is left, and their waveforms (B, r, M)."""
    heard = fit.heard
    left = fit.across(fit.across(heard.covariance).conj().mT)
    left /= np.einsum("bmm->b", left).real[:, None, None] + 1e-300
    purity = heard.worth * (np.abs(left) ** 2).sum(axis=(1, 2))
    stretches = np.array_split(np.arange(len(left)), min(len(left), _MOST_BINS))
    bins = np.array([each[purity[each].argmax()] for each in stretches])
    values, vectors = np.linalg.eigh(left[bins])
    weights = np.maximum(values[:, None, -_WAVEFORMS:], 0) * purity[bins, None, None]
    columns = vectors[:, :, -_WAVEFORMS:] * np.sqrt(weights)
    if heard.whitener is not None:
        columns = heard.whitener[bins] @ columns
    return heard.model.manifold.wavenumbers[bins], columns.conj().mT


def _around(manifold: Manifold, centre: complex, reach: float, step: float) -> Complex:
    """Directions about `step` apart that cover all within `reach` of `centre`."""
    count = math.ceil(min(reach, math.pi) / step)
    steps, own = step * np.arange(-count, count + 1), girth(manifold, centre.imag)
    rows = []
    for v in np.unique(np.clip(centre.imag + steps, manifold.near, manifold.far)).tolist():
        turn = reach if manifold.axes == 1 else math.asin(reach / own) if reach < own else math.pi
        each = math.ceil(min(turn, math.pi) * girth(manifold, v) / step)
        along = centre.real + np.arange(-each, each + 1) * (min(turn, math.pi) / max(each, 1))
        inside = along if manifold.periodic else np.unique(along.clip(manifold.low, manifold.high))
        rows.append(inside + 1j * v)
    return np.concatenate(rows)


def _best(
    model: Model, wavenumbers: Real, rows: Complex, directions: Complex, curvature: float
) -> tuple[float, complex, float]:
    """The highest beam at this curvature, and where it is."""
    beams = []
    for some in np.array_split(directions, 1 + len(directions) * rows[:, 0].size // _CHUNK):
        leads, ratios = model.leads(paths(model.manifold, some)[0], curvature)
        waves = phasors(wavenumbers[:, None, None] * leads)
        waves *= 1 / (ratios * np.linalg.norm(1 / ratios, axis=0))
        beams.append((np.abs(rows @ waves) ** 2).sum(axis=(0, 1)))
    best = int((heights := np.concatenate(beams)).argmax())
    return heights[best], confine(model.manifold, complex(directions[best])), curvature
