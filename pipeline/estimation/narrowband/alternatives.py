"""The alternative hypotheses for a covariance that many uncorrelated sources fit.

Enough such sources fit any noise field. So that model is compared with two others: the ordinary
finder's sources, and a few sources in noise that is not white. As in an information criterion,
each model's deviance has a penalty for its unknowns, and the least sum is preferred.
"""

import math

import numpy as np

from pipeline.estimation.narrowband.order import implausible
from pipeline.estimation.narrowband.uncorrelated import Fit, Likelihood
from pipeline.kernels.manifold import Manifold
from pipeline.solvers.music import unevenness
from pipeline.solvers.responses import across, responses, slopes
from pipeline.types import Complex, Real

_PENALTY = 3.0  # of one more unknown, in deviance
_MARGIN = 10.0  # in deviance, by which coloured noise must fit worse
_COLOURS = (0.3, 0.5, 0.7, 0.82, 0.9)  # correlations of noise half a wavelength apart
_BEARINGS = 24  # from which such noise may come


def suffice(likelihood: Likelihood, directions: Complex) -> bool:
    """Whether the eigenvalues show that these sources are all there is."""
    sensors, count = len(likelihood.sample), len(directions)
    spare, values = sensors - count, np.linalg.eigvalsh(likelihood.sample).astype(float)
    uneven = unevenness(values[::-1], likelihood.snapshots)
    if spare < 2 or implausible(uneven[count], spare**2 - 1):
        return False
    if 2 * count <= sensors:
        return True
    # So many atoms can span the sources' space without being the sources.
    deviance, unknowns = _correlated(likelihood, directions)
    full_rank = implausible(uneven[count - 1], (spare + 1) ** 2 - 1)
    return full_rank and not implausible(deviance, sensors**2 - unknowns)


def is_preferred(likelihood: Likelihood, fit: Fit, directions: Complex, dispersion: float) -> bool:
    """Whether `fit` is to replace the ordinary finder's `directions`."""
    sensors, penalty = len(likelihood.sample), _PENALTY * (2 * fit.order + 1)
    if fit.order < sensors - 1:
        return False
    deviance, unknowns = _correlated(likelihood, directions)
    if likelihood.deviance(fit) + penalty >= deviance + _PENALTY * unknowns:
        return False
    if fit.order <= len(directions):
        return True
    snapshots = likelihood.snapshots / dispersion
    own = snapshots * np.linalg.norm(fit.excess) ** 2 + penalty
    return bool(own + _MARGIN < _coloured(likelihood, fit, snapshots))


def _correlated(likelihood: Likelihood, directions: Complex) -> tuple[float, int]:
    """The deviance of these sources with any covariance, in white noise; and their unknowns."""
    sample, count = likelihood.sample, len(directions)
    basis = np.linalg.qr(responses(likelihood.manifold, directions))[0]
    inside, spare = basis.conj().T @ sample @ basis, len(sample) - count
    noise = (sample.trace() - inside.trace()).real / spare
    misfit = np.linalg.slogdet(inside)[1] + spare * math.log(noise) - np.linalg.slogdet(sample)[1]
    return 2 * likelihood.snapshots * float(misfit), count**2 + count + 1


def _coloured(likelihood: Likelihood, fit: Fit, snapshots: float) -> float:
    """The least penalised deviance of the fit's strongest sources, up to M/2, in noise not white.

    The noise has one of `_fields` in it, and may differ from element to element. The fits are
    linear, and weighted by `fit`.
    """

    def flat(matrices: list[Complex] | Complex) -> Real:
        whitened = fit.whitener @ np.asarray(matrices) @ fit.whitener.conj().T
        return (whitened.real + whitened.imag).reshape(len(whitened), -1).T

    manifold, sensors = likelihood.manifold, len(likelihood.sample)
    strongest = np.argsort(-fit.spectrum.powers)[: sensors // 2]
    directions, sources = fit.spectrum.directions[strongest], []
    steering = responses(manifold, directions)
    for atom, slope in zip(steering.T, slopes(manifold, directions, steering)[0].T, strict=True):
        turn = np.outer(slope, atom.conj())
        sources += [np.outer(atom, atom.conj()), turn + turn.conj().T]
    identity, least = np.eye(sensors, dtype=complex), math.inf
    phases = manifold.wavenumbers[0] * np.subtract.outer(*manifold.positions[[0, 0]])
    fields = _fields(manifold, phases)
    sample, shapes = flat([likelihood.sample])[:, 0], flat(fields)
    for floor in [identity], [np.diag(row) for row in identity]:
        basis = np.linalg.qr(flat(floor + sources))[0]
        for unknowns in range(len(floor), basis.shape[1] + 1, 2):
            rest, others = (across(basis[:, :unknowns], part) for part in (sample, shapes))
            field = fields[np.argmax(rest @ others / (np.linalg.norm(others, axis=0) + 1e-300))]
            nearby = flat([field, field * np.abs(phases), 1j * field * phases])  # wider, turned
            left = across(np.linalg.qr(across(basis[:, :unknowns], nearby))[0], rest)
            penalised = min(
                snapshots * float(rest @ rest), snapshots * float(left @ left) + 3 * _PENALTY
            )
            least = min(least, penalised + _PENALTY * unknowns)
    return least


def _fields(manifold: Manifold, phases: Real) -> Complex:
    """Covariances (n, M, M) of diffuse noise: from all round, leaking, and about each bearing."""
    ring = np.sin(np.linspace(-np.pi / 2, np.pi / 2, int(phases.max()) + 16, endpoint=False))
    fields = [np.sinc(phases / np.pi), np.cos(np.multiply.outer(phases, ring)).mean(axis=-1)]
    neighbours = np.eye(len(phases), k=1) + np.eye(len(phases), k=-1)
    fields += [neighbours, -neighbours]
    bearings = np.linspace(manifold.low, manifold.high, _BEARINGS + 1)
    turned = np.exp(1j * np.multiply.outer(bearings, phases))
    return np.concatenate([fields, *(turned * c ** np.abs(phases / np.pi) for c in _COLOURS)])
