"""The coherence between elements of noise that comes from all round."""

import math

import numpy as np

from pipeline.types import Real


def ambient_coherences(points: Real) -> list[Real]:
    """At `points` (M, 3) in wavelengths: J₀(2π·d) for the horizon, with d the level distance, and
    sinc(2·d) for the whole sphere. Each is (M, M)."""
    apart = points[:, None] - points
    phases = 2 * np.pi * np.linalg.norm(apart[..., :2], axis=2)
    steps = int(phases.max()) + 8  # the midpoint rule is then exact, and SciPy is slow to import
    horizon = sum(np.cos(phases * math.sin(math.pi * (n + 0.5) / steps)) for n in range(steps))
    return [np.divide(horizon, steps), np.sinc(2 * np.linalg.norm(apart, axis=2))]
