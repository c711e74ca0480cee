"""Is the atom beside a source a second source, or a part of the first one's spread?

A source that moves, is scattered or has some bandwidth adds its own slope to the span of the
waveforms, and then its curvature. Selection fits those with atoms close beside it. A second source
differs from them in two ways. It adds only its own atom to the span, and not all that lies between
the two. And its waveform is independent, so that their joint wavefront stands still.
"""

import math

import numpy as np

from pipeline.estimation.narrowband.span import Span
from pipeline.estimation.narrowband.votes import FEW_VOTES, Place, Votes
from pipeline.kernels.manifold import Manifold
from pipeline.kernels.places import moved, offset
from pipeline.solvers.responses import responses
from pipeline.types import Complex

_ON_THE_WAY = 0.1, 0.55  # shares of the way to the atom: the first stands for the slope
# Misfits to the span. Where the atom is a second source's, the slope has the first of these if that
# is 1.3 beams away, and the second at half a beam. An atom with the third is no good plane wave.
_IN_SPAN, _CONTINUOUS, _POOR = 0.3, 0.05, 0.15
_SHARP = 0.03  # with more blur, the span cannot tell a slope from an atom a third of a beam away
_COMPARABLE = 0.1  # of the atom's own energy; a weaker waveform cannot bridge the way to it
_MOST_SPREAD = 0.15  # of a source's energy, in one waveform of its spread
_SLIGHT = 0.035  # beams rms: any source may be spread so far
_UNEQUAL = 0.25  # of the power. Between a pair that is more nearly equal lies just the slope
_CLOSE = 0.9  # beams; so near a source, a second one waits for a few votes
# Rays that fade n times in a window shift the wavefront by 2/n of their spread, in variance, and
# independent waveforms by 2/N. The line is drawn at 50 fades, or at four times chance.
_WANDER, _BY_CHANCE = 0.04, 8.0
_SWEPT = 3 / 12  # a sweep's variance is a twelfth of its square, and it may be misjudged threefold


class Pair:
    """A source's atom and a weaker one beside it.

    `signal` (2, 2) is their waveforms' covariance, and `energy` that of the second's own waveform.
    """

    def __init__(
        self, manifold: Manifold, span: Span, directions: Complex, signal: Complex, energy: float
    ) -> None:
        self._manifold, self._span, self._signal = manifold, span, signal
        self._lead, self._step = directions[0], offset(manifold, directions[1], directions[0])
        way = [moved(manifold, self._lead, share * self._step) for share in _ON_THE_WAY]
        self._atoms = atoms = responses(manifold, np.array([*directions, *way])).T
        self._joint = max(signal.sum().real, signal.trace().real / 10)  # even if they cancel
        self._spread_var = abs(self._step) ** 2 * np.linalg.det(signal).real / self._joint**2
        misfits, blurs = span.misfits(atoms[1:], atoms[:1], _COMPARABLE * energy)
        self._own, self._blur, self._gap = misfits[0], blurs[0], misfits[1:].max()
        self._seen = self._own < 1 - _POOR  # its waveform stands out of the noise
        beside = abs(self._step) < manifold.beam * (0.5 if self._seen else _CLOSE)
        faint = energy < _MOST_SPREAD * self._joint * atoms.shape[1]
        self.may_be_one = bool(faint and (beside or self._gap < _IN_SPAN + self._blur))

    def is_one(self, votes: Votes, snapshots: float) -> bool | None:
        """The verdict of this window and the recent ones, or None while those are too few."""
        manifold, pull = self._manifold, self._signal[1].sum() / self._joint
        centre, tilt = moved(manifold, self._lead, pull.real * self._step), pull.imag * self._step
        before, now = votes.at(manifold, centre), Place(centre, votes.seq, tilt=tilt)
        vote: bool | None = self._is_continuous()
        if before is not None:
            now.rate = offset(manifold, centre, before.direction) / (now.seq - before.seq)
        close = abs(self._step) < _CLOSE * manifold.beam
        if close and not vote:
            vote = self._wanders(before, now, votes.overlap, snapshots) if before else None
        return votes.cast(before, now, vote) or (None if close and now.votes < FEW_VOTES else False)

    def _is_continuous(self) -> bool:
        """Whether the span holds the way to the atom about as well as it holds the atom."""
        span, error = self._span, max(self._own - self._blur, 0)
        unresolved = self._gap - self._own < error + 3 * self._blur / max(span.spare, 1)
        if unresolved and self._spread_var < (_SLIGHT * self._manifold.beam) ** 2:
            return True
        if not self._seen or self._blur > _SHARP:
            return False
        if span.misfits(self._atoms[3:], self._atoms[:2])[0][0] < _IN_SPAN:  # its curvature too
            return bool(unresolved or self._gap < _CONTINUOUS)
        unequal = self._signal[1, 1].real < _UNEQUAL * self._signal[0, 0].real
        return bool(unresolved and (unequal or error > _POOR))

    def _wanders(self, before: Place, now: Place, overlap: float, snapshots: float) -> bool:
        """Whether the joint wavefront has changed as a spread source's would, apart from steady
        motion; or else that motion is itself enough to make the spread."""
        spread_var, hops, sensors = self._spread_var, now.seq - before.seq, self._atoms.shape[1]
        shift = hops * min(abs(now.rate), abs(now.rate - before.rate))
        change_var = (shift**2 + abs(now.tilt - before.tilt) ** 2) * max(overlap / hops, 1)
        noise_var = self._manifold.beam**2 * self._span.floor / (sensors * self._joint) / math.pi
        steady_var = max(_WANDER * spread_var, _BY_CHANCE * (spread_var + noise_var) / snapshots)
        return bool(change_var > steady_var or _SWEPT * abs(overlap * now.rate) ** 2 > spread_var)
