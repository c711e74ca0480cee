"""Sources at a distance: the usual finder, on a window in which each near source looks far.

1. Fit the last window's spheres to this one, and add one for each strong waveform that is left.
2. Refocus it, so that each is the plane wave of its direction, and let the usual finder solve,
   certify and count.
3. Drop the spheres that it does not find. Seek a sphere for each source that has none.
4. If that has changed the focus, go back to 2.
"""

import numpy as np
from numpy.typing import NDArray

from pipeline.estimation.aperture import (
    BIAS,
    DIRECTION,
    POWER,
    ROWS,
    SPREAD,
    Aperture,
    Sources,
    pairs_in,
    put,
)
from pipeline.estimation.methods import Finder
from pipeline.estimation.ranging.errors import Errors, errors_of
from pipeline.estimation.ranging.excuses import Excuses
from pipeline.estimation.ranging.seeking import sought, sphere_among, strong_waveforms
from pipeline.estimation.ranging.spheres import (
    NO_SPHERES,
    Fit,
    Heard,
    Model,
    fitted,
    in_likeliest_noise,
)
from pipeline.estimation.search import AtomSearch
from pipeline.estimation.wideband.weights import leakage_pattern, trust
from pipeline.kernels.places import distance, widest
from pipeline.problems import Problem
from pipeline.spec import StreamSpec
from pipeline.types import Candidate, Complex, Curvature, Indices, Real, SolverReport, Window
from pipeline.waves import CURVED_SIGMAS

# Further rows of a table of sources: the curvature, its standard deviation, and the lasting part.
CURVATURE = ROWS

_MOST_ROUNDS, _MOST_SPHERES = 6, 8
_SEARCHED_FROM = (0.1, 0.3)  # array lengths, however near and however far the range begins
_SAME_PLACE = 0.5  # beams
# Of two sources in line. Their powers' geometric mean over their sum, at 20 dB apart; and how much
# more their paths differ by curvature than by direction.
_COMPARABLE, _SAGS = 0.1, 0.5
# The squared correlations of their waveforms, and of their waves: over this, one source has moved.
_COHERENT, _ALIKE = 0.6, 0.96
_BIN_WORTH = 0.5  # the taper shares each bin's noise with its neighbours
_ORDINARY_MISFIT = 0.1  # errors of 1 dB and 15° give 0.08
_NOISE_EVERY, _REST = 4, 8  # windows: between choices of the noise, and after a search in vain
_TOO_NEAR = (Problem("too-near"),)


