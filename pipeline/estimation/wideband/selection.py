"""From candidate directions to sources: step, vote, unite copies; step, vote again."""

import numpy as np
from numpy.typing import NDArray

from pipeline.estimation.wideband.claims import Ballot, claim, elect
from pipeline.estimation.wideband.copies import Copies
from pipeline.estimation.wideband.field import Beams, Bins, Field
from pipeline.estimation.wideband.measures import explained
from pipeline.estimation.wideband.polish import polish
from pipeline.kernels.manifold import Manifold
from pipeline.types import Complex, Real

Mask = NDArray[np.bool_]

_LONGEST_MOVE = 0.25  # beams
_SETTLED = 0.02  # beams; after so short a step, one more is enough
_RELATIVE_EVIDENCE = 0.04  # of all sources' together, that their reflections can give
_ROOM_BIAS = 0.3  # beams, were all of the power diffuse


class Selection:
    """One window's choice. `least` is the evidence that a source needs, unless `count` is given."""

    def __init__(
        self,
        manifold: Manifold,
        field: Field,
        copies: Copies,
        bins: Bins,
        trust: Real,
        least: float,
        count: int | None,
    ) -> None:
        self._manifold, self._field, self._copies, self._bins = manifold, field, copies, bins
        self._trust, self._least, self._count = trust, least, count

    def sources(self, directions: Real) -> tuple[Real, Real]:
        """The directions of the candidates that prove to be sources, and their deviations."""
        directions = self._approached(directions, self._bins.covariance)
        beams, standing, shares = self._vote(directions, final=True)
        if not standing.any():
            return np.empty(0), np.empty(0)
        left = 1 - explained(*_among(beams, np.flatnonzero(standing))).sum(axis=1)
        white, diffuse = self._field.split_noise(self._bins, left, int(standing.sum()))
        covariance = self._field.without_white(self._bins, white)
        moved, _ = self._step(directions, beams, standing, shares, covariance)
        settled = np.abs(moved - directions)[standing].max() < _SETTLED * self._manifold.beam
        directions = self._united(moved, beams, standing, shares > 0)
        if not settled or len(directions) < standing.sum():
            directions = self._approached(directions, covariance)

        beams, standing, shares = self._vote(directions, final=True)
        directions, scatter = self._step(directions, beams, standing, shares, covariance)
        beam = self._manifold.beam
        spreads = np.hypot(scatter, _ROOM_BIAS * beam * diffuse.mean())
        return directions[standing], np.where(shares.any(axis=0), spreads, beam)[standing]

    def _approached(self, directions: Real, covariance: Complex) -> Real:
        """A candidate gets a step toward its place before it is judged."""
        beams, standing, shares = self._vote(directions, final=False)
        return self._step(directions, beams, standing, shares, covariance)[0][standing]

    def _vote(self, directions: Real, final: bool) -> tuple[Beams, Mask, Real]:
        """Who stands, and their shares (B, K). Short of a final vote, one bin is enough."""
        beams = self._field.beams(self._bins, directions)
        square = beams.outputs.conj().mT @ beams.outputs
        ballot = Ballot(
            beams.gram, beams.cross, square, beams.chance, self._trust, self._bins.snapshots
        )
        if final:
            return beams, *elect(ballot, self._least, _RELATIVE_EVIDENCE, self._count)
        _, shares = claim(ballot, np.ones(len(directions), bool))
        return beams, (shares.sum(axis=0) > 0) | (self._count is not None), shares

    def _step(
        self, directions: Real, beams: Beams, standing: Mask, shares: Real, covariance: Complex
    ) -> tuple[Real, Real]:
        manifold = self._manifold
        weights = self._trust[:, None] * shares
        steps, scatter = polish(
            covariance, beams.atoms, beams.slopes, beams.gram, standing, weights
        )
        reach = _LONGEST_MOVE * manifold.beam
        return (directions + steps.clip(-reach, reach)).clip(manifold.low, manifold.high), scatter

    def _united(self, directions: Real, beams: Beams, standing: Mask, claimed: Mask) -> Real:
        """The standing directions, with one for each sound: the strongest among its copies."""
        kept = np.flatnonzero(standing)
        directions, claimed = directions[kept], claimed[:, kept]
        if len(kept) < 2 or self._count is not None:
            return directions
        own = np.ones(len(kept), bool)
        for j, k in self._copies.pairs(directions, *_among(beams, kept), claimed):
            if own[j] and own[k]:
                between = np.linspace(directions[j], directions[k], 5)
                heard = (claimed[:, j] | claimed[:, k]) @ self._field.shares(self._bins, between)
                directions[min(j, k)], own[max(j, k)] = between[heard.argmax()], False
        return directions[own]


def _among(beams: Beams, kept: NDArray[np.intp]) -> tuple[Complex, Complex]:
    """AᴴA and AᴴRA of some of the atoms."""
    return beams.gram[:, kept[:, None], kept], beams.cross[:, kept[:, None], kept]
