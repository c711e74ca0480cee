"""Each transmitter's frequency and bandwidth, from its spectrum, and which ones share a channel."""

from typing import NamedTuple

import numpy as np

from pipeline.scan.lobes import VALLEY
from pipeline.scan.skirts import Transmitter
from pipeline.types import Burst, Complex, Real

# The ITU's two measures of bandwidth. The narrower counts, so that neither a sidelobe nor the
# noise can widen a band.
_OCCUPIED, _EDGE = 0.99, 10**-2.6
_OFF_CENTRE = 0.1  # of the bandwidth, by which a frequency may miss the band's middle
_ALIKE = 0.75  # of their joint band, which two transmitters on one channel share
_FLAT, _FLAT_SHARE = 1.6, 0.6  # a plateau is within this factor of its median, in this share of it
_SIDEBANDS = 40  # bins to either side of a carrier, which audio may reach
_NARROWEST_PLATEAU = 40  # bins


class Band(NamedTuple):
    """In bins, of which bin k spans k ± ½."""

    start: int
    power: Real  # in each bin from there
    centre: float
    low: float
    high: float
    signatures: list[Complex]  # one for each transmitter
    beneath: Complex  # (M, k), as in a `Lobe`
    weakest: float  # transmitter's share of the power
    doubtful: bool = False
    burst: Burst | None = None


def bands_of(transmitters: list[Transmitter]) -> list[Band]:
    """A hopper shares no channel: it is elsewhere most of the time."""
    bands: list[Band] = []
    hoppers: list[Band] = []
    for each in transmitters:
        start, power = _summed([(lobe.start, lobe.power) for lobe in each.lobes])
        main = max(each.lobes, key=lambda lobe: lobe.power.sum())
        for part in [power] if each.burst else _layers(power):
            band = _measured(start, _without_skirts(part), [main.signature], main.beneath)
            band = band._replace(doubtful=each.doubtful, burst=each.burst)
            (hoppers if each.hops else bands).append(band)
    return _sharing(bands) + hoppers


def _summed(spectra: list[tuple[int, Real]]) -> tuple[int, Real]:
    first = min(start for start, _ in spectra)
    total = np.zeros(max(start + len(power) for start, power in spectra) - first)
    for start, power in spectra:
        total[start - first :][: len(power)] += power
    return first, total


def _layers(power: Real) -> list[Real]:
    """The spectrum as it is; or a wide, flat one, and each narrow one that stands on it.

    A peak in the plateau's middle is its carrier, or the cause of its phase noise.
    """
    if len(power) < _NARROWEST_PLATEAU:
        return [power]
    level = float(np.sort(power)[(len(power) - 1) // 2 : len(power) // 2 + 1].mean())  # the median
    if not 0 < VALLEY * level < power.max():
        return [power]
    flat = np.flatnonzero((power < _FLAT * level) & (level < _FLAT * power))
    if len(flat) < max(_NARROWEST_PLATEAU, _FLAT_SHARE * len(power)):
        return [power]
    middle, wide, narrow = (flat[0] + flat[-1]) / 2, power.copy(), []
    peaks = np.flatnonzero(np.diff(flat) > 1)
    for low, high in zip(flat[peaks] + 1, flat[peaks + 1], strict=True):
        peak = low + int(power[low:high].argmax())
        opposite = power[max(round(2 * middle) - high - 1, 0) : round(2 * middle) - low + 3]
        if power[peak] > VALLEY * level and 2 * opposite.max() < power[peak]:
            narrow.append(np.zeros_like(power))
            narrow[-1][low:high], wide[low:high] = np.maximum(power[low:high] - level, 0.0), 0.0
    return [wide, *narrow] if wide.max() < VALLEY * level else [power]


def _without_skirts(power: Real) -> Real:
    """Its main lobes and what lies beside them. Further out, a skirt may be another's too."""
    main = np.flatnonzero(power * VALLEY >= power.max())
    reach = max(int(main[-1] - main[0]), _SIDEBANDS)
    places = np.arange(len(power))
    return np.where((main[0] - reach <= places) & (places <= main[-1] + reach), power, 0.0)


def _measured(
    start: int, power: Real, signatures: list[Complex], beneath: Complex, weakest: float = 1.0
) -> Band:
    strong = np.flatnonzero(power >= _EDGE * power.max())
    start, power = start + int(strong[0]), power[strong[0] : strong[-1] + 1]
    below = np.concatenate([[0.0], power.cumsum()]) / power.sum()
    edges = start - 0.5 + np.arange(len(below))
    low, high = np.interp([(1 - _OCCUPIED) / 2, (1 + _OCCUPIED) / 2], below, edges).tolist()
    centroid = start + float(power @ np.arange(len(power)) / power.sum())
    middle, leeway = (low + high) / 2, max(_OFF_CENTRE * (high - low), 1.0)
    centre = min(max(centroid, middle - leeway), middle + leeway)
    return Band(start, power, centre, low, high, signatures, beneath, weakest)


def _sharing(bands: list[Band]) -> list[Band]:
    """Those that fill the same band as one channel. Their signatures may each be a mixture."""
    channels: list[Band] = []
    for each in sorted(bands, key=lambda each: each.beneath.shape[1]):
        for index, other in enumerate(channels):
            common = min(each.high, other.high) - max(each.low, other.low)
            if common > _ALIKE * (max(each.high, other.high) - min(each.low, other.low)):
                channels[index] = _together(other, each)
                break
        else:
            channels.append(each)
    return channels


def _together(first: Band, second: Band) -> Band:
    start, power = _summed([(each.start, each.power) for each in (first, second)])
    weakest = min(each.weakest * each.power.sum() for each in (first, second)) / power.sum()
    band = _measured(start, power, first.signatures + second.signatures, first.beneath, weakest)
    burst = None
    if first.burst and second.burst:
        begins, ends, _ = zip(first.burst, second.burst, strict=True)
        burst = Burst(min(begins), max(ends), 1)
    return band._replace(doubtful=first.doubtful and second.doubtful, burst=burst)
