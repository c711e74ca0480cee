"""What may still be a strong transmitter's skirt, once the humps have been grouped.

Where two skirts meet, their sum has a signature of its own, and is dropped. A lobe can also miss
its transmitter in one window by chance. So whatever lies in such a place is doubtful, and has to
be seen in several windows.
"""

from typing import NamedTuple

import numpy as np

from pipeline.scan.humps import LIKE_SIGNATURE, SAME_SIGNATURE, SKIRT, VALLEY, Hump, distances

_NEAR_BINS = 8


class Transmitter(NamedTuple):
    humps: list[Hump]
    doubtful: bool


def sift(groups: list[list[Hump]]) -> list[Transmitter]:
    if not groups:
        return []
    leaders = [max(group, key=lambda each: each.power.max()) for group in groups]
    peaks = np.array([each.power.max() for each in leaders])
    starts = np.array([min(each.start for each in group) for group in groups])
    stops = np.array([max(each.stop for each in group) for group in groups])
    meet = starts[:, None] < stops + _NEAR_BINS
    over = meet & meet.T & (peaks[:, None] * VALLEY < peaks)
    alike = distances(leaders) <= LIKE_SIGNATURE
    kept = []
    for i, group in enumerate(groups):
        hosts = np.flatnonzero(over[i] & (peaks[i] < SKIRT * peaks))
        if not _is_mixture(leaders[i], [(leaders[k], groups[k]) for k in hosts]):
            kept.append(Transmitter(group, bool((over[i] & alike[i]).any() or len(hosts) > 1)))
    return kept


def _is_mixture(hump: Hump, hosts: list[tuple[Hump, list[Hump]]]) -> bool:
    """Whether the skirts of these transmitters, each with its strongest hump, account for it."""
    signatures, power, centre = [], 0.0, round(hump.centre)
    for leader, group in hosts:
        near = [
            s
            for s in group
            if s.start - _NEAR_BINS < hump.stop and hump.start < s.stop + _NEAR_BINS
        ]
        signatures += [leader.signature] * bool(near)
        for skirt in near:
            place = min(max(centre - skirt.start, 0), len(skirt.power) - 1)
            power += skirt.power[max(place - 1, 0) : place + 2].min()
    if not 1 < len(signatures) < len(hump.signature) - 1 or hump.power.max() > VALLEY * power:
        return False
    span = np.linalg.qr(np.column_stack(signatures)).Q
    outside = 1 - float((np.abs(hump.signature.conj() @ span) ** 2).sum())
    return outside < 2 * SAME_SIGNATURE + hump.error
