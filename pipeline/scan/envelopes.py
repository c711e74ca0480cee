"""How a lobe's power changes from frame to frame, which tells its transmitter from another's."""

import math

import numpy as np

from pipeline.kernels.jit import kernel
from pipeline.scan.bins import Bins
from pipeline.scan.filterbank import Spectra, by_channel
from pipeline.types import Complex, Indices, Real

_SIGMAS = 4.5  # of Fisher's z: unrelated envelopes pass once in 300 000 times
_KEYED_OFF = 0.1  # of a pulse's power, between pulses
_LEAST_OFF = 0.15  # of a window
_FEWEST_FRAMES = 20  # frames, in which a correlation can be significant
_TONE_SHARE = 0.75  # of a pulse, through which each of its tones lasts
_RIPPLE = 0.1  # rms. Steady FM has half of it, as it swings between the bins
_SLACK = 2  # frames, by which the parts of a pulse may differ in time


class Envelopes:
    """Bin k of `bins` is bin `order[k]` of `spectra`, whose frames' powers have been scaled by
    `gains`."""

    def __init__(self, spectra: Spectra, order: Indices, bins: Bins, gains: Real) -> None:
        self._spectra, self._order, self._bins, self._gains = spectra, order, bins, gains
        self._damped, self._whole = np.flatnonzero(gains < 1), np.flatnonzero(gains == 1)
        self._values = by_channel(spectra)
        self.whitening = np.linalg.inv(bins.colouring)

    def __call__(self, signature: Complex, where: slice | Indices, level: float) -> Real:
        """The power (L,) with this signature in these bins, where it is at most about `level`.

        The beam (R + level·I)⁻¹·u nulls whatever is stronger, and not the signal itself.
        """
        bins, at = self._bins, self._bins.indices(where)
        eigen = bins.rank, bins.values, bins.vectors
        power = _envelope(self._values, self._order, *eigen, self.whitening, signature, at, level)
        if len(at := self._damped):  # or a spark would key every transmitter together
            between = np.interp(at, self._whole, power[self._whole])
            power[at] = np.clip(between, power[at], power[at] / self._gains[at])
        return power

    def along(self, signature: Complex, where: slice | Indices) -> Complex:
        """The values (bins, L) of a plain beam with this signature."""
        weights = (signature.conj() @ self.whitening).astype(np.complex64)
        return self._spectra[self._order[where]] @ weights

    def mirrored(self, these: slice, those: slice) -> bool:
        """Whether the IQ image of the one falls in the other. The spectra still hold it."""
        count = len(self._order)
        images = (-self._order[these] - self._order[0]) % count
        return bool(((those.start <= images) & (images < those.stop)).any())


@kernel
def _envelope(
    spectra: Complex,
    order: Indices,
    rank: Indices,
    values: Real,
    vectors: Complex,
    whitening: Complex,
    signature: Complex,
    at: Indices,
    level: float,
) -> Real:
    """Σ_k |wᴴ·W·x_l(k)|² for each frame l, where w is bin k's beam with wᴴ·u = 1.

    `spectra` is (N, M, L).
    """
    _, sensors, frames = spectra.shape
    power = np.full(frames, 1e-300)
    beam, heard = np.empty(sensors, np.complex128), np.empty(frames, np.complex64)
    for k in at:
        for m in range(sensors):
            beam[m] = 0.0 if rank[k] else signature[m]
        for i in range(sensors if rank[k] else 0):
            part = 0j
            for m in range(sensors):
                part += vectors[k, m, i].conjugate() * signature[m]
            for m in range(sensors):
                beam[m] += vectors[k, m, i] * part * (1 / (1 + values[k, i] / level))
        gain = 0.0
        for m in range(sensors):
            gain += (beam[m].conjugate() * signature[m]).real
        heard[:] = 0
        for n in range(sensors):
            total = 0j
            for m in range(sensors):
                total += beam[m].conjugate() * whitening[m, n]
            weight, row = np.complex64(total * (1 / gain)), spectra[order[k], n]
            for frame in range(frames):
                heard[frame] += weight * row[frame]
        for frame in range(frames):
            power[frame] += heard[frame].real ** 2 + heard[frame].imag ** 2
    return power


def is_modulated(envelope: Real) -> bool:
    """Whether it varies by more than the ripple that radios with one squelch tone share."""
    return bool(envelope.std() > _RIPPLE * envelope.mean())


def rise_together(first: Real, second: Real) -> bool:
    """Whether their changes are correlated. One step in common, as of two radios that are switched
    on together, is one change among many."""
    changes = np.diff([first, second])
    correlation = min(_correlation(first, second), _correlation(*changes))
    return correlation > _significant(len(first)) or _one_pulse(np.array([first, second]))


def one_envelope(envelopes: Real) -> bool:
    """Whether the powers (K, L) add up to a constant while they are on, or are one pulse's."""
    total = envelopes.sum(axis=0)
    # Frames that were chosen for a steady sum would make any envelopes complementary.
    on = total > _KEYED_OFF * total.max()
    on &= np.roll(on, 1) & np.roll(on, -1)
    if total.min() > _KEYED_OFF * total.max():
        on[:] = True
    elif _one_pulse(envelopes, _TONE_SHARE) or all(
        rise_together(each, total - each) for each in envelopes
    ):
        return True
    if np.count_nonzero(np.diff(envelopes[:, on].argmax(axis=0))) < 2 * len(envelopes):
        return False  # one pulse after another is no keying
    if not all(map(is_modulated, envelopes[:, on])):
        return False
    limit = -_significant(int(on.sum()))
    return all(_correlation(each[on], (total - each)[on]) < limit for each in envelopes)


def _one_pulse(envelopes: Real, share: float = 0.5) -> bool:
    """Whether they are all off for a good part of the window, and each on for this share of
    the time that any is."""
    on = envelopes > _KEYED_OFF * envelopes.max(axis=1, keepdims=True)
    near = on.copy()
    for shift in range(1, _SLACK + 1):
        near[:, shift:] |= on[:, :-shift]
        near[:, :-shift] |= on[:, shift:]
    some = near.any(axis=0)
    # Two radios may start or stop together. After that, their envelopes can tell.
    lasting = np.count_nonzero(np.diff(some)) < 2 and some.sum() > _FEWEST_FRAMES
    if lasting or not (~some).mean() > _LEAST_OFF:
        return False
    quiet = np.median(envelopes[:, ~some], axis=1) < _KEYED_OFF**1.5 * envelopes.max(axis=1)
    return bool(quiet.all() and (near.sum(axis=1) > share * some.sum()).all())


def _significant(frames: int) -> float:
    return math.tanh(_SIGMAS / math.sqrt(frames - 3)) if frames > 3 else 2.0


def _correlation(first: Real, second: Real) -> float:
    first, second = first - first.mean(), second - second.mean()
    return float(first @ second / (math.sqrt((first @ first) * (second @ second)) + 1e-300))
