"""How far a wideband direction may be out."""

import numpy as np

from pipeline.estimation.wideband.bins import Bins
from pipeline.kernels.manifold import Manifold
from pipeline.types import Real

_ROOM_BIAS = 0.3  # beams, were all of the power diffuse
# A faint source wins just the bins that agree with it, so their scatter says too little. Its error
# is up to _FAINT_ERROR beams, and falls by a factor e with each _FAINT_SUPPORT of its support.
_FAINT_ERROR, _FAINT_SUPPORT = 0.4, 35.0
_RIDGE = 0.01  # atoms are nearly alike in the lowest bins


def errors(
    manifold: Manifold,
    bins: Bins,
    directions: Real,
    weights: Real,
    support: Real,
    scatter: Real,
    diffuse: float,
) -> tuple[Real, Real]:
    """Each direction's standard deviation, and the share of its variance that is bias.

    `weights` (B, K) are the sources' shares of the bins, `scatter` is what the disagreement between
    those implies, and `diffuse` is the share of the power that comes from all around.
    """
    leverage = weights * manifold.wavenumbers[:, None] ** 2
    roughness = np.sqrt(leverage.sum(axis=0) / (weights.sum(axis=0) + 1e-300))
    widths = 1 / (manifold.positions.std() * roughness + 1e-9)  # u for a phase of 1 radian, rms
    phase_var = _phase_variances(manifold.positions, bins, directions, leverage)
    bias_var = (_ROOM_BIAS * manifold.beam * diffuse) ** 2
    bias_var += np.maximum(phase_var * widths**2 / len(manifold.positions) - scatter**2, 0.0)
    faint = _FAINT_ERROR * manifold.beam * np.exp(-support / _FAINT_SUPPORT)
    variances = scatter**2 + bias_var + faint**2 + 1e-30
    widest = (manifold.high - manifold.low) ** 2 / 12
    return np.sqrt(np.minimum(variances, widest)), bias_var / variances


def _phase_variances(positions: Real, bins: Bins, directions: Real, weights: Real) -> Real:
    """(K,): of the channels' phase errors that all of a source's bins share.

    Their mean and their slope cannot be seen, and the rest is widened as Student's t is.
    """
    freedom = len(positions) - 2
    if freedom < 1:
        return np.zeros(len(directions))
    atoms = bins.plain_atoms(directions)
    adjoint, ridge = atoms.conj().mT, _RIDGE * len(positions) * np.eye(len(directions))
    unmixer = np.linalg.inv(adjoint @ atoms + ridge) @ adjoint  # A⁺
    responses = bins.emphasised @ unmixer.conj().mT  # the array's own, to each waveform
    spectra = unmixer @ responses
    responses -= atoms @ (spectra * (1 - np.eye(len(directions))))  # less the other sources'
    phases = np.angle(np.einsum("bk,bmk->mk", weights, responses * atoms.conj()))
    phases -= phases.mean(axis=0) + np.outer(positions, positions @ phases) / (
        positions @ positions
    )
    return (phases**2).sum(axis=0) / freedom * (1 + 3 / freedom)
