"""Whether a few plane waves, coherent or not, explain what an array receives.

k waves that are fitted to K waveforms on M elements leave K·(M − k) − k·dimensions/2 complex
degrees of freedom. With few left they fit anything, so the fit must then be very close to count.
"""

import math

import numpy as np

from pipeline.diagnosis.geometry import Geometry, phasors
from pipeline.diagnosis.wavefront import PHASE_ERROR, Wavefronts, squared, wavefronts
from pipeline.types import Complex, Real

GAIN_ERROR = 1.5 * math.log(10) / 20  # root mean square, in nepers, of an ordinary array
LEAST_GAIN = 0.3  # of one channel's power, which a fault must explain beyond any few waves
_MOST_WAVES = 10
_MOST_ECHOES = 4  # waves beyond one for each waveform
_CHANCE = 0.1  # with which the echoes may fit a random wavefront
WEAKEST_WAVEFORM = 0.05  # of the strongest; array error would hide the direction of a weaker one
_UNEVEN_NOISE = 1.5  # how far the channels' unequal noise may lift an eigenvalue
_STEPS = 6
_SETTLED = 0.95  # of the misfit: a step that leaves more is the last


def waveforms(covariance: Complex, snapshots: float) -> tuple[Complex, float]:
    """The strong waveforms' responses (K, M), and the noise's power in a channel."""
    values, vectors = np.linalg.eigh(covariance)
    sensors = len(values)
    rank = min(sensors, int(snapshots))
    # The lower half of the eigenvalues that so few snapshots can fill are noise. So are any others
    # near the upper edge of Marchenko and Pastur's law for that noise.
    edge = _UNEVEN_NOISE * (1 + math.sqrt(sensors / snapshots)) ** 2
    weak, noise = sensors - rank + rank // 2, 0.0
    for _ in range(rank - 1):
        noise = max(float(values[:weak].mean()), 0.0)
        if weak >= (below := min(int(values.searchsorted(edge * noise)), sensors - 1)):
            break
        weak = below
    powers = values - noise
    strong = (values > edge * noise) & (powers > WEAKEST_WAVEFORM * powers[-1])
    strong[-1] = True
    return (vectors[:, strong] * np.sqrt(np.maximum(powers[strong], 1e-300))).T, noise


def array_error(
    covariance: Complex,
    snapshots: float,
    wavenumber: Real,
    geometry: Geometry,
    echoes: int = _MOST_ECHOES,
) -> float:
    """The least error variance in each channel with which a few waves explain the covariance."""
    rows, noise = waveforms(covariance, snapshots)
    (count, sensors), total = rows.shape, squared(rows).sum()
    if count > min(_MOST_WAVES, sensors - 1):
        return 0.0
    sampling = 2 * count * sensors * noise / (snapshots * total)
    rows = rows / math.sqrt(total)
    fronts = wavefronts(rows, wavenumber, geometry)
    directions, left, least = np.empty((0, geometry.dimensions)), rows, math.inf
    # More than M/2 waves can match any pattern of signs on a uniform line.
    most = min(count + echoes, max(count + 1, (sensors + count - 1) // 2), _MOST_WAVES)
    for waves in range(1, most + 1):
        freedom = count * (sensors - waves) - waves * geometry.dimensions / 2
        if freedom <= 0:
            break
        directions = np.vstack([directions, fronts._replace(rows=left).scan().direction])
        directions, left = _refine(rows, directions, wavenumber, geometry)
        share = max(squared(left).sum() - sampling * freedom / (count * sensors), 0.0)
        if waves <= count or share <= _by_chance(sensors, waves, count, freedom):
            least = min(least, share * count * sensors / freedom)
        if least < GAIN_ERROR**2 / 10:
            break
    return least


def share_left(fronts: Wavefronts, most_waves: int) -> float:
    """The mean share of a bin's power that a few waves leave, with any amplitudes in each bin.

    The directions are chosen one by one, by orthogonal least squares.
    """
    sensors = fronts.geometry.sensors
    left = fronts.rows / np.sqrt(squared(fronts.rows).sum(axis=1, keepdims=True) + 1e-300)
    atoms = fronts.weights.conj()
    for _ in range(min(most_waves, sensors // 2)):
        lengths = squared(atoms).sum(axis=2) + 1e-5 * sensors
        gains = squared(np.einsum("rgm,rm->rg", atoms, left.conj())) / lengths
        best = gains.sum(axis=0).argmax()
        chosen = atoms[:, best] / np.sqrt(lengths[:, best, None])
        left = left - chosen * np.einsum("rm,rm->r", chosen.conj(), left)[:, None]
        atoms = atoms - (atoms @ chosen.conj()[:, :, None]) * chosen[:, None]
    return float(squared(left).sum(axis=1).mean())


def ordinary_error(sensors: int) -> float:
    """The most that `array_error` gives on an ordinary array: its mean, and two deviations."""
    return (PHASE_ERROR**2 + GAIN_ERROR**2) * (1 + 2 / math.sqrt(sensors))


def _by_chance(sensors: int, waves: int, count: int, freedom: float) -> float:
    """The share of random waveforms' power that the waves leave, or less, with chance `_CHANCE`.

    At given directions that share has a beta distribution, whose tail is C·share^freedom. The
    search multiplies it by the number of ways to choose the waves among M beams.
    """
    tail = math.log(math.comb(count * sensors - 1, count * waves - 1))
    search = waves * math.log(sensors) - math.lgamma(waves + 1)
    return math.exp((math.log(_CHANCE) - tail - search) / freedom)


def _refine(
    rows: Complex, directions: Real, wavenumber: Real, geometry: Geometry
) -> tuple[Real, Complex]:
    """Variable projection, with Kaufman's Jacobian: the best directions, and what they leave."""
    best, least, step = (directions, rows), math.inf, np.zeros_like(directions)
    slopes = 2j * np.pi * wavenumber[0] * geometry.places
    for _ in range(_STEPS):
        directions = geometry.visible(best[0] + step)
        atoms = phasors(wavenumber, geometry.places @ directions.T)[0].astype(complex)
        adjoint = atoms.conj().T
        inverse = np.linalg.solve(adjoint @ atoms + 1e-6 * np.eye(len(adjoint)), adjoint)
        amplitudes = inverse @ rows.T
        left = rows.T - atoms @ amplitudes
        if (power := squared(left).sum()) >= least:
            step /= 2
            continue
        best, settled, least = (directions, left.T), power > _SETTLED * least, power
        if settled:
            break
        tangents = (atoms[:, :, None] * slopes[:, None]).reshape(len(atoms), -1)
        tangents -= atoms @ (inverse @ tangents)
        signals = amplitudes.repeat(geometry.dimensions, axis=0)
        hessian = ((tangents.conj().T @ tangents) * (signals.conj() @ signals.T)).real
        gradient = ((tangents.conj().T @ left) * signals.conj()).sum(axis=1).real
        hessian += (1e-6 * hessian.trace() + 1e-30) * np.eye(len(hessian))
        step = np.linalg.solve(hessian, gradient).reshape(directions.shape)
    return best
