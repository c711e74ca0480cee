"""Random narrowband stations, and the troubles that real ones have.

Positions are in wavelengths, and the receivers' own noise has unit power.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.signal import firwin, oaconvolve

from benchmarks.scenes.noise import noise
from pipeline.array.directions import unit_vectors
from pipeline.types import Complex, Real

Rng = np.random.Generator
RATE_HZ = 100e3


def line(places: Any, pitch: float = 0.5) -> Real:
    return np.outer(np.subtract(places, np.mean(places)), (pitch, 0, 0))


def circle(count: int, gap: float) -> Real:
    """`gap` is the distance between neighbours."""
    return gap / (2 * np.sin(np.pi / count)) * unit_vectors(360 * np.arange(count) / count, 0.0)


def panel(side: int) -> Real:
    """Upright, and facing ahead."""
    steps = (np.arange(side) - (side - 1) / 2) / 2
    return np.array([(x, 0, z) for x in steps for z in steps])


def any_array(rng: Rng) -> Real:
    shapes = (
        line(range(4)),
        line(range(6), rng.uniform(0.35, 0.5)),
        line(range(8)),
        line(range(rng.integers(10, 21))),
        line((0, 1, 2, 6, 10, 13)),
        circle(5, rng.uniform(0.3, 0.45)),
        circle(rng.integers(7, 10), rng.uniform(0.35, 0.47)),
        panel(3),
    )
    return shapes[rng.integers(len(shapes))]


def lowpassed(samples: np.ndarray, share: float) -> np.ndarray:
    """(n, K), cut to this share of the band and brought back to unit power."""
    taps = firwin(min(int(6 / share), len(samples)) | 1, share)[:, None]
    passed = oaconvolve(samples, taps, "same", axes=0)
    return passed / np.sqrt(np.mean(np.abs(passed) ** 2))


def any_signal(rng: Rng, length: int) -> Complex:
    """Of unit power, and off 0 Hz: a carrier, FM, two- or four-phase keying, or noise."""
    kind, carrier = rng.integers(5), 2 * np.pi * rng.choice([-1, 1]) * rng.uniform(0.01, 0.2)
    turning = np.exp(1j * (carrier * np.arange(length) + rng.uniform(0, 7)))
    if kind == 0:
        return turning
    if kind == 1:
        return turning * np.exp(0.2j * lowpassed(rng.normal(size=(length, 1)), 0.03).cumsum())
    if kind == 4:
        return turning * lowpassed(noise(rng, length, 1), rng.uniform(0.1, 0.6))[:, 0]
    phases = 2 * (kind - 1)
    return turning * np.exp(2j * np.pi * rng.integers(phases, size=length // 4) / phases).repeat(4)


@dataclass(frozen=True)
class Station:
    points: Real  # (M, 3)
    window: int
    angles_deg: Real  # (K,)
    elevations_deg: Real
    signals: Complex  # (n, K)
    responses: Complex  # (K, M)
    rest: Complex  # (n, M): the noise, and whatever else arrives
    receiver: Callable[[Complex], Complex] = np.asarray

    @property
    def sensors(self) -> int:
        return len(self.points)

    @property
    def two_angles(self) -> bool:
        return bool(self.points[:, 2].any())

    @property
    def distances(self) -> Real:
        return np.linalg.norm(self.points[:, None] - self.points, axis=-1)

    @property
    def beam_deg(self) -> float:
        """From peak to null, at broadside."""
        return float(np.degrees(1 / (self.distances.max() + 0.5)))

    @property
    def settings(self) -> dict[str, Any]:
        """For `locate`."""
        settings = {"sample_rate": RATE_HZ, "window": self.window, "positions": self.points}
        if not self.points[:, 1:].any():
            return settings | {"positions": self.points[:, 0]}
        return settings if self.two_angles else settings | {"elevation": 0}

    def waves(self, angles_deg: Any, elevations_deg: Any = 0.0) -> Complex:
        return np.exp(2j * np.pi * unit_vectors(angles_deg, elevations_deg) @ self.points.T)

    def samples(self) -> Complex:
        return self.receiver(self.signals @ self.responses + self.rest)


def station(
    rng: Rng, levels_db: Any, points: Real | None = None, window: int = 0, windows: int = 10
) -> Station:
    """Sources of these SNRs, 25° apart or more. The capture is `windows` long, end to end."""
    points = any_array(rng) if points is None else points
    window, count = window or int(rng.choice([128, 512, 2048])), len(levels_db)
    widest_deg = 180 if points[:, 1].any() else 50
    angles_deg = rng.uniform(-widest_deg, widest_deg, count)
    least_deg = np.clip(np.degrees(1.2 / (np.ptp(points[:, 0]) + 0.5)), 25, 40)
    while (np.diff([*np.sort(angles_deg), angles_deg.min(initial=180) + 360]) < least_deg).any():
        angles_deg = rng.uniform(-widest_deg, widest_deg, count)
    elevations_deg = rng.uniform(-30, 30, count) * points[:, 2].any()
    signals = np.reshape(
        [any_signal(rng, windows * window) for _ in levels_db],
        (count, -1) if count else (0, windows * window),
    ).T
    responses = np.exp(2j * np.pi * unit_vectors(angles_deg, elevations_deg) @ points.T)
    rest = noise(rng, windows * window, len(points))
    signals = signals * 10 ** (np.asarray(levels_db) / 20)
    return Station(points, window, angles_deg, elevations_deg, signals, responses, rest)


def channel_errors(rng: Rng, sensors: int) -> Complex:
    """Of a calibrated receiver: up to 0.7 dB and 5° rms."""
    size = rng.uniform(0.3, 1)
    gains_db, phases_deg = (
        size * 0.7 * rng.normal(size=sensors),
        size * 5 * rng.normal(size=sensors),
    )
    return 10 ** (gains_db / 20) * np.exp(1j * np.radians(phases_deg))


def amplitude(rng: Rng, low_db: float, high_db: float) -> float:
    return 10 ** (rng.uniform(low_db, high_db) / 20)


def ambient_noise(rng: Rng, s: Station) -> Station:
    """From the whole horizon or the whole sphere, up to 12 dB above the receivers' own."""
    elevations_deg = np.degrees(np.arcsin(np.linspace(-0.99, 0.99, 100))) * rng.integers(2)
    waves = s.waves(np.arange(0, 360, 2.0)[:, None], elevations_deg).reshape(-1, s.sensors)
    factor = np.linalg.qr(waves, "r") * amplitude(rng, -3, 12) / np.sqrt(len(waves))
    rest = s.rest + noise(rng, *s.rest.shape) @ factor
    return replace(s, rest=rest / rest.std())


