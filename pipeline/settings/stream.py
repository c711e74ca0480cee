"""A stream as it is given, before any automatic choice is made."""

import math
from dataclasses import dataclass, field
from numbers import Integral

import numpy as np

from pipeline.array.calibration import Calibration
from pipeline.array.geometry import LinearArray
from pipeline.array.region import principal_axes
from pipeline.array.spatial import Array, SpatialArray, as_array
from pipeline.errors import InputError
from pipeline.settings.estimator import EstimatorSettings, check_sectors_of_line
from pipeline.settings.tracker import TrackerSettings

MAX_WINDOW = 2**22  # snapshots
MAX_HOP = 2**40
MIN_FRAME, MAX_FRAME = 16, 2**18  # samples per transform

_LOWEST_HZ, _HIGHEST_HZ = 1e-9, 1e18
# Rms height over the narrower rms width. A wave that rises at 45° is then read within 15%.
_MOST_RELIEF = 0.15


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
    range_m: tuple[float, float] | None = None  # search these distances, from the positions' mean
    speeds_m_s: tuple[float, float] | None = None  # search these in place of elevation
    speed_assumed: bool = False  # nothing gave the array's speed, so it is that of sound in air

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
        self._check_range()
        self._check_speeds()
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

    def _check_range(self) -> None:
        if self.range_m is None:
            return
        object.__setattr__(self, "range_m", _checked_limits(self.range_m, "range", "metres"))
        array = self.array
        if type(array) not in (LinearArray, SpatialArray):
            raise InputError(
                "--range needs omnidirectional elements, and this array has a response of its "
                "own, which holds for far sources only: leave out --range"
            )
        if array.speed_m_s is None:
            raise InputError(
                "--range is in metres, and the positions are in wavelengths: give them in metres "
                "(--spacing-m, --positions-m, --circle-m or --geometry), with their frequency"
            )
        if self.speeds_m_s is not None:
            raise InputError(
                "--range needs one speed, and --speed is a range of them: leave one of them out"
            )
        one_angle = isinstance(array, LinearArray) or len(set(array.elevation_deg or (0, 1))) == 1
        if array.sensors < (fewest := 3 if one_angle else 4):
            raise InputError(
                f"these {array.sensors} elements cannot tell a wavefront's curvature from its "
                f"direction: --range needs {fewest} or more, so leave it out"
            )

    def _check_speeds(self) -> None:
        """The array becomes flat, with the lowest speed as its own. A wave that crosses it at c
        then seems to come from the elevation acos(lowest ÷ c)."""
        if self.speeds_m_s is None:
            return
        speeds = _checked_limits(self.speeds_m_s, "speed", "m/s")
        array, remedy = self.array, "give --speed one speed"
        if isinstance(array, LinearArray):
            raise InputError(
                f"the elements lie on one line, which cannot tell speed from angle: {remedy}"
            )
        if type(array) is not SpatialArray:
            raise InputError(f"this array's response holds at one speed only: {remedy}")
        if array.speed_m_s is None:
            raise InputError(
                "--speed LO:HI needs positions in metres, and these are in wavelengths: give "
                "--positions-m, --circle-m or --geometry"
            )
        if array.elevation_deg is not None:
            raise InputError(
                f"--speed LO:HI is searched in place of elevation: drop --elevation, or {remedy}"
            )
        level = array.points * (1.0, 1.0, 0.0)
        relief, width = float(np.std(array.points[:, 2])), principal_axes(level)[0][1]
        if relief > _MOST_RELIEF * width:
            raise InputError(
                f"--speed LO:HI needs a level array, and this one's heights differ by {relief:.3g} "
                f"m over a width of {width:.3g} m (both rms): {remedy}"
            )
        object.__setattr__(self, "speeds_m_s", speeds)
        object.__setattr__(self, "array", SpatialArray(tuple(level.tolist()), speeds[0]))


def _checked_limits(given: tuple[float, float], flag: str, unit: str) -> tuple[float, float]:
    try:
        low, high = (float(each) for each in given)
    except (TypeError, ValueError):
        low = high = math.nan
    if isinstance(given, str) or not 1e-9 <= low < high < 1e18:
        raise InputError(
            f"the {flag} is {given!r}: give --{flag} LO:HI in {unit}, finite, above 0 and with LO "
            "below HI"
        )
    return low, high
