"""One window's occupied channels, each as the covariance that the narrowband estimator is given."""

import math
from typing import NamedTuple

import numpy as np

from pipeline.problems import Problem
from pipeline.scan.bands import Band, bands_of
from pipeline.scan.bins import Bins, analyse
from pipeline.scan.envelopes import Envelopes
from pipeline.scan.filterbank import Spectra, covariances, damp_bursts
from pipeline.scan.images import without_images
from pipeline.scan.lobes import Lobe, find_lobes
from pipeline.scan.skirts import without_mixtures
from pipeline.scan.transmitters import cluster_lobes
from pipeline.types import Complex, Indices

MAX_CHANNELS = 64

_TAPER_BINS = 1.0  # what the taper adds to a bandwidth
_CORE = 0.03  # of a transmitter's peak: fainter bins would add more noise than signal
_NEGLIGIBLE = 0.01  # of a transmitter's power: a waveform this weak turns it by a fraction of 1°
_ONE_ELEMENT = 0.7  # of a signature, above which it is a spur of that element's receiver
_DC_BINS = 1  # to either side, which a constant reaches
_DC_SKIRT = 8  # bins, which each receiver's own 1/f noise may fill
_AT_DC = 0.3  # bins: a carrier any closer to the centre is taken for a DC offset
_DC_SHARE = 0.4  # of such a spike's power, which the bins at the centre hold
_INCOHERENT = 10**1.5  # over the floor on both sides: a peak that no ripple makes
_PEAK_REACH = 16  # of the band, to either side
_ENOUGH_CLEAR = 0.25  # of a transmitter's power: bins that hold this much can stand for all


class Occupied(NamedTuple):
    """A channel, in bins from the centre. The last three fields are as in a `Channel`."""

    centre: float
    width: float
    covariance: Complex  # (M, M): the mean over the frames, summed over `bins`
    bins: int
    own: Complex
    beneath: Complex
    doubtful: bool


class Occupancy(NamedTuple):
    channels: list[Occupied]  # by frequency
    noise_var: float  # the floor, summed over all bins
    power: float  # per element, in the wanted bins
    problems: list[Problem]


def find_channels(
    spectra: Spectra, wanted: tuple[float, float], bin_hz: float, false_alarm: float
) -> Occupancy:
    """Those whose centres are in `wanted`, in bins. `spectra` is changed.

    The whole band is examined, since skirts and images come from outside the wanted part too.
    """
    count, frames, sensors = spectra.shape
    near_dc = np.arange(-_DC_BINS, _DC_BINS + 1)
    spectra[near_dc] -= spectra[near_dc].mean(axis=1, keepdims=True)
    damp_bursts(spectra)
    covariance = without_images(covariances(spectra), spectra) / np.float32(frames)
    first = _lowest_bin(covariance)
    order = (first + np.arange(count)) % count
    bins = analyse(covariance[order], frames, false_alarm)
    lobes, whole = find_lobes(bins)
    lobes = [each for each in lobes if not _is_spur(each, bins, -first)]
    found = bands_of(
        without_mixtures(cluster_lobes(lobes, bins, Envelopes(spectra, order, bins), bin_hz))
    )

    def signed(each: Band) -> float:
        return (first + each.centre + count / 2) % count - count / 2

    kept = [each for each in found if wanted[0] <= signed(each) <= wanted[1]]
    kept.sort(key=lambda each: -each.power.sum())
    problems = [] if whole and len(kept) <= MAX_CHANNELS else [Problem("too-many-channels")]
    if _is_incoherent(bins, -first):
        problems.append(Problem("coherence-lost"))
    channels = [_channel(each, signed(each), bins) for each in kept[:MAX_CHANNELS]]
    channels.sort(key=lambda each: each.centre)
    inside = np.arange(math.ceil(wanted[0]), math.floor(wanted[1]) + 1)
    power = float(np.einsum("kmm->", covariance[inside]).real) / sensors
    return Occupancy(channels, float(bins.noise.sum()), power, problems)


