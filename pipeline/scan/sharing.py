"""Associating directions with transmitters, where one reaches into another's channel."""

from typing import NamedTuple

import numpy as np

from pipeline.array.spatial import Array
from pipeline.scan.gating import Bearings
from pipeline.types import Candidate, Channel, Complex, Real

# An uncalibrated array puts this share of a wave outside its steering vector.
_ARRAY_ERROR = 0.03
_OWN = 0.4  # of a steering vector, along a transmitter's measured signature
# A direction this far below the strongest may be made of that one's motion or array error.
_WEAK_DB, _SURELY_OWN = 20.0, 0.7
_PLANE = 0.8  # of sparks' signature, along one direction. Otherwise they came in by a cable
_BESIDE_DEG = (-25, -15, -8, -4, 4, 8, 15, 25)
_MOST_LEAK = 0.04  # of the power, which draws a direction a fifth of the way to its neighbour's


class ChannelCandidate(NamedTuple):
    candidate: Candidate
    reported: bool  # it is a detection too
    shared: bool  # its channel holds other directions


def is_sparks(channel: Channel) -> bool:
    return channel.burst is not None and not channel.burst.frequencies


def own_candidates(
    channel: Channel, candidates: list[Candidate], array: Array, dead: tuple[int, ...]
) -> list[Candidate]:
    """Those whose steering vectors, apart from what is beneath, lie along the channel's own."""
    found = [each.detection for each in candidates]
    weak_db = max((each.power_db for each in found), default=0.0) - _WEAK_DB
    if not (len(channel.own) and candidates):
        return [each for each in candidates if each.detection.power_db > weak_db]
    fits = _fits(channel, array, dead, [(each.angle_deg, each.elevation_deg) for each in found])
    best = sorted(np.argsort(-fits, kind="stable")[: len(channel.own)])
    least = _PLANE if is_sparks(channel) else _OWN
    return [
        candidates[k]
        for k in best
        if fits[k] > (least if found[k].power_db > weak_db else max(least, _SURELY_OWN))
    ]


def is_blended(
    channel: Channel, candidates: list[Candidate], array: Array, dead: tuple[int, ...]
) -> bool:
    """Whether the channel's transmitter is so near one beneath it that they gave one direction."""
    if not (len(channel.beneath) and candidates):
        return False
    if len(own_candidates(channel, candidates, array, dead)) == len(channel.own):
        return False
    strongest = max((each.detection for each in candidates), key=lambda each: each.power_db)
    beside = [(strongest.angle_deg + step, strongest.elevation_deg) for step in _BESIDE_DEG]
    return bool(_fits(channel, array, dead, beside).max() > _SURELY_OWN)


def _fits(
    channel: Channel,
    array: Array,
    dead: tuple[int, ...],
    directions: list[tuple[float, float | None]],
) -> Real:
    angles, elevations = np.array([(angle, rise or 0.0) for angle, rise in directions]).T
    atoms = array.steering(angles, channel.wavenumber, elevations).T
    atoms[:, list(dead)] = 0
    atoms /= np.linalg.norm(atoms, axis=1, keepdims=True)
    along, hidden = (
        (np.abs(atoms @ axes.conj().T) ** 2).sum(axis=1) for axes in (channel.own, channel.beneath)
    )
    fits: Real = along / (1 - hidden + _ARRAY_ERROR)
    return fits


def own_covariance(channel: Channel) -> Complex | None:
    """The covariance (1, M, M) of the channel's own waveforms: S·U·(Uᴴ·S·U)⁻¹·Uᴴ·S + σ²·I.

    S is that of all its signals, and the beams U hear nothing of those beneath. By chance those are
    correlated with the beams by 1/√N in N snapshots, so there is none if they are much stronger.
    """
    live = np.diag((channel.covariance.diagonal().real > 0).astype(float))
    noise = np.linalg.eigvalsh(channel.covariance)[-int(live.trace())] * live
    signals = channel.covariance - noise
    heard = signals @ channel.own.T
    own = heard @ np.linalg.pinv(channel.own.conj() @ heard, hermitian=True) @ heard.conj().T
    leak = (signals - own).trace().real / channel.independent
    return (own + noise)[np.newaxis] if leak < _MOST_LEAK * own.trace().real else None


def once_each(found: list[ChannelCandidate]) -> list[ChannelCandidate]:
    """A transmitter that shows in two overlapping channels is kept where it is stronger."""
    if not any(each.shared for each in found):
        return found
    bearings = Bearings.of([each.candidate.detection for each in found])
    apart = np.abs(bearings.frequency_hz[:, None] - bearings.frequency_hz)
    inside = 2 * apart < np.maximum.outer(bearings.bandwidth_hz, bearings.bandwidth_hz)
    elsewhere = (apart > 0) | (bearings.bandwidth_hz[:, None] != bearings.bandwidth_hz)
    shared = np.array([each.shared for each in found])
    repeats = inside & elsewhere & (shared | shared[:, None])
    repeats &= bearings.alike()
    kept: list[int] = []
    for index in sorted(
        range(len(found)), key=lambda index: -found[index].candidate.detection.power_db
    ):
        if not repeats[index, kept].any():
            kept.append(index)
    return [found[index] for index in sorted(kept)]
