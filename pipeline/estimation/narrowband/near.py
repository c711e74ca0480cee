"""A near source, whose curved wavefront several coherent atoms have been fitted to."""

import numpy as np

from pipeline.estimation.narrowband.measures import measure
from pipeline.estimation.narrowband.moves import settle
from pipeline.estimation.narrowband.rules import Rules
from pipeline.kernels.least_squares import Fit, fit_at, stepped
from pipeline.kernels.manifold import Manifold
from pipeline.kernels.places import moved, offset
from pipeline.kernels.steering import paths
from pipeline.types import Complex, Real

_NEAREST = 1.0  # array lengths
_CURVATURES, _ROUNDS = 24, 3  # each later round looks around the best of the one before
_STARTS = np.linspace(-2.5, 2.5, 11)  # beams from the atoms, which may all lie to one side
_AS_WELL = 3.0  # times the atoms' misfit for each degree of freedom, which is an F test
_GOOD = 0.03  # the misfit on a calibrated array. Three atoms or more have fitted its errors too


def as_spherical(
    manifold: Manifold, rules: Rules, fit: Fit, members: list[int], evidence: float, variance: float
) -> Real | None:
    """The column of `Sources` for one spherical wave, if it fits about as well as these atoms of
    `fit` do. The first is the strongest."""
    if manifold.patterned:  # how such elements hear a near source is not known
        return None
    amplitudes, directions = fit.amplitudes[members], fit.directions[members]
    rows = fit.residual + amplitudes.T @ fit.atoms[members]
    waveform, powers = amplitudes[0].conj(), np.linalg.norm(amplitudes, axis=1) ** 2
    wavefront, left = waveform @ rows, waveform @ fit.residual
    steps = np.array([offset(manifold, u, directions[0]) for u in directions])
    centre = moved(manifold, directions[0], powers @ steps / powers.sum())
    along = steps[np.abs(steps).argmax()]
    starts = [moved(manifold, centre, x * manifold.beam * along / abs(along)) for x in _STARTS]
    factors, misfit, direction = _flattening(manifold, wavefront, np.array(starts))
    sensors, per_atom = len(left), 1 + rules.per_atom
    theirs = np.vdot(left, left).real / np.vdot(wavefront, wavefront).real
    theirs *= (sensors - per_atom - 0.5) / max(sensors - len(members) * per_atom, 1)
    if misfit > max(_AS_WELL * theirs, _GOOD * (len(members) > 2)):
        return None
    rows = rows * factors
    flat = settle(manifold, rows, rules, fit_at(manifold, rows, np.array([direction])))
    return measure(manifold, rules, flat, flat.directions, np.array([evidence]), variance)[:, 0]


def _flattening(
    manifold: Manifold, wavefront: Complex, directions: Complex
) -> tuple[Complex, float, complex]:
    """Factors (M,) that make a plane wave of the spherical one most like `wavefront` (M,), the
    share of it that they miss, and its direction, which is near one of these.

    From a range of 1/c, the element at r is √(1 − 2c·r·d + c²·|r|²) times as far as the centre.
    """
    kappa, squares = manifold.wavenumbers[0], (manifold.positions**2).sum(axis=0)
    step = 1 / (_NEAREST * manifold.lags[-1] * _CURVATURES)
    curvatures = step * np.arange(1, _CURVATURES + 1)
    for _ in range(_ROUNDS):
        along, c = paths(manifold, directions)[0].T, curvatures[:, None, None]
        ranges = np.sqrt(np.maximum(1 - 2 * c * along + c * c * squares, 1e-6))
        waves = np.exp(1j * kappa * (2 * along - c * squares) / (1 + ranges)) / ranges
        beams = np.abs(waves.conj() @ (manifold.gains * wavefront)) / np.linalg.norm(waves, axis=2)
        best, k = np.unravel_index(beams.argmax(), beams.shape)
        factors = np.exp(1j * kappa * along[k]) / waves[best, k]
        fit = fit_at(manifold, (wavefront * factors)[np.newaxis], directions[k : k + 1])
        directions = stepped(manifold, fit, 1.0)
        curvatures = np.maximum(curvatures[best] + step * np.linspace(-2, 2, _CURVATURES), 0.0)
        step /= 3
    misfit = max(fit.misfit - fit.promise, 0.0) / np.linalg.norm(wavefront * factors) ** 2
    return factors, float(misfit), directions[0]
