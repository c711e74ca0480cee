"""A stream's ambient noise, of covariance Q. It changes slowly, so several windows teach it.

The solver's atoms allow whitening only by channel. So each window is instead filled up to white,
as R + L·(λ_max(Q)·I − Q). No direction then fluctuates more than that white noise would.
"""

from collections import deque
from functools import cached_property

import numpy as np

from pipeline.estimation.aperture import Aperture
from pipeline.estimation.narrowband.colour import Colour, ColourSearch
from pipeline.kernels.manifold import Manifold
from pipeline.solvers.responses import responses
from pipeline.types import Complex, Real, Window

_POOLED_SNAPSHOTS, _MOST_POOLED = 2048, 16  # more would mostly add the trails of moving sources
_LOOK_EVERY = 32  # windows; or as many as the sensors, since the cost grows fast with them
_CHANGED = 0.6  # the ratio of two levels: the noise has changed, or the receivers' gain
_FEWEST_PER_SENSOR = 6  # snapshots. With fewer, a row of sources can pass for ambient noise
_SENSORS = range(3, 129)  # on two, any source is a colour; on more, a look would take seconds

Rival = tuple[Manifold, Complex]  # and the directions of some of its atoms


class AmbientNoise:
    """`overlap` is window ÷ hop."""

    def __init__(self, aperture: Aperture, overlap: float) -> None:
        self.colour: Colour | None = None  # None while the noise is white
        self._aperture, self._overlap = aperture, overlap
        self._recent: deque[tuple[Complex, Window]] = deque(maxlen=_MOST_POOLED)
        self._heard, self._looked = 0, -1  # windows
        self._look_every = max(_LOOK_EVERY, len(aperture.live))

    @cached_property
    def _search(self) -> ColourSearch:
        return ColourSearch(self._aperture)

    def hear(self, covariance: Complex, window: Window) -> None:
        """Take in a window, whose live channels have this `covariance` (1, M, M)."""
        colour = self.colour
        if colour and np.vdot(colour.gauge, covariance).real < _CHANGED * window.snapshots:
            self._recent.clear()
            self.colour, self._heard = None, 0
        self._recent.append((covariance, window))
        self._heard += 1

    def learn(self, scales: Real, rival: Rival | None, news: bool) -> bool:
        """Look for Q in the recent windows, if that is due. True if the `colour` has changed.

        `scales` (M,) make the channels equally noisy. `rival` is this window's atoms, if they may
        be such noise, and `news` says that it has more of them than the last.
        """
        before, seq, sensors = self.colour, self._recent[-1][1].span.seq, len(scales)
        if not (rival or before) or seq == self._looked or sensors not in _SENSORS:
            return False
        early = self._heard < self._look_every and self._heard.bit_count() == 1
        if not (news or early or seq % self._look_every == 0):
            return False
        self._looked, (covariance, snapshots) = seq, self._pooled()
        if snapshots > _FEWEST_PER_SENSOR * sensors:
            atoms = responses(*rival) if rival else np.empty((sensors, 0), complex)
            self.colour = self._search.find(covariance, snapshots, scales, atoms, bool(before))
        return self.colour is not before

    def _pooled(self) -> tuple[Complex, float]:
        """The mean covariance (M, M) since its power changed, and its worth in snapshots."""
        means: list[Complex] = []
        snapshots = 0.0
        for covariance, window in reversed(self._recent):
            mean = covariance[0] / window.snapshots
            ratio = mean.trace().real / means[0].trace().real if means else 1.0
            if snapshots >= _POOLED_SNAPSHOTS or not _CHANGED < ratio < 1 / _CHANGED:
                break
            snapshots += window.independent / (self._overlap if means else 1.0)
            means.append(mean)
        return np.mean(means, axis=0), snapshots
