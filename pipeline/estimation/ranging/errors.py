"""How far a fitted sphere may be out.

Noise gives the inverse of Fisher's information, or more where the bins disagree more, as they do in
a room. Besides, each source may reach each channel with an error of gain and one of path that all
its bins share. Most of those show in the residual, and tell their size. The rest pass for a change
of direction or of curvature, and last from window to window.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pipeline.estimation.ranging.spheres import Fit
from pipeline.types import Real

# The mean squares that errors may have, in nepers and radians. Beforehand each is as likely, up to
# about 1 dB and 8°, which is all there is to go by where a few elements leave no residual.
_SIZES = np.geomspace(1e-4, 1.0, 25) ** 2
_LOG_PRIOR = -2 * np.log1p(_SIZES / 0.15**2)
_MIXES = np.array([(1.0, 1.0), (1.0, 0.02), (0.02, 1.0)])  # of gains and of paths
_SHOWN = 1e-6  # of the greatest information; less is rounding, or an error that passes for the fit
_NEIGHBOURS = 3  # bins in a row, whose errors the taper ties together
# An early reflection bends a long run of bins alike, which their scatter does not show. In rooms,
# the errors' variance is about this many times the scatter's excess over noise.
_OF_ROOMS = 6.0
_FLATTENED = 1.0  # of the curvature, times the square of the share of the power that is not direct
_ORDINARY = 1.5  # times the noise's variance: what chance and the taper give the scatter


class Errors(NamedTuple):
    """Variances (n, K) of each axis of the directions, and last of the curvatures."""

    whole: Real
    lasting: Real  # the part of it that more windows will not lessen
    misfit: Real  # (K,): the mean square of the errors of gain and phase


def errors_of(fit: Fit) -> Errors:
    bins, sensors, count = fit.waves.shape
    # The noise was measured on what the unknowns left of it.
    freedom = fit.heard.worth.sum() * (sensors - count)
    of_noise = fit.deviations**2 * freedom / max(freedom - len(fit.owners) / 2, freedom / 4)
    scatter = of_noise
    if bins > 2 * _NEIGHBOURS:
        groups = np.add.reduceat(fit.scores, np.arange(0, bins, _NEIGHBOURS)) @ fit.inverse
        scatter = np.maximum((groups**2).sum(axis=0).reshape(-1, count), of_noise)
    excess = (scatter / fit.deviations**2).mean(axis=0)
    passing = np.minimum(scatter, _ORDINARY * of_noise)
    lasting, misfit = _OF_ROOMS * (scatter - passing), np.zeros(count)
    # Reflections all come from further off, so they also flatten the wavefront.
    weights = fit.strengths.diagonal(axis1=1, axis2=2).real + 1e-300
    waves = np.einsum("bkk,bk->bk", fit.signals, (np.abs(fit.waves) ** 2).mean(axis=1)).real
    weights = weights * fit.heard.model.manifold.wavenumbers[:, np.newaxis] ** 2
    rest = (weights * fit.noise / (fit.noise + waves)).sum(axis=0) / weights.sum(axis=0)
    room = 1 - (passing / scatter).mean(axis=0)
    lasting[-1] += room * (_FLATTENED * rest**2 * fit.spheres.curvatures) ** 2
    for k, (score, information, mimicked) in enumerate(_channel_errors(fit)):
        moves = mimicked @ fit.inverse  # (2M, n·K): what each channel's errors do to the fit
        sizes = _mean_squares(score, information - moves @ mimicked.T, excess[k])
        lasting[:, k] += sizes.repeat(sensors) @ moves[:, k::count] ** 2
        misfit[k] = sizes.sum()
    return Errors(passing + lasting, lasting, misfit)


def _channel_errors(fit: Fit) -> Iterator[tuple[Real, Real, Real]]:
    """For each source's M gains and M paths: their score (2M,), their information (2M, 2M), and
    that which they share with the fit's unknowns (2M, n·K)."""
    heard, (bins, sensors, count) = fit.heard, fit.waves.shape
    basis, pulls, slopes = map(heard.whitened, (fit.basis, fit.pulls, fit.slopes))
    precision = None if heard.whitener is None else heard.whitener @ heard.whitener
    wavenumbers = heard.model.manifold.wavenumbers
    for k in range(count):
        wave, strength = fit.waves[:, :, k].conj(), fit.strengths[:, k, k].real + 1e-300
        turns = wavenumbers / np.sqrt(strength @ wavenumbers**2 / strength.sum())
        changes = np.array([np.ones(bins), -1j * turns])  # of ln a*, by a gain and by a path
        weights = changes[:, None] * changes.conj() * strength
        if precision is None:
            whole = (weights @ np.abs(wave) ** 2)[..., None] * np.eye(sensors)
        else:
            whole = np.tensordot(weights, wave[:, :, None] * precision * wave.conj()[:, None], 1)
        spanned = (changes * np.sqrt(strength))[:, None, :, None] * (
            wave.T[..., None] * basis.transpose(1, 0, 2)
        )
        spanned = spanned.reshape(2 * sensors, -1)
        information = (
            whole.transpose(0, 2, 1, 3).reshape(2 * sensors, -1) - spanned @ spanned.conj().T
        )
        shared = wave[..., None] * slopes * fit.strengths[:, k : k + 1, fit.owners]
        mimicked = np.tensordot(changes, shared, 1).reshape(2 * sensors, -1)
        yield (changes @ (wave * pulls[:, :, k])).real.ravel(), information.real, mimicked.real


def _mean_squares(score: Real, information: Real, noise: float) -> Real:
    """(2,): the posterior mean squares of the gains' errors and of the paths'.

    With those on the diagonal of S, the `score` has the covariance noise·H + H·S·H.
    """
    values, vectors = np.linalg.eigh(information)
    shown = values > max(_SHOWN * values[-1], 0.0)
    root, white = vectors[:, shown] * np.sqrt(values[shown]), score @ vectors[:, shown]
    mixes = _MIXES.repeat(len(score) // 2, axis=1)[:, np.newaxis]
    gains, axes = np.linalg.eigh(root.T * mixes @ root)
    parts = (white / np.sqrt(values[shown]) @ axes) ** 2
    variances = noise + _SIZES[:, None, None] * np.maximum(gains, 0.0)
    logs = _LOG_PRIOR[:, None] - (np.log(variances) + parts / variances).sum(axis=2) / 2
    weights = np.exp(logs - logs.max())
    return _SIZES @ weights @ _MIXES / weights.sum()
