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
_MOST_VALUES = 2**18  # of responses that are worked out together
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

    def __call__(self, snapshots: Complex, places: Real) -> Complex:
        """x̃ (B, M, T), for snapshots at increasing `places` in the context, from 0 to 1."""
        if self._still:
            return snapshots
        focused, at, stride = snapshots.copy(), places * (KNOTS - 1), self._stride
        knots = [k for k in range(0, KNOTS, stride) if at[0] - stride < k < at[-1] + stride]
        size = max(_MOST_VALUES // self._held.size, 1)
        for some in (knots[first : first + size] for first in range(0, len(knots), size)):
            for knot, responses in zip(some, self._fronts.along(self._paths, some), strict=True):
                first = np.searchsorted(at, knot - stride, side="right")
                near = slice(first, np.searchsorted(at, knot + stride))
                share = (1 - np.abs(at[near] - knot) / stride).astype(np.float32)
                beams = adjoint(null_steering(responses, _LOADING)).astype(np.complex64)
                focused[..., near] += (self._held - responses) @ (
                    beams @ snapshots[..., near] * share
                )
        return focused
