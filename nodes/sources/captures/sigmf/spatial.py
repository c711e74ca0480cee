"""Element positions and the array's heading, from SigMF's `spatial` extension.

Its x is boresight and its y points left, while its azimuth turns right. So our (x, y, z) is its
(−y, x, z), and the angles reported are its azimuths and elevations. An aperture that is rolled or
tilted is placed as it was mounted, so that they are those of the level world.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nodes.samples.info import SourceInfo
from nodes.sources.captures.sigmf.metadata import Bearing, Element, Segment
from pipeline.array.spatial import on_a_line
from pipeline.types import Real

_ALONG = 2e-3  # of the aperture, which allows for positions typed with few digits
_STILL_DEG = 1.0  # by which the compass of an array that stands still may wander


class Attitude(NamedTuple):
    """How an aperture is mounted, in degrees, as far as a capture says."""

    azimuth: float | None  # of its boresight, from true north
    elevation: float | None
    rotation: float | None  # right-handed, about its boresight

    @classmethod
    def of(cls, segment: Segment) -> "Attitude":
        boresight = segment.boresight or Bearing()
        azimuth = segment.azimuth_deg if boresight.azimuth is None else boresight.azimuth
        return cls(azimuth, boresight.elevation, segment.rotation_deg)

    def levelled(self, points: Real) -> Real:
        """Points (M, 3) of the aperture, rolled about y and then tilted up about x."""
        roll, tilt = np.exp(1j * np.radians([self.rotation or 0, self.elevation or 0]))
        x, y, z = points.T
        across = (z + 1j * x) * roll.round(15)
        upright = (y + 1j * across.real) * tilt.round(15)
        return np.c_[across.imag, upright.real, upright.imag] + 0.0


def placed(
    info: SourceInfo,
    elements: Sequence[Element],
    attitudes: Sequence[Attitude],
    select: Sequence[int],
) -> tuple[SourceInfo, list[str]]:
    """`info` with its geometry and heading, and warnings. Only selected elements need be known."""
    attitude, warnings = _steady(attitudes)
    info = replace(info, heading_deg=attitude.azimuth)
    chosen = [channel for channel in select if 0 <= channel < len(elements)]
    if chosen and len(elements) == info.channels:
        elements = [elements[channel] for channel in chosen]
    else:
        chosen = list(range(info.channels))
    known = [element.point for element in elements if element.point is not None]
    if known and len(known) != len(chosen) > 1:
        warnings.append(
            f"it places {len(known)} elements for {len(chosen)} channels, so it is not used"
        )
    if len(known) != len(chosen) or len(set(known)) < 2:
        if attitude.rotation or attitude.elevation:
            warnings.append(
                "the aperture is rolled or tilted, but has no positions to turn: give those that "
                "its elements had as it was mounted"
            )
        return info, warnings
    points = attitude.levelled(np.array([(0 - y, x, z) for x, y, z in known]))
    along = _line_axis(points)
    places = list(map(tuple, points.tolist())) if along is None else (points @ along).tolist()
    by_channel = dict(zip(chosen, places, strict=True))
    info = replace(info, positions_m=tuple(by_channel.get(m, 0.0) for m in range(info.channels)))
    if along is None or along[0] == 1:
        return info, warnings
    x, y, z = along.tolist()
    heading_deg = None  # the angles of a line that slopes are no bearings
    if attitude.azimuth is not None and abs(z) <= _ALONG:
        heading_deg = attitude.azimuth + math.degrees(math.atan2(-y, x))  # that of its broadside
    warnings.append(
        "it does not lie along y, so angles are from the line's own broadside, "
        f"positive toward ({y:z.2f}, {-x:z.2f}, {z:z.2f})"
    )
    return replace(info, heading_deg=heading_deg, line_axis=(x, y, z)), warnings


def _steady(attitudes: Sequence[Attitude]) -> tuple[Attitude, list[str]]:
    """The first of each angle that is given. An aperture that moves has no one heading."""
    first: dict[str, float | None] = dict.fromkeys(Attitude._fields)
    warnings = []
    for name in Attitude._fields:
        given = [angle for each in attitudes if (angle := getattr(each, name)) is not None]
        first[name] = next(iter(given), None)
        if any(abs(math.remainder(x % 360 - given[0] % 360, 360)) > _STILL_DEG for x in given):
            then = (
                "it gives no bearings"
                if name == "azimuth"
                else "the first is used, with no bearings"
            )
            warnings.append(f"the aperture's {name} changes between captures, so {then}")
    return Attitude(**first | ({"azimuth": None} if warnings else {})), warnings


def _line_axis(points: Real) -> Real | None:
    """The unit vector along points that make a line, pointing right if it can; else None."""
    offsets = points - points[0]
    farthest = offsets[np.linalg.norm(offsets, axis=1).argmax()]
    length = float(np.linalg.norm(farthest))
    if np.ptp(points[:, 1:], axis=0).max() <= _ALONG * length:
        return np.array([1.0, 0.0, 0.0])
    if not on_a_line(points):
        return None
    along: Real = farthest / length
    return along * next(math.copysign(1, part) for part in along if abs(part) > 1e-9)
