"""From candidate directions to sources: step, detect, merge copies; step, detect again."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pipeline.estimation.wideband.association import Statistics, associate, statistics_of
from pipeline.estimation.wideband.bins import Beams, Bins
from pipeline.estimation.wideband.copies import Copies
from pipeline.estimation.wideband.detection import Criterion, Mask, Outcome, detect
from pipeline.estimation.wideband.errors import errors
from pipeline.estimation.wideband.fronts import Fronts, Waves, fitting_shapes
from pipeline.estimation.wideband.measures import explained
from pipeline.estimation.wideband.pickup import is_steady, pickup_in
from pipeline.estimation.wideband.polish import normal_equations, polished
from pipeline.estimation.wideband.weights import placing_weights
from pipeline.kernels.manifold import Manifold
from pipeline.kernels.places import distance, toward
from pipeline.types import Complex, Real

_SETTLED = 0.02  # beams; after so short a step one more is enough, or none if it was mere scatter
_REJECTION = 1.5  # a wide beam takes in reflections, which pull a source toward broadside
_BENT_CHANCE = 1.2  # times 1/M: whitened white noise gives unequal gains about this share
# Two atoms' squared correlation in their bins: above the first they may be one source, and above
# the second they are. In rooms, 95% of the pairs that split one talker exceed the first.
_NEIGHBOURING, _UNRESOLVED = 0.3, 0.55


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

    def sources(self, directions: Complex, fronts: Fronts) -> Chosen:
        waves = self._candidates(directions, fronts)
        beams, stats = self._statistics(waves)
        outcome = detect(stats, self._criterion)
        active, shares = outcome.active, outcome.shares
        if not (active & waves.real).any():
            none = directions[:0]
            return Chosen(none, none, np.empty(0), np.empty(0), shares[:, :0], 0)
        left = 1 - explained(*_among(beams, np.flatnonzero(active))).sum(axis=1)
        white, diffuse = self._bins.split_noise(left, int(active.sum()))
        covariance = self._bins.without_white(white)
        moved, scatter = self._step(waves, beams, active, shares, covariance)
        pairs = zip(moved.directions[active], waves.directions[active], strict=True)
        moves = np.array([distance(self._manifold, after, before) for after, before in pairs])
        waves = self._merged(moved, beams, active, shares > 0)
        merged = waves.real.sum() < moved.real[active].sum()
        if not merged and np.all(moves < scatter.min(axis=0)[active]):
            return self._chosen(moved, scatter, outcome, float(diffuse.mean()))
        if merged or moves.max() > _SETTLED * self._manifold.beam:
            waves = self._approached(waves, covariance)[0]

        beams, stats = self._statistics(waves)
        outcome = detect(stats, self._criterion)
        moved, scatter = self._step(waves, beams, outcome.active, outcome.shares, covariance)
        return self._chosen(moved, scatter, outcome, float(diffuse.mean()))

    def _candidates(self, directions: Complex, fronts: Fronts) -> Waves:
        """The solver's directions, each with the front that it has shown. A front stands for
        what is not known of the array, so a known response has none."""
        given, sensors = (self._manifold, self._bins, self._trust), len(self._manifold.gains)
        if self._manifold.patterned:
            return self._approached(Waves.plane(directions, sensors), self._bins.covariance)[0]
        due = fronts.due
        if self._criterion.sources is None and sensors > 2:
            if due and (pickup := pickup_in(*given, directions)):
                fronts.pickup = pickup
            if fronts.pickup and not is_steady(self._manifold, self._bins, fronts.pickup):
                fronts.pickup = None
        waves = fronts.recalled(self._manifold, directions)
        waves, shares = self._approached(waves, self._bins.covariance)
        if shares.size and sensors > 2 and due:
            return fronts.refitted(*given, waves, shares)
        return waves

    def _chosen(self, waves: Waves, scatter: Real, outcome: Outcome, diffuse: float) -> Chosen:
        active, faint, shares, support, evidence = outcome
        order = np.concatenate([np.flatnonzero(active & ~faint), np.flatnonzero(faint)])
        order = order[waves.real[order]]
        waves, shares = waves.only(order), np.ascontiguousarray(shares[:, order])
        weights = placing_weights(shares, self._trust, self._manifold.wavenumbers)
        spreads, bias = errors(
            self._manifold, self._bins, waves, weights, support[order], scatter[:, order], diffuse
        )
        return Chosen(
            waves.directions, spreads, bias, evidence[order], weights, int(faint[order].sum())
        )

    def _approached(self, waves: Waves, covariance: Complex) -> tuple[Waves, Real]:
        """The candidates that have a bin, a step nearer their places; and their shares (B, K)."""
        beams, stats = self._statistics(waves)
        _, shares = associate(stats, np.ones(len(waves.directions), bool))
        active = (shares.sum(axis=0) > 0) | (self._criterion.sources is not None)
        return self._step(waves, beams, active, shares, covariance)[0].only(active), shares[
            :, active
        ]

    def _statistics(self, waves: Waves) -> tuple[Beams, Statistics]:
        shapes = fitting_shapes(self._manifold, self._bins, waves)
        beams = self._bins.beams(waves.directions, shapes)
        if shapes is not None:
            np.maximum(beams.chance, waves.bent * _BENT_CHANCE / shapes.shape[1], out=beams.chance)
        return beams, statistics_of(self._bins, beams, self._trust)

    def _step(
        self, waves: Waves, beams: Beams, active: Mask, shares: Real, covariance: Complex
    ) -> tuple[Waves, Real]:
        manifold = self._manifold
        weights = placing_weights(shares, self._weight, manifold.wavenumbers)
        equations = normal_equations(
            covariance, beams.atoms, beams.slopes, beams.gram, active, weights
        )
        directions, scatter = polished(manifold, waves.directions, *equations)
        return waves._replace(directions=directions), scatter

    def _merged(self, waves: Waves, beams: Beams, active: Mask, assigned: Mask) -> Waves:
        """The active waves, of which one is real for each sound."""
        kept = np.flatnonzero(active)
        waves, assigned = waves.only(kept), assigned[:, kept]
        if waves.real.sum() < 2 or self._criterion.sources is not None:
            return waves
        own, directions = np.ones(len(kept), bool), waves.directions
        gram, cross = _among(beams, kept)
        copies = self._copies.pairs(directions, self._bins.kept, gram, cross, assigned)
        if waves.bent.any():  # a front may be too bent to resemble the plane wave beside it
            gram = self._bins.beams(directions).gram
        for j, k, overlap in _neighbours(gram, assigned):
            if own[j] and own[k] and waves.real[j] and waves.real[k]:
                either, one = assigned[:, j] | assigned[:, k], waves.only(np.array([j]))
                if not one.bent[0]:
                    one.directions[0] = self._best_between(directions[j], directions[k], either)
                if overlap > _UNRESOLVED or not self._two_beat_one(waves, own, [j, k], one):
                    directions[j], assigned[:, j], own[k] = one.directions[0], either, False
        # A copy stays in the fit, or its bins would go to its source and pull that aside.
        for pair in map(list, copies):
            if (own & waves.real)[pair].all():
                either = assigned[:, pair[0]] | assigned[:, pair[1]]
                heard = either @ self._bins.shares(directions[pair])
                waves.real[pair[heard.argmin()]], assigned[:, pair[heard.argmax()]] = False, either
        return waves.only(own)

    def _best_between(self, one: complex, other: complex, bins: Mask) -> complex:
        between = [toward(self._manifold, one, other, share) for share in np.linspace(0, 1, 5)]
        return between[(bins @ self._bins.shares(np.array(between))).argmax()]

    def _two_beat_one(self, waves: Waves, active: Mask, pair: list[int], one: Waves) -> bool:
        """Whether the pair gains as much over `one` in their place as any candidate must gain.

        Two atoms can straddle one talker, where neither could be dropped without moving the other.
        """
        stats, apart = self._statistics(waves.before(one))[1], np.append(active, False)
        joined = np.append(active, True)
        joined[pair] = False
        return self._criterion.passes(associate(stats, apart)[0], associate(stats, joined)[0])


def _among(beams: Beams, kept: NDArray[np.intp]) -> tuple[Complex, Complex]:
    """AᴴA and AᴴRA of some of the atoms."""
    return beams.gram.take(kept, 1).take(kept, 2), beams.cross.take(kept, 1).take(kept, 2)


def _neighbours(gram: Complex, assigned: Mask) -> list[tuple[int, int, float]]:
    """The pairs whose atoms overlap in the bins assigned to either, and by how much."""
    norms = np.einsum("bkk->bk", gram).real
    alike = np.abs(gram) ** 2 / (norms[:, :, None] * norms[:, None, :])
    either = assigned[:, :, None] | assigned[:, None, :]
    mean = (alike * either).sum(axis=0) / np.maximum(either.sum(axis=0), 1)
    pairs = [(j, k, mean[j, k]) for j, k in np.argwhere(mean > _NEIGHBOURING).tolist() if j < k]
    return sorted(pairs, key=lambda pair: -pair[2])
