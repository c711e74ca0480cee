"""From each window's detections to tracks with lasting ids."""

import math
from collections.abc import Sequence

from pipeline.array.spatial import Array
from pipeline.errors import InputError
from pipeline.settings.estimator import in_sectors
from pipeline.spec import StreamSpec, as_spec
from pipeline.tracking.assignment import assign
from pipeline.tracking.bias import random_std_deg
from pipeline.tracking.clutter import Clutter
from pipeline.tracking.confirmation import CLEAR_DB, Background, after_hit, after_miss
from pipeline.tracking.echoes import count_votes, marked
from pipeline.tracking.neighbours import duplicates, settle
from pipeline.tracking.rhythm import Places
from pipeline.tracking.rules import Rules
from pipeline.tracking.space import Measurement, variance
from pipeline.tracking.target import GATE_SIGMAS, SKIPPED, Target
from pipeline.tracking.turning import Compass
from pipeline.types import AnyDetection, AnyTrack, Candidate, Findings
from pipeline.waves import candidate_of

__all__ = ["Tracker"]

_ENDFIRE_DEG = 60.0
_WRAP_SIGMAS = GATE_SIGMAS + 1  # from a track at the other endfire, which has an error too
_MASKED = 0.2  # of a detection, for a talker's coasting: another's sound may have covered it
_ROUNDING = 1e-9


