"""Element positions, and which channels of an input they belong to."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from nodes.samples.info import Positions
from pipeline.array.region import principal_axes
from pipeline.array.spatial import on_a_line
from pipeline.errors import InputError

_ALONG_X = 0.9999  # the cosine of a turn that moves no angle by a degree


@dataclass(frozen=True)
class Layout:
    """A device may deliver more channels than it has elements, such as a processed one."""

    positions_m: Positions  # in channel order
    channels: tuple[int, ...]  # that of each element, ascending
    inputs: int  # how many channels the device delivers
    doubts: tuple[str, ...] = ()  # what its reader had to guess

    @classmethod
    def of(
        cls, points_m: Sequence[Sequence[float]], first: int = 0, inputs: int | None = None
    ) -> "Layout":
        """Elements on consecutive channels, from `first` on. With z left out they lie level."""
        points = tuple((*map(float, point), 0.0)[:3] for point in points_m)
        return cls(points, tuple(range(first, first + len(points))), inputs or len(points))

    def fitted(
        self, channels: int, select: tuple[int, ...] | None
    ) -> tuple[tuple[int, ...] | None, Positions]:
        """The channels to keep of an input that has so many, and their positions.

        A selection of as many channels as there are elements says which channel each is on. A
        smaller one picks elements. If nothing fits, the count of positions will show it.
        """
        elements = len(self.positions_m)
        if len(select or range(channels)) == elements or channels not in (self.inputs, elements):
            return select, self.positions_m
        own = self.channels if channels == self.inputs else range(elements)
        places = dict(zip(own, self.positions_m, strict=True))
        if spare := [channel for channel in select or () if channel not in places]:
            raise InputError(
                f"--select names channel {spare[0]}, which the geometry gives no element: "
                f"choose from {','.join(map(str, places))}"
            )
        kept = select or tuple(places)
        return kept, tuple(places[channel] for channel in kept)


def doubt_line(positions: Positions) -> Iterator[str]:
    """What to know of points that lie on a line, since only their places along it are used."""
    points = np.array(positions)
    if points.ndim != 2 or len(points) < 2 or not (np.ptp(points, 0).any() and on_a_line(points)):
        return
    along = principal_axes(points)[1][0]
    if along[0] < _ALONG_X:
        toward = ", ".join(f"{part:z.2f}" for part in along)
        yield (
            "the elements lie on a line that does not run along x, so angles are from its own "
            f"broadside, positive toward ({toward})"
        )
    for second, point in enumerate(positions):
        if (first := positions.index(point)) < second:
            yield (
                f"elements {first} and {second}, counted from 0, are both at one point, and the "
                "array is taken for a line: check the geometry"
            )
            break
