"""A scene with known truth: the array, its sources and its faults. Times are in seconds."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pipeline.array.directions import angles_of, apart_deg, unit_vectors, wrapped_deg
from pipeline.array.geometry import LinearArray
from pipeline.array.measured import MeasuredArray
from pipeline.array.patterned import PatternedArray
from pipeline.array.spatial import Array, as_array
from pipeline.errors import InputError
from pipeline.simulation.courses import Course, check_course, require, value_at, waypoints
from pipeline.simulation.parts import MAX_LEVEL_DB, Emitter, Failure, Interval, Mismatch
from pipeline.simulation.places import Station, points_at
from pipeline.simulation.truths import AnyTrueSource, ExtendedTrueSource, TrueSource, detailed
from pipeline.types import Real

__all__ = ["Scenario", "TrueSource"]

MAX_SOURCES = 64
MAX_SAMPLES = 2**48
MAX_DELAY_SAMPLES = 16384
MIN_BAND_SHARE = 0.001  # of the sample rate

_SAME_PLACE_DEG, _UNMEASURED_DEG, _CHECKED_TIMES = 0.01, 1.0, 256
_RANGE_MARGINS, _SPEED_MARGINS = (0.5, 4.0), (2 / 3, 1.5)  # what is searched, over what is there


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
    station: Station | None = None
    calibration: str | None = None  # the file that a measured `array` came from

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
        self._check_wave(source, key)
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
        travel_s = self.array.aperture * self.wavenumber(1.0, source)
        require(travel_s <= limit_s, "array", f"one that a wave crosses in {limit_s:g} s or less")

    def _check_wave(self, source: Emitter, key: str) -> None:
        if source.angle_deg == () and not source.placed:
            raise InputError(f"{key}.angle_deg: this key is missing: give it, a place or a route")
        require(
            self.station is not None or not source.placed, "station", f"one, as {key} is placed"
        )
        for name in "range_m", "speed_m_s":
            require(
                getattr(source, name) is None or self.array.speed_m_s is not None,
                f"{key}.{name}",
                "none, unless the array is in metres and so has a speed_m_s",
            )
            require(
                getattr(source, name) is None or not isinstance(self.array, PatternedArray),
                f"{key}.{name}",
                "none, as the array's response holds for far sources at one speed",
            )
        if isinstance(self.array, MeasuredArray):
            self._check_covered(self.array, source, key)
        if self.speeds_m_s is not None:
            beside = "none where a source has a speed_m_s"
            require(source.range_m is None, f"{key}.range_m", beside)
            require(source.elevation_deg == 0, f"{key}.elevation_deg", beside)
            line = isinstance(self.array, LinearArray)
            require(not line, "array", "one that is not a line, as a source has a speed_m_s")

    def _check_covered(self, array: MeasuredArray, source: Emitter, key: str) -> None:
        times_s = np.linspace(source.start_s, min(source.stop_s, self.duration_s), _CHECKED_TIMES)
        angles_deg, elevations_deg = angles_of(unit_vectors(*self.seen(source, times_s)[:2]))
        for name, values, (low, high) in (
            ("angle_deg", angles_deg, array.sector_deg or (-180, 180)),
            ("elevation_deg", elevations_deg, array.elevation_deg or (-90, 90)),
        ):
            beyond_deg = np.abs(wrapped_deg(values - (low + high) / 2)).max() - (high - low) / 2
            measured = f"values from {low:.0f} to {high:.0f}, where the response was measured"
            require(beyond_deg <= _UNMEASURED_DEG, f"{key}.{name}", measured)

    @property
    def range_m(self) -> tuple[float, float] | None:
        """The distances that a receiver should search, if a source states its own."""
        ranges = [r for s in self.sources if s.range_m for _, r in waypoints(s.range_m)]
        return _widened(ranges, _RANGE_MARGINS) if ranges else None

    @property
    def speeds_m_s(self) -> tuple[float, float] | None:
        """The speeds that a receiver should search, if a source states its own."""
        if not any(source.speed_m_s for source in self.sources):
            return None
        speeds = [source.speed_m_s or self.array.speed_m_s or 1.0 for source in self.sources]
        return _widened(speeds, _SPEED_MARGINS)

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

    def wavenumber(self, frequency_hz: float, source: Emitter | None = None) -> float:
        """Wavelengths per unit of the array's positions."""
        speed_m_s = (source and source.speed_m_s) or self.array.speed_m_s
        return frequency_hz / speed_m_s if speed_m_s else 1.0

    def seen(self, source: Emitter, time_s: ArrayLike) -> tuple[Real, Real, Real | None]:
        """A source's angle and elevation from the array, unwrapped; and its distance, if any."""
        if source.placed and self.station is not None:
            offsets = self.station.seen(points_at(source.place, source.route, time_s), time_s)
            return *angles_of(offsets), np.linalg.norm(offsets, axis=-1)
        range_m = None if source.range_m is None else value_at(source.range_m, time_s)
        return value_at(source.angle_deg, time_s), value_at(source.elevation_deg, time_s), range_m

    def station_at(self, time_s: float) -> dict[str, float] | None:
        """The station's place and heading, as a record gives them."""
        if (station := self.station) is None:
            return None
        time_s = time_s % self.lap_s if self.repeat else time_s
        heading_deg = float(station.heading_at(time_s)) % 360 % 360
        return station.named(station.points_at(time_s)) | {"heading_deg": heading_deg}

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
        angle_deg, elevation_deg, range_m = self.seen(source, time_s)
        details = {"range_m": float(range_m)} if source.range_m and range_m is not None else {}
        if not source.placed:
            angle_deg, elevation_deg = source.direction_at(time_s)
        elif self.station is not None and source.copy_of is None:
            details |= self.station.named(points_at(source.place, source.route, time_s))
        if self.speeds_m_s is not None:
            details["speed_m_s"] = source.speed_m_s or self.array.speed_m_s or 1.0
        elif not isinstance(self.array, LinearArray):
            true = ExtendedTrueSource(number, float(angle_deg), snr_db, float(elevation_deg))
            return detailed(true, details)
        elif source.placed:  # a line hears only how far along it the wave runs
            angle_deg = np.degrees(np.arcsin(unit_vectors(angle_deg, elevation_deg)[0]))
        return detailed(TrueSource(number, float(angle_deg), snr_db), details)

    def _renumbering(self, source: Emitter, lap: int) -> int:
        """What is added to a source's id in this lap."""
        if lap and source.start_s == 0 and source.stop_s >= self.lap_s:
            first, last = unit_vectors(*self.seen(source, [0.0, self.lap_s])[:2])
            if apart_deg(first, last) < _SAME_PLACE_DEG:
                return 0
        return lap * len(self.sources)


def _widened(values: list[float], margins: tuple[float, float]) -> tuple[float, float]:
    return min(values) * margins[0], max(values) * margins[1]
