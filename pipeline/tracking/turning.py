"""Tracking in the compass frame: when the array turns by δ, every target is carried by −δ.

The filters then see only the sources' own motion. Two things can make that step wrong:

- The heading is late, or has jumped. So a target that was just heard takes its last step again if
  a detection plainly fits that better.
- The array is a line or an upright plane, and the source is behind it. Its mirror image then moves
  by +δ, which is how a turn tells the sides apart.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from pipeline.tracking.space import Measurement
from pipeline.tracking.target import SKIPPED, Target
from pipeline.types import AnyTrack, noted

# A silent source is looked for this share of a turn further off. With a course from a GPS, that
# halves the ids that it takes.
_SLACK, _MOST_SLACK_DEG = 0.5, 20.0
_OTHER_STEP_COST = 2.0  # odds of 7 to 1 on the heading
# The two sides' predictions must be this far apart, in degrees and in deviations, within a time in
# which the source's own motion is small beside that.
_APART_DEG, _APART_SIGMAS, _WITHIN_S = 20.0, 8.0, 5.0


class _Anchor(NamedTuple):
    """An earlier detection."""

    angle_deg: float  # from where the array faces
    variance: float
    turned_deg: float
    age: float


class Course:
    """What the array's turns have done to one target."""

    def __init__(self, target: Target) -> None:
        self._target, self._facing_deg = target, target.rules.space.facing_deg
        self.behind, self.sure = False, self._facing_deg is None
        self._step_deg = self._turned_deg = 0.0  # the last, for each hop; and the array's in all
        self._anchor: _Anchor | None = None

    def turn(self, turn_deg: float, hops: float, detections: Sequence[Measurement]) -> None:
        """After the prediction. The array has turned by so much in the last `hops`."""
        target = self._target
        self._turned_deg += turn_deg
        unseen = min(target.unseen, hops)  # what it did while it was heard is known already
        step_deg = (turn_deg if self.behind else -turn_deg) * unseen / hops
        if detections and target.unseen < SKIPPED:
            others = {self._step_deg * unseen, step_deg if self.sure else -step_deg} - {step_deg}
            if others:
                costs = {x: self._cost(x, detections) + _OTHER_STEP_COST for x in sorted(others)}
                costs = {step_deg: self._cost(step_deg, detections)} | costs
                step_deg = min(costs, key=costs.__getitem__)
        self._step_deg = step_deg / unseen
        target.carry(step_deg)
        target.slack_deg = min(target.slack_deg + _SLACK * abs(step_deg), _MOST_SLACK_DEG)
        if self._facing_deg is not None and abs(self._from_front(target.direction)) > 90:
            target.reflect(self._facing_deg)
            self.behind, self._step_deg = not self.behind, -self._step_deg

    def hear(self) -> None:
        """After its detection in a window whose heading is known."""
        target, anchor = self._target, self._anchor
        if self._facing_deg is None:
            return
        seen = target.latest
        now = _Anchor(self._from_front(seen[0]), seen.variances[0], self._turned_deg, target.age)
        if anchor is None or (now.age - anchor.age) * target.rules.hop_s > _WITHIN_S:
            self._anchor = now
            return
        turn_deg = now.turned_deg - anchor.turned_deg
        # Where it would be now, had it been ahead or behind, and where the array would see that.
        truths = anchor.angle_deg - turn_deg, 180 - anchor.angle_deg - turn_deg
        images = [math.degrees(math.asin(math.sin(math.radians(each)))) for each in truths]
        apart_deg = abs(images[0] - images[1])
        if apart_deg < max(_APART_DEG, _APART_SIGMAS * math.sqrt(anchor.variance + now.variance)):
            return
        for truth_deg, image_deg in zip(truths, images, strict=True):
            if abs(now.angle_deg - image_deg) < apart_deg / 4:
                behind = math.cos(math.radians(truth_deg)) < 0
                if behind != self.behind:
                    target.forget_rate()
                self.behind, self.sure, self._anchor = behind, True, now

    def mirrored(self, track: AnyTrack) -> AnyTrack:
        true_deg = math.remainder(2 * (self._facing_deg or 0.0) + 180 - track.angle_deg, 360)
        return noted(track._replace(rate_deg_s=-track.rate_deg_s), behind_deg=true_deg)

    def _from_front(self, direction: complex) -> float:
        return math.remainder(direction.real - (self._facing_deg or 0.0), 360)

    def _cost(self, step_deg: float, detections: Sequence[Measurement]) -> float:
        shifted = (each._replace(direction=each.direction - step_deg) for each in detections)
        return min(map(self._target.cost, shifted))


class Compass:
    """One tracker's headings, and each of its targets' `Course`."""

    def __init__(self) -> None:
        self.courses: dict[Target, Course] = {}
        self._last: tuple[float, float] | None = None  # a heading, and its time in hops

    def turn(
        self, heading_deg: float, now: float, targets: list[Target], seen: Sequence[Measurement]
    ) -> float:
        """Carry the targets round to a new heading, and give the array's turn since the last."""
        (last_deg, then), self._last = self._last or (heading_deg, now), (heading_deg, now)
        self.courses = {each: self.courses.get(each) or Course(each) for each in targets}
        if now <= then:
            return 0.0
        turn_deg = math.remainder(heading_deg - last_deg, 360)
        for course in self.courses.values():
            course.turn(turn_deg, now - then, seen)
        return turn_deg

    def hear(self, targets: Sequence[Target]) -> None:
        for target in targets:
            self.courses.setdefault(target, Course(target)).hear()

    def hand_on(self, former: Target, target: Target) -> None:
        """The one has taken over the other's id, and so its side."""
        old, new = self.courses.pop(former, None), self.courses.get(target)
        if old and new and not new.sure:
            new.behind, new.sure = old.behind, old.sure

    def sided(self, tracks: list[AnyTrack]) -> list[AnyTrack]:
        """Those whose sources are behind the array say so."""
        behind = {target.id: own for target, own in self.courses.items() if own.behind}
        return [behind[each.id].mirrored(each) if each.id in behind else each for each in tracks]
