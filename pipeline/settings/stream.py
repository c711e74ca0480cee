"""A stream as it is given, before any automatic choice is made."""

import math
from dataclasses import dataclass, field
from numbers import Integral

from pipeline.array.calibration import Calibration
from pipeline.array.geometry import LinearArray
from pipeline.array.spatial import Array, as_array
from pipeline.errors import InputError
from pipeline.settings.estimator import EstimatorSettings, check_sectors_of_line
from pipeline.settings.tracker import TrackerSettings

MAX_WINDOW = 2**22  # snapshots
MAX_HOP = 2**40
MIN_FRAME, MAX_FRAME = 16, 2**18  # samples per transform

_LOWEST_HZ, _HIGHEST_HZ = 1e-9, 1e18


@dataclass(frozen=True)
class StreamParameters:
    """The fields of a `StreamSpec`, with those of its checks that need no plan."""

    array: Array  # or its positions in wavelengths: numbers for a line, or else points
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
    scan: bool = False  # find the occupied channels of IQ samples, and the sources in each
    covariance: int | None = None  # the input is means of x·xᴴ, each over this many snapshots

    def __post_init__(self) -> None:
        object.__setattr__(self, "array", as_array(self.array))
        self._check_parts()
        self._check_count("covariance", 1, MAX_HOP)
        self._check_covariance()
        self._check_count("window", 1, self.covariance or MAX_WINDOW)
        self._check_count("hop", 1, MAX_HOP)
        self._check_count("frame", MIN_FRAME, MAX_FRAME)
        self._check_frequencies()
        self._check_sensors()
        if isinstance(self.array, LinearArray):
            check_sectors_of_line(self.estimator.ignore_deg)

    @property
    def baseband_origin_hz(self) -> float:
        """What 0 Hz in the samples stands for at the stream's start; 0 if real or unknown."""
        return 0.0 if self.real else self.centre_hz or self.frequency_hz or 0.0

    def _check_parts(self) -> None:
        parts: dict[str, type] = {"estimator": EstimatorSettings, "tracker": TrackerSettings}
        parts |= {} if self.calibration is None else {"calibration": Calibration}
        for name, kind in parts.items():
            if not isinstance(given := getattr(self, name), kind):
                raise InputError(
                    f"`{name}` is a {type(given).__name__}: give {kind.__name__}(…) in its place"
                )

    def _check_count(self, name: str, least: int, most: int) -> None:
        value = getattr(self, name)
        if value is None:
            return
        if not isinstance(value, Integral) or not least <= int(value) <= most:
            raise InputError(
                f"the {name} is {value!r}: give --{name} a whole number from {least} to {most}"
            )
        object.__setattr__(self, name, int(value))

    def _check_covariance(self) -> None:
        if self.covariance is None:
            return
        if self.real:
            raise InputError("covariances of real samples have no phases: give complex ones")
        for flag, given in (
            ("window", self.window not in (None, self.covariance)),
            ("hop", self.hop not in (None, self.covariance)),
            ("band", self.band_hz is not None),
            ("frame", self.frame is not None),
            ("remove-dc", self.remove_dc),
            ("scan", self.scan),
        ):
            if given:
                raise InputError(
                    f"--{flag} needs samples, and with --covariance each matrix is a finished "
                    f"window at one frequency: leave out --{flag}"
                )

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
