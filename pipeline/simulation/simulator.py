"""Samples of a scenario.

IQ         y_m[n] = g_m·Σ_k a_k·s_k[n]·exp(2πi·r_m·d_k[n]) + noise
wideband   y_m[n] = √2·Re g_m·Σ_k a_k·s_k(t_n + r_m·d_k[n] / c) + noise

for an element at r_m, and a source along the unit vector d_k. For a source at a distance ρ,
r_m·d becomes ρ − |ρ·d − r_m|, and the level falls as 1/|ρ·d − r_m|. An array that has a response
of its own has that in place of the delays.
"""

import math
from collections.abc import Iterator
from itertools import count

import numpy as np

from pipeline.array.directions import unit_vectors
from pipeline.array.patterned import PatternedArray
from pipeline.array.referred import referred
from pipeline.simulation.courses import value_at
from pipeline.simulation.parts import Emitter, Interval, Mismatch
from pipeline.simulation.places import points_at
from pipeline.simulation.scenario import Scenario
from pipeline.simulation.waves import TILE, band_noise, generator, symbols
from pipeline.types import Block, Complex, Real, Samples

__all__ = ["Simulator"]

# Keys of the random streams; each source's is its number, from 1.
_NOISE, _MISMATCH = 0, 1_000_000
_RINGING = 512  # samples, for which a response may last beyond the wave's passage
_LARGEST_STEP_RAD, _MOST_KNOTS = 0.2, 33  # between two responses: fading them loses 0.5%
_NEAREST_M = 1e-4  # a source that passes through an element stays finite


