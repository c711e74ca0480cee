"""One source's life in the tracker: tentative, confirmed, coasting, ended."""

import math
from collections.abc import Sequence

from pipeline.tracking.bias import Bias
from pipeline.tracking.distance import Distance
from pipeline.tracking.kalman import Filter
from pipeline.tracking.motion import Motion
from pipeline.tracking.rules import Rules
from pipeline.tracking.space import WIDEST_VAR, Measurement
from pipeline.types import AnyTrack, Curvature
from pipeline.waves import with_range, with_speed

GATE_SIGMAS = 4.0
MISS_COST = 60.0  # above the cost of any detection inside a gate
ECHO_DB = 3.0  # a reflection is at least this much weaker than the direct wave

SKIPPED = 1.5  # hops since the last window or detection, beyond which one was missed

_FARTHEST_DEG = 20.0
_MOST_FADING_COST = 20.0  # so that a weak detection inside a gate still beats a miss
_AFTER_OUTLIER = 1.2  # an outlier raises the noise that is expected by this factor
_SPEED_MARGIN = 1.2  # a lost source may have gone this much faster than it was last seen to
_POWER_WEIGHT = 0.25  # of the newest detection in a track's power
_COAST_PER_DETECTION = 2.0  # hops
_PATIENCE = 1.5  # times its rhythm, for which a source is waited for
_RHYTHM_KEPT = 0.9  # of a longer silence, at each return
_UNKNOWN_RATE = 2.5  # degrees per hop: the deviation of a new source's rate
_PLAIN_RATE = 2.0**2  # variances
_AGILITY = 1.0  # square degrees of process noise in each window, or a detection's variance if less
_PAUSED_RATE = 0.4  # what is left of a silent talker's rate after each window
_GATE = GATE_SIGMAS**2
_OTHER_RANGE = 5.0**2  # variances between two curvatures, of sources that stand in line
_TENTATIVE_COST = 2.0  # a confirmed track has first call on a detection that fits both
_EVEN_ODDS = 8.0**2  # the squared error, in variances, at which a turn is as likely as an outlier


