"""How far a wideband direction may be out."""

import numpy as np

from pipeline.estimation.wideband.bins import Bins
from pipeline.estimation.wideband.fronts import Waves
from pipeline.kernels.jit import kernel
from pipeline.kernels.linalg import cholesky, copy, inner, solve
from pipeline.kernels.manifold import ERROR, WAVENUMBER, Manifold
from pipeline.kernels.places import widest
from pipeline.kernels.steering import paths
from pipeline.solvers.responses import turning
from pipeline.types import Complex, Real

_ROOM_BIAS, _LASTING = 0.3, 0.75  # beams, were all of the power diffuse; and the share that lasts
# A faint source gets just the bins that agree with it, so their scatter says too little. Its error
# is up to _FAINT_ERROR beams, and falls by a factor e with each _FAINT_SUPPORT of its support.
_FAINT_ERROR, _FAINT_SUPPORT = 0.4, 35.0
_CHANCE_SUPPORT = 4.0  # in each bin; more, as a tone has, cannot come from such selection
_TINY = 1e-12  # so that an axis which the array cannot see gets a large error
_SHADED = 0.4  # of the others' gain: an element with less has less say, and its phase counts less
_RIDGE = 0.01  # atoms are nearly alike in the lowest bins


def errors(
    manifold: Manifold,
    bins: Bins,
    waves: Waves,
    weights: Real,
    support: Real,
    scatter: Real,
    diffuse: float,
) -> tuple[Complex, Real]:
    """Each direction's standard deviation on each axis, and the share of its variance that is bias.

    `weights` (B, K) are the sources' shares of the bins, `scatter` (axes, K) is what the
    disagreement between those implies, and `diffuse` is the share of the power that comes
    from all around.
    """
    by_channels = _of_response if manifold.patterned else _of_phases
    of_room = (_ROOM_BIAS * manifold.beam * diffuse) ** 2
    of_array = np.maximum(by_channels(manifold, bins, waves, weights) - scatter**2, 0.0)
    faint = _FAINT_ERROR * manifold.beam * np.exp(-support / _FAINT_SUPPORT)
    spread_over = weights.sum(axis=0) ** 2 / ((weights**2).sum(axis=0) + 1e-300)
    faint *= np.minimum(_CHANCE_SUPPORT * spread_over / np.maximum(support, 1e-9), 1.0) ** 2
    faint[spread_over == 0] = manifold.beam
    variances = scatter**2 + of_room + of_array + faint**2 + 1e-30
    most, spreads = widest(manifold), np.sqrt(variances)
    bias = (_LASTING * of_room + of_array).sum(axis=0) / variances.sum(axis=0)
    return np.minimum(spreads[0], most.real) + 1j * np.minimum(spreads[-1], most.imag), bias


def _of_phases(manifold: Manifold, bins: Bins, waves: Waves, weights: Real) -> Real:
    """(axes, K): the variance that the channels' errors of phase give each direction."""
    leverage = weights * manifold.wavenumbers[:, None] ** 2
    rms_wavenumber = np.sqrt(leverage.sum(axis=0) / (weights.sum(axis=0) + 1e-300))
    slopes = paths(manifold, waves.directions)[1:].T  # (K, M, axes)
    unmixer = np.linalg.solve(
        slopes.mT @ slopes + _TINY * manifold.lags[-1] ** 2 * np.eye(manifold.axes), slopes.mT
    )
    per_phase = (unmixer**2).sum(axis=2).T / (rms_wavenumber**2 + 1e-18)  # u's variance per radian²
    return per_phase * _phase_variances(manifold, bins, waves, leverage, slopes @ unmixer)


def _of_response(manifold: Manifold, bins: Bins, waves: Waves, weights: Real) -> Real:
    """The same for a series, where gain tells direction too: e²/2·(M·J)⁻¹, with J the bins' mean
    `turning`. The relative error e is the series' own, with what the channels show in all bins."""
    sensors, shares = len(manifold.gains), weights / (weights.sum(axis=0) + 1e-300)
    information = np.einsum("bk,bkij->kij", shares, turning(manifold, waves.directions))
    inverse = np.linalg.inv(sensors * information + _TINY * np.eye(manifold.axes))
    known = np.interp(manifold.wavenumbers, *manifold.series_bins[:, [WAVENUMBER, ERROR]].T)
    atoms = bins.plain_atoms(waves.directions)
    shown = _shared_responses(bins.emphasised, atoms, weights)
    powers = np.einsum("bk,bmk->mk", shares, np.abs(atoms) ** 2)
    phases = np.angle(shown * shown.sum(axis=0).conj())
    variance = known**2 @ shares / 2 + (powers * phases**2).sum(axis=0) / (sensors - 1)
    return variance * np.einsum("kii->ik", inverse)


def _phase_variances(
    manifold: Manifold, bins: Bins, waves: Waves, weights: Real, onto_slopes: Real
) -> Real:
    """(K,): of the channels' phase errors that all of a source's bins share, its front's included.

    Their mean cannot be seen, nor their projection `onto_slopes` (K, M, M). The rest is widened as
    Student's t is.
    """
    freedom = onto_slopes.shape[1] - 1 - manifold.axes
    if freedom < 1:
        return np.zeros(len(onto_slopes))
    atoms, shapes = bins.plain_atoms(waves.directions), waves.shapes(manifold.wavenumbers)
    fitted = atoms if shapes is None else atoms * shapes
    phases = np.angle(_shared_responses(bins.emphasised, fitted, weights))
    if shapes is not None:
        phases += manifold.wavenumbers @ weights / (weights.sum(axis=0) + 1e-300) * waves.bends.T
        phases *= np.minimum(np.abs(waves.gains.T) / _SHADED, 1)
    phases -= phases.mean(axis=0) + np.einsum("kmn,nk->mk", onto_slopes, phases)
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
