"""The deterministic Cramér-Rao bound on directions (Stoica and Nehorai, 1989)."""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from pipeline.array.directions import angles_of, apart_deg, unit_vectors
from pipeline.array.patterned import PatternedArray
from pipeline.array.spatial import Array, SpatialArray
from pipeline.simulation.scenario import AnyTrueSource, Scenario
from pipeline.types import Complex, Real

__all__ = ["crb_deg", "scenario_crb_deg"]

_SLICES = 16  # of each stretch between band edges
_SAME_DEG = 1e-12
_STEP = 1e-6  # radians, of a central difference
_ROUNDING = 1e-24  # of the greatest information


def crb_deg(
    array: Array,
    angles_deg: ArrayLike,
    energy: Complex,
    wavenumbers: ArrayLike = 1.0,
    elevations_deg: ArrayLike = 0.0,
) -> Real:
    """The least rms great-circle error of each direction, shape (K,); infinite if it has no bound.

    `energy` is S·Sᴴ over the noise variance, (K, K), or (B, K, K) for B `wavenumbers`. With A the
    steering vectors and D their derivatives, the Fisher information is

        Σ_b 2·Re[(Dᴴ·(I − A·A⁺)·D) ∘ energyᵀ]

    D has a column for each source's level step on the sphere. Where the array searches elevation,
    it has another for the step along the meridian, and the two variances are summed.
    """
    angles, elevations = np.broadcast_arrays(np.atleast_1d(angles_deg), elevations_deg)
    vectors, steps = unit_vectors(angles, elevations), _steps(array, angles, elevations)
    atoms, *slopes = _sloped(array, vectors, steps, np.atleast_1d(wavenumbers))
    energy = np.broadcast_to(energy, (len(atoms), len(angles), len(angles)))
    present = np.diagonal(energy, axis1=1, axis2=2)[:, None, :] != 0
    together = np.concatenate([each * present for each in slopes], axis=-1)
    variances = _variances(atoms * present, together, energy).sum(axis=0)
    alone = np.sum(apart_deg(vectors[:, None], vectors) < _SAME_DEG, axis=1) == 1
    return np.degrees(np.sqrt(np.where(alone & (variances < 1e6), variances, np.inf)))


def _sloped(array: Array, vectors: Real, steps: list[Real], wavenumbers: Real) -> list[Complex]:
    """The steering vectors (B, M, K), and their derivatives along each of `steps`."""
    if isinstance(array, PatternedArray):
        at = partial(array.responses, wavenumbers=wavenumbers)
        changes = (at(vectors + _STEP * step) - at(vectors - _STEP * step) for step in steps)
        return [at(vectors), *(each / (2 * _STEP) for each in changes)]
    radians = 2 * np.pi * np.multiply.outer(wavenumbers, array.points)
    atoms = np.exp(1j * radians @ vectors.T)
    return [atoms, *(1j * (radians @ step.T) * atoms for step in steps)]


def near_crb(
    array: Array, places_m: Real, energy: Complex, wavenumbers: ArrayLike
) -> tuple[Real, Real]:
    """The least errors of direction, in degrees, and of range, in metres, when neither is known.

    `places_m` (K, 3) are from the mean of the positions, where `energy` holds as in `crb_deg`.
    """
    ranges_m, (angles, elevations) = np.linalg.norm(places_m, axis=1), angles_of(places_m)
    steps = [places_m / ranges_m[:, None], *_steps(array, angles, elevations)]
    ways = places_m - (array.points - array.points.mean(axis=0))[:, None]
    lengths = np.linalg.norm(ways, axis=2)
    radians = 2 * np.pi * np.atleast_1d(wavenumbers)[:, None, None]
    atoms = np.exp(-1j * radians * (lengths - ranges_m)) * ranges_m / lengths
    outward = (-1j * radians - 1 / lengths) * atoms / lengths
    slopes = np.concatenate([outward * (ways * step).sum(axis=2) for step in steps], axis=-1)
    radial, *across = _variances(atoms, slopes, energy)
    return np.degrees(np.sqrt(sum(across)) / ranges_m), np.sqrt(radial)


def _steps(array: Array, angles_deg: Real, elevations_deg: Real) -> list[Real]:
    """The unit vectors (K, 3) along which the array searches."""
    steps = [unit_vectors(angles_deg + 90.0)]
    if isinstance(array, SpatialArray) and np.ptp(array.elevation_deg or (-90, 90)):
        steps.append(unit_vectors(angles_deg, elevations_deg + 90.0))
    return steps


def _variances(atoms: Complex, slopes: Complex, energy: Complex) -> Real:
    """(n, K), for `atoms` (B, M, K) and their derivatives (B, M, n·K)."""
    count = slopes.shape[2] // atoms.shape[2]
    across = slopes - atoms @ (np.linalg.pinv(atoms) @ slopes)
    fisher = 2 * ((across.conj().mT @ across) * np.tile(energy.mT, (count, count))).real.sum(axis=0)
    return _inverse_diagonal(fisher).reshape(count, -1)


def _inverse_diagonal(fisher: Real) -> Real:
    """Infinite for an unknown of which the data say nothing, such as a step out of a flat array."""
    variances = np.full(len(fisher), np.inf)
    told = np.diag(fisher) > _ROUNDING * np.diag(fisher).max(initial=0)
    with suppress(np.linalg.LinAlgError):
        variances[told] = np.diag(np.linalg.inv(fisher[np.ix_(told, told)]))
    return np.where(variances > 0, variances, np.inf)


def scenario_crb_deg(scenario: Scenario, sources: Sequence[AnyTrueSource], samples: int) -> Real:
    """The bound for `sources` of a scenario, from `samples` samples and a faultless array."""
    places = [(source.id - 1) % len(scenario.sources) for source in sources]
    emitters = [scenario.sources[place] for place in places]
    signals = np.array([e.copy_of or place + 1 for e, place in zip(emitters, places, strict=True)])
    amplitudes = np.array(
        [
            10 ** (source.snr_db / 20) * np.exp(1j * np.radians(emitter.phase_deg))
            for source, emitter in zip(sources, emitters, strict=True)
        ]
    )
    frequencies_hz = np.array([scenario.frequency_hz or 1.0])
    if scenario.real:
        low, high = np.transpose([scenario.band_hz(emitter) for emitter in emitters])
        corners = np.unique([low, high])
        edges = np.unique(np.linspace(corners[:-1], corners[1:], _SLICES + 1))
        frequencies_hz = (edges[1:] + edges[:-1]) / 2
        centres = frequencies_hz[:, None]
        # N real samples hold N·Δf/rate complex values, at an SNR raised by rate/(2·bandwidth).
        shares = ((low < centres) & (centres < high)) * np.diff(edges)[:, None] / (2 * (high - low))
        delays = np.exp(-2j * np.pi * centres * [emitter.delay_s for emitter in emitters])
        amplitudes = amplitudes * np.sqrt(shares) * delays
    energy = amplitudes[..., :, None] * amplitudes[..., None, :].conj()
    energy = samples * energy * (signals[:, None] == signals)
    wavenumbers = [scenario.wavenumber(frequency) for frequency in frequencies_hz]
    angles, elevations = np.transpose([(s.angle_deg, s.elevation_deg or 0.0) for s in sources])
    return crb_deg(scenario.array, angles, energy, wavenumbers, elevations)
