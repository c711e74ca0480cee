"""One stream's complete description: enough to build any of its stages, in any process."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pipeline.array.geometry import LinearArray, grid_pitch
from pipeline.array.spatial import Array
from pipeline.errors import InputError
from pipeline.planning.plan import Plan, frame_within, make_plan
from pipeline.planning.plausibility import doubt_settings
from pipeline.planning.tuning import Tuning, tune_plan
from pipeline.problems import Notice
from pipeline.settings.stream import StreamParameters
from pipeline.solvers.omega import MAX_SDP_GRID
from pipeline.solvers.theory import coarray_sources
from pipeline.types import Real

_NEED_A_LINE = ("reweighted", "spa")


@dataclass(frozen=True)
class StreamSpec(StreamParameters):
    """Parameters that are known to work together, and the plan that follows from them.

    Its fields are plain values only, so that it can be compared, stored and sent as it is.
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        tune(self)  # refuses a plan that cannot be carried out
        self._check_method()
        self._check_sources()
        if self.scan:
            self.for_channel(ignoring=True)

    @cached_property
    def plan(self) -> Plan:
        """The mode and the sizes, with every automatic choice made."""
        return make_plan(self)

    @property
    def baseband_hz(self) -> Real:
        """Each bin's frequency in the samples at the stream's start, shape (B,)."""
        return tune(self).baseband_hz

    @property
    def wavenumbers(self) -> Real:
        """Each bin's wavelengths per unit of position at the stream's start, shape (B,)."""
        return tune(self).wavenumbers

    def windows_due(self, samples: int) -> int:
        """How many windows an unbroken stream of `samples` samples gives."""
        return self.plan.windows_due(samples)

    def for_channel(self, ignoring: bool) -> "StreamSpec":
        """One channel of a scan, as a narrowband stream whose windows span the same samples."""
        plan, ignored = self.plan, self.estimator.ignore_deg if ignoring else ()
        return StreamSpec(
            self.array,
            plan.window_samples,
            plan.hop_samples,
            self.sample_rate_hz,
            centre_hz=self.baseband_origin_hz,
            estimator=replace(self.estimator, ignore_deg=ignored),
            tracker=self.tracker,
            range_m=self.range_m,
            speeds_m_s=self.speeds_m_s,
        )

    def notices(self) -> list[Notice]:
        """The problems of these settings, at the stream's start."""
        return doubt_settings(self, self.plan, tune(self).wavenumbers)

    def warnings(self) -> list[str]:
        """What is allowed but may surprise, one line each."""
        return [notice.message for notice in self.notices()]

    def _check_method(self) -> None:
        solver, method = self.estimator.solver, self.estimator.method
        flag = f"--method {method}" if method != "anm" else f"--solver {solver}"
        if not isinstance(self.array, LinearArray) and (solver == "scs" or method in _NEED_A_LINE):
            raise InputError(
                f"{'--solver scs' if solver == 'scs' else flag} needs elements on a line, and "
                "this array is not one: leave it out"
            )
        if self.range_m is not None and method != "anm":
            raise InputError(f"{flag} knows only plane waves: leave it out, or leave out --range")
        if self.plan.wideband and (solver, method) != ("newton", "anm"):
            raise InputError(
                f"{flag} needs narrowband data, and this stream is wideband: "
                "leave it out, or give a narrow --band"
            )
        if solver == "scs" and method != "anm":
            raise InputError(f"--solver scs cannot solve --method {method}: leave one of them out")
        if method == "music" and self.plan.window == 1 and self.estimator.sources is None:
            raise InputError(
                "--method music cannot count sources in one snapshot: give a longer --window"
            )
        if solver == "scs":
            offsets = np.array(self.array.positions) - min(self.array.positions)
            repeated = len(np.unique(offsets)) < len(offsets)
            if repeated or not grid_pitch(offsets, offsets.max() / (MAX_SDP_GRID - 1)):
                raise InputError(
                    f"--solver scs needs distinct positions on a grid of at most {MAX_SDP_GRID} "
                    "points, and this array has none: use --solver newton"
                )

    def _check_sources(self) -> None:
        """M or more sources must be uncorrelated, and the array must have a lag for each."""
        sensors, sources = self.array.sensors, self.estimator.sources
        if sources is None or sources < sensors:
            return
        most, how = sensors - 1, ""
        if self.plan.wideband:
            how = " in a wideband stream"
        elif self.estimator.method == "music":
            how = " by MUSIC"
        elif isinstance(self.array, LinearArray):
            most = max(most, coarray_sources(self.array, float(tune(self).wavenumbers[0])).most)
        if sources > most:
            raise InputError(
                f"these {sensors} elements cannot resolve {sources} sources{how}: "
                f"give --sources {most} or fewer, or leave it out"
            )


def as_spec(given: StreamSpec | Array) -> StreamSpec:
    """An array alone stands for a stream with every default."""
    return given if isinstance(given, StreamSpec) else StreamSpec(given)


def fitted(spec: StreamSpec, samples: int, first: int = 0) -> StreamSpec:
    """For an input of so many `samples`, from index `first`: if it is too short for two windows,
    it is one, whose detections are tracks at once. What the user has set stays as it is."""
    automatic = spec.window is None and spec.hop is None
    if spec.covariance is not None or spec.windows_due(samples) > automatic:
        return spec
    if spec.plan.wideband and spec.frame is None:
        frame = frame_within(spec, spec.plan, samples)
        spec = spec if frame == spec.plan.frame else replace(spec, frame=frame)
    # Snapshots lie on a grid from the stream's start, and `first` may lie anywhere.
    usable = samples - -first % spec.plan.decimation
    snapshots = (usable - spec.plan.frame) // spec.plan.decimation + 1
    if spec.window is not None or snapshots < 1:
        return spec
    tracker = replace(spec.tracker, confirm_windows=spec.tracker.confirm_windows or 1)
    return replace(spec, window=snapshots, hop=1 if first else None, tracker=tracker)


def tune(spec: StreamSpec, centre_hz: float | None = None) -> Tuning:
    """The bins at `centre_hz`, or at the stream's start. Raises InputError if none is usable."""
    return tune_plan(spec, spec.plan, centre_hz)
