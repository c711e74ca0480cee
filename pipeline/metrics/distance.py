"""How far apart directions are, whether or not they have an elevation."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from pipeline.array.directions import apart_deg, unit_vectors, wrapped_deg
from pipeline.types import Real

Direction = float | tuple[float, float]  # an angle, or an angle and an elevation, in degrees


class Directed(Protocol):
    @property
    def angle_deg(self) -> float: ...

    @property
    def elevation_deg(self) -> float | None: ...


def direction_of(source: Directed) -> Direction:
    elevation_deg = source.elevation_deg
    return source.angle_deg if elevation_deg is None else (source.angle_deg, elevation_deg)


def distances_deg(these: Sequence[Direction], those: Sequence[Direction]) -> Real:
    """From each of these to each of those along a great circle, shape (len(these), len(those)).

    Where either of a pair has no elevation, their angles alone are compared, the short way round.
    """
    (angles, elevations), (other_angles, other_elevations) = _columns(these), _columns(those)
    around = np.abs(wrapped_deg(np.subtract.outer(angles, other_angles)))
    if np.isnan(elevations).all() or np.isnan(other_elevations).all():
        return around
    vectors = unit_vectors(angles, elevations)[:, None]
    direct = apart_deg(vectors, unit_vectors(other_angles, other_elevations))
    return np.where(np.isnan(direct), around, direct)


def _columns(directions: Sequence[Direction]) -> Real:
    """Angles and elevations, shape (2, N), with NaN for no elevation."""
    rows = [each if np.ndim(each) else (each, np.nan) for each in directions]
    return np.array(rows, float).reshape(-1, 2).T
