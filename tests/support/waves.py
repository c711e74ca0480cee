"""Plane waves from first principles, and a plain beamformer, to check the front end against."""

import numpy as np

from benchmarks.scenes.noise import noise as noise
from pipeline.front.windower import Windower
from pipeline.types import Block


def narrowband(signal, wavelengths, angle_deg):
    """`signal` (n,) at elements placed at `wavelengths`: (n, M)."""
    phases = 2 * np.pi * np.asarray(wavelengths) * np.sin(np.radians(angle_deg))
    return np.outer(signal, np.exp(1j * phases))


def delayed(signal, delays):
    """A real `signal` (n,) delayed circularly by each of `delays`, in samples: (n, M)."""
    turns = np.outer(np.fft.rfftfreq(len(signal)), delays)
    spectra = np.fft.rfft(signal)[:, None] * np.exp(-2j * np.pi * turns)
    return np.fft.irfft(spectra, len(signal), axis=0)


def sound(signal, spec, angle_deg):
    """A real wave that reaches the elements at larger x earlier when its angle is positive."""
    lead_s = np.array(spec.array.positions) * np.sin(np.radians(angle_deg)) / spec.array.speed_m_s
    return delayed(signal, -lead_s * spec.sample_rate_hz)


def windows_of(spec, samples, start=0):
    windower = Windower(spec)
    return windower.push(Block(start, samples)) + windower.finish()


def beam_peak_deg(window, spec):
    """Where a delay-and-sum beam, summed over the bins, is strongest."""
    angles = np.linspace(-90, 90, 1801)
    paths = np.outer(spec.array.positions, np.sin(np.radians(angles)))
    power = np.zeros(len(angles))
    for covariance, wavenumber in zip(window.covariance, window.wavenumbers, strict=True):
        steering = np.exp(2j * np.pi * wavenumber * paths)
        power += (steering.conj() * (covariance @ steering)).sum(axis=0).real
    return angles[power.argmax()]


def power_per_sample(window):
    """The mean over the channels, summed over the bins."""
    return np.einsum("bmm->m", window.covariance).real.mean() / window.snapshots


def syllables(rng, length, rate_hz, pitch_hz):
    """A gliding harmonic sound of unit power, three times a second."""
    time_s = np.arange(length) / rate_hz
    turns = np.cumsum(pitch_hz * (1 + 0.15 * np.sin(2 * np.pi * 0.9 * time_s))) / rate_hz
    tones = sum(np.cos(2 * np.pi * (n * turns + rng.random())) / (n + 3) for n in range(2, 30))
    tones *= np.maximum(np.sin(2 * np.pi * (3 * time_s + rng.random())), 0)
    return tones / tones.std()


def diffuse_sound(rng, length, spec, waves=32):
    """White noise of unit power, from all over a sphere."""
    angles = np.degrees(np.arcsin((np.arange(waves) + 0.5) * 2 / waves - 1))
    return sum(sound(rng.standard_normal(length), spec, angle) for angle in angles) / waves**0.5
