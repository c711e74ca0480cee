"""White Gaussian noise."""

import numpy as np


def noise(rng, *shape):
    """Complex, of unit power."""
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)
