"""Element positions from SigMF's `spatial` extension.

Its x is boresight and its y points left, while its azimuth turns right. Positions are taken along
−y, so that the angles reported are SigMF's azimuths.
"""

from collections.abc import Sequence

import numpy as np

from nodes.sources.captures.sigmf.metadata import Element

_STRAIGHT = 2e-3  # of the aperture, which allows for positions typed with few digits


def line_positions(
    elements: Sequence[Element], channels: int
) -> tuple[tuple[float, ...] | None, str | None]:
    """Each channel's place along the array's line in metres, and a warning where one is due."""
    known = [element.point for element in elements if element.point is not None]
    if not known or channels < 2:
        return None, None
    if len(known) != channels:
        return None, f"it places {len(known)} elements for {channels} channels, so it is not used"
    points = np.array(known)
    offsets = points - points[0]
    farthest = offsets[np.linalg.norm(offsets, axis=1).argmax()]
    length = float(np.linalg.norm(farthest))
    if np.ptp(points[:, ::2], axis=0).max() <= _STRAIGHT * length:
        return (tuple((0 - points[:, 1]).tolist()), None) if length else (None, None)
    along = farthest / length
    if np.linalg.norm(np.cross(offsets, along), axis=1).max() > _STRAIGHT * length:
        return None, "it is not a straight line, so it is not used: --select elements on one line"
    along *= next(np.sign(part) for part in (-along[1], along[0], along[2]) if abs(part) > 1e-9)
    return tuple((points @ along).tolist()), (
        "it does not lie along y, so angles are from the line's own broadside, "
        f"positive toward ({', '.join(f'{part + 0:.2f}' for part in along)})"
    )