class RangeFinder:
    """`inner` is the finder of plane waves, and `search` its solver."""

    def __init__(
        self, spec: StreamSpec, inner: Finder, search: AtomSearch, aperture: Aperture
    ) -> None:
        assert spec.range_m is not None
        self._inner, self._search, self._wideband = inner, search, spec.plan.wideband
        manifold, points = aperture.manifold, spec.array.points
        centre = aperture.frame @ (points[aperture.live].mean(axis=0) - points.mean(axis=0))
        self._limit = 1 / spec.range_m[0]
        # The search goes on past the limit, so that a nearer source is one source, and is told.
        nearest, farthest = (each * spec.array.aperture for each in _SEARCHED_FROM)
        self._searched = 1 / min(max(spec.range_m[0], nearest), farthest)
        centred = manifold._replace(positions=manifold.positions + centre[:, np.newaxis])
        self._model = Model(centred, 2 * self._searched)
        self._leakage = leakage_pattern(len(manifold.wavenumbers))
        self._most = min(max(len(aperture.live) - 2, 1), _MOST_SPHERES)
        self._held, self._kind, self._resting_until = NO_SPHERES, 0, 0
        self.excuses = Excuses("near-source")

    def find(
        self, aperture: Aperture, covariance: Complex, total: float, window: Window
    ) -> tuple[Sources, SolverReport]:
        """The sources in `covariance` (B, M, M), with the rows from `CURVATURE` on."""
        fit = fitted(self._heard(covariance / total, window), self._held)
        iterations, seq, held = 0, window.span.seq, len(self._held.directions)
        if seq >= self._resting_until:
            fit = self._completed(fit, seq)
        for left in range(_MOST_ROUNDS - 1, -1, -1):
            focused = _refocused(covariance, total, fit)
            power = float(np.einsum("bmm->", focused).real)
            sources, report = self._inner.find(aperture, focused, power, window)
            iterations += report.iterations
            before, fit = fit, self._amended(fit, sources)
            if len(before.spheres.directions) > max(len(fit.spheres.directions), held):
                self._resting_until = seq + _REST  # a new sphere has been found wanting
            elif len(fit.owners) > len(before.owners):
                fit = self._completed(fit, seq)
            settled = fit is before or not (_curved(before).any() or _curved(fit).any())
            if settled or not left or self._search.expired():
                break
        if len(fit.owners) and (seq % _NOISE_EVERY == 0 or len(fit.spheres.directions) != held):
            fit = in_likeliest_noise(fit)
        self._held, self._kind = fit.spheres, fit.heard.kind
        sources = self._measured(fit, sources.scaled(power / total), seq)
        return sources, report._replace(iterations=iterations)

    def _heard(self, covariance: Complex, window: Window) -> Heard:
        worth = np.full(len(covariance), max(window.independent, 1.0))
        if self._wideband:
            worth *= _BIN_WORTH * trust(
                np.einsum("bmm->b", covariance).real + 1e-100, self._leakage
            )
        return Heard(self._model, covariance, worth, self._kind)

    def _completed(self, fit: Fit, seq: int) -> Fit:
        """With a sphere for each strong waveform that is one. The usual finder would pass
        over a very near source, which no few plane waves fit."""
        while len(fit.spheres.directions) < self._most and (left := strong_waveforms(fit)):
            if (more := sphere_among(fit, left, self._searched)) is None:
                self._resting_until = seq + _REST
                break
            fit = more
        return fit

    def _amended(self, fit: Fit, sources: Sources) -> Fit:
        """`fit` itself if it holds just these sources. A new near one ends the amendment, since
        the sources after it may be its pieces."""
        count, owners = len(sources.directions), self._owners(fit, sources.directions)
        if (owners < 0).any():
            fit = fitted(fit.heard, fit.spheres.only(owners >= 0))
        for k in np.argsort(-sources.table[POWER, : count - sources.faint]).tolist():
            if k not in owners and len(fit.spheres.directions) < self._most:
                new = sought(fit, complex(sources.directions[k]), self._searched)
                fit = fitted(fit.heard, fit.spheres.before(new))
                if _curved(fit)[-1]:
                    break
        return fit

    def _owners(self, fit: Fit, directions: Complex) -> Indices:
        """For each sphere the index of its direction, or −1. The closest pairs are made first.
        Sources that stand one behind another share a direction."""
        manifold, owners = self._model.manifold, np.full(len(fit.spheres.directions), -1)
        pairs = [
            (distance(manifold, u, other), k, j)
            for k, u in enumerate(directions.tolist())
            for j, other in enumerate(fit.spheres.directions.tolist())
        ]
        pairs = sorted(each for each in pairs if each[0] < _SAME_PLACE * manifold.beam)
        for sharing in False, True:
            for _, k, j in pairs:
                others = np.flatnonzero(owners == k).tolist()
                if owners[j] < 0 and all(sharing and _in_line(fit, j, each) for each in others):
                    owners[j] = k
        return owners

    def _measured(self, fit: Fit, sources: Sources, seq: int) -> Sources:
        """Each source as its sphere has it. Of one that has none, no curvature is known."""
        count, owners = len(sources.directions), self._owners(fit, sources.directions)
        own, problems = np.flatnonzero(owners >= 0), sources.problems
        bare = np.array([k for k in range(count) if k not in owners], int)
        origins = np.concatenate([owners[own], bare])
        table = np.vstack([sources.table[:, origins], np.zeros((3, len(origins)))])
        table[CURVATURE + 1] = self._model.most_curvature
        if len(own):
            errors, columns = errors_of(fit), table[:, : len(own)]
            self._write(columns, fit, errors, own)
            powers = np.einsum("bkk->k", fit.signals).real[own] + 1e-300
            columns[POWER] *= powers / np.bincount(owners[own], powers)[owners[own]]
            if _curved(fit).any() and errors.misfit.max() < _ORDINARY_MISFIT:
                self.excuses.explain(seq)
            least = columns[CURVATURE] - CURVED_SIGMAS * columns[CURVATURE + 1]
            problems += _TOO_NEAR * bool(least.max() > self._limit)
        order = np.argsort(origins, kind="stable")
        waveforms = tuple(sources.waveforms[k] for k in origins[order] if sources.waveforms)
        faint = int((origins >= count - sources.faint).sum())
        return Sources(table[:, order], sources.noise_var, faint, problems, waveforms)

    def _write(self, columns: Real, fit: Fit, errors: Errors, own: Indices) -> None:
        """Put these spheres of `fit` in the `columns` of their plane waves."""
        manifold, (directions, curvatures) = self._model.manifold, fit.spheres.only(own)
        whole, lasting = errors.whole[:, own], errors.lasting[:, own]
        axes = slice(SPREAD, SPREAD + manifold.axes)
        if self._wideband:
            # The usual finder gives each talker its own bins, and knows what a room does to them.
            surer = (columns[axes] ** 2).sum(axis=0) < whole[:-1].sum(axis=0)
            flat = curvatures < CURVED_SIGMAS * np.sqrt(whole[-1])
            directions = np.where(surer & flat, pairs_in(columns, DIRECTION), directions)
            more = np.maximum(columns[BIAS] * columns[axes] ** 2 - lasting[:-1], 0.0)
            whole[:-1], lasting[:-1] = whole[:-1] + more, lasting[:-1] + more
        put(columns, DIRECTION, directions)
        most = np.array([[widest(manifold).real], [widest(manifold).imag]])[: manifold.axes]
        columns[axes] = np.minimum(np.sqrt(whole[:-1]), most)
        columns[BIAS] = lasting[:-1].sum(axis=0) / whole[:-1].sum(axis=0)
        columns[CURVATURE:] = curvatures, np.sqrt(whole[-1]), np.sqrt(lasting[-1])


