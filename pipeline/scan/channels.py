"""One window's occupied channels, each as the covariance that the narrowband estimator is given."""

import math
from typing import NamedTuple

import numpy as np

from pipeline.kernels.jit import lean
from pipeline.problems import Problem
from pipeline.scan.bands import Band, bands_of
from pipeline.scan.bins import Bins, analyse
from pipeline.scan.envelopes import Envelopes
from pipeline.scan.filterbank import Spectra, covariances
from pipeline.scan.images import without_images
from pipeline.scan.lobes import LIKE_SIGNATURE, SAME_SIGNATURE, SKIRT, find_lobes
from pipeline.scan.skirts import without_mixtures
from pipeline.scan.sparks import Sparks, take_sparks
from pipeline.scan.spurs import is_spur
from pipeline.scan.transmitters import cluster_lobes
from pipeline.types import Burst, Complex, Indices, Real

MAX_CHANNELS = 64

_TAPER_BINS = 1.0  # what the taper adds to a bandwidth
_CORE = 0.03  # of a transmitter's peak: fainter bins would add more noise than signal
_NEGLIGIBLE = 0.01  # of a transmitter's power: a waveform this weak turns it by a fraction of 1°
_DC_BINS = 1  # to either side, which a constant reaches
_DC_SKIRT = 8  # bins, which each receiver's own 1/f noise may fill
_INCOHERENT = 10**1.5  # over the floor on both sides: a peak that no ripple makes
_PEAK_REACH = 16  # of the band, to either side
_FEWEST_SPARKS = 3  # in a window: fewer may be one click
_WIDE = 0.25  # of the band: such a transmitter is what the sparks left, or is their cause
_ENOUGH_CLEAR = 0.25  # of a transmitter's power: bins that hold this much can stand for all


class Occupied(NamedTuple):
    """A channel, in bins from the centre. The last four fields are as in a `Channel`."""

    centre: float
    width: float
    covariance: Complex  # (M, M): the mean over the frames, summed over `bins`
    bins: int
    own: Complex
    beneath: Complex
    doubtful: bool
    burst: Burst | None


class Occupancy(NamedTuple):
    channels: list[Occupied]  # by frequency
    noise_var: float  # the floor, summed over all bins
    power: float  # per element, in the wanted bins
    problems: list[Problem]


def find_channels(
    spectra: Spectra,
    wanted: tuple[float, float],
    bin_hz: float,
    false_alarm: float,
    ambient: list[Real],
    spur_share: float,
) -> Occupancy:
    """Those whose centres are in `wanted`, in bins. `spectra` is changed.

    The whole band is examined, since skirts and images come from outside the wanted part too.
    """
    count, frames, sensors = spectra.shape
    near_dc = np.arange(-_DC_BINS, _DC_BINS + 1)
    spectra[near_dc] -= spectra[near_dc].mean(axis=1, keepdims=True)
    inside = np.arange(math.ceil(wanted[0]), math.floor(wanted[1]) + 1)
    gains, sparks = take_sparks(spectra, inside)
    covariance = without_images(covariances(spectra), spectra)
    covariance *= np.float32(1 / frames)
    first = _lowest_bin(covariance)
    order = (first + np.arange(count)) % count
    bins = analyse(np.roll(covariance, -first, axis=0), frames, false_alarm, ambient)
    lobes, whole = find_lobes(bins)
    envelopes = Envelopes(spectra, order, bins, gains)
    lobes = [
        each for each in lobes if not is_spur(each, bins, envelopes, -first, bin_hz, spur_share)
    ]
    found = bands_of(without_mixtures(cluster_lobes(lobes, bins, envelopes, bin_hz)))

    def signed(each: Band) -> float:
        return (first + each.centre + count / 2) % count - count / 2

    kept = [each for each in found if wanted[0] <= signed(each) <= wanted[1]]
    kept.sort(key=lambda each: -each.power.sum())
    problems = [] if whole and len(kept) <= MAX_CHANNELS else [Problem("too-many-channels")]
    if _is_incoherent(bins, -first):
        problems.append(Problem("coherence-lost"))
    kept = kept[:MAX_CHANNELS]
    clearest = [_clearest(each, bins) for each in kept]
    sums = np.zeros((len(kept), sensors, sensors), np.complex128)
    for at, total in zip(clearest, sums, strict=True):
        _add_bins(bins.covariance, at, total)
    channels = [
        _channel(each, signed(each), bins, *rest)
        for each, *rest in zip(kept, clearest, *np.linalg.eigh(sums), strict=True)
    ]
    if sparks is not None:
        channels += _spark_channel(sparks, wanted, found, bins)
    channels.sort(key=lambda each: each.centre)
    power = float(np.einsum("kmm->k", covariance.real)[inside].sum()) / sensors
    return Occupancy(channels, float(bins.noise.sum()), power, problems)


def _lowest_bin(covariance: Complex) -> int:
    """Where to cut the circle of frequencies: near its ends, and through no transmitter."""
    count = len(covariance)
    near_end = np.arange(-count // 16, count // 16) - count // 2
    power = np.einsum("kmm->k", covariance[near_end]).real
    return int(near_end[np.convolve(power, np.ones(9), "valid").argmin() + 4])


def _spark_channel(
    sparks: Sparks, wanted: tuple[float, float], bands: list[Band], bins: Bins
) -> list[Occupied]:
    """All the wanted band, unless they are the clicks of a transmitter that is keyed or strong."""
    count, waves = len(bins.rank), sparks.waves
    white = np.linalg.solve(bins.colouring, waves)
    powers = np.vecdot(white.T, white.T).real
    own = np.ones(len(powers), bool)
    for band in bands:
        apart = 1 - (np.abs(np.conj(band.signatures) @ white) ** 2).sum(axis=0) / powers
        if band.burst or band.high - band.low > _WIDE * count:
            own &= apart > LIKE_SIGNATURE
        own &= (apart > SAME_SIGNATURE) | (count * powers > SKIRT * band.power.sum())
    if not own.any():
        return []
    waves, width = waves[:, own], wanted[1] - wanted[0]
    covariance = width * (waves @ waves.conj().T + np.diag(sparks.noise))
    axes, doubtful = np.linalg.qr(waves).Q.T, sparks.events < _FEWEST_SPARKS
    rest = sparks.bins, axes, axes[:0], doubtful, Burst(0.0, 1.0, 0)
    return [Occupied(sum(wanted) / 2, width, covariance, *rest)]


def _clearest(band: Band, bins: Bins) -> Indices:
    """Its strong bins, without those that it shares, unless it shares most of them."""
    power, start = band.power, band.start
    at = start + np.flatnonzero(power >= _CORE * power.max())
    ranks = bins.rank[at]
    by_rank = np.bincount(ranks, power[at - start]).cumsum()
    enough = int(by_rank.searchsorted(_ENOUGH_CLEAR * by_rank[-1]))
    return at[ranks <= max(enough, len(band.signatures))]


@lean
def _add_bins(covariance: Complex, at: Indices, total: Complex) -> None:
    for k in at:
        for m in range(len(total)):
            for n in range(len(total)):
                total[m, n] += covariance[k, m, n]


def _channel(
    band: Band, centre: float, bins: Bins, at: Indices, values: Real, vectors: Complex
) -> Occupied:
    """From the eigenpairs of the sum over the bins `at`.

    That sum would show what no bin does: the floor's own shape, or a signature's drift. So it
    keeps only the waveforms that matter to this transmitter, above an even floor.
    """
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
    return Occupied(centre, width, covariance, len(at), own, beneath, band.doubtful, band.burst)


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
