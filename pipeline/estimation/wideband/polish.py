"""One Gauss-Newton step on all directions, each fitted in the bins that it has claimed."""

import numpy as np
from numpy.typing import NDArray

from pipeline.estimation.wideband.field import Beams
from pipeline.types import Complex, Real

_OVERLAP = 0.3  # a squared correlation above which a neighbour would bias a fit
_CLEANEST = 0.2  # added to a bin's unexplained share, so that no bin has all the weight


def polish(beams: Beams, standing: NDArray[np.bool_], weights: Real) -> tuple[Real, Real]:
    """Lower Σ_b w·tr(P⊥·R), with P⊥ the projection off a bin's own sources and their neighbours.

    `weights` (B, K) is zero where a source has no claim. Returns the steps in u, and the
    standard deviations of u that the scatter between bins implies.
    """
    norms = _diagonal(beams.gram)
    overlaps = np.abs(beams.gram) ** 2 > _OVERLAP * norms[:, :, None] * norms[:, None, :]
    fitted = (overlaps & (weights > 0)[:, :, None]).any(axis=1) & standing
    both = fitted[:, :, None] & fitted[:, None, :]
    loading = np.eye(len(standing)) * (1e-6 * norms + ~fitted)[:, None, :]
    inverse = np.linalg.inv(beams.gram * both + loading) * both

    adjoint = beams.slopes.conj().mT
    coupling = adjoint @ beams.atoms
    regression = coupling @ inverse
    sources = inverse @ beams.cross  # A⁺RA
    gradients = _diagonal_of(adjoint @ beams.outputs - regression @ beams.cross, inverse)
    powers = _diagonal_of(sources, inverse)
    bends = _diagonal_of(adjoint, beams.slopes) - _diagonal_of(regression, coupling.conj().mT)
    unexplained = np.maximum(1 - _diagonal(sources).sum(axis=1), 0.0)

    weights = weights / (unexplained[:, None] + _CLEANEST)
    curvature = (weights * bends * powers).sum(axis=0) + 1e-300
    pulls = weights * gradients
    # The taper correlates neighbouring bins, so that two are worth one.
    spreads = np.sqrt(2 * (pulls**2).sum(axis=0)) / curvature
    return pulls.sum(axis=0) / curvature, spreads


def _diagonal(matrices: Complex) -> Real:
    return np.einsum("bkk->bk", matrices).real


def _diagonal_of(left: Complex, right: Complex) -> Real:
    return np.einsum("bkj,bjk->bk", left, right).real
