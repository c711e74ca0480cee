"""The array as one window sees it: its working elements, at that window's wavenumbers."""

import math
from typing import NamedTuple

import numpy as np

from pipeline.array.geometry import LinearArray
from pipeline.kernels.manifold import Manifold, build_manifold
from pipeline.types import Indices, Real


class Aperture(NamedTuple):
    live: Indices  # the channels in use
    manifold: Manifold  # over u = sin θ
    cells: float  # Rice's factor for a search of the whole sector, with 1 for its start


class Sources(NamedTuple):
    """What one window holds, in units of the window's total energy."""

    table: Real  # (3, K): sin θ, its standard deviation, and power per element and snapshot
    noise_var: float


def aperture_of(array: LinearArray, dead: tuple[int, ...], wavenumbers: Real) -> Aperture | None:
    """None if fewer than two distinct positions are left."""
    live = np.setdiff1d(np.arange(array.sensors), dead)
    positions = np.array(array.positions)[live]
    if len(np.unique(positions)) < 2:
        return None
    working = LinearArray(tuple(positions), array.speed_m_s, array.sector_centre_deg)
    sector = working.joint_sector(wavenumbers)
    manifold = build_manifold(positions, wavenumbers, *sector)
    roughness = float(manifold.positions.std() * np.sqrt(np.mean(manifold.wavenumbers**2)))
    return Aperture(live, manifold, 1 + (sector.high - sector.low) * roughness / math.sqrt(math.pi))
