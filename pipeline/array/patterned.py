"""An array whose elements are not ideal points: it is known by its response a(d)."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pipeline.array.directions import unit_vectors
from pipeline.array.spatial import SpatialArray
from pipeline.errors import InputError
from pipeline.types import Complex, Real


@dataclass(frozen=True)
class PatternedArray(SpatialArray, ABC):
    """The positions give its size, and may lie on a line. Every atom comes from `responses`."""

    @abstractmethod
    def responses(self, vectors: Real, wavenumbers: Real) -> Complex:
        """a(d), shape (B, M, K), at unit `vectors` (K, 3) and `wavenumbers` (B,).

        It must be smooth in every direction of the sphere, or of the circle if one elevation is
        searched. A factor that all elements share does not matter.
        """

    def errors(self, wavenumbers: Real) -> Real:
        """The response's relative rms error in each bin, where that is known."""
        return np.zeros(len(wavenumbers))

    def steering(
        self, angles_deg: ArrayLike, wavenumber: float = 1.0, elevations_deg: ArrayLike = 0.0
    ) -> Complex:
        """a(d), shape (M, *angles.shape)."""
        vectors = unit_vectors(angles_deg, elevations_deg)
        flat = self.responses(vectors.reshape(-1, 3), np.array([wavenumber]))[0]
        return flat.reshape(self.sensors, *vectors.shape[:-1])

    def _check_shape(self, points: Real) -> None:
        if not np.ptp(points, axis=0).any():
            raise InputError("all elements are at one position: give their distinct positions")
