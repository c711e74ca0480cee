"""One source's life in the tracker: tentative, confirmed, coasting, ended."""

import math

from pipeline.tracking.bias import Bias
from pipeline.tracking.kalman import Filter
from pipeline.tracking.rules import Rules
from pipeline.types import Detection, Track

GATE_SIGMAS = 4.0
MISS_COST = 60.0  # above the cost of any detection inside a gate
ECHO_DB = 3.0  # a reflection is at least this much weaker than the direct wave

_FARTHEST_DEG = 20.0
_COAST_PER_DETECTION = 2.0  # hops
_PATIENCE = 1.5  # times its rhythm, for which a source is waited for
_RHYTHM_KEPT = 0.9  # of a longer silence, at each return
_UNKNOWN_RATE = 2.5  # degrees per hop: the deviation of a new source's rate
_PLAIN_RATE = 2.0**2  # variances
_AGILITY = 1.0  # square degrees of process noise in each window, or a detection's variance if less
_PAUSED_RATE = 0.4  # what is left of a silent talker's rate after each window
_GATE = GATE_SIGMAS**2
_TENTATIVE_COST = 2.0  # a confirmed track has first call on a detection that fits both
_EVEN_ODDS = 8.0**2  # the squared error, in variances, at which a turn is as likely as an outlier


def variance(detection: Detection) -> float:
    """The stated variance in square degrees, kept within what the arithmetic can bear."""
    std_deg = detection.std_deg
    return std_deg * std_deg + 1e-20 if std_deg < 90 else 8100.0


