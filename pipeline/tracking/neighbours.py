"""Two tracks, one detection: a crossing, a duplicate, or a source that has faded.

Sources closer than a beamwidth can give one detection, near their centre of power. It is no
measurement of either: taken as one, it would pull both rates together and swap the tracks.
"""

import math
from collections.abc import Sequence

from pipeline.tracking.rules import Rules
from pipeline.tracking.space import Measurement
from pipeline.tracking.target import GATE_SIGMAS, Target

_FADE_COST = 2.0  # a source is less likely to fade beside another than to merge with it
_DOMINANT_SHARE = 0.95  # of the power, or 13 dB: the centre of power is then the stronger source
_LOUDER_DB = 1.5  # half of what two equal sources add
_DISTINCT_RATES = 2.5**2  # variances
_SAME_SIGMAS = 3.0


def settle(
    confirmed: Sequence[Target],
    detections: Sequence[Measurement],
    owners: dict[int, Target],
    rules: Rules,
) -> set[int]:
    """Revise `owners` for targets left without a detection; return the merged detections."""
    merged: set[int] = set()
    assigned = dict(owners)
    idle = [target for target in confirmed if not (target in assigned.values() or target.waiting)]
    for target in idle:
        index = min(range(len(detections)), key=lambda i: _distance(detections[i], target))
        detection = detections[index]
        other = assigned.get(index)
        if other is None or other.id is None:
            other = _nearest(detection, [each for each in idle if each is not target])
        if (
            other is None
            or other.waiting
            or not rules.space.unresolved(target.direction, other.direction)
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
            owners[index] = target  # the younger of two tracks on one source then ends
    return merged


def duplicates(target: Target, confirmed: Sequence[Target]) -> bool:
    """Whether, in a room, an older track is on the same talker. Both would coast through its
    pauses and share its detections, so the younger would seldom starve."""
    return target.rules.reverberant and any(
        other.age > target.age
        and not (other.waiting or target.waiting or _crossing(target, other))
        and _same(target, other)
        for other in confirmed
    )


def _nearest(detection: Measurement, targets: Sequence[Target]) -> Target | None:
    return min(targets, key=lambda target: _distance(detection, target), default=None)


def _distance(detection: Measurement, target: Target) -> float:
    return target.distance(detection.direction, detection.variances)


def _may_merge(detection: Measurement, a: Target, b: Target) -> bool:
    rules = a.rules
    if rules.reverberant:  # one is more likely silent, since each talker has bins of its own
        return _crossing(a, b) and max(a.unseen, b.unseen) <= 2 * rules.overlap
    return _crossing(a, b) or _louder(detection, a, b)


def _crossing(a: Target, b: Target) -> bool:
    """Whether their rates differ beyond doubt, so that they will part again."""
    return any(
        (one.rate - other.rate) ** 2 > _DISTINCT_RATES * (one.fixed_rate_var + other.fixed_rate_var)
        for one, other in zip(a.motion.axes, b.motion.axes, strict=True)
    )


def _louder(detection: Measurement, a: Target, b: Target) -> bool:
    """Whether the detection holds more power than either source has alone."""
    return detection.power_db > max(a.power_db, b.power_db) + _LOUDER_DB


def _same(a: Target, b: Target) -> bool:
    """Whether detections of one source could feed both."""
    noise_var = min(one + other for one, other in zip(a.noise_vars, b.noise_vars, strict=True))
    reach_deg = min(_SAME_SIGMAS * math.sqrt(noise_var), a.rules.jump_deg)
    return a.distance(b.direction, b.stated_vars) < reach_deg and not a.is_in_line_with(b)


def _share(a: Target, b: Target) -> float:
    """The first's part of their joint power."""
    return 0.5 + 0.5 * math.tanh((a.power_db - b.power_db) * math.log(10) / 20)


def _merges(detection: Measurement, a: Target, b: Target) -> bool:
    """Whether both sources together explain the detection better than either alone."""
    share, cost = _share(a, b), 0.0
    offsets = a.rules.space.offsets(a.direction, b.direction)
    for one, apart, (other, innovation, stated_var) in zip(
        a.motion.axes, offsets, b.motion.innovations(detection), strict=True
    ):
        total_var = (
            max(one.scale, other.scale) * stated_var
            + share * one.angle_var
            + (1 - share) * other.angle_var
            + share * (1 - share) * apart**2 / 4
        )
        distance_sq = (innovation - share * apart) ** 2 / total_var
        if not distance_sq < GATE_SIGMAS**2:
            return False
        cost += (distance_sq + math.log(total_var)) / 2
    return cost < min(a.cost(detection), b.cost(detection)) + _FADE_COST
