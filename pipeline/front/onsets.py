"""Favour the start of each sound, which arrives before its reflections do."""

import numpy as np

from pipeline.types import Complex

_SHARPNESS = 12
_FLOOR = 0.002  # the weight of a fading sound, where a sudden one has 1
# The variance of the frames' levels, times the bins. One steady noise gives 2, and speech over 20.
_STEADY = 6.0
_DRY = 1.25  # of chance: the open gives 1.05, and a source 0.8 m off in a room 1.3 to 1.9


def emphasise_onsets(snapshots: Complex) -> Complex:
    """Snapshots (..., L, B, M), weighted by how sharply their bin's power has risen.

    With p a snapshot's power and p₋ that of the frames just before, its weight in the covariance
    is (floor + (p/(p + p₋))^12)/p. Each bin keeps its total power.
    """
    parts = snapshots.view(np.float64)
    power = np.einsum("...m,...m->...", parts, parts)
    total = power.sum(axis=-2, keepdims=True)
    share = power / np.where(total > 0, total, 1.0) + 1e-12
    before = np.concatenate([share[..., :1, :], share[..., :-1, :]], axis=-2)
    before[..., 2:, :] = np.maximum(before[..., 2:, :], share[..., :-2, :] / 2)
    weight = _FLOOR + (share / (share + before)) ** _SHARPNESS
    gain = weight / (share * weight.sum(axis=-2, keepdims=True))
    return snapshots * np.sqrt(gain)[..., np.newaxis]


def emphasise_unless_steady(snapshots: Complex) -> Complex:
    """The same, but a window of steady sound in the open is left as it is.

    Weights would leave its snapshots about a third of their worth. Its bins do not rise and fall
    together, and no frame is heard again two frames later, as it is in a room.
    """
    parts, series = snapshots.view(np.float64), snapshots.swapaxes(-3, -2)
    power = np.einsum("...m,...m->...", parts, parts)
    levels = (power / (power.mean(axis=-2, keepdims=True) + 1e-300)).mean(axis=-1)
    again = (np.abs(series[..., 2:, :].conj().mT @ series[..., :-2, :]) ** 2).sum(axis=(-2, -1))
    by_chance = (power[..., 2:, :] * power[..., :-2, :]).sum(axis=-2) + 1e-300
    steady = levels.var(axis=-1) * power.shape[-1] < _STEADY
    steady &= (again / by_chance).mean(axis=-1) < _DRY
    return np.where(steady[..., None, None, None], snapshots, emphasise_onsets(snapshots))
