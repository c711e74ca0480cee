"""A scene with known truth: the array, its sources and its faults. Times are in seconds."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from pipeline.array.directions import apart_deg, unit_vectors
from pipeline.array.geometry import LinearArray
from pipeline.array.spatial import Array, as_array
from pipeline.simulation.parts import (
    MAX_LEVEL_DB,
    Course,
    Emitter,
    Failure,
    Interval,
    Mismatch,
    check_course,
    require,
    value_at,
    waypoints,
)

__all__ = ["Scenario", "TrueSource"]

MAX_SOURCES = 64
MAX_SAMPLES = 2**48
MAX_DELAY_SAMPLES = 16384
MIN_BAND_SHARE = 0.001  # of the sample rate

_SAME_PLACE_DEG = 0.01


class TrueSource(NamedTuple):
    id: int  # its place in the scenario, from 1
    angle_deg: float
    snr_db: float  # per element, over the noise at that time

    @property
    def elevation_deg(self) -> None:
        return None


class ExtendedTrueSource(NamedTuple):
    """A `TrueSource` at an array that is not a line."""

    id: int
    angle_deg: float
    snr_db: float
    elevation_deg: float


AnyTrueSource = TrueSource | ExtendedTrueSource


@dataclass(frozen=True)
class Scenario:
    """Samples are IQ, or real and wideband if the array is in metres and has no `frequency_hz`."""

    array: Array
    sample_rate_hz: float
    duration_s: float
    sources: tuple[Emitter, ...] = ()
    seed: int = 0
    repeat: bool = False  # play the scene again and again, with fresh noise
    frequency_hz: float | None = None  # the carrier
    noise_db: Course = 0.0  # power per element
    mismatch: Mismatch | None = None
    failures: tuple[Failure, ...] = ()
    dropouts: tuple[Interval, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "array", as_array(self.array))
        require(0 < self.sample_rate_hz < math.inf, "sample_rate_hz", "a positive rate")
        samples = self.duration_s * self.sample_rate_hz
        require(1 <= samples <= MAX_SAMPLES, "duration_s", "the time of 1 to 2^48 samples")
        require(self.seed >= 0, "seed", "a whole number of 0 or more")
        require(len(self.sources) <= MAX_SOURCES, "sources", f"at most {MAX_SOURCES}")
        check_course(self.noise_db, "noise_db", MAX_LEVEL_DB)
        if self.frequency_hz is not None:
            require(0 < self.frequency_hz < math.inf, "frequency_hz", "a positive frequency")
        for index, failure in enumerate(self.failures):
            require(
                0 <= failure.sensor < self.array.sensors,
                f"failures[{index}].sensor",
                f"a channel from 0 to {self.array.sensors - 1}",
            )
        for index, source in enumerate(self.sources):
            self._check_source(source, f"sources[{index}]")

    def _check_source(self, source: Emitter, key: str) -> None:
        require(source.start_s < self.duration_s, f"{key}.start_s", "a time before duration_s")
        if isinstance(self.array, LinearArray):
            ahead = all(abs(angle) <= 90 for _, angle in waypoints(source.angle_deg))
            require(ahead, f"{key}.angle_deg", "values within ±90, as the array is a line")
            level = not any(elevation for _, elevation in waypoints(source.elevation_deg))
            require(level, f"{key}.elevation_deg", "none, as the array is a line")
        if source.copy_of is not None:
            known = 1 <= source.copy_of <= len(self.sources)
            require(
                known and self.sources[source.copy_of - 1].copy_of is None,
                f"{key}.copy_of",
                "the number, from 1, of a source that is not itself a copy",
            )
            require(source.band_hz is None, f"{key}.band_hz", "none on a copy")
        if not self.real:
            wideband_only = "none in an IQ scene; wideband needs metres and no frequency_hz"
            require(source.band_hz is None, f"{key}.band_hz", wideband_only)
            require(source.delay_s == 0, f"{key}.delay_s", wideband_only)
            return
        low, high = self.band_hz(source)
        narrowest, nyquist = MIN_BAND_SHARE * self.sample_rate_hz, self.sample_rate_hz / 2
        require(
            0 <= low <= high - narrowest and high <= nyquist,
            f"{key}.band_hz",
            f"[low, high] within 0 to {nyquist:g} Hz, at least {narrowest:g} Hz wide",
        )
        limit_s = MAX_DELAY_SAMPLES / self.sample_rate_hz
        require(0 <= source.delay_s <= limit_s, f"{key}.delay_s", f"0 to {limit_s:g} s")
        travel_s = self.array.aperture * self.wavenumber(1.0)
        require(travel_s <= limit_s, "array", f"one that a wave crosses in {limit_s:g} s or less")

    @property
    def real(self) -> bool:
        return self.array.speed_m_s is not None and self.frequency_hz is None

    @property
    def samples(self) -> int:
        """How many samples one playing of the scene spans, dropouts included."""
        return round(self.duration_s * self.sample_rate_hz)

    @property
    def lap_s(self) -> float:
        return self.samples / self.sample_rate_hz

    def wavenumber(self, frequency_hz: float) -> float:
        """Wavelengths per unit of the array's positions."""
        return frequency_hz / self.array.speed_m_s if self.array.speed_m_s else 1.0

    def band_hz(self, source: Emitter) -> tuple[float, float]:
        """The frequencies that a wideband source fills evenly."""
        original = self.sources[source.copy_of - 1] if source.copy_of else source
        return original.band_hz or (0.0, self.sample_rate_hz / 2)

    def truth_at(self, time_s: float) -> tuple[AnyTrueSource, ...]:
        """The sources present. One that does not run on from lap to lap has a new id in each."""
        lap, time_s = divmod(time_s, self.lap_s) if self.repeat else (0.0, time_s)
        return tuple(
            self._true(source, number + self._renumbering(source, int(lap)), time_s)
            for number, source in enumerate(self.sources, start=1)
            if source.start_s <= time_s < source.stop_s
        )

    def _true(self, source: Emitter, number: int, time_s: float) -> AnyTrueSource:
        snr_db = float(value_at(source.snr_db, time_s) - value_at(self.noise_db, time_s))
        if isinstance(self.array, LinearArray):
            return TrueSource(number, float(value_at(source.angle_deg, time_s)), snr_db)
        angle_deg, elevation_deg = source.direction_at(time_s)
        return ExtendedTrueSource(number, float(angle_deg), snr_db, float(elevation_deg))

    def _renumbering(self, source: Emitter, lap: int) -> int:
        """What is added to a source's id in this lap."""
        if lap and source.start_s == 0 and source.stop_s >= self.lap_s:
            first, last = unit_vectors(*source.direction_at([0.0, self.lap_s]))
            if apart_deg(first, last) < _SAME_PLACE_DEG:
                return 0
        return lap * len(self.sources)
