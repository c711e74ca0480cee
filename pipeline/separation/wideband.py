"""Beams for the bins of a wide band: independent vector analysis, held to the tracks' directions.

Source k is taken for Gaussian in each bin and frame, with a variance v that changes with both. The
likeliest beam, given the others, is the iterative projection

    w_k ∝ V_k⁻¹·a_k,    V_k = Σ_t x·xᴴ / v_k(t),

where a_k is the source's response as the samples show it. V_k is made mostly of the frames in which
source k is quiet, so the beam nulls the others with their reflections, and spares its own.

Steady noise has no such frames, and its samples fit any rotation of the outputs. A prior settles
that: the gain toward another track's response d is about 0, with variance ε²·|w|², where ε² is what
the tracks leave unexplained. It adds d·dᴴ/(ε²·|w|²) to V_k.
"""

import numpy as np
from scipy.ndimage import uniform_filter1d

from pipeline.separation.beams import (
    TINY,
    Mask,
    adjoint,
    element_power,
    mixing,
    null_steering,
    rescaled,
    unexplained_share,
)
from pipeline.types import Complex, Real

_ITERATIONS = 3  # more gain little on speech, and let steady noise drift
_LEAST_ERROR_VAR = 1e-3  # no array is known better than to 0.2 dB and 1°
_FIRST_LOADING = 0.3  # of the Wiener filter's, since a first beam that leaks misleads the variances
_NEIGHBOURS = 33  # bins that share a variance, which keeps a source in one output across them
# Of a source's mean power. Louder frames all count alike: otherwise a beam would gain by making a
# steady tone fade, which the tone's motion lets it do.
_QUIETEST, _LOUDEST = 0.01, 0.8
# Of an output's power. A weaker one may be its own source's leakage, which it must not null.
_LEAKAGE = 0.05
_TREND_FRAMES = 17  # half a second of sound, or a few syllables
_LOADING = 1e-5  # of an element's power, against rounding


def unmix(snapshots: Complex, responses: Complex, moving: Mask) -> Complex:
    """Beams (B, M, K) from snapshots (B, M, T) and the tracks' responses (B, M, K), with K ≤ M.

    `moving` (K,) marks the sources that move meanwhile.
    """
    bins, sensors, frames = snapshots.shape
    sources, each = responses.shape[2], np.arange(bins)
    conjugate = np.ascontiguousarray(adjoint(snapshots))
    covariance = (snapshots @ conjugate).astype(complex) / frames
    loading = _LOADING * element_power(covariance)[:, None, None]
    error_var = unexplained_share(covariance, responses)[:, None, None] + _LEAST_ERROR_VAR
    covariance += loading * np.eye(sensors)
    beams = null_steering(responses, _FIRST_LOADING * sources * error_var)
    beams /= (responses.conj() * beams).sum(axis=1, keepdims=True)
    for _ in range(_ITERATIONS):
        powers = np.abs(adjoint(beams).astype(snapshots.dtype) @ snapshots) ** 2 + TINY
        weights, mean_powers = _frame_weights(powers, moving), powers.mean(axis=2)
        # What two outputs share stays in the one that is updated last, so that is the stronger.
        for k in np.argsort(mean_powers, axis=1).T:
            other = np.arange(sources) != k[:, None, None]
            others, power = responses * other, mean_powers[each, k, None, None]
            length_sq = (np.abs(beams[each, :, k]) ** 2).sum(axis=1)[:, None, None] + TINY
            one_frame = power / frames
            weighted = (
                (snapshots * weights[each, k, None]) @ conjugate / frames
                + one_frame / (error_var * length_sq) * (others @ adjoint(others))
                + (one_frame + loading) * np.eye(sensors)
            )
            response = mixing(beams, covariance, _LEAKAGE * power * other)[each, :, k, None]
            beam = np.linalg.solve(weighted, response)
            beams[each, :, k, None] = beam / (adjoint(response) @ beam + TINY)
        beams = rescaled(beams, covariance, responses)
    return beams


def _frame_weights(powers: Real, moving: Mask) -> Real:
    """1/v for outputs of these powers (B, K, T), scaled to keep each one's mean power.

    A frame also counts for less where the output is the strongest, as it then holds little of the
    others. Slow trends are left out of both: a source that sounds different where it is faint than
    where it is loud would be nulled where it is faint. Only a still source keeps those of its
    share, which show best who speaks in turn.
    """
    share = powers / powers.sum(axis=1, keepdims=True)
    share[:, moving] = _without_trend(share[:, moving])
    weights = 1 / (_level(_without_trend(powers)) * _level(share))
    return weights * powers.mean(axis=2, keepdims=True) / (weights * powers).mean(2, keepdims=True)


def _without_trend(powers: Real) -> Real:
    trend = uniform_filter1d(powers, _TREND_FRAMES, axis=2)
    return powers / np.maximum(trend, _LOADING * powers.mean(axis=2, keepdims=True) + TINY)


def _level(powers: Real) -> Real:
    """A bin is quiet only if its neighbours are too."""
    around = uniform_filter1d(powers, _NEIGHBOURS, axis=0)
    return np.clip(np.maximum(powers, around), _QUIETEST, _LOUDEST)
