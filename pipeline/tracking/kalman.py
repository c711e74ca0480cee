"""A constant-velocity Kalman filter along one axis that learns its own noise levels.

    state [θ, θ′]     F = ⎡1 t⎤     Q = q·⎡t³/3 t²/2⎤     H = [1 0]
                          ⎣0 1⎦           ⎣t²/2  t  ⎦

Time t is in hops and angles are in degrees. Every test below is on innovations divided by their
own deviation, so the filter behaves alike at any window rate and any precision. It holds no
angle of its own, but says by what `step` the direction is to move.
"""

import math
from dataclasses import dataclass

_RECENT_WEIGHT = 0.25  # of the newest innovation in the mean that shows a turn
_RECENT_LIMIT = 3.8**2  # variances of that mean; white innovations pass it once in 7000 times
_LONG_LIMIT = 3.0  # variances of the slower mean, which shows a steady lag
_LAG_CORRELATION = 0.8  # between the errors of angle and of rate that a lag leaves
_NOISE_DECAY = 0.25  # of q, per filter memory, while the innovations stay white
_SCALE_RATE = 0.1  # at which `scale` follows the innovations
_SCALE_PIVOT = 0.7  # variances: larger innovations raise `scale`, and smaller ones lower it
_SCALE_CLIP = 3.0**2  # variances, so that one outlier raises it little
_VECTORS = ("rate", "innovation", "recent_bias", "long_bias", "fixed_rate")
_VARIANCES = ("angle_var", "rate_var", "cross_var", "process_noise", "scale")


@dataclass(slots=True)
class Filter:
    angle_var: float
    rate_var: float
    rate: float = 0.0
    cross_var: float = 0.0
    process_noise: float = 0.0  # q
    scale: float = 1.0  # real error variance over the variance that detections state; ≥ 1
    innovation: float = 0.0  # the latest
    recent_bias: float = 0.0  # running sums of innovations, each of unit variance when white
    long_bias: float = 0.0
    step: float = 0.0  # of the latest prediction or update
    fixed_var: float = 0.0  # `angle_var`, `rate` and `rate_var` as the last detection left them
    fixed_rate: float = 0.0
    fixed_rate_var: float = 0.0

    def fix(self) -> None:
        self.fixed_var, self.fixed_rate_var = self.angle_var, self.rate_var
        self.fixed_rate = self.rate

    def at_rest(self, wander_var: float, rate_var: float) -> "Filter":
        """A new filter for a source that has wandered from its last fix, on no known course."""
        other = Filter(self.fixed_var + wander_var, rate_var, fixed_var=self.fixed_var)
        other.fixed_rate, other.fixed_rate_var = self.fixed_rate, self.fixed_rate_var
        return other

    def predict(self, hops: float) -> None:
        noise = self.process_noise * hops
        moved = self.rate_var * hops
        self.angle_var += hops * (2 * self.cross_var + moved + noise * hops / 3)
        self.cross_var += moved + noise * hops / 2
        self.rate_var += noise
        self.step = self.rate * hops

    def update(self, innovation: float, stated_var: float, overlap: float) -> None:
        """Take in a detection whose error is shared by `overlap` windows in a row."""
        noise_var = self.scale * stated_var
        total_var = self.angle_var + overlap * noise_var
        expected_var = self.angle_var + noise_var
        gain, rate_gain = self.angle_var / total_var, self.cross_var / total_var
        kept = overlap * noise_var / total_var

        self.step = gain * innovation
        self.rate += rate_gain * innovation
        rate_var = self.rate_var - rate_gain * self.cross_var
        self.rate_var = rate_var if rate_var > 1e-12 * self.rate_var else 1e-12 * self.rate_var
        self.cross_var *= kept
        self.angle_var *= kept

        # Noise makes innovations large and rough; lag makes them large and smooth.
        roughness = overlap * (innovation - self.innovation) ** 2 / (2 * expected_var)
        excess = min(innovation * innovation / expected_var, roughness, _SCALE_CLIP) - _SCALE_PIVOT
        self.innovation = innovation
        scale = self.scale * (1 + _SCALE_RATE * excess * kept / overlap)
        self.scale = scale if scale > 1 else 1.0
        self._adapt(innovation / math.sqrt(total_var), total_var, gain, overlap)

    def allow_turn(self, innovation: float, hops: float) -> None:
        """Take it that the source changed course `hops` ago or earlier."""
        self.recent_bias = self.long_bias = 0.0
        self._inflate(4 * innovation * innovation, hops)

    def _adapt(self, whitened: float, total_var: float, gain: float, overlap: float) -> None:
        """Innovations of one sign mean lag: inflate the covariance. Otherwise lower q slowly."""
        weight = _RECENT_WEIGHT / overlap
        recent = (1 - weight) * self.recent_bias + math.sqrt(weight * (2 - weight)) * whitened
        slow = gain / 2 if gain < weight else weight / 2
        long = (1 - slow) * self.long_bias + math.sqrt(slow * (2 - slow)) * whitened
        if recent * recent > _RECENT_LIMIT:
            self._inflate(recent * recent * total_var * weight / 2, 1 / weight)
            recent = long = 0.0
        elif long * long > _LONG_LIMIT:
            self._inflate(long * long * total_var * slow / 2, 1 / slow)
            long /= 2
        else:
            self.process_noise *= 1 - _NOISE_DECAY * gain
        self.recent_bias, self.long_bias = recent, long

    def _inflate(self, lag_var: float, hops: float) -> None:
        """Allow for a lag that built up over `hops`, and expect more of the kind."""
        self.angle_var += lag_var
        self.cross_var += _LAG_CORRELATION * lag_var / hops
        self.rate_var += lag_var / hops**2
        self.process_noise += lag_var / hops**3


def turn_axes(first: Filter, second: Filter, turn: complex) -> None:
    """Restate two filters in axes where the vector first + i·second is `turn` times what it was.

    The correlation that this would bring between the two is dropped.
    """
    for name in _VECTORS:
        vector = complex(getattr(first, name), getattr(second, name)) * turn
        setattr(first, name, vector.real)
        setattr(second, name, vector.imag)
    share = min(turn.imag**2, 1.0)
    for name in _VARIANCES:
        one, other = getattr(first, name), getattr(second, name)
        setattr(first, name, (1 - share) * one + share * other)
        setattr(second, name, (1 - share) * other + share * one)
