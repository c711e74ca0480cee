"""Beams for one narrow band: null steering, corrected by what the outputs have in common.

Scale the outputs to unit power, and let output k hold E_kj of what output j holds of source j.
Independent sources then give three estimates of each pair's leakage:

    the geometry       w_kᴴ·d_j / w_jᴴ·d_j           = E_kj
    the correlation    E[y_k·y_j*], less the noise's = q_j·E_kj + q_k·E_jk*
    a cumulant         cum(y_j*, y_j, y_j*, y_k)     = κ_j·E_kj

Here q is an output's share of signal, and κ its kurtosis, which is −1 for FM and 0 for noise. Least
squares weighs the estimates by their variances, and the outputs are multiplied by (I + E)⁻¹. So
modulated signals are parted exactly on a poor array, and Gaussian ones as well as it allows.
"""

from typing import NamedTuple

import numpy as np

from pipeline.separation.beams import (
    TINY,
    Mask,
    adjoint,
    null_steering,
    rescaled,
    unexplained_share,
)
from pipeline.types import Complex, Real

BATCHES = 32  # of consecutive snapshots, whose scatter gives an estimate's variance

_STEPS, _FIRST_CUMULANT_STEP = 5, 2  # a cumulant is linear only in a small leakage
_MOST_UNTRACKED = 4  # further outputs, for sources that have no track
_ABOVE_NOISE = 3.0  # times the least eigenvalue; unequal channels and chance stay below
_LEAST_ERROR_VAR = 0.04  # of an element's response: 1 dB and 10°, or an angle a little out
_SIGNIFICANT = 3.0**2  # variances
_ROUNDING = 1e-9  # of a power
_LOADING = 1e-3


class _Estimate(NamedTuple):
    value: Complex  # (K, K)
    variance: Real


def unmix(snapshots: Complex, responses: Complex) -> Complex:
    """Beams (1, M, K) from snapshots (1, M, T) and the tracks' responses (1, M, K), with K ≤ M.

    T is a multiple of BATCHES.
    """
    samples = snapshots[0].astype(complex)
    sensors, sources = responses.shape[1:]
    covariance = samples @ adjoint(samples) / samples.shape[1]
    covariance += (_ROUNDING * covariance.trace().real + TINY) * np.eye(sensors)
    noise_var = float(np.linalg.eigvalsh(covariance)[0]) if sources < sensors else 0.0
    columns = np.hstack([responses[0], _untracked(covariance, responses[0], noise_var)])
    if columns.shape[1] == 1:
        return responses / sensors
    error_var = np.ones(columns.shape[1])  # an untracked source may be anywhere
    unexplained = float(unexplained_share(covariance[None], columns[None])[0])
    error_var[:sources] = max(2 * unexplained, _LEAST_ERROR_VAR)
    beams = null_steering(columns, _LOADING)
    for step in range(_STEPS):
        beams /= np.sqrt((beams.conj() * (covariance @ beams)).sum(axis=0).real)
        outputs = adjoint(beams) @ samples
        geometry = _geometry(beams, columns, error_var)
        total = _mean_products(outputs, outputs)
        correlation = total._replace(value=total.value - noise_var * adjoint(beams) @ beams)
        if step == 0:
            independent = _may_be_independent(geometry, correlation)
        cumulant = _cumulants(outputs) if step >= _FIRST_CUMULANT_STEP else None
        leakage = _leakage(geometry, correlation, cumulant) * independent
        np.fill_diagonal(leakage, 1)
        beams = beams @ adjoint(np.linalg.pinv(leakage))
    return rescaled(beams[None], covariance[None], columns[None])[..., :sources]


def _untracked(covariance: Complex, responses: Complex, noise_var: float) -> Complex:
    """Directions outside the responses' span that hold a signal of their own: (M, ≤ 4).

    What an imperfect array leaks there of the tracked sources is first taken out by regression.
    """
    sensors, sources = responses.shape
    outside = np.linalg.qr(responses, mode="complete").Q[:, sources:]
    inverse_powers, vectors = np.linalg.eigh(
        adjoint(outside) @ np.linalg.solve(covariance, outside)
    )
    strong = vectors[:, _ABOVE_NOISE * noise_var * inverse_powers < 1]
    return outside @ strong[:, :_MOST_UNTRACKED] * np.sqrt(sensors)


def _geometry(beams: Complex, responses: Complex, error_var: Real) -> _Estimate:
    gains = adjoint(beams) @ responses
    own, lengths_sq = gains.diagonal(), (np.abs(beams) ** 2).sum(axis=0)
    return _Estimate(gains / own, np.outer(lengths_sq, error_var / np.abs(own) ** 2))


def _cumulants(outputs: Complex) -> _Estimate:
    """cum(y_j*, y_j, y_j*, y_k) of outputs (K, T) that have unit power."""
    squares = np.mean(outputs**2, axis=1, keepdims=True)
    scores = (outputs.real**2 + outputs.imag**2 - 2) * outputs - squares * outputs.conj()
    return _mean_products(outputs, scores)


def _mean_products(these: Complex, those: Complex) -> _Estimate:
    """E[these_k·those_j*]. Batch means give its variance however oversampled the signals are."""
    left, right = (each.reshape(len(each), BATCHES, -1).swapaxes(0, 1) for each in (these, those))
    means = left @ adjoint(right) / left.shape[2]
    return _Estimate(means.mean(axis=0), means.var(axis=0) / BATCHES + _ROUNDING)


def _may_be_independent(geometry: _Estimate, correlation: _Estimate) -> Mask:
    """A correlation that no error of the array explains is the sources' own, as of a reflection.

    To undo it would cancel both, so such a pair is left to the geometry.
    """
    spread = geometry.variance * correlation.value.diagonal().real ** 2
    return np.abs(correlation.value) ** 2 < _SIGNIFICANT * (
        spread + spread.T + correlation.variance
    )


def _leakage(geometry: _Estimate, correlation: _Estimate, cumulant: _Estimate | None) -> Complex:
    """E off its diagonal, from each pair's normal equations in (E_kj, E_jk*)."""
    signal = np.maximum(correlation.value.diagonal().real, 0)
    precision = 1 / geometry.variance + signal**2 / correlation.variance
    score = geometry.value / geometry.variance + signal * correlation.value / correlation.variance
    if cumulant is not None:
        kurtosis = cumulant.value.diagonal().real
        kurtosis = kurtosis * (kurtosis**2 > _SIGNIFICANT * cumulant.variance.diagonal())
        precision += kurtosis**2 / cumulant.variance
        score += kurtosis * cumulant.value / cumulant.variance
    coupling = np.outer(signal, signal) / correlation.variance
    determinant = precision * precision.T * (1 + _ROUNDING) - coupling**2
    return (precision.T * score - coupling * adjoint(score)) / determinant
