"""Taking out the image that a receiver's unequal I and Q paths put at each mirror frequency.

The image in bin k is ε·x*(−k), with an ε for each channel and frequency, so it is the part of x(k)
that x*(−k) predicts. With z_j for the mirror's waveforms, made uncorrelated and of unit energy,

    R(k) − Σ_j g_j·g_jᴴ,     g_j = Σ_l x_l(k)·z_lj*,

is free of it. Each term costs one of the L frames, and leaves another transmitter in bin k as it
was. A term is left out if it is too strong for an image, since z_j is then the image of bin k.
"""

import numpy as np

from pipeline.kernels.jit import lean
from pipeline.scan.filterbank import Spectra, by_channel, inner
from pipeline.scan.thresholds import quartile
from pipeline.types import Complex, Real

STRONGEST_IMAGE = 10**-1.8  # |ε|² of a receiver whose paths differ by 1.5 dB and 10°

_FAINTEST = 0.15  # of the noise: an image that cannot reach this is left in
_BY_CHANCE = 6.0  # times 1/L, the share of a bin that an unrelated waveform seldom predicts
_TINY = 1e-30
_CLEAR = 30.0  # times the noise: what is left of a bin then still shows its signature
_ROUNDING = 1e-5  # of the mirror's power: single precision can tell no weaker waveform


def without_images(covariance: Complex, spectra: Spectra) -> Complex:
    """`covariance` (N, M, M), the sum over the frames of `spectra`, amended in place."""
    powers = np.einsum("kmm->km", covariance).real.copy()
    power, first = np.einsum("km->k", powers), covariance[:, 0] * (powers[:, :1] + _TINY) ** -0.5
    # The floor, roughly: what one channel cannot predict of the others, in the quieter bins.
    unpredicted = power - np.vecdot(first, first).real
    floor = float(quartile(np.maximum(unpredicted, _ROUNDING * power)))
    _, frames, sensors = spectra.shape
    rows, vectors = np.empty((sensors, frames), np.complex64), np.empty((2, sensors), complex)
    work, scales = (rows, vectors, np.empty(sensors)), np.empty_like(power)
    _take_images(covariance, by_channel(spectra), powers, power, floor, *work, scales)
    covariance *= scales[:, None, None]
    return covariance


@lean
def _take_images(
    covariance: Complex,
    values: Complex,
    powers: Real,
    power: Real,
    floor: float,
    rows: Complex,
    vectors: Complex,
    left: Real,
    scales: Real,
) -> None:
    """For `values` (N, M, L), whose `powers` (N, M) sum to `power`. `scales` (N,) get what makes up
    for the frames that are spent, and the rest is room to work in."""
    bins, sensors, frames = values.shape
    waveforms, conjugate, term = rows, rows[-1], vectors[0]
    for k in range(bins):
        mirror, noise, kept = (bins - k) % bins, min(power[k], floor), frames
        least = max(_FAINTEST * noise / STRONGEST_IMAGE, _ROUNDING * power[mirror])
        for m in range(sensors):
            left[m] = powers[mirror, m]
        for turn in range(sensors - 1):
            if not _next_waveform(values[mirror], left, least, waveforms, turn):
                break
            for i in range(frames):
                conjugate[i] = waveforms[turn, i].conjugate()
            removed = 0.0
            for m in range(sensors):
                term[m] = inner(conjugate, values[k, m])
                removed += term[m].real ** 2 + term[m].imag ** 2
            excess = removed - STRONGEST_IMAGE * power[mirror]
            taken = excess <= _BY_CHANCE / frames * power[k]
            # Two transmitters whose carriers mirror each other share a waveform, besides images.
            shared = not taken and turn == 0 and power[k] - removed > _CLEAR * noise
            shared &= power[mirror] > STRONGEST_IMAGE * power[k] or 4 * removed < power[k]
            if taken or shared:
                _add_outer(covariance[k], term, -1.0)
                kept -= 1
            if shared:  # that power is the bin's own, and goes back along its signature
                _give_back(covariance[k], term, excess, vectors[1])
        scales[k] = frames / kept


@lean
def _next_waveform(
    mirrored: Complex, left: Real, least: float, waveforms: Complex, turn: int
) -> bool:
    """Gram and Schmidt's next row of `waveforms`, from the row of `mirrored` (M, L) that has most
    power `left`. There is none once the `least` is left in all."""
    pivot, total, waveform = 0, 0.0, waveforms[turn]
    for m in range(len(left)):
        pivot, total = m if left[m] > left[pivot] else pivot, total + left[m]
    if not total > least:
        return False
    for i in range(len(waveform)):
        waveform[i] = mirrored[pivot, i]
    for earlier in range(turn):
        part = inner(waveforms[earlier], waveform)
        for i in range(len(waveform)):
            waveform[i] -= part * waveforms[earlier, i]
    scale = np.float32(1 / np.sqrt(inner(waveform, waveform).real))
    for i in range(len(waveform)):
        waveform[i] *= scale
    for m in range(len(left)):
        part = inner(waveform, mirrored[m])
        left[m] -= part.real**2 + part.imag**2
    return True


@lean
def _give_back(covariance: Complex, term: Complex, power: float, along: Complex) -> None:
    """Add this power along R·g."""
    energy = 0.0
    for m in range(len(term)):
        along[m] = 0
        for n in range(len(term)):
            along[m] += covariance[m, n] * term[n]
        energy += along[m].real ** 2 + along[m].imag ** 2
    _add_outer(covariance, along, power / energy)


@lean
def _add_outer(covariance: Complex, vector: Complex, weight: float) -> None:
    for m in range(len(vector)):
        for n in range(len(vector)):
            covariance[m, n] += weight * vector[m] * vector[n].conjugate()
