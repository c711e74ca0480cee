"""Two directions, one sound: a reflection, or a wavefront too bent for one atom.

Their amplitudes in each bin then differ by one delay, so their cross-spectrum's transform has a
high peak. For two talkers in a room, it stays under 0.3 in 99 windows of 100.
"""

import numpy as np
from numpy.typing import NDArray

from pipeline.types import Complex, Real

_COHERENT = 0.36
_OVERLAP = 0.3  # a squared correlation above which two atoms' amplitudes cannot be told apart
_PRIOR_BINS = 5  # so that a few bins prove nothing


def closest_copies(gram: Complex, cross: Complex, claimed: NDArray[np.bool_]) -> list[int]:
    """The two atoms that most plainly carry one sound, if any do.

    `gram` is AᴴA and `cross` AᴴRA, both (B, K, K). `claimed` (B, K) marks each atom's bins.
    """
    first, second = np.triu_indices(gram.shape[1], 1)
    norms = np.sqrt(np.einsum("bkk->bk", gram).real)
    scales = norms[:, :, None] * norms[:, None, :]
    gram, cross = gram / scales, cross / scales
    inverse = np.linalg.inv(gram + 0.05 * np.eye(gram.shape[1]))
    spectra = inverse @ cross @ inverse
    powers = np.einsum("bkk->bk", spectra).real
    used = (claimed[:, first] | claimed[:, second]) & (abs(gram[:, first, second]) ** 2 < _OVERLAP)
    coherence = 2 * spectra[:, first, second] / (powers[:, first] + powers[:, second] + 1e-300)
    by_delay = np.abs(np.fft.fft(coherence * used, 4 * len(gram), axis=0))
    peaks: Real = by_delay.max(axis=0) / (used.sum(axis=0) + _PRIOR_BINS)
    pair = peaks.argmax()
    return [first[pair], second[pair]] if peaks[pair] > _COHERENT else []
