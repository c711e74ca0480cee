"""Whether spectral lines are one transmitter's, by their values z (K, L) in each frame.

Where f_a + f_b = f_c + f_d, the product z_a·z_b·z_c*·z_d* has no frequency. It keeps its phase if
one oscillator made all four, and turns if several did.
"""

import math

import numpy as np

from pipeline.types import Complex, Indices, Real

FEWEST_HARMONICS = 5
_MANY_HARMONICS = 8
_LOCKED = 0.9  # the coherence of that product, which 15 dB in each line's bin reach
_TONE = 0.7  # the correlation from frame to frame, which two lines at 8 dB give their product
_BEYOND_CHANCE = 8.0  # times 1/L, which the squared coherence passes once in 3000 times
_REAL_RAD = math.radians(20)  # echoes of a few µs turn a product of audio sidebands by less


def grid_step(offsets: Real) -> float:
    """The spacing of most of these increasing places, of which one is at 0."""
    step = max(float(np.quantile(np.diff(offsets), 0.5, method="lower")), 1.0)
    for _ in range(3):  # each round reaches further out
        orders = np.round(offsets / step)
        if (even := (np.abs(offsets - orders * step) < 1) & (orders != 0)).any():
            step = float(np.median(offsets[even] / orders[even]))
    return step


def is_periodic(values: Complex, orders: Real) -> bool:
    """For harmonics of these increasing `orders`. Carriers on a raster are locked too if their
    clocks are, so a few lines must also have the even curve of phase of a sweep or a pulse."""
    threes = (values[:-2] * values[2:] * values[1:-1].conj() ** 2)[orders[2:] - orders[:-2] == 2]
    locks = _coherences(threes)
    if len(locks) < FEWEST_HARMONICS - 2:
        return False
    lock, tones = np.median(np.abs(locks)), np.mean([_is_tone(each) for each in values])
    if len(locks) < _MANY_HARMONICS - 2:
        return bool(lock > _LOCKED and tones == 1 and abs(np.mean(locks**2)) > _LOCKED)
    return bool(lock > _LOCKED or (tones > 0.5 and lock**2 * values.shape[1] > _BEYOND_CHANCE))


def is_modulation(values: Complex, pairs: Indices) -> bool:
    """For `pairs` (P, 2) of lines about one middle. AM and FM make every such product real,
    and each pair's own is the bare carrier, squared."""
    products = values[pairs[:, 0]] * values[pairs[:, 1]]
    sizes = np.abs(products).sum(axis=1)
    first, *others = np.argsort(-sizes, kind="stable")
    if not _is_tone(products[first]):
        return False
    locks = _coherences(products[others] * products[first].conj())
    square = locks**2 @ sizes[others] / (sizes[others].sum() + 1e-300)
    steady = abs(square) * values.shape[1] > _BEYOND_CHANCE
    return bool(steady and abs(np.angle(square)) < 2 * _REAL_RAD)


def _is_tone(values: Complex) -> bool:
    """Whether (L,) turn evenly. Radios with one squelch tone are locked, and do not."""
    return bool(abs(np.vdot(values[:-1], values[1:])) > _TONE * np.vdot(values, values).real)


def _coherences(products: Complex) -> Complex:
    return products.sum(axis=1) / (np.abs(products).sum(axis=1) + 1e-300)
