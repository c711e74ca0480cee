"""Arrays that are not a line, and waves on them from first principles."""

import numpy as np

from pipeline.array.spatial import SpatialArray


def unit(angle_deg, elevation_deg=0.0):
    """Toward the source, (..., 3)."""
    angle, rise = np.broadcast_arrays(np.radians(angle_deg), np.radians(elevation_deg))
    return np.stack([np.sin(angle) * np.cos(rise), np.cos(angle) * np.cos(rise), np.sin(rise)], -1)


def apart_deg(these, those):
    return np.degrees(2 * np.arcsin(np.linalg.norm(these - those, axis=-1).clip(0, 2) / 2))


def response(array, angle_deg, elevation_deg=0.0):
    """(M,), of an array in wavelengths."""
    return np.exp(2j * np.pi * array.points @ unit(angle_deg, elevation_deg))


def panel(across, high, spacing=0.5, **more):
    """An upright grid that faces ahead."""
    points = [(x * spacing, 0, z * spacing) for z in range(high) for x in range(across)]
    return SpatialArray(points, **more)


def solid(scale=1.0, **more):
    """Eight elements, about a wavelength across."""
    points = [(0, 0, 0), (4, 1, 0), (-1, 4, 1), (1, -1, 4), (-4, -1, 1), (1, -4, -2), (2, 3, -4)]
    return SpatialArray(np.array([*points, (5, 5, 3)]) * scale / 10, **more)
