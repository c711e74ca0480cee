"""The sequential test that makes a track of a tentative target.

Its score is a log likelihood ratio of a source to noise. A window with a candidate for it adds

    the candidate's evidence + ln(how much likelier its place is than any other) − 2,

and one with none adds ln ½. Overlapped windows share their noise, so each counts as 1/ρ.
"""

import math

from pipeline.tracking.rules import Rules
from pipeline.tracking.target import Target

_MISS = math.log(0.5)  # a source that is hard to confirm is seen in about half of the windows
_HIT = -2.0  # the same half, and the spread of such a source's evidence
_BACKGROUND_DB, _FORGETTING_DB_S = 18.0, 4.0  # below the loudest sound; and how fast that fades
CLEAR_DB = 6.0  # an SNR that no reflection or ambient sound reaches, so that it is no background


class Background:
    """A sound far below the loudest of late is heard only in its pauses. It is slow to make a
    track, and one that it has made is not waited for."""

    def __init__(self) -> None:
        self._now_db = self._loudest_db = self._time_s = -math.inf

    def hear(self, time_s: float, strongest_db: float) -> None:
        faded_db = self._loudest_db - _FORGETTING_DB_S * (time_s - self._time_s)
        self._time_s, self._now_db = time_s, strongest_db
        self._loudest_db = max(faded_db, strongest_db)

    def masks(self, target: Target) -> bool:
        quiet = target.power_db < self._now_db - _BACKGROUND_DB
        return (
            quiet and target.missed > target.rules.overlap and not (target.clear or target.rhythm)
        )

    def most_evidence(self, rules: Rules) -> float:
        quiet = self._now_db < self._loudest_db - _BACKGROUND_DB
        return rules.detectable / 2 if quiet else math.inf


def after_hit(target: Target, evidence: float, cost: float | None) -> float:
    """The score after a candidate with this assignment `cost`, which is None for the first.

    Infinite `evidence` was not measured, and a fixed number of such detections confirms.
    """
    rules = target.rules
    if evidence == math.inf:
        return target.score + _one_hit(rules)
    if cost is None:
        return evidence
    place = min(rules.space.anywhere - cost, rules.space.log_beams)
    return max(target.score + (evidence + place + _HIT) / rules.overlap, evidence)


def after_miss(target: Target, weighed: bool) -> float:
    rules = target.rules
    return target.score + (_MISS / rules.overlap if weighed else -_one_hit(rules))


def _one_hit(rules: Rules) -> float:
    return rules.decisive / rules.confirm_hits
