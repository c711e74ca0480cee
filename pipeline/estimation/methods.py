"""Which finder serves a narrowband stream."""

from typing import Protocol

from pipeline.estimation.aperture import Aperture, Sources
from pipeline.estimation.narrowband.coarray import MOST_LAGS, CoarrayFinder, resolvable_lags
from pipeline.estimation.narrowband.finder import NarrowbandFinder
from pipeline.estimation.narrowband.searches import ReweightedSearch, SpaSearch
from pipeline.estimation.narrowband.subspace import MusicFinder
from pipeline.estimation.search import AtomSearch
from pipeline.kernels.manifold import LINE
from pipeline.settings.estimator import EstimatorSettings
from pipeline.types import Complex, SolverReport, Window


class Finder(Protocol):
    def find(
        self, aperture: Aperture, covariance: Complex, total: float, window: Window
    ) -> tuple[Sources, SolverReport]:
        """The sources in `covariance` (B, M, M) of the live channels, whose trace is `total`."""


def narrowband_finder(
    settings: EstimatorSettings, search: AtomSearch, aperture: Aperture, overlap: float
) -> Finder:
    if settings.method == "music":
        return MusicFinder(settings)
    if settings.method != "anm":
        search = (SpaSearch if settings.method == "spa" else ReweightedSearch)(search)
    sensors = len(aperture.live)
    ordinary = NarrowbandFinder(settings, search, aperture, overlap)
    if aperture.manifold.shape != LINE:
        return ordinary
    sparse = sensors <= resolvable_lags(aperture.manifold) <= MOST_LAGS
    crowded = sensors <= min(settings.sources or 0, len(aperture.manifold.lags) - 1)
    return CoarrayFinder(settings, search, ordinary) if sparse or crowded else ordinary
