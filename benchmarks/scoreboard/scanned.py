"""Scanned bands for the scoreboard: radios of every habit, on random arrays with channel errors.

Signals are made in time, where a hop, a sweep or a turn is exact. Each has the steering vector of
the centre frequency, which is within 0.04% of its own.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import fft, signal

from benchmarks.scenes import bands
from benchmarks.scenes.bands import CENTRE_HZ, LIGHT_M_S, WAVELENGTH_M, gaussian
from benchmarks.scoreboard.scoring import Family, Place, Scene
from pipeline.array.directions import unit_vectors

RATE_HZ = 300e3
_WITHIN_DEG, _WITHIN_HZ = 6.0, 4e3
_WIDTH_HZ, _RASTER_HZ = 6e3, 12.5e3
_CHANNELS = 10  # to either side of the centre
_MODULATIONS = bands.fm_voice, bands.am_voice, bands.flat, bands.fsk, bands.carrier


class Station:
    """A circle or a line, with unit noise and a DC offset. Transmitters are added to it."""

    def __init__(
        self, rng: np.random.Generator, seconds: float = 0.7, rate_hz: float = RATE_HZ
    ) -> None:
        self.rng, self.truths, self.label = rng, list[Place](), ""
        self.time_s = np.arange(2**14 * math.ceil(seconds * rate_hz / 2**14)) / rate_hz
        sensors, spacing = int(rng.integers(4, 8)), rng.uniform(0.25, 0.45)
        self.settings = {"scan": True, "sample_rate": rate_hz, "centre_frequency": CENTRE_HZ}
        if rng.random() < 0.3:
            self.points = np.outer(np.arange(sensors), (spacing, 0, 0))
            self.settings["spacing_m"], self.widest_deg = spacing * LIGHT_M_S / CENTRE_HZ, 50.0
        else:
            radius = spacing / (2 * math.sin(math.pi / sensors))
            self.points = radius * unit_vectors(360 * np.arange(sensors) / sensors)
            self.settings |= {"circle_m": radius * WAVELENGTH_M, "elevation": 0}
            self.widest_deg = 180.0
        self.gains = bands.mismatch(rng, sensors, 0.05)
        offset = 10 ** rng.uniform(-2, 0.5) * gaussian(rng, sensors)
        self.samples = gaussian(rng, len(self.time_s), sensors) + offset
        self.say(f"{'circle' if 'circle_m' in self.settings else 'line'} of {sensors}")

    def say(self, words: str) -> None:
        self.label += f"{words}, "

    def angle(self) -> float:
        """At least 20° from those in use."""
        while True:
            angle_deg = self.rng.uniform(-self.widest_deg, self.widest_deg)
            if all(abs((angle_deg - t.angle_deg + 180) % 360 - 180) > 20 for t in self.truths[:2]):
                return angle_deg

    def offsets(self, count: int) -> np.ndarray:
        """Distinct channels, other than the tuned one."""
        channels = np.r_[-_CHANNELS:0, 1 : _CHANNELS + 1]
        return _RASTER_HZ * self.rng.choice(channels, count, replace=False)

    def waveform(self, kind: Callable) -> np.ndarray:
        """Of unit power, at 0 Hz. It is made at a sixteenth of the rate."""
        slow = kind(self.rng, self.time_s[::16], _WIDTH_HZ)
        made = signal.resample(slow, len(self.time_s))
        return made / np.sqrt(np.mean(np.abs(made) ** 2))

    def response(self, angle_deg: float | np.ndarray) -> np.ndarray:
        phases = (2 * np.pi * unit_vectors(angle_deg) @ self.points.T).astype(np.float32)
        return self.gains * np.exp(1j * phases)

    def hear(self, sent: np.ndarray, angle_deg: float | np.ndarray, power: float) -> None:
        sent = (math.sqrt(power) * sent).astype(np.complex64)
        self.samples += sent[:, None] * self.response(angle_deg).astype(np.complex64)

    def narrow(self, sent: np.ndarray, hz: float | np.ndarray, angle_deg, snr_db: float) -> None:
        turns = np.cumsum(np.broadcast_to(hz / RATE_HZ, len(sent))) % 1
        carrier = np.exp(2j * np.pi * (turns + self.rng.random()).astype(np.float32))
        self.hear(sent * carrier, angle_deg, 10 ** (snr_db / 10) * _WIDTH_HZ / RATE_HZ)

    def steady(self, offset_hz: float, angle_deg=None, snr_db=None, kinds=_MODULATIONS) -> None:
        angle_deg = self.angle() if angle_deg is None else angle_deg
        snr_db = self.rng.uniform(10, 40) if snr_db is None else snr_db
        kind = kinds[self.rng.integers(len(kinds))]
        self.narrow(self.waveform(kind), offset_hz, angle_deg, snr_db)
        self.truths.append(Place(angle_deg, None, CENTRE_HZ + offset_hz))
        self.say(f"{kind.__name__} {snr_db:.0f} dB")

    def gate(self, on_s: float, period_s: float, ramp_s: float) -> np.ndarray:
        since_s = self.time_s % period_s
        return np.sin(np.pi / 2 * np.clip(np.minimum(since_s, on_s - since_s) / ramp_s, 0, 1)) ** 2

    def hopper(self, offsets_hz: np.ndarray, angle_deg: float | None = None) -> None:
        """From 4 to 500 hops a second, in a shuffled list or at random."""
        rng, angle_deg = self.rng, self.angle() if angle_deg is None else angle_deg
        period_s, duty = 10 ** rng.uniform(-2.7, -0.6), rng.uniform(0.3, 1.0)
        hops = (self.time_s / period_s).astype(int)
        listed = rng.random() < 0.5
        order = np.resize(offsets_hz, hops[-1] + 1) if listed else rng.choice(offsets_hz, len(hops))
        keyed = self.gate(duty * period_s, period_s, min(period_s / 10, 3e-4))
        sent = keyed * self.waveform(bands.fsk if rng.random() < 0.5 else bands.flat)
        self.narrow(sent, order[hops], angle_deg, snr_db := rng.uniform(20, 40))
        self.truths.append(Place(angle_deg))
        self.say(f"hops of {1e3 * period_s:.1f} ms, on for {duty:.0%}, {snr_db:.0f} dB")

    def scene(self, within_deg: float = _WITHIN_DEG) -> Scene:
        label = self.label.rstrip(", ")
        return Scene(self.samples, self.settings, self.truths, within_deg, _WITHIN_HZ, label=label)


def empty(rng: np.random.Generator) -> Scene:
    """The offset drifts, hums and steps, and each receiver has its own 1/f noise."""
    station = Station(rng)
    time_s, shape = station.time_s, station.samples.shape
    for change in (
        np.cumsum(gaussian(rng, len(time_s))) / math.sqrt(RATE_HZ),
        0.3 * np.sin(2 * np.pi * rng.choice([50, 60, 100, 120]) * time_s),
        time_s > rng.uniform(0, time_s[-1]),
    ):
        pattern = gaussian(rng, shape[1]) if rng.random() < 0.5 else np.ones(shape[1])
        station.samples += (rng.random() < 0.6) * np.outer(change, pattern).astype(np.complex64)
    slope = np.sqrt(10 ** rng.uniform(2, 4) / (np.abs(fft.fftfreq(shape[0], 1 / RATE_HZ)) + 5))
    station.samples += fft.ifft(gaussian(rng, *shape) * slope[:, None], axis=0, norm="ortho")
    return station.scene()


def steady(rng: np.random.Generator) -> Scene:
    station = Station(rng)
    for offset_hz in station.offsets(rng.integers(1, 7)):
        station.steady(offset_hz)
    return station.scene()


def tuned(rng: np.random.Generator) -> Scene:
    """A modulated one at the very centre; or any kind, from a crystal that is a little off."""
    station = Station(rng)
    if rng.random() < 0.5:
        station.steady(0.0, snr_db=rng.uniform(20, 40), kinds=_MODULATIONS[:-1])
    else:
        station.steady(rng.choice([-1, 1]) * rng.uniform(30, 400))
    return station.scene()


def mast(rng: np.random.Generator) -> Scene:
    """Steady ones on one bearing, often at one level and evenly spaced."""
    station, count = Station(rng), int(rng.integers(2, 7))
    angle_deg, snr_db = station.angle(), rng.uniform(15, 35) if rng.random() < 0.6 else None
    even_hz = 25e3 * (np.arange(count) - rng.integers(1, 5) + 0.5)
    kinds = _MODULATIONS[:-1] if rng.random() < 0.5 else [_MODULATIONS[rng.integers(4)]]
    for offset_hz in even_hz if rng.random() < 0.5 else station.offsets(count):
        station.steady(offset_hz, angle_deg, snr_db, kinds)
    return station.scene()


def tags(rng: np.random.Generator) -> Scene:
    """Two that send short pulses from one bearing. Each keeps its frequency, and is no hopper."""
    station = Station(rng, 2.0)
    angle_deg = station.angle()
    for offset_hz in station.offsets(2):
        pulses = station.gate(0.02, rng.uniform(0.35, 0.6), 1e-3)
        pulses = np.roll(pulses, rng.integers(len(pulses) // 8))
        station.narrow(pulses, offset_hz, angle_deg, rng.uniform(20, 30))
        station.truths.append(Place(angle_deg, None, CENTRE_HZ + offset_hz))
    return station.scene()


def hopper(rng: np.random.Generator) -> Scene:
    station = Station(rng, 1.5)
    station.hopper(station.offsets(rng.integers(8, 21)))
    return station.scene()


def two_hoppers(rng: np.random.Generator) -> Scene:
    """They share their channels, and sometimes collide."""
    station = Station(rng, 1.5)
    for _ in range(2):
        station.hopper(station.offsets(2 * _CHANNELS))
    return station.scene()


def hopper_among_steady(rng: np.random.Generator) -> Scene:
    """One of the steady ones is on the hopper's mast."""
    station = Station(rng, 1.5)
    offsets_hz, angle_deg = station.offsets(2 * _CHANNELS), station.angle()
    station.hopper(offsets_hz[2:], angle_deg)
    station.steady(offsets_hz[0], angle_deg)
    for offset_hz in offsets_hz[1 : rng.integers(2, 4)]:
        station.steady(offset_hz)
    return station.scene()


