"""Element positions from SigMF's `spatial` extension.

Its x is boresight and its y points left, while its azimuth turns right. So our (x, y, z) is its
(−y, x, z), and the angles reported are its azimuths and elevations.
"""

from collections.abc import Sequence

import numpy as np

from nodes.samples.info import Positions
from nodes.sources.captures.sigmf.metadata import Element
from pipeline.array.spatial import on_a_line

_ALONG_Y = 2e-3  # of the aperture, which allows for positions typed with few digits


def element_positions(
    elements: Sequence[Element], channels: int
) -> tuple[Positions | None, str | None]:
    """Each channel's point in metres, or its place if they make a line; and any warning due."""
    known = [element.point for element in elements if element.point is not None]
    if not known or channels < 2:
        return None, None
    if len(known) != channels:
        return None, f"it places {len(known)} elements for {channels} channels, so it is not used"
    points = np.array([(0 - y, x, z) for x, y, z in known])
    offsets = points - points[0]
    farthest = offsets[np.linalg.norm(offsets, axis=1).argmax()]
    length = float(np.linalg.norm(farthest))
    if np.ptp(points[:, 1:], axis=0).max() <= _ALONG_Y * length:
        return (tuple(points[:, 0].tolist()), None) if length else (None, None)
    if not on_a_line(points):
        return tuple(map(tuple, points.tolist())), None
    along = farthest / length
    along *= next(np.sign(part) for part in along if abs(part) > 1e-9)
    toward = ", ".join(f"{part:z.2f}" for part in (along[1], -along[0], along[2]))
    return tuple((points @ along).tolist()), (
        "it does not lie along y, so angles are from the line's own broadside, "
        f"positive toward ({toward})"
    )
