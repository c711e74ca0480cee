"""One wideband window, start to finish: atoms shared by all bins, then sources."""

import math

import numpy as np
from numpy.typing import NDArray

from pipeline.estimation.aperture import Aperture, Sources
from pipeline.estimation.search import AtomSearch
from pipeline.estimation.settings import EstimatorSettings
from pipeline.estimation.wideband.claims import Ballot, claim, elect
from pipeline.estimation.wideband.copies import closest_copies
from pipeline.estimation.wideband.field import Beams, Bins, Field
from pipeline.estimation.wideband.measures import explained, powers_and_noise
from pipeline.estimation.wideband.polish import polish
from pipeline.estimation.wideband.weights import leakage_pattern, occupied, solver_weights, trust
from pipeline.kernels.linalg import covariance_rows
from pipeline.solvers.newton.step import Goal
from pipeline.solvers.problem import COLD
from pipeline.types import Complex, Real, SolverReport, Window

Mask = NDArray[np.bool_]

_SNAPSHOT_WORTH = 0.35  # once onsets are emphasised
_RANK = 4  # waveforms of each bin that the solver sees
_LOADING = 0.003  # of a bin's power, or noiseless input would have its last detail fitted
_NOISE_MARGIN = 1.1  # an atom enters when its beam exceeds diffuse noise's by this factor
_MOST_CANDIDATES = 8
_CLOSEST = 0.5  # beams at the highest bin, between candidates
_ROUNDS = 4
_LONGEST_MOVE = 0.25  # beams
_EVIDENCE_PER_BIN = 0.05  # that an uneven ambient field can give, per √M
_RELATIVE_EVIDENCE = 0.04  # of all sources' together, that their reflections can give
_ROOM_BIAS = 0.3  # beams, were all of the power diffuse


class WidebandFinder:
    """The solver proposes directions. The bins vote on them, and then refine the winners."""

    def __init__(self, settings: EstimatorSettings, search: AtomSearch, aperture: Aperture) -> None:
        self._settings = settings
        self._search = search
        self._manifold = aperture.manifold
        self._field = Field(aperture.manifold)
        self._leakage = leakage_pattern(len(aperture.manifold.wavenumbers))
        self._warm = COLD

    def find(
        self, aperture: Aperture, covariance: Complex, total: float, window: Window
    ) -> tuple[Sources, SolverReport]:
        """The sources in `covariance` (B, M, M), whose traces sum to `total`."""
        powers = np.einsum("bmm->b", covariance).real / total + 1e-100
        trusted = trust(powers, self._leakage)
        bins = self._field.bins(covariance)
        snapshots = max(_SNAPSHOT_WORTH * window.independent, 1.0)
        weights = trusted * solver_weights(self._field, bins, snapshots)
        directions, report = self._candidates(covariance, powers * total, weights / weights.sum())
        least = self._least_evidence(min(trusted.sum(), occupied(powers)))
        directions, spreads = self._sources(bins, directions, trusted, snapshots, least)
        energies, noise = powers_and_noise(covariance, self._field.plain_atoms(directions))
        unit, given = total * window.snapshots, self._settings.noise_var
        table = np.array([directions, spreads, energies / unit])
        return Sources(table, noise / unit if given is None else given / total), report

    def _candidates(
        self, covariance: Complex, traces: Real, weights: Real
    ) -> tuple[Real, SolverReport]:
        """The strongest atoms of min ‖Y‖_A + μ·‖E‖, a form that needs no noise level."""
        manifold = self._manifold
        loaded = covariance / traces[:, None, None] + _LOADING * np.eye(covariance.shape[1])
        rows = covariance_rows(loaded * weights[:, None, None], _RANK, 1.0)
        price = 1 / math.sqrt(_NOISE_MARGIN * weights @ self._field.diffuse_gain)
        found, report = self._search.minimise(manifold, rows, Goal(0.0, price), self._warm)
        self._warm = found.atoms if report.status in ("solved", "time_limit") else COLD

        wanted = self._settings.sources or 0
        strongest = found.atoms.directions[np.argsort(-found.atoms.powers)].tolist()
        chosen = self._apart(strongest, max(_MOST_CANDIDATES, 2 * wanted))
        if len(chosen) < wanted:  # the user insists on more than stand out
            spare = np.linspace(manifold.low, manifold.high, wanted + 2)[1:-1].tolist()
            chosen = (self._apart(chosen + spare, 2 * wanted) + spare)[:wanted]
        return np.array(chosen), report

    def _apart(self, directions: list[float], most: int) -> list[float]:
        chosen: list[float] = []
        for u in directions:
            if all(abs(u - other) > _CLOSEST * self._manifold.beam for other in chosen):
                chosen.append(u)
        return chosen[:most]

    def _least_evidence(self, bins: float) -> float:
        by_unevenness = _EVIDENCE_PER_BIN * math.sqrt(len(self._manifold.positions)) * bins
        return by_unevenness - math.log(self._settings.false_alarm) - 2

    def _sources(
        self, bins: Bins, directions: Real, trusted: Real, snapshots: float, least: float
    ) -> tuple[Real, Real]:
        """The directions of the candidates that prove to be sources, and their deviations."""
        manifold = self._manifold
        count = self._settings.sources
        for turn in range(_ROUNDS):
            if len(directions) == 0:
                return directions, directions
            beams = self._field.beams(bins, directions)
            square = beams.outputs.conj().mT @ beams.outputs
            ballot = Ballot(beams.gram, beams.cross, square, beams.chance, trusted, snapshots)
            if turn % 2:  # a candidate gets a step toward its place before it is judged
                standing, shares = elect(ballot, least, _RELATIVE_EVIDENCE, count)
            else:
                _, shares = claim(ballot, np.ones(len(directions), bool))
                standing = shares.any(axis=0) | (count is not None)
            steps, spreads = polish(beams, standing, trusted[:, None] * shares)
            reach = _LONGEST_MOVE * manifold.beam
            directions = directions + np.clip(steps, -reach, reach)
            directions = np.clip(directions, manifold.low, manifold.high)
            if turn == 1 and count is None:
                directions = self._united(bins, beams, directions, standing, shares > 0)
            else:
                directions = directions[standing]
        block = np.s_[:, *np.ix_(standing, standing)]
        left = 1 - explained(beams.gram[block], beams.cross[block]).sum(axis=1)
        bias = _ROOM_BIAS * manifold.beam * self._field.diffuse_share(bins, left, len(directions))
        spreads = np.where(shares.any(axis=0), np.hypot(spreads, bias), manifold.beam)
        return directions, spreads[standing]

    def _united(
        self, bins: Bins, beams: Beams, directions: Real, standing: Mask, claimed: Mask
    ) -> Real:
        """The standing directions, with one for each sound: the strongest among its copies."""
        kept, directions = np.flatnonzero(standing), directions.copy()
        while len(kept) > 1:
            block = np.s_[:, kept[:, None], kept]
            pair = kept[closest_copies(beams.gram[block], beams.cross[block], claimed[:, kept])]
            if len(pair) == 0:
                break
            between = np.linspace(*directions[pair], 5)
            heard = claimed[:, pair].any(axis=1)
            directions[pair[0]] = between[(heard @ self._field.shares(bins, between)).argmax()]
            kept = kept[kept != pair[1]]
        return directions[kept]