def sweeper(rng: np.random.Generator) -> Scene:
    """A sawtooth of 10 µs to 0.5 s, over a part of the band or over several times all of it."""
    period_s, fine = 10 ** (rng.uniform(-5, -4) if rng.random() < 0.4 else rng.uniform(-4, -0.3)), 4
    rate_hz = RATE_HZ * (4 if period_s < 1e-4 else 1)
    station = Station(rng, 0.7 if rate_hz == RATE_HZ else 0.25, rate_hz)
    span_hz = rate_hz * rng.uniform(0.5, fine - 0.5)
    time_s = np.arange(fine * len(station.time_s)) / (fine * rate_hz)
    turns = span_hz * period_s / 2 * (time_s / period_s % 1 - 0.5) ** 2 + 3e3 * time_s
    turns %= 1
    sent = signal.resample_poly(np.exp(2j * np.pi * turns.astype(np.float32)), 1, fine)
    station.hear(sent / sent.std(), angle_deg := station.angle(), 10 ** rng.uniform(0.7, 2.5))
    station.truths.append(Place(angle_deg))
    station.say(f"{span_hz / 1e3:.0f} kHz in {1e3 * period_s:.3g} ms")
    return station.scene()


def sparks(rng: np.random.Generator) -> Scene:
    """At the peaks of the mains, across the whole band, and perhaps among steady ones."""
    station, on_s, period_s = Station(rng, 1.2), rng.uniform(1e-4, 2e-3), 1 / rng.choice([50, 120])
    sent = gaussian(rng, len(station.time_s)) * station.gate(on_s, period_s, 1e-5)
    snr_db, angle_deg = rng.uniform(15, 35), station.angle()
    station.hear(sent, angle_deg, 10 ** (snr_db / 10))
    station.truths.append(Place(angle_deg))
    station.say(f"{1e3 * on_s:.1f} ms in {1e3 * period_s:.0f}, {snr_db:.0f} dB")
    for offset_hz in station.offsets(rng.integers(3)):
        station.steady(offset_hz, snr_db=rng.uniform(20, 40))
    return station.scene()


