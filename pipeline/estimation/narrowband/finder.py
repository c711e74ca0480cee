"""One narrowband window, start to finish: noise levels, atoms, sources."""

import math
from typing import NamedTuple

import numpy as np

from pipeline.estimation.aperture import DIRECTION, POWER, Aperture, Sources, pairs_in
from pipeline.estimation.narrowband.ambient import AmbientNoise, Rival
from pipeline.estimation.narrowband.cancelling import MOST_POWER
from pipeline.estimation.narrowband.factors import factor_reading
from pipeline.estimation.narrowband.history import History
from pipeline.estimation.narrowband.levels import ChannelLevels
from pipeline.estimation.narrowband.review import Review
from pipeline.estimation.narrowband.rounds import leading, noise_bound, round_at_once
from pipeline.estimation.narrowband.rules import OVER_NOISE, Rules
from pipeline.estimation.narrowband.sources import Found, Start, refit, sources_among
from pipeline.estimation.search import AtomSearch
from pipeline.kernels.linalg import covariance_rows
from pipeline.kernels.manifold import LINE, Manifold
from pipeline.problems import Problem
from pipeline.settings.estimator import EstimatorSettings
from pipeline.types import Complex, Real, SolverReport, Window

_DYNAMIC_RANGE = 1e-10  # noise below this share of the power is taken for rounding error
_ROUNDS = 3  # of solving, while the noise level falls
_WHITENINGS = 5  # of one window, while the channels' levels change
_EXPLORE_EVERY = 8  # windows; or half the sensors, since the cost grows fast with them
_FEW_VALUES = 12  # M·L up to which a window says too little of its own noise
_LENIENT = -math.log(0.05)  # the threshold of the fit whose residual then measures the noise
_LOWER_NOISE = 0.7  # of the level that gave η: a round that ends below this is followed by another
# Ambient noise passes for faint sources, under this many times the noise in a beam, or for many.
_CLEAR = 30.0
_NO_DIRECTION = (Problem("no-direction"),)
_NONE = np.empty(0, complex)

_Round = tuple[Found, float, SolverReport]  # with the σ² that gave η


class _Pass(NamedTuple):
    """A window, solved at one set of noise levels."""

    sources: Sources
    report: SolverReport
    reading: Real  # of what the levels should be
    dispersion: float
    atoms: int  # that were selected
    rival: Rival | None  # those, if they may be ambient noise


