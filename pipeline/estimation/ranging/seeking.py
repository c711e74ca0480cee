"""A coarse search for the sphere of which a plane wave may be a part.

Seen from the array's edge, a source at curvature c lies up to c·radius from where the centre sees
it. So each curvature is tried at the directions that are this near the plane wave's.
"""

import math
from typing import NamedTuple

import numpy as np

from pipeline.estimation.ranging.spheres import Fit, Heard, Model, Spheres, fitted
from pipeline.estimation.wideband.field import phasors
from pipeline.kernels.manifold import Manifold
from pipeline.kernels.places import confine, girth
from pipeline.kernels.steering import paths
from pipeline.types import Complex, Indices, Real

_MOST_BINS, _WAVEFORMS = 24, 3  # that are searched, and of each bin
_SAG = 1.5  # radians at the array's edge, from one curvature to the next
_FEWEST_CURVATURES = 4
_MOST_TERMS = 2e7  # of one search, about 0.2 s. A larger one begins in the lower bins
_CHUNK = 2**19  # terms
_STRONG = 1.5  # times the ratio of the greatest eigenvalue of noise to the least
_FEWEST_DIMENSIONS = 3  # in fewer, some sphere fits any waveform
_SOME_BINS, _ROUNDING = 0.3, 1e-6  # of the bins; and of what is left, in a window with no noise
_BY_CHANCE = 1e-4  # that one given sphere fits a waveform which is no wave
_IN_SPAN = 0.8  # of a sphere; errors of 1 dB and 15° leave 0.92


class Waveforms(NamedTuple):
    """Those that a fit leaves, in bins from all over the band."""

    bins: Indices  # (B,)
    values: Real  # (B, r): the last r eigenvalues, as shares of each bin's power
    vectors: Complex  # (B, M, M), whitened

    @classmethod
    def of(cls, fit: Fit, left: Complex) -> "Waveforms":
        """`left` is their covariance in every bin."""
        left = left / (np.abs(np.einsum("bmm->b", left))[:, None, None] + 1e-300)
        purity = fit.heard.worth * (np.abs(left) ** 2).sum(axis=(1, 2))
        stretches = np.array_split(np.arange(len(left)), min(len(left), _MOST_BINS))
        bins = np.array([each[purity[each].argmax()] for each in stretches])
        return cls(bins, *np.linalg.eigh(left[bins]))

    def rows(self, heard: Heard, weights: Real) -> tuple[Real, Complex]:
        """The wavenumbers, and rows (B, r, M) for the last r vectors with these weights (B, r)."""
        columns = self.vectors[:, :, -weights.shape[1] :] * np.sqrt(weights)[:, np.newaxis]
        if heard.whitener is not None:
            columns = heard.whitener[self.bins] @ columns
        return heard.model.manifold.wavenumbers[self.bins], columns.conj().mT


def sought(fit: Fit, seed: complex, most_curvature: float) -> Spheres:
    """The one sphere near `seed` that gathers most of what `fit` leaves."""
    left = Waveforms.of(fit, fit.across(fit.across(fit.heard.covariance).conj().mT))
    worth = fit.heard.worth[left.bins] * (left.values**2).sum(axis=1)
    weights = np.maximum(left.values[:, -_WAVEFORMS:], 0.0) * worth[:, np.newaxis]
    return _search(fit.heard.model, *left.rows(fit.heard, weights), seed, 0.0, most_curvature)


def strong_waveforms(fit: Fit) -> Waveforms | None:
    """Those of their own that stand out of the noise, if enough bins have some.

    One snapshot cannot show its noise, and is taken for a waveform.
    """
    count = len(fit.spheres.directions)
    dimensions, snapshots = fit.waves.shape[1] - count, fit.heard.worth.max() - count
    if dimensions < _FEWEST_DIMENSIONS or snapshots <= 0:
        return None
    bins, values, vectors = Waveforms.of(fit, fit.unexplained)
    if snapshots < 2:
        return Waveforms(bins, np.ones((len(bins), 1)), vectors)
    values = values[:, -min(dimensions, math.ceil(snapshots)) :]
    most, root = values.shape[1] // 2, math.sqrt(dimensions / snapshots)
    noise = np.maximum(values[:, :-most].mean(axis=1, keepdims=True), _ROUNDING)
    strong = values[:, -most:] > _STRONG * ((1 + root) / max(abs(1 - root), 0.2)) ** 2 * noise
    if (some := strong[:, -1]).mean() < _SOME_BINS:
        return None
    return Waveforms(
        bins[some], (values[:, -most:] * strong)[some][:, strong.any(axis=0)], vectors[some]
    )


def sphere_among(fit: Fit, strong: Waveforms, most_curvature: float) -> Fit | None:
    """`fit` with one more sphere, from anywhere, if there is one in the span of those waveforms."""
    heard, manifold = fit.heard, fit.heard.model.manifold
    count = len(fit.spheres.directions)
    freedom = fit.waves.shape[1] - count - strong.values.shape[1]
    least = max(_IN_SPAN, 1 - _BY_CHANCE ** (1 / (freedom * len(strong.bins))))
    bends = _inside(strong, fit.slopes[:, :, manifold.axes * count :])
    if bends.max(initial=0.0) > least:  # that sphere stands between two sources in line
        between = np.array([bends.argmax()])
        both = fit.spheres.before(fit.spheres.only(between))
        part = _steps(heard.model, manifold.wavenumbers.max())[1] / 4
        both.curvatures[[between[0], count]] += (part, -part)
        return fitted(heard, both)
    middle = complex(manifold.low + manifold.high, manifold.near + manifold.far) / 2
    new = _search(heard.model, *strong.rows(heard, strong.values), middle, math.pi, most_curvature)
    more = fitted(heard, fit.spheres.before(new))
    wave = fit.across(heard.whitened(more.waves[:, :, -1:]))
    return more if _inside(strong, wave)[0] > least else None


def _inside(strong: Waveforms, columns: Complex) -> Real:
    """(n,): the share of each of `columns` (all bins, M, n) that lies in the waveforms' span."""
    parts = np.abs(strong.vectors.conj().mT @ columns[strong.bins]) ** 2
    inside = (parts[:, -strong.values.shape[1] :] * (strong.values[..., np.newaxis] > 0)).sum(
        axis=1
    )
    return np.asarray(inside / (parts.sum(axis=1) + 1e-300)).mean(axis=0)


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