class Tracker:
    """Follows the sources of one stream. Ids count up from `first_id` and are never reused."""

    def __init__(self, spec: StreamSpec | Array, first_id: int = 1) -> None:
        if (spec := as_spec(spec)).scan:
            raise InputError("a Tracker follows one channel, and this is a scan: use a Pipeline")
        self.spec, self.next_id = spec, first_id
        self._rules = Rules.of(spec)
        self._clutter = Clutter(self._rules)
        self._ignored = spec.estimator.ignore_deg
        self._targets: list[Target] = []
        self._places, self._background = Places(), Background()
        self._time_s = -math.inf
        self._compass = Compass()

    def update(self, time_s: float, detections: Sequence[AnyDetection]) -> tuple[AnyTrack, ...]:
        """The confirmed tracks, by id, after the window centred on `time_s`.

        Bare detections are taken for certain, and a fixed number of them confirms a track.
        """
        certain = [candidate_of(each, self._rules.speeds_m_s) for each in detections]
        return self._step(time_s, certain, False, None)

    def follow(self, findings: Findings, heading_deg: float | None = None) -> tuple[AnyTrack, ...]:
        """The same from an estimator's findings, whose evidence confirms the tracks.

        With the heading of an array that turns, sources are followed in the compass frame. Angles
        are still the array's, and rates are those of the bearings.
        """
        (span, _, detections, _), candidates = findings
        if candidates is None:
            certain = [candidate_of(each, self._rules.speeds_m_s) for each in detections]
            return self._step(span.time_s, certain, False, heading_deg)
        if self._ignored:
            candidates = tuple(
                each for each in candidates if not in_sectors(each[0].angle_deg, self._ignored)
            )
        if self._rules.counts_hits:
            clear = [
                each._replace(evidence=math.inf) for each in candidates if each[0] in detections
            ]
            return self._step(span.time_s, clear, False, heading_deg)
        return self._step(span.time_s, candidates, True, heading_deg)

    @property
    def cluttered(self) -> bool:
        """Whether clutter is now dense."""
        return self._clutter.dense

    @property
    def sides_unknown(self) -> bool:
        """Whether a track of an array that turns may be the mirror image of its source."""
        courses = self._compass.courses.items()
        return any(t.id and t in self._targets and not own.sure for t, own in courses)

    def _step(
        self,
        time_s: float,
        candidates: Sequence[Candidate],
        weighed: bool,
        heading_deg: float | None,
    ) -> tuple[AnyTrack, ...]:
        self._advance(time_s)
        space, wideband = self._rules.space, self._rules.reverberant
        detections = [space.measurement(each, random_std_deg(each)) for each in candidates]
        if self._rules.range_m:
            pairs = zip(detections, candidates, strict=True)
            detections = [each._replace(curvature=own.curvature) for each, own in pairs]
        if heading_deg is not None:
            self._turn(heading_deg, detections)
        most = self._most_evidence(detections)
        if self._rules.wraps:
            detections = [
                self._unwrapped(each) if abs(each.direction) > _ENDFIRE_DEG else each
                for each in detections
            ]
        owners, merged = assign(self._targets, detections), set()
        even = len(owners) == len(detections) == len(self._targets)
        if detections and not even:
            merged = settle(self._confirmed(), detections, owners, self._rules)
        new = [i for i in range(len(candidates)) if i not in owners and i not in merged]
        unseen = [] if even else [each for each in self._targets if each not in owners.values()]
        if not wideband:  # talkers who mask one another are heard in brief runs too
            self._clutter.count([each for each in unseen if each.end_run()])
        elif detections:
            for target in unseen:
                target.support += _MASKED * (target.id is not None)
        for index in [*owners, *new]:
            _, stated, bias_var, *_ = candidates[index]
            clear = weighed and detections[index].snr_db > CLEAR_DB
            evidence = min(self._clutter.discounted(stated), math.inf if clear else most)
            target = owners[index] = self._take(owners.get(index), detections[index], evidence)
            target.clear |= clear
            target.credit(stated)
            target.bias.add(bias_var, detections[index].on_edge)
            if curvature := candidates[index].curvature:
                target.take_curvature(curvature)
        count_votes(candidates, owners)
        if heading_deg is not None:
            self._compass.hear(list(owners.values()))
        if not even or any(target.id is None for target in self._targets):
            self._review(owners, weighed)
        tracks = sorted([t.track(t.id) for t in self._targets if t.id is not None])
        if heading_deg is not None:
            tracks = self._compass.sided(tracks)
        if self._ignored:
            tracks = [t for t in tracks if not in_sectors(t.angle_deg, self._ignored)]
        echoes = any(target.is_echo for target in self._targets)
        return tuple(marked(tracks, self._confirmed()) if echoes else tracks)

    def _confirmed(self) -> list[Target]:
        return [target for target in self._targets if target.id is not None]

    def _turn(self, heading_deg: float, detections: Sequence[Measurement]) -> None:
        now = self._time_s / self._rules.hop_s
        if turn_deg := self._compass.turn(heading_deg, now, self._targets, detections):
            self._places.carry(-turn_deg)
            self._clutter.carry(-turn_deg)

    def _advance(self, time_s: float) -> None:
        hops = (time_s - self._time_s) / self._rules.hop_s
        self._time_s = time_s
        if hops < 0:  # the stream has begun again
            self._targets, self._places, self._background = [], Places(), Background()
        for target in self._targets:
            target.predict(hops or _ROUNDING)
        if hops > SKIPPED:
            self._targets = [t for t in self._targets if self._survives_gap(t)]

    def _most_evidence(self, detections: Sequence[Measurement]) -> float:
        """That any of these may count for. It also ends the tracks that they mask."""
        rules = self._rules
        if not (rules.reverberant and detections) or rules.counts_hits:
            return math.inf
        background = self._background
        background.hear(self._time_s, max(each.power_db for each in detections))
        if not rules.strict_coast:
            self._targets = [target for target in self._targets if not background.masks(target)]
        return background.most_evidence(rules)

    def _survives_gap(self, target: Target) -> bool:
        """Missing windows say nothing of a source: keep it while its prediction is sharp."""
        rules = self._rules
        if target.missed <= rules.coast_hops + 1 or target.id is None or target.waiting:
            return True
        least_var = min(axis.angle_var for axis in target.motion.axes)
        return not rules.strict_coast and least_var < rules.jump_deg**2

    def _unwrapped(self, detection: Measurement) -> Measurement:
        """Bring back a detection that noise has pushed past one endfire to the other."""
        angle = math.radians(detection.direction.real)
        sine_std = math.radians(math.sqrt(detection.variances[0])) * math.cos(angle)
        if 1 - abs(math.sin(angle)) > GATE_SIGMAS * sine_std:
            return detection
        sides = [t.direction.real for t in self._targets if abs(t.direction) > _ENDFIRE_DEG]
        if not sides or any(side * angle > 0 for side in sides):
            return detection
        apart = 2 - abs(math.sin(angle)) - abs(math.sin(math.radians(sides[0])))
        if apart > _WRAP_SIGMAS * sine_std:
            return detection
        std_deg = math.degrees(math.sqrt(2 * sine_std))
        return detection._replace(
            direction=math.copysign(90.0, sides[0]), variances=(variance(std_deg),)
        )

    def _take(self, target: Target | None, detection: Measurement, evidence: float) -> Target:
        """Give a detection to its target, or to a new one."""
        if target is None:
            self._targets.append(target := Target(detection, self._rules))
            target.score = after_hit(target, evidence, None)
            return target
        if target.id is None:
            target.score = after_hit(target, evidence, target.negative_log_likelihood(detection))
        target.update(detection)
        target.support += min(evidence / self._rules.detectable, 1.0)
        return target

    def _review(self, owners: dict[int, Target], weighed: bool) -> None:
        """End the tracks that are overdue, and drop or confirm the tentative targets."""
        for target in self._confirmed():
            if target.rhythm and self._like_clutter(target):
                target.rhythm = 0.0
            if self._is_over(target) or duplicates(target, self._confirmed()):
                self._targets.remove(target)
                self._places.remember(target, self._time_s)
        for target in [each for each in self._targets if each.id is None]:
            if target not in owners.values():
                target.score = after_miss(target, weighed)
            stale = weighed and target.unseen > max(self._rules.coast_hops, 1)
            if stale or target.score <= _ROUNDING:
                self._targets.remove(target)
            elif target.score >= self._rules.decisive - _ROUNDING:
                self._confirm(target)

    def _is_over(self, target: Target) -> bool:
        """A track outlives its time only while a likely successor awaits confirmation."""
        if target.overdue <= 1e-6:
            return False
        if self._rules.strict_coast or target.overdue > self._rules.confirm_hits:
            return True
        return not any(each.id is None and each.continues(target) for each in self._targets)

    def _confirm(self, target: Target) -> None:
        """Give it the id of a track that was lost within reach of it, or else a new one."""
        rules, confirmed = self._rules, self._confirmed()
        lost = [each for each in confirmed if target.continues(each)]
        early = target.support < rules.confirm_hits and any(map(target.may_continue, confirmed))
        if early or any(target.is_unresolved_from(each) for each in confirmed):
            target.score = rules.decisive
        elif lost:
            former = min(lost, key=lambda each: target.distance(each.direction, each.stated_vars))
            target.id, target.age, target.rhythm = former.id, former.age, former.rhythm
            target.support += former.support
            self._targets.remove(former)
            self._compass.hand_on(former, target)
        else:
            target.id = self.next_id
            self.next_id += 1
            if not (rules.strict_coast or self._like_clutter(target)):
                target.rhythm = self._places.silence(target, self._time_s)

    def _like_clutter(self, target: Target) -> bool:
        """Clutter comes back to a place by chance, so that is no rhythm."""
        clutter = self._clutter
        return clutter.dense and clutter.discounted(target.peak) < self._rules.decisive