class NarrowbandFinder:
    """Each window starts from the sources and the noise levels of the last.

    Fitting those sources to the new data bounds its noise from above, whatever has changed. That
    gives η. If the sources then selected leave much less noise, the window is solved again.
    """

    def __init__(
        self, settings: EstimatorSettings, search: AtomSearch, aperture: Aperture, overlap: float
    ) -> None:
        self._settings, self._search = settings, search
        self._sensors, self._overlap = len(aperture.live), overlap
        self._count = -1 if settings.sources is None else settings.sources
        self._explore_every = max(_EXPLORE_EVERY, self._sensors // 2)
        self._known: Complex | None = None
        self._usual: tuple[tuple[int, float], Rules] | None = None  # for windows of this size
        self._ambient, self._review = AmbientNoise(aperture, overlap), Review(overlap)
        self.forget_noise()

    def forget_noise(self) -> None:
        self._levels = ChannelLevels(self._sensors, self._overlap)
        self._history = History(self._overlap)

    def find(
        self, aperture: Aperture, covariance: Complex, total: float, window: Window
    ) -> tuple[Sources, SolverReport]:
        """The sources in `covariance` (1, M, M), whose trace is `total`."""
        ambient, levels = self._ambient, self._levels
        ambient.hear(covariance, window)
        iterations, usual = 0, len(self._known) if self._known is not None else 0
        for left in range(_WHITENINGS, 0, -1):
            filled, gain = covariance, 1.0
            if colour := ambient.colour:
                filled = covariance + window.snapshots * colour.fill
                gain = float(np.trace(filled[0]).real) / total
            latest = self._pass(aperture, filled, gain * total, window, usual)
            sources, iterations = latest.sources, iterations + latest.report.iterations
            if colour:
                sources = sources.scaled(gain, colour.share)
            if ambient.learn(levels.scales, latest.rival, latest.atoms > usual):
                self._known = _NONE
            elif not levels.learn(latest.reading, left == 1):
                break
            if self._search.expired():
                break
            usual = self._sensors
        self._history.add_dispersion(latest.dispersion)
        return sources, SolverReport(latest.report.status, latest.report.gap, iterations)

    def _pass(
        self, aperture: Aperture, covariance: Complex, total: float, window: Window, usual: int
    ) -> _Pass:
        """A noisier channel has more gain, or more noise alone: the better fit decides which.

        Several atoms can mimic a noisy channel, so more than `usual` call for factor analysis.
        """
        manifolds, noise_unit, norm = [aperture.manifold], 1.0, total
        if self._levels.unequal:
            scales = self._levels.scales.copy()
            covariance = covariance * np.outer(scales, scales)
            norm = float(np.trace(covariance[0]).real)
            noise_unit = float(np.mean(scales**-2))
            manifolds.append(aperture.manifold._replace(gains=scales))
        rows = covariance_rows(covariance, window.snapshots, 1 / norm)
        rules = self._rules(aperture, norm * noise_unit, window)
        manifold, found, report = self._solved(manifolds, rows, rules, window.span.seq)

        atoms = len(found.start.directions)
        doubted = found.faintest < _CLEAR or 3 * atoms > self._sensors + 1 or found.unfit
        rival = (manifold, found.start.directions) if doubted else None
        found, waveforms, unfit = self._reviewed(manifold, rows[0], rules, found, window.span.seq)
        table, noise_var = found.table, found.noise_var
        if self._sensors * window.snapshots <= _FEW_VALUES and rules.noise_var < 0:
            self._remember(manifold, rows, rules, found, norm * noise_unit)
        if self._levels.unequal:
            unit = norm / total * (noise_unit if manifold is aperture.manifold else 1.0)
            most = np.maximum(table[POWER], MOST_POWER / (self._sensors * rules.snapshots))
            table[POWER] = np.minimum(table[POWER] * unit, most)  # the levels are only estimates
            noise_var *= norm / total * noise_unit
        reading = None
        if atoms > max(usual, 1):
            reading = factor_reading(rules, rows[0], atoms, manifold.patterned)
        sources = Sources(table, noise_var, 0, _NO_DIRECTION if unfit else (), waveforms)
        reading = found.reading if reading is None else reading
        return _Pass(sources, report, reading, found.dispersion, atoms, rival)

    def _reviewed(
        self, manifold: Manifold, rows: Complex, rules: Rules, found: Found, seq: int
    ) -> tuple[Found, tuple[int, ...], bool]:
        """The sources, their waveforms, and whether a lasting waveform fits no direction.

        Such a waveform keeps its best direction, unless it is weak enough to be the equipment's.
        """
        unfit = False
        if found.unfit:
            unfit = self._history.lasts(seq, manifold, pairs_in(found.table, DIRECTION)[-1])
            weak = (1 + OVER_NOISE) * found.noise_var * self._sensors * rules.snapshots > 1
            if unfit and not weak:
                return found, (), True
            found = found._replace(table=found.table[:, :-1])
        if self._count >= 0 or found.table.shape[1] < 2:
            return found, (), unfit
        return *self._review.of(manifold, rows, rules, found, seq), unfit

    def _solved(
        self, manifolds: list[Manifold], rows: Complex, rules: Rules, seq: int
    ) -> tuple[Manifold, Found, SolverReport]:
        start = _NONE if self._known is None else self._known[: rules.most_sources]
        explore = self._known is None or seq % self._explore_every == 0
        manifold, first = manifolds[0], None
        if len(manifolds) == 1 and self._search.plain:
            first = self._round_at_once(manifold, rows, rules, start, explore)
        if first is None:
            fits = [(each, refit(each, rows[0], rules, start)) for each in manifolds]
            manifold, known = min(fits, key=lambda each: each[1].misfit)
            first = self._round(manifold, rows, rules, known, explore)
        found, level, report = first
        for _ in range(_ROUNDS - 1):
            if found.start.level > _LOWER_NOISE * level or self._search.expired():
                break
            spent = report.iterations
            found, level, report = self._round(manifold, rows, rules, found.start, False)
            report = report._replace(iterations=spent + report.iterations)
        self._known = found.start.directions
        return manifold, found, report

    def _round(
        self, manifold: Manifold, rows: Complex, rules: Rules, known: Start, explore: bool
    ) -> _Round:
        eta = noise_bound(rules, self._sensors, known.level)
        atoms, report = self._search.solve(manifold, rows, eta)
        candidates = leading(manifold, atoms, len(known.directions))
        found = sources_among(manifold, rows, rules, candidates, known, self._count, explore)
        return found, known.level, report

    def _round_at_once(
        self, manifold: Manifold, rows: Complex, rules: Rules, start: Complex, explore: bool
    ) -> _Round | None:
        """None if the solver needs more than its first allowance."""
        search = self._search
        begun = search.warm, search.eta, search.first_allowance
        found, level, atoms, eta, solved, gap, iterations = round_at_once(
            manifold, rows, rules, start, self._count, explore, *begun
        )
        if not solved:
            return None
        search.warm, search.eta = atoms, eta
        return found, level, SolverReport("solved", gap, iterations)

    def _remember(
        self, manifold: Manifold, rows: Complex, rules: Rules, found: Found, unit: float
    ) -> None:
        """Note the noise that is left once all that may be a source is fitted."""
        lenient = rules._replace(threshold=_LENIENT, earlier_freedom=0.0)
        start = found.start
        rest = sources_among(manifold, rows, lenient, start.directions, start, -1, False)
        self._history.add_variance(rest.noise_var * unit, rest.freedom)

    def _rules(self, aperture: Aperture, unit: float, window: Window) -> Rules:
        """`unit` is the input's mean noise variance where that of the rows is 1."""
        if self._usual is None or self._usual[0] != (window.snapshots, window.independent):
            self._usual = (window.snapshots, window.independent), self._bare_rules(aperture, window)
        rules, given, history = self._usual[1], self._settings.noise_var, self._history
        dispersion = history.dispersion
        if colour := self._ambient.colour:
            given, dispersion = given and given / colour.share, dispersion + colour.dispersion
        if given is None and not (history.freedom or dispersion):
            return rules
        return rules._replace(
            noise_var=-1.0 if given is None else given / unit,
            earlier_var=history.variance / unit,
            earlier_freedom=history.freedom,
            earlier_dispersion=dispersion,
        )

    def _bare_rules(self, aperture: Aperture, window: Window) -> Rules:
        """With nothing known of the noise."""
        return Rules(
            snapshots=float(window.snapshots),
            independent=float(min(max(window.independent, 1.0), window.snapshots)),
            cells=aperture.cells,
            threshold=-math.log(self._settings.false_alarm),
            noise_var=-1.0,
            least_noise_var=_DYNAMIC_RANGE / (self._sensors * window.snapshots),
            most_sources=_most_sources(aperture.manifold, window.snapshots),
            earlier_var=0.0,
            earlier_freedom=0.0,
            earlier_dispersion=0.0,
            per_atom=aperture.manifold.axes / 2,
        )


def _most_sources(manifold: Manifold, snapshots: int) -> int:
    """Above this the paper's Theorem 1 no longer promises a unique answer.

    Some direction of two angles lies in the span of any M − 1 atoms, so there it is one fewer.
    """
    sensors = len(manifold.gains)
    most = (sensors + min(snapshots, sensors) - 1) // 2
    return min(most, len(manifold.lags) - 1 if manifold.shape == LINE else sensors - manifold.axes)
