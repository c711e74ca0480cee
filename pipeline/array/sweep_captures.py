"""The response to one source of unknown waveform, level and phase, from each capture of a sweep."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from pipeline.array.calibration import (
    FEWEST_SNAPSHOTS,
    LEAST_DOMINANCE_DB,
    common_factor,
    refuse_dead,
    retuned,
    too_short,
)
from pipeline.array.channels import WEAK
from pipeline.array.measured import best_run
from pipeline.array.sweep import Sweep
from pipeline.errors import InputError
from pipeline.types import Complex, Real, Window

_BIN_RANGE = 1e-6  # bins this far below the strongest may hold only its leakage
_CLEAR = (1 - 10 ** (-LEAST_DOMINANCE_DB / 10)) ** 4  # the clarity at the least dominance
_LEAST_SHARE = 0.25  # of the usual capture's clear bins


class Heard(NamedTuple):
    wavenumbers: Real  # (B,)
    response: Complex  # (B, M), of unit length
    clarity: Real  # (B,): (1 − λ₂/λ₁)⁴, which is 1 for a lone source and near 0 for noise


def hear(windows: Iterable[Window]) -> Heard:
    """An element may be in its own null, so a weak channel is not taken for a dead one here."""
    first: Window | None = None
    snapshots = 0
    for window in filter(lambda each: each.snapshots, windows):
        if first is None:
            first, total = window, np.zeros_like(window.covariance)
        elif not np.array_equal(window.wavenumbers, first.wavenumbers):
            raise retuned(window)
        total += window.covariance
        snapshots += window.snapshots
    if first is None or snapshots * len(total) < FEWEST_SNAPSHOTS:
        raise too_short(snapshots)
    total /= np.abs(total).max() + 1e-300
    values, vectors = np.linalg.eigh(total)
    response = vectors[..., -1]
    if response.shape[1] > 2:  # whose products fix the response, however unequal the noise
        amplitudes = np.sqrt(total.diagonal(axis1=1, axis2=2).real + 1e-30)
        loadings = common_factor(total / (amplitudes[:, :, None] * amplitudes[:, None]))
        response = loadings * amplitudes + 1e-30
    clarity = (1 - values[:, -2] / (values[:, -1] + 1e-300)) ** 4
    clarity *= values[:, -1] > _BIN_RANGE * values[:, -1].max()
    unit = response / np.linalg.norm(response, axis=1, keepdims=True)
    return Heard(first.wavenumbers, unit, clarity)


def gathered(captures: Sequence[Heard], vectors: Real) -> tuple[Sweep, np.ndarray]:
    """The clear captures, at the wavenumbers that most of them hold; and which those are (K,)."""
    clarity = np.array([each.clarity for each in captures])
    usual = np.median(clarity, axis=0) > _CLEAR
    if not usual.any():
        raise InputError(
            f"most captures hold no single source that is {LEAST_DOMINANCE_DB:g} dB above the "
            "rest: record one strong, still source away from walls, or pick it out with --band"
        )
    run = best_run(usual)
    bins = run.start + np.flatnonzero(usual[run])
    shares = (clarity[:, bins] > _CLEAR).mean(axis=1)
    clear = shares > _LEAST_SHARE * np.median(shares)
    responses = np.array([each.response[bins] for each in captures])[clear]
    powers = (np.abs(responses) ** 2).mean(axis=(0, 1))
    refuse_dead(powers <= WEAK * np.median(powers))
    weights = clarity[clear][:, bins]
    return Sweep(vectors[clear], captures[0].wavenumbers[bins], responses, weights), clear