def _lowest_bin(covariance: Complex) -> int:
    """Where to cut the circle of frequencies: near its ends, and through no transmitter."""
    count = len(covariance)
    near_end = np.arange(-count // 16, count // 16) - count // 2
    power = np.einsum("kmm->k", covariance[near_end]).real
    return int(near_end[np.convolve(power, np.ones(9), "valid").argmin() + 4])


def _is_spur(lobe: Lobe, bins: Bins, dc: int) -> bool:
    """Whether it is what a wandering DC offset leaves, or is heard by one element alone."""
    offsets = np.arange(lobe.start, lobe.stop) - dc
    at_dc = lobe.power * (np.abs(offsets) <= _DC_BINS)
    if at_dc.sum() > _DC_SHARE * lobe.power.sum() and abs(at_dc @ offsets) < _AT_DC * at_dc.sum():
        return True
    # An element's own spur lies along that element's axis, less what is beneath it.
    axes = np.linalg.inv(bins.colouring)
    axes -= lobe.beneath @ (lobe.beneath.conj().T @ axes)
    shares = np.abs(lobe.signature.conj() @ axes) ** 2 / np.vecdot(axes.T, axes.T).real
    free = len(axes) - lobe.beneath.shape[1]
    return bool(free > 2 and shares.max() > 1 - (1 - _ONE_ELEMENT) / 3 ** lobe.beneath.shape[1])


def _clearest(band: Band, bins: Bins) -> Indices:
    """Its strong bins, without those that it shares, unless it shares most of them."""
    power, start = band.power, band.start
    at = start + np.flatnonzero(power >= _CORE * power.max())
    ranks = bins.rank[at]
    by_rank = np.bincount(ranks, power[at - start]).cumsum()
    enough = int(by_rank.searchsorted(_ENOUGH_CLEAR * by_rank[-1]))
    return at[ranks <= max(enough, len(band.signatures))]


def _channel(band: Band, centre: float, bins: Bins) -> Occupied:
    """The sum over many bins would show what no bin does: the floor's own shape, or a signature's
    drift. So it keeps only the waveforms that matter to this transmitter, above an even floor."""
    at = _clearest(band, bins)
    values, vectors = np.linalg.eigh(bins.covariance[at].sum(axis=0, dtype=np.complex128))
    noise, power = float(bins.noise[at].sum()), band.power[at - band.start].sum()
    least = max(bins.limit * noise, _NEGLIGIBLE * band.weakest * power)
    waveforms = min(len(band.signatures), len(values) - 1)
    rank = min(max(int((values > least).sum()), waveforms), len(values) - 1)
    colouring = bins.colouring
    signals = colouring @ vectors[:, -rank:] * np.sqrt(np.maximum(values[-rank:] - noise, 0.0))
    covariance = signals @ signals.conj().T + np.diag(noise * np.vecdot(colouring, colouring))
    covariance *= band.power.sum() / power  # for the bins that were left out

    own = beneath = np.empty((0, len(values)), np.complex128)
    if waveforms > 1 or (rank > waveforms and bins.rank[at].max() > waveforms):
        shared = band.beneath.shape[1]
        columns = np.column_stack([band.beneath, *band.signatures])
        axes = np.linalg.qr(colouring @ columns).Q.T
        own, beneath = axes[shared:], axes[:shared]
    width = max(band.high - band.low - _TAPER_BINS, 1.0)
    return Occupied(centre, width, covariance, len(at), own, beneath, band.doubtful)


def _is_incoherent(bins: Bins, dc: int) -> bool:
    """Whether the band's peaks hold more power that the elements do not share than that they do."""
    count = len(bins.noise)
    reach = count // _PEAK_REACH
    lows = bins.noise[: count // reach * reach].reshape(-1, reach).min(axis=1)
    # The floor to either side is the lowest in the next two blocks. At the ends it is unknown.
    padded = np.concatenate([[np.inf] * 2, lows, [np.inf] * 2])
    pairs = np.minimum(padded[:-1], padded[1:])
    floor = np.repeat(np.maximum(pairs[:-3], pairs[3:]), reach)
    alone = bins.noise[: len(floor)] > _INCOHERENT * floor
    alone[max(dc - _DC_SKIRT, 0) : dc + _DC_SKIRT + 1] = False
    # The median element, since one receiver's own spur raises that element only.
    levels = np.sort(np.einsum("kmm->km", bins.covariance[np.flatnonzero(alone)]).real, axis=1)
    middle = levels[:, (levels.shape[1] - 1) // 2]
    unshared = np.minimum(middle, bins.noise[np.flatnonzero(alone)])
    unshared = unshared[middle > _INCOHERENT * floor[alone]].sum() * levels.shape[1]
    return bool(unshared > (bins.values[:, 0] - bins.noise)[bins.rank > 0].sum())
