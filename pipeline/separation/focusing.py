"""Moving sources, made to stand still: x̃(t) = x(t) + (D₀ − D(t))·D(t)⁺·x(t).

D(t) holds the tracks' responses at each moment, and D₀ those in the middle of the context. So every
source seems to stay where it is then, and one set of beams serves the whole context. The correction
is computed at knots and is interpolated between them, which leaves no step in the output.
"""

import itertools

import numpy as np

from pipeline.separation.beams import adjoint, null_steering
from pipeline.types import Complex, Real

KNOTS = 129  # evenly spaced over a context, of which a slow source uses fewer

_LARGEST_STEP_RAD = 0.25  # of an element's phase between knots, which costs 1% of its amplitude
_NEGLIGIBLE_RAD = 0.01  # over a whole context
_LOADING = 0.05  # which keeps D⁺ short where sources cross


class Focusing:
    """From elements at `points` (M, 3), `wavenumbers` (B,) and unit vectors (K, KNOTS, 3)."""

    def __init__(self, points: Real, wavenumbers: Real, paths: Real) -> None:
        self._wavenumbers = wavenumbers[:, None, None]
        self._phases = 2 * np.pi * points @ paths.transpose(1, 2, 0)
        self.responses = self._responses_at(KNOTS // 2)  # D₀, (B, M, K)
        highest = np.abs(wavenumbers).max()
        self._still = highest * np.ptp(self._phases, axis=0).max() < _NEGLIGIBLE_RAD
        step = highest * np.abs(np.diff(self._phases, axis=0)).max()
        self._stride = 1
        while 2 * self._stride * step < _LARGEST_STEP_RAD and 2 * self._stride < KNOTS // 2:
            self._stride *= 2
        self._knots: dict[int, tuple[Complex, Complex]] = {}

    def __call__(self, snapshots: Complex, places: Real) -> Complex:
        """x̃ (B, M, T), for snapshots at increasing `places` in the context, from 0 to below 1."""
        if self._still:
            return snapshots
        focused = snapshots.copy()
        steps = places * ((KNOTS - 1) // self._stride)
        bounds = np.searchsorted(steps, np.arange((KNOTS - 1) // self._stride + 1))
        for knot, (first, last) in enumerate(itertools.pairwise(bounds)):
            if first < last:
                onward = (steps[first:last] - knot).astype(np.float32)
                for each, share in (knot, 1 - onward), (knot + 1, onward):
                    moves, beams = self._knot(each * self._stride)
                    sources = beams @ snapshots[..., first:last] * share
                    focused[..., first:last] += moves @ sources
        return focused

    def _knot(self, knot: int) -> tuple[Complex, Complex]:
        """D₀ − D, and D⁺."""
        if knot not in self._knots:
            responses = self._responses_at(knot)
            beams = adjoint(null_steering(responses, _LOADING))
            moves = self.responses - responses
            self._knots[knot] = moves.astype(np.complex64), beams.astype(np.complex64)
        return self._knots[knot]

    def _responses_at(self, knot: int) -> Complex:
        return np.exp(1j * self._wavenumbers * self._phases[knot])
