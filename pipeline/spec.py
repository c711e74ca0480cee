"""One stream's complete description: enough to build any of its stages, in any process."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Integral

import numpy as np

from pipeline.array.calibration import Calibration
from pipeline.array.geometry import LinearArray, grid_pitch
from pipeline.errors import InputError
from pipeline.estimation.settings import EstimatorSettings
from pipeline.front.plan import MAX_FRAME, MAX_HOP, MAX_WINDOW, MIN_FRAME, Plan, make_plan
from pipeline.front.plausibility import doubt_settings
from pipeline.front.tuning import tune
from pipeline.problems import Notice
from pipeline.solvers.theory import coarray_sources
from pipeline.tracking.settings import TrackerSettings

_LOWEST_HZ, _HIGHEST_HZ = 1e-9, 1e18


@dataclass(frozen=True)
class StreamSpec:
    """Plain values only, so that it can be compared, stored and sent as it is."""

    array: LinearArray
    window: int | None = None  # snapshots, or transform frames when wideband; None: automatic
    hop: int | None = None
    sample_rate_hz: float | None = None  # None: time is counted in samples
    real: bool = False  # the samples are real (sound pressure, say) and not IQ
    frequency_hz: float | None = None  # the carrier, or the tone in real samples
    centre_hz: float | None = None  # what 0 Hz in IQ samples stands for, at the stream's start
    band_hz: tuple[float, float] | None = None
    frame: int | None = None  # samples per transform frame when wideband; None: automatic
    calibration: Calibration | None = None
    estimator: EstimatorSettings = field(default_factory=EstimatorSettings)
    tracker: TrackerSettings = field(default_factory=TrackerSettings)
    remove_dc: bool = False  # take each window's mean out of narrowband samples

    def __post_init__(self) -> None:
        self._check_count("window", 1, MAX_WINDOW)
        self._check_count("hop", 1, MAX_HOP)
        self._check_count("frame", MIN_FRAME, MAX_FRAME)
        self._check_frequencies()
        self._check_sensors()
        tune(self)  # refuses a plan that cannot be carried out
        self._check_method()
        self._check_sources()

    @cached_property
    def plan(self) -> Plan:
        """The mode and the sizes, with every automatic choice made."""
        return make_plan(self)

    @property
    def baseband_origin_hz(self) -> float:
        """What 0 Hz in the samples stands for at the stream's start; 0 if real or unknown."""
        return 0.0 if self.real else self.centre_hz or self.frequency_hz or 0.0

    def windows_due(self, samples: int) -> int:
        """How many windows an unbroken stream of `samples` samples gives."""
        return self.plan.windows_due(samples)

    def notices(self) -> list[Notice]:
        """The problems of these settings, at the stream's start."""
        return doubt_settings(self, tune(self).wavenumbers)

    def warnings(self) -> list[str]:
        """What is allowed but may surprise, one line each."""
        return [notice.message for notice in self.notices()]

    def _check_count(self, name: str, least: int, most: int) -> None:
        value = getattr(self, name)
        if value is None:
            return
        if not isinstance(value, Integral) or not least <= int(value) <= most:
            raise InputError(
                f"the {name} is {value!r}: give --{name} a whole number from {least} to {most}"
            )
        object.__setattr__(self, name, int(value))

    def _check_frequencies(self) -> None:
        for flag, value in (
            ("sample-rate", self.sample_rate_hz),
            ("frequency", self.frequency_hz),
            ("centre-frequency", self.centre_hz or None),  # captures say 0 for "unknown"
        ):
            if value is not None and not _LOWEST_HZ <= value <= _HIGHEST_HZ:
                raise InputError(
                    f"the {flag.replace('-', ' ')} is {value:g} Hz: give --{flag} a positive "
                    f"number, from {_LOWEST_HZ:g} to {_HIGHEST_HZ:g}"
                )
        if self.band_hz is not None:
            band = tuple(float(edge) for edge in self.band_hz)
            if len(band) != 2 or not _LOWEST_HZ <= band[1] - band[0] < math.inf:
                raise InputError(
                    f"the band is {':'.join(f'{edge:.10g}' for edge in band)} Hz: "
                    "give --band LO:HI with finite edges and LO below HI"
                )
            object.__setattr__(self, "band_hz", band)

    def _check_sensors(self) -> None:
        sensors = self.array.sensors
        if self.calibration is not None and self.calibration.channels != sensors:
            raise InputError(
                f"the calibration has {self.calibration.channels} channels but the array has "
                f"{sensors} elements: give a --calibration measured on this array"
            )

    def _check_method(self) -> None:
        solver, method = self.estimator.solver, self.estimator.method
        if self.plan.wideband and (solver, method) != ("newton", "anm"):
            flag = f"--method {method}" if method != "anm" else f"--solver {solver}"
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
            from pipeline.solvers.problem import MAX_SDP_GRID  # imports Numba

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
        else:
            most = max(most, coarray_sources(self.array, float(tune(self).wavenumbers[0])).most)
        if sources > most:
            raise InputError(
                f"these {sensors} elements cannot resolve {sources} sources{how}: "
                f"give --sources {most} or fewer, or leave it out"
            )
