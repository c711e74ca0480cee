"""Random scenes of two sources, on arrays that are as described or are not."""

from collections.abc import Callable, Sequence

import numpy as np

from benchmarks.separation.measure import Scene, delayed
from pipeline import StreamSpec
from pipeline.array.directions import unit_vectors
from pipeline.array.geometry import LinearArray
from pipeline.array.spatial import Array

RATE_HZ, SPEED_M_S = 16_000, 343.0
GAIN_DB, PHASE_DEG, POSITION_M = 1.0, 5.0, 0.002  # rms errors of an imperfect array

Waveform = Callable[[np.random.Generator, int], np.ndarray]


def two_angles(rng: np.random.Generator, array: Array) -> np.ndarray:
    """On a line, within ±60° and at least 25° apart. Otherwise anywhere, at least 45° apart."""
    if not isinstance(array, LinearArray):
        return rng.uniform(-180, 180) + np.array([0, rng.uniform(45, 180)])
    while abs(np.diff(angles_deg := rng.uniform(-60, 60, 2))[0]) < 25:
        pass
    return angles_deg


def channel_errors(rng: np.random.Generator, sensors: int, size: float) -> np.ndarray:
    gains_db, phases_deg = rng.normal(0, size * np.array([[GAIN_DB], [PHASE_DEG]]), (2, sensors))
    return 10 ** (gains_db / 20) * np.exp(1j * np.radians(phases_deg))


def sound_scene(
    rng: np.random.Generator,
    array: Array,
    images: np.ndarray,
    angles_deg: np.ndarray,
    errors: float,
    snr_db: float = 30.0,
) -> Scene:
    gains = channel_errors(rng, array.sensors, errors)
    images = np.fft.irfft(np.fft.rfft(images, axis=1) * gains, images.shape[1], axis=1)
    noise = rng.standard_normal(images.shape[1:]) * images.std() * 10 ** (-snr_db / 20)
    return Scene(StreamSpec(array, sample_rate_hz=RATE_HZ, real=True), images, noise, angles_deg)


def free_field(
    rng: np.random.Generator,
    array: Array,
    sounds: Sequence[np.ndarray],
    angles_deg: np.ndarray,
    errors: float = 0.0,
) -> Scene:
    """Plane waves from `angles_deg`, (sources,) or (sources, samples)."""
    angles_deg = np.broadcast_to(np.reshape(angles_deg, (len(sounds), -1)), np.shape(sounds))
    points = array.points - array.points.mean(axis=0)
    points = points + rng.normal(0, errors * POSITION_M, points.shape)
    leads = unit_vectors(angles_deg) @ points.T / SPEED_M_S * RATE_HZ
    images = [
        np.transpose([delayed(sound, -lead) for lead in own.T])
        for sound, own in zip(sounds, leads, strict=True)
    ]
    return sound_scene(rng, array, np.array(images), angles_deg, errors)


def radio(
    rng: np.random.Generator,
    array: Array,
    signals: Sequence[np.ndarray],
    angles_deg: np.ndarray,
    errors: float = 0.0,
    snr_db: float = 20.0,
) -> Scene:
    """Narrowband signals at 48 kS/s. `snr_db` is that of a signal of unit power."""
    angles_deg = np.broadcast_to(np.reshape(angles_deg, (len(signals), -1)), np.shape(signals))
    points = array.points - array.points.mean(axis=0)
    responses = np.exp(2j * np.pi * unit_vectors(angles_deg) @ points.T)
    images = np.array(signals)[..., None] * responses * channel_errors(rng, array.sensors, errors)
    noise = gaussian(rng, images[0].size).reshape(-1, array.sensors) * 10 ** (-snr_db / 20)
    return Scene(StreamSpec(array, sample_rate_hz=48_000), images, noise, angles_deg)


def gaussian(rng: np.random.Generator, length: int) -> np.ndarray:
    """As OFDM is, very nearly."""
    return rng.standard_normal(2 * length).view(complex) / np.sqrt(2)


def fm(rng: np.random.Generator, length: int) -> np.ndarray:
    """At 48 kS/s: noise up to 3 kHz, with a deviation of 2 kHz rms, up to 200 Hz off tune."""
    message = np.convolve(rng.standard_normal(length), np.ones(16) / 4, "same")
    return np.exp(2j * np.pi * np.cumsum(2000 * message + rng.uniform(-200, 200)) / 48_000)


def qpsk(rng: np.random.Generator, length: int) -> np.ndarray:
    """Four samples a symbol, with smoothed edges."""
    symbols = np.repeat(1j ** rng.integers(4, size=length // 4 + 1), 4)[:length]
    signal = np.convolve(symbols, [1, 2, 1], "same") * np.exp(2j * np.pi * rng.random())
    return signal / signal.std()
