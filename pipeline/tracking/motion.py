"""A source's direction, and a filter for each axis there."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from pipeline.tracking.kalman import Filter
from pipeline.tracking.space import Measurement, Space


@dataclass(slots=True)
class Motion:
    space: Space
    direction: complex
    axes: list[Filter]

    def copy(self) -> "Motion":
        return Motion(self.space, self.direction, [replace(axis) for axis in self.axes])

    def innovations(self, seen: Measurement) -> Iterator[tuple[Filter, float, float]]:
        """Each axis, with the measurement's offset along it and its stated variance."""
        offsets = self.space.offsets(seen.direction, self.direction)
        return zip(self.axes, offsets, seen.variances)  # noqa: B905  (a check would double the time)

    def predict(self, hops: float) -> None:
        for axis in self.axes:
            axis.predict(hops)
        self.direction = self.space.moved(self.direction, self.axes)

    def update(self, seen: Measurement, overlap: float) -> None:
        for axis, innovation, stated_var in self.innovations(seen):
            axis.update(innovation, stated_var, overlap)
        self.direction = self.space.moved(self.direction, self.axes)

    def turned(self, seen: Measurement, hops: float) -> "Motion":
        """As it would be had the source changed course toward `seen`, `hops` ago or earlier."""
        other = self.copy()
        for axis, innovation, _ in other.innovations(seen):
            axis.allow_turn(innovation, hops)
        return other

    def mixed(self, other: "Motion", weight: float) -> "Motion":
        """The mean and the variance of the two, where the other has this probability."""
        mean, offsets = self.copy(), self.space.offsets(other.direction, self.direction)
        for axis, its, apart in zip(mean.axes, other.axes, offsets, strict=True):
            axis.step = weight * apart
            axis.rate += weight * (its.rate - axis.rate)
            axis.angle_var = weight * its.angle_var + (1 - weight) * (
                axis.angle_var + weight * apart**2
            )
        mean.direction = self.space.moved(self.direction, mean.axes)
        return mean
