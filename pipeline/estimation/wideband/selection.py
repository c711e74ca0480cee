"""From candidate directions to sources: step, detect, merge copies; step, detect again."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pipeline.estimation.wideband.association import Statistics, associate, statistics_of
from pipeline.estimation.wideband.bins import Beams, Bins
from pipeline.estimation.wideband.copies import Copies
from pipeline.estimation.wideband.detection import Criterion, Mask, Outcome, detect
from pipeline.estimation.wideband.errors import errors
from pipeline.estimation.wideband.measures import explained
from pipeline.estimation.wideband.polish import normal_equations, polished
from pipeline.estimation.wideband.weights import placing_weights
from pipeline.kernels.manifold import Manifold
from pipeline.kernels.places import distance, toward
from pipeline.types import Complex, Real

_SETTLED = 0.02  # beams; after so short a step one more is enough, or none if it was mere scatter
_REJECTION = 1.5  # a wide beam takes in reflections, which pull a source toward broadside
_UNRESOLVED = 0.55  # the squared correlation, in their bins, above which two atoms are one source


class Chosen(NamedTuple):
    """K sources, perhaps with one more at the end that is too faint to report."""

    directions: Complex
    spreads: Complex
    bias: Real  # the share of each one's variance that is bias
    evidence: Real
    weights: Real  # (B, K): the bins that each was found in
    faint: int


class Selection:
    """One window's choice. `trust` and `own`, each (B,), are the weights of those names."""

    def __init__(
        self,
        manifold: Manifold,
        copies: Copies,
        bins: Bins,
        trust: Real,
        own: Real,
        criterion: Criterion,
    ) -> None:
        self._manifold, self._copies, self._bins = manifold, copies, bins
        self._trust, self._criterion = trust, criterion
        self._weight = trust * own * bins.diffuse_gain**-_REJECTION  # in placing a source

    def sources(self, directions: Complex) -> Chosen:
        directions = self._approached(directions, self._bins.covariance)
        beams, stats = self._statistics(directions)
        outcome = detect(stats, self._criterion)
        active, shares = outcome.active, outcome.shares
        if not active.any():
            none = directions[:0]
            return Chosen(none, none, np.empty(0), np.empty(0), shares[:, :0], 0)
        left = 1 - explained(*_among(beams, np.flatnonzero(active))).sum(axis=1)
        white, diffuse = self._bins.split_noise(left, int(active.sum()))
        covariance = self._bins.without_white(white)
        moved, scatter = self._step(directions, beams, active, shares, covariance)
        pairs = zip(moved[active], directions[active], strict=True)
        moves = np.array([distance(self._manifold, after, before) for after, before in pairs])
        directions = self._merged(moved, beams, active, shares > 0)
        if len(directions) == len(moves) and np.all(moves < scatter.min(axis=0)[active]):
            return self._chosen(moved, scatter, outcome, float(diffuse.mean()))
        if len(directions) < len(moves) or moves.max() > _SETTLED * self._manifold.beam:
            directions = self._approached(directions, covariance)

        beams, stats = self._statistics(directions)
        outcome = detect(stats, self._criterion)
        moved, scatter = self._step(directions, beams, outcome.active, outcome.shares, covariance)
        return self._chosen(moved, scatter, outcome, float(diffuse.mean()))

    def _chosen(
        self, directions: Complex, scatter: Real, outcome: Outcome, diffuse: float
    ) -> Chosen:
        active, faint, shares, support, evidence = outcome
        order = np.concatenate([np.flatnonzero(active & ~faint), np.flatnonzero(faint)])
        directions, shares = directions[order], np.ascontiguousarray(shares[:, order])
        weights = placing_weights(shares, self._trust, self._manifold.wavenumbers)
        spreads, bias = errors(
            self._manifold,
            self._bins,
            directions,
            weights,
            support[order],
            scatter[:, order],
            diffuse,
        )
        return Chosen(directions, spreads, bias, evidence[order], weights, int(faint.sum()))

    def _approached(self, directions: Complex, covariance: Complex) -> Complex:
        """A candidate gets a step toward its place before it is judged, if it has a bin."""
        beams, stats = self._statistics(directions)
        _, shares = associate(stats, np.ones(len(directions), bool))
        active = (shares.sum(axis=0) > 0) | (self._criterion.sources is not None)
        return self._step(directions, beams, active, shares, covariance)[0][active]

    def _statistics(self, directions: Complex) -> tuple[Beams, Statistics]:
        beams = self._bins.beams(directions)
        return beams, statistics_of(self._bins, beams, self._trust)

    def _step(
        self, directions: Complex, beams: Beams, active: Mask, shares: Real, covariance: Complex
    ) -> tuple[Complex, Real]:
        manifold = self._manifold
        weights = placing_weights(shares, self._weight, manifold.wavenumbers)
        equations = normal_equations(
            covariance, beams.atoms, beams.slopes, beams.gram, active, weights
        )
        return polished(manifold, directions, *equations)

    def _merged(self, directions: Complex, beams: Beams, active: Mask, assigned: Mask) -> Complex:
        """The active directions, with one for each sound: the strongest among its copies."""
        kept = np.flatnonzero(active)
        directions, assigned = directions[kept], assigned[:, kept]
        if len(kept) < 2 or self._criterion.sources is not None:
            return directions
        own = np.ones(len(kept), bool)
        gram, cross = _among(beams, kept)
        copies = self._copies.pairs(directions, self._bins.kept, gram, cross, assigned)
        for j, k in _unresolved(gram, assigned) + copies:
            if own[j] and own[k]:
                ends = self._manifold, directions[j], directions[k]
                between = np.array([toward(*ends, share) for share in (0.0, 0.25, 0.5, 0.75, 1.0)])
                heard = (assigned[:, j] | assigned[:, k]) @ self._bins.shares(between)
                directions[min(j, k)], own[max(j, k)] = between[heard.argmax()], False
        return directions[own]


def _among(beams: Beams, kept: NDArray[np.intp]) -> tuple[Complex, Complex]:
    """AᴴA and AᴴRA of some of the atoms."""
    return beams.gram.take(kept, 1).take(kept, 2), beams.cross.take(kept, 1).take(kept, 2)


def _unresolved(gram: Complex, assigned: Mask) -> list[tuple[int, int]]:
    """The pairs whose atoms are nearly one in the bins assigned to either."""
    norms = np.einsum("bkk->bk", gram).real
    alike = np.abs(gram) ** 2 / (norms[:, :, None] * norms[:, None, :])
    either = assigned[:, :, None] | assigned[:, None, :]
    close = (alike * either).sum(axis=0) > _UNRESOLVED * either.sum(axis=0)
    return [(j, k) for j, k in np.argwhere(close).tolist() if j < k]
