"""One narrowband window, start to finish: noise level, atoms, sources."""

import math

import numpy as np

from pipeline.estimation.aperture import Aperture, Sources
from pipeline.estimation.narrowband.diffuse import levelled, visible_beams
from pipeline.estimation.narrowband.evidence import Rules, white_noise
from pipeline.estimation.narrowband.measures import measure
from pipeline.estimation.narrowband.selection import (
    force_count,
    plainly_white,
    select,
    settle_at,
)
from pipeline.estimation.search import AtomSearch
from pipeline.estimation.settings import EstimatorSettings
from pipeline.kernels.jit import kernel
from pipeline.kernels.least_squares import Fit
from pipeline.kernels.linalg import covariance_rows
from pipeline.kernels.manifold import Manifold
from pipeline.solvers.newton.path import minimise
from pipeline.solvers.newton.step import Goal, Step
from pipeline.types import Complex, Real, SolverReport, Window

_DYNAMIC_RANGE = 1e-10  # noise below this share of the power is taken for rounding error
_ROUNDS = 3
_EXPLORE_EVERY = 8  # windows; or half the sensors, since the cost grows fast with them


class NarrowbandFinder:
    """Each window starts from the sources of the last.

    Fitting those to the new data bounds its noise from above, whatever has changed. That gives η.
    If the sources then selected leave much less noise, the window is solved again.
    """

    def __init__(self, settings: EstimatorSettings, search: AtomSearch) -> None:
        self._settings = settings
        self._search = search
        self._known: Real | None = None

    def find(
        self, aperture: Aperture, covariance: Complex, total: float, window: Window
    ) -> tuple[Sources, SolverReport]:
        """The sources in `covariance` (1, M, M), whose trace is `total`."""
        sources, report = self._find(aperture, covariance, total, window)
        count = sources.table.shape[1]
        if count > 2 and self._settings.sources is None:
            manifold = aperture.manifold
            if count > visible_beams(manifold) + 0.5 and window.independent > len(aperture.live):
                self._known = np.empty(0)
                covariance = levelled(manifold, covariance, window.independent)
                gain = float(np.trace(covariance[0]).real) / total
                (table, noise_var), report = self._find(aperture, covariance, gain * total, window)
                sources = Sources(table * [[1], [1], [gain]], noise_var * gain)
        return sources, report

    def _find(
        self, aperture: Aperture, covariance: Complex, total: float, window: Window
    ) -> tuple[Sources, SolverReport]:
        manifold, rules = aperture.manifold, self._rules(aperture, total, window)
        rows = covariance_rows(covariance, window.snapshots, 1 / total)
        known = np.empty(0) if self._known is None else self._known[: rules.most_sources]
        known, misfit, level = _refit(manifold, rows[0], rules, known)
        period = max(_EXPLORE_EVERY, rows.shape[2] // 2)
        explore = self._known is None or window.span.seq % period == 0
        count = -1 if self._settings.sources is None else self._settings.sources
        size = rows.shape[2] * rules.independent
        iterations = 0
        for _ in range(_ROUNDS):
            eta = math.sqrt(level * rows.shape[2] * rules.snapshots * (1 + 2 / math.sqrt(size)))
            atoms, report = self._search.solve(manifold, rows, eta)
            iterations += report.iterations
            used = level
            table, noise_var, known, misfit, level = _sources(
                manifold, rows, rules, atoms.directions, known, misfit, count, explore
            )
            explore = False
            if level > 0.7 * used or self._search.expired():
                break
        self._known = known
        return Sources(table, noise_var), SolverReport(report.status, report.gap, iterations)

    def _rules(self, aperture: Aperture, total: float, window: Window) -> Rules:
        sensors, given = len(aperture.live), self._settings.noise_var
        distinct = len(aperture.manifold.lags) - 1
        return Rules(
            float(window.snapshots),
            float(min(max(window.independent, 1.0), window.snapshots)),
            aperture.cells,
            math.log(self._settings.false_alarm),
            -1.0 if given is None else given / total,
            _DYNAMIC_RANGE / (sensors * window.snapshots),
            # Above this the paper's Theorem 1 no longer promises a unique answer.
            min((sensors + min(window.snapshots, sensors) - 1) // 2, distinct),
        )


@kernel
def _refit(
    manifold: Manifold, rows: Complex, rules: Rules, known: Real
) -> tuple[Real, float, float]:
    """The known directions polished on new data, their misfit, and the noise level for η."""
    fit = settle_at(manifold, rows, rules, known)
    return fit.directions, fit.misfit, _level(manifold, rules, fit)


@kernel
def _level(manifold: Manifold, rules: Rules, fit: Fit) -> float:
    """σ² for η. Visible atoms alone cannot meet a bound far below the noise that is there."""
    level = white_noise(rules, fit).variance
    if manifold.periodic:
        return level
    return max(level, fit.misfit / (fit.atoms.shape[1] * rules.snapshots))


@kernel
def _sources(
    manifold: Manifold,
    rows: Complex,
    rules: Rules,
    candidates: Real,
    known: Real,
    known_misfit: float,
    count: int,
    explore: bool,
) -> tuple[Real, float, Real, float, float]:
    """The table of `Sources` and its noise; then directions, misfit and level as from `_refit`."""
    fit = select(manifold, rows[0], rules, candidates)
    if len(known) <= len(fit.directions) and known_misfit < fit.misfit * (1 - 1e-3):
        fit = select(manifold, rows[0], rules, known)
    if explore and not plainly_white(rules, fit):
        # Many sources of like power pass for noise. A solve that explains most of it shows them.
        cold = Step(np.empty(0), np.empty(0), 0.0)
        deep = minimise(manifold, rows, Goal(math.sqrt(fit.misfit / 10), 0.0), cold, 0.02, 30)
        other = select(manifold, rows[0], rules, deep.atoms.directions)
        if len(other.directions) > len(fit.directions) and other.misfit < fit.misfit / 4:
            fit = other
    if count >= 0:
        fit = force_count(manifold, rows[0], rules, fit, min(count, rows.shape[2] - 1))
    table, noise_var = measure(manifold, rows[0], rules, fit, count < 0)
    return table, noise_var, fit.directions, fit.misfit, _level(manifold, rules, fit)