def _in_line(fit: Fit, j: int, k: int) -> bool:
    """Whether two spheres in one direction are two sources. A source's spread and its errors are
    weak, or follow its waveform, or have its curvature."""
    signals, manifold = fit.signals / fit.noise[:, :, np.newaxis], fit.heard.model.manifold
    one, other = signals[:, j, j].real, signals[:, k, k].real
    both = np.sqrt(one * other) + 1e-300
    if both.sum() < _COMPARABLE * (one + other).sum():
        return False
    directions, curvatures = fit.spheres.only(np.array([j, k]))
    sag = abs(curvatures[0] - curvatures[1]) * fit.heard.model.radius / 2
    coherence = (np.abs(signals[:, j, k]) ** 2 / both).sum() / both.sum()
    waves = fit.waves / np.linalg.norm(fit.waves, axis=1, keepdims=True)
    overlap = both @ np.abs((waves[:, :, j].conj() * waves[:, :, k]).sum(axis=1)) ** 2 / both.sum()
    aside = distance(manifold, *directions.tolist())
    return bool(coherence < _COHERENT and overlap < _ALIKE and sag > _SAGS * aside)


def with_curvatures(candidates: list[Candidate], table: Real) -> list[Candidate]:
    """The candidates that were made of a `RangeFinder`'s table, with its further rows."""
    pairs = zip(candidates, table[CURVATURE:].T.tolist(), strict=True)
    return [each._replace(curvature=Curvature(*column)) for each, column in pairs]


def _curved(fit: Fit) -> NDArray[np.bool_]:
    """(K,): the spheres that are focused on. To focus on chance would raise false alarms."""
    if not len(fit.owners):
        return np.zeros(0, bool)
    return fit.spheres.curvatures > CURVED_SIGMAS * fit.deviations[-1]


def _refocused(covariance: Complex, total: float, fit: Fit) -> Complex:
    """T·R·Tᴴ for each bin, where T turns the near waves N into the plane waves F of equal norm.

        T = U + (F − U·N)·G·N⁺

    U is the least rotation that takes the span of N to that of F, so noise stays white. G keeps
    the share of each waveform that is signal, so the rest of T leaves noise alone too. Where it
    brings two waves together, the noise between them is lost, and is put back.
    """
    if not (curved := _curved(fit)).any():
        return covariance
    spheres, near = fit.spheres, fit.waves
    far = fit.heard.model.waves(spheres._replace(curvatures=spheres.curvatures * ~curved))
    far *= np.linalg.norm(near, axis=1, keepdims=True) / np.linalg.norm(far, axis=1, keepdims=True)
    old, new = np.linalg.qr(near).Q, np.linalg.qr(far).Q
    left, cosines, right = np.linalg.svd(old.conj().mT @ new)
    old, new = old @ left, new @ right.conj().mT  # in pairs, each of which spans its own plane
    middle = (old + new) / (1 + cosines[:, np.newaxis])
    turn = np.eye(near.shape[1]) - middle @ (old + new).conj().mT + 2 * new @ old.conj().mT
    signals = (fit.unmixer * fit.shares[:, np.newaxis]) @ fit.heard.whitened(fit.basis).conj().mT
    turn += (far - turn @ near) @ signals
    within = new.conj().mT @ turn
    kept, axes = np.linalg.eigh(within @ within.conj().mT)
    lost = new @ axes * np.sqrt(np.maximum(1 - kept, 0.0) * fit.noise * total)[:, np.newaxis]
    return np.ascontiguousarray(turn @ covariance @ turn.conj().mT + lost @ lost.conj().mT)
