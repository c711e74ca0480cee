"""An array whose elements are not ideal points: it is known by its response a(d)."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pipeline.array.directions import unit_vectors
from pipeline.array.spatial import SpatialArray
from pipeline.errors import InputError
from pipeline.types import Complex, Real

# In wavelengths, by the angles searched. In two, a window takes time as the width's third power.
_USUAL_WIDTH, _MOST_WIDTH = {1: 64.0, 2: 4.0}, {1: 100.0, 2: 9.0}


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

    @property
    def usual_width(self) -> float:
        """The wavelengths across it, at which a default band ends."""
        return _USUAL_WIDTH[self.region(1 / self.aperture).axes]

    def check_width(self, wavenumber: float) -> None:
        """Refuse a response that varies too fast with direction to be held as a series."""
        width, most = self.aperture * wavenumber, _MOST_WIDTH[self.region(wavenumber).axes]
        if width > most:
            raise InputError(
                f"the array is {width:.4g} wavelengths wide, above the limit of {most:g} for one "
                "whose elements are not ideal: check the unit of the positions and the frequency, "
                "then lower --band, or give one --elevation"
            )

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