class Simulator:
    """The same seed gives the same samples, in any order and at any chunk size."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        mismatch = scenario.mismatch or Mismatch()
        gain, phase = generator(scenario.seed, _MISMATCH).normal(size=(2, scenario.array.sensors))
        self.gains: Complex = 10 ** (gain * mismatch.gain_db / 20) * np.exp(
            1j * np.radians(phase * mismatch.phase_deg)
        )
        self._responses: dict[int, tuple[bytes, Complex]] = {}  # each source's last, by direction
        self._latest: tuple[int, Samples] | None = None

    def blocks(self, size: int = TILE, start: int = 0, stop: int | None = None) -> Iterator[Block]:
        """Blocks of at most `size` samples, with gaps at dropouts; endless if the scene repeats."""
        for run in self.runs(start, stop):
            for index in run[::size]:
                yield Block(index, self.samples(index, min(index + size, run.stop)))

    def samples(self, start: int, stop: int) -> Samples:
        """Shape (stop − start, sensors), complex64 or float32. Dropouts do not apply."""
        tiles = range(start // TILE, max(stop - 1, start) // TILE + 1)
        return np.concatenate(
            [self._tile(t)[max(start - t * TILE, 0) : stop - t * TILE] for t in tiles]
        )

    def runs(self, start: int = 0, stop: int | None = None) -> Iterator[range]:
        """The runs of samples between dropouts."""
        scenario = self.scenario
        length = scenario.samples
        runs, position = [], 0
        for first, last in [*sorted(map(self._indices, scenario.dropouts)), (length, length)]:
            if first > position:
                runs.append((position, first))
            position = max(position, last)
        for offset in count(start - start % length, length) if scenario.repeat and runs else [0]:
            if stop is not None and offset >= stop:
                return
            for first, last in runs:
                end = offset + last if stop is None else min(offset + last, stop)
                yield range(max(offset + first, start), end)

    def _indices(self, interval: Interval) -> tuple[int, int]:
        rate, lap_s = self.scenario.sample_rate_hz, self.scenario.lap_s
        return round(min(interval.start_s, lap_s) * rate), round(min(interval.stop_s, lap_s) * rate)

    def _tile(self, tile: int) -> Samples:
        if self._latest is None or self._latest[0] != tile:
            self._latest = tile, self._render(tile)
        return self._latest[1]

    def _render(self, tile: int) -> Samples:
        scenario = self.scenario
        indices = np.arange(tile * TILE, (tile + 1) * TILE)
        times_s = (indices % scenario.samples if scenario.repeat else indices) / (
            scenario.sample_rate_hz
        )
        field = np.zeros((TILE, scenario.array.sensors), complex)
        for number, source in enumerate(scenario.sources, start=1):
            amplitude = _during(source, times_s) * 10 ** (value_at(source.snr_db, times_s) / 20)
            if amplitude.any():
                weight = amplitude * np.exp(1j * math.radians(source.phase_deg))
                field += weight[:, None] * self._wave(
                    source, source.copy_of or number, tile, times_s
                )
        field *= self.gains
        noise = self._noise(tile) * 10 ** (value_at(scenario.noise_db, times_s)[:, None] / 20)
        samples = noise + (math.sqrt(2) * field.real if scenario.real else field)
        for failure in scenario.failures:
            failed = _during(failure, times_s), failure.sensor
            samples[failed] = {"dead": 0.0, "deaf": noise[failed], "nan": np.nan}[failure.mode]
        return samples.astype(np.float32 if scenario.real else np.complex64)

    def _wave(self, source: Emitter, key: int, tile: int, times_s: Real) -> Complex:
        """One source at unit power, shape (TILE, sensors)."""
        scenario, array = self.scenario, self.scenario.array
        angles, elevations, ranges_m = scenario.seen(source, times_s)
        if not (np.ptp(angles) or np.ptp(elevations)):
            angles, elevations = angles[:1], elevations[:1]
        offsets = np.array([along - along.mean() for along in array.points.T])
        vectors, near = unit_vectors(angles, elevations), None
        if isinstance(array, PatternedArray):
            if scenario.real:
                return self._filtered(array, source, key, tile, vectors)
        elif ranges_m is not None and array.speed_m_s:
            near = _spherical(offsets, vectors, ranges_m)
        if not scenario.real:
            wavenumber = scenario.wavenumber(scenario.frequency_hz or 1.0, source)
            if near is None:
                steering = array.steering(angles, wavenumber, elevations).T
            else:
                travelled_m = self._travelled_m(source, times_s)
                steering = near[1] * np.exp(2j * np.pi * wavenumber * (near[0] - travelled_m))
            return symbols(scenario.seed, key, tile)[:, None] * steering
        rate = scenario.sample_rate_hz
        per_sample = scenario.wavenumber(rate, source)
        leads = vectors @ (offsets * per_sample) if near is None else near[0] * per_sample
        times = (np.arange(TILE) + tile * TILE - source.delay_s * rate)[:, None] + leads
        low, high = scenario.band_hz(source)
        wave = band_noise(scenario.seed, key, (low / rate, high / rate), times.astype(float))
        return wave if near is None else near[1] * wave

    def _filtered(
        self, array: PatternedArray, source: Emitter, key: int, tile: int, vectors: Real
    ) -> Complex:
        """A wideband source through the responses at a few of its directions, faded together."""
        scenario, rate = self.scenario, self.scenario.sample_rate_hz
        per_sample, (low, high) = scenario.wavenumber(rate), scenario.band_hz(source)
        margin = _RINGING + math.ceil(array.aperture * per_sample)
        times = np.arange(-margin, TILE + margin) + tile * TILE - source.delay_s * rate
        taper = np.minimum(np.minimum(times - times[0], times[-1] - times) / (_RINGING / 2), 1)
        sound = band_noise(scenario.seed, key, (low / rate, high / rate), times.astype(float))
        spectrum = np.fft.fft(sound * np.sin(np.pi / 2 * taper) ** 2)[: len(times) // 2 + 1]
        turn = np.linalg.norm(np.diff(vectors, axis=0), axis=1).sum()
        turn *= 1 + np.pi * array.aperture * per_sample * high / rate  # in radians of a response
        count = min(math.ceil(turn / _LARGEST_STEP_RAD) + 1, _MOST_KNOTS)
        knots = np.linspace(0, len(vectors) - 1, count).round().astype(int)
        held = vectors[knots].tobytes()
        if self._responses.get(id(source), (None,))[0] != held:
            wavenumbers = np.arange(len(spectrum)) / len(times) * per_sample
            self._responses[id(source)] = held, referred(array, vectors[knots], wavenumbers)
        wave = np.zeros((TILE, array.sensors), complex)
        for own, responses in zip(np.eye(count), self._responses[id(source)][1].T, strict=True):
            heard = np.fft.ifft(spectrum * responses, len(times))[:, margin:-margin]
            wave += np.interp(np.arange(TILE), knots, own)[:, None] * heard.T
        return wave

    def _travelled_m(self, source: Emitter, times_s: Real) -> Real:
        """A placed source's whole path (TILE, 1), so that its echo beats with it on a drive."""
        scenario = self.scenario
        if scenario.station is None or not source.placed:
            return np.zeros((1, 1))
        stops = [source]
        if source.copy_of and scenario.sources[source.copy_of - 1].placed:
            stops.append(scenario.sources[source.copy_of - 1])
        points = [points_at(stop.place, stop.route, times_s) for stop in stops]
        legs = np.diff([scenario.station.points_at(times_s), *points], axis=0)
        return np.linalg.norm(legs, axis=-1).sum(axis=0)[:, None]

    def _noise(self, tile: int) -> Samples:
        random, sensors = generator(self.scenario.seed, _NOISE, tile), self.scenario.array.sensors
        if self.scenario.real:
            return random.standard_normal((TILE, sensors))
        return random.normal(scale=math.sqrt(0.5), size=(TILE, 2 * sensors)).view(complex)


def _spherical(offsets: Real, vectors: Real, ranges_m: Real) -> tuple[Real, Real]:
    """How much nearer to a source each element (3, M) is than their mean, and how much louder."""
    ranges_m = np.maximum(ranges_m, _NEAREST_M)[:, None]
    shortfall = 2 * ranges_m * (vectors @ offsets) - (offsets**2).sum(axis=0)  # in the squares
    distances_m = np.sqrt(np.maximum(ranges_m**2 - shortfall, _NEAREST_M**2))
    return shortfall / (ranges_m + distances_m), ranges_m / distances_m


def _during(interval: Interval, times_s: Real) -> Samples:
    return (interval.start_s <= times_s) & (times_s < interval.stop_s)
