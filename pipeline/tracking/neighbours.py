"""Two tracks, one detection: a crossing, a duplicate, or a source that has faded.

Sources closer than a beamwidth can give one detection, near their centre of power. It is no
measurement of either: taken as one, it would pull both rates together and swap the tracks.
"""

import math
from collections.abc import Sequence

from pipeline.tracking.rules import Rules
from pipeline.tracking.target import Target, variance
from pipeline.types import Detection

_FADE_COST = 2.0  # a source is less likely to fade beside another than to merge with it
_DOMINANT_SHARE = 0.95
_LOUDER_DB = 1.5


def settle(
    confirmed: Sequence[Target],
    detections: Sequence[Detection],
    owners: dict[int, Target],
    rules: Rules,
) -> set[int]:
    """Revise `owners` for targets left without a detection; return the merged detections."""
    merged: set[int] = set()
    assigned = dict(owners)
    idle = [target for target in confirmed if not (target in assigned.values() or target.waiting)]
    for target in idle:
        angle = target.filter.angle
        index = min(range(len(detections)), key=lambda i: abs(detections[i].angle_deg - angle))
        detection = detections[index]
        other = assigned.get(index)
        if other is None or other.id is None:
            other = _nearest(detection, [each for each in idle if each is not target])
        if (
            other is None
            or other.waiting
            or abs(other.filter.angle - angle) > rules.resolution_deg(angle)
        ):
            continue
        if _may_merge(detection, target, other):
            if _merges(detection, target, other):
                merged.add(index)
                owners.pop(index, None)
                target.missed = other.missed = 0.0
                for strong, weak in (target, other), (other, target):
                    if _share(strong, weak) > _DOMINANT_SHARE:
                        owners[index] = strong
        elif owners.get(index) is other and target.age > other.age and _same(target, other):
            owners[index] = target  # the younger of two tracks on one source starves
    return merged


def _nearest(detection: Detection, targets: Sequence[Target]) -> Target | None:
    return min(targets, key=lambda t: abs(t.filter.angle - detection.angle_deg), default=None)


def _may_merge(detection: Detection, a: Target, b: Target) -> bool:
    rules = a.rules
    if rules.reverberant:  # one is more likely silent, since each talker wins bins of its own
        return _crossing(a, b) and max(a.unseen, b.unseen) <= 2 * rules.overlap
    return _crossing(a, b) or _louder(detection, a, b)


def _crossing(a: Target, b: Target) -> bool:
    """Whether their rates differ beyond doubt, so that they will part again."""
    return (a.filter.rate - b.filter.rate) ** 2 > 2.5**2 * (a.fixed_rate_var + b.fixed_rate_var)


def _louder(detection: Detection, a: Target, b: Target) -> bool:
    """Whether the detection holds more power than either source has alone."""
    return detection.power_db > max(a.power_db, b.power_db) + _LOUDER_DB


def _same(a: Target, b: Target) -> bool:
    """Whether detections of one source could feed both."""
    noise_var = a.filter.scale * a.stated_var + b.filter.scale * b.stated_var
    return abs(a.filter.angle - b.filter.angle) < min(3 * math.sqrt(noise_var), a.rules.jump_deg)


def _share(a: Target, b: Target) -> float:
    """The first's part of their joint power."""
    return 0.5 + 0.5 * math.tanh((a.power_db - b.power_db) * math.log(10) / 20)


def _merges(detection: Detection, a: Target, b: Target) -> bool:
    """Whether both sources together explain the detection better than either alone."""
    share = _share(a, b)
    apart = a.filter.angle - b.filter.angle
    total_var = (
        max(a.filter.scale, b.filter.scale) * variance(detection)
        + share * a.filter.angle_var
        + (1 - share) * b.filter.angle_var
        + share * (1 - share) * apart**2 / 4
    )
    surprise = (detection.angle_deg - b.filter.angle - share * apart) ** 2 / total_var
    alone = min(a.cost(detection), b.cost(detection)) + _FADE_COST
    return surprise < 16 and (surprise + math.log(total_var)) / 2 < alone
