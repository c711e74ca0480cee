"""The estimate stage: a window in, its sources out."""

from collections.abc import Callable

import numpy as np

from pipeline.array.geometry import LinearArray
from pipeline.diagnosis.monitor import ArrayMonitor
from pipeline.estimation.aperture import Aperture, aperture_of
from pipeline.estimation.degrees import in_degrees
from pipeline.estimation.doubts import Doubts
from pipeline.estimation.methods import Finder, narrowband_finder
from pipeline.estimation.narrowband.images import without_images
from pipeline.estimation.ranging.finder import RangeFinder, with_curvatures
from pipeline.estimation.ranging.speed import (
    SpeedFinder,
    may_be_in_the_ground,
    outruns_sound,
    seems_overhead,
)
from pipeline.estimation.search import AtomSearch
from pipeline.estimation.wideband.finder import WidebandFinder
from pipeline.kernels.jit import lean
from pipeline.kernels.manifold import LINE, build_manifold
from pipeline.planning.tuning import SLOWNESS_MARGIN, searched
from pipeline.problems import Problem, flagged
from pipeline.settings.estimator import EstimatorSettings, in_sectors
from pipeline.solvers.newton.step import Goal
from pipeline.solvers.problem import COLD
from pipeline.spec import StreamSpec
from pipeline.types import (
    Candidate,
    Complex,
    Detection,
    Estimate,
    ExtendedDetection,
    Findings,
    IqWindow,
    SolverReport,
    Span,
    Window,
)
from pipeline.waves import reported as as_reported

_TOO_FEW, _MIRRORED = (Problem("no-direction"),), (Problem("ambiguous-direction"),)
_UNKNOWN_SPEED = (Problem("unknown-speed"),)

_prepared: set[tuple[bool, type[AtomSearch]]] = set()


class Estimator:
    """One stream's estimator. Give it the windows in order: each starts from the last.

    `expired` is a live stream's time budget. Once it returns true, the window is finished with
    the atoms at hand and its status is "time_limit".
    """

    def __init__(
        self,
        spec: StreamSpec,
        expired: Callable[[], bool] | None = None,
        search: type[AtomSearch] = AtomSearch,
    ) -> None:
        self._spec = spec
        self._expired, self._search = expired, search
        self._ignored = spec.estimator.ignore_deg
        self._monitor, self._doubts = ArrayMonitor(spec), Doubts(spec)
        self._doubts_speed = may_be_in_the_ground(spec)
        self._key: tuple[tuple[int, ...], bytes] | None = None
        self._aperture: Aperture | None = None

    def estimate(self, window: Window) -> Estimate:
        return as_reported(self.examine(window), self._spec.range_m, self._spec.speeds_m_s)

    def examine(self, window: Window) -> Findings:
        pseudo = window.pseudo if isinstance(window, IqWindow) else None
        window = self._monitor.check(window)
        aperture = self._aperture_for(window)
        if aperture is None and self._spec.array.sensors - len(window.span.dead_channels) > 1:
            window = window._replace(span=flagged(window.span, _TOO_FEW))
        if aperture is None or window.snapshots == 0:
            return _nothing(window)
        covariance = window.covariance
        if window.span.dead_channels:
            covariance = covariance[:, aperture.live[:, None], aperture.live]
            pseudo = None if pseudo is None else pseudo[aperture.live[:, None], aperture.live]
        if not covariance.flags.carray or covariance.dtype != np.complex128:
            covariance = np.array(covariance, np.complex128, order="C")  # or Numba compiles anew
        total = _trace(covariance)
        if not 1e-290 < total < 1e290:  # silence
            return _nothing(window)
        if pseudo is not None:
            covariance = without_images(covariance, pseudo, window.independent)
            total = _trace(covariance)
        sources, report = self._finder.find(aperture, covariance, total, window)
        table, noise_var, faint, problems, waveforms = sources
        shape, table = aperture.manifold.shape, np.ascontiguousarray(table)
        rows = in_degrees(shape, aperture.frame, table, noise_var, total).tolist()
        candidates: list[Candidate]
        if shape == LINE:
            candidates = [Candidate(Detection(*row[:4]), row[5], row[6]) for row in rows]
        else:
            candidates = [Candidate(ExtendedDetection(*row[:5]), *row[5:]) for row in rows]
        if any(waveforms):
            numbered = zip(candidates, waveforms, strict=True)
            candidates = [each._replace(waveform=number) for each, number in numbered]
        if isinstance(self._finder, RangeFinder):
            candidates = with_curvatures(candidates, table)
        reported = candidates[: len(candidates) - faint]
        if self._ignored:
            reported = self._heeded(reported)
        detections = tuple(sorted([each.detection for each in reported]))
        if aperture.mirrored and detections:
            problems = (*problems, *_MIRRORED)
        if self._doubts_speed:
            points = self._spec.array.points[aperture.live]
            given = points, window.wavenumbers, covariance
            problems += _UNKNOWN_SPEED * (seems_overhead(reported) or outruns_sound(*given))
        span, manifold = window.span, aperture.manifold
        if self._spec.speeds_m_s:  # its directions are those of the array's own speed again
            manifold = manifold._replace(wavenumbers=manifold.wavenumbers / SLOWNESS_MARGIN)
        doubts = self._doubts.problems(span, manifold, covariance, sources, report)
        if isinstance(self._finder, RangeFinder | SpeedFinder):
            span = self._finder.excuses.made_for(flagged(span, doubts))
        else:
            problems += doubts
        span = flagged(span, problems) if problems else span
        estimate = Estimate(span, noise_var * total, detections, report)
        return Findings(estimate, tuple(sorted(candidates)))

    def work_ahead(self) -> None:
        """While no window waits, do what the next would else begin with."""
        self._monitor.work_ahead()

    def _heeded(self, candidates: list[Candidate]) -> list[Candidate]:
        """A source in an ignored sector is still fitted, so that it biases no other. It stays a
        candidate, so that separation can suppress it."""
        return [
            each for each in candidates if not in_sectors(each.detection.angle_deg, self._ignored)
        ]

    def _aperture_for(self, window: Window) -> Aperture | None:
        """A retune or a dying channel changes the atoms, and so starts the search afresh."""
        key = window.span.dead_channels, window.wavenumbers.tobytes()
        if key != self._key:
            self._key = key
            wavenumbers = searched(self._spec, window.wavenumbers)
            self._aperture = aperture_of(self._spec.array, key[0], wavenumbers)
            if self._aperture is not None:
                self._finder = self._finder_for(self._aperture)
        return self._aperture

    def _finder_for(self, aperture: Aperture) -> Finder:
        spec = self._spec
        search = self._search(spec.estimator, self._expired)
        finder: Finder = (
            WidebandFinder(spec.estimator, search, aperture)
            if spec.plan.wideband
            else narrowband_finder(spec.estimator, search, aperture, spec.plan.overlap)
        )
        if spec.range_m is not None:
            return RangeFinder(spec, finder, search, aperture)
        return finder if spec.speeds_m_s is None else SpeedFinder(spec.speeds_m_s, finder)