class Target:
    """A filter and its record. Times are in hops.

    A detection far from the prediction is an outlier or the start of a turn. The target keeps
    a filter for each reading, and the next detection decides between them.
    """

    __slots__ = (
        "age",
        "bias",
        "clear",
        "filter",
        "fixed_angle",
        "fixed_rate",
        "fixed_rate_var",
        "fixed_var",
        "id",
        "missed",
        "power_db",
        "rhythm",
        "rules",
        "score",
        "stated_var",
        "support",
        "turn",
        "turn_weight",
        "unseen",
    )

    def __init__(self, detection: Detection, rules: Rules) -> None:
        self.rules = rules
        self.stated_var = variance(detection)
        self.filter = self._at_rest(detection.angle_deg, self.stated_var)
        self.bias = Bias()
        self.turn: Filter | None = None
        self.turn_weight = 0.0
        self.id: int | None = None  # given on confirmation
        self.score = 0.0  # the evidence so far, while tentative
        self.support = 1.0  # detections since it last waited, of which a faint one counts in part
        self.rhythm = 0.0  # the silence after which it has come back
        self.power_db = detection.power_db
        self.clear = False  # it has been heard well above the noise
        self.age = 0.0
        self.unseen = 0.0  # since the last detection of its own
        self.missed = 0.0  # the part of that which no crossing explains
        self.fixed_angle = detection.angle_deg  # the filter's, at that detection
        self.fixed_var = self.stated_var
        self.fixed_rate = 0.0
        self.fixed_rate_var = self.filter.rate_var

    def _at_rest(self, angle_deg: float, angle_var: float) -> Filter:
        rate_std = _UNKNOWN_RATE / max(self.rules.overlap / 2, 1.0)
        return Filter(angle_deg, angle_var, rate_std**2)

    @property
    def coast_hops(self) -> float:
        """How long it follows its course without detections. A brief source earns a brief time."""
        rules = self.rules
        if rules.strict_coast:
            return rules.coast_hops
        return min(rules.coast_hops, _COAST_PER_DETECTION * self.support)

    @property
    def waiting(self) -> bool:
        """Whether it has stopped coasting, and stands where its source is due to come back."""
        return self.coast_hops < self.missed <= _PATIENCE * self.rhythm

    @property
    def overdue(self) -> float:
        return self.missed - max(self.coast_hops, _PATIENCE * self.rhythm)

    def predict(self, hops: float) -> None:
        state = self.filter
        if self.missed > self.rules.overlap and self.rules.reverberant:
            state.rate *= _PAUSED_RATE ** (hops / self.rules.overlap)
        if self.missed and self.fixed_rate**2 < _PLAIN_RATE * self.fixed_rate_var:
            state.rate = 0.0  # a few detections' scatter is no course to follow
        state.predict(hops)
        if self.turn:
            self.turn.predict(hops)
            self.turn_weight = 0.0
        self.age += hops
        self.unseen += hops
        self.missed += hops
        if self.rhythm and self.waiting:
            wander_var = (self.rules.jump_deg / GATE_SIGMAS) ** 2
            self.filter = self._at_rest(self.fixed_angle, self.fixed_var + wander_var)
            self.turn = None

    def surprise(self, detection: Detection) -> float:
        """The negative log likelihood of a detection, up to a constant; MISS_COST if too far."""
        cost = self._cost(self.filter, detection)
        return min(cost, self._cost(self.turn, detection)) if self.turn else cost

    def cost(self, detection: Detection) -> float:
        """The price of giving it this detection."""
        cost = self.surprise(detection)
        if self.rules.reverberant and cost < MISS_COST and detection.power_db < self.power_db:
            cost += min((self.power_db - detection.power_db) / 2, 20.0)
        return cost + _TENTATIVE_COST if self.id is None and cost < MISS_COST else cost

    def _cost(self, state: Filter, detection: Detection) -> float:
        distance = abs(detection.angle_deg - state.angle)
        noise_var = state.scale * variance(detection)
        jump_deg = self.rules.jump_deg
        beyond_noise = distance - GATE_SIGMAS * math.sqrt(noise_var)
        if beyond_noise > jump_deg and (beyond_noise > _FARTHEST_DEG or self._echo(detection)):
            return MISS_COST
        total_var = state.angle_var + noise_var
        surprise = distance * distance / total_var
        if surprise <= _GATE:
            return (surprise + math.log(total_var)) / 2
        reach = jump_deg + min(2 * abs(state.rate) * self.unseen, 2 * jump_deg)
        if beyond_noise > reach or self.missed > self.rules.coast_hops + 1:
            return MISS_COST
        # A tail that falls as 1/distance: a manoeuvre has no typical size.
        return _GATE / 2 + math.log(distance / GATE_SIGMAS)

    def _echo(self, detection: Detection) -> bool:
        """Whether this may be a reflection, heard while the source itself pauses."""
        weak = detection.power_db < self.power_db - ECHO_DB
        return self.rules.reverberant and weak and self.unseen > 1.5

    def update(self, detection: Detection) -> None:
        state, overlap = self.filter, self.rules.overlap
        if self.rhythm and self.waiting:
            self.rhythm, self.support = max(self.missed, _RHYTHM_KEPT * self.rhythm), 0.0
        if self.turn:
            if self._cost(self.turn, detection) < self._cost(state, detection):
                state = self.filter = self.turn
            else:
                state.scale *= 1.2
            self.turn = None
        self.stated_var = stated_var = variance(detection)
        if self.rules.reverberant:  # a talker moves without warning
            state.process_noise = max(state.process_noise, min(stated_var, _AGILITY) / overlap**3)
        innovation = detection.angle_deg - state.angle
        if innovation * innovation > _GATE * (state.angle_var + state.scale * stated_var):
            self.turn = state.turned(innovation, max(self.unseen, overlap))
            self.turn.update(detection.angle_deg, stated_var, overlap)
            self.turn_weight = self._turn_probability(innovation, state.scale * stated_var)
        else:
            state.update(detection.angle_deg, stated_var, overlap)
        self.power_db += 0.25 * (detection.power_db - self.power_db)
        self.unseen = self.missed = 0.0
        self.fixed_angle, self.fixed_rate = state.angle, state.rate
        self.fixed_var, self.fixed_rate_var = state.angle_var, state.rate_var

    def _turn_probability(self, innovation: float, noise_var: float) -> float:
        squared = innovation * innovation
        probability = squared / (squared + _EVEN_ODDS * noise_var)
        if self.rules.reverberant:
            return probability / (1 + squared / self.rules.jump_deg**2)
        return probability

    def shadows(self, other: "Target") -> bool:
        """Whether the two are too close for this one's detections to tell apart."""
        return (self.filter.angle - other.filter.angle) ** 2 < min(
            4 * self.stated_var, self.rules.jump_deg**2
        )

    def continues(self, lost: "Target") -> bool:
        """Whether this may be a source that changed course while `lost` did not see it."""
        own_speed = abs(self.filter.rate) - math.sqrt(self.filter.rate_var)
        moving = 0.0 if lost.waiting else lost.unseen
        reach = self.rules.jump_deg + 1.2 * max(abs(lost.fixed_rate), own_speed) * moving
        if self.rules.reverberant:  # a reflection may have led it astray meanwhile
            return lost.missed > self.age / 2 and self._from_fix(lost) < reach + self.rules.jump_deg
        return lost.missed > self.age and self._from_fix(lost) < reach

    def may_continue(self, lost: "Target") -> bool:
        """Whether a few more detections might show that it `continues` an established track."""
        established = lost.support >= self.rules.confirm_hits and not lost.waiting
        return established and lost.missed > self.age / 2 and self._from_fix(lost) < _FARTHEST_DEG

    def _from_fix(self, other: "Target") -> float:
        return abs(self.filter.angle - other.fixed_angle)

    def track(self, track_id: int) -> Track:
        state = self.filter
        angle, rate, angle_var = state.angle, state.rate, state.angle_var
        coasting = self.unseen > 0
        if self.turn:
            weight, apart = self.turn_weight, self.turn.angle - angle
            angle = min(max(angle + weight * apart, -90.0), 90.0)
            rate += weight * (self.turn.rate - rate)
            angle_var = weight * self.turn.angle_var + (1 - weight) * (
                angle_var + weight * apart**2
            )
        elif not coasting and angle_var > state.scale * self.stated_var:
            angle_var = state.scale * self.stated_var  # overlap makes the filter too modest
        angle_var += self.bias.variance
        std_deg = math.sqrt(angle_var) if angle_var < 8100 else 90.0
        return Track(track_id, angle, rate / self.rules.hop_s, std_deg, coasting)
