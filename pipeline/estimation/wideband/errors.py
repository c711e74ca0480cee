"""How far a wideband direction may be out."""

import numpy as np

from pipeline.estimation.wideband.bins import Bins
from pipeline.kernels.jit import kernel
from pipeline.kernels.linalg import cholesky, copy, inner, solve
from pipeline.kernels.manifold import Manifold
from pipeline.types import Complex, Real

_ROOM_BIAS, _LASTING = 0.3, 0.75  # beams, were all of the power diffuse; and the share that lasts
# A faint source wins just the bins that agree with it, so their scatter says too little. Its error
# is up to _FAINT_ERROR beams, and falls by a factor e with each _FAINT_SUPPORT of its support.
_FAINT_ERROR, _FAINT_SUPPORT = 0.4, 35.0
_LUCKY_SUPPORT = 4.0  # in each bin; more, as a tone has, is no luck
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
    of_room = (_ROOM_BIAS * manifold.beam * diffuse) ** 2
    of_array = np.maximum(phase_var * widths**2 / len(manifold.positions) - scatter**2, 0.0)
    faint = _FAINT_ERROR * manifold.beam * np.exp(-support / _FAINT_SUPPORT)
    spread_over = weights.sum(axis=0) ** 2 / ((weights**2).sum(axis=0) + 1e-300)
    faint *= np.minimum(_LUCKY_SUPPORT * spread_over / np.maximum(support, 1e-9), 1.0) ** 2
    faint[spread_over == 0] = manifold.beam
    variances = scatter**2 + of_room + of_array + faint**2 + 1e-30
    widest = (manifold.high - manifold.low) ** 2 / 12
    return np.sqrt(np.minimum(variances, widest)), (_LASTING * of_room + of_array) / variances


def _phase_variances(positions: Real, bins: Bins, directions: Real, weights: Real) -> Real:
    """(K,): of the channels' phase errors that all of a source's bins share.

    Their mean and their slope cannot be seen, and the rest is widened as Student's t is.
    """
    freedom = len(positions) - 2
    if freedom < 1:
        return np.zeros(len(directions))
    phases = np.angle(_shared_responses(bins.emphasised, bins.plain_atoms(directions), weights))
    phases -= phases.mean(axis=0) + np.outer(positions, positions @ phases) / (
        positions @ positions
    )
    return (phases**2).sum(axis=0) / freedom * (1 + 3 / freedom)


@kernel
def _shared_responses(covariance: Complex, atoms: Complex, weights: Real) -> Complex:
    """(M, K): Σ_b weight·h∘a*, where h is the array's response to a source's own waveform.

    That is its column of R·A⁺ᴴ, less the part that the other sources' atoms explain.
    """
    bins, sensors, count = atoms.shape
    sums = np.zeros((sensors, count), np.complex128)
    rows, gram = np.empty((count, sensors), np.complex128), np.empty((count, count), np.complex128)
    responses, spectra = np.empty_like(rows), np.empty_like(gram)
    for b in range(bins):
        copy(atoms[b].T, rows)
        inner(rows, rows, gram)
        for k in range(count):
            gram[k, k] += _RIDGE * sensors
        unmixer = np.conj(rows)
        cholesky(gram)
        solve(gram, unmixer)  # A⁺
        inner(unmixer, covariance[b], responses)
        inner(np.conj(unmixer), responses, spectra)
        for k in range(count):
            for m in range(sensors if weights[b, k] else 0):
                own = responses[k, m]
                for j in range(count):
                    own -= rows[j, m] * spectra[j, k] * (j != k)
                sums[m, k] += weights[b, k] * own * np.conj(rows[k, m])
    return sums
