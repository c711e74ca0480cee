"""The frame in which every position and direction is given.

seen from above:       y, ahead          A source at angle θ and elevation e lies along
                       ▲   ╱ +θ
                       │  ╱                  d = (sin θ·cos e, cos θ·cos e, sin e),
                       │ ╱
     z, up, at you     ⊙────▶ x, right   and an element at r wavelengths sees exp(+2πi·r·d).
"""

import numpy as np
from numpy.typing import ArrayLike

from pipeline.types import Real


def unit_vectors(angles_deg: ArrayLike, elevations_deg: ArrayLike = 0.0) -> Real:
    """d, shape (..., 3)."""
    angle, elevation = np.broadcast_arrays(np.radians(angles_deg), np.radians(elevations_deg))
    level = np.cos(elevation)
    return np.stack([np.sin(angle) * level, np.cos(angle) * level, np.sin(elevation)], axis=-1)


def angles_of(vectors: Real) -> tuple[Real, Real]:
    """The angles, in (−180, 180], and the elevations of `vectors` (..., 3), in degrees."""
    x, y, z = np.moveaxis(vectors, -1, 0)
    return wrapped_deg(np.degrees(np.arctan2(x, y))), np.degrees(np.arctan2(z, np.hypot(x, y)))


def wrapped_deg(angles_deg: ArrayLike) -> Real:
    """The same angles, in (−180, 180]."""
    angles = np.asarray(angles_deg, float)
    return angles - 360 * np.ceil(angles / 360 - 0.5)


def apart_deg(these: Real, those: Real) -> Real:
    """The great-circle distance between unit vectors (..., 3), which broadcast."""
    across = np.linalg.norm(np.cross(these, those), axis=-1)
    return np.degrees(np.arctan2(across, (these * those).sum(axis=-1)))
