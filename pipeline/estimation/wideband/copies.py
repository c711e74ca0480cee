"""Two directions, one sound: a reflection, or a wavefront too bent for one atom.

Their amplitudes in each bin then differ by one delay, so their cross-spectrum's transform has a
high peak. A strong copy shows in one window. A weaker one shows over several, at one delay and in
the bins of both. Two talkers in a room stay under both thresholds in 99 windows of 100.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pipeline.kernels.manifold import Manifold
from pipeline.kernels.places import distance
from pipeline.types import Complex, Indices, Real

_AT_ONCE, _OVER_TIME = 0.36, 0.22  # that peak, as a mean coherence: in one window, and in several
_OVERLAP = 0.3  # a squared correlation above which two atoms' amplitudes cannot be told apart
_PRIOR_BINS = 5  # so that a few bins prove nothing
_RIDGE = 0.05  # atoms are nearly alike in the lowest bins
_KEPT = 0.8  # of a pair's history, from one window to the next
_SAME_PLACE = 0.3  # beams


@dataclass
class _History:
    directions: Complex  # (2,)
    coherence: Complex  # (2, B): summed over the windows in which each atom was assigned the bin
    bins: Real  # (2,): how many terms that is


class Copies:
    """The pairs of directions that a stream has shown lately."""

    def __init__(self, manifold: Manifold) -> None:
        self._manifold, self._bins = manifold, len(manifold.wavenumbers)
        self._histories: list[_History] = []

    def forget(self) -> None:
        """Call it once a window."""
        for history in self._histories:
            history.coherence *= _KEPT
            history.bins *= _KEPT
        self._histories = [history for history in self._histories if history.bins.sum() > 1]

    def pairs(
        self,
        directions: Complex,
        bins: Indices,
        gram: Complex,
        cross: Complex,
        assigned: NDArray[np.bool_],
    ) -> list[tuple[int, int]]:
        """The pairs of atoms that carry one sound, plainest first.

        `gram` is AᴴA and `cross` AᴴRA, both (B, K, K), in these `bins`. `assigned` (B, K) marks
        those that are assigned to each atom.
        """
        coherences = _coherences(gram, cross)
        order, found = np.argsort(directions).tolist(), []
        for rank, k in enumerate(order):
            for j in order[:rank]:
                coherence, used = np.zeros(self._bins, complex), np.zeros((2, self._bins), bool)
                coherence[bins], used[:, bins] = coherences[:, j, k], assigned[:, [j, k]].T
                used &= coherence != 0
                history = self._history(directions[[j, k]], self._bins)
                history.coherence += coherence * used
                history.bins += used.sum(axis=1)
                either = used.any(axis=0)
                now = _by_delay(coherence * either).max() / (either.sum() + _PRIOR_BINS)
                lately = _by_delay(history.coherence) / (history.bins[:, None] + 3 * _PRIOR_BINS)
                found.append((max(now / _AT_ONCE, lately.min(axis=0).max() / _OVER_TIME), j, k))
        return [(j, k) for plainness, j, k in sorted(found, reverse=True) if plainness > 1]

    def _history(self, directions: Complex, bins: int) -> _History:
        for history in self._histories:
            if self._near(history.directions[::-1], directions):  # their order has changed
                history.directions, history.bins = history.directions[::-1], history.bins[::-1]
                history.coherence = history.coherence[::-1].conj()
            if self._near(history.directions, directions):
                history.directions = directions
                return history
        self._histories.append(_History(directions, np.zeros((2, bins), complex), np.zeros(2)))
        return self._histories[-1]

    def _near(self, these: Complex, those: Complex) -> bool:
        reach, pairs = _SAME_PLACE * self._manifold.beam, zip(these, those, strict=True)
        return all(distance(self._manifold, one, other) < reach for one, other in pairs)


def _coherences(gram: Complex, cross: Complex) -> Complex:
    """(B, K, K): the amplitudes' cross-power over their mean power; 0 where atoms overlap."""
    norms = np.sqrt(np.einsum("bkk->bk", gram).real)
    scales = norms[:, :, None] * norms[:, None, :]
    gram, cross = gram / scales, cross / scales
    inverse = np.linalg.inv(gram + _RIDGE * np.eye(gram.shape[1]))
    spectra = inverse @ cross @ inverse
    powers = np.einsum("bkk->bk", spectra).real
    distinct = np.abs(gram) ** 2 < _OVERLAP
    return 2 * distinct * spectra / (powers[:, :, None] + powers[:, None, :] + 1e-300)


def _by_delay(spectrum: Complex) -> Real:
    return np.abs(np.fft.fft(spectrum, 4 * spectrum.shape[-1]))
