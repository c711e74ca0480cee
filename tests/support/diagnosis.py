"""Scenes from first principles, and what the array monitor says of them."""

import numpy as np
from scipy.signal import fftconvolve

from pipeline import LinearArray, StreamSpec
from pipeline.diagnosis.monitor import ArrayMonitor
from pipeline.problems import read_flags
from tests.support.waves import delayed, narrowband, noise, sound, windows_of

RATE_HZ, SPEED_M_S = 16_000, 343.0
CODES = (
    "no-direction",
    "channel-order",
    "near-source",
    "coherence-lost",
    "inverted-channel",
    "unrelated-channel",
)


def radio(sensors, window=64):
    """Half a wavelength apart, unless `sensors` gives the positions."""
    array = LinearArray.uniform(sensors) if np.isscalar(sensors) else LinearArray(tuple(sensors))
    return StreamSpec(array, window, window)


def microphones(positions_m, band_hz=(300.0, 4000.0)):
    array = LinearArray(tuple(positions_m), SPEED_M_S)
    return StreamSpec(array, sample_rate_hz=RATE_HZ, real=True, band_hz=band_hz)


def carriers(rng, spec, angles_deg, windows=14, coherent=False):
    """Sources of amplitude 10, with no noise."""
    phases = rng.random((len(angles_deg), windows * spec.window))
    if coherent:
        phases = phases[:1] + phases[:, :1]
    signals = 10 * np.exp(2j * np.pi * phases)
    return sum(map(narrowband, signals, [spec.array.positions] * len(signals), angles_deg))


def noisy(rng, samples):
    """With noise of unit power if they are complex, and 30 dB below that if they are real."""
    if np.iscomplexobj(samples):
        return samples + noise(rng, *samples.shape)
    return samples + 0.03 * rng.standard_normal(samples.shape)


def syllables(rng, seconds):
    """Bursts of noise, three a second."""
    times = np.arange(round(seconds * RATE_HZ)) / RATE_HZ
    return rng.standard_normal(len(times)) * np.maximum(np.sin(6 * np.pi * times + rng.normal()), 0)


def talker(rng, spec, angle_deg, seconds=2.0, reverberation=0.0):
    """`reverberation` is the power of a diffuse tail, 0.4 s long, over that of the direct sound."""
    signal = syllables(rng, seconds)
    samples = sound(signal, spec, angle_deg)
    if reverberation:
        tail = diffuse(rng, spec, 0.4) * np.logspace(0, -3, 6400)[:, None]
        tail[:80] = 0
        tail *= np.sqrt(reverberation / (tail**2).sum(axis=0).mean())
        samples += fftconvolve(signal[:, None], tail, axes=0)[: len(signal)]
    return samples


def near_talker(rng, spec, angle_deg, range_m):
    along = np.array(spec.array.positions) - np.mean(spec.array.positions)
    angle = np.radians(angle_deg)
    paths_m = np.hypot(along - range_m * np.sin(angle), range_m * np.cos(angle))
    return delayed(syllables(rng, 1.5), paths_m / SPEED_M_S * RATE_HZ) * range_m / paths_m


def diffuse(rng, spec, seconds):
    angles_deg = np.degrees(np.arcsin(np.linspace(-1, 1, 36)))
    length = round(seconds * RATE_HZ)
    return sum(sound(rng.standard_normal(length), spec, angle) for angle in angles_deg) / 6


def spans_of(spec, windows):
    monitor = ArrayMonitor(spec)
    return [monitor.check(window).span for window in windows]


def spans(spec, samples):
    return spans_of(spec, windows_of(spec, samples))


def problems(span):
    return {problem for problem in read_flags(span.flags)[1] if problem.code in CODES}


def told(spec, samples):
    """Every problem of any window."""
    return set().union(*map(problems, spans(spec, samples)))
