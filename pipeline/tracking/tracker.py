"""From each window's detections to tracks with lasting ids."""

import math
from collections.abc import Sequence

from pipeline.spec import StreamSpec
from pipeline.tracking.assignment import assign
from pipeline.tracking.neighbours import settle
from pipeline.tracking.rules import Rules
from pipeline.tracking.target import ECHO_DB, GATE_SIGMAS, Target, variance
from pipeline.types import Detection, Findings, Track

__all__ = ["Tracker"]

_ENDFIRE_DEG = 60.0
_CLEAR_DB = 6.0  # an SNR that no reflection or ambient noise reaches
_BACKGROUND_DB = 18.0  # a sound this far below the recent loudest is heard only in its pauses
_FORGETTING_DB_S = 4.0


class Tracker:
    """Follows the sources of one stream. Ids count up from `first_id` and are never reused."""

    def __init__(self, spec: StreamSpec, first_id: int = 1) -> None:
        self.next_id = first_id
        self._rules = Rules.of(spec)
        self._targets: list[Target] = []
        self._time_s = -math.inf
        self._loudest_db = -math.inf  # of late

    def follow(self, findings: Findings) -> tuple[Track, ...]:
        """The confirmed tracks, by id, after an estimator's findings in one window."""
        return self.update(findings.estimate.span.time_s, findings.estimate.detections)

    def update(self, time_s: float, detections: Sequence[Detection]) -> tuple[Track, ...]:
        """The confirmed tracks, by id, after the window centred on `time_s`."""
        self._advance(time_s)
        if self._rules.echoes and detections:
            self._hear(max(each.power_db for each in detections))
        if self._rules.wraps:
            detections = [
                self._unwrapped(each) if abs(each.angle_deg) > _ENDFIRE_DEG else each
                for each in detections
            ]
        owners = assign(self._targets, detections)
        if len(owners) == len(detections) == len(self._targets):
            for index, target in owners.items():
                target.update(detections[index])
        else:
            self._update_unevenly(detections, owners)
        tracks = []
        for target in self._targets:
            if target.id is None:
                self._review_tentative(detections, owners)
                return tuple(sorted(t.track(t.id) for t in self._targets if t.id is not None))
            tracks.append(target.track(target.id))
        tracks.sort()
        return tuple(tracks)

    def _advance(self, time_s: float) -> None:
        hops = (time_s - self._time_s) / self._rules.hop_s
        self._loudest_db -= _FORGETTING_DB_S * abs(time_s - self._time_s)
        self._time_s = time_s
        if hops < 0:
            self._targets = []  # the stream has begun again
        for target in self._targets:
            target.predict(hops or 1e-9)
        if hops > 1.5:
            self._targets = [t for t in self._targets if self._survives_gap(t)]

    def _hear(self, strongest_db: float) -> None:
        """A track that a far louder sound has drowned was background: it is not waited for."""
        self._loudest_db = max(self._loudest_db, strongest_db)
        for target in self._targets:
            if target.power_db < strongest_db - _BACKGROUND_DB and target.missed > 1.5:
                target.support = min(target.support, 1)

    def _survives_gap(self, target: Target) -> bool:
        """Missing windows say nothing of a source: keep it while its prediction is sharp."""
        rules = self._rules
        if target.missed <= rules.coast_hops + 1 or target.id is None:
            return True
        return not rules.strict_coast and target.filter.angle_var < rules.jump_deg**2

    def _unwrapped(self, detection: Detection) -> Detection:
        """Bring back a detection that noise has pushed past one endfire to the other."""
        angle = math.radians(detection.angle_deg)
        sine_std = math.radians(math.sqrt(variance(detection))) * math.cos(angle)
        if 1 - abs(math.sin(angle)) > GATE_SIGMAS * sine_std:
            return detection
        sides = [t.filter.angle for t in self._targets if abs(t.filter.angle) > _ENDFIRE_DEG]
        if not sides or any(side * angle > 0 for side in sides):
            return detection
        if 2 - abs(math.sin(angle)) - abs(math.sin(math.radians(sides[0]))) > 5 * sine_std:
            return detection
        std_deg = math.degrees(math.sqrt(2 * sine_std))
        return detection._replace(angle_deg=math.copysign(90.0, sides[0]), std_deg=std_deg)

    def _update_unevenly(self, detections: Sequence[Detection], owners: dict[int, Target]) -> None:
        """The general case: some target has no detection, or some detection no target."""
        rules = self._rules
        confirmed = [target for target in self._targets if target.id is not None]
        merged = settle(confirmed, detections, owners, rules) if detections else set()
        for index, target in owners.items():
            target.update(detections[index])
        self._targets = [target for target in self._targets if not self._ended(target)]
        for index, detection in enumerate(detections):
            if index not in owners and index not in merged:
                owners[index] = Target(detection, rules)
                self._targets.append(owners[index])

    def _ended(self, target: Target) -> bool:
        """A track outlives its coasting time only while a likely successor awaits confirmation."""
        rules = self._rules
        overdue = target.missed - target.coast_hops
        if target.id is None or overdue <= 1e-6:
            return False
        if rules.strict_coast or overdue > rules.confirm_hits:
            return True
        return not any(each.id is None and each.continues(target) for each in self._targets)

    def _review_tentative(self, detections: Sequence[Detection], owners: dict[int, Target]) -> None:
        """A detection counts for a tentative target, and a miss against it."""
        seen = {target: detections[index] for index, target in owners.items()}
        for target in [each for each in self._targets if each.id is None]:
            target.hits += self._evidence(seen[target], detections) if target in seen else -1
            if target.hits <= 0:
                self._targets.remove(target)
            elif target.hits >= self._rules.confirm_hits:
                self._confirm(target)

    def _evidence(self, detection: Detection, detections: Sequence[Detection]) -> float:
        if not self._rules.echoes:
            return 1.0
        if detection.power_db < self._loudest_db - _BACKGROUND_DB:
            return 0.25
        strongest_db = max(each.power_db for each in detections)
        if detection.power_db == strongest_db and detection.snr_db > _CLEAR_DB:
            return 1.7
        return 0.5 if detection.power_db < strongest_db - 2 * ECHO_DB else 1.0

    def _confirm(self, target: Target) -> None:
        """Give it the id of a track that was lost within reach of it, or else a new one."""
        confirmed = [each for each in self._targets if each.id is not None]
        if any(target.shadows(each) for each in confirmed):
            target.hits = self._rules.confirm_hits
            return
        lost = [each for each in confirmed if target.continues(each)]
        if lost:
            former = min(lost, key=lambda each: abs(each.filter.angle - target.filter.angle))
            target.id, target.age = former.id, former.age
            target.support += former.support
            self._targets.remove(former)
        else:
            target.id = self.next_id
            self.next_id += 1