class Target:
    """A motion and its record. Times are in hops.

    A detection far from the prediction is an outlier or the start of a turn. The target keeps
    a motion for each reading, and the next detection decides between them.
    """

    __slots__ = (
        "age",
        "bias",
        "clear",
        "depth",
        "echo_share",
        "fixed_direction",
        "id",
        "latest",
        "missed",
        "motion",
        "peak",
        "power_db",
        "rhythm",
        "rules",
        "run",
        "run_best",
        "run_evidence",
        "score",
        "slack_deg",
        "source",
        "support",
        "turn",
        "turn_weight",
        "unseen",
        "votes",
    )

    def __init__(self, detection: Measurement, rules: Rules) -> None:
        self.rules = rules
        self.latest = detection
        axes = [Filter(var, self._unknown_rate_var) for var in detection.variances]
        self.motion = Motion(rules.space, detection.direction, axes)
        self.bias = Bias()
        self.depth: Distance | None = None  # where range is searched
        self.turn: Motion | None = None
        self.turn_weight = 0.0
        self.id: int | None = None  # given on confirmation
        self.score = 0.0  # the evidence so far, while tentative
        self.peak = 0.0  # the most evidence that one window gave, before any discount
        self.run, self.run_evidence = 0, 0.0  # the latest windows in a row with it, and their peak
        self.run_best = detection  # the one that had that peak
        self.support = 1.0  # detections since it last waited, of which a faint one counts in part
        self.rhythm = 0.0  # the silence after which it has come back
        self.power_db = detection.power_db
        self.clear = False  # it has been heard well above the noise
        self.source: Target | None = None  # whose waveform it last carried
        self.votes, self.echo_share = 0, 0.0  # its recent detections, and the share that did
        self.age = 0.0
        self.slack_deg = 0.0  # by which the array's turns may have misplaced it, while unseen
        self.unseen = 0.0  # since the last detection of its own
        self.missed = 0.0  # the part of that which no crossing explains
        self.fixed_direction = detection.direction  # the motion's, at that detection
        for axis in axes:
            axis.fix()

    @property
    def _unknown_rate_var(self) -> float:
        return (_UNKNOWN_RATE / max(self.rules.overlap / 2, 1.0)) ** 2

    @property
    def direction(self) -> complex:
        return self.motion.direction

    @property
    def is_echo(self) -> bool:
        return self.echo_share > 0.5

    @property
    def stated_vars(self) -> tuple[float, ...]:
        return self.latest.variances

    @property
    def noise_vars(self) -> list[float]:
        """Of its latest detection, as the innovations have shown them to be."""
        return [a.scale * var for a, var in zip(self.motion.axes, self.stated_vars, strict=True)]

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
        if self.missed:
            self._slow_down(hops)
        self.motion.predict(hops)
        if self.depth:
            self.depth.predict(hops, heard=not self.unseen)
        if self.turn:
            self.turn.predict(hops)
            self.turn_weight = 0.0
        self.age += hops
        self.unseen += hops
        self.missed += hops
        if self.rhythm and self.waiting:
            wander_var = (self.rules.jump_deg / GATE_SIGMAS) ** 2
            axes = [axis.at_rest(wander_var, self._unknown_rate_var) for axis in self.motion.axes]
            self.motion, self.turn = Motion(self.rules.space, self.fixed_direction, axes), None

    def carry(self, step_deg: float) -> None:
        """Add to all of its angles, as the array has turned."""
        for motion in filter(None, (self.motion, self.turn)):
            motion.direction += step_deg
        self.fixed_direction += step_deg
        self.run_best = self.run_best._replace(direction=self.run_best.direction + step_deg)

    def reflect(self, facing_deg: float) -> None:
        """It has been carried through the array's plane, and is now seen in the mirror of that."""
        off_deg = math.remainder(self.direction.real - facing_deg, 360)
        self.carry(facing_deg + math.copysign(180, off_deg) - off_deg - self.direction.real)
        self.turn, axis = None, self.motion.axes[0]
        axis.rate, axis.fixed_rate = -axis.rate, -axis.fixed_rate

    def forget_rate(self) -> None:
        self.turn, axis = None, self.motion.axes[0]
        axis.rate = axis.cross_var = axis.process_noise = axis.recent_bias = axis.long_bias = 0.0
        axis.rate_var = self._unknown_rate_var

    def _slow_down(self, hops: float) -> None:
        for axis in self.motion.axes:
            if self.missed > self.rules.overlap and self.rules.reverberant:
                axis.rate *= _PAUSED_RATE ** (hops / self.rules.overlap)
            if axis.fixed_rate**2 < _PLAIN_RATE * axis.fixed_rate_var:
                axis.rate = 0.0  # a few detections' scatter is no course to follow

    def negative_log_likelihood(self, detection: Measurement) -> float:
        """Of a detection, up to a constant; MISS_COST if too far."""
        cost = self._cost(self.motion, detection)
        return min(cost, self._cost(self.turn, detection)) if self.turn else cost

    def cost(self, detection: Measurement) -> float:
        """The price of giving it this detection."""
        cost = self.negative_log_likelihood(detection)
        if self.rules.reverberant and cost < MISS_COST and detection.power_db < self.power_db:
            cost += min((self.power_db - detection.power_db) / 2, _MOST_FADING_COST)
        if self.depth and detection.curvature and cost < MISS_COST:
            cost += min(self.depth.misfit(detection.curvature), _OTHER_RANGE) / 2
        return cost + _TENTATIVE_COST if self.id is None and cost < MISS_COST else cost

    def _cost(self, motion: Motion, detection: Measurement) -> float:
        cost, jump_deg = 0.0, self.rules.jump_deg + self.slack_deg
        for axis, innovation, stated_var in motion.innovations(detection):
            distance, noise_var = abs(innovation), axis.scale * stated_var
            beyond_noise = distance - GATE_SIGMAS * math.sqrt(noise_var)
            if beyond_noise > jump_deg and (beyond_noise > _FARTHEST_DEG or self._other(detection)):
                return MISS_COST
            total_var = axis.angle_var + noise_var
            squared_error = distance * distance / total_var
            if squared_error <= _GATE:
                cost += (squared_error + math.log(total_var)) / 2
                continue
            reach = jump_deg + min(2 * abs(axis.rate) * self.unseen, 2 * jump_deg)
            if beyond_noise > reach or self.missed > self.rules.coast_hops + 1:
                return MISS_COST
            # A tail that falls as 1/distance: a manoeuvre has no typical size.
            cost += _GATE / 2 + math.log(distance / GATE_SIGMAS)
        return cost

    def _other(self, detection: Measurement) -> bool:
        """Whether this may be heard while the source itself pauses: a reflection, or another
        pulsed source. One pulse says too little of a course to follow it there."""
        rules = self.rules
        weak = detection.power_db < self.power_db - ECHO_DB
        return self.unseen > SKIPPED and (
            weak if rules.reverberant else self.support <= rules.confirm_hits
        )

    def update(self, detection: Measurement) -> None:
        motion, overlap = self.motion, self.rules.overlap
        if self.rhythm and self.waiting:
            self.rhythm, self.support = max(self.missed, _RHYTHM_KEPT * self.rhythm), 0.0
        if self.turn:
            if self._cost(self.turn, detection) < self._cost(motion, detection):
                motion = self.motion = self.turn
            else:
                for axis in motion.axes:
                    axis.scale *= _AFTER_OUTLIER
            self.turn = None
        self.latest, self.turn_weight = detection, 0.0
        for axis, innovation, stated_var in motion.innovations(detection):
            if self.rules.reverberant:  # a talker moves without warning
                axis.process_noise = max(axis.process_noise, min(stated_var, _AGILITY) / overlap**3)
            noise_var = axis.scale * stated_var
            if innovation * innovation > _GATE * (axis.angle_var + noise_var):
                weight = self._turn_probability(innovation, noise_var)
                self.turn_weight = max(self.turn_weight, weight)
        if self.turn_weight:
            self.turn = motion.turned(detection, max(self.unseen, overlap))
        (self.turn or motion).update(detection, overlap)
        self.power_db += _POWER_WEIGHT * (detection.power_db - self.power_db)
        self.unseen = self.missed = self.slack_deg = 0.0
        self.fixed_direction = motion.direction
        for axis in motion.axes:
            axis.fix()

    def take_curvature(self, curvature: Curvature) -> None:
        if self.depth:
            self.depth.update(curvature)
        else:
            self.depth = Distance(curvature, self.rules.overlap)

    def credit(self, evidence: float) -> None:
        """Note the evidence of this window's detection, before any discount."""
        self.run += 1
        if evidence > self.run_evidence or self.run == 1:
            self.run_evidence, self.peak = evidence, max(self.peak, evidence)
            self.run_best = self.latest

    def end_run(self) -> bool:
        """Note a miss, and say whether the windows before it could all share one event."""
        brief, self.run = 0 < self.run <= self.rules.overlap + 1, 0
        return brief

    def _turn_probability(self, innovation: float, noise_var: float) -> float:
        squared = innovation * innovation
        probability = squared / (squared + _EVEN_ODDS * noise_var)
        if self.rules.reverberant:
            return probability / (1 + squared / self.rules.jump_deg**2)
        return probability

    def distance(self, direction: complex, variances: Sequence[float]) -> float:
        """To a direction that has these errors, beyond what the poorer axis leaves in doubt."""
        return self.rules.space.distance(direction, self.direction, self._joint(variances))

    def _joint(self, variances: Sequence[float]) -> list[float]:
        return [own + other for own, other in zip(self.stated_vars, variances, strict=True)]

    def is_unresolved_from(self, other: "Target") -> bool:
        """Whether the two are too close for this one's detections to tell apart."""
        reach = min(2 * math.sqrt(min(self.stated_vars)), self.rules.jump_deg)
        near = self.distance(other.direction, other.stated_vars) < reach
        return near and not self.is_in_line_with(other)

    def is_in_line_with(self, other: "Target") -> bool:
        """Whether both were heard in the last window, at plainly different ranges."""
        if not (self.depth and other.depth) or self.unseen or other.unseen:
            return False
        return self.depth.misfit(other.depth.curvature) > _OTHER_RANGE

    def continues(self, lost: "Target") -> bool:
        """Whether this may be a source that changed course while `lost` did not see it."""
        rules, moving = self.rules, 0.0 if lost.waiting else lost.unseen
        # In a room, a reflection may have led it astray meanwhile.
        if lost.missed <= (self.age / 2 if rules.reverberant else self.age):
            return False
        jump_deg = (2 * rules.jump_deg if rules.reverberant else rules.jump_deg) + lost.slack_deg
        gaps = rules.space.gaps(lost.fixed_direction, self.direction, self._joint(lost.stated_vars))
        for gap, own, its in zip(gaps, self.motion.axes, lost.motion.axes, strict=True):
            speed = max(abs(its.fixed_rate), abs(own.rate) - math.sqrt(own.rate_var))
            if gap >= jump_deg + _SPEED_MARGIN * speed * moving:
                return False
        return True

    def may_continue(self, lost: "Target") -> bool:
        """Whether a few more detections might show that it `continues` an established track."""
        established = lost.support >= self.rules.confirm_hits and not lost.waiting
        return (
            established
            and lost.missed > self.age / 2
            and self.distance(lost.fixed_direction, lost.stated_vars) < _FARTHEST_DEG
        )

    def track(self, track_id: int) -> AnyTrack:
        motion = self.motion.mixed(self.turn, self.turn_weight) if self.turn else self.motion
        coasting, error_var = self.unseen > 0, self.bias.variance
        for index, axis in enumerate(motion.axes):
            noise_var = axis.scale * self.latest.variances[index]
            modest = axis.angle_var > noise_var and not (coasting or self.turn)  # from overlap
            last_var = noise_var if modest else axis.angle_var
            error_var += last_var
        if self.bias.edge_share:
            edge_var = self.bias.edge_variance(motion.space.to_edge_deg(motion.direction))
            error_var, last_var = error_var + edge_var, last_var + edge_var
        std_deg = math.sqrt(error_var) if error_var < WIDEST_VAR else 90.0
        rate_deg_s = motion.axes[0].rate / self.rules.hop_s
        track = motion.space.track(track_id, motion.direction, rate_deg_s, std_deg, coasting)
        if speeds_m_s := self.rules.speeds_m_s:
            up_var = last_var + self.bias.variance * self.stated_vars[-1] / sum(self.stated_vars)
            return with_speed(track, std_deg * math.sqrt(up_var / error_var), speeds_m_s[0])
        if self.depth and self.rules.range_m:
            return with_range(track, self.depth.curvature, self.rules.range_m[1])
        return track
