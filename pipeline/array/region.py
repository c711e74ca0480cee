"""The directions that are searched with an array that is not a line.

They are a box in polar coordinates: an azimuth φ about a pole, and a distance v from it. On the
sphere v is an angle. A flat array sees only a direction's projection on its plane, which fills a
disc, and there v is the radius:

    sphere:  d = (sin v·sin φ, sin v·cos φ, cos v)        disc:  (v·sin φ, v·cos φ) of d

Both are in the region's own axes, whose third is the pole. A ring is a sphere's box of no height.
"""

import math
from typing import NamedTuple

import numpy as np

from pipeline.types import Complex, Real

# An array's rms thickness. Under the first, in wavelengths, it is rounding of the positions.
_FLAT = 1e-4
# Under both of these, in wavelengths and as a share of its width, the two sides of the array's
# plane differ by less than the phase errors of cheap receivers.
_THIN, _THIN_SHARE = 0.04, 0.15
_LEVEL = 1e-6  # the sine of a tilt that is rounding


class Region(NamedTuple):
    frame: Real  # (3, 3): its axes, as rows
    disc: bool
    low: float  # φ, in radians
    high: float
    near: float  # v
    far: float

    @property
    def periodic(self) -> bool:
        return self.high - self.low >= 2 * math.pi

    @property
    def axes(self) -> int:
        """How many numbers it takes to give a direction."""
        return 1 if self.near == self.far else 2

    @property
    def size(self) -> float:
        """The solid angle that it covers; for a ring, the angle."""
        top, bottom = self.vectors(1j * np.array([self.near, self.far])) @ self.frame[2]
        return (self.high - self.low) * (float(top - bottom) if self.axes == 2 else 1.0)

    def on_sphere(self) -> "Region":
        """The same directions, with v as an angle."""
        if not self.disc:
            return self
        return self._replace(disc=False, near=math.asin(self.near), far=math.asin(self.far))

    def vectors(self, places: Complex) -> Real:
        """The unit vectors (..., 3) of `places`, each φ + i·v."""
        azimuth, distance = places.real, places.imag
        girth = distance if self.disc else np.sin(distance)
        height = np.sqrt(1 - girth**2) if self.disc else np.cos(distance)
        own = np.stack([girth * np.sin(azimuth), girth * np.cos(azimuth), height], axis=-1)
        return own @ self.frame

    def places(self, vectors: Real) -> Complex:
        """φ + i·v of unit `vectors` (..., 3), which may lie outside the box."""
        x, y, z = np.moveaxis(vectors @ self.frame.T, -1, 0)
        girth, middle = np.hypot(x, y), (self.low + self.high) / 2
        azimuth = (np.arctan2(x, y) - middle + math.pi) % (2 * math.pi) + middle - math.pi
        return azimuth + 1j * (np.minimum(girth, 1.0) if self.disc else np.arctan2(girth, z))

    def lattice(self, step: float) -> Complex:
        """Places (rows, columns) that cover the box, edges included, at most `step` apart."""
        distances = np.linspace(self.near, self.far, math.ceil((self.far - self.near) / step) + 1)
        widest = float((distances if self.disc else np.sin(distances)).max())
        columns = math.ceil((self.high - self.low) * widest / step) + 1
        return np.linspace(self.low, self.high, columns) + 1j * distances[:, None]


def principal_axes(points: Real) -> tuple[Real, Real]:
    """The rms extents (3,) of `points` (M, 3), descending, and their axes as rows.

    Each axis has its largest part positive, so a plane's normal points up, ahead or right.
    """
    centred = points - points.mean(axis=0)
    _, singular, axes = np.linalg.svd(np.vstack([centred, np.zeros((1, 3))]), full_matrices=False)
    largest = 2 - np.abs(axes).round(9)[:, ::-1].argmax(axis=1)  # of equals, z before y before x
    return singular / math.sqrt(len(points)), axes * np.sign(axes[range(3), largest])[:, None]


def one_side(points: Real) -> Real | None:
    """The normal of an array, in wavelengths, that cannot tell its two sides apart; else None."""
    (_, width, thickness), axes = principal_axes(points)
    return axes[2] if thickness < min(_THIN, _THIN_SHARE * width) else None


def region_of(points: Real, elevation_deg: tuple[float, float] | None) -> Region:
    """All that `points` (M, 3), in wavelengths, can tell apart at these elevations.

    Where both sides of a plane are allowed, the side is above or ahead of it.
    """
    normal, flat = one_side(points), principal_axes(points)[0][2] < _FLAT
    if elevation_deg is None or elevation_deg == (-90, 90):
        if normal is None:
            return Region(np.eye(3), False, -math.pi, math.pi, 0.0, math.pi)
        return Region(_about(normal), bool(flat), -math.pi, math.pi, 0.0, _far(flat, 0.0))

    lowest, highest = elevation_deg
    low, high, pole = -math.pi, math.pi, np.array([0.0, 0.0, 1.0])
    tilt = 0.0 if normal is None else math.hypot(normal[0], normal[1])
    if normal is not None and tilt > abs(normal[2]):  # upright
        facing = math.atan2(normal[0], normal[1])
        low, high = facing - math.pi / 2, facing + math.pi / 2
    elif normal is not None and lowest < highest:
        if -lowest > highest:  # under a ceiling, say
            pole, lowest, highest = -pole, -highest, -lowest
        lowest = max(lowest, -math.degrees(math.asin(tilt)))
    disc = bool(normal is not None and flat and tilt < _LEVEL and lowest < highest)
    return Region(_about(pole), disc, low, high, _far(disc, highest), _far(disc, lowest))


def _far(disc: bool, elevation_deg: float) -> float:
    """v at this elevation over the pole's horizon."""
    angle = math.radians(90 - elevation_deg)
    return math.sin(angle) if disc else angle


def _about(pole: Real) -> Real:
    """Axes whose third is `pole`. With the pole up, they are x, y and z."""
    seed = np.eye(3)[0 if abs(pole[0]) < 0.9 else 1]
    first = seed - (seed @ pole) * pole
    first /= np.linalg.norm(first)
    return np.array([first, np.cross(pole, first), pole])
