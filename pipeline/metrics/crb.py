"""The deterministic Cramér-Rao bound on directions (Stoica and Nehorai, 1989)."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from pipeline.array.geometry import LinearArray
from pipeline.simulation.scenario import Scenario, TrueSource
from pipeline.types import Complex, Real

__all__ = ["crb_deg", "scenario_crb_deg"]

_SLICES = 16  # of each stretch between band edges


def crb_deg(
    array: LinearArray, angles_deg: ArrayLike, energy: Complex, wavenumbers: ArrayLike = 1.0
) -> Real:
    """The least standard deviation of each angle, shape (K,); infinite if there is no bound.

    `energy` is S·Sᴴ over the noise variance, (K, K), or (B, K, K) for B `wavenumbers`. With A the
    steering vectors and D their derivatives, the Fisher information is

        Σ_b 2·Re[(Dᴴ·(I − A·A⁺)·D) ∘ energyᵀ]
    """
    angles = np.atleast_1d(np.asarray(angles_deg, float))
    radians = 2 * np.pi * np.multiply.outer(np.atleast_1d(wavenumbers), array.positions)[..., None]
    energy = np.broadcast_to(energy, (len(radians), len(angles), len(angles)))
    present = np.diagonal(energy, axis1=1, axis2=2)[:, None, :] != 0
    atoms = np.exp(1j * radians * np.sin(np.radians(angles))) * present
    slopes = 1j * radians * np.cos(np.radians(angles)) * atoms
    across = slopes - atoms @ (np.linalg.pinv(atoms) @ slopes)
    fisher = 2 * ((across.conj().mT @ across) * energy.mT).real.sum(axis=0)
    try:
        variances = np.diag(np.linalg.inv(fisher))
    except np.linalg.LinAlgError:
        return np.full(len(angles), np.inf)
    bounded = (variances > 0) & (variances < 1e6) & (np.sum(angles[:, None] == angles, 1) == 1)
    return np.degrees(np.sqrt(np.where(bounded, variances, np.inf)))


def scenario_crb_deg(scenario: Scenario, sources: Sequence[TrueSource], samples: int) -> Real:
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
    return crb_deg(scenario.array, [source.angle_deg for source in sources], energy, wavenumbers)
