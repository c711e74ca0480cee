"""Random signals that can be read from any sample on, and the waves that they make at an array.

Every random number is a function of (seed, key, sample index): nothing depends on what was
drawn before it.
"""

import math

import numpy as np

from pipeline.types import Complex, Real

TILE = 4096  # samples drawn together

_OVERSAMPLING = 32  # linear interpolation at this rate errs by under −58 dB
_FIRST_TILE = 1024  # delays and filters reach back before sample 0


def generator(seed: int, key: int, tile: int = 0) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(key, tile + _FIRST_TILE)))


def symbols(seed: int, key: int, tile: int) -> Complex:
    """Unit modulus and independent uniform phase, shape (TILE,)."""
    return np.exp(2j * np.pi * generator(seed, key, tile).random(TILE))


def band_noise(seed: int, key: int, band: tuple[float, float], times: Real) -> Complex:
    """Analytic Gaussian noise of unit power, at fractional sample `times` of any shape.

    White noise is filtered to `band` (cycles per sample) on a fine grid, and read off it.
    """
    low, high = band
    half = max(128, math.ceil(4 / (high - low)))
    lags = np.arange(-half * _OVERSAMPLING, half * _OVERSAMPLING + 1) / _OVERSAMPLING
    kernel = np.sinc((high - low) * lags) * np.blackman(len(lags))
    kernel = kernel * np.exp(1j * np.pi * (low + high) * lags)
    kernel *= math.sqrt(_OVERSAMPLING) / np.linalg.norm(kernel)

    first = math.floor(times.min()) - half
    count = math.ceil(times.max()) + half + 1 - first
    white = _white(seed, key, first, -(-count // 512) * 512)
    # Repeating a spectrum puts zeros between the samples. The ends that wrap round go unread.
    spectrum = np.tile(np.fft.fft(white), _OVERSAMPLING)
    fine = np.fft.ifft(spectrum * np.fft.fft(kernel, len(spectrum)))
    return np.interp((times - first + half) * _OVERSAMPLING, np.arange(len(fine)), fine)


def _white(seed: int, key: int, first: int, count: int) -> Real:
    tiles = range(first // TILE, (first + count - 1) // TILE + 1)
    drawn = np.concatenate([generator(seed, key, tile).standard_normal(TILE) for tile in tiles])
    return drawn[first % TILE :][:count]