def shared_noise(rng: Rng, s: Station) -> Station:
    """One noise in every channel, with a phase and a level of its own in each."""
    ways = np.exp(2j * np.pi * rng.random(s.sensors) + 0.2 * rng.normal(size=s.sensors))
    return replace(s, rest=s.rest + noise(rng, len(s.rest), 1) * ways * amplitude(rng, -12, 2))


def uneven_noise(rng: Rng, s: Station) -> Station:
    return replace(s, rest=s.rest * 10 ** (rng.uniform(1, 3) * rng.normal(size=s.sensors) / 20))


def leakage(rng: Rng, s: Station) -> Station:
    """Between neighbouring channels, after their amplifiers."""
    leak = amplitude(rng, -26, -14) * np.exp(2j * np.pi * rng.random())
    ways = np.eye(s.sensors, k=1) + np.eye(s.sensors, k=-1)
    return replace(s, receiver=lambda x: x + leak * x @ ways)


def coupling(rng: Rng, s: Station) -> Station:
    """Each antenna radiates again a part of what it receives."""
    apart = np.where(s.distances > 0, s.distances, np.inf)
    phases = 2 * np.pi * (rng.uniform(0, 0.25) - s.distances)
    mutual = amplitude(rng, -20, -13) * np.exp(1j * phases) * apart.min() / apart
    return replace(s, responses=s.responses + s.responses @ mutual)


