"""Moving sources, focused to fixed directions: x̃(t) = x(t) + (D₀ − D(t))·D(t)⁺·x(t).

D(t) holds the tracks' responses at each moment, and D₀ those at one of them. So every source
seems to stay where it is then, and one set of beams serves the whole context. The correction is
computed at knots and is interpolated between them, which leaves no step in the output.
"""

import numpy as np

from pipeline.separation.beams import adjoint, null_steering
from pipeline.separation.wavefronts import Wavefronts
from pipeline.types import Complex, Real

KNOTS = 129  # evenly spaced over a context, of which a slow source uses fewer

_LARGEST_STEP_RAD = 0.5  # between knots at the mean frequency: an element then loses up to 3%
_NEGLIGIBLE_RAD = 0.01  # over a whole context
_LOADING = 0.05  # which keeps D⁺ short where sources cross


class Focusing:
    """Sources on `paths` of rays (K, KNOTS, 4), to the rays `held` (K, 4) and their responses."""

    def __init__(self, fronts: Wavefronts, paths: Real, held: Real, responses: Complex) -> None:
        self._fronts, self._paths, self._held = fronts, paths, responses
        phases = fronts.phases(paths.swapaxes(0, 1))
        self._still = np.abs(phases - fronts.phases(held)).max() < _NEGLIGIBLE_RAD
        step = np.abs(np.diff(phases, axis=0)).max()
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
            responses = self._fronts(self._paths[:, knot])
            beams = adjoint(null_steering(responses, _LOADING)).astype(np.complex64)
            self._knots[knot] = self._held - responses, beams
        return self._knots[knot]
