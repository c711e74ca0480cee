"""The estimate stage: a window in, its sources out."""

import math
from collections.abc import Callable

import numpy as np

from pipeline.array.geometry import LinearArray
from pipeline.diagnosis.monitor import ArrayMonitor
from pipeline.estimation.aperture import (
    BIAS,
    DIRECTION,
    EVIDENCE,
    POWER,
    SPREAD,
    Aperture,
    aperture_of,
)
from pipeline.estimation.methods import Finder, narrowband_finder
from pipeline.estimation.search import AtomSearch
from pipeline.estimation.wideband.finder import WidebandFinder
from pipeline.kernels.jit import kernel, when_compiling
from pipeline.problems import flagged
from pipeline.settings.estimator import in_sectors
from pipeline.spec import StreamSpec
from pipeline.types import (
    Candidate,
    Complex,
    Detection,
    Estimate,
    Findings,
    Real,
    SolverReport,
    Span,
    Window,
)

_CERTAIN = 1e6  # evidence; it is infinite where there is no noise


class Estimator:
    """One stream's estimator. Give it the windows in order: each starts from the last.

    `expired` is a live stream's time budget. Once it returns true, the window is finished with
    the atoms at hand and its status is "time_limit".
    """

    def __init__(self, spec: StreamSpec, expired: Callable[[], bool] | None = None) -> None:
        self._spec = spec
        self._expired = expired
        self._ignored = spec.estimator.ignore_deg
        self._monitor = ArrayMonitor(spec)
        self._key: tuple[tuple[int, ...], bytes] | None = None
        self._aperture: Aperture | None = None

    def estimate(self, window: Window) -> Estimate:
        return self.examine(window).estimate

    def examine(self, window: Window) -> Findings:
        window = self._monitor.check(window)
        aperture = self._aperture_for(window)
        if aperture is None or window.snapshots == 0:
            return _nothing(window)
        covariance = window.covariance
        if window.span.dead_channels:
            covariance = covariance[:, aperture.live[:, None], aperture.live]
        if not covariance.flags.carray or covariance.dtype != np.complex128:
            covariance = np.array(covariance, np.complex128, order="C")  # or Numba compiles anew
        total = _trace(covariance)
        if not 1e-290 < total < 1e290:  # silence
            return _nothing(window)
        sources, report = self._finder.find(aperture, covariance, total, window)
        table, noise_var, faint, problems = sources
        rows = _in_degrees(np.ascontiguousarray(table), noise_var, total).tolist()
        candidates = [Candidate(Detection(*row[:4]), row[4], row[5]) for row in rows]
        reported = candidates[: len(candidates) - faint]
        if self._ignored:
            candidates, reported = self._heeded(candidates), self._heeded(reported)
        detections = tuple(sorted([each.detection for each in reported]))
        span = flagged(window.span, problems) if problems else window.span
        estimate = Estimate(span, noise_var * total, detections, report)
        return Findings(estimate, tuple(sorted(candidates)))

    def _heeded(self, candidates: list[Candidate]) -> list[Candidate]:
        """A source in an ignored sector is still fitted, so that it biases no other."""
        return [
            each for each in candidates if not in_sectors(each.detection.angle_deg, self._ignored)
        ]

    def _aperture_for(self, window: Window) -> Aperture | None:
        """A retune or a dying channel changes the atoms, and so starts the search afresh."""
        key = window.span.dead_channels, window.wavenumbers.tobytes()
        if key != self._key:
            self._key = key
            self._aperture = aperture_of(self._spec.array, key[0], window.wavenumbers)
            settings, plan = self._spec.estimator, self._spec.plan
            if self._aperture is not None:
                given = settings, AtomSearch(settings, self._expired), self._aperture
                self._finder: Finder = (
                    WidebandFinder(*given)
                    if plan.wideband
                    else narrowband_finder(*given, plan.overlap)
                )
        return self._aperture


def _nothing(window: Window) -> Findings:
    return Findings(Estimate(window.span, 0.0, (), SolverReport("solved", 0.0, 0)), ())


@kernel
def _trace(covariance: Complex) -> float:
    total = 0.0
    for b in range(len(covariance)):
        for m in range(covariance.shape[1]):
            total += covariance[b, m, m].real
    return total


@kernel
def _in_degrees(table: Real, noise_var: float, total: float) -> Real:
    """The fields of a `Detection` and then of its `Candidate`, for each source: shape (K, 6)."""
    rows = np.empty((table.shape[1], 6))
    for k in range(len(rows)):
        sine, spread = table[DIRECTION, k], table[SPREAD, k]
        power_db = 10 * math.log10(max(table[POWER, k], 1e-300))
        # Half the image of ±1σ, which stays finite at endfire where dθ/du does not.
        width = math.asin(min(sine + spread, 1.0)) - math.asin(max(sine - spread, -1.0))
        rows[k, 0], rows[k, 1] = math.degrees(math.asin(sine)), math.degrees(width / 2)
        rows[k, 2] = power_db + 10 * math.log10(total)
        rows[k, 3] = power_db - 10 * math.log10(max(noise_var, 1e-300))
        rows[k, 4] = min(table[EVIDENCE, k], _CERTAIN)
        rows[k, 5] = table[BIAS, k] * rows[k, 1] ** 2
    return rows


def prepare(on_compile: Callable[[], None] = lambda: None) -> None:
    """Load the kernels. If they must be compiled, as on a first run, call `on_compile` first."""
    array = LinearArray.uniform(4, 0.04, 343.0)
    wavenumbers = np.arange(5.0, 11.0)
    atoms = np.array([array.steering(10.0, wavenumber) for wavenumber in wavenumbers])
    covariance = 8 * (atoms[:, :, None] * atoms[:, None].conj() + 0.1 * np.eye(4))
    window = Window(Span(0, 0, 8, 4.0), covariance, 8, 8.0, wavenumbers)
    with when_compiling(on_compile):
        narrowband = Estimator(StreamSpec(array, sample_rate_hz=16e3, frequency_hz=3430.0))
        narrowband.estimate(window._replace(covariance=covariance[:1], wavenumbers=wavenumbers[:1]))
        wideband = Estimator(StreamSpec(array, sample_rate_hz=16e3, real=True))
        for level in 1, 1, 1, 1, 1, 4:  # a steady sound that rises
            wideband.estimate(window._replace(covariance=level * covariance))
