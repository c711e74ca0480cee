"""Sources at known places near arrays of every shape. Lengths are in metres."""

from typing import NamedTuple

import numpy as np
from scipy.fft import irfft, rfft, rfftfreq

from benchmarks.scenes.noise import noise
from pipeline import LinearArray, SpatialArray, StreamSpec
from pipeline.array.directions import apart_deg, unit_vectors
from pipeline.array.spatial import Array

SPEED_M_S, RATE_HZ, TONE_HZ, BAND_HZ, WINDOW = 343.0, 16_000, 3430.0, (500.0, 5000.0), 128


def spiral(count: int, radius: float) -> np.ndarray:
    """(count, 3): a level sunflower, about its own mean."""
    turns = np.arange(count) + 0.5
    points = radius * np.sqrt(turns / count)[:, None] * unit_vectors(137.5 * turns)
    return points - points.mean(axis=0)


def _ball(count: int, radius: float) -> np.ndarray:
    heights = np.linspace(-1, 1, 2 * count + 1)[1::2]
    points = radius * unit_vectors(137.5 * np.arange(count), np.degrees(np.arcsin(heights)))
    return points - points.mean(axis=0)


SHAPES: dict[str, Array] = {
    "line of 12": LinearArray(tuple(0.045 * (np.arange(12) - 5.5)), SPEED_M_S),
    "ring of 13": SpatialArray.circle(13, 0.1, SPEED_M_S, 0),
    "plane of 24": SpatialArray(spiral(24, 0.2), SPEED_M_S),
    "solid of 16": SpatialArray(_ball(16, 0.08), SPEED_M_S),
}


class Scene(NamedTuple):
    spec: StreamSpec
    samples: np.ndarray
    places_m: np.ndarray  # (K, 3)
    energy: np.ndarray  # (K, K): in each bin of one window, over the noise
    wavenumbers: np.ndarray


def places(rng: np.random.Generator, array: Array, lengths: np.ndarray) -> np.ndarray:
    """(K, 3): at so many array lengths, 30° or more apart, and off a line's ends and a plane."""
    line = isinstance(array, LinearArray)
    flat, level = not array.points[:, 2].any(), line or array.elevation_deg is not None
    while True:
        angles = rng.uniform(-1, 1, len(lengths)) * (55 if line else 180)
        ways = unit_vectors(
            angles, rng.uniform(25 if flat else -70, 80, len(lengths)) * (not level)
        )
        if (apart_deg(ways[:, None], ways) < 30).sum() == len(ways):
            return ways * lengths[:, None] * array.aperture


def scene(
    rng: np.random.Generator,
    array: Array,
    wideband: bool,
    places_m: np.ndarray,
    snrs_db: np.ndarray,
    windows: int = 4,
    errors: float = 0.0,
) -> Scene:
    """Gaussian signals in white noise, in windows that do not overlap, searched from 0.8 array
    lengths. The channels have `errors` times 0.5 dB and 5° rms, the latter as a delay."""
    ranges_m, limits = np.linalg.norm(places_m, axis=1), (0.8 * array.aperture, 1e3)
    ways_m = np.linalg.norm(places_m - array.points[:, None], axis=2)
    gains = 10 ** (errors * rng.normal(0, 0.5, (array.sensors, 1)) / 20) * ranges_m / ways_m
    gains = gains * 10 ** (snrs_db / 20)
    ways_m += errors * rng.normal(0, 5 / 360 * SPEED_M_S / TONE_HZ, (array.sensors, 1)) - ranges_m
    if wideband:
        spec = StreamSpec(array, 15, 16, RATE_HZ, True, band_hz=BAND_HZ, range_m=limits)
        length, wavenumbers = windows * spec.plan.hop_samples, spec.wavenumbers
        turns = rfftfreq(length, 1 / RATE_HZ)[:, None, None] / SPEED_M_S * ways_m
        sent = rfft(rng.standard_normal((length, len(places_m), 1)), axis=0)
        samples = irfft((gains * np.exp(-2j * np.pi * turns) @ sent)[..., 0], length, axis=0)
        samples += rng.standard_normal(samples.shape)
        snapshots = spec.plan.window_samples / spec.plan.frame
    else:
        spec = StreamSpec(array, WINDOW, WINDOW, frequency_hz=TONE_HZ, range_m=limits)
        wavenumbers, snapshots = spec.wavenumbers, WINDOW
        waves = gains * np.exp(-2j * np.pi * wavenumbers * ways_m)
        samples = noise(rng, windows * WINDOW, len(places_m)) @ waves.T
        samples += noise(rng, *samples.shape)
    return Scene(spec, samples, places_m, np.diag(snapshots * 10 ** (snrs_db / 10)), wavenumbers)


def earthquake(
    rng: np.random.Generator, speed_m_s: float, stations: int, relief: float = 0.0
) -> tuple[np.ndarray, float, np.ndarray]:
    """Points (M, 3) over 0.4 to 3 km, an angle, and 160 s at 100 samples/s with one arrival of 1 to
    8 Hz, 10 to 30 dB over the noise. It rises through ground of 3,000 m/s if it is faster."""
    radius_m, angle_deg = np.exp(rng.uniform(np.log(200), np.log(1500))), rng.uniform(-180, 180)
    points = radius_m * (spiral(stations, 1.0) + rng.normal(0, (0.1, 0.1, relief), (stations, 3)))
    slowness = unit_vectors(angle_deg) / speed_m_s
    slowness[2] = -np.sqrt(max(3000.0**-2 - speed_m_s**-2, 0.0))
    since_s, hertz = np.arange(16_000) / 100 - 50, rfftfreq(16_000, 0.01)
    burst = rng.standard_normal(len(since_s)) * (since_s > 0) * np.exp(-abs(since_s) / 6)
    sent = rfft(burst) * ((hertz > 1) & (hertz < 8)) * 10 ** rng.uniform(0.5, 1.5)
    shaking = irfft(sent[:, None] * np.exp(2j * np.pi * np.outer(hertz, points @ slowness)), axis=0)
    return points, angle_deg, shaking + rng.standard_normal(shaking.shape)
