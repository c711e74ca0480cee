"""The model order of uncorrelated sources: stepwise likelihood-ratio tests, from SPA's atoms."""

import math
from collections.abc import Callable

import numpy as np

from pipeline.estimation.narrowband.uncorrelated import Fit, Likelihood
from pipeline.solvers.spa import Spectrum

# The share of the threshold that keeps a source of the last window: no search had to find it.
_TO_KEEP = 1 / 3
_SURE = 10.0  # Wald's statistic this far above the threshold needs no fit without the atom
_NEGLIGIBLE = 1 / 4  # of the threshold; atoms with a lower Wald's statistic are dropped in batches
_WORTH_FITTING = 1 / 3  # of the threshold; the score test only predicts what a new atom gains


def implausible(deviance: float, freedom: float) -> bool:
    """Whether χ² with this many degrees of freedom is so large less than once in a thousand.

    The bound is the Cornish-Fisher expansion n + z·√(2n) + ⅔·(z² − 1), with z = 3.1, rounded up.
    """
    return deviance > freedom + 3.1 * math.sqrt(2 * freedom) + 6


class OrderSelection:
    """One window's tests. `spa` is SPA's fit, which is about the best that any order can give.

    What even that fit leaves is the array's error. It raises the thresholds and the variances by
    the factor `dispersion`, as if there were fewer snapshots.
    """

    def __init__(
        self,
        likelihood: Likelihood,
        spa: Spectrum,
        threshold: float,
        most: int,
        expired: Callable[[], bool],
    ) -> None:
        self._likelihood, self._most, self._expired = likelihood, most, expired
        self._spa, sensors = spa, len(likelihood.sample)
        self._least_deviance = likelihood.deviance(likelihood.at(spa))
        freedom = max(sensors**2 - 2 * min(len(spa.powers), most) - 1, sensors - 1)
        faulty = likelihood.snapshots >= 2 * sensors and implausible(self._least_deviance, freedom)
        self.dispersion = self._least_deviance / freedom if faulty else 1.0
        self._threshold = threshold * self.dispersion

    def select(self, known: Spectrum | None, count: int | None) -> Fit:
        """From the `known` sources; afresh too if they no longer fit. `count` is the user's."""
        fits = []
        if known is not None:
            fits.append(self._stepwise(known, _TO_KEEP, count))
            excess = self._likelihood.deviance(fits[0]) - self._least_deviance
            spare = 2 * max(len(self._spa.powers) - fits[0].order, 0)
            if self._expired() or not implausible(excess / self.dispersion, spare):
                return fits[0]
        directions, powers, noise = self._spa
        ranked = np.argsort(-powers)
        kept, rest = ranked[: self._most], ranked[self._most :]
        start = Spectrum(directions[kept], powers[kept], noise + powers[rest].sum())
        fits.append(self._stepwise(start, 1.0, count))
        return min(fits, key=lambda f: self._likelihood.deviance(f) + self._threshold * f.order)

    def _stepwise(self, start: Spectrum, share: float, count: int | None) -> Fit:
        fit = self._likelihood.polished(start)
        if count is not None:
            fit = self._pruned(fit, math.inf, count)
            # An exchange mends a weak atom that sits where no source is.
            other = self._pruned(self._extended(fit, 0.0, count + 1), math.inf, count)
            return self._filled(min(fit, other, key=lambda f: (-f.order, f.misfit)), count)
        fit = self._pruned(fit, share * self._threshold, 0)
        more = self._extended(fit, self._threshold, self._most)
        return fit if more is fit else self._pruned(more, share * self._threshold, 0)

    def _pruned(self, fit: Fit, threshold: float, fewest: int) -> Fit:
        """Drop the least certain atom while the deviance rises by less than `threshold`."""
        likelihood = self._likelihood
        while fit.order > fewest:
            wald = fit.spectrum.powers**2 / likelihood.variances(fit)[fit.order : -1]
            doubtful = np.flatnonzero(wald < _SURE * threshold)
            if len(doubtful) == 0:
                break
            doubtful = doubtful[np.argsort(wald[doubtful])]
            weakest = doubtful[np.argsort(fit.spectrum.powers[doubtful])]
            batch = min(int(np.sum(wald < _NEGLIGIBLE * self._threshold)) // 4, fit.order - fewest)
            if batch > 2:  # one at a time would take too long
                fit = likelihood.without(fit, weakest[:batch])
                continue
            # Two close atoms make each other's power uncertain, so the weakest is tried as well.
            trials = [likelihood.without(fit, np.array([k])) for k in {doubtful[0], weakest[0]}]
            fewer = min(trials, key=lambda trial: trial.misfit)
            if likelihood.deviance(fewer) - likelihood.deviance(fit) >= threshold:
                break
            fit = fewer
        return fit

    def _extended(self, fit: Fit, threshold: float, most: int) -> Fit:
        """Add the most promising atom while the deviance falls by more than `threshold`."""
        likelihood = self._likelihood
        for _ in range(most + 2):
            if fit.order >= most or self._expired():
                break
            start, predicted = likelihood.with_another(fit)
            if predicted < _WORTH_FITTING * threshold:
                break
            more = likelihood.polished(start)
            if likelihood.deviance(fit) - likelihood.deviance(more) <= threshold:
                break
            fit = more
        return fit

    def _filled(self, fit: Fit, count: int) -> Fit:
        while fit.order < count:
            fit = self._likelihood.at(self._likelihood.with_another(fit)[0])
        return fit
