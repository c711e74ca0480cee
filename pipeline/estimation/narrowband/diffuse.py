"""Noise that comes from all around, at an array spaced under half a wavelength.

Such noise fills the few modes that waves can excite and leaves the others nearly empty, so it
passes for more sources than the aperture has beams. Filling the empty modes makes it white.
"""

import math

import numpy as np

from pipeline.kernels.manifold import LINE, Manifold, distances_between
from pipeline.kernels.places import girth
from pipeline.types import Complex


def visible_beams(manifold: Manifold) -> float:
    """How many modes waves can excite; infinite where they reach all of them."""
    equator = min(max(math.pi / 2, manifold.near), manifold.far)
    beams = (manifold.high - manifold.low) * girth(manifold, equator) / manifold.beam
    beams *= max((manifold.far - manifold.near) / (2 * manifold.beam), 1.0)
    wraps = manifold.periodic and manifold.shape == LINE
    return math.inf if wraps or beams >= len(manifold.gains) else beams


def levelled(manifold: Manifold, covariance: Complex, snapshots: float) -> Complex:
    """R + α·(γ·I − Γ), shape (1, M, M), for the coherence Γ with largest eigenvalue γ.

    The diffuse level α is the weakest of R's visible modes, which no source raises.
    """
    phases = manifold.wavenumbers[0] * distances_between(manifold)
    gains, modes = np.linalg.eigh(np.sinc(phases / np.pi))
    visible = gains > gains[-1] / 2
    basis = modes[:, visible] / np.sqrt(gains[visible])
    weakest = np.linalg.eigvalsh(basis.T @ covariance[0] @ basis)[0]
    # The least of n sample eigenvalues falls short by about this factor.
    level = weakest / max(1 - math.sqrt(visible.sum() / snapshots) / 2, 0.5) ** 2
    return covariance + level * (modes * (gains[-1] - gains)) @ modes.T
