"""One wideband window, start to finish: atoms shared by all bins, then sources."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pipeline.estimation.aperture import Aperture, Sources
from pipeline.estimation.search import AtomSearch
from pipeline.estimation.settings import EstimatorSettings
from pipeline.estimation.wideband.copies import Copies
from pipeline.estimation.wideband.field import Field
from pipeline.estimation.wideband.measures import powers_and_noise
from pipeline.estimation.wideband.selection import Selection
from pipeline.estimation.wideband.weights import leakage_pattern, occupied, solver_weights, trust
from pipeline.kernels.linalg import covariance_rows
from pipeline.solvers.newton.step import Goal
from pipeline.solvers.problem import COLD
from pipeline.types import Complex, Real, SolverReport, Window

_SNAPSHOT_WORTH = 0.35  # once onsets are emphasised
_MANY_BINS = 48
_RANK = 3  # waveforms of each bin that the solver sees
_LOADING = 0.003  # of a bin's power, or noiseless input would have its last detail fitted
_NOISE_MARGIN = 1.1  # an atom enters when its beam exceeds diffuse noise's by this factor
_MOST_CANDIDATES = 8
_CLOSEST = 0.5  # beams at the highest bin, between candidates
_EVIDENCE_PER_BIN = 0.05  # that an uneven ambient field can give, per √M


class WidebandFinder:
    """The solver proposes directions. The bins vote on them, and then refine the winners."""

    def __init__(self, settings: EstimatorSettings, search: AtomSearch, aperture: Aperture) -> None:
        self._settings = settings
        self._search = search
        self._manifold = aperture.manifold
        self._field = Field(aperture.manifold)
        self._copies = Copies(aperture.manifold.beam)
        self._leakage = leakage_pattern(len(aperture.manifold.wavenumbers))
        self._warm = COLD
        wavenumbers = aperture.manifold.wavenumbers
        middles = _grouped(wavenumbers) / _grouped(np.ones_like(wavenumbers))
        self._coarse = aperture.manifold._replace(wavenumbers=middles)

    def find(
        self, aperture: Aperture, covariance: Complex, total: float, window: Window
    ) -> tuple[Sources, SolverReport]:
        """The sources in `covariance` (B, M, M), whose traces sum to `total`."""
        powers = np.einsum("bmm->b", covariance).real / total + 1e-100
        trusted = trust(powers, self._leakage)
        bins = self._field.bins(covariance, max(_SNAPSHOT_WORTH * window.independent, 1.0))
        weights = trusted * solver_weights(self._field, bins)
        directions, report = self._candidates(covariance, powers * total, weights / weights.sum())
        least = self._least_evidence(min(trusted.sum(), occupied(powers)))
        self._copies.forget()
        selection = Selection(
            self._manifold, self._field, self._copies, bins, trusted, least, self._settings.sources
        )
        directions, spreads = selection.sources(directions)
        energies, noise = powers_and_noise(covariance, self._field.plain_atoms(directions))
        unit, given = total * window.snapshots, self._settings.noise_var
        table = np.array([directions, spreads, energies / unit])
        return Sources(table, noise / unit if given is None else given / total), report

    def _candidates(
        self, covariance: Complex, traces: Real, weights: Real
    ) -> tuple[Real, SolverReport]:
        """The strongest atoms of min ‖Y‖_A + μ·‖E‖, a form that needs no noise level."""
        manifold = self._manifold
        weighted = covariance * (weights / traces)[:, None, None]
        np.einsum("bmm->bm", weighted)[...] += _LOADING * weights[:, None]
        rows = covariance_rows(_grouped(weighted), _RANK, 1.0)
        price = 1 / math.sqrt(_NOISE_MARGIN * weights @ self._field.diffuse_gain)
        found, report = self._search.minimise(self._coarse, rows, Goal(0.0, price), self._warm)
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


def _grouped(by_bin: NDArray[Any]) -> NDArray[Any]:
    """Many bins are summed in twos for the solver: the taper makes neighbours nearly one."""
    if len(by_bin) < _MANY_BINS:
        return by_bin
    sums = by_bin[::2].copy()
    sums[: len(by_bin) // 2] += by_bin[1::2]
    return sums