def turning(rng: np.random.Generator) -> Scene:
    """The car turns at 10 to 45°/s. A source is anywhere on its path."""
    station = Station(rng, 1.2)
    turn_deg = rng.choice([-1, 1]) * rng.uniform(10, 45) * (station.time_s - 0.6)
    for offset_hz in station.offsets(rng.integers(1, 3)):
        angle_deg, snr_db = 0.6 * station.angle(), rng.uniform(20, 50)
        kind = _MODULATIONS[rng.integers(len(_MODULATIONS))]
        station.narrow(station.waveform(kind), offset_hz, angle_deg + turn_deg, snr_db)
        station.truths.append(Place(angle_deg, None, CENTRE_HZ + offset_hz))
        station.say(f"{kind.__name__} {snr_db:.0f} dB, {np.ptp(turn_deg):.0f}°")
    return station.scene(2 * _WITHIN_DEG)


def images(rng: np.random.Generator) -> Scene:
    station = Station(rng)
    for offset_hz in station.offsets(rng.integers(1, 4)):
        station.steady(offset_hz, snr_db=rng.uniform(30, 55))
    below_db = rng.uniform(20, 40)
    station.samples = bands.with_image(station.samples, int(rng.integers(2**31)), below_db)
    station.say(f"images {below_db:.0f} dB down")
    return station.scene()


def horizon(rng: np.random.Generator) -> Scene:
    """Noise from all round is up to 15 dB above the receiver's."""
    station, above_db = Station(rng), rng.uniform(3, 15)
    around = station.response(np.arange(0, 360, 3.0))
    values, vectors = np.linalg.eigh(around.T @ around.conj() / len(around))
    mixing = vectors * np.sqrt(np.maximum(values, 0) * 10 ** (above_db / 10))
    station.samples += gaussian(rng, *station.samples.shape) @ mixing.T.astype(np.complex64)
    station.say(f"{above_db:.0f} dB")
    for offset_hz in station.offsets(rng.integers(3)):
        station.steady(offset_hz, snr_db=above_db + rng.uniform(12, 25))
    return station.scene()


FAMILIES = [
    Family(f"scan-{draw.__name__.replace('_', '-')}", draw, True, trials)
    for draw, trials in (
        (empty, 16),
        (steady, 16),
        (tuned, 16),
        (mast, 16),
        (tags, 8),
        (hopper, 16),
        (two_hoppers, 8),
        (hopper_among_steady, 8),
        (sweeper, 16),
        (sparks, 12),
        (turning, 12),
        (images, 12),
        (horizon, 12),
    )
]
