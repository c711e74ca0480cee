"""More sources than sensors: when a sparse array's stream is handed to the uncorrelated model.

The ordinary finder assumes nothing of the waveforms, and so cannot find M sources or more. This
one wraps it, and answers in its place only when uncorrelated sources explain the covariance
better than the hypotheses of `alternatives` do.
"""

import math

import numpy as np

from pipeline.estimation.aperture import Aperture, Sources, table_of
from pipeline.estimation.narrowband.alternatives import is_preferred, suffice
from pipeline.estimation.narrowband.finder import NarrowbandFinder
from pipeline.estimation.narrowband.order import OrderSelection
from pipeline.estimation.narrowband.uncorrelated import Fit, Likelihood
from pipeline.estimation.search import TOL, AtomSearch
from pipeline.kernels.linalg import covariance_rows
from pipeline.kernels.manifold import Manifold
from pipeline.kernels.places import widest
from pipeline.settings.estimator import EstimatorSettings
from pipeline.solvers.spa import Spectrum, fit_spa
from pipeline.types import Complex, SolverReport, Window

MOST_LAGS = 100  # with more, one test would stall a stream, so --sources must give the count

_LOOK_EVERY = 8  # windows, while the count and the noise level stay as they are
_RISE = 1.5  # of the noise level, which may mean sources that the ordinary finder takes for noise
_LONGEST_PAUSE = 64  # windows between attempts that keep failing


def resolvable_lags(manifold: Manifold) -> int:
    """The distinct lags, but no more than the beams that the sector holds."""
    turns = (manifold.high - manifold.low) * manifold.wavenumbers[0] * manifold.lags[-1]
    return min(len(manifold.lags) - 1, round(turns / (2 * math.pi)))


class CoarrayFinder:
    def __init__(
        self, settings: EstimatorSettings, search: AtomSearch, ordinary: NarrowbandFinder
    ) -> None:
        self._settings, self._search, self._ordinary = settings, search, ordinary
        self._known: Spectrum | None = None
        self._seen = -1, 0.0  # the ordinary count and noise level at the last look
        self._age = self._wait = self._pause = 0

    def find(
        self, aperture: Aperture, covariance: Complex, total: float, window: Window
    ) -> tuple[Sources, SolverReport]:
        """The sources in `covariance` (1, M, M), whose trace is `total`."""
        sensors, ordinary = len(aperture.live), None
        if (self._settings.sources or 0) < sensors:
            ordinary = self._ordinary.find(aperture, covariance, total, window)
            if window.independent < 2 * sensors or not self._due(ordinary[0], total):
                return ordinary
        manifold, given = aperture.manifold, self._settings.noise_var
        noise = None if given is None else given * window.snapshots / total
        likelihood = Likelihood(manifold, covariance[0] / total, window.independent, noise)
        if ordinary and suffice(likelihood, ordinary[0].directions):
            self._known, self._pause = None, 0
            return ordinary

        rows = covariance_rows(covariance, window.snapshots, 1 / total)
        spa, report = fit_spa(manifold, rows, TOL, self._search.expired)
        threshold = 2 * math.log(aperture.cells / self._settings.false_alarm)
        count, most = self._settings.sources, resolvable_lags(manifold)
        if count is not None:
            count = min(count, len(manifold.lags) - 1)  # dead channels take lags away
            most = max(most, count)
        selection = OrderSelection(likelihood, spa, threshold, most, self._search.expired)
        fit = selection.select(self._known, count)
        if ordinary and not is_preferred(
            likelihood, fit, ordinary[0].directions, selection.dispersion
        ):
            self._known, self._wait = None, self._pause
            self._pause = min(2 * self._pause + 1, _LONGEST_PAUSE)
            return ordinary
        self._known, self._pause = fit.spectrum, 0
        self._ordinary.forget_noise()  # what it took for noise was sources
        if self._search.expired():
            report = report._replace(status="time_limit")
        return _measured(
            likelihood,
            fit,
            selection.dispersion,
            window.snapshots,
            -math.log(self._settings.false_alarm),
        ), report

    def _due(self, sources: Sources, total: float) -> bool:
        """Whether to look at this window. A steady ordinary scene is seldom looked at."""
        self._age, self._wait = self._age + 1, self._wait - 1
        count, level = sources.table.shape[1], sources.noise_var * total
        steady = count == self._seen[0] and level < _RISE * self._seen[1]
        steady = steady and self._age < _LOOK_EVERY
        if self._wait >= 0 or (steady and self._known is None and self._pause == 0):
            return False
        self._seen, self._age = (count, level), 0
        return True


def _measured(
    likelihood: Likelihood, fit: Fit, dispersion: float, snapshots: int, least_evidence: float
) -> Sources:
    """With every dimension full of sources σ² is poorly known. Its error is the least reported."""
    manifold, (directions, powers, noise) = likelihood.manifold, fit.spectrum
    errors = np.sqrt(dispersion * likelihood.variances(fit))
    spreads = np.minimum(errors[: fit.order], widest(manifold).real) + 0j
    noise = max(noise, min(errors[-1], powers.max(initial=0.0)))
    evidence = np.maximum((powers / errors[fit.order : -1]) ** 2 / 2, least_evidence)  # Wald's
    return Sources(table_of(directions, spreads, powers / snapshots, evidence), noise / snapshots)
