"""Moving sources, focused to fixed directions: x̃(t) = x(t) + (D₀ − D(t))·D(t)⁺·x(t).

D(t) holds the tracks' responses at each moment, and D₀ those in the middle of the context. So every
source seems to stay where it is then, and one set of beams serves the whole context. The correction
is computed at knots and is interpolated between them, which leaves no step in the output.
"""

import numpy as np

from pipeline.separation.beams import adjoint, null_steering
from pipeline.types import Complex, Real

KNOTS = 129  # evenly spaced over a context, of which a slow source uses fewer

_LARGEST_STEP_RAD = 0.5  # between knots at the mean frequency: an element then loses up to 3%
_NEGLIGIBLE_RAD = 0.01  # over a whole context
_MOST = 0.8  # of a track's directions; the rest may be outliers
_LOADING = 0.05  # which keeps D⁺ short where sources cross


def spread_deg(points: Real, vectors: Real) -> float:
    """How far most of the unit vectors (n, 3) are from their median, to an array at `points`.

    A move that the array barely sees, as in elevation near its own plane, counts for as little.
    """
    centred = points - points.mean(axis=0)
    seen = (vectors - np.median(vectors, axis=0)) @ centred.T / np.linalg.norm(centred, 2)
    return float(np.degrees(np.quantile(np.linalg.norm(seen, axis=1), _MOST)))


class Focusing:
    """From elements at `points` (M, 3), `wavenumbers` (B,) and unit vectors (K, KNOTS, 3)."""

    def __init__(self, points: Real, wavenumbers: Real, paths: Real) -> None:
        self._wavenumbers = wavenumbers[:, None, None]
        self._phases = 2 * np.pi * points @ paths.transpose(1, 2, 0)
        self._middle = self._responses_at(KNOTS // 2)
        self.responses = self._middle.astype(complex)  # D₀, (B, M, K)
        typical = np.abs(wavenumbers).mean()
        self._still = typical * np.ptp(self._phases, axis=0).max() < _NEGLIGIBLE_RAD
        step = typical * np.abs(np.diff(self._phases, axis=0)).max()
        self._stride = 1
        while 2 * self._stride * step < _LARGEST_STEP_RAD and 2 * self._stride < KNOTS // 2:
            self._stride *= 2
        self._knots: dict[int, tuple[Complex, Complex]] = {}

    def __call__(self, snapshots: Complex, places: Real) -> Complex:
        """x̃ (B, M, T), for snapshots at increasing `places` in the context, from 0 to 1."""
        if self._still:
            return snapshots
        focused, knots = snapshots.copy(), places * (KNOTS - 1)
        for knot in range(0, KNOTS, self._stride):
            first = np.searchsorted(knots, knot - self._stride, side="right")
            near = slice(first, np.searchsorted(knots, knot + self._stride))
            if near.start < near.stop:
                share = (1 - np.abs(knots[near] - knot) / self._stride).astype(np.float32)
                moves, beams = self._knot(knot)
                focused[..., near] += moves @ (beams @ snapshots[..., near] * share)
        return focused

    def _knot(self, knot: int) -> tuple[Complex, Complex]:
        """D₀ − D and D⁺, in single precision."""
        if knot not in self._knots:
            responses = self._responses_at(knot)
            beams = adjoint(null_steering(responses, _LOADING)).astype(np.complex64)
            self._knots[knot] = self._middle - responses, beams
        return self._knots[knot]

    def _responses_at(self, knot: int) -> Complex:
        phases = (self._wavenumbers * self._phases[knot]).astype(np.float32)
        return np.stack([np.cos(phases), np.sin(phases)], axis=-1).view(np.complex64)[..., 0]
