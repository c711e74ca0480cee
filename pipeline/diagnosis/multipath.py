"""Whether a few plane waves, coherent or not, explain a narrowband covariance.

k waves that are fitted to K waveforms on M elements leave K·(M − k) − k·dimensions/2 complex
degrees of freedom. With few left they fit anything, so the fit must then be very close to count.
"""

import math

import numpy as np

from pipeline.diagnosis.geometry import Geometry, phasors
from pipeline.diagnosis.wavefront import PHASE_ERROR, squared, wavefronts
from pipeline.types import Complex, Real

GAIN_ERROR = 1.5 * math.log(10) / 20  # root mean square, in nepers, of an ordinary array
_MOST_WAVES = 10
_MOST_ECHOES = 4  # waves beyond one for each waveform
_CHANCE = 0.1  # with which the echoes may fit a random wavefront
WEAKEST_WAVEFORM = 0.05  # of the strongest; array error would hide the direction of a weaker one
_STEPS = 6


def waveforms(covariance: Complex, snapshots: float) -> tuple[Complex, float]:
    """The strong waveforms' responses (K, M), and the noise's power in a channel."""
    values, vectors = np.linalg.eigh(covariance)
    sensors = len(values)
    rank = min(sensors, int(snapshots))
    # Of the eigenvalues that so few snapshots can fill, the lower half are taken for noise.
    lower = values[sensors - rank :][: rank // 2]
    noise = max(float(lower.mean()), 0.0) * rank / sensors if len(lower) else 0.0
    edge = noise * (1 + math.sqrt(sensors / snapshots)) ** 2  # Marchenko and Pastur's
    powers = values - noise
    strong = (values > 1.5 * edge) & (powers > WEAKEST_WAVEFORM * powers[-1])
    strong[-1] = True
    return (vectors[:, strong] * np.sqrt(np.maximum(powers[strong], 1e-300))).T, noise


def array_error(
    covariance: Complex, snapshots: float, wavenumber: Real, geometry: Geometry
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
    for waves in range(1, min(count + _MOST_ECHOES, _MOST_WAVES) + 1):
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
        best, settled, least = (directions, left.T), power > 0.95 * least, power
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
