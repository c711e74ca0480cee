"""From the last few looks to the problems that a window is flagged with."""

import itertools
import math
from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

from pipeline.diagnosis.geometry import Geometry
from pipeline.diagnosis.observation import CHANNEL_FAULTS, Observation, coherence_of
from pipeline.diagnosis.wavefront import ordinary_misfit, squared, unit, wavefronts
from pipeline.problems import Problem
from pipeline.types import Complex, Indices, Real

_DECIDING = 3  # the latest looks that have anything to say of a fault; their majority decides
_COHERENT, _INCOHERENT = 0.7, 0.2  # a channel's squared coherence with its best partner
_COHERENT_BINS = 0.1  # the least share of a wide band in which a signal can be missed later
_SAME_POWER = 2.0  # a signal that stops takes away more than this factor, if it was coherent
_SAME_CHANGE = 0.1  # rms, in the logarithm: how unequally one signal changes in its channels
_ONE_WAVEFORM = 0.5  # of the power


class Look:
    """An observation, with the mean covariance (B, M, M) of the `live` channels that gave it."""

    def __init__(
        self, seen: Observation, covariance: Complex, snapshots: float, live: Indices
    ) -> None:
        self.seen, self.covariance, self.snapshots, self.live = seen, covariance, snapshots, live

    @cached_property
    def unfit(self) -> Problem | None:
        return next((each for each in self.seen.problems if each.code not in CHANNEL_FAULTS), None)

    @cached_property
    def levels(self) -> tuple[Real, Real]:
        """The powers (B, M), and each bin's mean squared coherence of best partners."""
        coherence, powers = coherence_of(self.covariance)
        links = squared(coherence) - np.eye(len(self.live))
        return powers, links.max(axis=1).mean(axis=1)


def verdict(looks: Sequence[Look], geometry: Geometry, wavenumbers: Real) -> list[Problem]:
    """`looks` has the latest first."""
    if not any(look.seen.problems for look in looks):
        return [Problem("coherence-lost")] if _faded(looks) else []
    problems = [
        Problem(code, channels) for code in CHANNEL_FAULTS if (channels := _faulty(looks, code))
    ]
    judged = [look for look in looks if look.unfit or look.seen.fits]
    if _faded(looks) or _wandered(judged, geometry, wavenumbers):
        problems.append(Problem("coherence-lost"))
    elif _majority(bool(look.unfit) for look in judged):
        named = [look.unfit for look in judged[:_DECIDING] if look.unfit]
        commonest = max(named, key=named.count)
        agreed = 2 * named.count(commonest) > len(named)
        problems.append(commonest if agreed else Problem("no-direction"))
    return problems


def _majority(findings: Iterable[bool]) -> bool:
    latest = list(findings)[:_DECIDING]
    return 2 * sum(latest) > len(latest)


def _faulty(looks: Sequence[Look], code: str) -> tuple[int, ...]:
    named = [dict(look.seen.problems).get(code, ()) for look in looks]
    return tuple(
        channel
        for channel in sorted({channel for channels in named for channel in channels})
        if _majority(
            channel in channels
            for look, channels in zip(looks, named, strict=True)
            if channel in channels or channel in look.seen.cleared
        )
    )


def _faded(looks: Sequence[Look]) -> bool:
    """Whether, since the last signal was seen, its power has been there with no coherence.

    Speech changes from look to look, so a wide band needs two that show it.
    """
    since = list(itertools.takewhile(lambda look: look.seen == Observation(), looks))
    earlier = [look for look in looks[len(since) :] if look.seen != Observation()][:_DECIDING]
    needed = min(len(looks[0].covariance), 2)
    return sum(any(_lost(before, now) for before in earlier) for now in since) >= needed


def _lost(before: Look, now: Look) -> bool:
    """A lost clock leaves every channel the power that it had. Wind or interference that follows
    an event may match the total, but is seldom shared out as the event was."""
    powers, coherence = before.levels
    bins = (coherence > _COHERENT) & (powers > 0).all(axis=1)
    if np.count_nonzero(bins) < _COHERENT_BINS * len(bins):
        return False
    powers_now, coherence_now = now.levels
    by_chance = min(math.log(len(now.live)) / now.snapshots, _INCOHERENT)
    _, then, still = np.intersect1d(before.live, now.live, return_indices=True)
    if len(then) < 2 or np.median(coherence_now[bins]) >= _INCOHERENT + by_chance:
        return False
    changes = np.median(np.log(powers_now[bins][:, still] / powers[bins][:, then] + 1e-30), axis=0)
    scatter = 2 / math.sqrt(now.snapshots * np.count_nonzero(bins))
    return abs(changes.mean()) < math.log(_SAME_POWER) and changes.std() < _SAME_CHANGE + scatter


def _wandered(judged: Sequence[Look], geometry: Geometry, wavenumbers: Real) -> bool:
    """Whether a narrowband signal that fits no direction has just changed its phases.

    Fixed errors cancel between two looks. What is left of a source that moves is a plane wave,
    of the difference of two directions.
    """
    if len(judged) < 2 or len(wavenumbers) > 1:
        return False
    now, before = judged[:2]
    if (
        now.unfit != Problem("no-direction")
        or not before.seen.cleared
        or not np.array_equal(now.live, before.live)
    ):
        return False
    phases = []
    for look in (now, before):
        values, vectors = np.linalg.eigh(coherence_of(look.covariance[0])[0])
        if values[-1] < _ONE_WAVEFORM * len(values) or values[-2] > values[-1] / 4:
            return False
        phases.append(unit(vectors[:, -1]))
    geometry = geometry.only(now.live)
    change = wavefronts((phases[0] * phases[1].conj())[None], 2 * wavenumbers, geometry)
    misfit = change.misfit(change.scan().power, geometry.sensors**2)
    return misfit > ordinary_misfit(geometry, 0.0) / 2
