"""When in its window each transmitter was on, and which bursts are the hops of one.

A transmitter sends one frequency at a time. So bursts that have one signature and one level are
one transmitter's if they never overlap. Hops that are shorter than a frame do overlap, and then
their sum is steadier than that of unrelated bursts would be. The tones of FSK take turns too, and
two or four of them are a whole transmitter if they leave no pause for a further one.
"""

import numpy as np
from numpy.typing import NDArray

from pipeline.scan.bins import Bins
from pipeline.scan.envelopes import Envelopes
from pipeline.scan.hopping import FEWEST_HOPS, SAME_LEVEL, SMEAR_FRAMES
from pipeline.scan.lobes import LIKE_SIGNATURE, SAME_SIGNATURE, SKIRT, VALLEY, Lobe, distances
from pipeline.types import Burst, Real

_MOST_BINS = 32  # of a transmitter, from which its power in each frame is taken
_CLEAR = 3.0  # times the noise, which a line's two bins pass in 2% of frames
_OFF = 0.1  # of its level when on
_MOSTLY_ON = 0.7  # of the frames. One bin of steady noise is on in 0.82 of them
_COLLIDING = 0.2  # of the frames that hops fill, in which another transmitter's burst may lie
_STEADIER = 0.5  # of the variance that a sum of unrelated powers has
# The same share for so many tones of FSK. Any k of K hops have 1 − (k − 1)/(K − 1).
_WHOLE = {2: 0.5, 4: 0.25}
_FEWEST_SYMBOLS = 4  # runs of each tone in a window


class Timing:
    """A transmitter's power (L,) in each frame, and the frames in which it was on."""

    def __init__(self, lobes: list[Lobe], bins: Bins, envelopes: Envelopes) -> None:
        self.main = main = max(lobes, key=lambda each: each.peak)
        peak = main.peak
        at = np.concatenate(
            [each.start + np.flatnonzero(each.power > SKIRT * peak) for each in lobes]
        )
        some = at[:: -(-len(at) // _MOST_BINS)]
        noise = bins.noise[some].sum()
        power = np.maximum(envelopes(main.signature, some, peak / VALLEY) - noise, 1e-300)
        level = float(power @ power / power.sum())
        self.on = (power > max(_OFF * level, (_CLEAR - 1) * noise)) | (level < 2 * _CLEAR * noise)
        self.power, self.level = power * len(at) / len(some), level * len(at) / len(some)
        self.brief = bool(np.count_nonzero(self.on) < _MOSTLY_ON * len(self.on))

    @property
    def runs(self) -> int:
        return int(self.on[0]) + int(np.count_nonzero(self.on[1:] > self.on[:-1]))

    def burst(self, frequencies: int = 1) -> Burst | None:
        frames = np.flatnonzero(self.on)
        begin, end = int(frames[0]) / len(self.on), int(frames[-1] + 1) / len(self.on)
        throughout = frames[0] < SMEAR_FRAMES and len(self.on) - frames[-1] <= SMEAR_FRAMES
        steady = throughout and frequencies == 1 and not self.brief
        return None if steady else Burst(begin, end, frequencies)


def tones(timings: list[Timing]) -> list[list[int]]:
    """The sets of these, which are in order of frequency, that are the tones of one FSK."""
    keyed = [k for k, each in enumerate(timings) if each.runs >= _FEWEST_SYMBOLS]
    if len(keyed) < 2:
        return []
    levels = np.array([timings[k].level for k in keyed])
    peers = distances([timings[k].main for k in keyed]) <= SAME_SIGNATURE
    peers &= np.abs(np.log(levels / levels[:, None])) < np.log(SAME_LEVEL)
    free, found = np.ones(len(keyed), bool), []
    for count, most in _WHOLE.items():
        for first in range(len(keyed)):
            own = first + np.flatnonzero((free & peers[first])[first:])[:count]
            if free[first] and len(own) == count:
                chosen = [keyed[k] for k in own]
                if _unsteadiness(np.array([timings[k].power for k in chosen])) < most:
                    found.append(chosen)
                    free[own] = False
    return found


def hoppers(timings: list[Timing]) -> list[list[int]]:
    """The sets of these that are one transmitter's hops, with whatever those splatter."""
    brief = [k for k, each in enumerate(timings) if each.brief]
    if len(brief) < FEWEST_HOPS:
        return []
    apart = distances([timings[k].main for k in brief])
    levels = np.array([timings[k].level for k in brief])
    on, powers = (np.array([getattr(timings[k], name) for k in brief]) for name in ("on", "power"))
    free, found = np.ones(len(brief), bool), []
    for main in np.argsort(-levels, kind="stable").tolist():
        same = free & (apart[main] <= SAME_SIGNATURE)
        peers = same & (levels * SAME_LEVEL > levels[main]) & (levels < SAME_LEVEL * levels[main])
        if free[main] and peers.sum() >= FEWEST_HOPS and _take_turns(on[peers], powers[peers]):
            faint = levels * SAME_LEVEL < levels[main]
            own = same | (free & faint & (apart[main] <= LIKE_SIGNATURE))
            found.append([brief[k] for k in np.flatnonzero(own)])
            free &= ~own
    return found


def _take_turns(on: NDArray[np.bool_], powers: Real) -> bool:
    """Whether one transmitter could have sent all of these, shape (K, L)."""
    lasting = on[:, :-2] & on[:, 1:-1] & on[:, 2:]
    if (lasting.sum(axis=0) > 1).sum() <= _COLLIDING * on.any(axis=0).sum():
        return True
    return _unsteadiness(powers) < _STEADIER


def _unsteadiness(powers: Real) -> float:
    """The variance of their sum, over what it would be if they were unrelated."""
    return float(powers.sum(axis=0).var() / (powers.var(axis=1).sum() + 1e-300))