def _nothing(window: Window) -> Findings:
    return Findings(Estimate(window.span, 0.0, (), SolverReport("solved", 0.0, 0)), ())


@lean
def _trace(covariance: Complex) -> float:
    total = 0.0
    for b in range(len(covariance)):
        for m in range(covariance.shape[1]):
            total += covariance[b, m, m].real
    return total


def prepare(wideband: bool | None = None, search: type[AtomSearch] = AtomSearch) -> None:
    """Load, or compile, the kernels of wideband or of narrowband streams. None is for both."""
    for kind in (False, True) if wideband is None else (wideband,):
        if (kind, search) not in _prepared:
            _prepare(kind, search)
            _prepared.add((kind, search))


def _prepare(wideband: bool, search: type[AtomSearch]) -> None:
    array = LinearArray.uniform(4, 0.04, 343.0)
    wavenumbers = np.arange(5.0, 11.0)
    atoms = np.array([array.steering(10.0, wavenumber) for wavenumber in wavenumbers])
    covariance = 8 * (atoms[:, :, None] * atoms[:, None].conj() + 0.1 * np.eye(4))
    window = Window(Span(0, 0, 8, 4.0), covariance, 8, 8.0, wavenumbers)
    # The solver comes first, since a second core may be at work on the rest.
    manifold = build_manifold(range(4), [0.5], -1.0, 1.0, periodic=True)
    search(EstimatorSettings(), None).minimise(manifold, covariance[:1] / 40, Goal(0.1, 0.0), COLD)
    if not wideband:
        spec = StreamSpec(array, sample_rate_hz=16e3, frequency_hz=3430.0)
        estimator = Estimator(spec, None, search)
        estimator.estimate(window._replace(covariance=covariance[:1], wavenumbers=wavenumbers[:1]))
    else:
        estimator = Estimator(StreamSpec(array, sample_rate_hz=16e3, real=True), None, search)
        for level in 1, 1, 1, 1, 1, 4:  # a steady sound that rises
            estimator.estimate(window._replace(covariance=level * covariance))