def patterns(rng: Rng, s: Station) -> Station:
    """Elements that are 3 to 9 dB better in front. A circle's face outward."""
    askew = rng.normal(0, 0.5, s.sensors)
    facing = np.arctan2(*s.points.T[:2]) if s.points[:, 1].any() else askew
    gains_db = rng.uniform(1.5, 4.5) * (np.cos(np.radians(s.angles_deg)[:, None] - facing) - 1)
    return replace(s, responses=s.responses * 10 ** (gains_db / 20))


def iq_images(rng: Rng, s: Station) -> Station:
    """Mixers that reject the image by 22 to 40 dB, more or less alike."""
    shares = np.exp(2j * np.pi * rng.random()) + rng.uniform(0, 0.6) * noise(rng, s.sensors)
    shares = shares * amplitude(rng, -40, -22)
    return replace(s, receiver=lambda x: x + shares * x.conj())


def unequal_delays(rng: Rng, s: Station) -> Station:
    """Of up to 0.15 samples rms, with the phases matched at 0 Hz."""
    delays = rng.normal(0, rng.uniform(0.03, 0.15), s.sensors)
    turns = np.exp(-2j * np.pi * np.fft.fftfreq(len(s.rest))[:, None] * delays)
    return replace(s, receiver=lambda x: np.fft.ifft(turns * np.fft.fft(x, axis=0), axis=0))


def phase_noise(rng: Rng, s: Station) -> Station:
    """Each channel's oscillator wanders by 1° to 4° rms."""
    wander = lowpassed(rng.normal(size=s.rest.shape), rng.choice([0.005, 0.05]))
    turns = np.exp(1j * np.radians(rng.uniform(1, 4)) * wander)
    return replace(s, receiver=lambda x: x * turns)


def near(rng: Rng, s: Station) -> Station:
    """Two to ten array lengths away."""
    ranges = s.distances.max() * rng.uniform(2, 10, (len(s.angles_deg), 1))
    places = ranges * unit_vectors(s.angles_deg, s.elevations_deg)
    paths = np.linalg.norm(places[:, None] - s.points, axis=-1)
    return replace(s, responses=np.exp(2j * np.pi * (ranges - paths)) * ranges / paths)


def scattered(rng: Rng, s: Station) -> Station:
    """Fading rays from 1° to 4° around each source, together 10 to 18 dB below it."""
    rest, rays = s.rest, 16
    for angle, elevation, signal in zip(s.angles_deg, s.elevations_deg, s.signals.T, strict=True):
        waves = s.waves(angle + rng.normal(0, rng.uniform(1, 4), rays), elevation)
        fading = lowpassed(noise(rng, len(rest), rays), rng.uniform(2, 20) / s.window)
        rest = rest + signal[:, None] * fading @ waves * amplitude(rng, -18, -10) / np.sqrt(rays)
    return replace(s, rest=rest)


def reflected(rng: Rng, s: Station) -> Station:
    """A wall sends back the first source, 3 to 12 dB down, from a beam or more away."""
    off_deg = -np.sign(s.angles_deg[0]) * (max(s.beam_deg, 12) + rng.uniform(0, 15))
    responses = s.responses.copy()
    gain = amplitude(rng, -12, -3) * np.exp(2j * np.pi * rng.random())
    responses[0] += gain * s.waves(s.angles_deg[0] + off_deg, s.elevations_deg[0])
    return replace(s, responses=responses)


def driven_past(rng: Rng, s: Station) -> Station:
    """The first source crosses up to a third of a beam, or 3°, in each window."""
    windows = np.arange(len(s.rest)) / s.window - len(s.rest) / s.window / 2
    course_deg = s.angles_deg[0] + windows * rng.uniform(-1, 1) * min(s.beam_deg / 3, 3)
    moved = s.waves(course_deg, s.elevations_deg[0]) - s.responses[0]
    return replace(s, rest=s.rest + s.signals[:, :1] * moved)


def impulses(rng: Rng, s: Station) -> Station:
    hits = rng.random((len(s.rest), 1)) < rng.uniform(0.5, 3) / s.window
    return replace(s, rest=s.rest + amplitude(rng, 15, 30) * hits * noise(rng, *s.rest.shape))


def oversampled(rng: Rng, s: Station) -> Station:
    return replace(s, rest=lowpassed(s.rest, rng.uniform(0.08, 0.4)))
