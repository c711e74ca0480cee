"""Which finder serves a narrowband stream."""

from typing import Protocol

from pipeline.estimation.aperture import Aperture, Sources
from pipeline.estimation.narrowband.finder import NarrowbandFinder
from pipeline.estimation.search import AtomSearch
from pipeline.estimation.settings import EstimatorSettings
from pipeline.types import Complex, SolverReport, Window


class Finder(Protocol):
    def find(
        self, aperture: Aperture, covariance: Complex, total: float, window: Window
    ) -> tuple[Sources, SolverReport]:
        """The sources in `covariance` (B, M, M) of the live channels, whose trace is `total`."""


def narrowband_finder(settings: EstimatorSettings, search: AtomSearch, aperture: Aperture) -> Finder:
    return NarrowbandFinder(settings, search)
