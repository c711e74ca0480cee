"""What may still be a strong transmitter's skirt, once the lobes have been grouped.

Where two skirts meet, their sum has a signature of its own, and is dropped. A lobe can also miss
its transmitter in one window by chance. So whatever lies in such a place is doubtful, and has to
be seen in several windows.
"""

from typing import NamedTuple

import numpy as np

from pipeline.scan.lobes import LIKE_SIGNATURE, SAME_SIGNATURE, SKIRT, VALLEY, Lobe, distances
from pipeline.types import Burst

_NEAR_BINS = 8  # by which a skirt may reach beyond where it is seen


class Transmitter(NamedTuple):
    lobes: list[Lobe]
    doubtful: bool
    burst: Burst | None

    @property
    def hops(self) -> bool:
        return self.burst is not None and self.burst.frequencies > 1


def without_mixtures(transmitters: list[Transmitter]) -> list[Transmitter]:
    """Those that are no sum of stronger ones' skirts."""
    if not (groups := [each.lobes for each in transmitters]):
        return []
    mains = [max(group, key=lambda each: each.peak) for group in groups]
    peaks = np.array([each.peak for each in mains])
    starts = np.array([min(each.start for each in group) for group in groups])
    stops = np.array([max(each.stop for each in group) for group in groups])
    meet = starts[:, None] < stops + _NEAR_BINS
    over = meet & meet.T & (peaks[:, None] * VALLEY < peaks)
    over &= [not each.hops for each in transmitters]  # a hopper's skirts are not all over its band
    alike = distances(mains) <= LIKE_SIGNATURE
    kept = []
    for i, each in enumerate(transmitters):
        stronger = np.flatnonzero(over[i] & (peaks[i] < SKIRT * peaks))
        if not _is_mixture(mains[i], [(mains[k], groups[k]) for k in stronger]):
            doubtful = (over[i] & alike[i]).any() or len(stronger) > 1
            kept.append(each._replace(doubtful=bool(doubtful)))
    return kept


def _is_mixture(lobe: Lobe, stronger: list[tuple[Lobe, list[Lobe]]]) -> bool:
    """Whether the skirts of these transmitters, each with its strongest lobe, account for it."""
    signatures, power, centre = [], 0.0, round(lobe.centre)
    for main, group in stronger:
        near = [
            s
            for s in group
            if s.start - _NEAR_BINS < lobe.stop and lobe.start < s.stop + _NEAR_BINS
        ]
        signatures += [main.signature] * bool(near)
        for skirt in near:
            place = min(max(centre - skirt.start, 0), len(skirt.power) - 1)
            power += skirt.power[max(place - 1, 0) : place + 2].min()
    if not 1 < len(signatures) < len(lobe.signature) - 1 or lobe.peak > VALLEY * power:
        return False
    span = np.linalg.qr(np.column_stack(signatures)).Q
    outside = 1 - float((np.abs(lobe.signature.conj() @ span) ** 2).sum())
    return outside < 2 * SAME_SIGNATURE + lobe.error
