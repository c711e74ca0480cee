"""Brief detections at scattered places, where they outnumber the false-alarm rate α.

Noise that is impulsive or oversampled gives them, because its evidence is overstated. The evidence
that is passed on is −ln of the chance that this stream's own clutter gives as much:

    −ln r + (evidence + ln α)/s,

where r is the clutter's rate, and s the mean by which its evidence exceeds that of a detection.
In white noise r = α and s = 1, and nothing changes.
"""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import geometric_mean

from pipeline.tracking.rules import Rules
from pipeline.tracking.space import Measurement
from pipeline.tracking.target import Target

_KEPT = 1 - 1 / 200  # of each count, after a window
_MOST_EVENTS = 32
_PRIOR_WINDOWS, _PRIOR_EVENTS = 20, 2  # of white noise, which are taken to precede the stream
_DENSE, _WORST = 0.03, 0.5  # shares of the windows
_FEWEST_WINDOWS, _OVER_CHANCE = 4, 3.0  # dense clutter fills so many, at this many times α
_TAIL = 3.0  # times the decisive evidence: a detection that keeps more than this is no clutter
_FAVOURED = 2.5  # a place that recurs this much more than an even spread gives is a source's

# Several sources share the recurrence, but then nearly every event has some. Clutter, which is
# denser toward broadside than an even spread is, has a mean of up to 1.3.
_RECURRING, _NEW_PLACE = 1.5, 0.15
_TELLING_EVENTS = 12  # fewer may be the first two pulses of each of several sources


@dataclass(slots=True)
class _Event:
    window: int
    seen: Measurement
    excess: float  # of its evidence over a detection's
    likeness: float = 0.0  # the sum of the other events' densities here, each over an even one
    others: int = 0


def _recurrence(event: _Event) -> float:
    """How much likelier its place is if the events are pulsed sources' than if they are clutter."""
    return _NEW_PLACE + (1 - _NEW_PLACE) * event.likeness / event.others


class Clutter:
    def __init__(self, rules: Rules) -> None:
        self._rules = rules
        self._events: deque[_Event] = deque(maxlen=_MOST_EVENTS)
        self._now, self._windows = 0, float(_PRIOR_WINDOWS)
        self._cluttered = self._count = self._excess = 0.0  # windows, events, and their sum
        self._slope = self._tail_slope = 1.0
        self.dense = False

    def discounted(self, evidence: float) -> float:
        low = self._rules.detectable
        if evidence <= low or self._tail_slope == self._slope:
            return evidence * self._slope
        return low * self._slope + (evidence - low) * self._tail_slope

    def carry(self, step_deg: float) -> None:
        for event in self._events:
            event.seen = event.seen._replace(direction=event.seen.direction + step_deg)

    def count(self, brief: Sequence[Target]) -> None:
        """Take in a window, in which these targets were lost as soon as they had been seen."""
        low = self._rules.detectable
        self._now, self._windows = self._now + 1, _KEPT * self._windows + 1
        self._cluttered, self._count = _KEPT * self._cluttered, _KEPT * self._count
        self._excess *= _KEPT
        for target in brief:
            if self._may_be_clutter(target):
                self._add(_Event(self._now, target.run_best, target.run_evidence - low))
        if self._cluttered <= 1:  # one may be a source
            self._slope, self._tail_slope, self.dense = 1.0, 1.0, False
            return
        rate = min((self._cluttered - 1) / self._windows, _WORST)
        self._slope = self._tail_slope = min(-math.log(rate) / low, 1.0)
        if self._slope < 1:
            tail_slope = (self._count + _PRIOR_EVENTS) / (self._excess + _PRIOR_EVENTS)
            self._tail_slope = min(self._slope, tail_slope)
        limit = max(_DENSE, _OVER_CHANCE * math.exp(-low), _FEWEST_WINDOWS / self._windows)
        limit /= 2 if self.dense else 1  # so that the flag is steady
        self.dense = rate > limit and len(self._events) >= _TELLING_EVENTS

    def _may_be_clutter(self, target: Target) -> bool:
        """A faint source that is being followed flickers too, but with marginal evidence."""
        rules, evidence = self._rules, target.run_evidence
        followed = target.support > rules.overlap + 2  # more than this run can have given
        least = rules.decisive if followed else rules.detectable
        return evidence >= least and self.discounted(evidence) < _TAIL * rules.decisive

    def _add(self, event: _Event) -> None:
        """Count afresh, since it may show that earlier events were a pulsed source's."""
        for other in self._events:
            likeness = self._likeness(event.seen, other.seen)
            for each in event, other:
                each.likeness, each.others = each.likeness + likeness, each.others + 1
        self._events.append(event)
        scattered = [each for each in self._events if each.likeness <= _FAVOURED * each.others]
        if len(self._events) > 1 and geometric_mean(map(_recurrence, self._events)) > _RECURRING:
            scattered = []
        weights = {each.window: _KEPT ** (self._now - each.window) for each in scattered}
        self._cluttered = sum(weights.values())
        self._count = sum(weights[each.window] for each in scattered)
        self._excess = sum(weights[each.window] * each.excess for each in scattered)
        if len(self._events) == _MOST_EVENTS:  # the count reaches back only so far
            reach = self._now - self._events[0].window + 1
            self._windows = min(self._windows, (1 - _KEPT**reach) / (1 - _KEPT))

    def _likeness(self, one: Measurement, other: Measurement) -> float:
        """How much likelier their distance is for one source than for any two directions."""
        space = self._rules.space
        offsets, cost = space.offsets(one.direction, other.direction), 0.0
        for offset, a, b in zip(offsets, one.variances, other.variances, strict=True):
            cost += (offset * offset / (a + b) + math.log(a + b)) / 2
        return math.exp(space.anywhere - cost)
