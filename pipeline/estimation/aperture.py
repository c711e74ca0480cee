"""The array as one window sees it: its working elements, at that window's wavenumbers."""

import math
from typing import NamedTuple

import numpy as np

from pipeline.array.geometry import LinearArray
from pipeline.kernels.manifold import Manifold, build_manifold
from pipeline.problems import Problem
from pipeline.types import Indices, Real


class Aperture(NamedTuple):
    live: Indices  # the channels in use
    manifold: Manifold  # over u = sin θ
    cells: float  # Rice's factor for a search of the whole sector, with 1 for its start
    centre: float  # the direction near which an ambiguous source is reported


# The rows of a table of sources. Directions are sin θ, and powers are per element and snapshot.
# EVIDENCE is that of a `Candidate`, and BIAS is its `bias_var` as a share of SPREAD².
DIRECTION, SPREAD, POWER, EVIDENCE, BIAS = range(5)


class Sources(NamedTuple):
    """What one window holds, in units of the window's total energy."""

    table: Real  # (5, K)
    noise_var: float
    faint: int = 0  # this many, at the table's end, are for the tracker alone
    problems: tuple[Problem, ...] = ()

    @classmethod
    def of(
        cls, directions: Real, spreads: Real, powers: Real, evidence: Real, noise_var: float
    ) -> "Sources":
        """Sources whose errors have no part that is known to last."""
        rows = directions, spreads, powers, evidence, np.zeros(len(directions))
        return cls(np.array(rows), float(noise_var))

    def scaled(self, gain: float) -> "Sources":
        """The same, with every power `gain` times as large."""
        table = self.table.copy()
        table[POWER] *= gain
        return self._replace(table=table, noise_var=self.noise_var * gain)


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
    cells = 1 + (sector.high - sector.low) * roughness / math.sqrt(math.pi)
    return Aperture(live, manifold, cells, math.sin(math.radians(array.sector_centre_deg)))
